"""Works out the price that a declared term puts on each of its atoms, as a formula.

A formula is a number, or text such as `2.0 * lam[0] * own_gamma[0]` that means the same in C and in
Python. An array of formulas has NumPy's type `object`.
"""

from collections.abc import Iterator, Mapping
from functools import cache, reduce
from types import CodeType
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.elementwise.power import Power
from scipy import sparse

from tsarm.model import declared
from tsarm.model.errors import BuildError
from tsarm.model.units import Floats

Formula = float | str
HUBER: Any = type(cp.huber(0.0))
"""The atom's class. From CVXPY 1.10 on, `cp.huber` itself is a function."""


def _times(a: Formula, b: Formula) -> Formula:
    if a == 0 or b == 0:
        return 0.0
    if isinstance(a, str) or isinstance(b, str):
        return " * ".join(sorted(str(factor) for factor in (a, b) if factor != 1))
    return a * b


def _plus(a: Formula, b: Formula) -> Formula:
    if a == 0 or b == 0:
        return a or b
    return f"({a} + {b})" if isinstance(a, str) or isinstance(b, str) else a + b


def _power(a: Formula, exponent: float) -> Formula:
    return f"pow({a}, {exponent})" if isinstance(a, str) else a**exponent


def times(a: Any, b: Any) -> Any:
    """The product of each pair of entries."""
    return np.asarray(np.frompyfunc(_times, 2, 1)(a, b), object)


def _raised(a: Any, exponent: float) -> Any:
    return np.asarray(np.frompyfunc(_power, 2, 1)(a, exponent), object)


def _matmul(a: Any, b: Any) -> Any:
    product = np.full((len(a), b.shape[1]), 0.0, object)
    for i, j in np.ndindex(product.shape):
        used = (a[i] != 0) & (b[:, j] != 0)
        product[i, j] = reduce(_plus, [0.0, *map(_times, a[i, used], b[used, j])])
    return product


def _matrix_shapes(node: Any) -> tuple[tuple[int, int], tuple[int, int]]:
    """Of the two factors of a matrix product, where either may be a vector."""
    left, right = node.args
    inner = right.shape[0] if right.shape else 1
    return (left.size // inner, inner), (inner, right.size // inner)


def _jacobian(node: Any, place: int) -> Floats:
    """Of a linear atom, by one of its arguments."""
    arguments = [np.zeros(a.shape) for a in node.args]
    columns = []
    for unit in np.eye(node.args[place].size):
        arguments[place] = unit.reshape(node.args[place].shape)
        columns.append(np.ravel(node.numeric(arguments)))
    return np.transpose(columns)


def misplaced(name: str) -> BuildError:
    """The error for x, or for a number of the window, where the solver cannot be given it."""
    return declared.refusal(
        f"{name} may appear only within the fit or the clock's noise. Other terms may use s, lam, "
        "mu and your own variables and parameters. The solver is given nothing else, and x has no "
        "fixed origin"
    )


def of(node: Any) -> Any:
    """The formulas of an expression that has no variable."""
    if not node.parameters():
        value = node.value.toarray() if sparse.issparse(node.value) else node.value
        return np.asarray(value, float).reshape(node.shape).astype(object)
    if isinstance(node, cp.Parameter):
        name = node.name()
        if name in declared.SUPPLIED and name not in declared.PRICES:
            raise misplaced(name)
        entries = [f"{symbol(name)}[{i}]" for i in range(node.size)]
        return np.array(entries, object).reshape(node.shape, order="F")
    parts = [of(argument) for argument in node.args]
    if isinstance(node, cp.multiply):
        return times(*parts)
    if isinstance(node, DivExpression):
        return times(parts[0], _raised(parts[1], -1.0))
    if isinstance(node, MulExpression):
        return _matmul(*map(np.reshape, parts, _matrix_shapes(node))).reshape(node.shape)
    if isinstance(node, Power) and not node.p.parameters():
        return _raised(parts[0], float(node.p.value))
    if isinstance(node, AffAtom):
        jacobian = np.hstack([_jacobian(node, place) for place in range(len(parts))])
        column = np.concatenate([part.reshape(-1, 1) for part in parts])
        return _matmul(jacobian.astype(object), column).reshape(node.shape)
    raise declared.refusal(
        f"{node} cannot be worked out in the C: combine parameters by sums, products, quotients "
        "and fixed powers"
    )


def symbol(name: str) -> str:
    """What formulas and the solver call a declared parameter."""
    return name if name in declared.PRICES else f"own_{name}"


def arguments(node: Any, price: Any) -> Iterator[tuple[Any, Any]]:
    """Hands the price on each entry of an affine atom down to its arguments that have variables."""
    for place, argument in enumerate(node.args):
        if not argument.variables():
            continue
        if isinstance(node, cp.multiply | DivExpression):
            other = of(node.args[1 - place])
            spread = times(price, _raised(other, -1.0) if type(node) is DivExpression else other)
            if argument.shape != node.shape:
                argument = cp.broadcast_to(argument, node.shape)
            yield argument, spread
        elif isinstance(node, MulExpression):
            shapes = _matrix_shapes(node)
            other = of(node.args[1 - place]).reshape(shapes[1 - place]).T
            matrix = price.reshape(shapes[0][0], shapes[1][1])
            spread = _matmul(other, matrix) if place else _matmul(matrix, other)
            yield argument, spread.reshape(argument.shape)
        else:
            jacobian = _jacobian(node, place).astype(object)
            yield argument, _matmul(price.reshape(1, -1), jacobian).reshape(argument.shape)


@cache
def _compiled(formula: Formula) -> CodeType:
    return compile(str(formula), "<formula>", "eval")


def value(formula: Formula, symbols: Mapping[str, Floats]) -> float:
    """A formula's number. Only this module writes the text, from numbers and checked names."""
    with np.errstate(all="ignore"):
        return float(eval(_compiled(formula), {"pow": np.power}, symbols))
