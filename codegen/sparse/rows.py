"""Turns cvxpygen's canonical QP into the rows that `tsarm_sparse.h` describes.

The canonical QP minimises x'Px / 2 + q'x with A x = b on its first rows and A x <= b on the rest.
CVXPY states each square as a new unknown and an equality. Here the two become one row again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tsarm.model.units import Floats

Number = tuple[tuple[int, float], ...]
"""A sum of (parameter, factor) terms. cvxpygen's last parameter is always 1."""
_LEAST_PIVOT = 1e-12  # of a diagonal entry of P; what is left below this is rounding


class Canonical(NamedTuple):
    """Each map has a row for each number, and a column for each parameter."""

    p: Any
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

    for block, factor in _factorised_blocks(canonical.p):
        unknown, users = block[0], a.indices[a.indptr[block[0]] : a.indptr[block[0] + 1]]
        alone = len(block) == len(users) == 1 and not q[unknown] and unknown not in canonical.kept
        defining = equalities.get(users[0]) if alone else None
        if defining and [parameter for parameter, _ in defining.entries[unknown]] == [one]:
            ((_, coefficient),) = equalities.pop(users[0]).entries.pop(unknown)
            squares.append(defining._replace(root=float(factor[0, 0] / abs(coefficient))))
            del q[unknown]
            continue
        for line in factor:
            entries = {block[k]: ((one, float(line[k])),) for k in np.flatnonzero(line)}
            squares.append(Row(entries, (), 1.0))
    return Rows(rows[canonical.equalities :], squares, [*equalities.values()], q)


def _numbers(affine_map: Any) -> Iterator[Number]:
    matrix = sparse.csr_matrix(affine_map).sorted_indices()
    for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        terms = zip(
            matrix.indices[start:end].tolist(), matrix.data[start:end].tolist(), strict=True
        )
        yield tuple(term for term in terms if term[1])


def _factorised_blocks(p: Any) -> Iterator[tuple[list[int], Floats]]:
    """Each set of unknowns that P ties together, and an F with F'F equal to that part of P."""
    p = sparse.csr_matrix(sparse.triu(p) + sparse.triu(p, 1).T)
    _, labels = connected_components(p, directed=False)
    for label in np.unique(labels[p.diagonal() > 0]):
        block = np.flatnonzero(labels == label)
        rest, lines = p[block][:, block].toarray(), []
        for k, diagonal in enumerate(rest.diagonal().copy()):  # Cholesky, past any zero pivot
            if rest[k, k] > _LEAST_PIVOT * diagonal:
                lines.append(rest[k] * (np.arange(len(block)) >= k) / np.sqrt(rest[k, k]))
                rest -= np.outer(lines[-1], lines[-1])
        yield block.tolist(), np.array(lines)
