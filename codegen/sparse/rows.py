"""Turns cvxpygen's canonical QP into the rows that `tsarm_sparse.h` describes.

The canonical QP minimises x'Px / 2 + q'x for a diagonal P, with A x = b on its first rows and
A x <= b on the rest. CVXPY states each square as a new unknown and an equality. Here the two become
one row again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tsarm.model.units import Floats

Number = tuple[tuple[int, float], ...]
"""A sum of (parameter, factor) terms. cvxpygen's last parameter is always 1."""


class Canonical(NamedTuple):
    """Each map has a row for each number, and a column for each parameter."""

    p_diagonal: Floats
    a: Any
    """Only its pattern counts. Its entries are numbered by columns."""
    a_map: Any
    b_map: Any
    q_map: Any
    equalities: int
    kept: frozenset[int]
    """The unknowns that the caller reads."""


class Row(NamedTuple):
    """The residual a . x - b."""

    entries: dict[int, Number]
    """By unknown."""
    b: Number
    root: float = 0.0
    """Of a square's weight."""


@dataclass(frozen=True)
class Rows:
    """The QP as the solver takes it. The unknowns keep their canonical numbers."""

    inequalities: list[Row]
    squares: list[Row]
    equalities: list[Row]
    q: dict[int, Number]
    """For each unknown that is left, in order."""

    @property
    def all(self) -> list[Row]:
        """In the order of their numbers."""
        return [*self.inequalities, *self.squares, *self.equalities]


def of(canonical: Canonical) -> Rows:
    """The same QP, with as few equalities as can be."""
    a, one = canonical.a, canonical.a_map.shape[1] - 1
    rows = [Row({}, b) for b in _numbers(canonical.b_map)]
    unknowns = np.repeat(np.arange(a.shape[1]), np.diff(a.indptr)).tolist()
    for row, unknown, number in zip(a.indices, unknowns, _numbers(canonical.a_map), strict=True):
        rows[row].entries[unknown] = number
    equalities = dict(enumerate(rows[: canonical.equalities]))
    q, squares = dict(enumerate(_numbers(canonical.q_map))), []

    for unknown in map(int, np.flatnonzero(canonical.p_diagonal)):
        root = float(np.sqrt(canonical.p_diagonal[unknown]))
        users = a.indices[a.indptr[unknown] : a.indptr[unknown + 1]]
        alone = len(users) == 1 and not q[unknown] and unknown not in canonical.kept
        defining = equalities.get(users[0]) if alone else None
        if defining and [parameter for parameter, _ in defining.entries[unknown]] == [one]:
            ((_, coefficient),) = equalities.pop(users[0]).entries.pop(unknown)
            squares.append(defining._replace(root=root / abs(coefficient)))
            del q[unknown]
        else:
            squares.append(Row({unknown: ((one, 1.0),)}, (), root))
    return Rows(rows[canonical.equalities :], squares, [*equalities.values()], q)


def _numbers(affine_map: Any) -> Iterator[Number]:
    matrix = sparse.csr_matrix(affine_map).sorted_indices()
    for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        terms = zip(
            matrix.indices[start:end].tolist(), matrix.data[start:end].tolist(), strict=True
        )
        yield tuple(term for term in terms if term[1])
