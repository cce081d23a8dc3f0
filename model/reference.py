"""The reference solver: the declared QP through CVXPY and Clarabel, at tight tolerances."""

import threading
import warnings
from functools import lru_cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from tsarm.model.errors import SolverError
from tsarm.model.qp import KINK_REACH, declare, parameter_values
from tsarm.model.units import Floats
from tsarm.model.window import Window

# Rounding now and then stalls Clarabel short of a tolerance; then the next of these is tried.
_ATTEMPTS = [
    dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    | {"static_regularization_constant": regularisation}
    for tolerance in (1e-12, 1e-11, 1e-10, 1e-9, 1e-8)
    for regularisation in (1e-10, 1e-8, 1e-12)
]
_LOCK = threading.Lock()  # a declared problem holds its parameter values
_problem = lru_cache(maxsize=256)(declare)


class Solution(NamedTuple):
    """A window's minimiser."""

    x: Floats
    s: Floats
    iterations: int


def solve(window: Window, max_iterations: int = 0) -> Solution:
    """One solve about the measured trajectory, as the C back ends do it."""
    return _solve_about(window, window.measured(), KINK_REACH, max_iterations)


def _solve_about(window: Window, x0: Floats, reach: float, max_iterations: int = 0) -> Solution:
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        problem = _problem(*window.z.shape[:2])
        for name, value in parameter_values(window, x0, reach).items():
            problem.param_dict[name].value = value
        if not any(_converges(problem, options, max_iterations) for options in _ATTEMPTS):
            raise SolverError("the reference solver did not converge")
        x, s = (np.asarray(problem.var_dict[name].value) for name in "xs")
        return Solution(x0 + x, window.increments(x0) + s, problem.solver_stats.num_iters or 1)


def _converges(problem: cp.Problem, options: dict[str, float], max_iterations: int) -> bool:
    try:
        problem.solve(cp.CLARABEL, warm_start=False, max_iter=max_iterations or 200, **options)
    except cp.SolverError:
        return False
    return bool(problem.status == cp.OPTIMAL)
