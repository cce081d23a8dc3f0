"""Oscillator settings from a clean recording."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import allantools
import numpy as np
from scipy.optimize import nnls
from scipy.signal import savgol_filter

from tsarm.bindings.tracker import Tracker
from tsarm.model.epoch import Epochs
from tsarm.model.errors import InputError
from tsarm.model.oscillator import OCXO, Oscillator
from tsarm.model.spec import Settings
from tsarm.model.units import BIAS, LIGHT_MPS, Floats
from tsarm.tracking.measured import Measured
from tsarm.tracking.pipeline import track
from tsarm.tracking.summary import Summary

LEAST_EPOCHS, LEAST_SPAN_S = 100, 120.0
NOISE_MARGIN, RATE_MARGIN = 2.0, 1.5  # on the variances and on the drift rate that were seen
_RATE_SPAN_S = 45.0  # a drift rate counts as sustained over about one window
_SHORT_TERM_S = 8.0  # the wander must cover the clock at this span, where an onset is judged
_LEAST_COVERAGE = 0.5  # of the recording's span
_JUMP_M = 100.0
_WIDENINGS = (1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class Calibration:
    """The settings, and what they came from."""

    oscillator: Oscillator
    epochs: int
    span_s: float
    from_doppler: bool


def calibrate(batches: Sequence[Epochs]) -> Calibration:
    """Fit the Allan variance and the largest drift rate, then widen them until the recording itself
    raises no alarm, then add the margin."""
    measured = Measured.of(epoch for batch in batches for epoch in batch)
    usable = np.isfinite(measured.z[:, BIAS])
    time_s, (bias_m, drift_mps) = measured.time_s[usable], measured.z[usable].T
    span_s = time_s[-1] - time_s[0] if len(time_s) else 0.0
    if len(time_s) < LEAST_EPOCHS or span_s < LEAST_SPAN_S:
        raise InputError(
            f"{len(time_s)} usable epochs over {span_s:.0f} s are too few to "
            "calibrate from; log at "
            f"least {LEAST_EPOCHS} over {LEAST_SPAN_S:.0f} s, and better a day"
        )
    dt_s = np.diff(time_s)
    interval_s = float(np.median(dt_s))
    if len(time_s) * interval_s < _LEAST_COVERAGE * span_s:
        raise InputError("the recording is mostly gaps; calibrate from one unbroken stretch of it")

    has_doppler = np.isfinite(drift_mps)
    from_doppler = bool(has_doppler.mean() > 0.9)
    at_s, frequency = time_s[has_doppler], drift_mps[has_doppler]
    if not from_doppler:
        slope = np.diff(bias_m) / dt_s
        steady = abs(np.diff(slope, prepend=slope[0])) * dt_s < _JUMP_M
        at_s, frequency = time_s[1:][steady], slope[steady]
    even = np.interp(np.arange(at_s[0], at_s[-1], interval_s), at_s, frequency)
    fitted = _fit(even, interval_s, from_doppler)
    for widening in _WIDENINGS:
        tracker = Tracker(Settings(oscillator=_widened(fitted, widening, math.sqrt(widening))))
        if not (events := Summary.of(track(tracker, batches)).events):
            margins = NOISE_MARGIN * widening, RATE_MARGIN * math.sqrt(widening)
            return Calibration(_widened(fitted, *margins), len(time_s), span_s, from_doppler)
    raise InputError(
        f"the clock jumps at time_s {events[0].onset.time_ns / 1e9:.3f}, as no "
        "oscillator's noise would; "
        "calibrate from a clean stretch"
    )


def _widened(fitted: Floats, noise: float, rate: float) -> Oscillator:
    """GPS cannot vouch for a clock that is better than the OCXO setting."""
    return Oscillator(*np.maximum(fitted * [noise, noise, rate], astuple(OCXO)[:3]).tolist())


def _fit(drift_mps: Floats, interval_s: float, from_doppler: bool) -> Floats:
    samples = np.unique(np.geomspace(1, len(drift_mps) // 8, 30).round())
    tau_s, deviation, *_ = allantools.oadev(
        drift_mps - drift_mps.mean(),
        rate=1 / interval_s,
        data_type="freq",
        taus=samples * interval_s,
    )
    variance = deviation**2 + 1e-12
    # The ranges' own noise, white frequency noise, random-walk frequency noise, a steady drift
    # rate.
    shapes = np.stack(
        [(not from_doppler) / tau_s**2, 0.5 / tau_s, 2 * math.pi**2 / 3 * tau_s, tau_s**2], axis=1
    )
    confidence = tau_s**-0.25  # long spans have few samples
    levels = nnls(shapes * (confidence / variance)[:, None], confidence, maxiter=1000)[0]
    at = np.argmin(abs(np.log(tau_s / _SHORT_TERM_S)))
    wander = levels[2] + levels[3] * shapes[at, 3] / shapes[at, 2]

    span_s = _RATE_SPAN_S if from_doppler else 2 * _RATE_SPAN_S
    width = min(max(round(span_s / interval_s), 5), len(drift_mps) - 1) | 1
    rate_mps2 = abs(savgol_filter(drift_mps, width, 1, deriv=1, delta=interval_s)).max()
    return np.array([levels[1] / LIGHT_MPS**2, wander / LIGHT_MPS**2, rate_mps2])
