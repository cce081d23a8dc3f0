"""The reference solver: the declared QP through CVXPY and Clarabel, at tight tolerances."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from tsarm.model import own_terms
from tsarm.model.conditioning import (
    conditioned,
    padded,
    parameter_values,
    passes_a_clipped_kink,
    tilted_values,
)
from tsarm.model.errors import SolverError
from tsarm.model.spec import Settings
from tsarm.model.standard import is_standard
from tsarm.model.tuning import KINK_REACH
from tsarm.model.units import Floats
from tsarm.model.window import Window

# Rounding now and then stalls Clarabel short of a tolerance; then the next of these is tried.
_ATTEMPTS = [
    dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    | dict.fromkeys(("tol_infeas_abs", "tol_infeas_rel"), 1e-16)  # a huge objective is no proof
    | {"static_regularization_constant": regularisation}
    for tolerance in (1e-12, 1e-11, 1e-10, 1e-9, 1e-8)
    for regularisation in (1e-10, 1e-8, 1e-12)
]
_REFINEMENTS = 200
_LEAST_GAIN = 1e-4  # of the objective, which rounding blurs below this
_NEAR = 100.0  # m: with no sigma or move above this, one solve is exact enough
_LAST_REACHES = (100.0, 1.0, 1.0, 0.03)  # m: the nearer the kinks, the finer Clarabel resolves
_LOCK = threading.Lock()  # a declared problem holds its parameter values
_problem = lru_cache(maxsize=256)(conditioned)
_PARAMETERS: ContextVar[Mapping[str, Floats]] = ContextVar("parameters")


class Solution(NamedTuple):
    """A window's minimiser."""

    x: Floats
    s: Floats
    iterations: int


def solve(window: Window, max_iterations: int = 0, size: int = 0) -> Solution:
    """One solve about the measured trajectory, as the C back ends do it. With a `size`, the window
    is padded to that many epochs."""
    x0, epochs = window.measured(), len(window.z)
    s0 = window.increments(x0)

    def within(reach: float) -> Solution:
        values = padded(parameter_values(window, x0, reach), size or epochs)
        x, s, iterations = _run(window, values, max_iterations, (cp.OPTIMAL,))
        return Solution(x[:epochs], s[: epochs - 1], iterations)

    x, s, iterations = within(KINK_REACH)
    if passes_a_clipped_kink(s0, s):
        # The standard QP goes this far only where nothing is measured, and its first answer then
        # still flags the attack. A changed QP's first answer may be of no use.
        with suppress(*[SolverError] * is_standard()):
            x, s, iterations = within(np.inf)
    return Solution(x0 + x, s0 + s, iterations)


@contextmanager
def using(parameters: Mapping[str, Floats]) -> Iterator[None]:
    """Within this, `solve_for` takes one tracker's values of the declaration's own parameters."""
    token = _PARAMETERS.set(parameters)
    try:
        yield
    finally:
        _PARAMETERS.reset(token)


def solve_for(window: Window, settings: Settings) -> Solution:
    """As a tracker does it. A changed QP may have terms that a short window cannot hold, so there
    the window is padded."""
    window = replace(window, parameters=_PARAMETERS.get({}))
    return solve(window, settings.max_iterations, 0 if is_standard() else settings.window)


def refine(window: Window) -> Solution:
    """The minimiser as exactly as doubles allow, however far from the measurements it lies.

    Each solve is about the one before, with the l1 terms clipped well beyond the last move.
    That needs the standard QP's gradient, so a changed QP gets the one solve.
    """
    if not is_standard():
        return solve(window)
    x = window.measured()
    s, reach, settled = window.increments(x), KINK_REACH, 0
    with suppress(SolverError):
        first = solve(window)
        if abs(first.s - s).max() < _NEAR and window.weight[window.weight > 0].min() > 1 / _NEAR:
            return first
    for count in range(_REFINEMENTS):
        try:
            dx, ds, _ = _run(
                window, tilted_values(window, x, s, reach), 0, (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            )
        except SolverError:
            reach /= 7
            continue
        gain = window.objective(x, s) - window.objective(x + dx, s + ds)
        if gain > -_LEAST_GAIN:
            x, s = x + dx, s + ds
        settled = settled + 1 if gain < _LEAST_GAIN else 0
        if settled > len(_LAST_REACHES):
            return Solution(x, s, count + 1)
        wider = min(max(_NEAR, 10 * abs(ds).max()), 10 * max(reach, _NEAR))
        reach = _LAST_REACHES[settled - 1] if settled else wider
    raise SolverError("the reference solver did not settle")


def _run(
    window: Window, values: dict[str, Floats], max_iterations: int, accepted: tuple[str, ...]
) -> Solution:
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Solution may be inaccurate|.*SCIPY backend")
        problem, derived = _problem(*values["bias_w"].shape, "tilt_x" in values)
        values = values | own_terms.values(derived, window)
        if not np.isfinite(values["derived"]).all():
            raise SolverError("a price that the parameters give is not a number")
        for parameter in problem.parameters():
            parameter.save_value(values[parameter.name()])  # checking each value would take longer
        for options in _ATTEMPTS:
            with suppress(cp.SolverError):
                problem.solve(
                    cp.CLARABEL, warm_start=False, max_iter=max_iterations or 200, **options
                )
                if problem.status in accepted:
                    x, s = (np.asarray(problem.var_dict[name].value) for name in "xs")
                    return Solution(x, s, problem.solver_stats.num_iters or 1)
    raise SolverError("the reference solver did not converge")
