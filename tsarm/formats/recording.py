"""Opens inputs by their content and reads them as one recording."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from tsarm.formats import (
    android,
    binary,
    residual_csv,
    rinex_nav,
    rinex_obs,
    sniff,
    text,
    utsa,
)
from tsarm.formats.order import Order
from tsarm.formats.sources import Opener, Source
from tsarm.gnss import advice, geodesy
from tsarm.gnss.converter import Converter
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import day_start_s
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed, ReceiverWarning, Record, StatedPosition
from tsarm.model.epoch import Epoch, Epochs, System, systems_named
from tsarm.model.errors import InputError
from tsarm.model.units import DAY_S, NS_PER_S, Floats

_BATCH = 1000  # epochs
_ADVICE = {"binary": advice.BINARY, "android": advice.ANDROID, "csv": advice.CSV}
_NO_FILE = advice.Advice("give a receiver's log or a residual CSV", "")


@dataclass(frozen=True)
class InputOptions:
    """What the user knows beyond the logs."""

    nav: Sequence[Path] = ()
    position_m: Floats | None = None
    day: date | None = None
    authors_attack: bool = False
    systems: frozenset[System] = frozenset(System)
    nav_clock: bool = False

    def __post_init__(self) -> None:
        place = self.position_m
        if place is not None and not (place.shape == (3,) and geodesy.on_earth(place)):
            raise InputError(
                "the position is not on the Earth's surface; --position takes ECEF "
                "metres, --llh degrees and metres"
            )

    @property
    def near_ns(self) -> int | None:
        """Noon of `day`."""
        return None if self.day is None else (day_start_s(self.day) + DAY_S // 2) * NS_PER_S


class Recording:
    """Iterating gives the epochs in batches. An error comes after every epoch read before it."""

    def __init__(
        self,
        paths: Sequence[Path],
        notes: Notes,
        options: InputOptions | None = None,
        on_bytes: Callable[[int], object] = int,
    ) -> None:
        self._paths, self._notes, self._on_bytes = paths, notes, on_bytes
        self._options = options or InputOptions()
        self.converter = Converter(notes, self._options.position_m, self._options.systems)
        self._decoder = binary.Decoder(
            notes, self._options.near_ns, nav_clock=self._options.nav_clock
        )
        self._residuals: list[Epoch] = []
        self._order, self._advice = Order(notes), _NO_FILE

    def load_navigation(self) -> None:
        """Read the `--nav` files, and the navigation files among the inputs."""
        for path in self._options.nav:
            for source in Opener(path, self._notes).sources():
                kind, decoder = sniff.kind(source), binary.Decoder(Notes(), self._options.near_ns)
                if kind not in ("nav", "binary", "android", "other rinex"):
                    raise InputError(
                        f"{source.name} is not a navigation file; --nav takes RINEX "
                        "navigation, UBX, RTCM 3 or GnssLogger"
                    )
                for record in chain(self._records(kind, source, decoder), decoder.finish()):
                    if not isinstance(record, Observed | StatedPosition | ReceiverWarning):
                        self.converter.add(record)
        for path in filter(Path.is_file, self._paths):  # a pipe can be read only once
            for source in Opener(path, Notes()).sources():
                if (kind := sniff.kind(source)) == "binary" and not self._decoder.has_ubx:
                    # Any RTCM in such a log is another station's, wherever it stands.
                    self._decoder.has_ubx = sniff.has_raw_ubx(source)
                if kind == "nav":
                    for record in self._records("nav", source, self._decoder):
                        self.converter.add(record)

    def __iter__(self) -> Iterator[Epochs]:
        self.load_navigation()
        count = 0
        try:
            for item in self._items():
                if isinstance(item, Epoch):
                    self._residuals.append(item)
                else:
                    self.converter.add(item)
                if isinstance(item, Epoch | Observed) and (count := count + 1) % _BATCH == 0:
                    yield self._take()
        except InputError:
            yield self._take()
            raise
        yield self._take()
        if reason := self.converter.why_empty(self._advice):
            raise InputError(reason)
        if not count:
            skipped = f" (skipped {self._notes.skipped_text()})" if self._notes.skipped else ""
            raise InputError(
                f"{self._paths[0]} holds no observations{skipped}; {self._advice.observations}"
            )

    def _take(self) -> Epochs:
        residuals, self._residuals = self._residuals, []
        if not residuals:
            return self.converter.take()
        epochs = Epochs.of(residuals)
        return epochs._keeping(np.isin(epochs.residuals["system"], [*self._options.systems]))

    def _items(self) -> Iterator[Epoch | Record]:
        has_residuals: bool | None = None
        for path in self._paths:
            opener = Opener(path, self._notes, self._on_bytes)
            for source in opener.sources():
                kind = sniff.kind(source)
                if self._options.authors_attack and kind != "mat":
                    raise InputError(
                        f"{source.name}: the authors' attack exists only in their SatState.mat"
                    )
                if kind not in ("nav", "other rinex", "empty"):
                    if has_residuals == (kind not in ("mat", "csv")):
                        raise InputError(
                            f"{source.name}: residuals and receiver logs cannot be one "
                            "recording; run them apart"
                        )
                    has_residuals = kind in ("mat", "csv")
                    self._advice = _ADVICE.get(kind, advice.RINEX)
                if kind == "hatanaka":
                    with opener.rinex_from_hatanaka(source) as plain:
                        yield from self._order.file(
                            self._records("rinex", plain, self._decoder), source.name
                        )
                elif kind != "nav" or not path.is_file():
                    yield from self._order.file(
                        self._records(kind, source, self._decoder), source.name
                    )
        yield from self._order.file(self._decoder.finish(), "")

    def _records(self, kind: str, source: Source, decoder: binary.Decoder) -> Iterator[Any]:
        name, notes = source.name, self._notes
        if kind == "mat":
            return iter(utsa.load(source.stream, name).epochs(self._options.authors_attack))
        if kind == "binary":
            return _binary_records(source, decoder)
        if kind == "csv":
            return residual_csv.read(text.lines(source.stream, name), name, notes)
        if kind in _TEXT_READERS:
            dating = Dating(notes, self._options.near_ns)
            return _TEXT_READERS[kind](text.lines(source.stream, name), name, notes, dating)
        notes.skip("empty files" if kind == "empty" else "RINEX files of other systems or kinds")
        return iter(())


def _binary_records(source: Source, decoder: binary.Decoder) -> Iterator[Record]:
    search = sniff.Search(source.name, source.stream.read1)
    for record in decoder.read(search.read, source.name):
        search.fruitful = True
        yield record
    if not search.fruitful:
        search.refuse_if_foreign()


_TEXT_READERS: dict[
    str, Callable[[Iterator[tuple[int, str]], str, Notes, Dating], Iterator[Any]]
] = {
    "rinex": rinex_obs.read,
    "nav": rinex_nav.read,
    "android": android.read,
}


def read_recording(
    *paths: str | Path,
    nav: Sequence[str | Path] = (),
    position_m: Sequence[float] | None = None,
    day: date | None = None,
    systems: str = "G,E,C",
) -> Epochs:
    """Read any inputs that `tsarm run` takes, as one recording. Its warnings become
    `UserWarning`s."""
    if not paths:
        raise InputError("give at least one file")
    position = None if position_m is None else np.array(position_m, float)
    notes = Notes(lambda message: warnings.warn(message, stacklevel=1))
    options = InputOptions([*map(Path, nav)], position, day, systems=systems_named(systems))
    epochs = Epochs.join(Recording([*map(Path, paths)], notes, options))
    if notes.skipped:
        warnings.warn(f"skipped {notes.skipped_text()}", stacklevel=2)
    return epochs
