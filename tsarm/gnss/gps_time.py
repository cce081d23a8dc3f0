"""GPS time and calendar dates."""

from datetime import date, datetime, timedelta

from tsarm.model.units import DAY_S, NS_PER_S

WEEK_S = 7 * DAY_S
WEEK_NS = WEEK_S * NS_PER_S
LAST_YEAR, LAST_WEEK = 2099, 6260
_GPS_EPOCH = date(1980, 1, 6)


def day_start_s(day: date) -> int:
    """GPS seconds at the start of a day of the GPS calendar."""
    return (day - _GPS_EPOCH).days * DAY_S


def day_of(time_ns: int) -> date:
    """The day of the GPS calendar that holds a time."""
    return _GPS_EPOCH + timedelta(time_ns // (DAY_S * NS_PER_S))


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
