"""Writes the rows of a QP and their schedule as the C tables that `tsarm_sparse.h` declares."""

import itertools
import textwrap
from collections.abc import Iterable

from tsarm.codegen.sparse import schedule
from tsarm.codegen.sparse.rows import Number, Rows
from tsarm.model.errors import BuildError

_MOST_INDICES, _MOST_FACTORS = 2**16, 2**15  # as the tables' fields are wide
_HEADING = (
    "/* Generated from the pattern of the declared QP. tsarm_sparse.h describes each table. */\n"
)


def files(qp: Rows, one: int) -> dict[str, str]:
    """By name. `one` is the number of the parameter that is always 1."""
    places, rows = {unknown: place for place, unknown in enumerate(qp.q)}, qp.all
    plan = schedule.plan(
        [[places[unknown] for unknown in row.entries] for row in rows], len(places)
    )
    unknowns = [*qp.q]
    columns = {unknowns[place]: column for column, place in enumerate(plan.columns)}
    ordered = [rows[number] for number in plan.rows]
    numbers = [number for row in ordered for number in (row.b, *row.entries.values())]
    terms, factors = _terms([*numbers, *(qp.q[unknown] for unknown in columns)], one)

    sizes = {
        "UNKNOWNS": len(places),
        "ROWS": len(rows),
        "INEQUALITIES": len(qp.inequalities),
        "SQUARES": len(qp.squares),
        "ENTRIES": sum(len(row.entries) for row in rows),
        "ROTATIONS": sum(map(len, plan.rotations)),
        "FILLED": sum(map(len, plan.filled)),
    }
    if max(one, len(rows), sizes["FILLED"]) >= _MOST_INDICES or len(factors) > _MOST_FACTORS:
        raise BuildError(
            "the QP is too large for the 16-bit tables of the sparse solver; choose a shorter "
            "--window, or leave out --unfused"
        )
    counts = (
        (n, len(rows[n].entries), len(r)) for n, r in zip(plan.rows, plan.rotations, strict=True)
    )
    tables = [
        _table("tsarm_sparse_row_t", "rows", counts),
        _table(
            "uint16_t", "columns", (columns[unknown] for row in ordered for unknown in row.entries)
        ),
        _table("tsarm_sparse_rotation_t", "rotations", itertools.chain(*plan.rotations)),
        _table("tsarm_sparse_term_t", "terms", terms),
        _table("double", "factors", factors),
        _table("float", "roots", (f"{row.root:.9e}f" for row in qp.squares)),
        _table("double", "variances", (row.root**-2 for row in qp.squares)),
        _table("uint16_t", "starts", itertools.accumulate(map(len, plan.filled), initial=0)),
        _table("uint16_t", "filled", itertools.chain(*plan.filled)),
        _table("uint16_t", "places", plan.columns),
    ]
    macros = "".join(f"#define SPARSE_{name} {size}\n" for name, size in sizes.items())
    return {
        "tsarm_sparse_sizes.h": _HEADING + macros,
        "tsarm_sparse_tables.c": "\n".join([f'{_HEADING}#include "tsarm_sparse.h"\n', *tables]),
    }


def _terms(numbers: Iterable[Number], one: int) -> tuple[list[tuple[int, int, int]], list[float]]:
    """Each as (parameter, its factor's place in the list of factors, whether it ends a number)."""
    factors, terms = {1.0: 0, -1.0: 1}, []
    for number in (number or ((one, 0.0),) for number in numbers):
        for n, (parameter, factor) in enumerate(number, 1):
            terms.append(
                (parameter, factors.setdefault(factor, len(factors)), int(n == len(number)))
            )
    return terms, [*factors]


def _table(kind: str, name: str, values: Iterable[object]) -> str:
    texts = (
        f"{{{','.join(map(str, value))}}}" if isinstance(value, tuple) else str(value)
        for value in values
    )
    body = textwrap.fill(
        ", ".join(texts),
        100,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    return f"const {kind} tsarm_sparse_{name}[] = {{\n{body}\n}};\n"
