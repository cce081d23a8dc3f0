"""A pulse's phase against a local clock, from a file or a live stream, as the tracker's epochs."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tsarm.formats import text
from tsarm.formats.phase import lines
from tsarm.formats.phase.layout import Layout, choose_series, layout_of
from tsarm.formats.phase.options import PhaseOptions
from tsarm.formats.phase.readings import Readings
from tsarm.formats.phase.series import Sample, Series
from tsarm.formats.sources import Opener
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival, Observed, Record
from tsarm.model.epoch import ClockEvent, Epochs, Residual
from tsarm.model.errors import InputError
from tsarm.model.units import LIGHT_MPS

_HEAD = 2000  # lines with a number, from which the layout is worked out
_LONGEST_HEAD = 20_000  # lines of any kind
# A stream's head is as short as will do: the first number of samples, or if those leave doubt the
# second.
_LIVE_HEAD = (8, 60)
_BATCH = 2000
_FORMATS = (
    "columns of a phase, a frequency or timestamps, a TICC's output, ts2phc's log, ppstest's and "
    "testptp's output, and chrony's refclocks.log"
)


class _Kept(NamedTuple):
    text: str
    arrival: Arrival | None
    name: str
    number: int


class PhaseReader:
    """Takes lines. With a `clock`, which tells when the last bytes arrived, it reads a stream."""

    def __init__(
        self, options: PhaseOptions, notes: Notes, clock: Callable[[], Arrival | None] | None = None
    ) -> None:
        self._options, self._notes, self._clock = options, notes, clock
        self._head: list[_Kept] = []
        self._numeric = 0  # of its lines
        self._reading: tuple[Layout, Readings, Series] | None = None

    def take(self, line: str, name: str, number: int) -> Iterator[Sample]:
        """The samples that one line settles."""
        kept = _Kept(line, self._clock() if self._clock else None, name, number)
        if self._reading:
            _, readings, series = self._reading
            if reading := readings.of(*kept):
                yield from series.add(reading)
            return
        self._head.append(kept)
        has_numbers = lines.parse(line) is not None
        self._numeric += has_numbers
        is_full = self._numeric >= _HEAD or len(self._head) >= _LONGEST_HEAD
        if is_full or (self._clock and has_numbers):
            yield from self._begin(is_full)

    def rest(self) -> Iterator[Sample]:
        """What is still held after the last line."""
        if not self._reading:
            yield from self._begin(must=True)
        if self._reading:
            yield from self._reading[2].finish()

    def read(self, read: Callable[[int], bytes], name: str) -> Iterator[Record]:
        """The records of a stream until it pauses. A line that the pause cuts is lost."""
        begun, number, after_return = b"", 0, False
        while more := read(4096):
            whole = begun + (more.removeprefix(b"\n") if after_return else more)
            *found, begun = re.split(rb"\r*\n|\r", whole)
            begun, after_return = begun[: text.MAX_LINE], more.endswith(b"\r")
            for line in found:
                number += 1
                yield from map(
                    self._record, self.take(line.decode("utf-8-sig", "replace"), name, number)
                )

    def finish(self) -> Iterator[Record]:
        """The same after the last stream."""
        return map(self._record, self.rest())

    def why_empty(self) -> str:
        """After a record that gave no sample."""
        channel, found = self._options.channel, [lines.parse(kept.text) for kept in self._head]
        if channel and (names := sorted({line.channel for line in found if line} - {""})):
            return f"no samples of the channel {channel!r}; it has {', '.join(names[:8])}"
        shown = next(
            (k for k in self._head if k.text.strip() and not lines.is_comment(k.text)), None
        )
        such = f", in lines such as {_shown(shown)}" if shown else ""
        which = f" of the channel {channel!r}" * bool(channel)
        return f"no samples{which}{such}; --phase reads {_FORMATS}"

    def _begin(self, must: bool) -> Iterator[Sample]:
        texts = [kept.text for kept in self._head]
        if not (chosen := choose_series(texts, self._options.channel)):
            self._head, self._numeric = self._head[-_HEAD // 2 :], 0
            return
        must |= len(chosen.rows) >= _LIVE_HEAD[1]
        if len(chosen.rows) < _LIVE_HEAD[0] and not must:
            return
        name = self._head[chosen.first].name
        try:
            layout = layout_of(texts, chosen, self._options)
        except InputError as error:
            if must:
                raise InputError(f"{name}, {_shown(self._head[chosen.first])}: {error}") from None
            return
        if not must and (layout.is_rough or chosen.rows[0].is_second_choice):
            return
        self._notes.tell(f"{name}: {layout}")
        if chosen.others and not self._options.channel:
            both = " and ".join(map(repr, [layout.shape[2], *chosen.others[:4]]))
            self._notes.warn(
                "channel", f"{name} has {both}; using the first. Choose with --channel."
            )
        blanks = sum(not text.strip() for text in texts[chosen.first :])
        skips_blanks = blanks > 2 + len(chosen.rows) // 10
        readings = Readings(layout, chosen.others, self._notes, skips_blanks)
        series = Series(layout, self._options, self._notes, is_live=self._clock is not None)
        self._reading, head, self._head = (layout, readings, series), self._head, []
        for kept in head[chosen.first :]:
            if reading := readings.of(*kept):
                yield from series.add(reading)

    def _record(self, sample: Sample) -> Observed:
        assert self._reading is not None
        measured = [Residual(sample.phase_s * LIGHT_MPS, sample.sigma_s * LIGHT_MPS)]
        record = Observed(
            sample.time_ns, [], "phase", _event(sample), None, sample.arrival, measured
        )
        return record._replace(
            known_step_m=sample.steered_s * LIGHT_MPS,
            interval_ns=self._reading[2].interval_ns,
            count_ns=sample.count_ns,
            is_a_sum=self._reading[0].is_a_sum,
        )


def _shown(kept: _Kept) -> str:
    return f"line {kept.number:,}, {kept.text.strip()[:80]!r}"


def _event(sample: Sample) -> ClockEvent:
    return ClockEvent.RESTART if sample.restarted else ClockEvent.NONE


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
        raise InputError(f"{paths[0]} holds {reader.why_empty()}")
