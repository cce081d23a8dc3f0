"""Signals from RINEX 2, 3 and 4 observation files, an epoch at a time."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from tsarm.formats import rinex_header
from tsarm.formats.rinex_header import Lines, label, number
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import calendar_ns
from tsarm.gnss.leap_table import leap_seconds
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import (
    CUT_RECORDS,
    UNKNOWN,
    Observed,
    Record,
    Signal,
    StatedPosition,
)
from tsarm.gnss.systems import FACTS, satellite
from tsarm.model.epoch import SYSTEM_LETTERS, ClockEvent, System
from tsarm.model.errors import InputError
from tsarm.model.units import LIGHT_MPS, NS_PER_S

# Each system's signal by its names, in order of preference. BeiDou's was band 1 in RINEX 3.02.
_SYSTEMS = {" ": System.GPS} | dict(zip(SYSTEM_LETTERS, System, strict=True))
_SIGNALS = {"G": "C1C C1 P1 C1W C1P C1Y", "E": "C1C C1X C1B C1Z C1", "C": "C2I C2X C1I C2Q"}
_SECOND_BANDS = {"G": "25", "E": "578", "C": "567"}
_FIELD, _DIGITS = 16, 14  # a value, then two flags
_SLIPPED = set("123567")  # the first flag: lock was lost, or half a cycle is open
_POWER_FAILURE, _MOVING = 1, 2
_MAX_RECORD_LINES = 5000
# An epoch's line: its time (blank for some events), flag and count.
_EPOCH_2 = re.compile(r"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26})  ([0-6])([ \d]{2}\d)")
_EPOCH_3 = re.compile(r">(.{28})  ([0-6])([ \d]{2}\d)|>((?: +[\d.]+){6}) +([0-6]) +(\d+)")
_MORE_NAMES = re.compile(r" {32}(?:[A-Z ][ \d]\d)+\s*$")
_LABEL = re.compile("[A-Z#][A-Z /]{4}")


_ABSENT = 10**6, 1.0  # a place past the end of any line


class _Columns(NamedTuple):
    """A system's signal, and the place and scale of each of its values."""

    system: int
    wavelength_m: float
    range: tuple[int, float]
    doppler: tuple[int, float]
    cn0: tuple[int, float]
    phase: tuple[int, float]
    second_ranges: list[tuple[int, float]]


def _value(values: str, at: int, scale: float) -> float:
    return number(values[at : at + _DIGITS]) / scale


def _spare_value(values: str, at: int, scale: float) -> float:
    """One that a signal can do without, so damage to it costs nothing else."""
    try:
        return _value(values, at, scale) or UNKNOWN
    except ValueError:
        return UNKNOWN


def _with_offset(signal: Signal, offset_s: float) -> Signal:
    """Puts back the receiver's own estimate of its bias, which follows a spoofer. The signal is
    moved to the moment at which the receiver's clock showed the epoch's time."""
    rate_mps = signal.rate_mps if abs(signal.rate_mps) > 0 else 0.0
    added_m = (LIGHT_MPS - rate_mps) * offset_s
    return signal._replace(
        pseudorange_m=signal.pseudorange_m + added_m, phase_m=signal.phase_m + added_m
    )


def read(lines: Lines, name: str, notes: Notes, dating: Dating) -> Iterator[Record]:
    """The file's records."""
    version, header = rinex_header.read(lines, name)
    reader = _Reader(version, name, notes, dating, rinex_header.year_of_format(header))
    yield from reader.header(header)
    if not reader.types.keys() & _SIGNALS.keys():
        raise InputError(
            f"{name}: the header lists no GPS observation types, nor any of Galileo or BeiDou"
        )
    yield from reader.body(lines)


class _Reader:
    def __init__(self, version: int, name: str, notes: Notes, dating: Dating, born: int) -> None:
        self._dating, self._born = dating, born
        self._offsets_applied = False
        self._miscount = 0  # of the last epoch: the satellites announced, less those there
        self._version, self._name, self._notes = version, name, notes
        self.types: dict[str, list[str]] = {}
        self._scales: dict[str, dict[str, float]] = {}
        self._system = ""  # that a continued header line belongs to
        self._scale = 1.0
        self._time_system, self._of_beidou = "GPS", False
        self._columns: dict[str, list[_Columns]] = {}

    def header(self, lines: list[tuple[int, str]]) -> Iterator[Record]:
        """Header lines, from the top of the file or from an event."""
        for at, line in lines:
            try:
                yield from self._header_line(label(line), line, f"{self._name}, line {at}")
            except ValueError as error:
                self._notes.damaged(f"{self._name}, line {at}", error)
        self._columns = {s: found for s in _SIGNALS if (found := self._find_columns(s))}
        if "G" in self._columns:  # a blank letter is GPS
            self._columns[" "] = self._columns["G"]

    def _find_columns(self, letter: str) -> list[_Columns]:
        types, scales = self.types.get(letter, []), self._scales.get(letter, {})
        system, found = SYSTEM_LETTERS.index(letter), []

        def place(name: str) -> tuple[int, float]:
            scale = scales.get(name, scales.get("", 1.0))
            return (types.index(name) * _FIELD, scale) if name in types else _ABSENT

        seconds = [place(n) for n in types if re.match(f"[CP][{_SECOND_BANDS[letter]}]", n)]
        for first in (name for name in _SIGNALS[letter].split() if name in types):
            doppler, cn0, phase = (place(kind + first[1:]) for kind in "DSL")
            wavelength_m = FACTS[system].wavelength_m
            found.append(_Columns(system, wavelength_m, place(first), doppler, cn0, phase, seconds))
        return found

    def _header_line(self, what: str, line: str, place: str) -> Iterator[Record]:
        if what.startswith("SYS /"):
            self._system = line[0].strip() or self._system
        if what in ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES"):
            for letter in self._system if what[0] == "S" else _SIGNALS:
                earlier = [] if line[:6].strip() else self.types.get(letter, [])
                self.types[letter] = earlier + line[6:60].split()
        elif what == "SYS / SCALE FACTOR":
            self._scale = max(int(line[1:6]), 1) if line[1:6].strip() else self._scale
            scales = self._scales.setdefault(self._system, {})
            scales |= dict.fromkeys(line[10:60].split() or [""], self._scale)
        elif what == "RINEX VERSION / TYPE":
            self._of_beidou = rinex_header.is_of_beidou(line)
            self._time_system = "BDT" if self._of_beidou else "GPS"
        elif what == "APPROX POSITION XYZ" and line[:42].strip():
            x, y, z = map(number, line[:60].split()[:3])
            yield StatedPosition((x, y, z), place)
        elif what == "RCV CLOCK OFFS APPL":
            self._offsets_applied = line[:60].split()[:1] == ["1"]
        elif what == "TIME OF FIRST OBS":
            self._time_system = line[48:51].strip().upper() or self._time_system
        elif what == "LEAP SECONDS":
            yield rinex_header.leap_seconds(line, place, self._of_beidou)

    def body(self, lines: Lines) -> Iterator[Record]:
        """Records run from one epoch line to the next, so a damaged one costs only itself."""
        begins = (_EPOCH_2 if self._version == 2 else _EPOCH_3).match
        opening: re.Match[str] | None = None
        body: list[str] = []
        start, labelled = 0, []
        for at, line in lines:
            if _LABEL.match(line, 60):
                labelled.append((at, line))
                del labelled[_MAX_RECORD_LINES:]
            elif (found := begins(line)) or line[0] == ">":
                yield from self._record(opening, start, body, last=False)
                if labelled:
                    yield from self.header(labelled)
                opening, start, body, labelled = found, at, [], []
            elif len(body) < _MAX_RECORD_LINES:
                body.append(line)
        yield from self._record(opening, start, body, last=True)

    def _record(
        self, opening: re.Match[str] | None, at: int, body: list[str], last: bool
    ) -> Iterator[Observed]:
        place = f"{self._name}, line {at}"
        if opening is None:
            if (at > 0 or any(map(str.strip, body))) and last:
                self._notes.skip(CUT_RECORDS)
            elif at > 0 or any(map(str.strip, body)):
                self._notes.damaged(
                    place, "there is no time, flag and count where an epoch should begin"
                )
            return
        when, flag, count = opening.groups()[-3:] if opening[1] is None else opening.groups()[:3]
        if int(flag) == _MOVING:
            self._notes.warn(
                "moving",
                f"{place}: the file says that the antenna starts moving; tsarm "
                "needs a stationary one",
            )
        if int(flag) > _POWER_FAILURE:
            self._notes.skip("event records")
            return
        try:
            year, month, day, hour, minute, second = when.split()
            time_ns = calendar_ns(
                int(year), int(month), int(day), int(hour), int(minute), float(second)
            )
            split = self._satellites_2 if self._version == 2 else self._satellites_3
            satellites = split(opening.string, body)
            usual, self._miscount = self._miscount, int(count) - len(satellites)
            if last and self._miscount > max(usual, 0):
                raise ValueError("cut")
            self._notes.skip("wrong counts of an epoch's satellites", int(self._miscount != 0))
            if last and body and self._is_cut(body[-1], satellites):
                raise ValueError("cut")
            offset_s = (
                number(opening.string[slice(68, 80) if self._version == 2 else slice(41, 57)])
                if self._offsets_applied
                else 0.0
            )
        except (ValueError, LookupError) as error:
            if last:
                self._notes.skip(CUT_RECORDS)
            else:
                self._notes.damaged(place, error)
            return
        signals = [
            signal for sv, values in satellites if (signal := self._signal(sv, values, place))
        ]
        if abs(offset_s) > 0:
            signals = [_with_offset(signal, offset_s) for signal in signals]
        event = ClockEvent.RESTART if int(flag) == _POWER_FAILURE else ClockEvent.NONE
        yield Observed(
            self._gps_ns(self._dating.era(time_ns, place, self._born)), signals, place, event
        )

    def _satellites_3(self, _: str, body: list[str]) -> list[tuple[str, str]]:
        satellites = [(line[:3], line[3:]) for line in body if line[0].isalpha()]
        if len(dict(satellites)) < len(satellites):
            raise ValueError("a satellite comes twice, so the next epoch's first line may be lost")
        return satellites

    def _satellites_2(self, opening: str, body: list[str]) -> list[tuple[str, str]]:
        """Twelve satellites are named on a line, and five values given."""
        more, each = (
            len([*itertools.takewhile(_MORE_NAMES.match, body)]),
            (len(self.types["G"]) + 4) // 5,
        )
        names = "".join(line.rstrip("\n")[32:68].ljust(36) for line in [opening, *body[:more]])
        count = (len(names.rstrip()) + 2) // 3
        values = [line.rstrip("\n")[:80].ljust(80) for line in body[more:]]
        if len(values) < count * each or "".join(values[count * each :]).strip(" \x1a"):
            raise ValueError("its lines do not fit its list of satellites")
        return [
            (names[3 * n : 3 * n + 3], "".join(values[n * each : (n + 1) * each]))
            for n in range(count)
        ]

    def _signal(self, sv: str, values: str, place: str) -> Signal | None:
        """The first of the satellite's signals that has a range."""
        try:
            for columns in self._columns.get(sv[0], ()):
                if not abs(range_m := _value(values, *columns.range)) > 0:  # blank or zero
                    continue
                seconds_m = (_spare_value(values, *place) for place in columns.second_ranges)
                return Signal(
                    satellite(columns.system, int(sv[1:])),
                    range_m,
                    -(_value(values, *columns.doppler) or UNKNOWN) * columns.wavelength_m,
                    _value(values, *columns.cn0),
                    phase_m=_spare_value(values, *columns.phase) * columns.wavelength_m,
                    lock=int(values[columns.phase[0] + _DIGITS :][:1] not in _SLIPPED),
                    band_gap_m=next(filter(math.isfinite, seconds_m), UNKNOWN) - range_m,
                )
            self._notes.skip_signals(_SYSTEMS.get(sv[0]))
        except ValueError as error:
            self._notes.damaged(place, error)
        return None

    def _gps_ns(self, time_ns: int) -> int:
        if self._time_system in rinex_header.BEIDOU_TIME:
            return time_ns + FACTS[System.BEIDOU].behind_s * NS_PER_S
        if self._time_system in ("GLO", "UTC"):
            # The table is by GPS time, so the first count only says where to look.
            return time_ns + leap_seconds(time_ns + leap_seconds(time_ns) * NS_PER_S) * NS_PER_S
        return time_ns

    def _is_cut(self, line: str, satellites: list[tuple[str, str]]) -> bool:
        """Whether a file's last line stops short, rather than merely lacking its newline."""
        if line.endswith(("\n", "\x1a")) or not satellites:
            return False
        sv, values = satellites[-1]
        needed = max(
            (at + _DIGITS for at, _ in self._columns.get(sv[0], [()])[0][2:5] if at != _ABSENT[0]),
            default=0,
        )
        length = len(line) - (0 if self._version == 2 else 3)
        inside_a_value = length < 0 or 0 < length % _FIELD < _DIGITS
        return inside_a_value or len(values.rstrip()) < needed
