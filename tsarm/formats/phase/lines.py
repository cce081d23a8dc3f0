"""One line of a phase record: columns of numbers, or a line of a program's log."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

NUMBER = r"[+-]?(?:\d{1,30}\.?\d{0,40}|\.\d{1,40})(?:[eEdD][+-]?\d{1,3})?"
_NUMBER = re.compile(NUMBER, re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?", re.ASCII)
_STAMP = r"(\d{1,12}\.\d{9})"
# A TICC ends each line with its channel's name, and in TimeLab mode with a remark.
_TICC = re.compile(r"[\s,;](ch\S|TI\(\S+\))(?:\s+\(.*)?[\s,;]*$", re.ASCII)
_SERVO = re.compile(
    r"\[(\d{1,12}\.\d+)\].*?(\S+) (?:master )?offset +(-?\d{1,19})"
    r"(?: s(\d) freq +([+-]?\d{1,12})|$)",
    re.ASCII,
)
_PPSTEST = re.compile(rf"source (\d+) - assert {_STAMP}, sequence", re.ASCII)
_TESTPTP = re.compile(rf"event index (\d+) at {_STAMP}$", re.ASCII)
_CHRONY = re.compile(
    rf"({_DATE.pattern}) +(\S+) +\d+ [N+?-] ([01]) +({NUMBER}) +{NUMBER} +{NUMBER}$", re.ASCII
)
_ENDING = re.compile(r'[.,](\d*(?:[eEdD][+-]?\d*)?)[\s,;"]*$')
_COMMENTS = ("#", "%", ";", "//")
_NO_VALUE = re.compile(r'(?i)[+-]?(?:nan|inf|n/?a|null|none|-+|\?|"")')
_LARGEST = Decimal("1e20")


class Form(Enum):
    """Each value is how a message names it."""

    COLUMNS = "columns"
    SERVO = "ts2phc's log"
    PPSTEST = "ppstest's output"
    TESTPTP = "testptp's output"
    CHRONY = "chrony's refclocks.log"


class Line(NamedTuple):
    """Its numbers keep every digit."""

    form: Form
    cells: tuple[Decimal | None, ...]
    """None where there is no number. A servo's are time, offset, state and frequency."""
    channel: str = ""
    date_at: int | None = None
    """The cell that was a date, and is now Unix time."""
    is_second_choice: bool = False
    """It is another program's in a shared log, or that of a reference clock with no pulse."""

    @property
    def shape(self) -> tuple[Form, int, str, bool]:
        """What all the lines of one series share."""
        return self.form, len(self.cells), self.channel, self.is_second_choice


def is_comment(text: str) -> bool:
    """A blank line is none."""
    return text.lstrip().startswith(_COMMENTS)


def marks_a_gap(text: str) -> bool:
    """Whether it says that there was no reading, as NaN does."""
    return bool(_NO_VALUE.fullmatch(text.strip()))


def digits(text: str) -> int:
    """The characters of the line's last number after its point, or of a servo's numbers, which it
    pads to one width. A cut makes them fewer."""
    if "offset" in text and (found := _SERVO.search(text)):
        return found.end() - found.end(2)
    found = _ENDING.search(text)
    return len(found[1]) if found else 0


def words(text: str, decimal_comma: bool = False) -> list[str]:
    """A line's cells. Empty ones count, but not at its end."""
    text = text.partition("#")[0].replace('"', "").strip()
    apart = ";" in text or "\t" in text
    if apart or decimal_comma or (" " in text and ", " not in text and "." not in text):
        text = text.replace(",", ".")
    return re.split(r"\s*[,;]\s*|\s+", text.rstrip(",; \t"))


def parse(text: str, decimal_comma: bool = False) -> Line | None:
    """None if the line holds no number."""
    text = text.strip()
    if _NUMBER.fullmatch(text):  # most lines, and the quickest
        return Line(Form.COLUMNS, (number(text),))
    if text.startswith(_COMMENTS):
        return None
    return _of_a_log(text) or _of_columns(text, decimal_comma)


def number(word: str) -> Decimal | None:
    """None if it is none, or is far too large."""
    if not _NUMBER.fullmatch(word):
        return None
    value = Decimal(word.upper().replace("D", "E"))  # Fortran writes D
    return value if abs(value) < _LARGEST else None


def _of_a_log(text: str) -> Line | None:
    if "offset" in text and (found := _SERVO.search(text)):
        cells = tuple(Decimal(word) for word in found.group(1, 3, 4, 5) if word)
        return Line(Form.SERVO, cells, found[2], None, "phc2sys" in text or "ptp4l" in text)
    if found := _PPSTEST.search(text):
        return Line(Form.PPSTEST, (Decimal(found[2]),), found[1])
    if found := _TESTPTP.search(text):
        return Line(Form.TESTPTP, (Decimal(found[2]),), found[1])
    if found := _CHRONY.match(text):
        return Line(
            Form.CHRONY, (_unix_s(found[1]), number(found[4])), found[2], 0, found[3] == "0"
        )
    return None


def _of_columns(text: str, decimal_comma: bool) -> Line | None:
    channel = ""
    if label := _TICC.search(text):
        text, channel = text[: label.start()], label[1]
    if date := _DATE.search(text):
        text = text.replace(date[0], "@", 1)
    found = words(text, decimal_comma)
    date_at = found.index("@") if date and "@" in found else None
    cells = [*map(number, found)]
    if date and date_at is not None:
        cells[date_at] = _unix_s(date[0])
    if all(cell is None for cell in cells):
        return None
    return Line(Form.COLUMNS, tuple(cells), channel, date_at)


def _unix_s(text: str) -> Decimal | None:
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return Decimal(repr(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()))
    return None
