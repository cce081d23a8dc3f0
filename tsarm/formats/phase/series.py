"""Makes one unbroken phase of a record's readings, through wraps, gaps, restarts and glitches."""

from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from statistics import median
from typing import NamedTuple

import numpy as np

from tsarm.bindings.phase import Phase, Pulses, Verdict
from tsarm.formats.phase.header import Kind
from tsarm.formats.phase.layout import Layout
from tsarm.formats.phase.options import PhaseOptions
from tsarm.formats.phase.timing import LOCKED, STEPPED, Placed, Reading, Timing
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival

_DATES_S = 300_000_000  # a tag from about here on would be taken for a date
_LARGEST_S = 1000  # a larger phase loses its whole seconds, which keeps its picoseconds
_SETTLED_NS = 50  # an offset at which the servo hardly changes its frequency in a lost line
_FIRST = 7  # samples that are compared with each other, since none has a course before it
_FAR_S, _FAR_SPREADS = 50e-9, 12.0  # one of those that is further from the rest is a glitch
_SHORT_GAP = 3  # intervals, across which a guess at a sum is good to some nanoseconds
_GLITCHES = "single glitches"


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
    count_ns: int | None
    """The source's own count, which may start again. None if it has none, and in a file."""


class _Sum:
    """Gives each reading's phase, before it is unwrapped."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._last: Reading | None = None
        self._added_s: deque[Decimal] = deque(maxlen=_FIRST)
        self._sum_s = Decimal(0)  # of a frequency, or of what a servo has taken off the clock

    def phase(self, placed: Placed) -> tuple[Placed, Decimal]:
        """What a lost line would have added is not known, so the sum is then unchecked."""
        layout, last, (now, steps, restarted, *_) = self._layout, self._last, placed
        value, self._last = (now.value - layout.origin) * layout.scale, now
        interval_s, has_a_gap = Decimal(repr(layout.interval_s)), False
        if layout.kind in (Kind.FREQUENCY, Kind.PERIOD):
            added_s, spans = value * interval_s, 1
            if layout.kind == Kind.PERIOD:  # one period spans any pulses that were missing
                spans = max(round(value / interval_s), 1)
                added_s = value - spans * interval_s
            has_a_gap = steps > spans or bool(now.lost or now.doubted[1])
            steps, value, placed = max(steps, spans), Decimal(0), placed._replace(others=())
            if last:
                self._sum_s += added_s + (
                    median(self._added_s) * (steps - spans) if has_a_gap else 0
                )
            self._added_s.append(added_s / spans)
        elif last and last.servo:
            state, ppb = last.servo
            taken_ns = Decimal(ppb * steps) * interval_s + last.value * (state == STEPPED)
            self._sum_s += taken_ns * layout.scale
            has_locked = now.servo is not None and now.servo[0] == LOCKED != state
            was_busy = abs(last.value) > _SETTLED_NS and bool(ppb)
            has_a_gap = steps > 1 and (
                has_locked or was_busy or now.outruns(last, layout.interval_s)
            )
        restarted |= has_a_gap
        if last is None:  # a live sum begins at zero again whenever the service does
            restarted = now.arrival is not None and layout.is_a_sum
        value += self._sum_s
        if layout.kind == Kind.TIMESTAMPS or abs(value) > _LARGEST_S:
            value -= round(value)
        is_bridged = has_a_gap and steps <= _SHORT_GAP and not placed.restarted
        return placed._replace(steps=steps, restarted=restarted, is_bridged=is_bridged), value


class Series:
    """A sample that is off its course waits for the next, which tells a glitch from a step."""

    def __init__(self, layout: Layout, options: PhaseOptions, notes: Notes, is_live: bool) -> None:
        self._layout, self._options, self._notes = layout, options, notes
        self._timing, self._sum = Timing.of(layout, notes, is_live), _Sum(layout)
        self.interval_ns = round(layout.interval_s * 1e9)
        self._pulses = Pulses()
        self._first: list[tuple[Placed, float]] | None = []
        self._held: Sample | None = None
        self._time_ns: int | None = None
        self._others: tuple[int, ...] = ()  # by how many intervals the time may still be wrong
        self._owes_a_restart = False
        self._steered_s = 0.0  # since the last sample that was given out

    def add(self, reading: Reading) -> Iterator[Sample]:
        """The samples that this reading settles."""
        for placed in self._timing.add(reading):
            yield from self._take(placed)

    def finish(self) -> Iterator[Sample]:
        """Those that still wait. A last one that is off its course has nothing to bear it out."""
        for placed in self._timing.finish():
            yield from self._take(placed)
        yield from self._begin()
        self._drop_held()

    def _take(self, placed: Placed) -> Iterator[Sample]:
        placed, value = self._sum.phase(placed)
        phase_s = -float(value) if self._options.reverse_sign else float(value)
        if self._first and placed.restarted:
            yield from self._begin()
        if self._first is None:
            yield from self._judge(placed, phase_s)
        else:
            self._first.append((placed, phase_s))
            if len(self._first) == _FIRST:
                yield from self._begin()

    def _begin(self) -> Iterator[Sample]:
        first, self._first = self._first or [], None
        for (placed, phase_s), is_far in zip(first, self._far_ones(first), strict=True):
            yield from self._judge(placed, phase_s, is_far)

    def _far_ones(self, first: list[tuple[Placed, float]]) -> list[bool]:
        """A lone one among the first, as their medians show it. A loop's pull-in is no glitch."""
        if len(first) < _FIRST or self._options.steering:
            return [False] * len(first)
        numbers, wrap_s = np.cumsum([placed.steps for placed, _ in first]), self._options.wrap_s
        phases_s = np.array([phase_s for _, phase_s in first])

        def wrapped(errors_s: np.ndarray) -> np.ndarray:
            return np.asarray((errors_s + wrap_s / 2) % wrap_s - wrap_s / 2)

        level_s = phases_s - numbers * median(wrapped(np.diff(phases_s)) / np.diff(numbers))
        apart_s = np.median(abs(wrapped(level_s[:, None] - level_s)), axis=1)
        far = apart_s > max(_FAR_S, _FAR_SPREADS * np.median(apart_s))
        return [bool(each) for each in far & (far.sum() == 1)]

    def _judge(self, placed: Placed, phase_s: float, is_far: bool = False) -> Iterator[Sample]:
        options, reading, last_ns = self._options, placed.reading, self._time_ns
        time_ns = (
            self._start_ns(placed) if last_ns is None else last_ns + placed.steps * self.interval_ns
        )
        steering = reading.steering * (options.steering or 0.0)
        doubt = abs(steering) * options.steering_error
        pulse = Phase(
            time_ns, phase_s, 0.0, steering, doubt, options.wrap_s, is_far, placed.restarted
        )
        self._others += placed.others
        if self._others and last_ns is not None and not is_far:
            pulse = self._retimed(pulse, last_ns)
            if pulse.time_ns == last_ns:
                self._notes.skip("repeated samples")
                return
        self._steered_s += steering * (pulse.time_ns - last_ns) / 1e9 if last_ns is not None else 0
        self._time_ns = pulse.time_ns
        is_zero = self._layout.kind == Kind.PHASE and not reading.value
        if is_far or (is_zero and not self._pulses.fits(pulse)):  # Stable32 writes a gap as 0
            self._notes.skip("gaps that are written as 0" if is_zero else _GLITCHES)
            self._pulses.judge(pulse._replace(missing=True))
            return

        pulse = self._with_restart(pulse, placed.is_bridged)
        verdict, phase_s, sigma_s = self._pulses.judge(pulse)
        if verdict == Verdict.FITS:
            self._drop_held()
        yield from self._give_held()
        count_ns = (
            round(placed.count_s * 1e9) if reading.arrival and placed.count_s is not None else None
        )
        self._held = Sample(
            pulse.time_ns,
            phase_s,
            sigma_s,
            pulse.restarted,
            self._steered_s,
            reading.arrival,
            count_ns,
        )
        if verdict != Verdict.WAITS:
            self._others = ()
            yield from self._give_held()

    def _with_restart(self, pulse: Phase, is_bridged: bool) -> Phase:
        """A restart would swallow a step that lies next to a short gap. So it is put off until a
        sample is on its course. A servo's guess is poor, and serves only to bear a step out."""
        if is_bridged and (self._held or self._layout.kind != Kind.SERVO):
            self._owes_a_restart, pulse = True, pulse._replace(restarted=False)
        if self._owes_a_restart and self._pulses.fits(pulse):
            self._owes_a_restart, pulse = False, pulse._replace(restarted=True)
        return pulse

    def _retimed(self, pulse: Phase, last_ns: int) -> Phase:
        """Where the lines leave its time in doubt, the phase settles it."""
        for steps in (0, *self._others):
            other = pulse._replace(time_ns=pulse.time_ns + steps * self.interval_ns)
            if other.time_ns >= last_ns and self._pulses.fits(
                other._replace(time_ns=max(other.time_ns, last_ns + 1))
            ):
                self._timing.correct(steps)
                self._others = ()
                return other
        return pulse

    def _start_ns(self, first: Placed) -> int:
        """A live source's tags start from its own count, or else from the host's clock."""
        if not (arrival := first.reading.arrival):
            return 0
        start_s = arrival.system_ns / 1e9 - 0.25 if first.count_s is None else first.count_s
        return round(start_s % _DATES_S / self._layout.interval_s) * self.interval_ns

    def _drop_held(self) -> None:
        if self._held:
            self._notes.skip(_GLITCHES)
            self._held = None

    def _give_held(self) -> Iterator[Sample]:
        held, self._held = self._held, None
        if held:
            self._steered_s -= held.steered_s
            yield held
