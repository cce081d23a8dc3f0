"""Checks, before any C is written, that a changed declaration can be honoured."""

import warnings

import cvxpy as cp
import numpy as np

from tsarm.model import declared, qp, reference
from tsarm.model.conditioning import conditioned
from tsarm.model.errors import SolverError
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.spec import Spec
from tsarm.model.window import Window

_SIZES_M = (1.0, 300.0)  # of the made-up measurements: within most bounds, and past them
_TOLERANCE = 1e-5  # relative, and far above Clarabel's error on such windows


def check(spec: Spec) -> None:
    """Raise `BuildError` with the reason, unless the solver would solve what is declared."""
    satellites, rng = spec.satellites if spec.unfused else 1, np.random.default_rng(0)
    conditioned(spec.window, satellites)
    for size_m in _SIZES_M:
        full = declared.random_point(rng, spec.window, satellites, size_m)[0]
        if not _agree(full, full, spec):
            raise declared.refusal("it has no minimiser on a trial window; check its constraints")
        short = declared.random_point(rng, max(spec.window // 2, MIN_WINDOW), satellites, size_m)[0]
        if not _agree(short, short, spec):
            raise declared.refusal(
                "a fixed-size solver takes a short window by adding free steps after it, and here "
                "they change the result. Use no term that counts epochs or that ties those steps "
                "to the real ones"
            )
        several = declared.random_point(rng, spec.window, 3, size_m)[0]
        if not _agree(several, several.fused(), spec):
            raise declared.refusal(
                "the tracker fuses the satellites into their weighted mean, and here that changes "
                "the result. Keep the fit a sum of squares"
            )


def _agree(window: Window, given: Window, spec: Spec) -> bool:
    """Whether the solver, `given` this form of it, reaches the declared minimum of `window`."""
    plain = declared.fill(qp.declare(*window.z.shape[:2]), window)
    try:
        with warnings.catch_warnings(action="ignore"):
            best = plain.solve(cp.CLARABEL, ignore_dpp=True)
        x, s, _ = reference.solve(given, size=spec.window)
    except (SolverError, cp.SolverError):
        return False
    reached, violation = declared.evaluate(window, x, s)
    return bool(reached - best <= _TOLERANCE * (1 + abs(best)) and violation <= _TOLERANCE)
