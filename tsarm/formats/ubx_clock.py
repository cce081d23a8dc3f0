"""A u-blox's own clock solution, UBX-NAV-CLOCK, for receivers that have no raw output.

The week, the leap count and whether there is a fix come from the other NAV messages.
"""

import math
import struct
from collections.abc import Iterator

from tsarm.formats.ubx import FIRST_YEAR
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import LAST_WEEK, WEEK_NS, calendar_ns, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed
from tsarm.model.epoch import ClockEvent, Residual
from tsarm.model.units import NS_PER_M, NS_PER_MS

STATUS, SOL, PVT, TIMEGPS, TIMEUTC, CLOCK = (bytes([1, n]) for n in (3, 6, 7, 0x20, 0x21, 0x22))
WITNESSES_LOST = (
    "using the receiver's own clock solution, UBX-NAV-CLOCK. The oscillator, the Doppler and "
    "elapsed "
    "time remain as witnesses. Lost are the other constellations, the satellites' agreement, the "
    "antenna's position, and in a log any jump of whole milliseconds."
)
_CLOCK = struct.Struct("<IiiII")  # iTOW, clkB, clkD, tAcc, fAcc
_TIMEGPS = struct.Struct("<I4xhbB")  # iTOW, week, leapS, valid
_SOL = struct.Struct("<I4xhBB")  # iTOW, week, gpsFix, flags
_STATUS = struct.Struct("<4xBB")  # gpsFix, flags
_PVT = struct.Struct("<IH5BB8xBB")  # iTOW, date and time, valid, fixType, flags
_TIMEUTC = struct.Struct("<I8xH5BB")  # iTOW, date and time, valid
_FIXES = (2, 3, 4, 5)  # 2D, 3D, with dead reckoning, and time alone
_WORST_NS = 1000  # a solution that the receiver trusts less is no measurement
_LEAST_SIGMA_NS, _ROUNDING_NSPS = 3.0, 0.3  # the drift is in whole nanoseconds a second


class NavClock:
    """Takes one receiver's NAV messages."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self._dating = notes, Dating(notes, near_ns)
        self._known_ns: int | None = None  # a recent time, which settles the week
        self._leap_s: int | None = None
        self._has_fix = True  # until a message says otherwise; the stated accuracy then decides
        self._has_run = self._restarted = False

    def decode(self, kind: bytes, payload: bytes, place: str) -> Iterator[Observed]:
        """Raises `ValueError` or `struct.error` if the message is malformed."""
        if kind == TIMEGPS:
            tow_ms, week, leap_s, valid = _TIMEGPS.unpack_from(payload)
            self._date(week * WEEK_NS + tow_ms * NS_PER_MS if valid & 3 == 3 else None)
            self._leap_s = leap_s if valid & 4 else None
        elif kind == SOL:
            tow_ms, week, fix, flags = _SOL.unpack_from(payload)
            self._date(week * WEEK_NS + tow_ms * NS_PER_MS if flags & 12 == 12 else None)
            self._has_fix = fix in _FIXES and bool(flags & 1)
        elif kind == STATUS:
            fix, flags = _STATUS.unpack_from(payload)
            self._has_fix = fix in _FIXES and bool(flags & 1)
        elif kind == PVT:
            _, year, month, day, hour, minute, _, valid, fix, flags = _PVT.unpack_from(payload)
            self._date(calendar_ns(year, month, day, hour, minute, 0) if valid & 3 == 3 else None)
            self._has_fix = fix in _FIXES and bool(flags & 1)
        elif kind == TIMEUTC:
            _, year, month, day, hour, minute, _, valid = _TIMEUTC.unpack_from(payload)
            self._date(calendar_ns(year, month, day, hour, minute, 0) if valid & 3 == 3 else None)
        elif kind == CLOCK:
            yield from self._epoch(payload, place)

    def _date(self, time_ns: int | None) -> None:
        if time_ns is not None and not 0 < time_ns < LAST_WEEK * WEEK_NS:
            raise ValueError("not a GPS time")
        self._restarted |= time_ns is None and self._has_run
        self._known_ns = time_ns

    def _epoch(self, payload: bytes, place: str) -> Iterator[Observed]:
        """The true time is the tag less the bias, which the receiver keeps within a millisecond."""
        tow_ms, bias_ns, drift_nsps, error_ns, error_psps = _CLOCK.unpack(payload)
        if self._known_ns is None:
            self._notes.skip("clock solutions with no week from NAV-TIMEGPS, NAV-PVT or NAV-SOL")
            return
        sigma_ns = max(error_ns, _LEAST_SIGMA_NS)
        sigma_nsps = math.hypot(error_psps / 1000, _ROUNDING_NSPS)
        residual = Residual(*(n / NS_PER_M for n in (bias_ns, sigma_ns, drift_nsps, sigma_nsps)))  # type: ignore[arg-type]
        solution = [residual] * (self._has_fix and error_ns <= _WORST_NS)
        event = ClockEvent.RESTART if self._restarted else ClockEvent.NONE
        self._has_run, self._restarted = True, False
        time_ns = self._dating.era(
            nearest(tow_ms * NS_PER_MS, WEEK_NS, self._known_ns), place, FIRST_YEAR, native=True
        )
        yield Observed(time_ns, [], place, event, self._leap_s, solution=solution)
