"""Where each number of a QP lies in the solver's arrays, and the C expressions that read it.

Every expression is for the step `l`. Each family's offset has a name, and is counted from step 0.
"""

import bisect
import itertools
import math
import re
from collections.abc import Iterable, Iterator

from tsarm.codegen.sparse.repeats import Families, Rows, Series, Slot, Term
from tsarm.codegen.sparse.rows import Kind

_KINDS = ("an absolute value", "an inequality", "a square", "an equality")


class Layout:
    """`parameters` has the name of each parameter, by its first number. `one` is always 1."""

    def __init__(self, qp: Families, parameters: dict[int, str], one: int) -> None:
        self.qp, self._parameters, self._one = qp, dict(sorted(parameters.items())), one
        self.offsets = {_c_name("p", name): at for at, name in self._parameters.items()}
        self.unknowns = self._place((self._unknown(n), f.steps) for n, f in enumerate(qp.unknowns))
        self.rows_before = [0]
        """The number of each kind's first row, and then of all."""
        for kind in Kind:
            own = ((f"ROW_{n}", row.steps) for n, row in enumerate(qp.rows) if row.kind == kind)
            self.rows_before.append(self._place(own, self.rows_before[-1]))
        numbers = [(a, row.steps) for row in qp.rows for a in row.entries.values()]
        numbers += [(family.q, family.steps) for family in qp.unknowns if family.q]
        varying = ((unsigned(a)[1], steps) for a, steps in numbers if self._constant(a) is None)
        self.copies = {key: f"A_{n}" for n, key in enumerate(dict.fromkeys(varying))}
        """The numbers that are kept in single precision too."""
        self.copied = self._place((name, steps) for (_, steps), name in self.copies.items())
        self.tables: dict[tuple[float, ...], str] = {}
        """Of the factors that differ from step to step, as far as they have been used."""

    def unknown(self, slot: Slot) -> str:
        """Its index."""
        return f"{self._unknown(slot.family)} + {_shifted(-slot.back)}"

    def label(self, slot: Slot) -> str:
        """Its name in a comment."""
        name, _, column = self.qp.unknowns[slot.family].name.partition(",")
        return f"{name}[{_shifted(-slot.back)}{', ' * bool(column)}{column}]"

    def describe(self, n: int) -> str:
        """A family of rows, in the declaration's names."""
        row = self.qp.rows[n]
        numbers = (*row.entries.values(), row.b, row.price)
        names = dict.fromkeys(self._owner(t)[1] for a in numbers for t in a if t.first != self._one)
        source = f", from {', '.join(names)}" * bool(names)
        unknowns = ", ".join(map(self.label, row.entries)) or "no unknown, as padding"
        return f"Row {n}: {_KINDS[row.kind]} in {unknowns}{source}."

    def single(self, number: Series, steps: range) -> str:
        """A number in single precision."""
        sign, size = unsigned(number)
        constant = self._constant(size)
        text = f"w->a[{self.copies[size, steps]} + l]" if constant is None else f"{constant:.9g}"
        text += "" if constant is None else "f" if re.search("[.e]", text) else ".0f"
        return "-" * (sign < 0) + text

    def exact(self, number: Series, steps: range) -> str:
        """A number in double, from cvxpygen's parameters."""
        common = {abs(factor) for term in number for factor in term.factors}
        if len(number) > 1 and len(common) == 1 and (factor := common.pop()) != 1:
            return f"{factor!r} * ({self.exact(_times(number, 1 / factor), steps)})"
        return signed_sum(self._term(term, steps) for term in number) or "0.0"

    def _term(self, term: Term, steps: range) -> str:
        if len(set(term.factors)) == 1:
            factor = repr(term.factors[0])
        else:
            table = self.tables.setdefault(term.factors, f"factors_{len(self.tables)}")
            factor = f"{table}[{_shifted(-steps.start)}]"
        if term.first == self._one and not term.stride:
            return factor
        start, name = self._owner(term)
        at = term.first - start - term.stride * steps.start
        moving = {0: str(at), 1: _shifted(at)}.get(
            term.stride, f"{term.stride} * {_shifted(0)} + {at}"
        )
        return product(factor, f"cpg_params_vec[{_c_name('p', name)} + {moving}]")

    def _owner(self, term: Term) -> tuple[int, str]:
        starts = [*self._parameters]
        return (start := starts[bisect.bisect(starts, term.first) - 1]), self._parameters[start]

    def _constant(self, number: Series) -> float | None:
        if [(t.first, t.stride, len(set(t.factors))) for t in number] != [(self._one, 0, 1)]:
            return None
        return number[0].factors[0]

    def _unknown(self, family: int) -> str:
        name = self.qp.unknowns[family].name
        again = any(earlier.name == name for earlier in self.qp.unknowns[:family])
        return _c_name("at", name + f" {family}" * again)

    def _place(self, families: Iterable[tuple[str, range]], at: int = 0) -> int:
        for name, steps in families:
            self.offsets[name], at = at - steps.start, at + len(steps)
        return at


def unsigned(number: Series) -> tuple[float, Series]:
    """Its sign and the rest, so that a number and its negative are seen to be alike."""
    sign = math.copysign(1.0, number[0].factors[0])
    return sign, _times(number, sign)


def by_size(row: Rows) -> Iterator[tuple[Series, list[tuple[float, Slot]]]]:
    """A row's entries with their signs, in groups that differ only in those."""
    entries = sorted((*unsigned(number)[::-1], slot) for slot, number in row.entries.items())
    for size, group in itertools.groupby(entries, key=lambda entry: entry[0]):
        yield size, [(sign, slot) for _, sign, slot in group][::-1]


def product(factor: str, other: str) -> str:
    """Leaves out a factor of one."""
    return {"1.0": other, "-1.0": f"-{other}"}.get(factor.removesuffix("f"), f"{factor} * {other}")


def signed_sum(parts: Iterable[str]) -> str:
    """Of parts that may begin with a minus."""
    return " + ".join(parts).replace("+ -", "- ")


def _times(number: Series, by: float) -> Series:
    return tuple(t._replace(factors=tuple(by * f for f in t.factors)) for t in number)


def _shifted(by: int) -> str:
    return f"l {'+' if by > 0 else '-'} {abs(by)}" if by else "l"


def _c_name(kind: str, name: str) -> str:
    return re.sub(r"\W", "_", f"{kind}_{name}", flags=re.ASCII).upper()
