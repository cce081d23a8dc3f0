"""Decides, for each epoch, what the time server gets: and why it gets nothing."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from tsarm.gnss.gps_time import WEEK_S
from tsarm.gnss.leap_table import Leap
from tsarm.gnss.records import Arrival, PulseError
from tsarm.model.result import Cause, Result, State
from tsarm.model.units import DAY_S, LIGHT_MPS, NS_PER_S
from tsarm.service.checks.backlog import Backlog
from tsarm.service.checks.host_clock import heating_s
from tsarm.service.checks.pace import Pace
from tsarm.service.checks.pulse_witness import PulseWitness, Sample
from tsarm.service.checks.withheld import Withheld
from tsarm.service.fault_log import FaultLog

_OLDEST_NS = 2 * NS_PER_S  # an epoch that waited longer to be checked gives no sample
_LATEST_NS = 250_000_000  # nor, without a pulse, does a message that came this much late
_AROUND_LEAP_NS = 3 * NS_PER_S  # the system clock takes its own step somewhere in here
_PULSE_ERRORS = 8  # that are kept, for pulses that have yet to be checked
_LARGEST_PULSE_ERROR_NS = 100.0  # more than any receiver's clock tick
_WIDEST_BOUND_S = 0.25  # beyond it, even the second could soon be wrong
_PATIENCE = 10  # epochs in a row with a passing reason, before it is logged
_PASSING = (
    Withheld.NO_PULSE,
    Withheld.PAIRING,
    Withheld.PULSE,
    Withheld.LATE,
    Withheld.WARMUP,
    Withheld.NO_REFERENCE,
)


class TimeServer(Protocol):
    """chrony, or another that takes samples."""

    name: str

    def send(self, system_ns: int, utc_ns: int, leap: int) -> bool: ...


class LeapState(NamedTuple):
    """What is known of leap seconds at an epoch."""

    sure: bool
    near: Leap | None
    """The next one, or one that has just passed."""
    receiver_can_tell: bool


class Offer(NamedTuple):
    """An epoch as it was checked."""

    result: Result
    arrival: Arrival
    leap: LeapState
    barred: Withheld | None = None
    """By the reference."""


class SampleGate:
    """The time servers' protocols cannot say how good a sample is, so only good ones are sent."""

    def __init__(
        self,
        servers: Sequence[TimeServer],
        max_error_s: float,
        witness: PulseWitness | None,
        clock: Callable[[], Arrival],
        cable_delay_s: float = 0.0,
        by_worst_case: bool = False,
        feeds_in_holdover: bool = False,
    ) -> None:
        self._feeds_in_holdover = feeds_in_holdover
        self._good_ns: int | None = None  # when the last sample within the largest error was sent
        self._delay_ns, self._by_worst_case = cable_delay_s * NS_PER_S, by_worst_case
        self.pulse_errors: deque[PulseError] = deque(maxlen=_PULSE_ERRORS)
        self.servers, self._max_error_m = servers, max_error_s * LIGHT_MPS
        self.witness, self._clock = witness, clock
        self.sent = 0
        self.withheld: Withheld | None = Withheld.NO_EPOCHS
        """Why the last epoch gave no sample."""
        self.withheld_counts: Counter[Withheld] = Counter()
        self._fault_log, self._in_a_row = FaultLog("samples are being sent again"), 0
        self._waiting: Offer | None = None  # for its pulse
        self._second = 0
        self._on_time = False  # without a pulse: a backlog has been ruled out
        self._backlog = Backlog()

    def forget(self) -> None:
        """Take the receiver's present time as true."""
        self._on_time, self._waiting = False, None
        if self.witness:
            self.witness.forget()

    def offer(self, offer: Offer, pace: Pace) -> None:
        """Send this epoch's sample, if it has one that can be trusted."""
        result = offer.result
        if reason := self._unfit(offer):
            self._waiting = None
            self.note(reason)
        elif self.witness is None:
            self._send(offer, self._by_arrival(offer, pace))
        elif (second := round(result.gps_ns / NS_PER_S - 0.45)) != self._second:
            if self._waiting:
                self.note(Withheld.NO_PULSE)
            self._second, self._waiting = second, offer
            self.poll()

    def poll(self) -> None:
        """Look for a pulse. Call it several times a second."""
        if self.witness:
            self.witness.pulses.poll()
            if offer := self._waiting:
                found = self.witness.check(offer.result, offer.arrival)
                if found != Withheld.NO_PULSE:
                    self._waiting = None
                    self._send(offer, found)

    def note(self, reason: Withheld | None) -> None:
        """Record why an epoch gave no sample, or that it gave one."""
        self._in_a_row = self._in_a_row + 1 if reason == self.withheld else 1
        self.withheld = reason
        if reason is None:
            self._fault_log.clear()
            return
        self.withheld_counts[reason] += 1
        if self._in_a_row > _PATIENCE * (reason in _PASSING) * (1 + (reason == Withheld.WARMUP)):
            self._fault_log.report(f"no samples are sent: {reason.value}")

    def _unfit(self, offer: Offer) -> Withheld | None:
        result = offer.result
        if result.cause == Cause.TIME_JUMP:
            return Withheld.TIME_JUMP
        if self.witness and not result.satellites and not self._feeds_in_holdover:
            return Withheld.NO_MEASUREMENT
        if result.bound_m == math.inf:
            return Withheld.BOUND
        if self._clock().raw_ns - offer.arrival.raw_ns > _OLDEST_NS:
            return Withheld.LATE
        return None

    def _bound_m(self, result: Result) -> float:
        return result.worst_case_m if self._by_worst_case else result.bound_m

    def _limit_m(self) -> float:
        """On a sample's error. In holdover it grows as that of the host's own crystal could have,
        since the last good sample. A service that starts under an alarm goes on feeding."""
        if not self._feeds_in_holdover:
            return self._max_error_m
        passed_s = (
            math.inf if self._good_ns is None else (self._clock().raw_ns - self._good_ns) / NS_PER_S
        )
        return self._max_error_m + min(heating_s(passed_s), _WIDEST_BOUND_S) * LIGHT_MPS

    def _too_uncertain(self, result: Result, sample: Sample) -> Withheld | None:
        if self._by_worst_case and self.witness and self.witness.unchecked_m > self._max_error_m:
            return Withheld.BOUND
        # What looks like an attack may be the way back from an unchecked move of whole seconds.
        if result.worst_case_m >= abs(result.attack_m) > _WIDEST_BOUND_S * LIGHT_MPS:
            return Withheld.BOUND
        bound_m, limit_m = self._bound_m(result), self._limit_m()
        if bound_m > limit_m:
            return Withheld.BOUND
        return Withheld.UNDECIDED if bound_m + sample.error_m > limit_m else None

    def _early_ns(self, sample: Sample, leap_s: int) -> float:
        """The quantisation error that the receiver announced for this pulse."""
        second = round(sample.gps_ns / NS_PER_S)
        for error in self.pulse_errors if self.witness else ():
            if (error.second_of_week + leap_s * error.on_utc - second) % WEEK_S == 0:
                return error.early_ns if abs(error.early_ns) < _LARGEST_PULSE_ERROR_NS else 0.0
        return 0.0

    def _keeps_real_time(self, offer: Offer) -> bool:
        result, arrival = offer.result, offer.arrival
        if (second := result.gps_ns // NS_PER_S) != self._second:
            self._second = second
            self._backlog.add(second, (arrival.raw_ns - result.gps_ns) / NS_PER_S)
        return self._backlog.is_ruled_out((arrival.system_ns - result.utc_ns) / NS_PER_S, 0.0)

    def _by_arrival(self, offer: Offer, pace: Pace) -> Sample | Withheld:
        self._on_time = self._on_time or self._keeps_real_time(offer)
        if not (self._on_time and pace.live) or pace.late_ns > _LATEST_NS:
            return Withheld.LATE
        return Sample(offer.arrival.system_ns, offer.result.gps_ns)

    def _send(self, offer: Offer, sample: Sample | Withheld) -> None:
        if offer.barred == Withheld.REFERENCE:
            sample = offer.barred
        self.note(sample if isinstance(sample, Withheld) else self._deliver(offer, sample))

    def _deliver(self, offer: Offer, sample: Sample) -> Withheld | None:
        result, (sure, leap, receiver_can_tell) = offer.result, offer.leap
        late_ns = round(self._delay_ns - self._early_ns(sample, result._leap_s))
        utc_ns = sample.gps_ns + late_ns + result.utc_ns - result.gps_ns
        if result.state == State.WARMUP:
            return Withheld.WARMUP
        if reason := offer.barred or self._too_uncertain(result, sample):
            return reason
        if leap and abs(leap.from_ns - sample.gps_ns) < _AROUND_LEAP_NS:
            return Withheld.LEAP_SECOND
        # A stream that never gives the count is believed while the host's own clock agrees.
        host_agrees = abs(utc_ns - sample.system_ns) < NS_PER_S // 2
        if not (sure or (host_agrees and not receiver_can_tell)):
            return Withheld.LEAP
        today = leap is not None and 0 < leap.from_ns - sample.gps_ns < DAY_S * NS_PER_S
        change = (leap.leap_s - result._leap_s) if leap and today else 0
        taken = [server.send(sample.system_ns, utc_ns, change) for server in self.servers]
        self.sent += any(taken)
        if result.satellites and self._bound_m(result) + sample.error_m <= self._max_error_m:
            self._good_ns = self._clock().raw_ns
        return None if all(taken) else Withheld.UNREACHABLE
