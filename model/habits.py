"""Jumps that a receiver makes in its own clock. They are kept from the profiles as an offset."""

import math

from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.fuse import Fused
from tsarm.model.tuning import LEAST_RESTART_M, LIMITS_MS, NEAR_MS
from tsarm.model.units import BIAS, DRIFT, MS_M


class Habits:
    """Follows the measured bias just well enough to count whole milliseconds."""

    def __init__(self) -> None:
        self.offset_m = 0.0
        self.pull = 0.0, 0.0
        """The attack estimate (m, m/s) at the last measurement."""
        self._event = ClockEvent.NONE  # declared since the last measurement
        self._last: tuple[int, float] | None = None
        self._drift_mps = 0.0

    def follow(self, epoch: Epoch, fused: Fused) -> None:
        """Update the offset, and take it out of `fused`."""
        self.offset_m += epoch.known_step_m
        self._event = max(self._event, epoch.clock_event)
        if not fused.satellites:
            return
        doppler_mps = fused.z[DRIFT] if fused.precision[DRIFT] else None
        if self._last is not None:
            dt_s, last_m = (epoch.time_ns - self._last[0]) * 1e-9, self._last[1] + self.offset_m
            drift_mps = (
                self._drift_mps if doppler_mps is None else (self._drift_mps + doppler_mps) / 2
            )
            expected_m = last_m + drift_mps * dt_s
            jump_m = self._own_jump_m(dt_s, last_m, expected_m, fused.z[BIAS] - expected_m)
            self.offset_m += jump_m
            if abs(fused.z[BIAS] - jump_m - expected_m) < MS_M / 2:
                self._drift_mps = (fused.z[BIAS] - jump_m - last_m) / dt_s
        self._drift_mps = self._drift_mps if doppler_mps is None else doppler_mps
        fused.z[BIAS] -= self.offset_m
        self._last, self._event = (epoch.time_ns, fused.z[BIAS]), ClockEvent.NONE

    def _own_jump_m(
        self, dt_s: float, last_m: float, expected_m: float, innovation_m: float
    ) -> float:
        whole = math.floor(innovation_m / MS_M + 0.5)
        if self._event == ClockEvent.RESTART:
            return innovation_m if abs(innovation_m) > LEAST_RESTART_M else 0.0
        if abs(innovation_m / MS_M - whole) > NEAR_MS:
            return 0.0
        # An attack that was added to a log afterwards leaves the receiver's jumps where they were.
        pull_m, pull_mps = self.pull
        unattacked = last_m - pull_m, expected_m - pull_m - pull_mps * dt_s
        due = _is_due(whole, last_m, expected_m) or _is_due(whole, *unattacked)
        return whole * MS_M if due or self._event == ClockEvent.RESET else 0.0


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
