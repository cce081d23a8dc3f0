"""The lines of a phase record: columns of numbers, TAPR TICC timestamps, and ts2phc's log."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d{1,3})?"
_DATE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?"
_COLUMNS = re.compile(
    rf"(?:(?:({_DATE})|({_NUMBER}))[\s,]+)??({_NUMBER})(?:[\s,]+(ch[A-Z]|TI\(\S+\)))?,*", re.ASCII
)
_PLAIN = re.compile(
    r"[+-]?\d{1,12}\.\d+(?:[eE]-\d{1,3})?\s*", re.ASCII
)  # most lines, and the quickest
_STEERED = re.compile(rf"(.*[^\s,])[\s,]+({_NUMBER}),*", re.ASCII)
_TS2PHC = re.compile(
    r"\[(\d+\.\d+)\].*?(\S+) (?:master )?offset +(-?\d+)(?: s(\d) freq +([+-]?\d+)|$)", re.ASCII
)
_INTERVAL = re.compile(rf"(?i)\b(?:tau0?|(?:sample|data) interval)\W+({_NUMBER})", re.ASCII)
_COMMENTS = ("#", "%", ";", "//")
_LARGEST = 1e20
SERVO_STEPPED = 1
"""The state in which ts2phc steps its clock by the offset."""


class Reading(NamedTuple):
    """One line. Its value keeps every digit."""

    value: Decimal
    time: float | None = None
    """Its time column, in seconds or in days."""
    channel: str = ""
    servo: tuple[int, float] | None = None
    """Of ts2phc: the servo's state, and the frequency in ppb that it then takes off the clock."""
    steering: float = 0.0
    """As the line gives it."""


def is_comment(line: str) -> bool:
    """Blank lines count too."""
    return not line.strip() or line.lstrip().startswith(_COMMENTS)


def stated_interval_s(line: str) -> float | None:
    """From a header of Stable32, TimeLab or allantools."""
    found = _INTERVAL.search(line)
    return float(_decimal(found[1])) if found else None


def reading(line: str) -> Reading | None:
    """None if the line holds none."""
    if _PLAIN.fullmatch(line):
        return Reading(Decimal(line))
    if "offset" in line and (found := _TS2PHC.search(line.rstrip())):
        servo = int(found[4] or 0), float(found[5] or 0)
        return _sound(Reading(Decimal(found[3]), float(found[1]), found[2], servo))
    if found := _COLUMNS.fullmatch(_plain(line)):
        with suppress(ValueError):
            time = _unix_s(found[1]) if found[1] else None
            time = float(_decimal(found[2])) if found[2] else time
            return _sound(Reading(_decimal(found[3]), time, found[4] or ""))
    return None


def steered_reading(line: str) -> Reading | None:
    """Of a line that ends in one more column, the steering."""
    found = _STEERED.fullmatch(_plain(line))
    if not found or not (before := reading(found[1])):
        return None
    return _sound(before._replace(steering=float(_decimal(found[2]))))


def _plain(line: str) -> str:
    line = line.partition("#")[0].replace('"', "").strip()
    if ";" in line or "\t" in line:  # a comma is then a decimal comma
        line = line.replace(",", ".").replace(";", " ").strip()
    return line


def _sound(found: Reading) -> Reading | None:
    numbers = (
        float(found.value),
        found.time or 0,
        found.steering,
        found.servo[1] if found.servo else 0,
    )
    return found if max(map(abs, numbers)) < _LARGEST else None


def _decimal(text: str) -> Decimal:
    return Decimal(text.upper().replace("D", "E"))  # Fortran writes D


def _unix_s(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
