"""Decides GPS minus UTC, from the table, from what was learnt before and from what a log says.

The table is history, and cannot be forged. After its end the count changes only by one, at the end
of a month, and if that was announced or nobody was listening for an announcement.
"""

from dataclasses import dataclass, replace
from datetime import date

from tsarm.gnss import leap_table
from tsarm.gnss.gps_time import WEEK_NS, day_of, nearest
from tsarm.gnss.leap_table import Leap
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import LeapSeconds
from tsarm.model.units import DAY_S, NS_PER_S

_DAY_NS = DAY_S * NS_PER_S
_WEEK_CYCLE = 256  # of the week in an announcement
# Leap seconds are announced months ahead. After this long with no word, one may have been missed.
_DEAF_NS = 20 * _DAY_NS
_MONTHS_APART = 6  # leap seconds have never come closer together
_SETTLING_NS = 60 * NS_PER_S  # receivers change their count up to some seconds early or late
_EARLIER_KEPT = 8


@dataclass(frozen=True)
class Known:
    """The count, when it was last confirmed, and any change that has been announced."""

    leap_s: int
    confirmed_ns: int
    coming: Leap | None = None
    heard: bool = False
    """The confirmation came from satellites, which would also have brought any announcement."""


def _month(time_ns: int, leap_s: int) -> int:
    day = day_of(time_ns - leap_s * NS_PER_S)
    return 12 * day.year + day.month


class LeapKeeper:
    """Give it statements with `hear`, and ask it at each epoch."""

    def __init__(self, notes: Notes) -> None:
        self._notes, self._table = notes, leap_table.table()
        self.known = Known(self._table.leaps[-1].leap_s, self._table.until_ns)
        self.sure = True
        """No leap second can have passed unknown to the last answer."""
        self._heard: LeapSeconds | None = None
        self._earlier: list[Known] = []  # from before long steps in time, which may be a spoofer's

    def hear(self, statement: LeapSeconds) -> None:
        """From a file's header or a satellite. The next epoch dates it."""
        self._heard = statement

    def remember(self, known: Known) -> None:
        """From before a restart."""
        self.known = max(self.known, known, key=lambda each: each.confirmed_ns)

    def next_leap(self, time_ns: int) -> Leap | None:
        """The first change after a time, if one is known."""
        leaps = [*self._table.leaps, *filter(None, [self.known.coming])]
        return next((leap for leap in leaps if leap.from_ns > time_ns), None)

    def count(self, time_ns: int, said_s: int | None, place: str) -> int:
        """GPS minus UTC at an epoch, for which the receiver may have `said_s`."""
        heard, self._heard = self._heard, None
        announced = heard and _announced(heard, time_ns)
        if heard and said_s is None:
            place = heard.place or place
            said_s = (
                announced.leap_s if announced and announced.from_ns <= time_ns else heard.leap_s
            )
        if time_ns < self._table.until_ns:
            leap_s, self.sure = self._table.at(time_ns), True
        else:
            leap_s = self._past_the_table(time_ns, said_s, announced)
        if said_s not in (None, leap_s) and not self._near_a_leap(time_ns):
            self._notes.warn(
                "leap",
                f"{place}: the log puts GPS {said_s} s ahead of UTC, which no announced leap "
                f"second explains; keeping {leap_s} s",
            )
        return leap_s

    def _near_a_leap(self, time_ns: int) -> bool:
        leap = self.next_leap(time_ns - _SETTLING_NS)
        return leap is not None and leap.from_ns < time_ns + _SETTLING_NS

    def _past_the_table(self, time_ns: int, said_s: int | None, announced: Leap | None) -> int:
        while self._earlier and self.known.confirmed_ns > time_ns + _SETTLING_NS:
            self.known = self._earlier.pop()
        known = self.known
        if announced and announced.from_ns > time_ns and abs(announced.leap_s - known.leap_s) == 1:
            known = replace(known, coming=announced)
        self._notes.leaps.update(filter(None, [known.coming]))
        if known.coming and known.confirmed_ns < known.coming.from_ns <= time_ns:
            known = replace(known, leap_s=known.coming.leap_s, confirmed_ns=known.coming.from_ns)

        months = _month(time_ns, known.leap_s) - _month(known.confirmed_ns, known.leap_s)
        deaf = not known.heard or time_ns - known.confirmed_ns > _DEAF_NS
        missed = -(-months // _MONTHS_APART) if deaf else 0
        if said_s is not None and 0 <= said_s - known.leap_s <= max(missed, 0):
            known = replace(known, leap_s=said_s, heard=True)
            known, months = replace(known, confirmed_ns=max(time_ns, known.confirmed_ns)), 0
        if (
            known.confirmed_ns - self.known.confirmed_ns > _SETTLING_NS
            or known.leap_s != self.known.leap_s
        ):
            self._earlier = [*self._earlier, self.known][-_EARLIER_KEPT:]
        self.known, self.sure = known, months <= 0
        return known.leap_s


def _announced(statement: LeapSeconds, time_ns: int) -> Leap | None:
    """The change that a statement announces, if it is at the end of a month."""
    if statement.future_s in (None, statement.leap_s) or not 1 <= statement.day <= 7:
        return None
    week = nearest(statement.week, _WEEK_CYCLE, time_ns // WEEK_NS)
    day: date = day_of(week * WEEK_NS + statement.day * _DAY_NS)
    return Leap.on(day, statement.future_s or 0) if day.day == 1 else None
