"""GPS time, calendar dates and leap seconds."""

import bisect
from datetime import date

from tsarm.model.units import NS_PER_S

DAY_S = 86_400
WEEK_S = 7 * DAY_S
WEEK_NS = WEEK_S * NS_PER_S
_GPS_EPOCH = date(1980, 1, 6)
# The first day after each leap second since the GPS epoch (IERS Bulletin C).
_LEAPS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1),
    (1991, 1), (1992, 7), (1993, 7), (1994, 7), (1996, 1), (1997, 7),
    (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip


def day_start_s(day: date) -> int:
    """GPS seconds at the start of a day of the GPS calendar."""
    return (day - _GPS_EPOCH).days * DAY_S


_LEAP_STARTS_S = [day_start_s(date(y, m, 1)) + n for n, (y, m) in enumerate(_LEAPS, 1)]


def leap_seconds(time_ns: int) -> int:
    """GPS minus UTC at a GPS time, by the built-in table."""
    return bisect.bisect_right(_LEAP_STARTS_S, time_ns // NS_PER_S)
