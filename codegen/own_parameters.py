"""The C through which a changed declaration's own parameters and prices reach the solver."""

import itertools
import re
from collections.abc import Iterator, Sequence

from tsarm.model import formulas
from tsarm.model.own_terms import Derived
from tsarm.model.parameters import SIGNS, Parameter

_HEADER = """\
/* Sets the parameters that model/qp.py declares with a value, through cvxpygen's own update.
 *
 * A value holds from the next solve on, for every tracker of this library, and tsarm_init leaves it
 * as it is. A call must not overlap a call on any tracker. After a bad index or value the status is
 * TSARM_ERROR_VALUE, and nothing has changed. */
#ifndef TSARM_UPDATE_H
#define TSARM_UPDATE_H

#include "tsarm.h"

#ifdef __cplusplus
extern "C" {{
#endif

{prototypes}
#ifdef __cplusplus
}}
#endif

#endif
"""
_HOST = """\
/* Lets the Python bindings give each tracker its own values of the parameters. */
#include "tsarm_update.h"

void tsarm_host_update(const double *values);

/* `values` has every parameter in the order of the manifest, each by columns. */
void tsarm_host_update(const double *values)
{{
{calls}}}
"""
_DERIVE = """\
/* Works out the prices of the terms that were added to model/qp.py. A term that reaches into the
 * padding of a short window gets the least cost. */
#include "tsarm_cvxpygen.h"

void tsarm_derive(const tsarm_qp_t *qp)
{{
{body}}}
"""


def files(
    parameters: Sequence[Parameter], derived: Sequence[Derived], offsets: dict[str, int]
) -> dict[str, str]:
    """By their path in the tree. `offsets` are the parameters' places in cvxpygen's vector."""
    made = {}
    if derived:
        made["src/tsarm_derive.c"] = _DERIVE.format(body=_indented(_derivation(derived, offsets)))
    if parameters:
        prototypes = "\n".join(f"/* {_described(p)} */\n{_signature(p)};\n" for p in parameters)
        made["include/tsarm_update.h"] = _HEADER.format(prototypes=prototypes)
        includes = '#include "tsarm_update.h"\n\n#include "tsarm_cvxpygen.h"\n'
        made["src/tsarm_update.c"] = "\n".join([includes, *map(_update, parameters)])
        made["host/tsarm_host_update.c"] = _HOST.format(calls=_indented(map(_call, parameters)))
    return made


def readme(parameters: Sequence[Parameter]) -> str:
    """The section of a tree's README that lists them."""
    return (
        "\n## Parameters\n\n`include/tsarm_update.h` sets these at run time, through cvxpygen's "
        "own update. All trackers of this library share them.\n\n"
    ) + "".join(f"- `{_signature(p)}`. {_described(p)}\n" for p in parameters)


def _signature(parameter: Parameter) -> str:
    """Of the function that sets a parameter."""
    index = "int32_t index, " * bool(parameter.shape)
    return f"tsarm_status_t tsarm_update_{parameter.name}({index}double value)"


def _described(parameter: Parameter) -> str:
    """A parameter's default and limits."""
    text = f"The value must be {parameter.rule}. At first it is {parameter.declared.tolist()}."
    if parameter.shape:
        text += f" The index is 0 to {len(parameter.default) - 1}"
        text += ", by columns." if len(parameter.shape) > 1 else "."
    return text


def _indented(lines: Iterator[str]) -> str:
    return "".join(f"    {line}\n" for line in lines)


def _update(parameter: Parameter) -> str:
    size, valid = len(parameter.default), ["isfinite(value)"]
    valid += [f"value {SIGNS[parameter.sign][0]} 0.0"] if parameter.sign else []
    valid += ["index >= 0", f"index < {size}"] if parameter.shape else []
    return (
        f"{_signature(parameter)}\n{{\n"
        f"    if (!({' && '.join(valid)})) return TSARM_ERROR_VALUE;\n"
        f"    cpg_update_{formulas.symbol(parameter.name)}({'index, ' * (size > 1)}value);\n"
        "    return TSARM_OK;\n}\n"
    )


def _call(parameter: Parameter) -> str:
    name, size = f"tsarm_update_{parameter.name}", len(parameter.default)
    if parameter.shape:
        return f"for (int32_t i = 0; i < {size}; ++i) {name}(i, *values++);"
    return f"{name}(*values++);"


def _derivation(derived: Sequence[Derived], offsets: dict[str, int]) -> Iterator[str]:
    """One loop for each run of entries that have one formula and follow the steps."""
    sources = {"lam": "qp->lambda", "mu": "qp->mu"}
    sources |= {name: f"cpg_params_vec + {offset}" for name, offset in offsets.items()}
    read = {name for entry in derived for name in re.findall(r"(\w+)\[", str(entry.formula))}
    yield from (f"const double *{name} = {sources[name]};" for name in sorted(read))
    yield "double real, padded;" if any(entry.epochs for entry in derived) else "double real;"
    yield "(void)qp;"

    def key(pair: tuple[int, Derived]) -> object:
        index, entry = pair
        return entry.formula, entry.kind, entry.epochs - index if entry.epochs else None

    for _, run in itertools.groupby(enumerate(derived), key):
        (first, entry), *others = run
        form = {"number": "{}", "price": "{} + LEAST_COST", "root": "tsarm_sqrt({} + LEAST_COST)"}
        yield f"real = {form[entry.kind].format(entry.formula)};"
        value = "real"
        if entry.epochs:
            yield f"padded = {form[entry.kind].format(0.0)};"
            value = f"{entry.epochs} + i <= qp->epochs ? real : padded"
        index = f"{first} + i, " * (len(derived) > 1)
        yield f"for (int i = 0; i < {len(others) + 1}; ++i)"
        yield f"    cpg_update_derived({index}{value});"
