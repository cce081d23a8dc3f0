"""Rewrites the declared QP into the form that solvers are given. The minimiser stays the same.

Real biases reach 5e6 m and attacks 3e8 m, but solvers work to a fixed tolerance. So the variables
become departures from a base point: a trajectory x0, with s0[l] = x0[l+1] - F x0[l]. The priced l1
terms are counted from their value at s0, and their rows are scaled. cvxpygen needs a problem that
follows CVXPY's DPP rules, so each product of parameters becomes a parameter of its own.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.quad_form import QuadForm

from tsarm.model import declared, formulas, own_terms, qp
from tsarm.model.tuning import KINK_REACH, LEAST_COST
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.model.window import Window

# Of the points at which parts are compared. There are more than the four priced sums, so that a
# match cannot be chance, and they are far apart, so that a knee or a dead zone shows.
_SIZES = (1e9, 1e6, 1e3, 1e-3, 1e-6, 1.0)


class Conditioned(NamedTuple):
    """The problem, and what the entries of its parameter `derived` stand for."""

    problem: cp.Problem
    derived: list[own_terms.Derived]


def conditioned(window: int, satellites: int, tilted: bool = False) -> Conditioned:
    """The declared problem about a base point. Raises `BuildError` if it cannot be rewritten.

    A `tilted` one takes any base point (x0, s0), with the squares' gradient there as a parameter.
    """
    plain = qp.declare(window, satellites)
    if not isinstance(plain.objective, cp.Minimize) or not plain.is_dcp():
        raise declared.refusal(
            "it must minimise a function that is convex by CVXPY's DCP rules. A parameter that is "
            "a price needs nonneg=True"
        )
    rewriter = _Rewriter(plain, window, satellites)
    objective = rewriter.term(plain.objective.expr)
    constraints = [c.copy([*map(rewriter.rewrite, c.args)]) for c in plain.constraints]
    if tilted:
        for variable in (rewriter.x, rewriter.s):
            tilt = cp.Parameter(variable.shape, name=f"tilt_{variable.name()}")
            objective += cp.vdot(tilt, variable)
    objective += rewriter.unpriced()
    problem = cp.Problem(cp.Minimize(objective), [*rewriter.epigraphs, *constraints])
    problem = rewriter.own.joined(problem)
    if not (problem.is_qp() and problem.is_dcp(dpp=True)):
        raise declared.refusal(
            "it is not a QP: use squares, abs, huber, max and linear constraints"
        )
    return Conditioned(problem, rewriter.own.derived)


def prices_the_size() -> bool:
    """Whether the declaration has the term in mu. If not, s is not unique without Doppler."""
    plain = qp.declare(8, 1)
    rewriter = _Rewriter(plain, 8, 1)
    rewriter.term(plain.objective.expr)
    return "mu" in rewriter.l1_rows


class _Rewriter:
    """Replaces the parts of a declared expression that depend on the window's numbers.

    A part is recognised by its values at random points, so it may be written in any way.
    """

    def __init__(self, plain: cp.Problem, window: int, satellites: int) -> None:
        rng = np.random.default_rng(0)
        self._plain = plain
        self._points = [declared.random_point(rng, window, satellites) for _ in _SIZES]
        self.x = x = cp.Variable((window, 2), name="x")
        self.s = s = cp.Variable((window - 1, 2), name="s")
        self.epigraphs: list[cp.Constraint] = []
        self._s0 = cp.Parameter(s.shape, name="s0")
        self.l1_rows: dict[str, cp.Expression] = {}

        def fit(k: int, name: str) -> cp.Expression:
            weight = cp.Parameter((window, satellites), name=f"{name}_w")
            weighted_z = cp.Parameter((window, satellites), name=f"{name}_wz")
            return weighted_z - cp.multiply(weight, x[:, k : k + 1] @ np.ones((1, satellites)))

        def per_step(name: str, term: cp.Expression) -> cp.Expression:
            return cp.multiply(cp.Parameter(window - 1, name=name), term)

        # root_dt is the product root_bb dt.
        bias, drift = (x[1:, k] - x[:-1, k] - s[:, k] for k in (BIAS, DRIFT))
        bias_noise = (
            per_step("root_bb", bias)
            - per_step("root_dt", x[:-1, DRIFT])
            + per_step("root_bd", drift)
        )
        self._residuals = (
            fit(BIAS, "bias"),
            fit(DRIFT, "drift"),
            bias_noise,
            per_step("root_dd", drift),
        )
        self._residual_values = list(zip(*(_residuals(*p) for p in self._points), strict=True))
        self._l1_values = np.array([_priced_sums(w, s) for w, _, s in self._points])
        self._values(plain.objective.expr)  # refuses a parameter that has no value
        self.own = own_terms.OwnTerms(plain, satellites, self.rewrite)

    def term(self, node: Any) -> Any:
        """A part of the objective about the base point, up to a constant."""
        names = {parameter.name() for parameter in node.parameters()}
        if not node.variables():
            return 0.0 if names else node
        own = names - {*declared.SUPPLIED} or declared.own_variables(node)
        if names and not own and (factors := _factors(self._values(node), self._l1_values)):
            return self._priced("lam", factors[:2]) + self._priced("mu", factors[2:])
        scaled = isinstance(node, cp.multiply | DivExpression) and any(
            not (a.variables() or a.parameters()) and a.is_nonneg() for a in node.args
        )
        if scaled or isinstance(node, AddExpression):
            return node.copy([cp.Expression.cast_to_const(self.term(a)) for a in node.args])
        if own_terms.is_unpriced(node):
            return self.rewrite(node)
        return self.own.priced(node, np.full(node.shape, 1.0, object))

    def rewrite(self, node: Any) -> Any:
        """`node` about the base point."""
        names = {parameter.name() for parameter in node.parameters()}
        if names and not node.variables():
            return self.own.constant(node)
        if names and names <= {*declared.SUPPLIED} and not declared.own_variables(node):
            values = self._values(node)
            for residual, known in zip(self._residuals, self._residual_values, strict=True):
                if node.shape == residual.shape and (factor := _factors(values, np.ravel(known))):
                    return residual if factor == [1.0] else factor[0] * residual
        if isinstance(node, cp.Variable):
            if node.name() == "x":
                raise formulas.misplaced("x")
            return self._s0 + self.s if node.name() == "s" else self.own.variables[node.id]
        if not node.args:
            return node
        if own_terms.is_product(node):
            return self.own.product(node)
        if isinstance(node, QuadForm):
            return self.rewrite(own_terms.spelt_out(node))
        if isinstance(node, formulas.HUBER) and node.M.parameters():
            raise declared.refusal("a huber with a parameter for M must be a term of the objective")
        return node.copy([*map(self.rewrite, node.args)])

    def unpriced(self) -> Any:
        """The rows of the term in mu at the least cost, if the declaration has left it out. Without
        Doppler nothing else may hold s, and a solver would then wander."""
        return 0.0 if "mu" in self.l1_rows else self._priced("mu", [LEAST_COST] * 2)

    def _values(self, node: cp.Expression) -> Floats:
        found = []
        for size, (window, x, s) in zip(_SIZES, self._points, strict=True):
            filled = declared.fill(self._plain, replace(window, z=size * window.z))
            declared.place(filled, size * x, size * s)
            with np.errstate(all="ignore"):
                found.append(np.ravel(np.asarray(node.value)) / size)
        return np.concatenate(found)

    def _priced(self, name: str, factors: list[float]) -> Any:
        """price (|base + term| - |base|), with price = cost scale, times each column's factor."""
        if not any(factors):
            return 0.0
        if name not in self.l1_rows:
            term = self.s[1:] - self.s[:-1] if name == "lam" else self.s
            parts = ("cost", "scale", "up", "down")
            cost, scale, up, down = (cp.Parameter(term.shape, name=f"{name}_{p}") for p in parts)
            growth, scaled = (
                cp.Variable(term.shape, name=f"{name}_growth"),
                cp.multiply(scale, term),
            )
            self.epigraphs += [growth >= up + scaled, growth >= down - scaled]
            self.l1_rows[name] = cp.multiply(cost, growth)
        return cp.sum(self.l1_rows[name] @ np.array(factors))


def _residuals(window: Window, x: Floats, s: Floats) -> list[Floats]:
    fit, noise = window.residuals(x, s)
    return [fit[..., BIAS], fit[..., DRIFT], *(noise / np.sqrt(window.variance)).T]


def _priced_sums(window: Window, s: Floats) -> Floats:
    changes = abs(np.diff(s, axis=0)).sum(axis=0)
    return np.concatenate([window.lam * changes, window.mu * abs(s).sum(axis=0)])


def _factors(values: Floats, columns: Floats) -> list[float]:
    """The factors by which `columns` add up to `values`; empty if there are none."""
    if not np.isfinite(values).all():
        return []
    columns = columns.reshape(len(values), -1)
    factors = np.linalg.lstsq(columns, values)[0]
    if not np.allclose(columns @ factors, values, rtol=0, atol=1e-11 * abs(values).max()):
        return []
    return [float(f"{f:.10g}") if abs(f) > 1e-9 * abs(factors).max() else 0.0 for f in factors]


def parameter_values(window: Window, x0: Floats, reach: float = KINK_REACH) -> dict[str, Floats]:
    """The conditioned problem's parameters for `window` about the base trajectory `x0`."""
    root = window.variance**-0.5
    values = {
        "root_bb": root[:, BIAS],
        "root_dt": root[:, BIAS] * window.dt_s,
        "root_bd": -root[:, BIAS] * window.skew_s,
        "root_dd": root[:, DRIFT],
    }
    offsets = np.where(window.weight > 0, window.z - x0[:, None], 0.0)
    for k, name in ((BIAS, "bias"), (DRIFT, "drift")):
        values[f"{name}_w"] = window.weight[..., k]
        values[f"{name}_wz"] = window.weight[..., k] * offsets[..., k]
    return values | _penalty_values(window, window.increments(x0), reach)


def tilted_values(window: Window, x0: Floats, s0: Floats, reach: float) -> dict[str, Floats]:
    """The tilted problem's parameters, with the l1 terms clipped at `reach`."""
    values = parameter_values(window, x0) | _penalty_values(window, s0, reach)
    values["bias_wz"] = values["drift_wz"] = np.zeros(window.z.shape[:2])
    values["tilt_x"], values["tilt_s"] = window.gradient(x0, s0)
    return values


def _penalty_values(window: Window, s0: Floats, reach: float) -> dict[str, Floats]:
    values = {"s0": s0}
    for name, price, base in (("lam", window.lam, np.diff(s0, axis=0)), ("mu", window.mu, s0)):
        # ADMM is fastest with the price in the rows, but rows as small as 5e-10 stall every solver.
        scale = np.broadcast_to(np.maximum(price, 1.0), base.shape)
        scaled = scale * np.clip(base, -reach, reach)
        values[f"{name}_scale"] = scale
        values[f"{name}_cost"] = np.maximum(price / scale, LEAST_COST)
        values[f"{name}_up"] = scaled - abs(scaled)
        values[f"{name}_down"] = -scaled - abs(scaled)
    return values


def passes_a_clipped_kink(s0: Floats, departure: Floats) -> bool:
    """Whether a solution has moved so far that `KINK_REACH` changed the problem."""
    pairs = (s0, departure), (np.diff(s0, axis=0), np.diff(departure, axis=0))
    return any(
        ((abs(base) > KINK_REACH) & (-np.sign(base) * moved > KINK_REACH / 2)).any()
        for base, moved in pairs
    )


def padded(values: dict[str, Floats], epochs: int) -> dict[str, Floats]:
    """A short window's parameters for a solver of `epochs`, as the C pads them for a changed QP:
    the added steps have no clock noise term and no price, so nothing ties them to the real x."""
    filler = {"w": 1.0, "scale": 1.0, "cost": LEAST_COST}
    extra = epochs - len(values["bias_w"])
    return {
        name: np.concatenate(
            [value, np.full((extra, *value.shape[1:]), filler.get(name.split("_")[-1], 0.0))]
        )
        for name, value in values.items()
    }
