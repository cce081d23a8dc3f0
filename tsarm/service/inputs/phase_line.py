"""Puts a live phase source's samples on one timeline, whatever its count and its line do."""

import logging
from collections import deque
from dataclasses import asdict, dataclass
from typing import Any

from tsarm.formats.phase.options import PhaseOptions
from tsarm.gnss.records import Arrival, Observed
from tsarm.model.epoch import ClockEvent
from tsarm.model.tuning import COUNT_RATE_ERROR
from tsarm.model.units import DAY_S, LIGHT_MPS, NS_PER_S

log = logging.getLogger("tsarm")
_LATE_NS = NS_PER_S // 2  # a line that is later may be taken for the next pulse's
_COUNT_ERROR_NS = 4 * NS_PER_S  # over the lateness of a line, and under a TICC's time to start
_SAME_RUN_M = 50e-6 * LIGHT_MPS  # half the tick of a TICC, whose reset moves it by whole ticks
_LONGEST_BREAK_NS = round(30 * DAY_S) * NS_PER_S  # a system clock that says more was not yet set
_ENVELOPE_RATE = 0.5 * COUNT_RATE_ERROR  # more than the host's crystal is off
_STEADY_LINES = 10  # so many in a row show that a pace, or a lateness, is here to stay
_SAMPLES_IN_DOUBT = 2  # after a break: the reader may still hold one from before it
_DOUBTED_KEPT = 64  # tags; an older sample is withheld for its age


@dataclass
class _Last:
    """The last sample. A snapshot of an earlier release gives only some of this."""

    time_ns: int
    count_ns: int | None
    phase_m: float | None = None
    system_ns: int | None = None
    """When its line was due, as is `raw_ns`."""
    raw_ns: int | None = None
    in_pace: int = 0
    """Lines in a row that kept real time. A replay has none."""


class PhaseLine:
    """A counter may start again while nobody listens: a TICC does whenever its port is opened. So
    after a break the source's count is believed only if the host's clock bears it out.

    A line can be late but never early. So the lower envelope of the arrivals says when each was
    due, and thereby which pulse it tells of, also if lines come in bunches.
    """

    def __init__(self, options: PhaseOptions) -> None:
        self._options = options
        self._last: _Last | None = None
        self._added_ns, self._added_m = 0, 0.0  # to the reader's tags and phases
        self._reader_is_new, self._to_check = False, 0
        self._arrived_ns = self._late_alone = 0
        self.retimed_ns: int | None = None
        """The last tag at which the tags may have slipped against the pulses."""
        self.doubted: deque[int] = deque(maxlen=_DOUBTED_KEPT)
        """Tags of lines that may be late by an unknown time, since no count places them."""

    def state(self) -> dict[str, Any] | None:
        """For the snapshot."""
        return asdict(self._last) if self._last else None

    def restore(self, state: dict[str, Any], same_boot: bool) -> None:
        """Go on from `state`, with a new reader."""
        self._last = _Last(**state)
        if not same_boot:
            self._last.raw_ns = None
        self._reader_is_new, self._to_check = True, 1

    def note_lost_line(self) -> None:
        """The source was connected anew."""
        self._to_check = _SAMPLES_IN_DOUBT

    def placed(self, record: Observed) -> Observed:
        """The reader's next record, with its tag on the timeline and the time when it was due."""
        assert record.arrival is not None
        assert record.solution is not None
        arrival, (residual,) = record.arrival, record.solution
        if self._last and (self._to_check or record.clock_event):
            record = self._after_a_break(record, self._last, arrival, residual.bias_m)
        self._reader_is_new, self._to_check = False, max(self._to_check - 1, 0)
        time_ns, phase_m = record.time_ns + self._added_ns, residual.bias_m + self._added_m
        late_ns, in_pace = self._lateness(record, time_ns, arrival)
        due = Arrival(arrival.system_ns - late_ns, arrival.raw_ns - late_ns)
        self._last = _Last(time_ns, record.count_ns, phase_m, *due, in_pace)
        solution = [residual._replace(bias_m=phase_m)]
        return record._replace(time_ns=time_ns, arrival=due, solution=solution)

    def _after_a_break(
        self, record: Observed, last: _Last, arrival: Arrival, phase_m: float
    ) -> Observed:
        """Settle how much time has passed, and whether the phase has started again."""
        options, interval_ns = self._options, record.interval_ns
        if self._reader_is_new and last.phase_m is not None:  # it has forgotten the wraps
            wrap_m = options.wrap_s * LIGHT_MPS
            self._added_m = wrap_m * round((last.phase_m - phase_m) / wrap_m)
        by_reader_ns = 0 if self._reader_is_new else record.time_ns + self._added_ns - last.time_ns
        by_host_ns = _passed_ns(last, arrival)
        if record.count_ns is None or last.count_ns is None:
            by_count_ns = None
            if by_host_ns is None:  # such tags start from the system clock
                by_host_ns = record.time_ns - last.time_ns
            lost_lines = by_host_ns > by_reader_ns + interval_ns / 2
            restarted = lost_lines and record.is_a_sum
        else:
            by_count_ns = record.count_ns - last.count_ns
            restarted = not _has_run_on(last, by_count_ns, by_host_ns, phase_m + self._added_m)
        if restarted or by_count_ns is None:
            passed_ns = max(by_host_ns or 0, by_reader_ns if record.clock_event else 0)
        else:
            passed_ns = by_count_ns
        passed_ns = max(round(passed_ns / interval_ns), 1) * interval_ns
        self._added_ns = last.time_ns + passed_ns - record.time_ns
        if restarted or (by_count_ns is None and passed_ns != by_reader_ns):
            self._placed_by_host(last, passed_ns)
        if restarted and by_count_ns is not None:
            log.warning("the phase's count has started again, so it cannot show a move meanwhile")
        # While the service was down, the steering and the wraps of a short period went uncounted.
        restarted |= self._reader_is_new and bool(options.steering or options.wrap_s < 1)
        return record._replace(clock_event=ClockEvent.RESTART) if restarted else record

    def _placed_by_host(self, last: _Last, passed_ns: int) -> None:
        """The line may have been late, and over a long break the host may miscount the seconds."""
        self.doubted.append(last.time_ns + passed_ns)
        if last.raw_ns is None or passed_ns * COUNT_RATE_ERROR > _LATE_NS / 2:
            self.retimed_ns = last.time_ns + passed_ns

    def _lateness(self, record: Observed, time_ns: int, arrival: Arrival) -> tuple[int, int]:
        """Of this line, and how many in a row have now kept real time."""
        last, alone = self._last, arrival.raw_ns - self._arrived_ns > record.interval_ns / 2
        self._arrived_ns = arrival.raw_ns
        if last is None or last.raw_ns is None or time_ns == self.retimed_ns:
            return 0, last.in_pace if last else 0
        due_ns = last.raw_ns + round((time_ns - last.time_ns) * (1 + _ENVELOPE_RATE))
        late_ns = arrival.raw_ns - due_ns
        in_pace = last.in_pace + 1 if late_ns > -record.interval_ns / 2 else 0
        if late_ns < -_LATE_NS:  # so all the lines before it were late
            self.retimed_ns = time_ns
        if late_ns < _LATE_NS or record.count_ns is not None:
            self._late_alone = 0
            return max(late_ns, 0), in_pace
        self._late_alone += alone
        if self._late_alone >= _STEADY_LINES:  # no line has caught up, so some were lost
            self._late_alone, self.retimed_ns = 0, time_ns
            return 0, in_pace
        self.doubted.append(time_ns)
        return late_ns, in_pace


def _passed_ns(last: _Last, arrival: Arrival) -> int | None:
    """By the host's clocks."""
    if last.raw_ns is not None:
        return arrival.raw_ns - last.raw_ns
    if last.system_ns is not None:
        return min(arrival.system_ns - last.system_ns, _LONGEST_BREAK_NS)
    return None


def _has_run_on(last: _Last, by_count_ns: int, by_host_ns: int | None, phase_m: float) -> bool:
    """Whether the count is the same as before a break. In a replay only the phase can tell."""
    if by_count_ns <= 0:
        return False
    if by_host_ns is None:
        return True
    if last.in_pace < _STEADY_LINES and abs(phase_m - (last.phase_m or 0)) < _SAME_RUN_M:
        return True
    return abs(by_count_ns - by_host_ns) < _COUNT_ERROR_NS + COUNT_RATE_ERROR * by_count_ns
