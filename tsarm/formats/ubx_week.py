"""The time in those UBX messages that have a week but do not describe the navigation solution."""

import struct

from tsarm.formats.ubx import RAW, RAWX, TIM_TP
from tsarm.gnss.gps_time import LAST_WEEK, WEEK_S
from tsarm.gnss.systems import FACTS
from tsarm.model.epoch import System
from tsarm.model.units import DAY_S

_SVSI, _TIMEGLO = b"\x02\x20", b"\x01\x23"
# NAV-TIMEBDS, NAV-TIMEGAL and NAV-TIMEQZSS have one layout. Each counts weeks from its own start.
_FIRST_WEEKS = {
    b"\x01\x24": FACTS[System.BEIDOU].first_week,
    b"\x01\x25": FACTS[System.GALILEO].first_week,
    b"\x01\x27": 0,
}
_GLONASS_FIRST_DAY, _FOUR_YEARS = 5839, 1461  # 1996-01-01 in days of GPS time, and a cycle's days
_BOTH_VALID, _ON_UTC = 3, 1


def rough_time_s(kind: bytes, payload: bytes) -> int | None:
    """GPS time to within a day, which settles the week; None if the message has none."""
    week, second, valid = 0, 0.0, True
    if kind == RAWX:
        second, week = struct.unpack_from("<dH", payload)
    elif kind in (RAW, _SVSI):
        tow_ms, week = struct.unpack_from("<IH", payload)
        second = tow_ms / 1000
    elif kind == TIM_TP:
        tow_ms, week, flags, reference = struct.unpack_from("<I8xHBB", payload)
        second, valid = tow_ms / 1000, bool(flags & _ON_UTC or reference & 15 == System.GPS)
    elif kind in _FIRST_WEEKS:
        second, week, flags = struct.unpack_from("<4xI4xHxB", payload)
        week, valid = week + _FIRST_WEEKS[kind], flags & _BOTH_VALID == _BOTH_VALID
    elif kind == _TIMEGLO:
        day, cycle, flags = struct.unpack_from("<12xHBB", payload)
        week, weekday = divmod(_GLONASS_FIRST_DAY + (cycle - 1) * _FOUR_YEARS + day - 1, 7)
        second, valid = weekday * DAY_S, flags & _BOTH_VALID == _BOTH_VALID
    sound = valid and 0 < week < LAST_WEEK and 0 <= second < WEEK_S
    return week * WEEK_S + int(second) if sound else None
