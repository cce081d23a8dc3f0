"""GPS time, calendar dates and leap seconds."""

import bisect
from datetime import date, datetime, timedelta

from tsarm.model.units import NS_PER_S

DAY_S = 86_400
WEEK_S = 7 * DAY_S
WEEK_NS = WEEK_S * NS_PER_S
LAST_YEAR, LAST_WEEK = 2099, 6260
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


TABLE_KNOWN_UNTIL_NS = day_start_s(date(2025, 12, 31)) * NS_PER_S


def leap_seconds(time_ns: int) -> int:
    """GPS minus UTC at a GPS time, by the built-in table."""
    return bisect.bisect_right(_LEAP_STARTS_S, time_ns // NS_PER_S)


def calendar_ns(year: int, month: int, day: int, hour: int, minute: int, second: float) -> int:
    """A date and time of the GPS calendar, since the GPS epoch. Two-digit years start in 1980."""
    if year < 100:
        year += 1900 if year >= 80 else 2000
    dated = 1980 <= year <= LAST_YEAR and 1 <= month <= 12 and 1 <= day <= 31
    if not (dated and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61):
        raise ValueError("not a time of the GPS calendar")
    whole_s = day_start_s(date(year, month, day)) + hour * 3600 + minute * 60
    return whole_s * NS_PER_S + round(second * NS_PER_S)


def calendar_text(time_ns: int) -> str:
    """A GPS time, to the second."""
    return (
        f"{datetime(1980, 1, 6) + timedelta(seconds=round(time_ns / NS_PER_S)):%Y-%m-%d %H:%M:%S}"
    )


def nearest(value: int, period: int, near: int) -> int:
    """The number closest to `near` that equals `value` modulo `period`."""
    return near + (value - near + period // 2) % period - period // 2
