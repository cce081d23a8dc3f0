"""What a phase record says of itself, in its comments and its titles."""

import re
from dataclasses import dataclass
from enum import Enum

from tsarm.formats.phase import lines

UNITS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "ratio": 0, "ppm": -6, "ppb": -9}
"""Each with its power of ten."""
RATIOS = ("ratio", "ppm", "ppb")
"""The units of a fractional frequency."""
_SPELT_OUT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "µ": "u", "μ": "u"}
_UNIT = r"(?:milli|micro|nano|pico|[munpµμ])?s(?:ec(?:ond)?s?)?|ppm|ppb"
_LONGER_S = {"min": 60.0, "h": 3600.0}
_INTERVAL = re.compile(
    rf"\b(?:tau[_ ]?0?|(?:sampl\w*|data) (?:interval|period)|(?<!time )interval)[\s:=\"]+"
    rf"({lines.NUMBER}) *(?:({_UNIT})\b|(min|h))?"
)
_RATE = re.compile(rf"\b(?:sampl\w*|data) rate[\s:=\"]+({lines.NUMBER}) *hz")
_OF_STABILITY = re.compile(r"\b\w?[amth]dev\b|allan|stability|\bat tau")
_TYPE = re.compile(
    r"\b(?:type|mode)\W+(freq|phase|period|timestamp)|^\W*(period|timestamp) \(seconds"
)
_VALUE_UNIT = re.compile(
    rf"\b(?:units?\W+|(?:phase|offset|values?)(?: data)? (?:in |[(\[]))({_UNIT})\b"
)
_WRAP = re.compile(r"timestamp wrap: +(\d+)( seconds)?")
_VALUE_TITLE = re.compile(r"phase|offset|error|\btie?\b|freq|period")


class Kind(Enum):
    """What a record's values are. Each value is how a message names it."""

    PHASE = "the local clock less the pulse"
    FREQUENCY = "the local clock's frequency"
    PERIOD = "the pulse's period"
    TIMESTAMPS = "the pulse's timestamp"
    SERVO = "the clock's offset, with its servo's corrections added back"


_KINDS = {
    "freq": Kind.FREQUENCY,
    "phase": Kind.PHASE,
    "period": Kind.PERIOD,
    "timestamp": Kind.TIMESTAMPS,
}


@dataclass
class Header:
    """Each is None until a line states it."""

    kind: Kind | None = None
    unit: str | None = None
    interval_s: float | None = None
    modulus_s: int | None = None
    """At which a TICC's seconds wrap."""

    def read(self, text: str) -> None:
        """Take a line that holds no sample."""
        text = text.lower()[:500]
        if found := _TYPE.search(text):
            self.kind = _KINDS[found[1] or found[2]]
        elif re.match(r"\W*(?:fractional|normali[sz]ed) freq", text):
            self.kind = Kind.FREQUENCY
        if found := _VALUE_UNIT.search(text):
            self.unit = _unit(found[1])
        if (found := _WRAP.search(text)) and (stated := int(found[1][:12])) > 0:
            self.modulus_s = stated if found[2] else 10 ** min(stated, 12)
        if (found := _INTERVAL.search(text)) and not _OF_STABILITY.search(text):
            unit_s = _LONGER_S.get(found[3]) or 10.0 ** UNITS[_unit(found[2] or "s")]
            self.interval_s = self.interval_s or float(lines.number(found[1]) or 0) * unit_s or None
        elif (found := _RATE.search(text)) and (hertz := float(lines.number(found[1]) or 0)):
            self.interval_s = 1 / hertz

    def read_title(self, title: str) -> None:
        """Take the title of the column of values."""
        self.unit = unit_in(title) or self.unit
        if "freq" in title or self.unit in RATIOS:
            self.kind = Kind.FREQUENCY
        elif "period" in title:
            self.kind = Kind.PERIOD


def titles(text: str) -> list[str]:
    """A line as the titles of columns, in lower case."""
    text = text.lower().strip().lstrip("#%/").replace('"', "").strip()
    if re.search("[,;\t]", text):
        return [title.strip() for title in re.split("[,;\t]", text.rstrip(",;"))]
    return re.split(r"\s+(?![(\[\s])", text)


def names_a_value(title: str) -> bool:
    """Whether the column could hold a phase or a frequency, by its title."""
    return bool(_VALUE_TITLE.search(title.replace("_", " ")))


def unit_in(title: str) -> str | None:
    """As in `phase_ns` or `time (ms)`."""
    found = re.search(rf"[\s_(\[/]({_UNIT})[)\]]?$", title)
    return _unit(found[1]) if found else None


def _unit(word: str) -> str:
    for long, short in _SPELT_OUT.items():
        word = word.replace(long, short)
    return re.sub(r"sec\w*", "s", word)
