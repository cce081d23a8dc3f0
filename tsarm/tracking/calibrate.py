"""Oscillator settings from a clean recording."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import allantools
import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter, savgol_filter

from tsarm.bindings.tracker import Tracker
from tsarm.model.epoch import Epochs
from tsarm.model.errors import InputError
from tsarm.model.oscillator import HORIZONS_S, OCXO, Oscillator
from tsarm.model.robust.witnesses.horizon import loop_gains
from tsarm.model.spec import Settings
from tsarm.model.tuning import STEADY_WARMUP
from tsarm.model.units import BIAS, LIGHT_MPS, Floats
from tsarm.tracking.measured import Measured
from tsarm.tracking.pipeline import track
from tsarm.tracking.summary import Event, Summary

LEAST_EPOCHS, LEAST_SPAN_S = 100, 120.0
NOISE_MARGIN, RATE_MARGIN = 2.0, 1.5  # on the variances and on the drift rate that were seen
_RATE_SPAN_S = 45.0  # a drift rate counts as sustained over about one window
_SHORT_TERM_S = 8.0  # the wander must cover the clock at this span, where an onset is judged
_LEAST_COVERAGE = 0.5  # of the recording's span
_JUMP_M = 100.0
_WIDENINGS = (1, 2, 4, 8, 16, 32)
_ENVELOPE_SIGMAS = 6.0  # clean records have stayed under two thirds of the limit that this gives
_LEAST_HORIZONS = 3.0  # a recording supports a horizon that it holds this many times


@dataclass(frozen=True)
class Calibration:
    """The settings, and what they came from."""

    oscillator: Oscillator
    epochs: int
    span_s: float
    from_doppler: bool


def calibrate(batches: Sequence[Epochs]) -> Calibration:
    """Fit the Allan variance, the largest drift rate and the envelope. Then widen them until the
    recording itself raises no alarm, and add the margin."""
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
    envelope_m = _fit_envelope(even, interval_s)
    for widening in _WIDENINGS:
        wider_m = math.sqrt(widening) * envelope_m
        bare = _widened(fitted, widening, math.sqrt(widening), wider_m)
        margins = NOISE_MARGIN * widening, RATE_MARGIN * math.sqrt(widening)
        chosen = _widened(fitted, *margins, wider_m)
        if not (events := _alarms(bare, batches) or _alarms(chosen, batches)):
            return Calibration(chosen, len(time_s), span_s, from_doppler)
    raise InputError(
        f"the clock jumps at time_s {events[0].onset.time_ns / 1e9:.3f}, as no "
        "oscillator's noise would; "
        "calibrate from a clean stretch"
    )


def _alarms(oscillator: Oscillator, batches: Sequence[Epochs]) -> list[Event]:
    return Summary.of(track(Tracker(Settings(oscillator=oscillator)), batches)).events


def _widened(fitted: Floats, noise: float, rate: float, envelope_m: Floats) -> Oscillator:
    """GPS cannot vouch for a clock that is better than the OCXO setting."""
    numbers = np.maximum(fitted * [noise, noise, rate], astuple(OCXO)[:3]).tolist()
    least_m = np.array(OCXO.envelope_m) * (envelope_m > 0)
    return replace(Oscillator(*numbers), envelope_m=np.maximum(envelope_m, least_m).tolist())


def _fit_envelope(drift_mps: Floats, interval_s: float) -> Floats:
    """The limit at each horizon, or 0 where the recording is too short or too sparse to say."""
    length_s, limits_m = len(drift_mps) * interval_s, np.zeros(len(HORIZONS_S))
    bias_m = np.cumsum(drift_mps - drift_mps[:STEADY_WARMUP].mean()) * interval_s
    for k, horizon_s in enumerate(HORIZONS_S):
        if interval_s <= horizon_s <= length_s / _LEAST_HORIZONS:
            # At a steady interval the tracker's loop is this filter, from bias to innovation.
            alpha, beta = np.array(loop_gains(horizon_s, interval_s)) * [1, interval_s]
            innovations_m = lfilter([1, -2, 1], [1, alpha + beta - 2, 1 - alpha], bias_m)
            few_samples = 1 + 4 * horizon_s / length_s
            limits_m[k] = _ENVELOPE_SIGMAS * few_samples * np.sqrt(np.mean(innovations_m**2))
    return limits_m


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
