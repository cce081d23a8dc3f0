"""The methods that tsarm is compared with."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsarm.model.oscillator import Oscillator, transition
from tsarm.model.tuning import BOUND_SIGMAS, UNKNOWN_VARIANCE
from tsarm.model.units import BIAS, DRIFT, NS_PER_M, Floats
from tsarm.tracking.measured import Measured

# The limits of two monitors in the manner of CISA's Epsilon and PNT Integrity tools.
EPSILON_SPAN_S, EPSILON_LIMIT_M = 30.0, 43.6
PNT_LIMIT_M = 500 / NS_PER_M
_GATES = (3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0)


class Filtered(NamedTuple):
    """A Kalman filter's output; NaN before its first measurement."""

    bias_m: Floats
    drift_mps: Floats
    bound_m: Floats
    rejected: NDArray[np.bool_]


def kalman(
    measured: Measured,
    oscillator: Oscillator,
    gate_sigmas: float = np.inf,
    coast_from: int | None = None,
) -> Filtered:
    """The two-state clock filter. It holds over on an epoch whose innovation is past the gate (as
    a Mahalanobis distance), and on every epoch from `coast_from`."""
    count = len(measured.z)
    states, bound_m, rejected = (
        np.full((count, 2), np.nan),
        np.full(count, np.nan),
        np.zeros(count, bool),
    )
    x, p = None, np.zeros((2, 2))
    for i, (z, variance) in enumerate(zip(measured.z, measured.variance, strict=True)):
        seen = np.isfinite(z)
        if x is None:
            if not seen[BIAS]:
                continue
            x, p = np.nan_to_num(z), np.diag(np.where(seen, variance, UNKNOWN_VARIANCE))
        else:
            dt_s = measured.time_s[i] - measured.time_s[i - 1]
            f = transition(dt_s)
            x, p = f @ x, f @ p @ f.T + oscillator.covariance(dt_s)
            if seen.any() and (coast_from is None or i < coast_from):
                innovation = (z - x)[seen]
                inverse = np.linalg.inv(p[seen][:, seen] + np.diag(variance[seen]))
                rejected[i] = innovation @ inverse @ innovation > gate_sigmas**2
                if not rejected[i]:
                    gain = p[:, seen] @ inverse
                    x, p = x + gain @ innovation, p - gain @ p[seen]
                    p = (p + p.T) / 2
        states[i], bound_m[i] = x, BOUND_SIGMAS * np.sqrt(p[BIAS, BIAS])
    return Filtered(states[:, BIAS] + measured.offset_m, states[:, DRIFT], bound_m, rejected)


def tightest_gate(clean: Measured, oscillator: Oscillator) -> float:
    """The gate that is kindest to the rival: tuned on the very recording, just short of an
    alarm."""
    return next((g for g in _GATES if not kalman(clean, oscillator, g).rejected.any()), _GATES[-1])


def _series(measured: Measured) -> tuple[NDArray[np.intp], Floats, Floats, Floats]:
    """The measured epochs. Without Doppler, the drift is the ranges' last slope."""
    at = np.flatnonzero(np.isfinite(measured.z[:, BIAS]))
    time_s, (bias_m, drift_mps) = measured.time_s[at], measured.z[at].T
    slope = np.r_[np.nan, np.diff(bias_m) / np.diff(time_s)][: len(at)]
    return at, time_s, bias_m, np.where(np.isfinite(drift_mps), drift_mps, slope)


def epsilon(measured: Measured) -> NDArray[np.bool_]:
    """Alarms when the bias's change over 30 s is not the integral of the drift."""
    at, time_s, bias_m, drift_mps = _series(measured)
    steps = np.diff(bias_m) - np.diff(time_s) * (drift_mps[1:] + drift_mps[:-1]) / 2
    unexplained = np.r_[0.0, np.cumsum(np.nan_to_num(steps))]
    start = np.searchsorted(time_s, time_s - EPSILON_SPAN_S - 0.01)
    alarm = np.zeros(len(measured.z), bool)
    alarm[at] = abs(unexplained - unexplained[start]) > EPSILON_LIMIT_M
    return alarm


def pnt_integrity(measured: Measured) -> NDArray[np.bool_]:
    """Alarms when the bias is not what the last bias and drift foretold."""
    at, time_s, bias_m, drift_mps = _series(measured)
    alarm = np.zeros(len(measured.z), bool)
    alarm[at[1:]] = abs(np.diff(bias_m) - np.diff(time_s) * drift_mps[:-1]) > PNT_LIMIT_M
    return alarm
