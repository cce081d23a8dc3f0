"""The witness of the other constellations.

It fuses each system apart and learns the offsets between them. When their solutions separate, the
one that has left the oscillator's prediction is excluded. If that test is not clear, two outvote a
third. If there is no third, the bound covers both.

A system may also be wrong from its first epoch, so that no separation is ever seen. The time is
that of the first system only until two others outvote it, and the bound covers its distance from
them.
"""

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tsarm.model.cause import Cause
from tsarm.model.epoch import Residual, System
from tsarm.model.evidence import Evidence, Status
from tsarm.model.fuse import Fused
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.refit import SHOWN, Refit
from tsarm.model.robust.screen import Screen
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    AGREED_SIGMAS,
    AS_PREDICTED_SHARE,
    FIRST_SYSTEM_WEIGHT,
    LARGEST_OFFSET_M,
    OFFSET_SAMPLES,
    OFFSET_WEIGHT,
    PREDICTION_SIGMAS,
    PREDICTION_SLACK_MPS,
    QUIET_EPOCHS,
    SEPARATED_SIGMAS,
    WITNESS_SATELLITES,
)
from tsarm.model.units import BIAS, DRIFT, Floats

_ALL = set(System)


class _Solution:
    """What is known of one system, and the clock as it shows it in this epoch."""

    def __init__(self) -> None:
        self.screen = Screen()
        self.offset_m = 0.0  # what it usually says, less what GPS says
        self.weight, self.samples = 0.0, 0  # the summed precision of the samples of that
        self.unlearnt_m: float | None = None  # that offset as last seen, until it has been learnt
        self.off_prediction_m = 0.0  # from the tracker's clock, when the systems last agreed
        self.agreeing = 0  # epochs for which it has agreed with the measurement
        self.fused: Fused
        self.variance: Floats

    def solve(self, residuals: Sequence[Residual], others: int) -> None:
        self.fused = self.screen.fuse(residuals, others)
        self.variance = np.array([1 / p if p else math.inf for p in self.fused.precision])

    def sigmas_from(self, other: "_Solution", k: int = BIAS) -> float:
        difference = abs(self.fused.z[k] - other.fused.z[k])
        return float(difference / math.sqrt(self.variance[k] + other.variance[k]))

    def note_unlearnt(self, source: "_Solution") -> None:
        """Note the present offset. One that moves is no delay in the receiver, so its learning
        starts again."""
        self.unlearnt_m = self.fused.z[BIAS] + self.offset_m - source.fused.z[BIAS]
        if (
            self.sigmas_from(source) > AGREED_SIGMAS
            or self.sigmas_from(source, DRIFT) > SEPARATED_SIGMAS
        ):
            self.weight, self.samples = 0.0, 0


@dataclass
class Selection:
    """One epoch's outcome."""

    fused: Fused = field(default_factory=lambda: Fused(np.zeros(2), np.zeros(2), 0))
    """The measurement, from the systems that can be trusted."""
    measured: set[System] = field(default_factory=set)
    strong: set[System] = field(default_factory=set)
    """Those that have satellites enough."""
    known: set[System] = field(default_factory=set)
    """Those that have a learnt offset."""
    bias_m: list[float] = field(default_factory=lambda: [math.inf] * len(System))
    """Each system's, less its offset."""
    variance: list[float] = field(default_factory=list)
    source_m: float = 0.0
    """The one of those that is the measurement."""
    agreed: bool = False
    misled: bool = False
    """The tracker has followed a system that is now suspect."""
    joined: bool = False
    """A system has just become a witness."""
    overturned_m: float = 0.0
    """The first system has just been outvoted, and the measurement has moved this far."""
    pull: Floats = field(default_factory=lambda: np.zeros(2))
    """How far from the measurement the system is that raises the alarm."""

    def central(self, among: set[System]) -> System:
        """The one of some systems against which offsets are learnt: the nearest to the median of
        three, or else the first. Offsets learnt against a fixed system would follow its faults."""
        if self.strong != _ALL:
            return min(among)
        median_m = sorted(self.bias_m)[1]
        return min(sorted(among), key=lambda system: abs(self.bias_m[system] - median_m))


class Systems:
    """Call `test` for every epoch, `mark` if the systems agreed, and `learn` if that is allowed."""

    def __init__(self) -> None:
        self._solutions = [_Solution() for _ in System]
        self.agreed: tuple[Refit, Slot] | None = None
        """The refit and its newest slot when the systems last agreed."""
        self._since = 0  # epochs since then
        self._suspect: set[System] = set()  # have left the oscillator's prediction since then
        self._distrusted: set[System] = set()
        self._dispute = 0  # epochs of agreement that systems which separated still need
        self._compared_ns = 0  # when two systems were last compared
        self._apart = np.zeros(2)  # how far from the measurement the other then was
        self.disputed_m = 0.0
        """The widest gap between two systems of which either may have been right, since the tracker
        last trusted its measurement."""

    @property
    def left_out(self) -> set[System]:
        """Those that have left the others, or have never been near them."""
        far = (s for s in System if abs(self._solutions[s].unlearnt_m or 0.0) > LARGEST_OFFSET_M)
        return self._distrusted | set(far)

    def test(
        self, residuals: Sequence[Residual], time_ns: int, model: Oscillator, own_jumps_m: float
    ) -> tuple[Evidence, Selection]:
        """Fuse each system apart, and give one measurement from those that can be trusted."""
        solutions, selection, ratio = self._solutions, self._solve_each(residuals), 0.0
        self._outvote_the_first(selection)
        trusted = (selection.strong & selection.known) - self._distrusted
        self._find_suspects(trusted, selection, time_ns, model, own_jumps_m)
        # With no witness left, GPS or the first system may stand alone on few satellites.
        first = {s for s in System if s == System.GPS or solutions[s].weight == FIRST_SYSTEM_WEIGHT}
        alone = (selection.measured & selection.known & first) - self._distrusted
        if pool := trusted - self._suspect or trusted or alone:
            source = self._middle(BIAS) if pool == _ALL else solutions[min(pool)]
            selection.fused, selection.source_m = copy.deepcopy(source.fused), source.fused.z[BIAS]
            if pool == _ALL and all(solution.fused.precision[DRIFT] for solution in solutions):
                selection.fused.z[DRIFT] = self._middle(DRIFT).fused.z[DRIFT]
            if trusted:
                ratio = self._compare(source, pool == _ALL, time_ns, selection)
            for system in selection.strong - selection.known:
                solutions[system].note_unlearnt(
                    solutions[selection.central(trusted)] if trusted else source
                )
            used = pool - self._distrusted
            selection.fused.satellites = sum(solutions[s].fused.satellites for s in used)

        status, cause = Status.OK if len(trusted) > 1 else Status.UNAVAILABLE, Cause.NONE
        if self._dispute or self._distrusted:
            status = Status.FAILED
            cause = Cause.SYSTEMS if self._dispute else Cause(Cause.GPS + min(self._distrusted))
        elif self._suspect:
            status = Status.SUSPECT
        apart_m = self._apart_m(time_ns, model) + self._offset_error_m(selection.known)
        return Evidence(ratio, apart_m, status, cause), selection

    def mark(self, selection: Selection, head: Refit, slot: Slot, served_m: float) -> None:
        """Note the tracker's state, as the start of a prediction."""
        self.agreed, self._since = copy.deepcopy((head, slot)), 0
        for system, solution in zip(System, self._solutions, strict=True):
            shown_m = (
                selection.bias_m[system] if system in selection.measured else selection.source_m
            )
            solution.off_prediction_m = shown_m - served_m

    def learn(self, selection: Selection, new_only: bool) -> float:
        """Learn the offsets, or only those that are not known yet. Gives the move of the bias."""
        if not self._dispute:
            self.disputed_m = 0.0
        if not selection.strong & selection.known:
            return 0.0
        base = selection.central(selection.strong & selection.known)
        for system in selection.strong - (selection.known if new_only else {base}):
            solution = self._solutions[system]
            weight = 1 / (selection.variance[system] + selection.variance[base])
            innovation_m = selection.bias_m[system] - selection.bias_m[base]
            plausible = abs(solution.offset_m + innovation_m) <= LARGEST_OFFSET_M
            if solution.weight < OFFSET_WEIGHT * weight and plausible:
                solution.weight, solution.samples = solution.weight + weight, solution.samples + 1
                solution.offset_m += innovation_m * weight / solution.weight
        # The bias is against GPS time, also when GPS was not the first.
        gps = self._solutions[System.GPS]
        gps_m = gps.offset_m if gps.samples >= OFFSET_SAMPLES else 0.0
        for solution in self._solutions:
            solution.offset_m -= gps_m
        return gps_m

    def _solve_each(self, residuals: Sequence[Residual]) -> Selection:
        """Fuse each system apart, and take its offset out. The first to be tracked has none."""
        solutions = self._solutions
        for system, solution in zip(System, solutions, strict=True):
            own = [residual for residual in residuals if residual.system == system]
            solution.solve(own, len(residuals) - len(own))
        measured = {s for s in System if solutions[s].fused.satellites}
        strong = {s for s in measured if solutions[s].fused.satellites >= WITNESS_SATELLITES}
        known = {s for s in System if solutions[s].samples >= OFFSET_SAMPLES}
        if measured and not known:
            known = {
                self._make_first(min(measured if System.GPS in measured or not strong else strong))
            }
        selection = Selection(measured=measured, strong=strong, known=known)
        selection.variance = [solution.variance[BIAS] for solution in solutions]
        for system in known:
            selection.joined |= solutions[system].unlearnt_m is not None
            solutions[system].unlearnt_m = None
        for system in measured:
            solution = solutions[system]
            solution.fused.z[BIAS] -= solution.offset_m
            selection.bias_m[system] = solution.fused.z[BIAS]
            # The errors in an offset's samples last, so they do not average out.
            if system in known:
                solution.variance[BIAS] += solution.samples / solution.weight / 2
        return selection

    def _outvote_the_first(self, selection: Selection) -> None:
        """While one system alone is known, two others that agree take its place if it is far from
        both, or has gone."""
        others = sorted(selection.strong - selection.known)
        if len(others) < 2:
            return
        solutions, (first,) = self._solutions, selection.known
        raw_m = [selection.bias_m[s] + solutions[s].offset_m for s in System]
        nearest_m = min(abs(raw_m[s] - selection.bias_m[first]) for s in others)
        if (
            abs(raw_m[others[0]] - raw_m[others[1]]) > LARGEST_OFFSET_M
            or nearest_m <= LARGEST_OFFSET_M
        ):
            return
        if first in selection.measured:
            selection.overturned_m = raw_m[others[0]] - selection.bias_m[first]
            for system, solution in zip(System, solutions, strict=True):
                solution.offset_m, solution.weight, solution.samples = 0.0, 0.0, 0
                selection.bias_m[system] = solution.fused.z[BIAS] = raw_m[system]
            solutions[first].unlearnt_m = -selection.overturned_m
        solutions[first].weight, solutions[first].samples = 0.0, 0
        selection.known = {self._make_first(others[0])}

    def _make_first(self, system: System) -> System:
        """Let a system's offset count as exactly known, and all others be learnt against it."""
        solution = self._solutions[system]
        solution.weight, solution.samples = FIRST_SYSTEM_WEIGHT, OFFSET_SAMPLES
        solution.unlearnt_m = None
        return system

    def _offset_error_m(self, known: set[System]) -> float:
        """How far the time may be off because the system that it is taken from was wrong from the
        start. Of three systems, the middle one lies between two honest ones. Of two, either may be
        right, but a small offset is put down to the receiver."""
        seen = (s.offset_m if n in known else s.unlearnt_m for n, s in enumerate(self._solutions))
        offsets_m = sorted(offset_m for offset_m in seen if offset_m is not None)
        if len(offsets_m) == len(System):
            return float(abs(offsets_m[1]))
        largest_m = max(map(abs, offsets_m), default=0.0)
        return float(largest_m if largest_m > LARGEST_OFFSET_M else 0.0)

    def _find_suspects(
        self,
        trusted: set[System],
        selection: Selection,
        time_ns: int,
        model: Oscillator,
        own_jumps_m: float,
    ) -> None:
        pairs = [*itertools.combinations((self._solutions[s] for s in trusted), 2)]
        differing = {
            k for a, b in pairs for k in (BIAS, DRIFT) if a.sigmas_from(b, k) > AGREED_SIGMAS
        }
        selection.agreed, self._since = bool(pairs) and not differing, self._since + 1
        if selection.agreed:
            self._suspect = set()
        elif differing and self.agreed and not (self._suspect and DRIFT in differing):
            # A suspect stays one for as long as its drift differs, though the prediction's bound
            # grows.
            before = self._suspect
            self._suspect = self._off_prediction(
                trusted, self.agreed[0], time_ns, model, own_jumps_m
            )
            newly = min(trusted) in self._suspect - before
            selection.misled = self._since > 1 and trusted != _ALL and newly

    def _off_prediction(
        self,
        trusted: set[System],
        agreed: Refit,
        time_ns: int,
        model: Oscillator,
        own_jumps_m: float,
    ) -> set[System]:
        """The systems that have left the clock's prediction from the last epoch at which they
        agreed."""
        prediction = agreed.clock.coasted(time_ns, model)
        t = (time_ns - agreed.clock.time_ns) * 1e-9
        bound_m, ratios = prediction.bound(model) + PREDICTION_SLACK_MPS * t, {}
        for system in trusted:
            solution = self._solutions[system]
            z, variance = solution.fused.z, solution.variance
            # Without Doppler the prediction may have taken in a whole drag, so only a step can be
            # traced to one system.
            if not solution.fused.precision[DRIFT] and self._since > 1:
                return set()
            off_m = z[BIAS] - own_jumps_m - prediction.x[BIAS] - solution.off_prediction_m
            sigma_mps = math.sqrt(model._drift_density_m2ps3 * t + variance[DRIFT])
            bound_mps = (
                PREDICTION_SLACK_MPS + model.max_drift_rate_mps2 * t + PREDICTION_SIGMAS * sigma_mps
            )
            ratios[system] = max(
                abs(off_m) / (bound_m + AGREED_SIGMAS * math.sqrt(variance[BIAS])),
                abs(z[DRIFT] - agreed.x[SHOWN + DRIFT]) / bound_mps,
            )
        return {s for s in trusted if ratios[s] > 1 and min(ratios.values()) < AS_PREDICTED_SHARE}

    def _middle(self, k: int) -> _Solution:
        z = sorted(solution.fused.z[k] for solution in self._solutions)[1]
        return next(solution for solution in self._solutions if solution.fused.z[k] == z)

    def _compare(self, source: _Solution, three: bool, time_ns: int, selection: Selection) -> float:
        """Compare each system with the source of the measurement. Gives the largest test ratio."""
        solutions, witnesses = self._solutions, selection.strong & selection.known
        sigmas = {s: solutions[s].sigmas_from(source) for s in witnesses}
        separated = {s for s in witnesses if sigmas[s] > SEPARATED_SIGMAS}
        for system in witnesses:
            solution = solutions[system]
            solution.agreeing = 0 if sigmas[system] > AGREED_SIGMAS else solution.agreeing + 1
            if solution.agreeing >= QUIET_EPOCHS:
                self._distrusted.discard(system)
        # Two systems outvote a third, but not if they have separated too.
        at_fault = separated if three and len(separated) < 2 else separated & self._suspect
        if at_fault - self._distrusted:
            self._dispute = 0
        self._distrusted |= at_fault
        separated -= self._distrusted
        self._dispute = QUIET_EPOCHS if separated else max(self._dispute - selection.agreed, 0)

        if at_fault := separated or witnesses & self._distrusted:
            solution = solutions[min(at_fault)]
            known = np.isfinite(solution.variance + source.variance)
            selection.pull = np.where(known, solution.fused.z - source.fused.z, 0.0)
        # A system that is no longer tracked keeps its last distance, so only a comparison changes
        # these.
        if len(witnesses - self._distrusted) > 1 or not self._dispute:
            others = set() if three and not separated else witnesses - self._distrusted
            distances_m = (abs(solutions[s].fused.z[BIAS] - source.fused.z[BIAS]) for s in others)
            self._apart, self._compared_ns = np.array([max(distances_m, default=0.0), 0.0]), time_ns
            if separated:
                noise_m = AGREED_SIGMAS * math.sqrt(solutions[min(separated)].variance[BIAS])
                self._apart += [noise_m, abs(selection.pull[DRIFT])]
                self.disputed_m = max(self.disputed_m, float(self._apart[BIAS]))
        return max(sigmas.values()) / SEPARATED_SIGMAS

    def _apart_m(self, time_ns: int, model: Oscillator) -> float:
        """How far from the measurement a system is, or may by now be, that may be the right one."""
        if time_ns == self._compared_ns:
            return float(self._apart[BIAS])
        if not self._dispute:
            return 0.0
        other = Clock(self._compared_ns, self._apart + [0.0, PREDICTION_SLACK_MPS])
        other = other.coasted(time_ns, model)
        return float(other.x[BIAS] + other.bound(model))
