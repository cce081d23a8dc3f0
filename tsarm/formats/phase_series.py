"""Makes one unbroken phase of a record's readings, through wraps, gaps, restarts and glitches."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from tsarm.bindings.phase import Phase, Pulses, Verdict
from tsarm.formats.phase_layout import Kind, Layout, PhaseOptions
from tsarm.formats.phase_lines import SERVO_STEPPED, Reading
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival

_REPEATS = 60  # samples back that may be a buffer which is sent again
_SAME_COURSE = 1e-6  # s/s, within which a repeated timestamp is of the same run
_LONGEST_GAP_S = 30 * 86_400.0  # a time column that jumps further is damaged, or was set
_DATES_S = 300_000_000  # a tag from about here on would be taken for a date


class Sample(NamedTuple):
    """The local clock less the pulse. Its time is a count with no date."""

    time_ns: int
    phase_s: float
    sigma_s: float
    restarted: bool
    """The phase has no known relation to that of the sample before."""
    steered_s: float
    """What the steering has added to the phase since the sample before."""
    arrival: Arrival | None
    interval_ns: int
    count_ns: int | None
    """The source's own count, which may start again. None if it has none, and in a file."""


class _Timing:
    """Numbers the samples, and gives each one's phase before it is unwrapped."""

    def __init__(self, layout: Layout, notes: Notes) -> None:
        self._layout, self._notes = layout, notes
        self._last: Reading | None = None
        self.number = 0
        self._sum_s = Decimal(0)  # of a frequency, or of what a servo has taken off the clock

    def take(self, now: Reading, arrival: Arrival | None) -> tuple[Decimal, bool] | None:
        """The phase, and whether it has started again. None for a repeat."""
        layout, last = self._layout, self._last
        value, interval_s = (now.value - layout.origin) * layout.scale, layout.interval_s
        # A live sum begins at zero again whenever the service does.
        restarted = bool(arrival) and layout.kind in (Kind.FREQUENCY, Kind.SERVO) and not last
        if last is None:
            steps = round(self._first_s(now, arrival) % _DATES_S / interval_s)
        else:
            steps, restarted = self._steps(last, now)
            if not steps:
                self._notes.skip("repeated samples")
                return None
        self.number, self._last = self.number + steps, now
        if layout.kind == Kind.FREQUENCY:
            self._sum_s += value * Decimal(interval_s) * (steps if last else 0)
            return self._sum_s, restarted or (steps > 1 and last is not None)
        if last and last.servo:
            state, ppb = last.servo
            taken_ns = Decimal(ppb * steps * interval_s) + last.value * (state == SERVO_STEPPED)
            self._sum_s += taken_ns * layout.scale
        if layout.kind == Kind.TIMESTAMPS:
            value -= round(value)
        return value + self._sum_s, restarted

    def miss(self) -> None:
        """A line with no reading. In a bare column of phase it still stands for one interval."""
        if self._last and self._last.time is None and self._layout.kind == Kind.PHASE:
            self.number += 1

    def count_s(self, now: Reading) -> float | None:
        """The time by the source's own count, if it has one."""
        if self._layout.kind == Kind.TIMESTAMPS:
            return float(now.value)
        return None if now.time is None else self._seconds(now)

    def _first_s(self, now: Reading, arrival: Arrival | None) -> float:
        """A live source's tags start from its own count, or else from the host's clock."""
        if not arrival:
            return 0.0
        count_s = self.count_s(now)
        return arrival.system_ns / 1e9 - 0.25 if count_s is None else count_s

    def _seconds(self, reading: Reading) -> float:
        return (reading.time or 0.0) * self._layout.time_unit_s

    def _steps(self, last: Reading, now: Reading) -> tuple[int, bool]:
        """The intervals between two readings, and whether the counter restarted meanwhile."""
        interval_s = self._layout.interval_s
        timed = last.time is not None and now.time is not None
        passed_s = self._seconds(now) - self._seconds(last) if timed else interval_s
        by_time = round(passed_s / interval_s) if abs(passed_s) < _LONGEST_GAP_S else -math.inf
        if self._layout.kind != Kind.TIMESTAMPS:
            return (int(max(by_time, 0)), False) if by_time > -_REPEATS else (1, True)
        passed_s = float(now.value - last.value)
        steps = round(passed_s / interval_s)
        if 0 < steps < _LONGEST_GAP_S / interval_s:
            return steps, False
        same_run = abs(passed_s - steps * interval_s) < _SAME_COURSE * (1 + abs(passed_s))
        if steps == 0 or (-_REPEATS < steps < 0 and same_run):
            return 0, False
        return int(max(by_time, 1)), True


class Series:
    """A sample that is off its course waits for the next, which tells a glitch from a step."""

    def __init__(self, layout: Layout, options: PhaseOptions, notes: Notes) -> None:
        self._timing, self._notes, self._options = _Timing(layout, notes), notes, options
        self._interval_ns = round(layout.interval_s * 1e9)
        self._zero_is_a_gap = layout.kind == Kind.PHASE
        self._pulses = Pulses()
        self._held: Sample | None = None
        self._last_ns: int | None = None
        self._steered_s = 0.0  # since the last sample that was given out

    def add(self, reading: Reading, arrival: Arrival | None = None) -> Iterator[Sample]:
        """The samples that this reading settles."""
        if (found := self._timing.take(reading, arrival)) is None:
            return
        options, (value, restarted) = self._options, found
        time_ns = self._timing.number * self._interval_ns
        steering = reading.steering * (options.steering or 0.0)
        if self._last_ns is not None:
            self._steered_s += steering * (time_ns - self._last_ns) / 1e9
        self._last_ns = time_ns
        phase_s = -float(value) if options.reverse_sign else float(value)
        doubt = abs(steering) * options.steering_error
        pulse = Phase(time_ns, phase_s, 0.0, steering, doubt, options.wrap_s, False, restarted)
        if self._zero_is_a_gap and not reading.value and not self._pulses.fits(pulse):
            self._notes.skip("gaps that are written as 0")  # Stable32 writes them so
            self._pulses.judge(pulse._replace(missing=True))
            return

        verdict, phase_s, sigma_s = self._pulses.judge(pulse)
        if self._held and verdict == Verdict.FITS and not restarted:
            self._notes.skip("single glitches")
            self._held = None
        yield from self.finish()
        count_s = self._timing.count_s(reading) if arrival else None
        timing = arrival, self._interval_ns, None if count_s is None else round(count_s * 1e9)
        self._held = Sample(time_ns, phase_s, sigma_s, restarted, self._steered_s, *timing)
        if verdict != Verdict.WAITS:
            yield from self.finish()

    def miss(self) -> None:
        """Take a line that holds no reading, such as NaN."""
        self._timing.miss()

    def finish(self) -> Iterator[Sample]:
        """The sample that is waiting, if one is."""
        held, self._held = self._held, None
        if held:
            self._steered_s -= held.steered_s
            yield held
