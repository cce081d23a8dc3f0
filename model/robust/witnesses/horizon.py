"""One horizon of the envelope: a loop that follows the bias, and the limit on its innovation.

The loop is of second order and critically damped, so a steady frequency offset of any size leaves
it no innovation. A warm-up leaves one: a trend that is there from the start may go on or fade, but
not grow.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsarm.model.oscillator import HORIZONS_S, Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.tuning import (
    CRYSTAL_CEILING_M,
    CRYSTAL_FLOOR_M,
    DERIVED_SIGMAS,
    ENVELOPE_SIGMAS,
    FAILED_RATIO,
    FIRST_DRIFT_ERROR_MPS,
    HOURS_GROWTH,
    KNOWN_HORIZONS,
    LATE_START_HORIZONS,
    MEMORY_HORIZONS,
    PEAK_HORIZONS,
    SHORTER_SIGMAS,
    SHORTEST_HORIZON_S,
    STEEPEST_TREND,
    TREND_MARGIN,
    USUAL_SHARE,
    YOUNG_S,
)
from tsarm.model.units import BIAS, DRIFT

HOUR_S = 3600.0


class Limits(NamedTuple):
    """The innovations at which a horizon is unusual, is suspect, and has failed."""

    usual_m: float
    suspect_m: float
    failed_m: float


def stated_limit_m(oscillator: Oscillator, k: int) -> float:
    """Of a named or calibrated oscillator. One with no envelope gets what its noise allows."""
    if oscillator.envelope_m and oscillator.envelope_m[k] > 0:
        return oscillator.envelope_m[k]
    h = HORIZONS_S[k]
    noise_m = DERIVED_SIGMAS * math.sqrt(oscillator.covariance(h)[BIAS, BIAS])
    return noise_m + h * (oscillator.max_jump_mps + h * oscillator.max_drift_rate_mps2)


def loop_gains(length_s: float, dt_s: float) -> tuple[float, float]:
    """The parts of an innovation that go into a loop's bias and its drift."""
    gain = dt_s / (length_s + dt_s)
    return gain * (2 - gain), gain / (length_s + dt_s)


class Horizon:
    """An age is the time since the envelope's first input."""

    def __init__(self, k: int, oscillator: Oscillator) -> None:
        self._k, self._oscillator, self.length_s = k, oscillator, HORIZONS_S[k]
        self._prediction = self.onset = Clock(0, np.zeros(2))
        """The loop's state when the output last agreed with it."""
        self._innovation_m = 0.0  # the last one
        self._square_m2 = 0.0  # the mean square of those that were learnt from
        self._usual_m = CRYSTAL_CEILING_M[k]  # above this an innovation is unusual for this clock
        self._trend_mps2 = STEEPEST_TREND * oscillator.max_drift_rate_mps2  # of a warm-up

    @property
    def limits(self) -> Limits:
        """Those in force."""
        return self._limits_for(self._usual_m)

    def set(self, clock: Clock) -> None:
        """Set the loop's state to a clock's."""
        self._prediction = self.onset = Clock(clock.time_ns, clock.x)
        self._innovation_m = 0.0

    def feed(self, output: Clock, age_s: float) -> None:
        """Move the loop toward the output, and note where a new departure from it begins."""
        dt_s = (output.time_ns - self._prediction.time_ns) * 1e-9
        if dt_s > self.length_s or self._waits(age_s):
            self.set(output)
            return
        innovation_m = _ahead_m(output, self._prediction)
        room_m = self._trend_m(age_s, self.limits.suspect_m)
        x = np.array([output.x[BIAS] - innovation_m, self._prediction.x[DRIFT]])
        if abs(innovation_m) <= room_m or innovation_m * self._innovation_m < 0:
            lag_m = min(max(innovation_m, -room_m), room_m)
            self.onset = Clock(output.time_ns, x + [lag_m, 2 * lag_m / min(self.length_s, age_s)])
        gains = np.array(loop_gains(self.length_s, dt_s))
        self._prediction, self._innovation_m = (
            Clock(output.time_ns, x + gains * innovation_m),
            innovation_m,
        )

    def excess_m(self, clock: Clock, age_s: float, since_ns: int) -> float:
        """The size of a clock's innovation, less the trend and the clock's own error, over the
        reach since `since_ns`."""
        allowed_m = self._trend_m(age_s, self.limits.suspect_m) + clock.systematic_m
        size_m = max(abs(_ahead_m(clock, self._prediction)) - allowed_m, 0.0)
        return size_m / self._reach((clock.time_ns - since_ns) * 1e-9)

    def is_unusual(self, clock: Clock, age_s: float) -> bool:
        """Whether a clock is unusual, or will be if it keeps its frequency."""
        more_m = (clock.x[DRIFT] - self._prediction.x[DRIFT]) * PEAK_HORIZONS * self.length_s
        later = replace(clock, x=clock.x + [more_m, 0.0])
        size_m = max(self.excess_m(c, age_s, self._prediction.time_ns) for c in (clock, later))
        return size_m > self.limits.usual_m

    def gained(self, output: Clock) -> tuple[float, float]:
        """What the output's bias and drift have gained on the prediction at the onset."""
        return abs(_ahead_m(output, self.onset)), abs(float(output.x[DRIFT] - self.onset.x[DRIFT]))

    def learn(self, dt_s: float, age_s: float, shorter_m: float) -> float:
        """Learn from the last innovation. `shorter_m` is the RMS that the shorter horizons predict
        for this one. Gives this one's own, or 0 while that is not known."""
        h, size_m, k = self.length_s, abs(self._innovation_m), self._k
        if dt_s <= h:
            margin_mps2 = self._oscillator.max_drift_rate_mps2 * max(1 - age_s / YOUNG_S, 0.0) ** 2
            seen_mps2 = TREND_MARGIN * size_m / self._response_s2(age_s) + margin_mps2
            self._trend_mps2 = min(self._trend_mps2, seen_mps2)
            memory_s = min(age_s, max(HOUR_S, MEMORY_HORIZONS * h))
            self._square_m2 += (size_m**2 - self._square_m2) * dt_s / memory_s
        rms_m = math.sqrt(self._square_m2) if age_s >= KNOWN_HORIZONS * h else 0.0
        if age_s >= KNOWN_HORIZONS * SHORTEST_HORIZON_S:
            wanted_m = (1 + YOUNG_S / age_s) * max(
                ENVELOPE_SIGMAS * rms_m, SHORTER_SIGMAS * shorter_m
            )
            most_m = (1 + min(dt_s, SHORTEST_HORIZON_S) / HOUR_S) * self._usual_m
            least_m = USUAL_SHARE * CRYSTAL_FLOOR_M[k]
            self._usual_m = max(min(wanted_m, most_m, CRYSTAL_CEILING_M[k]), least_m)
        return rms_m

    def unseen_gain_m(self, age_s: float) -> float:
        """The most that a pull could gain in the hour that ends at this age, without failing."""
        if self._waits(age_s - HOUR_S):
            return math.inf
        limits = self._limits_for(min(HOURS_GROWTH * self._usual_m, CRYSTAL_CEILING_M[self._k]))
        # The true clock may meanwhile wander the other way, as far as it usually does.
        most_m = limits.failed_m + limits.usual_m + self._trend_m(age_s, limits.suspect_m)
        return most_m * self._reach(HOUR_S)

    def _waits(self, age_s: float) -> bool:
        """Whether the output's drift is not yet known well enough to start the loop from."""
        tight = self.limits.failed_m < FIRST_DRIFT_ERROR_MPS * self.length_s
        return tight and age_s < min(LATE_START_HORIZONS * self.length_s, YOUNG_S)

    def _limits_for(self, usual_m: float) -> Limits:
        if self._oscillator._learns:
            suspect_m = max(usual_m, CRYSTAL_FLOOR_M[self._k])
            return Limits(usual_m, suspect_m, FAILED_RATIO * suspect_m)
        stated_m = stated_limit_m(self._oscillator, self._k)
        return Limits(USUAL_SHARE * stated_m, stated_m, stated_m)

    def _reach(self, span_s: float) -> float:
        """How far a clock that keeps within a limit of 1 can leave the loop's prediction in a
        span."""
        x = max(span_s, 0.0) / self.length_s
        return 1 + x * (2 + x / 2)

    def _response_s2(self, age_s: float) -> float:
        """About the innovation that a steady drift rate of 1 m/s^2 leaves in a loop of this age."""
        return (self.length_s * age_s) ** 2 / (2 * self.length_s**2 + age_s**2)

    def _trend_m(self, age_s: float, limit_m: float) -> float:
        """The innovation that the warm-up trend explains, where the limit has no room for it."""
        return max(self._trend_mps2 - limit_m / self.length_s**2, 0.0) * self._response_s2(age_s)


def _ahead_m(clock: Clock, prediction: Clock) -> float:
    """How far a clock's bias is ahead of a prediction at constant frequency."""
    dt_s = (clock.time_ns - prediction.time_ns) * 1e-9
    return float(clock.x[BIAS] - prediction.x[BIAS] - prediction.x[DRIFT] * dt_s)
