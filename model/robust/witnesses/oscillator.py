"""The witness of the oscillator. It gives a disagreement between the output and the satellites its
size, and says when it ends.

    size      what it is                             the output follows the satellites
    usual     within what this clock has done        once the QP's flags stop, or after `hold`
    disputed  more, but within its class's limits    when the frequency is back, or after `hold`
    refuted   a step, past those limits, or a pull   when it is gone, or after `longest_attack`
              while a witness sees a spoofer         once it is within reach
"""

import math
from collections.abc import Iterator
from statistics import median

from tsarm.model import tuning
from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.stability import SPANS
from tsarm.model.robust.witnesses import Finding, Size, View
from tsarm.model.tuning import QUIET_EPOCHS, RETURNED_SHARE, UNUSUAL_RATIO
from tsarm.model.units import BIAS, DRIFT


class Disagreement:
    """It lasts for as long as the refit holds an attack. The pull is the rate at which it grows."""

    def __init__(self) -> None:
        self.size, self.began_ns, self._last_ns = Size.NONE, 0, 0
        self.bias_m = self._newest_mps = 0.0  # the satellites less the output, at the last slot
        self._pull_mps = self.peak_mps = self._peak_m = 0.0  # these are without spikes
        self._own_m = 0.0  # the part of bias_m that the clock itself could have made
        self.jump_mps = self.rate_mps2 = 0.0  # the most that was seen, from which a dispute teaches
        self._unusual = self.stepped = False  # the first says that it will be disputed if it lasts
        self._dragged = False  # the present pull is past the class's limits
        self.withdrawn = False  # most is taken back, and the clock could have made the rest
        self._undoes = False  # since its last step, it has fitted a move in the ledger
        self.steady = False  # the satellites' frequency is known well enough to be followed

    def test(self, view: View) -> Finding:
        """The status is OK once it may end, though the refit still holds it."""
        taken, refit, model = view.taken, view.taken.refit, view.model
        all_is_well = Finding(Evidence(taken.gate.ratio, status=Status.OK))
        if not (view.slots and refit.attacked[BIAS]):
            was = view.findings[Witness.OSCILLATOR].evidence
            return all_is_well if taken.measured and not taken.warming else Finding(was)
        attack, noise_mps = refit.attack(view.time_ns), view.stability.noise_mps(view.slots[-1])
        served = refit.clock.coasted(view.time_ns, model)
        if taken.is_slot:
            self._measure(view, attack)
            self._weigh(view, noise_mps)
            if self._has_ended(view, served, attack, noise_mps):
                return all_is_well
        ratio = max(taken.gate.ratio, abs(attack[BIAS]) / refit.range_error_m)
        ratio = max(ratio, abs(self._pull_mps) / (UNUSUAL_RATIO * noise_mps))
        size = Size.REFUTED if taken.gate.stepped else self.size
        pull_mps = abs(self._newest_mps if taken.gate.stepped else self._pull_mps)
        pull_mps = pull_mps - served.bound(model, DRIFT) - refit.shown_error_mps
        apart_m = self._apart_m(view, attack[BIAS], size, pull_mps)
        if size < Size.DISPUTED and (view.settings.oscillator._learns or view.stability.jump_mps):
            verdict = Status.SUSPECT, Cause.DOUBT
        else:
            verdict = Status.FAILED, Cause.DRAG if refit.attacked[DRIFT] else Cause.STEP
        # A step undoes a move, also one that a gap hid. A pull that passes its size does not.
        stands = not (refit.attacked[DRIFT] or _fails(view, Witness.RANGES))
        may_undo = self._undoes or taken.gate.stepped or stands
        self._undoes = may_undo and bool(view.ledger.undone_by(attack[BIAS], pull_mps))
        wait_s = 0.0 if self.stepped and self._undoes else self._wait_s(view, noise_mps)
        return Finding(Evidence(ratio, apart_m, *verdict), wait_s, holds=True)

    def widen(self, by_m: float) -> None:
        """The output has gone back on what it had followed. The clock may have made that itself."""
        self.bias_m, self._own_m = self.bias_m + by_m, self._own_m + by_m

    def _measure(self, view: View, attack: tuple[float, float]) -> None:
        """Take the newest slot. Without Doppler the pull is the slope of the ranges."""
        refit, stepped = view.taken.refit, view.taken.gate.stepped
        doppler = view.slots[-1].has_doppler
        if not self.size:
            self.size, self.began_ns, self._last_ns = Size.USUAL, view.time_ns, refit.onset.time_ns
        dt_s, before_mps = (view.time_ns - self._last_ns) * 1e-9, self._newest_mps
        surprise_m = 0.0 if stepped else attack[BIAS] - self.bias_m - dt_s * before_mps
        slope_mps = before_mps + surprise_m / (dt_s + tuning.RANGE_RATE_MEMORY_S)
        self._newest_mps = attack[DRIFT] if doppler else slope_mps
        self._pull_mps = median([before_mps, self._newest_mps, self._pull_mps])
        if refit.attacked[DRIFT] and not (stepped or self._dragged):
            self._own_m += attack[BIAS] - self.bias_m
        self.bias_m, self._last_ns = attack[BIAS], view.time_ns
        self.stepped |= stepped
        self._peak_m = max(self._peak_m, abs(self.bias_m))
        self.peak_mps = max(self.peak_mps, abs(self._pull_mps))
        no_spike = doppler and abs(self._newest_mps - self._pull_mps) <= view.model.max_jump_mps
        self.steady = no_spike or refit.quiet[DRIFT] == QUIET_EPOCHS

    def _weigh(self, view: View, noise_mps: float) -> None:
        """Compare each change of the frequency with this clock's usual ones, and its class's."""
        refit, given, stability = view.taken.refit, view.settings.oscillator, view.stability
        age_s, stepped = (view.time_ns - refit.onset.time_ns) * 1e-9, view.taken.gate.stepped
        reach_m = given._reach_m(age_s) + refit.onset.bound(view.model)
        beyond = abs(self._own_m) > reach_m or stability.is_out_of_range(refit, view.model)
        self._unusual |= not (given._learns or stability.jump_mps)
        for k, change_mps, span_s in (*_changes(view), (SPANS, abs(self._pull_mps), age_s)):
            rms_mps = max(stability.usual_mps(k, span_s), noise_mps * (k == SPANS))
            usual_mps = min(UNUSUAL_RATIO * rms_mps, given._transient_mps) * given._learns
            taught_mps = stability.jump_mps + stability.rate_mps2 * span_s
            self._unusual |= change_mps > max(usual_mps, taught_mps)
            beyond |= change_mps > given._change_mps(span_s) + tuning.BOUND_SIGMAS * noise_mps
            if span_s <= tuning.SUDDEN_S:
                self.jump_mps = max(self.jump_mps, change_mps)
            else:
                self.rate_mps2 = max(self.rate_mps2, (change_mps - self.jump_mps) / span_s)

        lasts = self._unusual and (age_s >= tuning.DOUBT_S or not given._learns)
        if lasts or refit.coasts or _is_sudden(view, noise_mps) or _fails(view, Witness.ENVELOPE):
            self.size = max(self.size, Size.DISPUTED)
        if beyond or self.stepped or any(finding.sees_spoofer for finding in view.findings):
            self.size = Size.REFUTED
        if beyond and (age_s < tuning.DOUBT_S or abs(self._own_m) > reach_m):
            self._own_m = 0.0  # none of it was the clock's
        self._dragged |= beyond
        stopped = abs(self._pull_mps) < RETURNED_SHARE * self.peak_mps
        rest_m = min(RETURNED_SHARE * self._peak_m, reach_m) + refit.range_error_m
        if self._dragged or stepped:
            near = abs(self.bias_m) <= rest_m + abs(self._own_m) * self.stepped
            self.withdrawn = near and (stepped or stopped or self.withdrawn)
        elif self.stepped:  # the way back may be too small to show as a step
            self.withdrawn |= abs(self.bias_m) <= rest_m
        over = stopped and refit.quiet[DRIFT] == QUIET_EPOCHS and not refit.coasts
        self._dragged &= beyond or not (self.withdrawn or over)

    def _has_ended(
        self, view: View, served: Clock, attack: tuple[float, float], noise_mps: float
    ) -> bool:
        """Whether it is over without waiting: what is left of it could be had with no alarm."""
        refit, model, error_mps = view.taken.refit, view.model, view.taken.refit.shown_error_mps
        objected = _fails(view, Witness.RANGES) or _fails(view, Witness.ENVELOPE)
        if objected or self._dragged or min(refit.quiet) < QUIET_EPOCHS:
            return False
        # The output takes in the gentle part of a thermal transient. So a return to the onset's
        # drift counts too, unless the clock may just have wandered there.
        pull_mps, age_s = abs(attack[DRIFT]), (view.time_ns - refit.onset.time_ns) * 1e-9
        if self.peak_mps**2 > tuning.DERIVED_SIGMAS**2 * model._drift_density_m2ps3 * age_s:
            pull_mps = min(pull_mps, abs(refit.shown_mps - refit.onset.x[DRIFT]))
        usual_mps = max(UNUSUAL_RATIO * noise_mps, view.stability.jump_mps)
        back = pull_mps <= min(usual_mps, RETURNED_SHARE * self.peak_mps) + error_mps
        if self.size == Size.USUAL:
            return back or not self._unusual
        # Unless the Doppler showed the pull clearly, and against the present output, only a whole
        # window shows that it is over.
        clear = view.slots[-1].has_doppler and RETURNED_SHARE * self.peak_mps > error_mps
        calm = sum(not slot.used for slot in view.slots) == view.settings.window
        back &= calm or (clear and not refit.coasts)
        if self.size == Size.DISPUTED:
            return back
        # A bound that has merely grown to the attack does not show that the spoofer has left.
        small = abs(attack[BIAS]) <= RETURNED_SHARE * self._peak_m + refit.range_error_m
        left = self.withdrawn and pull_mps <= served.bound(model, DRIFT) + error_mps
        return (left or (small and back)) and abs(attack[BIAS]) <= served.bound(model)

    def _wait_s(self, view: View, noise_mps: float) -> float:
        """Until it ends by waiting, if the pull stays as it is."""
        age_s, range_mps = (view.time_ns - self.began_ns) * 1e-9, view.model._range_mps
        if self.size < Size.REFUTED or (self.withdrawn and not self._dragged):
            return view.settings.hold_s - age_s
        reach_m = range_mps * (view.time_ns - view.taken.refit.onset.time_ns) * 1e-9
        closing_mps = min(range_mps + noise_mps - abs(self._pull_mps), range_mps)
        within_s = (abs(self.bias_m) - reach_m) / closing_mps if closing_mps > 0 else math.inf
        return max(view.settings.longest_attack_s - age_s, within_s)

    def _apart_m(self, view: View, attack_m: float, size: Size, pull_mps: float) -> float:
        """How far from the output the true time may be, if the satellites are right after all.
        `pull_mps` is the size of the pull, less what errors explain."""
        refit, ledger, mean_mps = view.taken.refit, view.ledger, view.stability.mean_mps
        grows = refit.attacked[DRIFT] and not (self._dragged or view.taken.gate.stepped)
        own_m = abs(self._own_m + (attack_m - self.bias_m) * grows)
        # A spoofer who ends an unseen pull leaves a step, and the frequency nears its mean again.
        away_mps = abs(refit.shown_mps - mean_mps) - abs(refit.onset.x[DRIFT] - mean_mps)
        returns = self.stepped and away_mps <= view.model.max_jump_mps + ledger.growth_mps
        ends_a_pull = returns and abs(attack_m) - own_m <= pull_mps * view.stability.known_s
        if size < Size.REFUTED or self.withdrawn or ends_a_pull or ledger.may_hide(attack_m):
            return max(own_m, abs(attack_m))
        return own_m


def _changes(view: View) -> Iterator[tuple[int, float, float]]:
    """For each span of the window: its number, how far the frequency has moved away from the
    output's, and its length in seconds. A lone spike does not move a median."""
    output_mps = view.taken.refit.clock.x[DRIFT] - view.taken.refit.divergence.applied_mps
    for k in range(SPANS):
        new, old = view.slots[-3:], view.slots[: -(1 << k)][-3:]
        if len(old) == 3 and all(slot.has_doppler for slot in (*new, *old)):
            now, then = (abs(median(s.fused.z[DRIFT] for s in t) - output_mps) for t in (new, old))
            yield k, now - then, new[1].since_s(old[1])


def _is_sudden(view: View, noise_mps: float) -> bool:
    """Whether the Doppler has just changed too fast to wait for the next epoch."""
    before, slot = view.slots[-2:][0], view.slots[-1]
    limit_mps = max(tuning.FASTEST_MPS2 * slot.since_s(before), UNUSUAL_RATIO * noise_mps)
    change_mps = abs(slot.fused.z[DRIFT] - before.fused.z[DRIFT])
    fast = change_mps > max(limit_mps, view.stability.jump_mps)
    return bool(slot.has_doppler and before.has_doppler and fast)


def _fails(view: View, witness: Witness) -> bool:
    return view.findings[witness].evidence.status == Status.FAILED
