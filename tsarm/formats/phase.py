"""A pulse's phase against a local clock, from a file or a live stream, as the tracker's epochs."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from tsarm.formats import phase_lines, text
from tsarm.formats.phase_layout import Kind, PhaseOptions, layout_of
from tsarm.formats.phase_lines import Reading
from tsarm.formats.phase_series import Sample, Series
from tsarm.formats.sources import Opener
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival, Observed, Record
from tsarm.model.epoch import ClockEvent, Epochs, Residual
from tsarm.model.errors import InputError
from tsarm.model.units import LIGHT_MPS

_HEAD = 8  # readings, from which the layout is worked out
_BATCH = 2000
_FORMATS = (
    "ts2phc's log, or lines that end in one number: a phase, a frequency or a TICC's timestamp. "
    "Only a time may stand before it, in seconds, as an MJD or as YYYY-MM-DD hh:mm:ss"
)


class PhaseReader:
    """Takes lines. With a `clock`, which tells when the last bytes arrived, it reads a stream."""

    def __init__(
        self,
        options: PhaseOptions,
        notes: Notes,
        clock: Callable[[], Arrival | None] = lambda: None,
    ) -> None:
        self._options, self._notes, self._clock = options, notes, clock
        self._head: list[tuple[Reading, Arrival | None]] = []
        self._series: Series | None = None
        self._stated_s: float | None = None
        self._channel = options.channel
        self._name = ""
        self._reading = phase_lines.steered_reading if options.steering else phase_lines.reading

    def take(self, line: str, name: str, number: int) -> Iterator[Sample]:
        """The samples that one line settles."""
        self._name = name
        found = None if phase_lines.is_comment(line) else self._reading(line)
        if found is None:
            if not (self._series or self._head):
                self._stated_s = self._stated_s or phase_lines.stated_interval_s(line)
            elif not phase_lines.is_comment(line):
                self._notes.damaged(f"{name}, line {number:,}", "it holds no sample")
                if self._series:
                    self._series.miss()
        elif not self._is_chosen(found.channel):
            self._notes.skip("samples of other channels")
        elif self._series:
            yield from self._series.add(found, self._clock())
        else:
            self._head.append((found, self._clock()))
            if len(self._head) == _HEAD:
                yield from self._begin()

    def rest(self) -> Iterator[Sample]:
        """What is still held after the last line."""
        if self._head and not self._series:
            yield from self._begin()
        if self._series:
            yield from self._series.finish()

    def read(self, read: Callable[[int], bytes], name: str) -> Iterator[Record]:
        """The records of a stream until it pauses. A line that the pause cuts is lost."""
        begun, number = b"", 0
        while more := read(4096):
            *lines, begun = (begun + more).replace(b"\r", b"\n").split(b"\n")
            begun = begun[: text.MAX_LINE]
            for line in lines:
                number += 1
                yield from map(_record, self.take(line.decode("ascii", "replace"), name, number))

    def finish(self) -> Iterator[Record]:
        """The same after the last stream."""
        return map(_record, self.rest())

    def _is_chosen(self, channel: str) -> bool:
        if self._channel is None:
            self._channel = channel
        elif channel != self._channel and self._options.channel is None:
            self._notes.warn(
                "channel",
                f"{self._name} has both {self._channel!r} and {channel!r}; using the first. "
                "Choose with --channel.",
            )
        return channel == self._channel

    def _begin(self) -> Iterator[Sample]:
        options, readings = self._options, [reading for reading, _ in self._head]
        layout = layout_of(readings, options, self._stated_s, self._name)
        if layout.kind == Kind.PHASE and not (options.unit or options.reverse_sign):
            self._notes.warn(
                "phase",
                f"{self._name} is read as the local clock less the pulse, in seconds, every "
                f"{layout.interval_s:g} s. If not, see --reverse-sign, --phase-unit and "
                "--interval.",
            )
        self._series = Series(layout, options, self._notes)
        for reading, arrival in self._head:
            yield from self._series.add(reading, arrival)


def _event(sample: Sample) -> ClockEvent:
    return ClockEvent.RESTART if sample.restarted else ClockEvent.NONE


def _record(sample: Sample) -> Observed:
    measured = [Residual(sample.phase_s * LIGHT_MPS, sample.sigma_s * LIGHT_MPS)]
    record = Observed(sample.time_ns, [], "phase", _event(sample), None, sample.arrival, measured)
    return record._replace(
        known_step_m=sample.steered_s * LIGHT_MPS,
        interval_ns=sample.interval_ns,
        count_ns=sample.count_ns,
    )


def _epochs(samples: Sequence[Sample]) -> Epochs:
    metres = LIGHT_MPS * np.array([(s.phase_s, s.sigma_s, s.steered_s) for s in samples])
    tags = np.array([s.time_ns for s in samples], np.int64)
    epochs = Epochs.from_arrays(tags, metres[:, :1], metres[:, 1:2])
    epochs.headers["known_step_m"] = metres[:, 2]
    epochs.headers["clock_event"] = [*map(_event, samples)]
    return epochs


def batches(
    paths: Sequence[Path],
    notes: Notes,
    options: PhaseOptions,
    on_bytes: Callable[[int], object] = int,
) -> Iterator[Epochs]:
    """Several files are one record. An error comes after every epoch that was read before it."""
    reader, errors = PhaseReader(options, notes), []

    def read() -> Iterator[Sample]:
        try:
            for path in paths:
                for source in Opener(path, notes, on_bytes).sources():
                    for number, line in text.lines(source.stream, source.name):
                        yield from reader.take(line, source.name, number)
        except InputError as error:
            errors.append(error)
        yield from reader.rest()

    samples, count = read(), 0
    while batch := [*islice(samples, _BATCH)]:
        count += len(batch)
        yield _epochs(batch)
    if errors:
        raise errors[0]
    if not count:
        channel = f" of the channel {options.channel!r}" * bool(options.channel)
        steering = " with a last column of steering" * bool(options.steering)
        raise InputError(
            f"{paths[0]} holds no samples{channel}{steering}; --phase reads {_FORMATS}"
        )
