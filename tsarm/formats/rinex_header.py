"""What RINEX observation and navigation files share."""

import math
import re
from collections.abc import Iterator

from tsarm.gnss.records import LeapSeconds
from tsarm.gnss.systems import FACTS
from tsarm.model.epoch import System
from tsarm.model.errors import InputError

Lines = Iterator[tuple[int, str]]
_FIRST_LINE = re.compile(r"(?m)^ *(\d(?:\.\d*)?) +(\S).*RINEX VERSION / TYPE")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}\s*$)")
BEIDOU_TIME = "BDT", "BDS"  # both names are in use
_YEARS = {
    2.1: 2000,
    2.11: 2004,
    3.0: 2006,
    3.01: 2009,
    3.02: 2013,
    3.03: 2015,
    3.04: 2018,
    4.0: 2021,
}
_MAX_HEADER_LINES = 20_000


def kind(head: str) -> str | None:
    """`O`, `N` or another type letter; `crx` for Hatanaka; None if this is not RINEX."""
    if "CRINEX VERS" in head[:200]:
        return "crx"
    found = _FIRST_LINE.search(head[:2000])
    return found[2].upper() if found else None


def label(line: str) -> str:
    """What a header line holds."""
    return line[60:].strip().upper()


def read(lines: Lines, name: str) -> tuple[int, list[tuple[int, str]]]:
    """The major version, and the header's lines."""
    header: list[tuple[int, str]] = []
    version = 0
    for number, line in lines:
        if found := _FIRST_LINE.match(line):
            version = int(float(found[1]))
        if label(line).startswith("END OF HEADER") or line.strip() == "END OF HEADER":
            if version not in (2, 3, 4):
                raise InputError(f"{name} is RINEX version {version}; convert it to 2, 3 or 4")
            return version, header
        header.append((number, line))
        if number > _MAX_HEADER_LINES:
            break
    raise InputError(f"{name}: the header has no END OF HEADER line; the file is cut or damaged")


def year_of_format(header: list[tuple[int, str]]) -> int:
    """A year before which no file had this header's version."""
    versions = (float(found[1]) for _, line in header if (found := _FIRST_LINE.match(line)))
    version = next(versions, 2.0)
    return max((year for first, year in _YEARS.items() if first <= version), default=1989)


def is_of_beidou(first_line: str) -> bool:
    """Whether a RINEX VERSION / TYPE line announces a file of BeiDou alone."""
    return first_line[40:41].upper() == "C"


def leap_seconds(line: str, place: str, of_beidou: bool) -> LeapSeconds:
    """From a LEAP SECONDS line: the count, and perhaps the next one with its week and day.

    The line is on BeiDou time if it says so, or if it is in a file of BeiDou alone. Many programs
    write GPS's count even there, which is plain from its size: it was 14 when BeiDou time began.
    """
    leap_s, beidou = int(line[:6]), FACTS[System.BEIDOU]
    scale = line[24:27].strip().upper()
    on_beidou = (scale in BEIDOU_TIME or (of_beidou and not scale)) and leap_s < beidou.behind_s
    behind_s = beidou.behind_s * on_beidou
    try:
        future_s, week, day = (int(line[at : at + 6]) for at in (6, 12, 18))
    except ValueError:  # the announcement is optional
        return LeapSeconds(leap_s + behind_s, place=place)
    # BeiDou counts the days of the week from 0, and GPS from 1.
    week, day = week + beidou.first_week * on_beidou, day + on_beidou
    return LeapSeconds(leap_s + behind_s, future_s + behind_s, week, day, place)


def number(field: str) -> float:
    """A Fortran number; NaN if blank. D may stand for E, and an exponent of three digits has no
    letter at all."""
    try:
        return float(field)
    except ValueError:
        text = _BARE_EXPONENT.sub("E", field.upper().replace("D", "E"))
        return float(text) if text.strip() else math.nan
