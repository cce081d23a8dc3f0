"""Chooses between the built-in table of leap seconds and what a log says."""

from tsarm.gnss.gps_time import TABLE_KNOWN_UNTIL_NS, leap_seconds
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed

_MAX_NEW_LEAP_S = 5


def leap_for(observed: Observed, broadcast_s: int | None, notes: Notes) -> int:
    """The table is history and cannot be forged. Only after its end is the log believed."""
    table_s = leap_seconds(observed.time_ns)
    said_s = broadcast_s if observed.leap_s is None else observed.leap_s
    if said_s is None or said_s == table_s or observed.time_ns < TABLE_KNOWN_UNTIL_NS:
        return table_s
    used_s = said_s if abs(said_s - table_s) <= _MAX_NEW_LEAP_S else table_s
    notes.warn(
        "leap",
        f"{observed.place}: the log puts GPS {said_s} s ahead of UTC, and tsarm's table "
        f"{table_s} s; using {used_s} s. Check that a leap second was announced.",
    )
    return used_s
