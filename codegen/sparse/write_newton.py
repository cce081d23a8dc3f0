"""Writes the C that factorises and solves the Newton system: one step's code, in a loop.

With Q'(root e) = (c, d), the solution is R'u = -dual, R dx = u - c and dy = root Q (u, d). Taking
dy from Q, and not from A dx, keeps it accurate on the rows of huge weight.
"""

import itertools
import re
from collections.abc import Iterable, Iterator

from tsarm.codegen.sparse import schedule
from tsarm.codegen.sparse.c_text import block, comment, function, loop, only
from tsarm.codegen.sparse.layout import Layout, product
from tsarm.codegen.sparse.rows import Kind

_ABOUT = """The Newton system of the declared QP, solved as weighted least squares by Givens
rotations. The weights span twenty decades. The normal equations would square that, and lose
everything in single precision; a QR factorisation works with their roots."""
_NAMES = """The code is for one step l. Its rows can touch only these columns: {}. The row that is
being rotated in is v0, v1 and so on, and r2_5 is R's entry in row 2 and column 5."""
_ROOTS = {Kind.SQUARE: "1.0f", Kind.EQUALITY: "EQUALITY_ROOT"}


class Newton:
    """The code for one QP."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._plan = layout, (plan := schedule.plan(layout.qp))
        self._present = [schedule.present(layout.qp, slot) for slot in plan.front]
        self.steps = range(
            max(s.stop for s in (*self._present, *(r.steps for r in layout.qp.rows)))
        )
        turns = [(n, r.column) for n, path in plan.rotations.items() for r in path if not r.moves]
        entries = [(i, j) for i in plan.final for j in sorted({i, *plan.filled[i]})]
        self.angles, self.entries = ({key: n for n, key in enumerate(k)} for k in (turns, entries))

    def source(self) -> list[str]:
        """The lines of the file."""
        front = (f"{n} is {self._layout.label(slot)}" for n, slot in enumerate(self._plan.front))
        work = "(tsarm_sparse_work_t *w)"
        return [
            comment(_ABOUT),
            '#include "tsarm_sparse_givens.h"',
            '#include "tsarm_sparse_offsets.h"',
            "",
            comment(_NAMES.format(", ".join(front))),
            *function(f"void tsarm_sparse_factorise{work}", self._factorise()),
            *function(f"void tsarm_sparse_rotate{work}", self._rotate()),
            *function(f"void tsarm_sparse_substitute{work}", self._substitute()),
        ]

    def _factorise(self) -> Iterator[str]:
        plan = self._plan
        filled = [(i, j) for i, row in enumerate(plan.filled) for j in sorted({i, *row})]
        moves = {
            f"r{plan.carried[i]}_{plan.carried[j]}": f"r{i}_{j}"
            for i, j in filled
            if i in plan.carried and plan.filled[i]
        }
        moves |= {f"u{to}": f"u{column}" for column, to in plan.carried.items()}
        names = [
            *(f"r{i}_{j}" for i, j in filled if plan.filled[i] or i in plan.final),
            *self._all("u"),
        ]

        def step() -> Iterator[str]:
            for n in plan.rotations:
                yield from self._for_row(n, [*self._rotate_in(n)])
            for i in plan.final:
                yield comment(f"Row {i} of R is final, and gives its part of R'u = -dual.")
                yield from self._for_column(i, [*self._finish(i)])

        return self._sweep(self.steps, names, moves, step())

    def _rotate_in(self, n: int) -> Iterator[str]:
        row, path = self._layout.qp.rows[n], self._plan.rotations[n]
        first = {}
        for slot, number in row.entries.items():
            factors = self._root(n), self._layout.single(number, row.steps)
            first[self._plan.front.index(slot)] = product(*sorted(factors, key=len))
        if columns := sorted({*first, *(j for turn in path for j in turn.lower | turn.upper)}):
            each = (f"v{j} = {first[j]}" if j in first else f"v{j}" for j in columns)
            yield f"float {', '.join(each)};"
        for i, upper, lower, moves in path:
            if moves:
                yield ", ".join(f"r{i}_{j} = v{j}" for j in (i, *sorted(lower))) + ";"
                continue
            yield f"{self._angle(n, i)} = angle = clear(&r{i}_{i}, v{i});"
            for j in sorted(upper | lower):
                how = "turn" if j in upper & lower else "turn_upper" if j in upper else "turn_lower"
                yield f"{how}(angle, &r{i}_{j}, &v{j});"

    def _finish(self, i: int) -> Iterator[str]:
        dual, rest = f"w->dual[{self._index(i)}]", [j for j in self._plan.filled[i] if j != i]
        yield f"{self._entry(i, i)} = r{i}_{i} = inverse(r{i}_{i});"
        yield f"{dual} = u{i} = (u{i} - {dual}) * r{i}_{i};"
        for j in rest:
            yield f"{self._entry(i, j)} = r{i}_{j}, u{j} -= r{i}_{j} * u{i};"

    def _rotate(self) -> Iterator[str]:
        def row(n: int) -> Iterator[str]:
            yield f"float d = {product(self._root(n), self._dy(n))};"
            for i, _, _, moves in self._plan.rotations[n]:
                yield f"c{i} = d, d = 0.0f;" if moves else f"turn({self._angle(n, i)}, &c{i}, &d);"
            yield f"{self._dy(n)} = d;"

        def step() -> Iterator[str]:
            for n in self._plan.rotations:
                yield from self._for_row(n, [*row(n)])
            for i in self._plan.final:
                at = self._index(i)
                yield from self._for_column(i, [f"w->dx[{at}] = w->dual[{at}] - c{i};"])

        moves = {f"c{to}": f"c{column}" for column, to in self._plan.carried.items()}
        return self._sweep(self.steps, self._all("c"), moves, step())

    def _substitute(self) -> Iterator[str]:
        def column(i: int) -> Iterator[str]:
            dx, later = f"w->dx[{self._index(i)}]", self._plan.filled[i][:0:-1]
            rest = "".join(f" - {self._entry(i, j)} * x{j}" for j in later)
            yield f"{dx} = x{i} = ({dx}{rest}) * {self._entry(i, i)};"
            yield f"u{i} = w->dual[{self._index(i)}];"

        def row(n: int) -> Iterator[str]:
            path = self._plan.rotations[n]
            yield f"float d = {f'u{path[-1].column}' if path and path[-1].moves else self._dy(n)};"
            for i in (turn.column for turn in path[::-1] if not turn.moves):
                yield f"turn_back({self._angle(n, i)}, &u{i}, &d);"
            yield f"{self._dy(n)} = {product(self._root(n), 'd')};"

        def step() -> Iterator[str]:
            for i in self._plan.final[::-1]:
                yield from self._for_column(i, [*column(i)])
            for n in reversed(self._plan.rotations):
                yield from self._for_row(n, [*row(n)])

        pairs = itertools.product("xu", reversed(self._plan.carried.items()))
        moves = {f"{name}{column}": f"{name}{to}" for name, (column, to) in pairs}
        return self._sweep(self.steps[::-1], [*self._all("x"), *self._all("u")], moves, step())

    def _sweep(
        self, steps: range, names: list[str], moves: dict[str, str], step: Iterable[str]
    ) -> Iterator[str]:
        """A loop whose variables start at zero. After a step, those in `moves` take over the values
        of others, in that order, and the rest start afresh."""
        body = [*step]
        text = " ".join(body)
        words = {*re.findall(r"\w+", text)}
        for to, name in moves.items():
            words |= {name} if to in words else set()
        moves = {to: name for to, name in moves.items() if to in words}
        used = [name for name in names if name in words]
        kept, fresh = [n for n in used if n in moves], [n for n in used if n not in moves]
        if kept:
            yield f"float {', '.join(f'{name} = 0.0f' for name in kept)};"
        head = ["tsarm_sparse_step_t *t = &w->shared.step[l];"] * ("t->" in text)
        head += ["tsarm_sparse_angle_t angle;"] * ("= angle" in text)
        head += [f"float {', '.join(f'{name} = 0.0f' for name in fresh)};"] * bool(fresh)
        tail = [
            comment("The next step sees each unknown one step further on."),
            ", ".join(f"{to} = {name}" for to, name in moves.items()) + ";",
        ]
        yield from loop(steps, [*head, *body, *tail * bool(moves)])

    def _for_row(self, n: int, body: list[str]) -> list[str]:
        guarded = only(self._layout.qp.rows[n].steps, self.steps, body)
        scoped = guarded if guarded is not body else ["{", *block("", body)[1:]]
        return [comment(self._layout.describe(n)), *scoped]

    def _for_column(self, i: int, body: list[str]) -> list[str]:
        return only(self._present[i], self.steps, body)

    def _all(self, name: str) -> list[str]:
        return [f"{name}{column}" for column in range(len(self._plan.front))]

    def _index(self, column: int) -> str:
        return self._layout.unknown(self._plan.front[column])

    def _root(self, n: int) -> str:
        return _ROOTS.get(self._layout.qp.rows[n].kind, f"w->root[ROW_{n} + l]")

    def _dy(self, n: int) -> str:
        return f"w->dy[FIRST_ROW + ROW_{n} + l]"

    def _angle(self, n: int, column: int) -> str:
        return f"t->angle[{self.angles[n, column]}]"

    def _entry(self, i: int, j: int) -> str:
        return f"t->r[{self.entries[i, j]}]"
