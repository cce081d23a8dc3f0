"""Plans the QR factorisation of a sparse pattern: the order of columns and rows, and each rotation.

A row is rotated into R one entry at a time, from the left. Each rotation mixes it with one row of
R, so both then have the entries of either. It is done when nothing is left of it.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

# Instructions of one iteration on a Cortex-M4F: for a rotation, and for each entry that it changes.
_ROTATION_COST, _ENTRY_COST = 90, 12


class Schedule(NamedTuple):
    """Columns are counted in the planned order, except in `columns` itself."""

    columns: list[int]
    rows: list[int]
    rotations: list[list[tuple[int, int]]]
    """For each row in order: the column that is cleared, and how many more entries of R change."""
    filled: list[list[int]]
    """The columns of each row of R."""

    @property
    def cost(self) -> int:
        """Of one iteration."""
        rotations = itertools.chain.from_iterable(self.rotations)
        return sum(_ROTATION_COST + _ENTRY_COST * length for _, length in rotations)


def plan(patterns: Sequence[Sequence[int]], columns: int) -> Schedule:
    """The cheapest of a few plans, for rows with entries in these columns."""
    neighbours: list[set[int]] = [set() for _ in range(columns)]
    for pattern in patterns:
        for column in pattern:
            neighbours[column] |= set(pattern) - {column}
    band = _band_order(neighbours)
    plans = (
        schedule
        for along in (band, band[::-1])
        for schedule in _schedules(patterns, _postorder(_least_fill(neighbours, along)))
    )
    return min(plans, key=lambda schedule: schedule.cost)


def _band_order(neighbours: Sequence[set[int]]) -> list[int]:
    """An order in which neighbours lie close together."""
    starts = np.cumsum([0, *map(len, neighbours)])
    others = np.array([other for near in neighbours for other in sorted(near)], int)
    graph = sparse.csr_matrix((np.ones(len(others)), others, starts), (len(neighbours),) * 2)
    return list(map(int, reverse_cuthill_mckee(graph, symmetric_mode=True)))


def _least_fill(neighbours: Sequence[set[int]], band: Sequence[int]) -> dict[int, set[int]]:
    """Eliminate, again and again, the column that ties the fewest new pairs together; of equals,
    the first in `band`. Gives the columns in that order, each with its neighbours at the time."""
    left = {column: set(near) for column, near in enumerate(neighbours)}
    rank = {column: place for place, column in enumerate(band)}

    def score(column: int) -> tuple[int, int]:
        return sum(len(left[column] - left[other]) - 1 for other in left[column]), rank[column]

    scores, eliminated = {column: score(column) for column in left}, {}
    while scores:
        column = min(scores, key=scores.__getitem__)
        near = eliminated[column] = left.pop(column)
        del scores[column]
        for other in near:
            left[other] = (left[other] | near) - {column, other}
        scores |= {other: score(other) for other in near.union(*(left[other] for other in near))}
    return eliminated


def _postorder(eliminated: dict[int, set[int]]) -> list[int]:
    """An order with the same fill, in which each column comes just before it is needed. A row then
    meets an empty row of R soon, and does not travel down the whole band."""
    place = {column: n for n, column in enumerate(eliminated)}
    children: dict[int | None, list[int]] = {column: [] for column in (*eliminated, None)}
    size: dict[int, int] = {}
    for column, near in eliminated.items():
        size[column] = 1 + sum(size[child] for child in children[column])
        children[min(near, key=place.__getitem__, default=None)].append(column)
    backwards, waiting = [], children[None]
    while waiting:
        backwards.append(waiting.pop())
        waiting += sorted(children[backwards[-1]], key=lambda child: -size[child])
    return backwards[::-1]


def _schedules(patterns: Sequence[Sequence[int]], columns: list[int]) -> Iterator[Schedule]:
    """With the rows sorted by their first column, and by their last."""
    place = {column: n for n, column in enumerate(columns)}
    rows = [sorted(place[column] for column in pattern) for pattern in patterns]
    for keys in ([(r[:1], r[-1:]) for r in rows], [(r[-1:], [-c for c in r[:1]]) for r in rows]):
        order = sorted(range(len(rows)), key=keys.__getitem__)
        filled: list[set[int]] = [set() for _ in columns]
        paths = [[*_rotate_in(set(rows[n]), filled)] for n in order]
        final = [sorted(row | {column}) for column, row in enumerate(filled)]
        rotations = [[(j, final[j].index(last)) for j, last in path] for path in paths]
        yield Schedule(columns, order, rotations, final)


def _rotate_in(row: set[int], filled: list[set[int]]) -> Iterator[tuple[int, int]]:
    """Each column that is cleared, and the last that R's row then has. Updates `filled`."""
    while row:
        column = min(row)
        was_empty = not filled[column]
        filled[column] |= row
        yield column, max(filled[column])
        row = set() if was_empty else filled[column] - {column}
