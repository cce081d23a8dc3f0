"""A u-blox's own clock solution, UBX-NAV-CLOCK, for receivers that have no raw output.

Its iTOW is the true time to the nearest millisecond, and the rest is the fTOW of the other NAV
messages. That rest is also minus the clock's bias, but for whole milliseconds. The week, the leap
count and whether there is a fix come from other messages too.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterator

from tsarm.formats.ubx import FIRST_YEAR
from tsarm.formats.ubx_week import rough_time_s
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import LAST_WEEK, WEEK_NS, calendar_ns, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed
from tsarm.model.epoch import ClockEvent, Residual
from tsarm.model.units import NS_PER_M, NS_PER_MS, NS_PER_S

STATUS, SOL, PVT, TIMEGPS, TIMEUTC, CLOCK = (bytes([1, n]) for n in (3, 6, 7, 0x20, 0x21, 0x22))
WITNESSES_LOST = (
    "using the receiver's own clock solution, UBX-NAV-CLOCK. The oscillator, the Doppler and "
    "elapsed time remain as witnesses. Lost are the other constellations, the satellites' "
    "agreement, the antenna's position, and in a log any jump of whole milliseconds."
)
_CLOCK = struct.Struct("<IiiII")  # iTOW, clkB, clkD, tAcc, fAcc
_TIMEGPS = struct.Struct("<IihbB")  # iTOW, fTOW, week, leapS, valid
_SOL = struct.Struct("<IihBB")  # iTOW, fTOW, week, gpsFix, flags
_STATUS = struct.Struct("<4xBB")  # gpsFix, flags
_PVT = struct.Struct("<IH4BxB4xiBB")  # iTOW, date to the minute, valid, nano, fixType, flags
_TIMEUTC = struct.Struct("<I4xiH4BxB")  # iTOW, nano, date to the minute, valid
_FIXES = (2, 3, 4, 5)  # 2D, 3D, with dead reckoning, and time alone
_WORST_NS = 1000  # a solution that the receiver trusts less is no measurement
_LEAST_SIGMA_NS, _ROUNDING_NSPS = 3.0, 0.3  # the drift is in whole nanoseconds a second
# The bias and fTOW differ by some nanoseconds. So without fTOW, a bias this near to half a
# millisecond does not say to which side iTOW was rounded.
_EDGE_NS = 20
_NO_WEEK = "clock solutions with no week from NAV-TIMEGPS, any other message or --date"
_PATIENCE = 10  # solutions that wait for a message with a week, before --date is used


class NavClock:
    """Takes one receiver's NAV messages."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self._dating = notes, Dating(notes, near_ns)
        self._known_ns: int | None = None  # a recent time, which settles the week
        self._solution_dates = False  # the solution's own date comes, and outranks any other
        self._undated: list[tuple[bytes, str]] = []
        self._fraction: tuple[int, int] | None = None  # the last iTOW that had an fTOW, and that
        self._leap_s: int | None = None
        self._has_fix = True  # until a message says otherwise; the stated accuracy then decides
        self._has_run = self._restarted = False

    def decode(self, kind: bytes, payload: bytes, place: str) -> Iterator[Observed]:
        """Raises `ValueError` or `struct.error` if the message is malformed."""
        if kind == TIMEGPS:
            tow_ms, rest_ns, week, leap_s, valid = _TIMEGPS.unpack_from(payload)
            self._date(valid & 3 == 3, tow_ms, rest_ns, week * WEEK_NS + tow_ms * NS_PER_MS)
            self._leap_s = leap_s if valid & 4 else None
        elif kind == SOL:
            tow_ms, rest_ns, week, fix, flags = _SOL.unpack_from(payload)
            self._date(flags & 12 == 12, tow_ms, rest_ns, week * WEEK_NS + tow_ms * NS_PER_MS)
            self._has_fix = fix in _FIXES and bool(flags & 1)
        elif kind == STATUS:
            fix, flags = _STATUS.unpack_from(payload)
            self._has_fix = fix in _FIXES and bool(flags & 1)
        elif kind == PVT:
            tow_ms, *minute, valid, nano, fix, flags = _PVT.unpack_from(payload)
            self._date_by_calendar(valid & 3 == 3, tow_ms, nano, minute)
            self._has_fix = fix in _FIXES and bool(flags & 1)
        elif kind == TIMEUTC:
            tow_ms, nano, *minute, valid = _TIMEUTC.unpack_from(payload)
            self._date_by_calendar(valid & 3 == 3, tow_ms, nano, minute)
        elif kind == CLOCK:
            yield from self._dated_epochs(payload, place)
        elif not self._solution_dates and (time_s := rough_time_s(kind, payload)):
            self._known_ns = time_s * NS_PER_S

    def _date(self, valid: bool, tow_ms: int, rest_ns: int, time_ns: int) -> None:
        if valid and not 0 < time_ns < LAST_WEEK * WEEK_NS:
            raise ValueError("not a GPS time")
        self._restarted |= not valid and self._has_run
        self._known_ns, self._solution_dates = time_ns if valid else None, True
        self._fraction = (tow_ms, rest_ns) if valid and abs(rest_ns) <= NS_PER_MS else None

    def _date_by_calendar(self, valid: bool, tow_ms: int, nano: int, minute: list[int]) -> None:
        """UTC is near enough to settle the week, and its seconds begin with those of GPS time."""
        year, month, day, hour, minutes = minute
        time_ns = calendar_ns(year, month, day, hour, minutes, 0) if valid else 0
        self._date(valid, tow_ms, nearest(nano - tow_ms * NS_PER_MS, NS_PER_S, 0), time_ns)

    def _dated_epochs(self, payload: bytes, place: str) -> Iterator[Observed]:
        if self._known_ns is None:
            self._notes.skip(_NO_WEEK)
            if self._dating.near_ns is None or self._solution_dates:
                return
            self._undated.append((payload, place))
            if len(self._undated) < _PATIENCE:
                return
            self._notes.warn("week", f"{place}: no message gives the week; taking it from --date")
            self._notes.skipped -= Counter({_NO_WEEK: len(self._undated)})
            self._known_ns, solutions = self._dating.near_ns, self._undated
        else:
            solutions = [(payload, place)]
        self._undated = []
        for solution in solutions:
            yield from self._epoch(*solution, self._known_ns)

    def _epoch(self, payload: bytes, place: str, known_ns: int) -> Iterator[Observed]:
        tow_ms, bias_ns, drift_nsps, error_ns, error_psps = _CLOCK.unpack(payload)
        has_rest = self._fraction is not None and self._fraction[0] == tow_ms
        off_ns = bias_ns + (self._fraction[1] if self._fraction and has_rest else 0)
        whole_ms = (abs(off_ns) + NS_PER_MS // 2 - 1) // NS_PER_MS * (1 if off_ns > 0 else -1)
        if not has_rest and abs(off_ns - whole_ms * NS_PER_MS) > NS_PER_MS // 2 - _EDGE_NS:
            self._notes.skip("clock solutions whose millisecond is open without NAV-TIMEGPS")
            return
        bias_ns -= whole_ms * NS_PER_MS
        sigma_ns = max(error_ns, _LEAST_SIGMA_NS)
        sigma_nsps = math.hypot(error_psps / 1000, _ROUNDING_NSPS)
        residual = Residual(*(n / NS_PER_M for n in (bias_ns, sigma_ns, drift_nsps, sigma_nsps)))  # type: ignore[arg-type]
        solution = [residual] * (self._has_fix and error_ns <= _WORST_NS)
        event = ClockEvent.RESTART if self._restarted else ClockEvent.NONE
        self._has_run, self._restarted = True, False
        self._known_ns = nearest(tow_ms * NS_PER_MS, WEEK_NS, known_ns)
        time_ns = self._dating.era(self._known_ns, place, FIRST_YEAR, native=True)
        yield Observed(time_ns, [], place, event, self._leap_s, solution=solution)
