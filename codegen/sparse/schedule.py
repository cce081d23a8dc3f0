"""Plans one step of the QR factorisation: the order of its columns and rows, and each rotation.

The front is the unknowns that a step's rows can touch. A row is rotated into R one entry at a time,
from the left. Each rotation mixes it with one row of R, so both then have the entries of either.
After a step's rows, the first columns of the front are never touched again, so their rows of R are
final. The others are carried into the next step.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from tsarm.codegen.sparse.repeats import Families, Slot

# Instructions of one iteration on a Cortex-M4F: for a rotation, and for each entry that it changes.
_ROTATION_COST, _ENTRY_COST = 45, 6
_LONGEST_SEARCH = 16  # a longer list keeps its first order, since the search grows with the square


class Rotation(NamedTuple):
    """It clears a row's entry in one column."""

    column: int
    upper: frozenset[int]
    """The later columns in which R's row may be other than zero before it."""
    lower: frozenset[int]
    """The same for the incoming row."""
    moves: bool
    """R's row is still empty, so the incoming one simply takes its place."""


class Schedule(NamedTuple):
    """Columns are places in the front."""

    front: list[Slot]
    carried: dict[int, int]
    """For each column that is not final after a step, its place in the next."""
    rotations: dict[int, list[Rotation]]
    """For each family of rows, in the order in which they are taken."""
    filled: list[list[int]]
    """The columns of each row of R after a step."""

    @property
    def final(self) -> list[int]:
        """The columns that a step finishes."""
        return [column for column in range(len(self.front)) if column not in self.carried]

    @property
    def cost(self) -> int:
        """Of one step."""
        turns = (r for r in itertools.chain(*self.rotations.values()) if not r.moves)
        entries = sum(len(self.filled[column]) for column in self.final)
        return _ENTRY_COST * entries + sum(
            _ROTATION_COST + _ENTRY_COST * len(turn.upper | turn.lower) for turn in turns
        )


def plan(qp: Families) -> Schedule:
    """Begins with the helpers first and the longest rows first, and then moves one family or row at
    a time for as long as that saves work."""
    families = [*range(len(qp.unknowns))][::-1]
    rows = sorted(range(len(qp.rows)), key=lambda n: -len(qp.rows[n].entries))
    best, before = _schedule(qp, families, rows), None
    while best is not before:
        before = best
        for other in _reordered(families):
            if (tried := _schedule(qp, other, rows)).cost < best.cost:
                best, families = tried, other
        for other in _reordered(rows):
            if (tried := _schedule(qp, families, other)).cost < best.cost:
                best, rows = tried, other
    return best


def present(qp: Families, slot: Slot) -> range:
    """The steps in which a place in the front holds an unknown."""
    steps = qp.unknowns[slot.family].steps
    return range(steps.start + slot.back, steps.stop + slot.back)


def _reordered(order: list[int]) -> Iterator[list[int]]:
    for old, new in itertools.permutations(range(len(order) * (len(order) <= _LONGEST_SEARCH)), 2):
        rest = order[:old] + order[old + 1 :]
        yield [*rest[:new], order[old], *rest[new:]]


def _schedule(qp: Families, families: list[int], rows: list[int]) -> Schedule:
    """Repeats the step until what it carries has stopped growing."""
    used = {slot for row in qp.rows for slot in row.entries}
    last = {n: max((s.back for s in used if s.family == n), default=0) for n in families}
    front = [Slot(n, back) for n in families for back in range(last[n] + 1)]
    front.sort(key=lambda slot: last[slot.family] - slot.back)
    place = {slot: column for column, slot in enumerate(front)}
    later = {column: Slot(slot.family, slot.back + 1) for slot, column in place.items()}
    carried = {column: place[slot] for column, slot in later.items() if slot in place}
    start: list[set[int]] = [set() for _ in front]
    while True:
        filled, rotations = [set(row) for row in start], {}
        for n in rows:
            # A row may not come to rest in a place that some of its steps lack.
            steps, entries = qp.rows[n].steps, {place[slot] for slot in qp.rows[n].entries}
            rests = [steps[0] in (own := present(qp, s)) and steps[-1] in own for s in front]
            rotations[n] = [*_rotate_in(entries, filled, rests)]
        following = [set(row) for row in start]
        for column, to in carried.items():
            following[to] |= {carried[other] for other in filled[column]}
        if following == start:
            return Schedule(front, carried, rotations, [sorted(row) for row in filled])
        start = following


def _rotate_in(row: set[int], filled: list[set[int]], rests: list[bool]) -> Iterator[Rotation]:
    """Updates `filled`."""
    while row:
        column = min(row)
        moves = rests[column] and not filled[column]
        yield Rotation(
            column, frozenset(filled[column] - {column}), frozenset(row - {column}), moves
        )
        filled[column] |= row
        row = set() if moves else filled[column] - {column}
