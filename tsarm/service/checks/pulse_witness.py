"""Checks the pulses: true seconds must be evenly spaced when measured on the host's crystal.

The pulse follows the receiver's own solution, and not our GPS residuals. So under an attack it may
be late by the attack, or be true. Both hypotheses are tested against the host's crystal, and the
likelier one is used.
"""

from collections import deque
from dataclasses import asdict, replace
from statistics import fmean
from typing import Any, NamedTuple

from tsarm.bindings.own_witness import OwnWitness
from tsarm.gnss.records import Arrival
from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status
from tsarm.model.result import Result
from tsarm.model.units import LIGHT_MPS, NS_PER_M, NS_PER_S
from tsarm.service.checks.host_clock import FASTEST_HEATING, HostClock, StampJitter, heating_s
from tsarm.service.checks.pairing import EARLY_NS, Pairing
from tsarm.service.checks.pulse_ledger import LATENCY_ALLOWANCE_S, PulseLedger
from tsarm.service.checks.withheld import Withheld
from tsarm.service.inputs.pulses import Pulse, Pulses

_NO_LONGER_KNOWN_S = 0.3  # with a wider tolerance, the crystal cannot tell the seconds apart
_LAG_S = 2e-6  # by which the filter may fall behind a heated crystal, beyond its tolerance
_IN_LINE_SIGMAS = 10.0  # three stamps whose second difference is within this hold no spike
_YOUNG_PULSES = 8  # a filter that has taken fewer may have got its rate from one late stamp
# An outlier within the allowance is withheld only if enough other samples are being sent.
_SPARE_ONE_IN = 40
# The logarithm of the odds for one explanation: at which it is taken, and at which it stops
# growing.
_SURE, _MOST_ODDS = 8.0, 12.0
_LARGEST_NOISE_S = 3e-7  # of the corrected time; the rest of its error changes slowly
_ODDS_LAST_S = 30.0  # after longer without a pulse, it may be another attack


class Sample(NamedTuple):
    """A system time, and the GPS time that it truly was."""

    system_ns: int
    gps_ns: int
    error_m: float = 0.0
    """Besides the tracker's bound: the other explanation, while both fit."""


class _Explanation(NamedTuple):
    pulse: Pulse
    clock: HostClock
    """Predicted for the time at which the pulse came, if this explanation is right."""
    noise_s: float

    @property
    def error_s(self) -> float:
        return self.clock.error_s(self.pulse.raw_ns)

    @property
    def misfit(self) -> float:
        """In tolerances."""
        return abs(self.error_s) / self.clock.tolerance_s(self.noise_s)

    @property
    def surprise(self) -> float:
        """Minus the logarithm of its likelihood."""
        return (self.error_s / self.clock.sigma_s(self.noise_s)) ** 2 / 2

    @property
    def updated(self) -> HostClock:
        return self.clock.updated(self.pulse.raw_ns, self.noise_s)


def _apart_m(one: _Explanation, other: _Explanation) -> float:
    offsets_ns = [e.clock.true_ns - e.pulse.raw_ns for e in (one, other)]
    return abs(offsets_ns[0] - offsets_ns[1]) / NS_PER_M


def _pulse_ns(result: Result, follows: bool) -> int:
    """The GPS time of an epoch's pulse. One that `follows` the attack is late by it."""
    believed_ns = result.gps_ns - follows * round(result.attack_m * NS_PER_M)
    second_ns = (believed_ns + EARLY_NS) // NS_PER_S * NS_PER_S
    attack_m = result.attack_m + result.attack_drift_mps * (second_ns - believed_ns) / NS_PER_S
    return second_ns + follows * round(attack_m * NS_PER_M)


class PulseWitness:
    """Predicts each pulse on the host's crystal, and keeps a ledger of their steps.

    A pulse that has moved still keeps the true rate. So the prediction goes on following it, and
    the sum of the steps stays accurate while the pulse is refused.
    """

    def __init__(self, pulses: Pulses, allowance_s: float = LATENCY_ALLOWANCE_S) -> None:
        self.pulses, self._allowance_s = pulses, allowance_s
        self.forget()

    def forget(self) -> None:
        """Take the next pulses as true."""
        self._ledger = PulseLedger(self._allowance_s)
        self.pair_again()

    def pair_again(self, on_time: bool = False) -> None:
        """Find afresh which second each pulse belongs to. `on_time`: there is no backlog."""
        self.checked: tuple[int, int] | None = None
        """The last pulse that was as predicted: its raw clock, and the corrected time at which the
        satellites' second came."""
        self._clocks: tuple[HostClock, HostClock] | None = None  # if the pulse follows, and if not
        self._pairing, self._jitter = Pairing(on_time), StampJitter()
        self._odds = 0.0  # the logarithm of those that the pulse follows
        self._misses_s: deque[float] = deque(maxlen=3)  # the errors since a pulse was as predicted
        self._bound_s = 0.0  # the tracker's, at the last pulse that was as predicted
        self._corrected_s = 0.0  # by how much the tracker has corrected its time since
        self._served_in_a_row = 0

    @property
    def moved_s(self) -> float:
        """How far the pulses have left the true second, once three in a row have shown it."""
        return self._ledger.moved_s

    def evidence(self) -> Evidence:
        """As of the last pulse."""
        ledger, misses_s = self._ledger, [*self._misses_s][-1:]
        shift_s = ledger.moved_s + ledger.latency_s + sum(misses_s)
        ratio = max(abs(shift_s), abs(ledger.moved_s)) / max(ledger.limit_s, _LAG_S)
        apart_m = (abs(ledger.moved_s + ledger.latency_s) + abs(ledger.accepted_s)) * LIGHT_MPS
        if ledger.moved_s:
            return Evidence(ratio, apart_m, Status.FAILED, Cause.PULSE)
        if self._pairing.is_doubted or not all(map(ledger.allows, misses_s)):
            return Evidence(ratio, apart_m, Status.SUSPECT, Cause.PULSE)
        return Evidence(ratio, apart_m, Status.OK if self._clocks else Status.UNAVAILABLE)

    def testify(self, raw_ns: int) -> OwnWitness:
        """For the tracker, once for each epoch."""
        ledger = self._ledger
        ledger.moved_ns = (ledger.moved_ns or raw_ns) if ledger.moved_s else 0
        unchecked_m = ledger.hand_over_s() * LIGHT_MPS
        age_s = max(raw_ns - ledger.moved_ns, 0) / NS_PER_S
        return OwnWitness(self.evidence(), age_s, unchecked_m=unchecked_m)

    def end_move(self) -> None:
        """Take the pulse as true where it now is."""
        self._ledger = PulseLedger(self._allowance_s)

    def note_correction(self, size_s: float, given_up_s: float) -> None:
        """The tracker has moved its time by up to `size_s`, so the pulses may seem to step. If they
        were wrongly taken to be true, they also step by the part of the attack that has gone."""
        self._corrected_s += size_s + (given_up_s if self._odds <= -_SURE else 0.0)

    def relabel(self, later_s: float, faster: float) -> None:
        """The tracker's time is now so much later, and runs so much faster. That changes what a
        pulse that follows is called, and is no evidence about whether it does."""
        if self._clocks:
            late, true = self._clocks
            true_ns = late.true_ns + round(later_s * NS_PER_S)
            self._clocks = replace(late, true_ns=true_ns, rate=late.rate - faster), true

    @property
    def is_paired(self) -> bool:
        """Whether it is sure which second each pulse belongs to."""
        return self._clocks is not None and not self._pairing.is_doubted

    @property
    def unchecked_m(self) -> float:
        """How far off the last stamp may have been, by steps that were let pass."""
        return self.evidence().apart_m + abs(sum([*self._misses_s][-1:])) * LIGHT_MPS

    def state(self) -> dict[str, Any]:
        """For the snapshot."""
        clocks = [*map(asdict, self._clocks or ())]
        return {"clocks": clocks, "jitter_s": self._jitter.sigma_s, "ledger": asdict(self._ledger)}

    def restore(self, state: dict[str, Any]) -> None:
        """From `state`, on the same boot of the host."""
        self._ledger = replace(
            PulseLedger(**state.get("ledger", {})), allowance_s=self._allowance_s
        )
        if not (clocks := [HostClock(**fields) for fields in state["clocks"]]):
            return
        self._clocks, self._jitter = (clocks[0], clocks[1]), StampJitter(state["jitter_s"])
        # Version 2 kept a filter for moved pulses in place of a ledger.
        for moved in clocks[2:]:
            true = clocks[0].at(moved.true_ns)
            self._clocks, self._ledger.moved_s = (moved, moved), true.error_s(moved.raw_ns)
            self._ledger.moved_error_s = true.tolerance_s(0)

    def fits(self, result: Result) -> tuple[bool, bool]:
        """Whether a pulse fits as one that follows the attack, and as a true one. Changes
        nothing."""
        both, ledger = self._explanations(result), self._ledger
        late, true = (e is not None and e.misfit <= 1 and not ledger.moved_s for e in both)
        if not (late or true):
            late, true = (e is not None and self._is_plausible(e) for e in both)
        return late, true

    def has_come_back(self, result: Result) -> bool:
        """Whether a step of the ranges has taken the pulse along, and back to where it was before
        a move or an unchecked gap."""
        if not result.attack_m or result.attack_drift_mps or self._odds < _SURE:
            return False
        ledger, step_s = self._ledger, result.attack_m / LIGHT_MPS
        return ledger.is_return(step_s, 0.0) if ledger.moved_s else ledger.is_undone_by(step_s)

    def doubt_m(self, result: Result) -> float:
        """How far off a pulse that fits as a true one could be, if that is past the allowance."""
        true = self._explanations(result)[1]
        doubt_s = abs(true.error_s) + true.clock.tolerance_s(true.noise_s) if true else 0.0
        return doubt_s * LIGHT_MPS if doubt_s > self._ledger.limit_s else 0.0

    def check(self, result: Result, arrival: Arrival) -> Sample | Withheld:
        """The sample of an epoch's pulse."""
        if self._clocks:
            self._check_pairing(self._clocks[0].at(result.gps_ns), result, arrival)
        if self._clocks is None and (reason := self._pair(result, arrival)):
            return reason
        late, true = self._explanations(result)
        if not (found := [e for e in (late, true) if e]):
            return Withheld.NO_PULSE
        self._odds *= self._passed_s(found[0]) <= _ODDS_LAST_S
        best = self._choose(found if self._odds > -_SURE else found[::-1])
        self.pulses.use(best.pulse)
        self._jitter.add(best.pulse.raw_ns)
        passed_s = self._passed_s(best)
        # After a gap the tolerance is wide, so a large error must be confirmed like a step.
        wide = passed_s > 2 and best.clock.pulses >= _YOUNG_PULSES
        if best.misfit > 1 or (wide and abs(best.error_s) > self._ledger.limit_s):
            sample = self._off_prediction(late, true, best)
        else:
            self._misses_s.clear()
            self._ledger.on_prediction(best.error_s, best.clock.tolerance_s(best.noise_s), passed_s)
            self._bound_s, self._corrected_s = self._error_s(result), 0.0
            sample = self._weigh(late, true, best, bool(result.distrusted))
            self.checked = best.pulse.raw_ns, (late or best).clock.true_ns
        served = None if self.moved_s else sample
        self._served_in_a_row = self._served_in_a_row + 1 if served else 0
        return Withheld.PAIRING if served and self._pairing.is_doubted else served or Withheld.PULSE

    def _check_pairing(self, clock: HostClock, result: Result, arrival: Arrival) -> None:
        """`clock` is predicted for the message's own time."""
        delay_ns = arrival.raw_ns - clock.raw_ns if self.pulses.are_live else 0
        attacked = bool(self.moved_s or result.attack_m or result.cause == Cause.RESET)
        self._pairing.check(clock.true_ns, delay_ns, attacked)
        if self._pairing.was_wrong or clock.tolerance_s(0) > _NO_LONGER_KNOWN_S:
            self.pair_again()

    def _pair(self, result: Result, arrival: Arrival) -> Withheld | None:
        due = [p for p in self.pulses.held if -EARLY_NS < arrival.raw_ns - p.seen_ns < NS_PER_S]
        if not due:
            return Withheld.NO_PULSE
        if clock := self._pairing.confirm(due[-1], _pulse_ns(result, True), result, arrival):
            self._clocks = clock, clock
            return None
        self.pulses.use(due[-1])
        self._jitter.add(due[-1].raw_ns)
        return Withheld.PAIRING

    def _error_s(self, result: Result) -> float:
        """Of the corrected time, under an attack or with no measurement."""
        own_m = result.bound_m - self.evidence().apart_m * bool(self.moved_s)
        return max(own_m, 0.0) / LIGHT_MPS if result.attack_m or not result.satellites else 0.0

    def _explanations(self, result: Result) -> list[_Explanation | None]:
        bound_s = max(self._bound_s, self._error_s(result))
        noise_s = max(self._jitter.sigma_s, min(bound_s / 3, _LARGEST_NOISE_S))
        found: list[_Explanation | None] = [None, None]
        for index, known in enumerate(self._clocks or ()):
            clock = known.at(_pulse_ns(result, follows=index == 0))
            for pulse in self.pulses.held:
                if abs(clock.error_s(pulse.raw_ns)) < 0.5:
                    found[index] = _Explanation(pulse, clock, noise_s)
        return found

    def _choose(self, likeliest_first: list[_Explanation]) -> _Explanation:
        """The hypothesis that fits. If the pulse has stepped, neither fits, and the nearer one is
        no more likely than the other."""
        likeliest, nearest = likeliest_first[0], min(likeliest_first, key=lambda e: e.misfit)
        # A pulse that has followed an attack seldom stops, but latency often shifts by as much.
        if self._odds >= _SURE and abs(likeliest.error_s) <= self._ledger.limit_s:
            return likeliest
        if nearest.misfit <= 1:
            return nearest
        return next(filter(self._is_plausible, likeliest_first), likeliest)

    def _is_plausible(self, explanation: _Explanation) -> bool:
        """Whether it needs only a shift of latency, or the return of a moved pulse."""
        error_s, natural_s = explanation.error_s, self._natural_s(explanation)
        return self._ledger.allows(error_s) or self._ledger.is_return(error_s, natural_s)

    def _passed_s(self, explanation: _Explanation) -> float:
        """Since the prediction last took a pulse."""
        assert self._clocks is not None
        return round((explanation.clock.true_ns - self._clocks[0].true_ns) / NS_PER_S)

    def _natural_s(self, explanation: _Explanation) -> float:
        """The largest error that the host's crystal or the tracker's own time can have caused."""
        tolerance_s = explanation.clock.tolerance_s(explanation.noise_s)
        trackers_s = self._bound_s + self._corrected_s
        return tolerance_s + _LAG_S + heating_s(self._passed_s(explanation)) + trackers_s

    def _off_prediction(
        self, late: _Explanation | None, true: _Explanation | None, best: _Explanation
    ) -> Sample | None:
        """Three consecutive errors on a straight line are a step, or a change of the crystal's
        rate. A single one is an outlier."""
        misses_s = self._misses_s
        misses_s.append(best.error_s)
        allowed = all(map(self._ledger.allows, misses_s)) and self._served_in_a_row < _SPARE_ONE_IN
        # One stamp cannot overturn what is known of whether the pulse follows.
        likely = late if self._odds > -_SURE else true
        sample = None
        if allowed and best is likely:
            apart_m = _apart_m(late, true) if late and true and abs(self._odds) < _SURE else 0.0
            sample = Sample(best.pulse.system_ns, best.clock.true_ns, apart_m)
        if len(misses_s) == 3:
            bend_s = misses_s[0] - 2 * misses_s[1] + misses_s[2]
            if best.clock.pulses < _YOUNG_PULSES:
                self.pair_again()
            elif abs(bend_s) <= _IN_LINE_SIGMAS * best.noise_s:
                self._take_step(best, fmean(misses_s), (misses_s[2] - misses_s[0]) / 2)
        return sample

    def _take_step(self, best: _Explanation, step_s: float, slope: float) -> None:
        """Restart the prediction from the pulses. Its rate changes only if the crystal's has."""
        if sudden := self._ledger.step(step_s, self._natural_s(best)):
            fastest = FASTEST_HEATING * self._passed_s(best)
            slope = min(max(slope, -fastest), fastest)
        raw_ns = best.clock.raw_ns + round((step_s + slope) * NS_PER_S)
        clock = best.clock.moved_to(raw_ns, best.noise_s, slope)
        clock = clock if sudden else clock.startled()
        self._clocks = clock, clock
        self._misses_s.clear()

    def _weigh(
        self, late: _Explanation | None, true: _Explanation | None, best: _Explanation, partly: bool
    ) -> Sample:
        """Each explanation keeps a filter of its own until the odds for one are enough. Meanwhile
        the pulse is taken to follow, unless the sky is only `partly` attacked."""
        if late and true and max(late.misfit, true.misfit) <= 1:
            odds = self._odds + true.surprise - late.surprise
            same = late.clock.true_ns == true.clock.true_ns
            self._odds = 0.0 if same else min(max(odds, -_MOST_ODDS), _MOST_ODDS)
            best = late if self._odds > -_SURE else true
            if not same and abs(self._odds) < _SURE:
                self._clocks = late.updated, true.updated
                likely = true if partly else late
                return Sample(likely.pulse.system_ns, likely.clock.true_ns, _apart_m(late, true))
        else:
            self._odds = _MOST_ODDS if best is late else -_MOST_ODDS
        self._clocks = best.updated, best.updated
        return Sample(best.pulse.system_ns, best.clock.true_ns)
