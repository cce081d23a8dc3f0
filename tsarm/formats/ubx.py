"""u-blox raw measurements and subframes: RXM-RAWX and RXM-SFRBX, and the older RXM-RAW and
RXM-SFRB."""

import struct
from collections.abc import Iterator
from typing import Any

from tsarm.formats import ubx_warnings
from tsarm.formats.navigation import Collector
from tsarm.formats.subframes import PREAMBLE
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import LAST_WEEK, WEEK_NS, WEEK_S
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import (
    L1_WAVELENGTH_M,
    OTHER_SIGNALS,
    UNKNOWN,
    LeapSeconds,
    Observed,
    PulseError,
    Record,
    Signal,
)
from tsarm.gnss.systems import FACTS, satellite
from tsarm.model.epoch import ClockEvent, System
from tsarm.model.units import NS_PER_S

RAW, _SFRB, _SFRBX, RAWX = b"\x02\x10", b"\x02\x11", b"\x02\x13", b"\x02\x15"
_TIMELS, TIM_TP = b"\x01\x26", b"\x0d\x01"
_TIM_TP_FIELDS = struct.Struct("<I4xi2xBB")  # towMS, qErr, flags, refInfo
_ON_UTC, _NO_PULSE_ERROR, _ON_BEIDOU_TIME = 1, 16, 2
FIRST_YEAR, _RAWX_YEAR = 2000, 2012  # before which there was no UBX, and no RXM-RAWX
RAW_KINDS = RAW, RAWX
# srcOfCurrLs, currLs, lsChange, dateOfLsGpsWn, dateOfLsGpsDn, valid
_TIMELS_FIELDS = struct.Struct("<8xBbxb4xHH3xB")
_NOT_FROM_SATELLITES = (0, 7, 255)  # the firmware's default, a configured value, unknown
_RAWX_HEAD = struct.Struct("<dHbBB3x")  # rcvTow, week, leapS, numMeas, recStat
# prMes, cpMes, doMes, gnssId, svId, sigId, locktime, cno, prStdev, doStdev, trkStat
_RAWX_SIGNAL = struct.Struct("<ddfBBBxHBBxBBx")
_RAW_HEAD = struct.Struct("<ihBx")  # iTOW, week, numSV
_RAW_SIGNAL = struct.Struct("<ddfBbbB")  # cpMes, prMes, doMes, sv, mesQI, cno, lli
_WORDS = struct.Struct("<10I")
# (gnssId, sigId): L1 C/A, E1 C and B, and B1I with D1 and D2.
_SYSTEMS = {(0, 0): 0, (2, 0): 1, (2, 1): 1, (3, 0): 2, (3, 1): 2}
# L2C and L5; E5a and E5b; B2I and B2a.
_SECOND_BANDS = (
    {(0, n) for n in (3, 4, 6, 7)} | {(2, n) for n in (3, 4, 5, 6)} | {(3, n) for n in (2, 3, 7, 8)}
)
_WAVELENGTHS_M = [facts.wavelength_m for facts in FACTS]
_GALILEO, _BEIDOU = 2, 3
_LEAP_KNOWN, _CLOCK_RESET = 1, 2
_PSEUDORANGE_VALID, _PHASE_VALID = 1, 2
_LEAST_QUALITY = 4  # mesQI: range and Doppler are good


class Ubx:
    """Decodes one receiver's frames."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self._dating = notes, Dating(notes, near_ns)
        self._navigation = Collector()
        self._has_run = self._restarted = False

    def decode(self, frame: bytes, place: str) -> Iterator[Record]:
        """The records in one frame. Raises `ValueError` or `struct.error` if it is malformed."""
        kind, payload = frame[2:4], frame[6:-2]
        if unknown := ubx_warnings.unknown_version(kind, payload):
            self._notes.warn(
                unknown[: unknown.index(" ")],
                f"{place}: tsarm does not know {unknown}, so what it says of jamming or spoofing "
                "is not used; a later release may read it",
            )
        yield from ubx_warnings.decode(kind, payload)
        if kind == RAWX:
            yield from self._rawx(payload, place)
        elif kind == RAW:
            tow_ms, week, _ = _RAW_HEAD.unpack_from(payload)
            rows = _rows(_RAW_SIGNAL, payload[_RAW_HEAD.size :])
            gps = [row for row in rows if row[3] <= FACTS[System.GPS].satellites]
            signals = [
                Signal(
                    sv,
                    pr,
                    -hz * L1_WAVELENGTH_M,
                    cn0,
                    phase_m=(cp or UNKNOWN) * L1_WAVELENGTH_M,
                    lock=1 - (lost & 1),
                )
                for cp, pr, hz, sv, quality, cn0, lost in gps
                if quality >= _LEAST_QUALITY
            ]
            self._count(len(rows), len(gps), len(signals))
            yield from self._epoch(week, tow_ms / 1000, Observed(0, signals, place), FIRST_YEAR)
        elif kind == _TIMELS:
            source, leap_s, change_s, week, day, valid = _TIMELS_FIELDS.unpack(payload)
            if valid & _LEAP_KNOWN and source not in _NOT_FROM_SATELLITES:
                yield LeapSeconds(leap_s, leap_s + change_s, week, day)
        elif kind == TIM_TP:
            tow_ms, error_ps, flags, reference = _TIM_TP_FIELDS.unpack(payload)
            on_beidou = not flags & _ON_UTC and reference & 15 == _ON_BEIDOU_TIME
            if not flags & _NO_PULSE_ERROR:
                second = round(tow_ms / 1000) + FACTS[System.BEIDOU].behind_s * on_beidou
                yield PulseError(second, bool(flags & _ON_UTC), error_ps / 1000)
        elif kind == _SFRB:
            yield from self._navigation.add_gps(payload[1], _WORDS.unpack(payload[2:]))
        elif kind == _SFRBX and len(payload) in (40, 44) and payload[0] == _GALILEO:
            page = struct.pack(">8I", *struct.unpack_from("<8I", payload, 8))
            self._navigation.add_galileo(payload[1], page)
        elif kind == _SFRBX and len(payload) == 48 and payload[0] == _BEIDOU:
            self._navigation.add_beidou(payload[1], _WORDS.unpack(payload[8:]))
        elif kind == _SFRBX and len(payload) == 48 and payload[0] == 0 and payload[11] != PREAMBLE:
            # L2C and L5 messages have the preamble in the top byte. L1 C/A words end in six bits
            # of parity.
            words = [word >> 6 for word in _WORDS.unpack(payload[8:])]
            yield from self._navigation.add_gps(payload[1], words)

    def _rawx(self, payload: bytes, place: str) -> Iterator[Record]:
        tow_s, week, leap_s, _, status = _RAWX_HEAD.unpack_from(payload)
        rows = _rows(_RAWX_SIGNAL, payload[_RAWX_HEAD.size :])
        used = [(row, _SYSTEMS[key]) for row in rows if (key := (row[3], row[5])) in _SYSTEMS]
        second_m = {
            (row[3], row[4]): row[0]
            for row in rows
            if (row[3], row[5]) in _SECOND_BANDS and row[-1] & _PSEUDORANGE_VALID
        }
        signals = [
            Signal(
                satellite(system, sv),
                pr,
                -hz * _WAVELENGTHS_M[system],
                cn0,
                0.01 * 2 ** (pr_std & 15),
                0.002 * 2 ** (hz_std & 15) * L1_WAVELENGTH_M,
                phase_m=cp * _WAVELENGTHS_M[system] if tracking & _PHASE_VALID else UNKNOWN,
                lock=lock_ms,
                band_gap_m=second_m.get((gnss, sv), UNKNOWN) - pr,
            )
            for (pr, cp, hz, gnss, sv, _, lock_ms, cn0, pr_std, hz_std, tracking), system in used
            if tracking & _PSEUDORANGE_VALID
        ]
        self._count(len(rows), len(used), len(signals))
        unread = {row[3] for row in rows if (row[3], row[5]) not in _SYSTEMS}
        self._notes.unread |= {System(s) for (gnss, _), s in _SYSTEMS.items() if gnss in unread}
        event = ClockEvent.RESET if status & _CLOCK_RESET else ClockEvent.NONE
        leap_s = leap_s if status & _LEAP_KNOWN else None
        observed = Observed(0, signals, place, event, leap_s, declares_steps=True)
        yield from self._epoch(week, tow_s, observed, _RAWX_YEAR)

    def _count(self, all_signals: int, used: int, valid: int) -> None:
        self._notes.skip(OTHER_SIGNALS, all_signals - used)
        self._notes.skip("observations that the receiver marks invalid", used - valid)

    def _epoch(self, week: int, tow_s: float, observed: Observed, born: int) -> Iterator[Record]:
        if week == 0:
            self._notes.skip("epochs from before the receiver knew the week")
            self._restarted = self._has_run
            return
        if not (0 < week < LAST_WEEK and -1 <= tow_s <= WEEK_S + 1):
            raise ValueError("not a GPS time")
        time_ns = self._dating.era(
            week * WEEK_NS + round(tow_s * NS_PER_S), observed.place, born, native=True
        )
        yield from self._navigation.ephemerides(time_ns)
        event = ClockEvent.RESTART if self._restarted else observed.clock_event
        self._has_run, self._restarted = True, False
        yield observed._replace(time_ns=time_ns, clock_event=event)


def _rows(layout: struct.Struct, data: bytes) -> list[tuple[Any, ...]]:
    """The length is under the checksum too, and some programs get the count wrong."""
    if len(data) % layout.size:
        raise ValueError("its length is not that of whole measurements")
    return list(layout.iter_unpack(data))
