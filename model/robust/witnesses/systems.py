"""The witness of the other constellations.

It fuses each system apart and learns the offsets between them. When their solutions separate, the
one that has left the oscillator's prediction is excluded. If that test is not clear, two outvote a
third. If there is no third, the bound covers both.

A system may also be wrong from its first epoch, so that no separation is ever seen. Two others can
outvote the first only at start-up. Later that is an alarm, and the bound covers both times.
"""

import copy
import itertools
import math
from collections.abc import Sequence

import numpy as np

from tsarm.model import tuning
from tsarm.model.cause import Cause
from tsarm.model.epoch import Residual, System
from tsarm.model.evidence import Evidence, Status
from tsarm.model.fuse import Fused
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.refit import SHOWN, Refit
from tsarm.model.robust.screen import Screen
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.witnesses import Action, Finding, View
from tsarm.model.tuning import AGREED_SIGMAS, LARGEST_OFFSET_M, OFFSET_SAMPLES, SEPARATED_SIGMAS
from tsarm.model.units import BIAS, DRIFT, Floats


class _Solution:
    """What is known of one system, and the clock as it shows it in this epoch."""

    def __init__(self, system: System) -> None:
        self.system, self._screen = system, Screen()
        self.offset_m = 0.0  # what it usually says, less what GPS says
        self.weight, self.samples = 0.0, 0  # the summed precision of the samples of that
        self.unlearnt_m: float | None = None  # that offset as last seen, until it has been learnt
        self.off_prediction_m = 0.0  # from the tracker's clock, when the systems last agreed
        self.agreeing = 0  # epochs for which it has agreed with the measurement
        self.suspect = False  # it has left the oscillator's prediction since the systems agreed
        self.distrusted = False

    def solve(self, residuals: Sequence[Residual]) -> None:
        own = [residual for residual in residuals if residual.system == self.system]
        self.fused = self._screen.fuse(own, len(residuals) - len(own))
        self.strong = self.fused.satellites >= tuning.WITNESS_SATELLITES

    @property
    def known(self) -> bool:
        return self.samples >= OFFSET_SAMPLES

    @property
    def z(self) -> Floats:
        """Its bias less its offset, and its drift."""
        return self.fused.z - [self.offset_m if self.fused.satellites else -math.inf, 0.0]

    @property
    def variance(self) -> Floats:
        """The errors in an offset's samples last, so they do not average out."""
        offset = self.samples / self.weight / 2 if self.known else 0.0
        bias, drift = (1 / p if p else math.inf for p in self.fused.precision)
        return np.array([bias + offset, drift])

    def sigmas_from(self, other: "_Solution", k: int = BIAS) -> float:
        return float(abs(self.z[k] - other.z[k]) / math.sqrt(self.variance[k] + other.variance[k]))

    def make_first(self) -> None:
        """Let its offset count as exactly known, and all others be learnt against it."""
        self.weight, self.samples = tuning.FIRST_SYSTEM_WEIGHT, OFFSET_SAMPLES
        self.unlearnt_m = None


class Systems:
    """Call `select` before `test`, `mark` if the systems agree, and `learn` if that is allowed."""

    def __init__(self) -> None:
        self._all = [_Solution(system) for system in System]
        self.checkpoint: tuple[Refit, Slot] | None = None
        """The refit and its newest slot when the systems last agreed."""
        self._since = 0  # epochs since then
        self._dispute = 0  # epochs of agreement that systems which separated still need
        self._contested = False  # two systems that rose late are both far from the first
        self._other = Clock(0, np.zeros(2))  # less the measurement, when two were last compared
        self._gap_m = 0.0  # the widest between two systems, since the tracker last learnt
        self._checked_ns = 0  # when the systems last agreed, or the first was tracked
        self._unseen_m = 0.0  # what a pull may have gained since then
        self._gave_way = False  # the output has left a system that is now distrusted
        self._contradicted_ns = 0  # when a system was last seen apart from the measurement

    @property
    def left_out(self) -> list[_Solution]:
        """Those that have left the others, or have never been near them."""
        return [s for s in self._all if s.distrusted or abs(s.unlearnt_m or 0) > LARGEST_OFFSET_M]

    def select(self, view: View, own_jumps_m: float) -> Fused:
        """Fuse each system apart, and give one measurement from those that can be trusted."""
        self.asks, self._ratio, self.pull = Action.NONE, 0.0, np.zeros(2)
        self.overturned_m = self.moved_m = 0.0  # moves of the time by an outvoting, and by learning
        for solution in self._all:
            solution.solve(view.epoch.residuals)
            # A warm-up that rests on one system alone would keep that system's faults.
            joins = solution.known and solution.unlearnt_m is not None
            if joins and view.taken.warming and len(view.slots) > OFFSET_SAMPLES:
                self.asks = Action.RESTART
            solution.unlearnt_m = None if joins else solution.unlearnt_m
        measured = [s for s in self._all if s.fused.satellites]
        if measured and not any(s.known for s in self._all):
            fit = (s for s in measured if s.strong or s.system == System.GPS)
            next(fit, measured[0]).make_first()
            self._checked_ns = view.time_ns
        self._outvote_the_first(view.time_ns)
        self.bias_m = [float(s.z[BIAS]) for s in self._all]
        trusted = [s for s in self._witnesses if not s.distrusted]
        self._find_suspects(trusted, view, own_jumps_m)
        # With no witness left, GPS or the first system may stand alone on few satellites.
        first = (
            s for s in measured if s.system == System.GPS or s.weight == tuning.FIRST_SYSTEM_WEIGHT
        )
        alone = [s for s in first if s.known and not s.distrusted]
        if not (pool := [s for s in trusted if not s.suspect] or trusted or alone):
            return Fused(np.zeros(2), np.zeros(2), 0)
        source = self._middle(BIAS) if pool == self._all else pool[0]
        z, self._source_m = source.z, source.z[BIAS]
        if pool == self._all and all(s.fused.precision[DRIFT] for s in pool):
            z[DRIFT] = self._middle(DRIFT).z[DRIFT]
        if trusted:
            self._compare(source, pool == self._all, view.time_ns)
        base = self._central(trusted) if trusted else source
        for new in (s for s in self._all if s.strong and not s.known):
            new.unlearnt_m = new.fused.z[BIAS] - base.z[BIAS]
            # An offset that moves is no delay in the receiver, so its learning starts again.
            moved = new.sigmas_from(base) > AGREED_SIGMAS
            if moved or new.sigmas_from(base, DRIFT) > SEPARATED_SIGMAS:
                new.weight, new.samples = 0.0, 0
        if any(s.strong for s in self.left_out) or self._ratio > 1:
            self._contradicted_ns = view.time_ns
        satellites = sum(s.fused.satellites for s in pool if not s.distrusted)
        return Fused(z, source.fused.precision.copy(), satellites)

    def test(self, view: View) -> Finding:
        """Holds the output while a system sides with it. Asks to follow systems that agree, if they
        take back no more than one of them could have pulled unseen."""
        attack_m, time_ns = view.taken.refit.attack(view.time_ns)[BIAS], view.time_ns
        wait_s = view.settings.longest_attack_s - (time_ns - self._contradicted_ns) * 1e-9
        if wait_s < 0 and (self._dispute or self.left_out):
            self._dispute, self._contested = 0, False
            for solution in self._all:
                solution.distrusted, solution.unlearnt_m = False, None
        if not attack_m:
            self._unseen_m = view.model._reach_m((time_ns - self._checked_ns) * 1e-9)
        self._checked_ns = time_ns if self.agree else self._checked_ns
        fits = abs(attack_m) <= min((1 + tuning.RETURNED_SHARE) * self._gap_m, self._unseen_m)
        vouches = self.agree and view.disagreement.stepped and fits
        distrusted = [s.system for s in self._all if s.distrusted]
        self._gave_way = bool(distrusted) and (self._gave_way or vouches)
        apart_m = self._apart_m(time_ns, view.model) + self._offset_error_m()
        # What looks like an attack may be the return of a system that the tracker has followed.
        if self._gave_way or fits or not distrusted:
            apart_m += self._gap_m if self._gave_way else min(self._gap_m, abs(attack_m))

        status, cause = Status.OK if len(self._witnesses) > 1 else Status.UNAVAILABLE, Cause.NONE
        if self._dispute or self._contested:
            status, cause = Status.FAILED, Cause.SYSTEMS
        elif distrusted:
            status, cause = Status.FAILED, Cause(Cause.GPS + distrusted[0])
        elif any(s.suspect for s in self._all):
            status = Status.SUSPECT
        return Finding(
            Evidence(self._ratio, apart_m, status, cause),
            math.inf if self._contradicted_ns == time_ns else wait_s,
            holds=abs(self.pull[BIAS] + attack_m) < abs(self.pull[BIAS]) / 2,
            asks=self.asks or Action(vouches),
            checkpoint=self.checkpoint if self.asks else None,
        )

    def mark(self, head: Refit, slot: Slot, served_m: float) -> None:
        """Note the tracker's state, as the start of a prediction."""
        self.checkpoint, self._since = copy.deepcopy((head, slot)), 0
        for s in self._all:
            s.off_prediction_m = (s.z[BIAS] if s.fused.satellites else self._source_m) - served_m

    def learn(self, new_only: bool) -> None:
        """Learn the offsets, or only those that are not known yet."""
        self._gap_m *= new_only
        if not self._witnesses:
            return
        base, gps = self._central(self._witnesses), self._all[System.GPS]
        for s in (s for s in self._all if s.strong and not (s.known if new_only else s is base)):
            weight = 1 / (1 / s.fused.precision[BIAS] + 1 / base.fused.precision[BIAS])
            innovation_m = s.z[BIAS] - base.z[BIAS]
            plausible = abs(s.offset_m + innovation_m) <= LARGEST_OFFSET_M
            if s.weight < tuning.OFFSET_WEIGHT * weight and plausible:
                s.weight, s.samples = s.weight + weight, s.samples + 1
                s.offset_m += innovation_m * weight / s.weight
        # The bias is against GPS time, also when GPS was not the first.
        self.moved_m = gps.offset_m if gps.known else 0.0
        for solution in self._all:
            solution.offset_m -= self.moved_m

    @property
    def _witnesses(self) -> list[_Solution]:
        return [s for s in self._all if s.strong and s.known]

    def _middle(self, k: int) -> _Solution:
        z = sorted(s.z[k] for s in self._all)[1]
        return next(s for s in self._all if s.z[k] == z)

    def _central(self, among: list[_Solution]) -> _Solution:
        """The one against which offsets are learnt: the nearest to the median of three, or else the
        first. Offsets learnt against a fixed system would follow its faults."""
        if not all(s.strong for s in self._all):
            return among[0]
        return min(among, key=lambda s: abs(s.z[BIAS] - self._middle(BIAS).z[BIAS]))

    def _outvote_the_first(self, time_ns: int) -> None:
        """While one system alone is known, two others that agree take its place if it has gone, or
        if it is far from both and they have been there since start-up."""
        others = [s for s in self._all if s.strong and not s.known]
        if len(others) < 2:
            return
        if at_start_up := (time_ns - self._checked_ns) * 1e-9 <= tuning.START_UP_S:
            self._checked_ns = time_ns
        (first,), (a_m, b_m) = (s for s in self._all if s.known), (s.fused.z[BIAS] for s in others)
        nearest_m = min(abs(a_m - first.z[BIAS]), abs(b_m - first.z[BIAS]))
        outvoted = abs(a_m - b_m) <= LARGEST_OFFSET_M < nearest_m
        self._contested = outvoted and first.fused.satellites > 0 and not at_start_up
        if self._contested:
            self._gap_m = max(self._gap_m, nearest_m)
        elif outvoted:
            if first.fused.satellites:
                self.asks, self.overturned_m = Action.RESTART, a_m - first.z[BIAS]
                for solution in self._all:
                    solution.offset_m, solution.weight, solution.samples = 0.0, 0.0, 0
                first.unlearnt_m = -self.overturned_m
            first.weight, first.samples = 0.0, 0
            others[0].make_first()

    def _offset_error_m(self) -> float:
        """How far the time may be off because the system that it is taken from was wrong from the
        start. Of three systems, the middle one lies between two honest ones. Of two, either may be
        right, but a small offset is put down to the receiver."""
        seen = (s.offset_m if s.known else s.unlearnt_m for s in self._all)
        offsets_m = sorted(offset_m for offset_m in seen if offset_m is not None)
        if len(offsets_m) == len(System):
            return float(abs(offsets_m[1]))
        largest_m = max(map(abs, offsets_m), default=0.0)
        return float(largest_m if largest_m > LARGEST_OFFSET_M else 0.0)

    def _find_suspects(self, trusted: list[_Solution], view: View, own_jumps_m: float) -> None:
        pairs = [*itertools.combinations(trusted, 2)]
        differ = [any(a.sigmas_from(b, k) > AGREED_SIGMAS for a, b in pairs) for k in (BIAS, DRIFT)]
        self.agree, self._since = bool(pairs) and not any(differ), self._since + 1
        # A suspect stays one for as long as its drift differs, though the prediction's bound grows.
        stays = differ[DRIFT] and any(s.suspect for s in self._all)
        if self.agree or (any(differ) and self.checkpoint and not stays):
            left = [] if self.agree else self._off_prediction(trusted, view, own_jumps_m)
            newly = trusted[0] in left and not trusted[0].suspect
            if newly and self._since > 1 and trusted != self._all:
                self.asks = Action.RETURN
            for solution in self._all:
                solution.suspect = solution in left

    def _off_prediction(
        self, trusted: list[_Solution], view: View, jumps_m: float
    ) -> list[_Solution]:
        """The systems that have left the clock's prediction from when they last agreed. Without
        Doppler it may have taken in a whole drag, so only a step can be traced to one system."""
        assert self.checkpoint is not None
        if self._since > 1 and not all(s.fused.precision[DRIFT] for s in trusted):
            return []
        agreed, model, slack_mps = self.checkpoint[0], view.model, tuning.PREDICTION_SLACK_MPS
        prediction = agreed.clock.coasted(view.time_ns, model)
        t, ratios = (view.time_ns - agreed.clock.time_ns) * 1e-9, {}
        for s in trusted:
            off_m = s.z[BIAS] - jumps_m - prediction.x[BIAS] - s.off_prediction_m
            bound_m = prediction.bound(model) + slack_mps * t
            bound_m += AGREED_SIGMAS * math.sqrt(s.variance[BIAS])
            sigma_mps = math.sqrt(model._drift_density_m2ps3 * t + s.variance[DRIFT])
            bound_mps = (
                slack_mps + model.max_drift_rate_mps2 * t + tuning.PREDICTION_SIGMAS * sigma_mps
            )
            ratios[s] = max(
                abs(off_m) / bound_m, abs(s.z[DRIFT] - agreed.x[SHOWN + DRIFT]) / bound_mps
            )
        return [
            s for s in trusted if ratios[s] > 1 and min(ratios.values()) < tuning.AS_PREDICTED_SHARE
        ]

    def _compare(self, source: _Solution, three: bool, time_ns: int) -> None:
        """Compare each system with the source of the measurement."""
        sigmas = {s: s.sigmas_from(source) for s in self._witnesses}
        separated = [s for s in sigmas if sigmas[s] > SEPARATED_SIGMAS]
        self._ratio = max(sigmas.values()) / SEPARATED_SIGMAS
        for s in sigmas:
            s.agreeing = 0 if sigmas[s] > AGREED_SIGMAS else s.agreeing + 1
            s.distrusted &= s.agreeing < tuning.QUIET_EPOCHS
            # Two systems outvote a third, but not if they have separated too.
            blamed = s.suspect or (three and len(separated) < 2)
            if blamed and s in separated and not s.distrusted:
                s.distrusted, self._dispute = True, 0
        separated = [s for s in separated if not s.distrusted]
        self._dispute = tuning.QUIET_EPOCHS if separated else max(self._dispute - self.agree, 0)

        for s in (separated or [s for s in sigmas if s.distrusted])[:1]:
            self.pull = np.where(np.isfinite(s.variance + source.variance), s.z - source.z, 0.0)
            self._gap_m = max(self._gap_m, abs(self.pull[BIAS]))
        # A system that is no longer tracked keeps its last distance.
        if len(others := [s for s in sigmas if not s.distrusted]) > 1 or not self._dispute:
            distances_m = (
                abs(s.z[BIAS] - source.z[BIAS]) for s in others if separated or not three
            )
            apart = np.array([max(distances_m, default=0.0), tuning.PREDICTION_SLACK_MPS])
            for s in separated[:1]:
                apart += [AGREED_SIGMAS * math.sqrt(s.variance[BIAS]), abs(self.pull[DRIFT])]
            self._other = Clock(time_ns, apart)

    def _apart_m(self, time_ns: int, model: Oscillator) -> float:
        """How far from the measurement a system is, or may by now be, that may be the right one."""
        other = self._other.coasted(time_ns, model)
        counts = self._dispute or time_ns == self._other.time_ns
        return float(other.x[BIAS] + other.bound(model)) if counts else 0.0
