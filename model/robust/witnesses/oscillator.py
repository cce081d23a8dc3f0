"""The witness of the oscillator over one window.

It tests the size of the pull that the window QP has found. The pull is the rate at which the
attack grows. While the clock's own wander could explain it, the witness is only suspect.
"""

from collections.abc import Sequence
from enum import Enum
from statistics import median

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.estimator import View
from tsarm.model.robust.refit import Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.stability import SPANS, Stability
from tsarm.model.tuning import (
    BOUND_SIGMAS,
    CRYSTAL_LIMIT_MPS,
    DOUBT_S,
    FASTEST_MPS2,
    QUIET_EPOCHS,
    RANGE_RATE_MEMORY_S,
    RETURNED_SHARE,
    SERIES_S,
    STAYED_S,
    SUDDEN_S,
    UNUSUAL_RATIO,
)
from tsarm.model.units import BIAS, DRIFT


class Proof(Enum):
    """What is certain of the attack that the refit holds."""

    UNPROVEN = 0
    PROVEN = 1
    """It is a spoofer's."""
    DRAGGED = 2
    """It has also pulled the frequency."""


class OscillatorWitness:
    """Remembers one attack, for as long as the refit holds it."""

    def __init__(self) -> None:
        self._last_ns: int | None = None  # the last slot of the present pull
        self._ended_ns: int | None = None  # and of the pull before
        self._settled_mps = 0.0  # the drift before the first of a series of pulls
        self._away_ns = 0  # when the satellites last showed another drift than that
        self.forget()

    def forget(self) -> None:
        """The refit no longer holds the pull."""
        if self._last_ns is not None:
            self._ended_ns, self._last_ns = self._last_ns, None
        self._last_m = self._last_mps = 0.0  # the attack estimate and its rate at the last slot
        self._pull_mps = 0.0  # that rate without spikes
        self._peak_m = self._peak_mps = 0.0  # the largest attack, less what wander undid, and pull
        self._unusual = False  # the pull is far above this clock's learnt wander
        self._alarm = False  # and it has lasted, or came at once
        self._impossible = False  # no crystal can make such a pull

    def test(self, view: View, stability: Stability, corroborated: bool) -> Evidence:
        """The status is OK once a pull has ended, though the refit still holds it.
        `corroborated` says that another witness sees a spoofer, so no pull is the clock's own."""
        refit, all_is_well = view.refit, Evidence(view.gate.ratio, status=Status.OK)
        if not refit.attacked[BIAS]:
            self.forget()
            return all_is_well
        attack = refit.attack(refit.time_ns)
        self._impossible |= view.gate.stepped or corroborated
        if view.is_slot and self._has_ended(
            view, attack[BIAS], self._weigh(view, stability, attack)
        ):
            return all_is_well

        ratio = max(view.gate.ratio, 1.0)
        if self._alarm or self._impossible or refit.coasts or not view.given._learns:
            cause = Cause.DRAG if refit.attacked[DRIFT] else Cause.STEP
            return Evidence(ratio, 0.0, Status.FAILED, cause)
        return Evidence(ratio, 0.0, Status.SUSPECT, Cause.DOUBT)

    def apart_m(self, given: Oscillator, refit: Refit, time_ns: int) -> float:
        """How much of the attack estimate may be the clock's own."""
        natural_m = refit.natural.size_m((time_ns - refit.time_ns) * 1e-9)
        if self._impossible or not given._learns:
            return natural_m
        return max(natural_m, abs(refit.attack(time_ns)[BIAS]))

    def proof(self, view: View) -> Proof:
        """What is certain so far."""
        if not self._impossible and view.given._learns:
            return Proof.UNPROVEN
        return Proof.DRAGGED if self._peak_mps > view.model.max_jump_mps else Proof.PROVEN

    def _weigh(self, view: View, stability: Stability, attack: tuple[float, float]) -> float:
        """Take the newest slot. Gives the drift's usual RMS change over the time since the
        onset."""
        slot, onset_ns = view.slots[-1], view.refit.onset.time_ns
        interval_s, age_s = max(stability.interval_s, 1.0), (slot.time_ns - onset_ns) * 1e-9
        noise_mps = stability.usual_mps(1, 2 * interval_s)
        if not slot.has_doppler:
            noise_mps += slot.fused.precision[BIAS] ** -0.5 / (interval_s + RANGE_RATE_MEMORY_S)
        usual_mps = max(noise_mps, stability.usual_mps(SPANS - 1, age_s))
        if self._last_ns is None:
            if self._ended_ns is None or (onset_ns - self._ended_ns) * 1e-9 > SERIES_S:
                self._settled_mps = float(view.refit.onset.x[DRIFT])
            self._last_ns = self._away_ns = onset_ns
        self._measure_pull(view, attack, (slot.time_ns - self._last_ns) * 1e-9, usual_mps)
        if not self._is_back_at(view.refit, self._settled_mps, usual_mps):
            self._away_ns = slot.time_ns
        self._weigh_changes(view, stability, noise_mps)
        self._unusual |= abs(self._pull_mps) > UNUSUAL_RATIO * usual_mps
        self._alarm |= self._unusual and age_s >= DOUBT_S
        self._impossible |= abs(self._pull_mps) > CRYSTAL_LIMIT_MPS
        return usual_mps

    def _measure_pull(
        self, view: View, attack: tuple[float, float], dt_s: float, usual_mps: float
    ) -> None:
        """Without Doppler the pull is the slope of the ranges."""
        slot, before_mps = view.slots[-1], self._last_mps
        coasted = view.refit.onset.coasted(slot.time_ns, view.model)
        wander_mps = min(BOUND_SIGMAS * usual_mps, coasted.bound(view.model, DRIFT))
        fallen_m = abs(self._last_m) - abs(attack[BIAS])
        surprise_m = 0.0 if view.gate.stepped else attack[BIAS] - self._last_m - dt_s * before_mps
        slope_mps = before_mps + surprise_m / (dt_s + RANGE_RATE_MEMORY_S)
        self._last_mps = attack[DRIFT] if slot.has_doppler else slope_mps
        self._last_m, self._last_ns = attack[BIAS], slot.time_ns
        self._pull_mps = median([before_mps, self._last_mps, self._pull_mps])
        self._peak_mps = max(self._peak_mps, abs(self._pull_mps))
        # What the clock's own wander takes off the estimate is no sign that the spoofer has left.
        if not slot.used and 0 <= fallen_m <= wander_mps * dt_s:
            self._peak_m -= fallen_m
        self._peak_m = max(self._peak_m, abs(attack[BIAS]))

    def _weigh_changes(self, view: View, stability: Stability, noise_mps: float) -> None:
        """Compare the drift's newest changes with the learnt stability, and with the largest jump
        that a crystal can make."""
        slots = view.slots
        if len(slots) > 1 and slots[-1].has_doppler and slots[-2].has_doppler:
            change_mps = abs(slots[-1].fused.z[DRIFT] - slots[-2].fused.z[DRIFT])
            fastest_mps = FASTEST_MPS2 * slots[-1].since_s(slots[-2])
            if change_mps > max(fastest_mps, UNUSUAL_RATIO * noise_mps):
                self._unusual = self._alarm = True
        for k in range(SPANS):
            now, before = slots[-3:], slots[: -(1 << k)][-3:]
            if len(before) == 3 and all(slot.has_doppler for slot in (*now, *before)):
                change_mps = abs(_steady_drift_mps(now) - _steady_drift_mps(before))
                span_s = now[1].since_s(before[1])
                self._unusual |= change_mps > UNUSUAL_RATIO * stability.usual_mps(k, span_s)
                self._impossible |= span_s <= SUDDEN_S and change_mps > view.model.max_jump_mps

    def _has_ended(self, view: View, attack_m: float, usual_mps: float) -> bool:
        """Whether the pull is over, so that the output may follow the satellites again."""
        refit, learns = view.refit, view.given._learns
        if min(refit.quiet) < QUIET_EPOCHS:
            return False
        # A bound that has merely grown to the attack does not show that the spoofer has left.
        gone = abs(attack_m) <= RETURNED_SHARE * self._peak_m
        stopped = abs(self._pull_mps) <= max(RETURNED_SHARE * self._peak_mps, usual_mps)
        if self._impossible or (refit.coasts and not learns):
            return gone and (stopped if refit.coasts else refit.may_be_clean(view.model))
        if refit.coasts:
            return self._has_come_back(refit, usual_mps)
        if (gone or not self._alarm) and refit.may_be_clean(view.model):
            return True
        return learns and (not self._unusual or self._has_come_back(refit, usual_mps))

    def _has_come_back(self, refit: Refit, usual_mps: float) -> bool:
        """Whether the frequency is back at the output's, at the onset's, or at its value before the
        present series of pulls."""
        # The pull also shrinks when the output follows it. That does not mean that the frequency
        # has returned.
        from_onset_mps = self._pull_mps + refit.clock.x[DRIFT] - refit.onset.x[DRIFT]
        shrunk = abs(self._pull_mps) < RETURNED_SHARE * self._peak_mps
        return (
            (shrunk and abs(from_onset_mps) < self._peak_mps)
            or self._is_back_at(refit, refit.onset.x[DRIFT], usual_mps)
            or (refit.time_ns - self._away_ns) * 1e-9 >= STAYED_S
        )

    def _is_back_at(self, refit: Refit, earlier_mps: float, usual_mps: float) -> bool:
        """Whether the satellites show an earlier drift again. The refit takes the gentle part of a
        thermal transient for the clock's own wander, so the output's drift may have left that one.
        It counts only if the clock cannot have wandered so far."""
        wandered_mps = float(refit.clock.x[DRIFT] - earlier_mps)
        near = abs(self._pull_mps + wandered_mps) < RETURNED_SHARE * self._peak_mps
        return near and abs(wandered_mps) > BOUND_SIGMAS * usual_mps


def _steady_drift_mps(three: Sequence[Slot]) -> float:
    """A lone spike does not move the median."""
    return float(median(slot.fused.z[DRIFT] for slot in three))
