"""Finds what repeats from step to step in a QP, so that its code can be a loop.

A family is an unknown, or a row, that has the same form in consecutive steps. What does not repeat
is a family of one step, so any grouping is right, and a good one only makes the code short.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from tsarm.codegen.sparse import steps
from tsarm.codegen.sparse.rows import Kind, Number, Problem

_LANES = 4  # as in tsarm_mehrotra.c


class Term(NamedTuple):
    """A parameter times a factor, in each step of a family."""

    first: int
    stride: int
    """By which the parameter's number grows in a step."""
    factors: tuple[float, ...]


Series = tuple[Term, ...]
"""A number of the QP in each step of a family: the sum of these terms."""


class Unknowns(NamedTuple):
    """A family of unknowns."""

    name: str
    steps: range
    members: list[int]
    """By their canonical numbers."""
    q: Series


class Slot(NamedTuple):
    """An unknown, as a row sees it."""

    family: int
    back: int
    """How many steps before the row's it lies."""


class Rows(NamedTuple):
    """A family of rows."""

    kind: Kind
    steps: range
    entries: dict[Slot, Series]
    b: Series
    price: Series


class Families(NamedTuple):
    """A whole QP. The solver numbers its unknowns and rows in this order, family by family."""

    unknowns: list[Unknowns]
    rows: list[Rows]


class _Item(NamedTuple):
    form: Hashable
    step: int
    number: int
    values: Sequence[Number]


def of(problem: Problem, named: dict[int, tuple[str, int]]) -> Families:
    """`named` has the name and the step of each unknown that the caller reads. Those come first,
    in their canonical order."""
    problem, step_of = steps.assign(problem, {j: step for j, (_, step) in named.items()})
    row_steps = [max((step_of[j] for j in row.entries), default=0) for row in problem.rows]
    roles = defaultdict(list)
    for row, step in zip(problem.rows, row_steps, strict=True):
        for j in row.entries:
            roles[j].append((row.kind, len(row.entries), step - step_of[j]))
    items = (
        _Item(named[j][0] if j in named else tuple(sorted(roles[j])), step_of[j], j, [q])
        for j, q in problem.q.items()
    )
    runs = sorted(_runs(items), key=lambda run: (run[0].number not in named, run[0].number))
    unknowns = [
        Unknowns(
            named.get(run[0].number, (f"helper {n}",))[0],
            _steps(run),
            [item.number for item in run],
            *_series(run),
        )
        for n, run in enumerate(runs)
    ]
    family_of = {j: n for n, family in enumerate(unknowns) for j in family.members}

    forms, row_items = {}, []
    for n, (row, step) in enumerate(zip(problem.rows, row_steps, strict=True)):
        entries = sorted((Slot(family_of[j], step - step_of[j]), a) for j, a in row.entries.items())
        forms[n] = row.kind, tuple(slot for slot, _ in entries)
        row_items.append(_Item(forms[n], step, n, [row.b, row.price, *(a for _, a in entries)]))
    rows = []
    for run in sorted(_runs(row_items), key=lambda run: (forms[run[0].number][0], run[0].number)):
        (kind, slots), (b, price, *numbers) = forms[run[0].number], _series(run)
        rows.append(Rows(kind, _steps(run), dict(zip(slots, numbers, strict=True)), b, price))
    return Families(unknowns, [*rows, *_padding(rows, problem.one)])


def _padding(rows: list[Rows], one: int) -> Iterator[Rows]:
    """|-1| and -1 <= 0, until the count of each of those kinds is a multiple of `_LANES`."""
    for kind in (Kind.ABSOLUTE, Kind.INEQUALITY):
        if count := -sum(len(row.steps) for row in rows if row.kind == kind) % _LANES:
            unit = (Term(one, 0, (1.0,) * count),)
            yield Rows(kind, range(count), {}, unit, unit * (kind == Kind.ABSOLUTE))


def _runs(items: Iterable[_Item]) -> Iterator[list[_Item]]:
    """Items of one form in consecutive steps, whose parameters move by a constant stride. Of
    several in one step, each joins the one that has the same place in the step before."""
    alike, places = defaultdict(list), Counter[Hashable]()
    for item in items:
        form = item.form, tuple(map(len, item.values))
        places[form, item.step] += 1
        alike[form, places[form, item.step]].append(item)
    for group in alike.values():
        run: list[_Item] = []
        for item in sorted(group, key=lambda item: item.step):
            turns = len(run) > 1 and _strides(run[-1], item) != _strides(*run[:2])
            if run and (turns or item.step != run[-1].step + 1):
                yield run
                run = []
            run.append(item)
        yield run


def _strides(before: _Item, after: _Item) -> list[int]:
    pairs = zip(sum(before.values, ()), sum(after.values, ()), strict=True)
    return [later - earlier for (earlier, _), (later, _) in pairs]


def _steps(run: list[_Item]) -> range:
    return range(run[0].step, run[-1].step + 1)


def _series(run: list[_Item]) -> Iterator[Series]:
    """One for each of the items' values."""
    for numbers in zip(*(item.values for item in run), strict=True):
        yield tuple(
            Term(terms[0][0], terms[:2][-1][0] - terms[0][0], tuple(factor for _, factor in terms))
            for terms in zip(*numbers, strict=True)
        )
