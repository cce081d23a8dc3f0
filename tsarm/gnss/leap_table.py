"""The leap seconds that are history: tsarm's own table, extended by the system's."""

import bisect
import itertools
import os
import re
import zoneinfo
from contextlib import suppress
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tsarm.gnss.gps_time import day_start_s
from tsarm.model.units import DAY_S, NS_PER_S

# The first day after each leap second since the GPS epoch (IERS Bulletin C).
_LEAPS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1),
    (1991, 1), (1992, 7), (1993, 7), (1994, 7), (1996, 1), (1997, 7),
    (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_EXPIRES = date(2026, 6, 28)
_TAI_MINUS_GPS_S = 19


class Leap(NamedTuple):
    """GPS minus UTC from a GPS time on."""

    from_ns: int
    leap_s: int

    @classmethod
    def on(cls, day: date, leap_s: int) -> "Leap":
        """From the start of a UTC day."""
        return cls((day_start_s(day) + leap_s) * NS_PER_S, leap_s)


class Table(NamedTuple):
    """Every leap second up to a time."""

    leaps: list[Leap]
    until_ns: int

    def at(self, time_ns: int) -> int:
        """GPS minus UTC at a GPS time."""
        index = bisect.bisect_right(self.leaps, time_ns, key=lambda leap: leap.from_ns)
        return self.leaps[index - 1].leap_s if index else 0


BUILT_IN = Table(
    [Leap.on(date(year, month, 1), n) for n, (year, month) in enumerate(_LEAPS, 1)],
    day_start_s(_EXPIRES) * NS_PER_S,
)


def parse(text: str) -> Table | None:
    """From the text of leap-seconds.list; None unless it agrees with what is known."""

    def day(ntp_s: str) -> date:
        return date(1900, 1, 1) + timedelta(int(ntp_s) // DAY_S)

    entries = re.findall(r"(?m)^(\d{10})\s+(\d\d)\b", text)
    expires = re.search(r"(?m)^#@\s+(\d{10})\b", text)
    leaps = [Leap.on(day(ntp_s), int(tai_s) - _TAI_MINUS_GPS_S) for ntp_s, tai_s in entries]
    leaps = [leap for leap in leaps if leap.from_ns > 0]
    by_one = all(
        abs(b.leap_s - a.leap_s) == 1 and b.from_ns > a.from_ns
        for a, b in itertools.pairwise(leaps)
    )
    if not (expires and by_one and leaps[: len(_LEAPS)] == BUILT_IN.leaps):
        return None
    return Table(leaps, day_start_s(day(expires[1])) * NS_PER_S)


@cache
def table() -> Table:
    """The system's leap-seconds.list, in `$TZDIR` or beside the time zones, if it reaches
    further."""
    found = [BUILT_IN]
    for folder in [os.environ["TZDIR"]] if os.environ.get("TZDIR") else zoneinfo.TZPATH:
        with suppress(OSError):
            text = Path(folder, "leap-seconds.list").read_text("ascii", "replace")
            found += filter(None, [parse(text)])
    return max(found, key=lambda each: each.until_ns)


def leap_seconds(time_ns: int) -> int:
    """GPS minus UTC at a GPS time, by the table alone."""
    return table().at(time_ns)
