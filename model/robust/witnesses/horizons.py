"""The envelope's horizons. Each has a loop that follows the bias, and a limit on its innovation.

A loop is of second order and critically damped, so a steady frequency offset of any size leaves it
no innovation. A jump of the frequency by v leaves up to v h / e in a loop of horizon h, and a
steady drift rate a leaves a h^2. A warm-up's trend may go on or fade, but not grow.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tsarm.model import tuning
from tsarm.model.oscillator import HORIZONS_S, Oscillator, loop_gains
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.stability import kept_share
from tsarm.model.units import BIAS, DRIFT, HOUR_S, Floats

H = np.array(HORIZONS_S)


class Horizons:
    """Every array has an item for each horizon. An age is the time since the first input."""

    def __init__(self, oscillator: Oscillator) -> None:
        self._oscillator, self.start_ns, self.fed_ns = oscillator, 0, 0
        self._x, self._onset = np.zeros((2, len(H), 2))  # now, and when the output last agreed
        self._onset_ns = np.zeros(len(H), np.int64)
        self._innovation_m, self._square_m2 = np.zeros((2, len(H)))  # the last, and the mean square
        self._usual_m = np.array(tuning.CRYSTAL_CEILING_M)  # as that mean square suggests
        self._trend_mps2 = np.full(len(H), tuning.STEEPEST_TREND * oscillator.max_drift_rate_mps2)
        self._late_s = np.zeros(len(H))  # for how much longer a loop only copies the output
        self._taught_m, self._idle_s = np.zeros((2, len(H)))  # and for how long it was not needed
        self.seen_m = np.zeros(len(H))
        """The largest innovation since the last lesson."""

    def limits(self, usual_m: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """The innovations at which a horizon is unusual, is suspect, and has failed."""
        if not self._oscillator._learns:
            stated_m = np.maximum(self._oscillator._envelope_limits_m, self._taught_m)
            return stated_m / tuning.FAILED_RATIO, stated_m, stated_m
        usual_m = self._usual_m if usual_m is None else usual_m
        suspect_m = np.maximum(usual_m, tuning.CRYSTAL_FLOOR_M)
        failed_m = np.maximum(tuning.FAILED_RATIO * suspect_m, self._taught_m)
        return usual_m, np.maximum(suspect_m, self._taught_m), failed_m

    def set(self, clock: Clock, afresh: ArrayLike, which: ArrayLike = True) -> None:
        """Set some loops to a clock's state. Where that has only just met the satellites, a limit
        that has no room for the error of its drift starts late."""
        which, self.fed_ns = np.broadcast_to(which, len(H)), clock.time_ns
        self._x[which] = self._onset[which] = clock.x
        self._onset_ns[which], self._innovation_m[which] = clock.time_ns, 0.0
        error_mps = max(clock.bound(self._oscillator, DRIFT), tuning.FIRST_DRIFT_ERROR_MPS)
        late_s = np.minimum(H / 2, tuning.YOUNG_S) * (self.limits()[2] < error_mps * H)
        self._late_s = np.where(afresh, late_s, self._late_s)

    def shift(self, by_m: float) -> None:
        """Move the loops with a step of the output."""
        self._x[:, BIAS] += by_m
        self._onset[:, BIAS] += by_m

    def feed(self, output: Clock) -> None:
        """Move the loops toward the output, and note where a new departure from each begins."""
        dt_s, age_s = (output.time_ns - self.fed_ns) * 1e-9, (output.time_ns - self.start_ns) * 1e-9
        innovation_m, room_m = self._ahead_m(output), self._trend_m(age_s, self.limits()[1])
        x = np.c_[output.x[BIAS] - innovation_m, self._x[:, DRIFT]]
        lag_m = np.clip(innovation_m, -room_m, room_m)
        begins = (abs(innovation_m) <= room_m) | (innovation_m * self._innovation_m < 0)
        self._onset[begins] = (x + np.c_[lag_m, 2 * lag_m / np.minimum(H, age_s)])[begins]
        self._onset_ns[begins], self._innovation_m = output.time_ns, innovation_m
        self._x = x + np.c_[loop_gains(H, dt_s)] * innovation_m[:, None]
        copies = (dt_s > H) | (self._late_s > 0)
        self._late_s -= dt_s * copies
        self.set(output, afresh=dt_s > H, which=copies)

    def excess_m(self, clock: Clock, since_ns: int) -> Floats:
        """The size of a clock's innovations, less the trend and the clock's own error, over the
        reach since `since_ns`."""
        trend_m = self._trend_m((clock.time_ns - self.start_ns) * 1e-9, self.limits()[1])
        size_m = np.maximum(abs(self._ahead_m(clock)) - (trend_m + clock.systematic_m), 0.0)
        return size_m / _reach((clock.time_ns - since_ns) * 1e-9)

    def onset(self, output: Clock, longest: bool) -> Clock | None:
        """Go back to the latest onset at which no longer horizon is unusual, or will be if the
        clock keeps its frequency; or, for `longest`, to the earliest of all."""
        onset, usual_m = output, self.limits()[0]
        for k, h in enumerate(H):
            more_m = (onset.x[DRIFT] - self._x[k, DRIFT]) * h / math.e
            clocks = onset, replace(onset, x=onset.x + [more_m, 0.0])
            unusual = longest or max(self.excess_m(c, self.fed_ns)[k] for c in clocks) > usual_m[k]
            if unusual and self._onset_ns[k] <= onset.time_ns:
                # An onset's drift is a mean, from which the true one may well differ.
                covariance, x = np.diag([0.0, (usual_m[k] / h) ** 2]), self._onset[k].copy()
                error_m = output.systematic_m + usual_m[k]
                onset = Clock(int(self._onset_ns[k]), x, covariance, systematic_m=error_m)
        return None if onset is output else onset

    def learn(self, dt_s: float) -> None:
        """Learn from the last innovations. A horizon also goes by what the shorter ones predict for
        a random walk of the frequency."""
        age_s, size_m = (self.fed_ns - self.start_ns) * 1e-9, abs(self._innovation_m)
        young, fed = max(1 - age_s / tuning.YOUNG_S, 0.0), dt_s <= H
        seen_mps2 = tuning.MARGIN * size_m / _response_s2(age_s)
        seen_mps2 += self._oscillator.max_drift_rate_mps2 * young**2
        self._trend_mps2[fed] = np.minimum(self._trend_mps2, seen_mps2)[fed]
        memory_s = np.minimum(age_s, np.maximum(HOUR_S, tuning.MEMORY_HORIZONS * H))
        self._square_m2 += fed * (size_m**2 - self._square_m2) * dt_s / memory_s
        if age_s >= tuning.KNOWN_HORIZONS * H[0]:
            rms_m = np.sqrt(self._square_m2) * (age_s >= tuning.KNOWN_HORIZONS * H)
            shorter_m = np.r_[0.0, np.maximum.accumulate(rms_m / H**1.5)[:-1]] * H**1.5
            wanted_m = np.maximum(tuning.ENVELOPE_SIGMAS * rms_m, tuning.SHORTER_SIGMAS * shorter_m)
            most_m = (1 + min(dt_s, H[0]) / HOUR_S) * self._usual_m
            least_m = np.divide(tuning.CRYSTAL_FLOOR_M, tuning.FAILED_RATIO)
            wanted_m = np.minimum((1 + tuning.YOUNG_S / age_s) * wanted_m, most_m)
            self._usual_m = np.clip(wanted_m, least_m, tuning.CRYSTAL_CEILING_M)

    def teach(self, dt_s: float, disputed: bool) -> None:
        """What was seen in the last `dt_s` is usual from now on. Only a dispute can raise the limit
        at which a horizon fails."""
        most_m = self.limits()[2] * (tuning.LESSON_GROWTH if disputed else 1.0)
        most_m = np.minimum(most_m, [self._oscillator._reach_m(h) for h in H])
        unneeded = tuning.LESSON_GROWTH * self.seen_m <= self._taught_m
        self._idle_s = (self._idle_s + dt_s) * unneeded
        kept_m = self._taught_m * kept_share(self._idle_s, dt_s)
        self._taught_m = np.maximum(kept_m, np.minimum(tuning.MARGIN * self.seen_m, most_m))
        self.seen_m[:] = 0.0

    def unseen_gain_m(self, span_s: float) -> float:
        """The most that a pull could gain in the next `span_s` without failing, while the true
        clock wanders the other way as far as it usually does."""
        grown_m = np.minimum(self._usual_m * math.exp(span_s / HOUR_S), tuning.CRYSTAL_CEILING_M)
        _, suspect_m, failed_m = self.limits(grown_m)
        trend_m = self._trend_m((self.fed_ns - self.start_ns) * 1e-9 + span_s, suspect_m)
        gain_m = (failed_m * (1 + 1 / tuning.FAILED_RATIO) + trend_m) * _reach(span_s)
        return float(gain_m[self._late_s <= 0].min(initial=math.inf))

    def _ahead_m(self, clock: Clock) -> Floats:
        """How far a clock's bias is ahead of each loop's prediction."""
        dt_s = (clock.time_ns - self.fed_ns) * 1e-9
        return np.asarray(clock.x[BIAS] - self._x[:, BIAS] - self._x[:, DRIFT] * dt_s)

    def _trend_m(self, age_s: float, limit_m: Floats) -> Floats:
        """The innovation that the warm-up trend explains, where the limit has no room for it."""
        return np.asarray(np.maximum(self._trend_mps2 - limit_m / H**2, 0.0) * _response_s2(age_s))


def _reach(span_s: float) -> Floats:
    """How far a clock that keeps within a limit of 1 can leave a loop's prediction in a span."""
    x = max(span_s, 0.0) / H
    return np.asarray(1 + x * (2 + x / 2))


def _response_s2(age_s: float) -> Floats:
    """About the innovation that a steady drift rate of 1 m/s^2 leaves in a loop of this age."""
    return np.asarray((H * age_s) ** 2 / (2 * H**2 + age_s**2))
