"""Turns cvxpygen's canonical QP into the rows that `tsarm_sparse.h` describes.

The canonical QP minimises x'Px / 2 + q'x for a diagonal P, with A x = b on its first rows and
A x <= b on the rest. CVXPY states each square as a new unknown and an equality, and each absolute
value as a new unknown and two inequalities. Here each becomes one row again.
"""

from collections import defaultdict
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tsarm.model.units import Floats

Number = tuple[tuple[int, float], ...]
"""A sum of (parameter, factor) terms."""


class Kind(IntEnum):
    """Of a row, in the order of their numbers."""

    ABSOLUTE = 0
    INEQUALITY = 1
    SQUARE = 2
    EQUALITY = 3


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

    kind: Kind
    entries: dict[int, Number]
    """By unknown."""
    b: Number = ()
    price: Number = ()
    """Of an absolute value."""


class Problem(NamedTuple):
    """The QP as the solver takes it. The unknowns keep their canonical numbers."""

    rows: list[Row]
    q: dict[int, Number]
    """For each unknown that is left."""
    one: int
    """The parameter that is always 1."""


def of(canonical: Canonical) -> Problem:
    """The same QP, with as few unknowns as can be."""
    a, one = canonical.a, canonical.a_map.shape[1] - 1
    rows = {
        n: Row(Kind.EQUALITY if n < canonical.equalities else Kind.INEQUALITY, {}, b)
        for n, b in enumerate(_numbers(canonical.b_map))
    }
    unknowns = np.repeat(np.arange(a.shape[1]), np.diff(a.indptr)).tolist()
    users = defaultdict(list)
    for n, unknown, number in zip(a.indices, unknowns, _numbers(canonical.a_map), strict=True):
        if number:
            rows[n].entries[unknown] = number
            users[unknown].append(int(n))
    q, squares = dict(enumerate(_numbers(canonical.q_map))), []

    for unknown in [*q]:
        root, own = float(np.sqrt(canonical.p_diagonal[unknown])), users[unknown]
        free = unknown not in canonical.kept and all(n in rows for n in own)
        its = [rows[n] for n in own] if free else []
        if root:
            merged = None if q[unknown] else _square(its, unknown, root, one)
        else:
            merged = _absolute(its, unknown, q[unknown], one)
        if merged:
            rows[own[0]] = merged
            del q[unknown]
            for n in own[1:]:
                del rows[n]
        elif root:
            squares.append(Row(Kind.SQUARE, {unknown: ((one, root),)}))
    return Problem([*rows.values(), *squares], q, one)


def scaled(number: Number, factor: float) -> Number:
    """A multiple of a number."""
    return tuple((parameter, factor * own) for parameter, own in number)


def _square(rows: list[Row], unknown: int, root: float, one: int) -> Row | None:
    """The square of an unknown that does nothing but equal a residual."""
    if [(row.kind, [p for p, _ in row.entries[unknown]]) for row in rows] != [
        (Kind.EQUALITY, [one])
    ]:
        return None
    (row,) = rows
    factor = root / abs(row.entries[unknown][0][1])
    entries = {j: scaled(number, factor) for j, number in row.entries.items() if j != unknown}
    return Row(Kind.SQUARE, entries, scaled(row.b, factor))


def _absolute(rows: list[Row], unknown: int, price: Number, one: int) -> Row | None:
    """The absolute value that is left of a priced t with v - t <= b1 and -v - t <= b2. At its
    least, t is |v - (b1 - b2) / 2| and a constant."""
    bounds = [(row.kind, row.entries[unknown]) for row in rows]
    if not price or bounds != [(Kind.INEQUALITY, ((one, -1.0),))] * 2:
        return None
    up, down = ({j: n for j, n in row.entries.items() if j != unknown} for row in rows)
    if up != {j: scaled(number, -1.0) for j, number in down.items()}:
        return None
    kink: dict[int, float] = defaultdict(float)
    for parameter, factor in (*scaled(rows[0].b, 0.5), *scaled(rows[1].b, -0.5)):
        kink[parameter] += factor
    return Row(Kind.ABSOLUTE, up, tuple(sorted(t for t in kink.items() if t[1])), price)


def _numbers(affine_map: Any) -> Iterator[Number]:
    matrix = sparse.csr_matrix(affine_map).sorted_indices()
    for start, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        terms = zip(
            matrix.indices[start:end].tolist(), matrix.data[start:end].tolist(), strict=True
        )
        yield tuple(term for term in terms if term[1])
