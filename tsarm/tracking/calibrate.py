"""Oscillator settings from a clean recording."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace

import allantools
import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter, savgol_filter

from tsarm.bindings.tracker import Tracker
from tsarm.model.epoch import ClockEvent, Epochs
from tsarm.model.errors import InputError
from tsarm.model.oscillator import CAESIUM, HORIZONS_S, OCXO, Oscillator, loop_gains
from tsarm.model.spec import Settings
from tsarm.model.tuning import SHARED_SIGMA, STEADY_WARMUP, USUAL_JUMP_MPS, USUAL_RANGES_MPS
from tsarm.model.units import BIAS, DRIFT, LIGHT_MPS, Floats
from tsarm.tracking.measured import Measured
from tsarm.tracking.phase_tracker import PhaseTracker
from tsarm.tracking.pipeline import track
from tsarm.tracking.summary import Event, Summary

LEAST_EPOCHS, LEAST_SPAN_S = 100, 120.0
NOISE_MARGIN, RATE_MARGIN = 2.0, 1.5  # on the variances and on the drift rate that were seen
_RATE_SPAN_S = 45.0  # a drift rate counts as sustained over about one window
_SHORT_TERM_S = 8.0  # the wander must cover the clock at this span, where an onset is checked
_LEAST_COVERAGE = 0.5  # of the recording's span
_JUMP_M = 100.0
_WIDENINGS = (1, 2, 4, 8, 16, 32)
_ENVELOPE_SIGMAS = 6.0  # clean records have stayed under two thirds of the limit that this gives
_ALLOWED_M = 2 * SHARED_SIGMA[BIAS]  # the tracker adds at least this to a limit, for its own error
_LEAST_HORIZONS = 3.0  # a recording supports a horizon that it holds this many times
_BLOCKS, _SHORTEST_BLOCK_S = 16, 256.0  # in which a warm-up is looked for
_WARMING = 3.0  # times the later blocks' usual innovation


@dataclass(frozen=True)
class Calibration:
    """The settings, and what they came from."""

    oscillator: Oscillator
    epochs: int
    span_s: float
    from_doppler: bool
    warm_up_s: float
    """That was left out."""
    allan: tuple[Floats, Floats]
    """Averaging times in seconds, and the overlapping Allan deviation at each."""


@dataclass(frozen=True)
class _Frequency:
    """The clock's frequency at an even interval, after any warm-up."""

    drift_mps: Floats
    interval_s: float
    from_doppler: bool
    warm_up_s: float
    epochs: int
    span_s: float


def calibrate(batches: Iterable[Epochs], of_phase: bool = False) -> Calibration:
    """Fit the Allan variance, the largest drift rate and the envelope. Then widen them until the
    recording itself raises no alarm, and add the margin.

    It goes through `batches` several times, and holds only a few numbers for each epoch."""
    if isinstance(batches, Iterator):
        batches = list(batches)
    clock = _frequency(batches, of_phase)
    allan = _allan(clock.drift_mps, clock.interval_s)
    fitted = _fit(clock.drift_mps, clock.interval_s, clock.from_doppler, *allan)
    envelope_m = _fit_envelope(clock.drift_mps, clock.interval_s)

    def alarm(oscillator: Oscillator) -> Event | None:
        return _first_alarm(oscillator, _after(clock.warm_up_s, batches), of_phase)

    for widening in _WIDENINGS:
        wider_m = math.sqrt(widening) * envelope_m
        margins = NOISE_MARGIN * widening, RATE_MARGIN * math.sqrt(widening)
        bare = _widened(fitted, widening, math.sqrt(widening), wider_m, of_phase)
        chosen = _widened(fitted, *margins, wider_m, of_phase)
        if not (event := alarm(bare) or alarm(chosen)):
            deviation = allan[0], allan[1] / LIGHT_MPS
            return Calibration(
                chosen, clock.epochs, clock.span_s, clock.from_doppler, clock.warm_up_s, deviation
            )
        onset_s = event.onset.time_ns / 1e9
    raise InputError(
        f"the clock jumps at time_s {onset_s:.3f}, as no oscillator's noise would; "
        "calibrate from a clean stretch"
    )


def _usable(batches: Iterable[Epochs], of_phase: bool) -> Floats:
    """A row for each epoch with a measurement: time s, bias m, drift m/s, and 1 at a restart."""
    numbers = array("d")  # grows in place, where joining the parts would take twice the room
    parts = Measured.of_phase(batches) if of_phase else Measured.of_receiver(batches)
    for batch, part in zip(batches, parts, strict=True):
        restarts = batch.headers["clock_event"] == ClockEvent.RESTART
        rows = np.c_[part.time_s, part.z[:, BIAS], part.z[:, DRIFT], restarts]
        numbers.frombytes(rows[np.isfinite(part.z[:, BIAS])].tobytes())
    return np.frombuffer(numbers).reshape(-1, 4)


def _frequency(batches: Iterable[Epochs], of_phase: bool) -> _Frequency:
    time_s, bias_m, drift_mps, restarts = _usable(batches, of_phase).T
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
    if from_doppler:
        at_s, frequency = time_s[has_doppler], drift_mps[has_doppler]
    else:
        frequency = np.diff(bias_m) / dt_s
        steady = abs(np.diff(frequency, prepend=frequency[0])) * dt_s < _JUMP_M
        steady &= restarts[1:] == 0
        at_s, frequency = time_s[1:][steady], frequency[steady]
    even = np.interp(np.arange(at_s[0], at_s[-1], interval_s), at_s, frequency)
    del at_s, frequency, dt_s  # each takes 20 MB for a month at 1 Hz
    # A receiver warms up at each start, so its settings must cover that. A local clock is left on.
    warm_up_s = _warm_up(even, interval_s) * interval_s if of_phase else 0.0
    even, count = even[round(warm_up_s / interval_s) :], int(np.sum(time_s >= warm_up_s))
    return _Frequency(even, interval_s, from_doppler, warm_up_s, count, span_s - warm_up_s)


def _after(start_s: float, batches: Iterable[Epochs]) -> Iterator[Epochs]:
    """Without the epochs of the first `start_s`."""
    first_ns = None
    for batch in filter(len, batches):
        tags = batch.headers["time_ns"]
        first_ns = tags[0] if first_ns is None else first_ns
        yield batch[(tags - first_ns) / 1e9 >= start_s] if start_s else batch


def _first_alarm(oscillator: Oscillator, batches: Iterable[Epochs], of_phase: bool) -> Event | None:
    tracker = (PhaseTracker if of_phase else Tracker)(Settings(oscillator=oscillator))
    summary = Summary()
    for rows in track(tracker, batches):
        summary.add(rows)
        if summary.events:
            return summary.events[0]
    return None


def _widened(
    fitted: Floats, noise: float, rate: float, envelope_m: Floats, of_phase: bool
) -> Oscillator:
    """GPS cannot measure a clock that is better than the caesium setting. Nor can a receiver's
    own measurements, over one window, for one that is better than the OCXO setting."""
    best = CAESIUM if of_phase else OCXO
    limits_m = np.maximum(envelope_m - _ALLOWED_M, np.array(CAESIUM.envelope_m) * (envelope_m > 0))
    h0, h_minus2, rate_mps2 = fitted * [noise, noise, rate]
    jump_mps = USUAL_JUMP_MPS
    if of_phase and limits_m.any():
        # Over one window, the pulse's noise hides how steady the clock is. The envelope shows it.
        horizons_s, known_m = np.array(HORIZONS_S)[limits_m > 0], limits_m[limits_m > 0]
        rate_mps2 = min(rate_mps2, (known_m / horizons_s**2).min())
        jump_mps = min(jump_mps, float(math.e * (known_m / horizons_s).min()))
    numbers = np.maximum([h0, h_minus2, rate_mps2], astuple(best)[:3]).tolist()
    # A quiet stretch says little of the range, so that is an OCXO's or a TCXO's.
    range_mps = USUAL_RANGES_MPS[jump_mps > OCXO.max_jump_mps]
    return replace(
        Oscillator(*numbers),
        max_jump_mps=jump_mps,
        envelope_m=limits_m.tolist(),
        range_mps=range_mps,
    )


def _innovations_m(drift_mps: Floats, interval_s: float, horizon_s: float) -> Floats:
    """At a steady interval the tracker's loop is this filter, from bias to innovation."""
    first = max(STEADY_WARMUP, round(horizon_s / interval_s))
    bias_m = np.cumsum(drift_mps - drift_mps[:first].mean()) * interval_s
    alpha, beta = np.array(loop_gains(horizon_s, interval_s)) * [1, interval_s]
    return np.asarray(lfilter([1, -2, 1], [1, alpha + beta - 2, 1 - alpha], bias_m))


def _warm_up(drift_mps: Floats, interval_s: float) -> int:
    """How many samples at the start are far more unstable than the later ones; at most half."""
    size = len(drift_mps) // _BLOCKS
    if size < 4 or size * interval_s < _SHORTEST_BLOCK_S:
        return 0
    innovations_m = _innovations_m(drift_mps, interval_s, size * interval_s / 4)
    rms_m = np.sqrt(np.mean(innovations_m[: size * _BLOCKS].reshape(_BLOCKS, -1) ** 2, axis=1))
    early_m, late_m = np.split(rms_m, 2)
    return size * int(np.cumprod(early_m > _WARMING * np.median(late_m)).sum())


def _fit_envelope(drift_mps: Floats, interval_s: float) -> Floats:
    """The limit at each horizon, or 0 where the recording is too short or too sparse to say."""
    length_s, limits_m = len(drift_mps) * interval_s, np.zeros(len(HORIZONS_S))
    for k, horizon_s in enumerate(HORIZONS_S):
        if interval_s <= horizon_s <= length_s / _LEAST_HORIZONS:
            innovations_m = _innovations_m(drift_mps, interval_s, horizon_s)
            few_samples = 1 + 4 * horizon_s / length_s
            limits_m[k] = _ENVELOPE_SIGMAS * few_samples * np.sqrt(np.mean(innovations_m**2))
    return limits_m


def _allan(drift_mps: Floats, interval_s: float) -> tuple[Floats, Floats]:
    samples = np.unique(np.geomspace(1, len(drift_mps) // 8, 30).round())
    tau_s, deviation, *_ = allantools.oadev(
        drift_mps - drift_mps.mean(),
        rate=1 / interval_s,
        data_type="freq",
        taus=samples * interval_s,
    )
    return tau_s, deviation


def _fit(
    drift_mps: Floats, interval_s: float, from_doppler: bool, tau_s: Floats, deviation: Floats
) -> Floats:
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
