"""Writes the C that reads a QP's numbers and multiplies by them: one loop for each family."""

from collections.abc import Callable, Iterator

from tsarm.codegen.sparse.c_text import comment, function, loop
from tsarm.codegen.sparse.layout import Layout, by_size, product, signed_sum
from tsarm.codegen.sparse.repeats import Rows, Series, Slot

_WORK = "tsarm_sparse_work_t *w"
_ABOUT = """The rows of the declared QP, as cvxpygen has canonicalised it. Each loop is one row in
each of its steps. tsarm_sparse_work.h says what the functions do."""


def source(layout: Layout) -> list[str]:
    """The lines of the file."""
    functions = [
        *function(f"void tsarm_sparse_load({_WORK})", _load(layout)),
        *function(f"void tsarm_sparse_multiply(const {_WORK}, float *out)", _multiply(layout)),
        *function(f"void tsarm_sparse_dual_residual({_WORK})", _dual(layout)),
        *function(f"void tsarm_sparse_exact_residuals({_WORK})", _exact(layout)),
    ]
    tables = [
        f"static const double {name}[] = {{{', '.join(map(repr, factors))}}};"
        for factors, name in layout.tables.items()
    ]
    includes = ["tsarm_solver_names", "cpg_workspace", "tsarm_sparse_work", "tsarm_sparse_offsets"]
    return [comment(_ABOUT), *(f'#include "{name}.h"' for name in includes), *tables, *functions]


def _each_row(layout: Layout, body: Callable[[str, Rows], Iterator[str]]) -> Iterator[str]:
    for n, row in enumerate(layout.qp.rows):
        yield comment(layout.describe(n))
        yield from loop(row.steps, body(f"ROW_{n} + l", row))


def _dot(layout: Layout, factor: str, group: list[tuple[float, Slot]], vector: str) -> str:
    total = signed_sum(f"{'-' * (sign < 0)}{vector}[{layout.unknown(s)}]" for sign, s in group)
    return product(factor, f"({total})" if len(group) > 1 else total)


def _spread(layout: Layout, value: str, group: list[tuple[float, Slot]], to: str) -> Iterator[str]:
    for sign, slot in group:
        yield f"{to}[{layout.unknown(slot)}] {'-' if sign < 0 else '+'}= {value};"


def _costs(layout: Layout, number: Callable[[Series, range], str], to: str) -> Iterator[str]:
    for n, family in enumerate(layout.qp.unknowns):
        if family.q:
            cost = number(family.q, family.steps)
            yield from loop(family.steps, [f"{to}[{layout.unknown(Slot(n, 0))}] = {cost};"])


def _load(layout: Layout) -> Iterator[str]:
    def body(i: str, row: Rows) -> Iterator[str]:
        value = f"-(float)({layout.exact(row.b, row.steps)})" if row.b else "0.0f"
        yield f"w->primal[{i}] = {value};"
        if row.price:
            yield f"w->price[{i}] = (float)({layout.exact(row.price, row.steps)});"

    for (number, steps), name in layout.copies.items():
        yield from loop(steps, [f"w->a[{name} + l] = (float)({layout.exact(number, steps)});"])
    yield from _each_row(layout, body)


def _multiply(layout: Layout) -> Iterator[str]:
    def body(i: str, row: Rows) -> Iterator[str]:
        parts = (_dot(layout, layout.single(a, row.steps), g, "w->dx") for a, g in by_size(row))
        yield f"out[{i}] = {signed_sum(parts) or '0.0f'};"

    return _each_row(layout, body)


def _dual(layout: Layout) -> Iterator[str]:
    def body(i: str, row: Rows) -> Iterator[str]:
        for k, (number, group) in enumerate(by_size(row)):
            force = product(layout.single(number, row.steps), f"w->dy[FIRST_ROW + {i}]")
            yield f"const float part{k} = {force};"
            yield from _spread(layout, f"part{k}", group, "w->dual")

    yield "memset(w->dual, 0, sizeof w->dual);"
    yield from _costs(layout, layout.single, "w->dual")
    yield from _each_row(layout, body)


def _exact(layout: Layout) -> Iterator[str]:
    def body(i: str, row: Rows) -> Iterator[str]:
        groups = [*by_size(row)]
        sizes = [layout.exact(number, row.steps) for number, _ in groups]
        names = [size if size == "1.0" else f"a{k}" for k, size in enumerate(sizes)]
        yield from (f"const double {a} = {s};" for a, s in zip(names, sizes, strict=True) if a != s)
        parts = [
            _dot(layout, a, g, "tsarm_sparse_x") for a, (_, g) in zip(names, groups, strict=True)
        ]
        parts += [f"-({layout.exact(row.b, row.steps)})"] * bool(row.b)
        price = layout.exact(row.price, row.steps)
        yield f"const double r = {signed_sum(parts) or '0.0'};"
        yield f"{'const double y = ' * bool(groups)}tsarm_sparse_settle(w, {i}, r, {price});"
        for a, (_, group) in zip(names, groups, strict=True):
            yield from _spread(layout, product(a, "y"), group, "dual")

    yield "double *dual = w->shared.dual;"
    yield "memset(dual, 0, sizeof w->shared.dual);"
    yield from _costs(layout, layout.exact, "dual")
    yield from _each_row(layout, body)
    yield "for (int j = 0; j < SPARSE_UNKNOWNS; ++j) w->dual[j] = (float)dual[j];"
