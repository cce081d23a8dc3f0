"""Turns what chrony's other sources say into the tracker's reference time."""

from collections.abc import Sequence
from typing import NamedTuple

from tsarm.gnss.records import Arrival
from tsarm.model.epoch import Epoch
from tsarm.model.evidence import Status, Witness
from tsarm.model.limits import MAX_COUNT_ERROR_S, MAX_TIME_NS
from tsarm.model.result import Result, State
from tsarm.model.tuning import COUNT_RATE_ERROR
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_M, NS_PER_S
from tsarm.service.checks.withheld import Withheld

_AGEING = 15e-6  # by which a source's last sample gets worse in a second, as NTP assumes
_OLDEST_S = 2100.0  # two of NTP's longest usual polls
_FRESH_S = 20.0  # for which an answer may still be used
_FIRST_ANSWER_S = 60.0  # for which samples wait at the start, if chrony has sources to ask


class Source(NamedTuple):
    """One line of chrony's listing."""

    name: str
    offset_s: float
    """Its time less the system's."""
    error_s: float
    age_s: float
    """Of its last sample; infinite if it has none."""


class Anchor(NamedTuple):
    """Ties an epoch to the host: it came `later_ns` after the host's raw clock read `raw_ns`."""

    raw_ns: int
    later_ns: int
    error_s: float
    is_best: bool
    """No closer one is to be had."""


class _Answer(NamedTuple):
    raw_ns: int
    utc_ns: int
    error_s: float


def agreed(sources: Sequence[Source]) -> tuple[float, float] | None:
    """The least and the most offset that more than half of the sources allow."""
    spans = [
        (s.offset_s - error_s, s.offset_s + error_s)
        for s in sources
        if s.age_s < _OLDEST_S and (error_s := s.error_s + _AGEING * s.age_s) >= 0
    ]
    ends = (end for span in spans for end in span)
    allowed = [e for e in ends if 2 * sum(low <= e <= high for low, high in spans) > len(spans)]
    return (min(allowed), max(allowed)) if allowed else None


class Reference:
    """`hear` may be called from another thread than the rest."""

    def __init__(self) -> None:
        self.is_urgent = True
        """An answer is needed soon: at the start, and while the state is not nominal."""
        self._answer: _Answer | None = None
        self._used: _Answer | None = None
        self._given: Epoch | None = None
        self._first_ns: int | None = None
        self._is_awaited = True
        self._is_best = self._refutes_output = False
        self._refuted_by_s = 0.0  # how far off the last reference that failed put the satellites

    def hear(self, sources: Sequence[Source], now: Arrival) -> bool:
        """Take chrony's listing. Gives whether its sources agree on a time."""
        self._is_awaited &= bool(sources)
        if not (span_s := agreed(sources)):
            return False
        low_s, high_s = span_s
        utc_ns = now.system_ns + round((low_s + high_s) / 2 * NS_PER_S)
        self._answer = _Answer(now.raw_ns, utc_ns, (high_s - low_s) / 2)
        return True

    def added_to(self, epoch: Epoch, anchor: Anchor) -> Epoch:
        """The epoch, with a reference time if there is a new answer."""
        answer, self._given = self._answer, None
        if answer is None or (answer is self._used and (self._is_best or not anchor.is_best)):
            return epoch
        between_s = abs(anchor.raw_ns - answer.raw_ns) / NS_PER_S
        error_s = answer.error_s + anchor.error_s + COUNT_RATE_ERROR * between_s
        utc_ns = answer.utc_ns + anchor.raw_ns - answer.raw_ns + anchor.later_ns
        gps_ns = utc_ns - (GPS_EPOCH_UNIX_S - epoch.leap_s) * NS_PER_S
        if between_s > _FRESH_S or error_s > MAX_COUNT_ERROR_S or abs(gps_ns) > MAX_TIME_NS:
            return epoch
        # One that is too rough to have seen the fault cannot say that it has gone.
        if 0 < self._refuted_by_s < error_s:
            return epoch
        self._used, self._is_best = answer, anchor.is_best
        self._given = epoch._replace(reference_ns=gps_ns, reference_error_s=error_s)
        return self._given

    @property
    def refutes_the_second(self) -> bool:
        """Whether this epoch's reference puts the satellites off by whole seconds, and no more."""
        given, by_s = self._given, self._refuted_by_s
        return (
            given is not None and by_s > 0.5 and abs(by_s - round(by_s)) < given.reference_error_s
        )

    def note(self, result: Result, raw_ns: int) -> Withheld | None:
        """Take the epoch's result. Gives the reason, if the reference allows no sample of it."""
        evidence, given = result.evidence[Witness.REFERENCE], self._given
        failed = evidence.status == Status.FAILED
        if given and evidence.status:
            error_s = given.reference_error_s
            beyond_s = abs(result.gps_ns - given.reference_ns) / NS_PER_S - error_s
            self._refutes_output = beyond_s > 0
            shown_ns = result.gps_ns - result.attack_m * NS_PER_M
            self._refuted_by_s = abs(shown_ns - given.reference_ns) / NS_PER_S * failed
            self._is_awaited &= not self._is_best
        elif not failed and result.state == State.NOMINAL:
            self._refutes_output, self._refuted_by_s = False, 0.0
        self._first_ns = self._first_ns or raw_ns
        self._is_awaited &= raw_ns - self._first_ns < _FIRST_ANSWER_S * NS_PER_S
        self.is_urgent = self._is_awaited or result.state != State.NOMINAL
        if self._refutes_output:
            return Withheld.REFERENCE
        return Withheld.NO_REFERENCE if self._is_awaited else None
