"""The witness that compares the ranges with the Doppler over minutes, with a CUSUM test for each
sign.

An attack on the ranges alone that is too slow for one window adds up here.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.limits import MAX_DRIFT_MPS
from tsarm.model.robust.refit import ON_BOTH, SHOWN
from tsarm.model.robust.witnesses import Action, Finding, View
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


@dataclass
class _Side:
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
    """Call `learn` after `test`, if that is allowed."""

    def __init__(self) -> None:
        self._sides = {1: _Side(), -1: _Side()}
        self._total_m = self._total_s = 0.0  # what the ranges gained in the trusted past
        self._total_variance = 0.0  # of the noisiest range in that past
        self._attack_m = 0.0  # the estimate at the last slot
        self._step_s = self._gained_m = 0.0  # the last step, and what the ranges gained in it
        self._step_variance = 0.0  # of the noisier of its two ends
        self._counted = False  # the last step could be compared

    @property
    def pulled(self) -> bool:
        """Whether the ranges are being pulled now."""
        return any(side.alarm for side in self._sides.values())

    def test(self, view: View) -> Finding:
        """Take the step into the newest slot. Asks to take out any pull that the refit missed."""
        if not view.taken.is_slot or len(view.slots) < 2:
            return Finding(view.findings[Witness.RANGES].evidence, sees_spoofer=self.pulled)
        (before, slot), refit = view.slots[-2:], view.taken.refit
        z0, z1, dt_s = before.fused.z, slot.fused.z, slot.since_s(before)
        attack_m, attack_mps = (refit.x[SHOWN:] - refit.x[:SHOWN]).tolist()
        variance = 1 / slot.fused.precision[BIAS]
        gained_m = z1[BIAS] - z0[BIAS] - dt_s * (z1[DRIFT] + z0[DRIFT]) / 2
        has_doppler = slot.has_doppler and before.has_doppler
        # The Doppler at the two ends of a gap does not say what the clock did in between.
        no_gap = dt_s <= RANGES_GAP_STEPS * self._step_s
        comparable = has_doppler and slot.used != ON_BOTH and not slot.own_jump and no_gap
        counts, ratio, correction = comparable and not view.taken.gate.stepped, 0.0, None
        # A clock that has been learnt to be stable does not tighten this test.
        noisier = max(view.settings.oscillator, view.model, key=lambda clock: clock.h_minus2)
        noise = noisier._midstep_variances(np.array(dt_s))
        # At long intervals the clock wanders between two Dopplers, and blurs the usual slope.
        walk_m2ps = noise[DRIFT] * dt_s / 12

        for sign, side in self._sides.items():
            excess_m, allowed_m = gained_m - side.slope_mps * dt_s, side.allowance_mps * dt_s
            # The refit's estimate also changes when it revises earlier steps, which are summed here
            # already. So it stands in only where the Doppler cannot.
            added_m = excess_m + attack_mps * dt_s if comparable else attack_m - self._attack_m
            side.attack_m += added_m
            if counts:
                side.variance += noise[BIAS] + dt_s**2 / slot.fused.precision[DRIFT]
                side.excess_m += excess_m
                side.allowed_m += allowed_m
                side.sum_m += sign * excess_m - allowed_m
            else:
                # The noise of the ranges on both sides of this step no longer cancels.
                side.variance += 2 * variance * self._counted
                if side.alarm and sign * added_m < -side.sum_m / 2:
                    side.sum_m = 0.0
            if side.sum_m <= 0:
                side = self._sides[sign] = self._new_side(variance, walk_m2ps, attack_m)
            noise_m = RANGES_SIGMAS * math.sqrt(side.variance + variance)
            limit_m = RANGES_LIMIT_M + noise_m
            if side.sum_m > limit_m and not side.alarm:
                side.alarm, self._total_m = True, side.slope_mps * self._total_s
                if abs(side.attack_m - attack_m) > side.allowed_m / 2 + abs(side.excess_m) / 4:
                    correction = side.attack_m, side.allowed_m + noise_m, side.slope_mps
            if side.alarm:
                side.sum_m = min(side.sum_m, RANGES_LIMIT_M)
            ratio = max(ratio, (sign * side.excess_m - side.allowed_m) / limit_m)
        self._counted, self._step_s, self._gained_m = counts, dt_s, gained_m
        self._step_variance = max(variance, 1 / before.fused.precision[BIAS])
        self._attack_m = correction[0] if correction else attack_m

        if not self.pulled:
            return Finding(Evidence(ratio, 0.0, Status.OK if has_doppler else Status.UNAVAILABLE))
        finding = Finding(Evidence(ratio, 0.0, Status.FAILED, Cause.RANGES), sees_spoofer=True)
        if correction:
            (corrected := copy.deepcopy(refit)).take_out(slot.fused, *correction)
            return finding._replace(asks=Action.RETURN, checkpoint=(corrected, slot))
        return finding

    def learn(self) -> None:
        """Let the last step count toward the usual slope."""
        if self._counted:
            kept = min(RANGES_MEMORY_S / (self._total_s + self._step_s), 1.0)
            self._total_m = kept * (self._total_m + self._gained_m)
            self._total_s = kept * (self._total_s + self._step_s)
            self._total_variance = max(kept * self._total_variance, self._step_variance)

    def _new_side(self, variance: float, walk_m2ps: float, attack_m: float) -> _Side:
        known_s = max(self._total_s, 1e-3)
        noise_m = BOUND_SIGMAS * math.sqrt(max(variance, self._total_variance))
        wander_mps = (RANGES_WANDER_M + noise_m) / known_s
        wander_mps += BOUND_SIGMAS * math.sqrt(walk_m2ps / known_s)
        return _Side(self._total_m / known_s, RANGES_ALLOWANCE_MPS + wander_mps, variance, attack_m)
