"""Judges what would be served: true seconds must follow each other evenly on the host's crystal.

The pulse follows the receiver's own solution, and not our GPS residuals. So under an attack it may
be late by the attack, or be true. Both are tried, and the host's crystal chooses.
"""

from collections import deque
from dataclasses import asdict
from typing import Any, NamedTuple

from tsarm.gnss.records import Arrival
from tsarm.model.result import Result
from tsarm.model.units import LIGHT_MPS, NS_PER_M, NS_PER_S
from tsarm.service.checks.host_clock import HostClock, StampJitter, heating_s
from tsarm.service.checks.withheld import Withheld
from tsarm.service.inputs.pulses import Pulse, Pulses

_EARLY_NS = 50_000_000  # a receiver measures up to some milliseconds before its pulse
_FIRST_PAIR_S = 1e-3  # two pairings agree to this if both are right, whatever the crystal
_NO_LONGER_KNOWN_S = 0.3  # with a wider tolerance, the crystal cannot tell the seconds apart
_SUDDEN = 3.0  # tolerances: past this and any heating, it is the pulse that has moved
_RELEARN_PULSES = 3  # after this many that miss without a sudden move, the crystal has changed
_FASTEST_DRAG = 1e-5  # of moved pulses, that is still followed
_YOUNG_PULSES = 8  # a filter that has taken fewer may have got its rate from one late stamp
# The logarithm of the odds for one explanation: at which it is taken, and at which it stops
# growing.
_SURE, _MOST_EVIDENCE = 8.0, 12.0
_EVIDENCE_LASTS_NS = 30 * NS_PER_S  # after longer without a pulse, it may be another attack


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


def _pulse_ns(result: Result, follows: bool) -> int:
    """The GPS time of an epoch's pulse. One that `follows` the attack is late by it."""
    believed_ns = result.gps_ns - follows * round(result.attack_m * NS_PER_M)
    second_ns = (believed_ns + _EARLY_NS) // NS_PER_S * NS_PER_S
    attack_m = result.attack_m + result.attack_drift_mps * (second_ns - believed_ns) / NS_PER_S
    return second_ns + follows * round(attack_m * NS_PER_M)


class PulseWitness:
    """Pairs pulses with epochs, and refuses those that the host's crystal contradicts."""

    def __init__(self, pulses: Pulses) -> None:
        self.pulses = pulses
        self.forget()

    def forget(self) -> None:
        """Take the next pulses as true."""
        self._clocks: tuple[HostClock, HostClock] | None = None  # if the pulse follows, and if not
        self._first: HostClock | None = None  # from a pairing that is not yet confirmed
        self._moved: HostClock | None = None  # follows pulses that have left the true second
        self._jitter, self._evidence = StampJitter(), 0.0
        self._misses_s: deque[float] = deque(maxlen=_RELEARN_PULSES)  # since a pulse was taken
        self._bound_s = 0.0  # the tracker's, at the last pulse that was taken
        self.moved_s = 0.0
        """How far the pulses have left the true second, once two in a row have said so."""

    def state(self) -> dict[str, Any]:
        """For the snapshot."""
        clocks = [*(self._clocks or ()), *filter(None, [self._moved])]
        return {"clocks": [*map(asdict, clocks)], "jitter_s": self._jitter.sigma_s}

    def restore(self, state: dict[str, Any]) -> None:
        """From `state`, on the same boot of the host."""
        if clocks := [HostClock(**fields) for fields in state["clocks"]]:
            self._clocks, self._moved = (clocks[0], clocks[1]), next(iter(clocks[2:]), None)
            self._jitter = StampJitter(state["jitter_s"])

    def fits(self, result: Result) -> tuple[bool, bool]:
        """Whether a pulse fits as one that follows the attack, and as a true one. Changes
        nothing."""
        late, true = (self._is_sound(e) for e in self._explanations(result))
        return late, true

    def judge(self, result: Result, arrival: Arrival) -> Sample | Withheld:
        """The sample of an epoch's pulse."""
        if self._clocks and self._clocks[0].at(result.gps_ns).tolerance_s(0) > _NO_LONGER_KNOWN_S:
            self.forget()
        if self._clocks is None and not self._confirm_first(result, arrival):
            return Withheld.NO_PULSE
        if self._clocks and result.gps_ns - self._clocks[0].true_ns > _EVIDENCE_LASTS_NS:
            self._evidence = 0.0
        both = self._explanations(result)
        if not (found := [e for e in both if e is not None]):
            return Withheld.NO_PULSE
        best = min(found, key=lambda e: e.misfit)
        self.pulses.use(best.pulse)
        self._jitter.add(best.pulse.raw_ns)
        if not self._is_sound(best):
            return self._refuse(best)
        self._moved, self.moved_s = None, 0.0
        self._misses_s.clear()
        self._bound_s = result.bound_m / LIGHT_MPS if result.attack_m else 0.0
        return self._weigh(both[0], both[1], best)

    def _confirm_first(self, result: Result, arrival: Arrival) -> bool:
        """A pulse comes within the second before its message. Two pairings in a row must agree."""
        due = [p for p in self.pulses.held if -_EARLY_NS < arrival.raw_ns - p.seen_ns < NS_PER_S]
        if not due:
            return False
        first, true_ns = self._first, _pulse_ns(result, follows=True)
        if first and abs(first.at(true_ns).error_s(due[-1].raw_ns)) < _FIRST_PAIR_S:
            self._clocks = first, first
            return True
        self._first = HostClock(true_ns, due[-1].raw_ns)
        self.pulses.use(due[-1])
        self._jitter.add(due[-1].raw_ns)
        return False

    def _explanations(self, result: Result) -> list[_Explanation | None]:
        # Under an attack, the corrected time has an error of its own.
        bound_s = max(self._bound_s, result.bound_m / LIGHT_MPS if result.attack_m else 0.0)
        noise_s = max(self._jitter.sigma_s, bound_s / 3)
        found: list[_Explanation | None] = [None, None]
        for index, known in enumerate(self._clocks or ()):
            clock = known.at(_pulse_ns(result, follows=index == 0))
            for pulse in self.pulses.held:
                if abs(clock.error_s(pulse.raw_ns)) < 0.5:
                    found[index] = _Explanation(pulse, clock, noise_s)
        return found

    def _on_moved_course(self, explanation: _Explanation) -> _Explanation | None:
        """The same pulse against those that have left the true second."""
        if self._moved is None:
            return None
        seconds = round((explanation.pulse.raw_ns - self._moved.raw_ns) / NS_PER_S)
        return explanation._replace(clock=self._moved.at(self._moved.true_ns + seconds * NS_PER_S))

    def _is_sound(self, explanation: _Explanation | None) -> bool:
        """The tolerance grows while no pulse is taken. That must not let in pulses that moved
        suddenly and have stayed there."""
        if explanation is None or explanation.misfit > 1:
            return False
        moved = self._on_moved_course(explanation)
        if moved is None or moved.misfit > 1:
            return True
        return abs(explanation.error_s) <= 2 * moved.clock.tolerance_s(moved.noise_s)

    def _refuse(self, best: _Explanation) -> Withheld:
        """A sudden move is the pulse's, and is followed apart. A gradual one is the crystal's."""
        assert self._clocks is not None
        since_s = (best.clock.true_ns - self._clocks[0].true_ns) / NS_PER_S
        natural_s = _SUDDEN * best.clock.tolerance_s(best.noise_s) + heating_s(since_s)
        self._misses_s.append(best.error_s)
        stamp, moved = (best.pulse.raw_ns, best.noise_s), self._on_moved_course(best)
        if moved is None:
            before_s = self._misses_s[-2] if len(self._misses_s) > 1 else 0.0
            if min(abs(best.error_s), abs(best.error_s - before_s)) > natural_s:
                self._moved = best.clock.moved_to(*stamp)
            elif len(self._misses_s) == _RELEARN_PULSES:
                self._relearn(best, best.error_s / min(since_s, _RELEARN_PULSES**2))
        elif moved.misfit <= 1:
            self._moved, self.moved_s = moved.updated, best.error_s
        elif best.clock.pulses < _YOUNG_PULSES:
            self.forget()
        elif abs(best.error_s) <= min(natural_s, abs(moved.error_s) / 2):
            self._relearn(best, moved.clock.rate - best.clock.rate)  # back, on a changed crystal
        else:
            self._moved = moved.clock.relearning(*stamp, min(abs(moved.error_s), _FASTEST_DRAG))
        return Withheld.PULSE

    def _relearn(self, best: _Explanation, rate_error: float) -> None:
        clock = best.clock.relearning(best.pulse.raw_ns, best.noise_s, rate_error)
        self._clocks, self._moved = (clock, clock), None
        self._misses_s.clear()

    def _weigh(
        self, late: _Explanation | None, true: _Explanation | None, best: _Explanation
    ) -> Sample:
        """Each explanation keeps a filter of its own until the evidence for one is enough."""
        if late and true and max(late.misfit, true.misfit) <= 1:
            evidence = self._evidence + true.surprise - late.surprise
            same = late.clock.true_ns == true.clock.true_ns
            self._evidence = 0.0 if same else min(max(evidence, -_MOST_EVIDENCE), _MOST_EVIDENCE)
            best = late if self._evidence > -_SURE else true
            if not same and abs(self._evidence) < _SURE:
                self._clocks = late.updated, true.updated
                offsets = [e.clock.true_ns - e.pulse.raw_ns for e in (late, true)]
                apart_m = abs(offsets[0] - offsets[1]) / NS_PER_M
                return Sample(late.pulse.system_ns, late.clock.true_ns, apart_m)
        else:
            self._evidence = _MOST_EVIDENCE if best is late else -_MOST_EVIDENCE
        self._clocks = best.updated, best.updated
        return Sample(best.pulse.system_ns, best.clock.true_ns)
