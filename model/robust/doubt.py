"""Decides whether a pull on the drift is an attack or the clock's own.

A gust turns or dies away, and a spoofer's pull goes on. Until one of those shows, the output coasts
and its bound covers both.
"""

import math
from collections.abc import Sequence
from statistics import median

from tsarm.model.result import Result
from tsarm.model.robust.record import SPANS, Record
from tsarm.model.robust.refit import ON_BIAS, Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    CRYSTAL_LIMIT_MPS,
    DOUBT_S,
    GROWTH_SIGMAS,
    GUST_S,
    LEAP_MPS2,
    LURCH_MPS2,
    LURCHES_OF_AN_ATTACK,
    RANGE_RATE_MEMORY_S,
    RECORD_RATIO,
    RETURNED_SHARE,
    SHELTERED_MPS,
    STEADY_S,
    STOPPED_S,
    SUDDEN_S,
    SUDDEN_SHARE,
    TURN_SIGMAS,
    TURNS_OF_A_CLOCK,
    TURNS_WHEN_STEADY,
)
from tsarm.model.units import BIAS, DRIFT


class Doubt:
    """Lasts as long as the refit holds an attack. The pull is the rate at which that grows."""

    def __init__(self) -> None:
        self.open = False
        self.alarm = False
        """Taken for an attack, unless it goes on as a clock would."""
        self.firm = False
        """No clock explains it."""
        self.peak_mps = self.rise_s = 0.0
        """The largest pull, and how long after the onset it came."""
        self._steady = self._beyond_record = False
        self._onset_ns = self._last_ns = self._moved_ns = self._lurched_ns = 0
        self._onset_mps = 0.0  # the true clock's drift at the onset
        self._last_m = self._last_mps = 0.0  # the attack estimate and its rate at the last slot
        self._pull_mps = 0.0  # that rate without spikes
        self._extreme_mps = self._direction = 0.0  # where and which way the pull last moved
        self._jump_mps = 0.0  # the pull's largest sudden change
        self._turns = 0
        self.lurches = 0
        """Changes of the pull that were faster than weather makes."""

    def weigh(self, slots: Sequence[Slot], head: Refit, record: Record, estimate: Result) -> bool:
        """Take the newest slot. Gives True if the pull has proved to be the clock's own."""
        slot, interval_s = slots[-1], max(record.interval_s, 1.0)
        if not self.open:
            self.open, self._moved_ns, self._onset_mps = True, slot.time_ns, head.x[DRIFT]
            self._last_ns = self._onset_ns = head.onset_ns
        noise_mps = record.usual_mps(1, 2 * interval_s)
        if not slot.has_doppler:
            noise_mps += slot.fused.precision[BIAS] ** -0.5 / (interval_s + RANGE_RATE_MEMORY_S)
        self._measure_pull(slots, estimate, noise_mps)
        self._follow_swings(slot.time_ns, noise_mps)
        self._compare_with_record(slots, record, head.oscillator.max_jump_mps)

        pull_mps = abs(self._pull_mps)
        age_s = (slot.time_ns - self._onset_ns) * 1e-9
        still_s = (slot.time_ns - self._moved_ns) * 1e-9
        usual_mps = max(noise_mps, record.usual_mps(SPANS - 1, age_s))
        self._beyond_record |= pull_mps > RECORD_RATIO * usual_mps
        self.firm |= pull_mps > CRYSTAL_LIMIT_MPS
        self._steady |= self.alarm and still_s >= STEADY_S
        lurching = self.lurches and (slot.time_ns - self._lurched_ns) * 1e-9 < 2 * SUDDEN_S
        if self.firm or lurching:
            return False

        if self._is_undone(head, age_s):
            return True
        if self._steady:
            return self._turns >= TURNS_WHEN_STEADY
        if pull_mps < RETURNED_SHARE * self.peak_mps or self._turns >= TURNS_OF_A_CLOCK:
            return True
        self.alarm |= self._beyond_record and age_s >= DOUBT_S
        # Ranges that are still flagged alone are left to their own witness.
        suspect = self._beyond_record or self.alarm or slot.used == ON_BIAS
        return not suspect and still_s >= STOPPED_S

    def _measure_pull(self, slots: Sequence[Slot], estimate: Result, noise_mps: float) -> None:
        """Also counts the changes that are faster than weather makes."""
        slot = slots[-1]
        dt_s, before_mps = (slot.time_ns - self._last_ns) * 1e-9, self._last_mps
        if slot.has_doppler:
            self._last_mps = float(estimate.attack_drift_mps)
        else:
            surprise_m = estimate.attack_m - self._last_m - dt_s * before_mps
            self._last_mps += float(surprise_m) / (dt_s + RANGE_RATE_MEMORY_S)
        self._last_m, self._last_ns = estimate.attack_m, slot.time_ns
        self._pull_mps = median([before_mps, self._last_mps, self._pull_mps])

        change_mps = abs(self._last_mps - before_mps)
        if len(slots) > 1 and slots[-2].has_doppler and slot.has_doppler:
            change_mps = abs(float(slot.fused.z[DRIFT] - slots[-2].fused.z[DRIFT]))
            dt_s = slot.since_s(slots[-2])
        self._jump_mps = max(self._jump_mps, change_mps * (dt_s <= SUDDEN_S))
        if change_mps > max(LURCH_MPS2 * dt_s, TURN_SIGMAS * noise_mps):
            self._lurched_ns, self.lurches = slot.time_ns, self.lurches + 1
            self.firm |= self.lurches >= LURCHES_OF_AN_ATTACK
            self.alarm |= change_mps > max(LEAP_MPS2 * dt_s, RECORD_RATIO * noise_mps)

    def _follow_swings(self, time_ns: int, noise_mps: float) -> None:
        """Counts the times that the pull has turned, and notes when it last moved on."""
        moved_mps = self._pull_mps - self._extreme_mps
        turned = moved_mps * self._direction < 0
        if abs(moved_mps) > (TURN_SIGMAS if turned else GROWTH_SIGMAS) * noise_mps:
            self._turns += turned
            self._direction = math.copysign(1.0, moved_mps)
            self._extreme_mps, self._moved_ns = self._pull_mps, time_ns
        if abs(self._extreme_mps) > self.peak_mps:
            self.peak_mps, self.rise_s = abs(self._extreme_mps), (time_ns - self._onset_ns) * 1e-9

    def _compare_with_record(self, slots: Sequence[Slot], record: Record, jump_mps: float) -> None:
        """Holds the drift's newest changes to the record, and to what any crystal does at once."""
        for k in range(SPANS):
            now, before = slots[-3:], slots[: -(1 << k)][-3:]
            if len(before) == 3 and all(slot.has_doppler for slot in (*now, *before)):
                change_mps = abs(_filtered_mps(now) - _filtered_mps(before))
                span_s = now[1].since_s(before[1])
                self._beyond_record |= change_mps > RECORD_RATIO * record.usual_mps(k, span_s)
                self.firm |= span_s <= SUDDEN_S and change_mps > jump_mps

    def _is_undone(self, head: Refit, age_s: float) -> bool:
        """A restless model flags only the steep part of a gust, and takes the way back for the
        clock's."""
        back_mps = math.copysign(1.0, self._pull_mps) * float(self._onset_mps - head.x[DRIFT])
        gusty = age_s <= GUST_S and self._jump_mps < SUDDEN_SHARE * self.peak_mps
        return gusty and back_mps > max(abs(self._pull_mps) / 2, SHELTERED_MPS)


def _filtered_mps(slots: Sequence[Slot]) -> float:
    return float(median(slot.fused.z[DRIFT] for slot in slots))
