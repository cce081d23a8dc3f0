"""Jumps that a receiver makes in its own clock. They are kept from the profiles as an offset."""

import math

from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.fuse import Fused
from tsarm.model.tuning import (
    EXACTLY_ZEROED_M,
    LEAST_RESTART_M,
    LIMITS_MS,
    NEAR_MS,
    USUAL_ZEROING_M,
    ZEROED_M,
    ZEROING_SHARE,
    ZEROING_SIGMAS,
)
from tsarm.model.units import BIAS, DRIFT, MS_M


class Habits:
    """Follows the measured bias just well enough to know such a jump."""

    def __init__(self) -> None:
        self.offset_m = 0.0
        self.pull = 0.0, 0.0
        """The attack estimate (m, m/s) at the last measurement."""
        self.event = ClockEvent.NONE
        """What the receiver has declared since the last measurement."""
        self._last: tuple[int, float] | None = None
        self._drift_mps = 0.0

    def note(self, epoch: Epoch) -> None:
        """Take what any epoch declares."""
        self.offset_m += epoch.known_step_m
        self.event = max(self.event, epoch.clock_event)

    def innovation_m(self, time_ns: int, fused: Fused) -> float:
        """How far a measured bias is from the course of those before it."""
        if self._last is None:
            return 0.0
        doppler_mps = fused.z[DRIFT] if fused.precision[DRIFT] else self._drift_mps
        moved_m = (self._drift_mps + doppler_mps) / 2 * (time_ns - self._last[0]) * 1e-9
        return float(fused.z[BIAS] - (self._last[1] + self.offset_m + moved_m))

    def follow(self, time_ns: int, fused: Fused, most_m: float = math.inf) -> float:
        """Update the offset by at most `most_m`, and take it out of the measurement `fused`. Gives
        the jump that was followed."""
        jump_m = 0.0
        if self._last is not None:
            dt_s, last_m = (time_ns - self._last[0]) * 1e-9, self._last[1] + self.offset_m
            innovation_m = self.innovation_m(time_ns, fused)
            jump_m = self._own_jump_m(dt_s, last_m, fused, innovation_m)
            jump_m = jump_m if abs(jump_m) <= most_m else 0.0
            self.offset_m += jump_m
            if abs(innovation_m - jump_m) < MS_M / 2:
                self._drift_mps = (fused.z[BIAS] - jump_m - last_m) / dt_s
        self._drift_mps = fused.z[DRIFT] if fused.precision[DRIFT] else self._drift_mps
        fused.z[BIAS] -= self.offset_m
        self._last, self.event = (time_ns, fused.z[BIAS]), ClockEvent.NONE
        return jump_m

    def take(self, epoch: Epoch, fused: Fused) -> None:
        """`note` and `follow`, for a caller that trusts the time tags."""
        self.note(epoch)
        if fused.satellites:
            self.follow(epoch.time_ns, fused)

    def forget(self) -> None:
        """Let the next measurement start a new course."""
        self._last = None

    def _own_jump_m(self, dt_s: float, last_m: float, fused: Fused, innovation_m: float) -> float:
        # An attack that was added to a log afterwards leaves the receiver's jumps where they were.
        expected_m, (pull_m, pull_mps) = fused.z[BIAS] - innovation_m, self.pull
        unattacked = last_m - pull_m, expected_m - pull_m - pull_mps * dt_s
        whole = math.floor(innovation_m / MS_M + 0.5)
        if self.event == ClockEvent.RESTART:
            return innovation_m if abs(innovation_m) > LEAST_RESTART_M else 0.0
        if _is_zeroing(unattacked[1], innovation_m, fused.precision[BIAS]):
            return innovation_m
        if self.event == ClockEvent.RESET:
            return whole * MS_M
        if abs(innovation_m / MS_M - whole) > NEAR_MS:
            return 0.0
        due = _is_due(whole, last_m, expected_m) or _is_due(whole, *unattacked)
        return whole * MS_M if due else 0.0


def _is_zeroing(expected_m: float, jump_m: float, precision: float) -> bool:
    """Whether a jump takes a bias to zero, or no further past zero than it was before."""
    unusual = USUAL_ZEROING_M[0] <= abs(jump_m) <= USUAL_ZEROING_M[1]
    limit_m = EXACTLY_ZEROED_M if unusual else ZEROED_M
    near_zero = abs(expected_m + jump_m) < min(limit_m, ZEROING_SHARE * abs(jump_m))
    return near_zero and jump_m**2 * precision > ZEROING_SIGMAS**2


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
