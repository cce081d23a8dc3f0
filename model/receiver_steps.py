"""Steps that a receiver makes in its own clock. They are kept from the profiles as an offset.

A receiver steps its clock for one reason: to bring it back toward GPS time. So a step that it does
not declare may be its own if it ends where such a step would end, whatever its size. But a spoofer
can make the same step, so it is believed only of a receiver that has not shown that it declares its
steps or makes none, and only while there is no alarm.
"""

import math
from typing import NamedTuple

from tsarm.model.cause import Cause
from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.fuse import Fused
from tsarm.model.tuning import (
    BAND_SIGMAS,
    COMMON_SIGMAS,
    EXACTLY_ZEROED_M,
    FREE_RUNNING_S,
    LEAST_RESTART_M,
    LIMITS_MS,
    MARGIN,
    NEAR_MS,
    RETURNED_SHARE,
    USUAL_ZEROING_M,
    ZEROED_M,
    ZEROING_SHARE,
    ZEROING_SIGMAS,
)
from tsarm.model.units import BIAS, DRIFT, MS_M


class Step(NamedTuple):
    """A step of the receiver's clock."""

    size_m: float = 0.0
    unchecked_m: float = 0.0
    """The same, if it is believed and a spoofer could have made it."""
    cause: Cause = Cause.RESET
    """To report. A step that was due at this very epoch has none."""


class ReceiverSteps:
    """Predicts the measured bias from one epoch to the next, which is enough to find such a
    step."""

    def __init__(self, setting: str = "any") -> None:
        self._setting = setting
        self.offset_m = 0.0
        self.doubted_m = 0.0
        """The part of that which came during the present alarm, and is not believed yet."""
        self.pull = 0.0, 0.0
        """The attack estimate (m, m/s) at the last measurement."""
        self.event = ClockEvent.NONE
        """What the receiver has declared since the last measurement."""
        self._last: tuple[int, float] | None = None
        self._drift_mps = 0.0
        self._unfollowed_m = 0.0  # the last innovation, less any step that was followed
        self._band_m = 0.0  # within which the receiver has been seen to keep its bias by steps
        self._declares = setting == "declared"
        self._far_s = 0.0  # for how long the bias has been past every receiver's limit
        self._refused_m = 0.0  # a step in this alarm that only a free-running bias spoke against

    @property
    def _believes(self) -> bool:
        """Whether any undeclared step may be the receiver's own."""
        return self._setting == "any" or not (self._declares or self._far_s > FREE_RUNNING_S)

    def error_m(self, range_error_m: float, attack_m: float) -> float:
        """What the steps add to the bound. The size of each steering step is measured, and has a
        range's error."""
        steering_m = range_error_m / COMMON_SIGMAS * (self._band_m > 0)
        return steering_m + abs(self.doubted_m) + min(self._refused_m, abs(attack_m))

    def unseen_gain_m(self, span_s: float) -> float:
        """What forged steps could gain in a span. They can keep the bias within its limit, wherever
        the clock would have run."""
        bias_m = abs(self._last[1] + self.offset_m) if self._last else 0.0
        most_m = bias_m + abs(self._drift_mps) * span_s + (LIMITS_MS[-1] + NEAR_MS) * MS_M
        return float(most_m * self._believes)

    def note(self, epoch: Epoch) -> None:
        """Take what any epoch declares."""
        self.offset_m += epoch.known_step_m
        self.event = max(self.event, epoch.clock_event)
        self._declares |= epoch.declares_steps or epoch.clock_event == ClockEvent.RESET

    def innovation_m(self, time_ns: int, fused: Fused) -> float:
        """The measured bias less its prediction from the measurement before."""
        if self._last is None:
            return 0.0
        doppler_mps = fused.z[DRIFT] if fused.precision[DRIFT] else self._drift_mps
        moved_m = (self._drift_mps + doppler_mps) / 2 * (time_ns - self._last[0]) * 1e-9
        return float(fused.z[BIAS] - (self._last[1] + self.offset_m + moved_m))

    def follow(
        self, time_ns: int, fused: Fused, most_m: float = math.inf, alarm: bool = False
    ) -> Step:
        """Update the offset by at most `most_m`, and take it out of the measurement `fused`. Gives
        the step that was taken out."""
        step = Step()
        if self._last is not None:
            dt_s, last_m = (time_ns - self._last[0]) * 1e-9, self._last[1] + self.offset_m
            innovation_m = self.innovation_m(time_ns, fused)
            step = self._own_step(dt_s, last_m, fused, innovation_m)
            step = self._judge(step if abs(step.size_m) <= most_m else Step(), innovation_m, alarm)
            far = abs(last_m - self.pull[BIAS]) > (LIMITS_MS[-1] + NEAR_MS) * MS_M
            free = self._far_s > FREE_RUNNING_S and self.event != ClockEvent.RESTART
            self._far_s = self._far_s + dt_s if free or (far and not self.event) else 0.0
            self.offset_m += step.size_m
            self._unfollowed_m = innovation_m - step.size_m
            if dt_s > 0 and abs(innovation_m - step.size_m) < MS_M / 2:
                self._drift_mps = (fused.z[BIAS] - step.size_m - last_m) / dt_s
        self._drift_mps = fused.z[DRIFT] if fused.precision[DRIFT] else self._drift_mps
        fused.z[BIAS] -= self.offset_m
        self._last, self.event = (time_ns, fused.z[BIAS]), ClockEvent.NONE
        return step

    def take(self, epoch: Epoch, fused: Fused) -> None:
        """`note` and `follow`, for a caller that trusts the time tags."""
        self.note(epoch)
        if fused.satellites:
            self.follow(epoch.time_ns, fused)

    def forget(self) -> None:
        """Let the next measurement start a new prediction."""
        self._last = None

    def _judge(self, step: Step, jump_m: float, alarm: bool) -> Step:
        """What is believed of a step that looks like the receiver's own."""
        self._refused_m *= bool(self.pull[BIAS])
        if self.event:
            return step._replace(unchecked_m=step.size_m * bool(self.pull[BIAS]))
        if not self._believes:
            self._refused_m += abs(step.size_m) * (not self._declares)
            return Step()
        back_m = jump_m + self.doubted_m
        if min(abs(back_m), abs(back_m + self.pull[BIAS])) < RETURNED_SHARE * abs(self.doubted_m):
            step = Step(-self.doubted_m)  # the steps were a spoofer's, who takes them back
        self.doubted_m += step.size_m * alarm
        return step._replace(unchecked_m=step.size_m * (not alarm))

    def _own_step(self, dt_s: float, last_m: float, fused: Fused, jump_m: float) -> Step:
        if self.event == ClockEvent.RESTART:
            return Step(jump_m if abs(jump_m) > LEAST_RESTART_M else 0.0)
        # A receiver steps by the bias that it measures. But an attack that was added to a log
        # afterwards leaves its steps where they were, so the bias without the attack counts too.
        expected_m, (pull_m, pull_mps) = fused.z[BIAS] - jump_m, self.pull
        true_last_m, true_m = last_m - pull_m, expected_m - pull_m - pull_mps * dt_s
        near_zero = self._ends_near_zero(true_last_m, true_m, jump_m, fused.precision[BIAS])
        if near_zero and not self._is_an_attacks(dt_s, fused, jump_m):
            small = abs(last_m) < USUAL_ZEROING_M[1] and self._believes
            if not pull_m and small and jump_m * self._drift_mps < 0:
                self._band_m = max(self._band_m, min(abs(last_m), abs(jump_m)), ZEROED_M)
            return Step(jump_m)
        whole = math.floor(jump_m / MS_M + 0.5)
        if self.event == ClockEvent.RESET:
            return Step(whole * MS_M)
        if not whole or abs(jump_m / MS_M - whole) > NEAR_MS:
            return Step()
        if _is_due(whole, last_m, expected_m) or _is_due(whole, true_last_m, true_m):
            return Step(whole * MS_M, cause=Cause.NONE)
        is_release = abs(jump_m + expected_m - true_m) < NEAR_MS * MS_M
        before_m = true_m if is_release else min(true_m, expected_m, key=lambda m: abs(m + jump_m))
        return Step(whole * MS_M if abs(before_m + jump_m) < (0.5 + NEAR_MS) * MS_M else 0.0)

    def _is_an_attacks(self, dt_s: float, fused: Fused, jump_m: float) -> bool:
        """Whether an attack explains a jump better than a step of the receiver's does."""
        # A step of the clock leaves the Doppler as it was.
        if fused.precision[DRIFT] and abs(fused.z[DRIFT] - self._drift_mps) * dt_s > abs(jump_m):
            return True
        # A jump like the one before it is a pull on the ranges.
        # A jump that undoes the attack is the spoofer leaving.
        repeats = abs(jump_m - self._unfollowed_m) < abs(self._unfollowed_m)
        undoes = not self._band_m and abs(jump_m + self.pull[BIAS]) < EXACTLY_ZEROED_M
        return bool(self.pull[BIAS] and (repeats or undoes))

    def _ends_near_zero(
        self, last_m: float, expected_m: float, jump_m: float, precision: float
    ) -> bool:
        """Whether a step of any size takes the bias to zero, or as far past zero as it was."""
        after_m, size_m, squared_sigmas = expected_m + jump_m, abs(jump_m), jump_m**2 * precision
        # A receiver that is known to make such steps may have made several while epochs were lost.
        in_band = max(abs(last_m), abs(after_m)) < MARGIN * self._band_m
        toward_zero_m = abs(expected_m) if jump_m * expected_m < 0 else 0.0
        no_further = abs(after_m) < toward_zero_m + 2 * EXACTLY_ZEROED_M
        if in_band and no_further and squared_sigmas > BAND_SIGMAS**2:
            return True
        usual = abs(last_m) < ZEROED_M or not USUAL_ZEROING_M[0] <= size_m <= USUAL_ZEROING_M[1]
        # The step came at some time since the last epoch, and the clock has run on from there.
        ran_m = min(abs(expected_m - last_m), ZEROED_M)
        within_m = ZEROED_M if usual else EXACTLY_ZEROED_M + ran_m
        zeroed = abs(after_m) < min(within_m, ZEROING_SHARE * size_m)
        mirrored = abs(after_m + expected_m) < min(EXACTLY_ZEROED_M + 2 * ran_m, size_m / 2)
        return (zeroed or (mirrored and size_m < MS_M / 2)) and squared_sigmas > ZEROING_SIGMAS**2


def _is_due(whole: int, last_m: float, expected_m: float) -> bool:
    """Whether `whole` milliseconds are just what brings a bias at its limit back inside."""
    for limit in LIMITS_MS:
        due = math.floor(abs(expected_m) / MS_M - limit + NEAR_MS) + 1
        if (
            abs(last_m) / MS_M < limit + NEAR_MS
            and due > 0
            and whole == -math.copysign(due, expected_m)
        ):
            return True
    return False
