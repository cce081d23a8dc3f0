"""Rewrites what a researcher adds to the declaration: variables, parameters and priced terms.

CVXPY's DPP rules let a parameter multiply only an expression that has no other, and s has the base
point in it. So a priced atom gets a variable that bounds it, and the price multiplies that. A
square's price goes inside it as a root, which keeps the quadratic part constant. Every such number
is an entry of the one parameter `derived`, which is worked out before each solve.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm

from tsarm.model import declared, formulas, qp
from tsarm.model.tuning import LEAST_COST
from tsarm.model.units import Floats
from tsarm.model.window import Window

_PROBE = 1e12  # a move that passes any bound in a declaration


class Derived(NamedTuple):
    """One entry of the parameter `derived`."""

    formula: formulas.Formula
    kind: str = "number"
    """A `price` gets `LEAST_COST` added, and a `root` is the square root of such a price."""
    epochs: int = 0
    """In a window of fewer epochs its term reaches into the padding, so the formula counts as 0."""


def values(derived: list[Derived], window: Window) -> dict[str, Floats]:
    """The parameters that the rewriting has added, as the C sets them for `window`."""
    own = {p.name: window.parameters.get(p.name, p.declared) for p in declared.own_parameters()}
    found = {formulas.symbol(name): value for name, value in own.items()}
    symbols = {name: np.ravel(value, order="F") for name, value in found.items()}
    symbols |= {"lam": window.lam, "mu": window.mu}
    numbers = {f: formulas.value(f, symbols) for f in {entry.formula for entry in derived}}

    def number(entry: Derived) -> float:
        plain = numbers[entry.formula] if entry.epochs <= len(window.z) else 0.0
        price = plain + LEAST_COST * (entry.kind != "number")
        return math.sqrt(price) if entry.kind == "root" else price

    return found | {"derived": np.array([*map(number, derived)])}


def _as_squares(vector: cp.Expression, matrix: Floats) -> cp.Expression:
    """vector' matrix vector, for a matrix that is semidefinite of either sign."""
    sizes, axes = np.linalg.eigh(matrix)
    factor = np.sqrt(abs(sizes))[:, None] * axes.T
    squares: cp.Expression = cp.sum_squares(factor @ vector)
    return squares if sizes.sum() > 0 else -squares


def spelt_out(node: Any) -> Any:
    """An atom that sums or compares its entries, as the elementwise atom and the reduction."""
    if isinstance(node, QuadForm):  # cvxpygen takes a parameter inside a square, but not in this
        if node.args[1].parameters():
            raise declared.refusal("the matrix of a quad_form must be numbers; use sum_squares")
        return _as_squares(node.args[0], node.args[1].value)
    if isinstance(node, cp.quad_over_lin) and not node.args[1].variables():
        return cp.sum(cp.square(node.args[0]), node.axis, node.keepdims) / node.args[1]
    if isinstance(node, cp.norm1):
        return cp.sum(cp.abs(node.args[0]), node.axis, node.keepdims)
    if isinstance(node, cp.norm_inf):
        return cp.max(cp.abs(node.args[0]), node.axis, node.keepdims)
    return node


class OwnTerms:
    """The additions to one declared problem. `rewrite` takes an expression to the base point."""

    def __init__(self, plain: cp.Problem, satellites: int, rewrite: Callable[[Any], Any]) -> None:
        self.constraints: list[cp.Constraint] = []
        self.derived: list[Derived] = []
        self._rewrite, self._epochs = rewrite, plain.var_dict["x"].shape[0]
        self._parts: list[tuple[cp.Parameter, int]] = []  # of `derived`, each with its offset
        self._count = 0
        self.parameters = {
            p.name: cp.Parameter(
                p.shape, formulas.symbol(p.name), **{p.sign: True} if p.sign else {}
            )
            for p in declared.own_parameters()
        }
        self.variables = {v.id: self._variable(v) for v in declared.own_variables(plain)}
        # The axis along which each variable has its steps is the one that grows with the window.
        longer = qp.declare(self._epochs + 1, satellites).variables()
        self._axes = {
            v.id: axis
            for v, other in zip(plain.variables(), longer, strict=False)
            for axis in range(min(v.ndim, other.ndim))
            if v.shape[axis] != other.shape[axis]
        }

    def _new(self, shape: tuple[int, ...]) -> cp.Variable:
        self._count += 1
        return cp.Variable(shape, name=f"own{self._count}")

    def _variable(self, given: cp.Variable) -> cp.Variable:
        variable, sign = self._new(given.shape), declared.sign_of(given)
        if sign:
            self.constraints.append(variable >= 0 if given.is_nonneg() else variable <= 0)
        return variable

    def _derive(self, entries: list[Derived]) -> cp.Parameter:
        part = cp.Parameter(len(entries))
        self._parts.append((part, len(self.derived)))
        self.derived += entries
        return part

    def joined(self, problem: cp.Problem) -> cp.Problem:
        """`problem` with these constraints, one `derived`, and a use of each own parameter."""
        if not (self.constraints or self.derived or self.parameters):
            return problem
        whole = cp.Parameter(max(len(self.derived), 1), name="derived")
        parts = {part.id: whole[at : at + part.size] for part, at in self._parts}

        def join(node: Any) -> Any:
            if isinstance(node, cp.Parameter):
                return parts.get(node.id, node)
            return node.copy([*map(join, node.args)]) if node.args else node

        # cvxpygen then keeps and updates even a parameter that only a formula reads.
        unused = sum(0 * cp.sum(parameter) for parameter in self.parameters.values())
        objective = cp.Minimize(join(problem.objective.expr) + unused)
        return cp.Problem(objective, [*map(join, problem.constraints + self.constraints)])

    def constant(self, node: Any) -> Any:
        """An expression of parameters, as the solver can be given it."""
        if isinstance(node, cp.Parameter) and node.name() in self.parameters:
            return self.parameters[node.name()]
        entries = formulas.of(node).ravel()
        if isinstance(node, AffAtom) and not any(map(_needs_a_formula, _nodes(node))):
            return node.copy([self._rewrite(argument) for argument in node.args])
        distinct = [*dict.fromkeys(entries)]
        numbers = self._derive([Derived(formula) for formula in distinct])
        return cp.reshape(numbers[[*map(distinct.index, entries)]], node.shape, order="C")

    def product(self, node: Any) -> Any:
        """The product of an expression of parameters and one of variables, inside an atom or a
        constraint."""
        if isinstance(node, DivExpression):
            node = cp.multiply(node.args[0], 1 / node.args[1])
        return node.copy([self._free(a) if a.variables() else self.constant(a) for a in node.args])

    def _free(self, node: Any) -> Any:
        """An affine expression with no parameter in it, which equals `node` at the minimum."""
        moved = self._rewrite(node)
        if node.is_affine() and not moved.parameters():
            return moved
        stand_in = self._new(node.shape)
        if node.is_affine():
            self.constraints.append(stand_in == moved)
        elif node.is_convex():
            self._bound(moved, stand_in)
        else:
            self.constraints.append(stand_in <= moved)
        return stand_in

    def _bound(self, node: Any, bound: Any) -> None:
        """State node <= bound, in fewer rows and variables than CVXPY would."""
        if isinstance(node, cp.norm_inf):
            node = spelt_out(node)
        if isinstance(node, cp.abs):
            self.constraints += [node.args[0] <= bound, -node.args[0] <= bound]
        elif isinstance(node, cp.maximum):
            for argument in node.args:
                self._bound(argument, bound)
        elif isinstance(node, cp.max) and node.args[0].ndim <= 2:
            (argument,) = node.args
            if node.axis is not None and argument.ndim == 2:
                shape = (-1, 1) if node.axis else (1, -1)
                bound = cp.multiply(np.ones(argument.shape), cp.reshape(bound, shape, order="C"))
            self._bound(argument, bound)
        else:
            self.constraints.append(node <= bound)

    def priced(self, node: Any, price: Any) -> Any:
        """The sum of the entries of `node`, each times its formula in `price`."""
        if not (price != 0).any():
            return 0.0
        if not any(isinstance(formula, str) for formula in price.flat) and is_unpriced(node):
            return cp.sum(cp.multiply(price.astype(float), self._rewrite(node)))
        node = spelt_out(node)
        if isinstance(node, AffAtom):
            return sum(self.priced(*below) for below in formulas.arguments(node, price))
        if node.is_concave() and not node.is_affine():
            node, price = -node, formulas.times(price, -1.0)

        # Entries are taken by columns, so that those of one column follow the steps.
        used = np.flatnonzero(price.ravel("F") != 0)
        epochs = self._epochs_needed(node)[used]

        def picked(whole: Any) -> Any:
            return cp.vec(whole, order="F")[used]

        def prices(kind: str, factor: Any = 1.0) -> Any:
            chosen = formulas.times(price, factor).ravel("F")[used]
            pairs = zip(chosen, epochs.tolist(), strict=True)
            return self._derive([Derived(formula, kind, count) for formula, count in pairs])

        if isinstance(node, cp.Variable):  # a priced base point is a constant
            return prices("price") @ picked(self._departure(node))
        if isinstance(node, Power) and node.p.value == 2:
            return cp.sum_squares(cp.multiply(prices("root"), self._free(picked(node.args[0]))))
        if isinstance(node, formulas.HUBER):  # the least of n^2 + 2 M |argument - n|
            near, far = self._new(used.shape), self._new(used.shape)
            argument = picked(node.args[0])
            moved = self._rewrite(argument) if argument.is_affine() else self._free(argument)
            self._bound(cp.abs(moved - near), far)
            slope = formulas.times(formulas.of(node.M), 2.0)
            return cp.sum_squares(cp.multiply(prices("root"), near)) + prices("price", slope) @ far
        moved, bound = self._rewrite(node), self._new(used.shape)
        if isinstance(node, cp.abs | cp.maximum):
            whole = [cp.multiply(np.ones(node.shape), argument) for argument in moved.args]
            self._bound(moved.copy([*map(picked, whole)]), bound)
        else:
            self._bound(moved if used.size == node.size else picked(moved), bound)
        return prices("price") @ bound

    def _departure(self, variable: cp.Variable) -> Any:
        (departure,) = self._rewrite(variable).variables()
        return departure

    def _epochs_needed(self, node: Any) -> Any:
        """For each entry, the fewest epochs in which it has no padded step. One that is over the
        whole window needs none, and nor does the fit or the noise, which the padding cuts off."""
        variables = [v for v in node.variables() if v.id in self._axes]
        moves = np.zeros((self._epochs, node.size), bool)
        if any(v.name() == "x" for v in variables):
            return np.zeros(node.size, int)
        still = np.ravel(node.value, "F")
        for variable in variables:
            start, axis = variable.value, self._axes[variable.id]
            for back in range(1, min(variable.shape[axis], self._epochs) + 1):
                for move in (_PROBE, -_PROBE):
                    moved = np.array(start)
                    step = np.moveaxis(moved, axis, 0)[-back:][:1]
                    step += move * np.arange(1, step.size + 1).reshape(step.shape) ** 0.5
                    variable.save_value(moved)
                    with np.errstate(all="ignore"):
                        moves[-back] |= np.ravel(node.value, "F") != still
            variable.save_value(start)
        last = self._epochs - moves[::-1].argmax(axis=0)
        return np.where(moves[2:].all(axis=0) | ~moves.any(axis=0), 0, last)


def is_unpriced(node: Any) -> bool:
    """Whether `node` has no parameters but those of the fit and the clock's noise."""
    return {p.name() for p in node.parameters()} <= {*declared.SUPPLIED} - {*declared.PRICES}


def is_product(node: Any) -> bool:
    """Whether `node` multiplies or divides variables by parameters."""
    return isinstance(node, MulExpression | DivExpression) and any(
        argument.parameters() and not argument.variables() for argument in node.args
    )


def _nodes(node: Any) -> list[Any]:
    return [node, *(below for argument in node.args for below in _nodes(argument))]


def _needs_a_formula(node: Any) -> bool:
    """Whether a part of a constant is more than linear in the researcher's own parameters."""
    if isinstance(node, cp.Parameter):
        return node.name() in declared.PRICES
    given = [bool(argument.parameters()) for argument in node.args]
    if isinstance(node, DivExpression):
        return given[1]
    return (
        all(given) if isinstance(node, MulExpression) else any(given) and not node.is_atom_affine()
    )
