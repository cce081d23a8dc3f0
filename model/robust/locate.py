"""Where the attack acts: the robust profile's use of the window QP."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tsarm.model import reference
from tsarm.model.fuse import Fused
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.refit import ON_BIAS, ON_BOTH
from tsarm.model.spec import Settings
from tsarm.model.standard import is_standard
from tsarm.model.tuning import (
    ALLOWANCE_SIGMAS,
    EDGE_SIGMAS,
    FLAG_SIGMAS,
    HISTORY_STEPS,
    LARGEST_INCREMENT,
    LEAST_SAMPLES,
    LOOSE_GAP_EPOCHS,
    MULTIPATH_MPS,
    PRECURSOR_SIGMAS,
    PRECURSOR_STEPS,
    STABLE_EDGE_SIGMAS,
    STABLE_SHARE,
    UNSTABLE_SHARE,
    WHOLE_WINDOW_SIGMAS,
)
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.model.window import Window


def make_window(
    times_ns: Sequence[int],
    fused: Sequence[Fused],
    oscillator: Oscillator,
    divergence: Divergence,
    drift_mps: float,
) -> tuple[Window, Floats]:
    """The QP, and the size of s that flags a step. `drift_mps` only keeps the numbers small.

    The bias is taken half a step early (less drift dt / 2), which makes Q diagonal. Otherwise an
    attack on the ranges alone would leak into the drift through Q's correlation.
    """
    z, precision = np.array([f.z for f in fused]), np.array([f.precision for f in fused])
    dt_s = np.diff(times_ns).astype(float) * 1e-9
    paired = (precision[1:, DRIFT] > 0) & (precision[:-1, DRIFT] > 0)
    change_mps = np.where(paired, np.diff(z[:, DRIFT]), 0.0)
    z[1:, BIAS] -= np.cumsum(dt_s * (change_mps / 2 + divergence.slope_mps + drift_mps))
    z[:, DRIFT] -= drift_mps

    jerks = np.diff(change_mps)[paired[1:] & paired[:-1]]
    slope_mps = MULTIPATH_MPS + divergence.error_mps
    lam, mu, sigma = penalties(
        oscillator, slope_mps, dt_s.min(), len(z), precision.mean(axis=0), jerks
    )
    variance = oscillator._midstep_variances(dt_s)
    # The penalties are set for evenly spaced epochs. A gap would give the ranges' noise a longer
    # lever on the drift, so it ties its two sides less closely.
    sigmas = (dt_s / dt_s.min() - 1) / LOOSE_GAP_EPOCHS
    variance[:, BIAS] += sigmas**2 / precision[:, BIAS].mean()
    window = Window(z[:, None], np.sqrt(precision)[:, None], dt_s, 0 * dt_s, variance, lam, mu)
    return window if is_standard() else _with_limited_increments(window), FLAG_SIGMAS * sigma


def _with_limited_increments(window: Window) -> Window:
    steps = np.clip(window.increments(window.measured()), -LARGEST_INCREMENT, LARGEST_INCREMENT)
    drift_mps = np.cumsum(np.r_[window.measured()[0, DRIFT], steps[:, DRIFT]])
    bias_m = np.cumsum(np.r_[0.0, steps[:, BIAS] + window.dt_s * drift_mps[:-1]])
    return replace(window, z=np.stack([bias_m, drift_mps], axis=1)[:, None])


def penalties(
    oscillator: Oscillator,
    slope_mps: float,
    dt_s: float,
    epochs: int,
    precision: Floats,
    jerks: Floats,
) -> tuple[Floats, Floats, Floats]:
    """lambda, mu and one step's sigma. `jerks` are second differences of the measured drift."""
    # What the window's measurements tell of a steady increment, by a line or parabola through them.
    line = epochs**2 * precision / 12
    parabola = epochs**4 * dt_s**2 * precision[BIAS] / 720
    clock = oscillator._midstep_variances(np.array(dt_s))
    variance = clock + 1 / (line + [0.0, parabola])
    sigma = np.sqrt(variance)

    natural = np.array([slope_mps, oscillator.max_drift_rate_mps2]) * dt_s
    allowance = np.maximum(
        natural + ALLOWANCE_SIGMAS * sigma,
        natural / 2 + WHOLE_WINDOW_SIGMAS * sigma / math.sqrt(epochs - 1),
    )
    instability = np.mean(jerks**2) / (2 * clock[DRIFT]) if len(jerks) >= LEAST_SAMPLES else 1.0
    drift_edge = np.interp(
        instability, [STABLE_SHARE, UNSTABLE_SHARE], [STABLE_EDGE_SIGMAS, EDGE_SIGMAS]
    )
    return np.array([EDGE_SIGMAS, drift_edge]) / sigma, allowance / variance, sigma


def is_clean(window: Window) -> bool:
    """Whether s = 0 is optimal, decided exactly and without the solver.

    It is when the plain smoother's multipliers g split as u + D'v with |u| <= mu and |v| <= lambda.
    The values that v can take after each step form an interval.
    """
    low, high = np.zeros(2), np.zeros(2)
    for g in _multipliers(window):
        low, high = np.maximum(low, -window.lam), np.minimum(high, window.lam)
        if (low > high).any():
            return False
        low, high = low - g - window.mu, high - g + window.mu
    return bool((low <= 0).all() and (high >= 0).all())


def _multipliers(window: Window) -> Floats:
    """Q^-1 (x[l+1] - F x[l]) at the minimiser with s held at zero."""
    window = window.fused()
    size = 2 * len(window.dt_s)
    x, g = np.arange(size + 2), size + 2 + np.arange(size)  # the unknowns' places
    bias, drift = window.variance.T
    # The KKT matrix [[W, A'], [A, -Q]] as (rows, columns, values); one call is far the fastest.
    diagonal = [
        (x, x, window.weight.ravel() ** 2),
        (g[BIAS::2], g[BIAS::2], -(bias + window.skew_s**2 * drift)),
        (g[DRIFT::2], g[DRIFT::2], -drift),
    ]
    below = [
        (g, x[:-2], -np.ones(size)),
        (g, x[2:], np.ones(size)),
        (g[BIAS::2], x[DRIFT:-2:2], -window.dt_s),
        (g[DRIFT::2], g[BIAS::2], -window.skew_s * drift),
    ]
    above = [(j, i, value) for i, j, value in below]
    rows, columns, values = map(np.concatenate, zip(*diagonal, *below, *above, strict=True))
    kkt = sparse.csc_matrix((values, (rows, columns)))
    right = np.r_[np.zeros(size + 2), -window.increments(window.z[:, 0]).ravel()]
    return np.asarray(spsolve(kkt, right)[-size:]).reshape(-1, 2)


def locate(
    window: Window, threshold: Floats, gated: Sequence[int], settings: Settings
) -> tuple[list[int], int]:
    """Each step's flags, and the solver's iterations. Raises `SolverError`."""
    flags, iterations = [0] * len(window.dt_s), 0
    if not (is_standard() and is_clean(window)):
        _, s, iterations = reference.solve_for(window, settings)
        flags = [ON_BOTH if d else ON_BIAS if b else 0 for b, d in abs(s) > threshold]

    changes = window.increments(window.measured())[:, DRIFT]
    dragged = [found | gate == ON_BOTH for found, gate in zip(flags, gated, strict=True)]
    for onset in range(PRECURSOR_STEPS + LEAST_SAMPLES, len(flags)):
        if dragged[onset] and not dragged[onset - 1]:
            first = onset - PRECURSOR_STEPS
            usual = np.mean(changes[max(first - HISTORY_STEPS, 0) : first] ** 2)
            for i in range(first, onset):
                if changes[i] ** 2 > PRECURSOR_SIGMAS**2 * usual:
                    flags[i] = ON_BOTH
    return flags, iterations
