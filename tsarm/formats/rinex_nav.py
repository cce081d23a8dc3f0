"""Ephemerides and GPS's ionosphere from RINEX 2, 3 and 4 navigation files."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress

from tsarm.formats import rinex_header
from tsarm.formats.rinex_header import Lines, label, number
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import WEEK_S, calendar_ns, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Ephemeris, FnavEphemeris, Klobuchar, Record
from tsarm.gnss.systems import FACTS, PER_SYSTEM, satellite
from tsarm.model.epoch import SYSTEM_LETTERS, System
from tsarm.model.units import NS_PER_S

# A record's numbers in order. Only those that its system needs are ever parsed.
_FIELDS = """
    af0 af1 af2  _ crs delta_n m0  cuc e cus sqrt_a  toe cic omega0 cis
    i0 crc omega omega_dot  i_dot source _ _  accuracy health tgd tgd_e5b  _ fit
""".split()  # noqa: SIM905
_OPTIONAL = ("af2", "tgd", "health", "source", "accuracy", "tgd_e5b")  # blank is zero
_WIDTH = 19
_USUAL_FIT_HOURS, _LONGEST_FIT_HOURS = 4.0, 146.0
_MAX_RECORD_LINES = 20
_OTHER = "navigation records of other systems and signals"
_USED = {("ION", "G", "LNAV")} | {
    ("EPH", m[0], m[1:]) for m in ("GLNAV", "EINAV", "EFNAV", "CD1", "CD2")
}
# Bits of Galileo's data source, and of its health.
_FROM_INAV, _FROM_FNAV, _CLOCK_FOR_E5B = 0b101, 0b010, 1 << 9
_HEALTH_OF_E1, _HEALTH_OF_E5A = 0b000111, 0b111000
_LABEL = re.compile("[A-Z]{3}")
_BEGINS = {2: re.compile(r"[ \d]\d "), 3: re.compile(r"[A-Z][ \d]\d "), 4: re.compile(">")}


def read(lines: Lines, name: str, notes: Notes, dating: Dating) -> Iterator[Record]:
    """The file's records."""
    version, header = rinex_header.read(lines, name)
    yield from _header_records(header, name, notes)
    for record in _grouped(lines, _BEGINS[version]):
        try:
            found = _record(list(record), version, dating)
        except (ValueError, IndexError, OverflowError) as error:
            notes.damaged(f"{name}, the record {record[0][:23]!r}", error)
        else:
            if found is None:
                notes.skip(_OTHER)
            else:
                yield found


def _header_records(header: list[tuple[int, str]], name: str, notes: Notes) -> Iterator[Record]:
    ionosphere, of_beidou = {}, False
    for at, line in header:
        what, place = label(line), f"{name}, line {at}"
        try:
            if what == "RINEX VERSION / TYPE":
                of_beidou = rinex_header.is_of_beidou(line)
            elif what in ("ION ALPHA", "ION BETA"):
                ionosphere[what[4]] = tuple(map(number, _cells(line[2:50], 12, 4)))
            elif what == "IONOSPHERIC CORR" and line[:4] in ("GPSA", "GPSB"):
                ionosphere[line[3]] = tuple(map(number, _cells(line[5:53], 12, 4)))
            elif what == "LEAP SECONDS":
                yield rinex_header.leap_seconds(line, place, of_beidou)
        except ValueError as error:
            notes.damaged(place, error)
    if len(ionosphere) == 2:
        yield Klobuchar(ionosphere["A"], ionosphere["B"])


def _grouped(lines: Lines, begins: re.Pattern[str]) -> Iterator[list[str]]:
    record: list[str] = []
    for _, line in lines:
        if _LABEL.match(line, 60):
            continue  # a comment, or the header of a file that was joined on
        if begins.match(line) and record:
            yield record
            record = []
        if line.strip(" \n\x1a") and len(record) < _MAX_RECORD_LINES:
            record.append(line.rstrip("\n"))
    if record:
        yield record


def _cells(line: str, width: int, count: int) -> list[str]:
    return [line[i * width : (i + 1) * width] for i in range(count)]


def _record(record: list[str], version: int, dating: Dating) -> Record | None:
    kind, message = "EPH", ""
    if version == 4:
        kind, sv, message = record.pop(0).split()[1:4]
        if (kind, sv[0], message) not in _USED:
            return None
    elif version == 3 and record[0][0] in "RJSI":
        return None
    indent = 3 if version == 2 else 4
    first = record[0][indent : indent + _WIDTH].split()
    year, month, day, hour, minute = map(int, first[:5])
    time_ns = dating.era(calendar_ns(year, month, day, hour, minute, float(first[5])))
    cells = _cells(record[0][indent + _WIDTH :], _WIDTH, 3)
    for line in record[1:]:
        cells += _cells(line[indent:], _WIDTH, 4)
    if kind == "ION":
        values = [number(cells[i]) for i in range(8)]
        return Klobuchar(tuple(values[:4]), tuple(values[4:]), time_ns)
    if len(record) != 8:
        raise ValueError("an ephemeris has eight lines")
    system = max(SYSTEM_LETTERS.find(record[0][0]), 0)
    prn = satellite(system, int(record[0][indent - 3 : indent - 1]))
    return _ephemeris(prn, time_ns // NS_PER_S, dict(zip(_FIELDS, cells, strict=False)), message)


def _ephemeris(prn: int, toc_s: int, cells: dict[str, str], message: str) -> Ephemeris:
    def value(key: str) -> float:
        found = number(cells[key])
        return 0.0 if math.isnan(found) and key in _OPTIONAL else found

    system, kind, tgd, fit_hours = prn // PER_SYSTEM, Ephemeris, "tgd", _USUAL_FIT_HOURS
    healthy = value("health") == 0
    if system == System.GPS:
        fit_hours = _fit_hours(cells["fit"])
    elif system == System.GALILEO:
        source, bits = int(value("source")), _HEALTH_OF_E1
        if message == "FNAV" or source & (_FROM_INAV | _FROM_FNAV) == _FROM_FNAV:
            kind, bits = FnavEphemeris, _HEALTH_OF_E1 | _HEALTH_OF_E5A
        healthy = not int(value("health")) & bits and value("accuracy") >= 0
        tgd = "tgd_e5b" if source & _CLOCK_FOR_E5B else "tgd"
    # The week field is often given modulo 1024, or is that of transmission; the date is neither.
    toe_s, behind_s = nearest(int(value("toe")), WEEK_S, toc_s), FACTS[system].behind_s
    orbit = (value(tgd if key == "tgd" else key) for key in Ephemeris._fields[5:])
    return kind(prn, toe_s + behind_s, toc_s + behind_s, healthy, fit_hours, *orbit)


def _fit_hours(cell: str) -> float:
    """The usual interval is safe, so it stands for anything that cannot be read."""
    with suppress(ValueError):
        if (hours := number(cell)) > _USUAL_FIT_HOURS:
            return min(hours, _LONGEST_FIT_HOURS)
    return _USUAL_FIT_HOURS
