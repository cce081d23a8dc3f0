"""Decides which week a log is from, for every format.

Receivers count weeks modulo 1,024, and RTCM observations give no week at all. The evidence, best
first: a broadcast ephemeris's week, RTCM's message 1013, the user's `--date`, and the age of the
format.
"""

import time
from collections import Counter
from collections.abc import Iterable
from datetime import date

from tsarm.gnss.gps_time import WEEK_NS, calendar_text, day_start_s, nearest
from tsarm.gnss.notes import Notes
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_S

ERA_NS = 1024 * WEEK_NS
_EARLIEST_HOST_NS = day_start_s(date(2026, 1, 1)) * NS_PER_S


def _day(time_ns: int) -> str:
    return calendar_text(time_ns)[:10]


def most_allowed(allowed: list[set[int]]) -> list[int]:
    """The times that most ephemerides allow. With more than one, the week is open."""
    votes = Counter(time_ns for each in allowed for time_ns in each)
    return [time_ns for time_ns, count in votes.items() if count == max(votes.values())]


class Dating:
    """`near_ns` is the user's date, if there is one."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self.near_ns = notes, near_ns
        self._origin = "--date"
        self.stated_ns: int | None = None
        """A recent time by the stream's own word."""

    def take_stated(self, time_ns: int) -> None:
        """From RTCM's message 1013."""
        if self.near_ns is None:
            self.near_ns, self._origin = time_ns, "its message 1013"
        self.stated_ns = nearest(time_ns, ERA_NS, self.near_ns)

    def take_hosts_date(self, system_ns: int) -> None:
        """For a live stream. A host that has not yet been set may think that it is 1970."""
        self.near_ns = max(system_ns - GPS_EPOCH_UNIX_S * NS_PER_S, _EARLIEST_HOST_NS)
        self._origin = "the host's date"

    def is_near(self, times_ns: Iterable[int]) -> bool:
        """Whether one of some times lies within half a week of the user's or the host's date."""
        return any(abs(time_ns - (self.near_ns or 0)) <= WEEK_NS // 2 for time_ns in times_ns)

    def era(self, time_ns: int, place: str = "", born: int = 1980, native: bool = False) -> int:
        """A stated time, moved by any whole number of 1,024 weeks that it is out.

        Its format dates from the year `born`. A `native` format is a receiver's own, so it cannot
        hold an older recording, as a converted file can.
        """
        if self.near_ns is not None:
            return nearest(time_ns, ERA_NS, self.near_ns)
        if time_ns >= day_start_s(date(born, 1, 1)) * NS_PER_S:
            return time_ns
        later_ns = time_ns + ERA_NS
        if native or later_ns < time.time_ns() - GPS_EPOCH_UNIX_S * NS_PER_S:
            self._notes.warn(
                "date",
                f"{place}: {_day(time_ns)} is before this format existed, so it may be 1,024 "
                f"weeks early for {_day(later_ns)}; "
                f"using {_day(later_ns if native else time_ns)}. Give the day with --date.",
            )
        return self.era(later_ns, place, born, native) if native else time_ns

    def week(self, tow_ns: int, by_ephemerides: Iterable[set[int]], place: str) -> int:
        """The time for a time of week, given the times that each ephemeris allows."""
        assert self.near_ns is not None
        dated_ns, allowed = nearest(tow_ns, WEEK_NS, self.near_ns), list(by_ephemerides)
        stated_ns = self.stated_ns and nearest(tow_ns, WEEK_NS, self.stated_ns)
        if stated_ns and (not allowed or any(stated_ns in each for each in allowed)):
            if stated_ns != dated_ns:
                self._notes.warn(
                    "stated date",
                    f"{place}: by its message 1013 the stream is of {_day(stated_ns)}, not of "
                    f"{self._origin}; using the message",
                )
            return stated_ns
        if not allowed:
            return dated_ns
        best = sorted(most_allowed(allowed), key=lambda time_ns: abs(time_ns - dated_ns))
        # Some programs write the week wrongly at its end, so the date stands if any ephemeris
        # allows it.
        chosen_ns = dated_ns if any(dated_ns in each for each in allowed) else best[0]
        if len(days := sorted({*best, chosen_ns})) > 1:
            self._notes.warn(
                "date",
                f"{place}: the week is open: the stream may be of {' or '.join(map(_day, days))}, "
                f"and its ephemerides favour {' and '.join(map(_day, best))}; using "
                f"{_day(chosen_ns)}, by {self._origin}",
            )
        elif chosen_ns != dated_ns:
            self._notes.warn(
                "date",
                f"{place}: by its ephemeris the stream is of {_day(chosen_ns)}, not of "
                f"{self._origin}; using the ephemeris",
            )
        return chosen_ns
