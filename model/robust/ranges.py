"""The witness that holds the ranges to the Doppler over minutes, with a CUSUM test for each sign.

An attack on the ranges alone that is too slow for one window adds up here.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tsarm.model.limits import MAX_DRIFT_MPS
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    BOUND_SIGMAS,
    RANGES_ALLOWANCE_MPS,
    RANGES_GAP_STEPS,
    RANGES_LIMIT_M,
    RANGES_MEMORY_S,
    RANGES_SIGMAS,
    RANGES_WANDER_M,
)
from tsarm.model.units import BIAS, DRIFT


class StepFacts(NamedTuple):
    """What the other stages know of a step."""

    comparable: bool
    """Nothing else explains a difference between its ranges and its Doppler."""
    clock_variance: float
    attack_m: float
    attack_drift_mps: float


@dataclass
class Side:
    """One sign of the test, since its sum was last zero."""

    slope_mps: float = 0.0
    """What the ranges usually gain on the Doppler."""
    allowance_mps: float = MAX_DRIFT_MPS
    """How far that may be off."""
    variance: float = 0.0
    """Of the excess, from noise alone."""
    attack_m: float = 0.0
    """The whole attack, if the excess is one."""
    excess_m: float = 0.0
    allowed_m: float = 0.0
    sum_m: float = 0.0
    alarm: bool = False


class Ranges:
    """Takes every slot but the first."""

    def __init__(self) -> None:
        self._sides = {1: Side(), -1: Side()}
        self._total_m = self._total_s = 0.0  # what the ranges gained in the trusted past
        self._step_s, self._counted = 0.0, False  # of the last step
        self.attack_m = 0.0
        """The attack estimate at the last slot."""

    @property
    def pulled(self) -> bool:
        """Whether the ranges are being pulled now."""
        return any(side.alarm for side in self._sides.values())

    def take(self, before: Slot, slot: Slot, facts: StepFacts) -> Side | None:
        """Gives the side whose alarm this step raises."""
        dt_s, variance, newly = slot.since_s(before), 1 / slot.fused.precision[BIAS], None
        z0, z1 = before.fused.z, slot.fused.z
        gained_m = z1[BIAS] - z0[BIAS] - dt_s * (z1[DRIFT] + z0[DRIFT]) / 2
        # The Doppler at the two ends of a gap does not say what the clock did in between.
        counts = facts.comparable and slot.has_doppler and before.has_doppler
        counts = counts and dt_s <= RANGES_GAP_STEPS * self._step_s
        if counts and not self.pulled:
            kept = min(RANGES_MEMORY_S / (self._total_s + dt_s), 1.0)
            self._total_m = kept * (self._total_m + gained_m)
            self._total_s = kept * (self._total_s + dt_s)

        for sign, side in self._sides.items():
            if counts:
                excess_m, allowed_m = gained_m - side.slope_mps * dt_s, side.allowance_mps * dt_s
                side.variance += facts.clock_variance + dt_s**2 / slot.fused.precision[DRIFT]
                side.attack_m += excess_m + facts.attack_drift_mps * dt_s
                side.excess_m += excess_m
                side.allowed_m += allowed_m
                side.sum_m += sign * excess_m - allowed_m
            else:
                # The noise of the ranges on both sides of this step no longer cancels.
                side.variance += 2 * variance * self._counted
                side.attack_m += facts.attack_m - self.attack_m
                if side.alarm and sign * (facts.attack_m - self.attack_m) < -side.sum_m / 2:
                    side.sum_m = 0.0
            if side.sum_m <= 0:
                side = self._sides[sign] = self._new_side(variance, facts.attack_m)
            limit_m = RANGES_LIMIT_M + RANGES_SIGMAS * math.sqrt(side.variance + variance)
            if side.sum_m > limit_m and not side.alarm:
                side.alarm, newly = True, side
                self._total_m = side.slope_mps * self._total_s
            if side.alarm:
                side.sum_m = min(side.sum_m, RANGES_LIMIT_M)
        self._counted, self._step_s, self.attack_m = counts, dt_s, facts.attack_m
        return newly

    def _new_side(self, variance: float, attack_m: float) -> Side:
        known_s = max(self._total_s, 1e-3)
        wander_mps = (RANGES_WANDER_M + BOUND_SIGMAS * math.sqrt(variance)) / known_s
        return Side(self._total_m / known_s, RANGES_ALLOWANCE_MPS + wander_mps, variance, attack_m)
