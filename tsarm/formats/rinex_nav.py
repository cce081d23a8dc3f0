"""Ephemerides and GPS's ionosphere from RINEX 2, 3 and 4 navigation files."""

import math
import re
from collections.abc import Iterator

from tsarm.formats import rinex_header
from tsarm.formats.rinex_header import Lines, label, number
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import WEEK_S, calendar_ns, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Ephemeris, Klobuchar, Record
from tsarm.gnss.systems import FACTS, satellite
from tsarm.model.epoch import SYSTEM_LETTERS, System
from tsarm.model.units import NS_PER_S

# A record's numbers in order; _ marks those that are not needed.
_FIELDS = """
    af0 af1 af2  _ crs delta_n m0  cuc e cus sqrt_a  toe cic omega0 cis
    i0 crc omega omega_dot  i_dot source _ _  accuracy health tgd tgd_e5b  _ fit
""".split()  # noqa: SIM905
_OPTIONAL = ("af2", "tgd", "fit", "health", "source", "accuracy", "tgd_e5b")
_WIDTH = 19
_USUAL_FIT_HOURS = 4.0
_MAX_RECORD_LINES = 20
_OTHER = "navigation records of other systems and signals"
_USED = {("ION", "G", "LNAV")} | {
    ("EPH", m[0], m[1:]) for m in ("GLNAV", "EINAV", "EFNAV", "CD1", "CD2")
}
_CLOCK_FOR_E5B = 1 << 9  # a bit of Galileo's data source
_LABEL = re.compile("[A-Z]{3}")
_BEGINS = {2: re.compile(r"[ \d]\d "), 3: re.compile(r"[A-Z][ \d]\d "), 4: re.compile(">")}


def read(lines: Lines, name: str, notes: Notes, dating: Dating) -> Iterator[Record]:
    """The file's records."""
    version, header = rinex_header.read(lines, name)
    try:
        yield from _header_records([line for _, line in header])
    except ValueError as error:
        notes.damaged(f"{name}, the header", error)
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


def _header_records(header: list[str]) -> Iterator[Record]:
    ionosphere = {}
    for line in header:
        what = label(line)
        if what in ("ION ALPHA", "ION BETA"):
            ionosphere[what[4]] = _numbers(line[2:50], 12, 4)
        elif what == "IONOSPHERIC CORR" and line[:4] in ("GPSA", "GPSB"):
            ionosphere[line[3]] = _numbers(line[5:53], 12, 4)
        elif what == "LEAP SECONDS" and line[24:27] != "BDS":
            yield rinex_header.leap_seconds(line)
    if len(ionosphere) == 2:
        yield Klobuchar(tuple(ionosphere["A"]), tuple(ionosphere["B"]))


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


def _numbers(line: str, width: int, count: int) -> list[float]:
    return [number(line[i * width : (i + 1) * width]) for i in range(count)]


def _record(record: list[str], version: int, dating: Dating) -> Record | None:
    kind = "EPH"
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
    values = _numbers(record[0][indent + _WIDTH :], _WIDTH, 3)
    for line in record[1:]:
        values += _numbers(line[indent:], _WIDTH, 4)
    if kind == "ION":
        return Klobuchar(tuple(values[:4]), tuple(values[i] for i in range(4, 8)), time_ns)

    if len(record) != 8:
        raise ValueError("an ephemeris has eight lines")
    fields = {
        key: 0.0 if math.isnan(v) and key in _OPTIONAL else v
        for key, v in zip(_FIELDS, values, strict=False)
        if key != "_"
    }
    system = max(SYSTEM_LETTERS.find(record[0][0]), 0)
    toc_s, behind_s = time_ns // NS_PER_S, FACTS[system].behind_s
    # The week field is often given modulo 1024, or is that of transmission; the date is neither.
    toe_s = nearest(int(fields["toe"]), WEEK_S, toc_s)
    fit_hours = min(max(fields["fit"] * (system == System.GPS), _USUAL_FIT_HOURS), 146.0)
    if system == System.GALILEO and int(fields["source"]) & _CLOCK_FOR_E5B:
        fields["tgd"] = fields["tgd_e5b"]
    return Ephemeris(
        satellite(system, int(record[0][indent - 3 : indent - 1])),
        toe_s + behind_s,
        toc_s + behind_s,
        fields["health"] == 0 and (system != System.GALILEO or fields["accuracy"] >= 0),
        fit_hours,
        *(fields[key] for key in Ephemeris._fields[5:]),
    )
