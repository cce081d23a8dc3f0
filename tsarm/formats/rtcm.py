"""RTCM 3: 1001 to 1004, MSM4 to MSM7, ephemerides, the position (1005, 1006), the date (1013)."""

from collections.abc import Iterator
from typing import Any

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from tsarm.formats import rtcm_legacy, rtcm_orbits
from tsarm.formats.bits import Bits
from tsarm.formats.rtcm_time import TimeScales, Weeks
from tsarm.gnss.gps_time import WEEK_NS
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import (
    OTHER_SIGNALS,
    UNKNOWN,
    Arrival,
    Observed,
    Record,
    Signal,
    StatedPosition,
)
from tsarm.gnss.systems import satellite
from tsarm.model.epoch import System
from tsarm.model.units import MS_M

_SYSTEMS = {107: System.GPS, 109: System.GALILEO, 112: System.BEIDOU}  # by a tenth of the type
_CODES = ((1,), (1, 3, 4), (1, 3))  # places in the signal mask: 1C; 1C, 1B and 1X; 2I and 2X
_SECOND_BAND_CODES = range(7, 25)  # in each system's mask, these places are of other bands
_STEERED = 1
_SYSTEM_PARAMETERS = 1013


def holds_observations(frame: bytes) -> bool:
    """Whether a frame has observations that tsarm reads."""
    kind = int.from_bytes(frame[3:5]) >> 4
    return kind in rtcm_legacy.KINDS or (kind // 10 in _SYSTEMS and 4 <= kind % 10 <= 7)


class Rtcm:
    """Decodes the first station's frames. Its observations carry only the time of week."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self._scales, self._weeks = notes, TimeScales(notes), Weeks(notes, near_ns)
        self._orbits: rtcm_orbits.Orbits = {}  # since the last epoch
        self._open: Observed | None = None  # an epoch that a later message may add to
        self._station: int | None = None
        self._has_gps_msm = False

    def decode(self, frame: bytes, place: str, arrival: Arrival | None) -> Iterator[Record]:
        """The records that one frame completes. Raises `ValueError` if it is malformed."""
        payload = frame[3:-3]
        kind, station = divmod(int.from_bytes(payload[:3]), 4096)
        if holds_observations(frame) and self._station is None:
            self._station = station
        of_a_station = 1001 <= kind <= 1012 or 1071 <= kind <= 1137
        if of_a_station and self._station not in (None, station):
            self._notes.skip("messages of other stations")
        elif holds_observations(frame):
            yield from self._observations(kind, Bits(payload), place, arrival)
        elif 1071 <= kind <= 1137 and 1 <= kind % 10 <= 7:
            more, satellites = _peek_other(Bits(payload))
            self._notes.skip(
                OTHER_SIGNALS if kind % 10 > 3 else "observations in MSM1 to MSM3", satellites
            )
            if kind // 10 in _SYSTEMS:
                self._notes.unread.add(_SYSTEMS[kind // 10])
            if not more:
                yield from self._close()
        elif kind in rtcm_orbits.MESSAGES:
            self._orbits |= rtcm_orbits.read(payload)
        elif kind == _SYSTEM_PARAMETERS:
            bits = Bits(payload)
            bits.skip(24)
            self._weeks.take_date(bits.unsigned(16), bits.unsigned(17))
        elif kind in (1005, 1006):
            message = _parse(payload)
            yield StatedPosition((message.DF025, message.DF026, message.DF027), place)
        elif 1009 <= kind <= 1012:  # GLONASS
            bits = Bits(payload)
            bits.skip(51)
            if not bits.unsigned(1):
                yield from self._close()
            self._notes.skip(OTHER_SIGNALS, bits.unsigned(5))

    def finish(self) -> Iterator[Record]:
        """What is still held at the end of the stream."""
        yield from self._close()
        yield from self._weeks.finish(self._orbits)

    def _observations(
        self, kind: int, bits: Bits, place: str, arrival: Arrival | None
    ) -> Iterator[Record]:
        bits.skip(24)
        tow_ns, more = bits.unsigned(30) * 1_000_000, bits.unsigned(1)
        if tow_ns > WEEK_NS:
            raise ValueError("not a time of week")
        system = _SYSTEMS.get(kind // 10, System.GPS)
        if kind in rtcm_legacy.KINDS:
            signals = [] if self._has_gps_msm else rtcm_legacy.signals(kind, bits)
        else:
            bits.skip(10)
            self._notes.steered |= bits.unsigned(2) == _STEERED
            bits.skip(6)
            self._has_gps_msm |= system == System.GPS
            signals = _signals(system, kind % 10, bits, self._notes)
        tow_ns, is_new = self._scales.to_gps(system, tow_ns, self._open is not None, place)
        if self._open is not None and (is_new or len(self._open.signals) > 1000):
            yield from self._close()
        if signals or kind not in rtcm_legacy.KINDS or not self._has_gps_msm:
            epoch = self._open or Observed(0, [], place, arrival=arrival)
            self._open = epoch._replace(time_ns=tow_ns)
            self._open.signals.extend(signals)
        if not more:
            yield from self._close()

    def _close(self) -> Iterator[Record]:
        if (observed := self._open) is not None:
            orbits, self._orbits, self._open = self._orbits, {}, None
            yield from self._weeks.add(observed, orbits)


def _parse(payload: bytes) -> Any:
    try:
        return RTCMMessage(payload)
    except (RTCMMessageError, RTCMTypeError) as error:
        raise ValueError(error) from None


def _peek_other(bits: Bits) -> tuple[int, int]:
    bits.skip(54)
    more = bits.unsigned(1)
    bits.skip(18)
    return more, bits.unsigned(64).bit_count()


def _signals(system: System, msm: int, bits: Bits, notes: Notes) -> list[Signal]:
    """From the masks on. pyrtcm takes a millisecond for each of these, the hot message."""
    prns = [prn for prn in range(1, 65) if bits.unsigned(1)]
    codes = [code for code in range(32) if bits.unsigned(1)]
    cells = [(n, code) for n in range(len(prns)) for code in codes if bits.unsigned(1)]
    has_rate, extended = msm in (5, 7), msm >= 6

    def column(count: int, width: int, scale: float) -> list[float]:
        """Signed values, of which the most negative means "invalid"."""
        raws = [bits.signed(width) for _ in range(count)]
        return [UNKNOWN if raw == -(1 << width - 1) else raw * scale for raw in raws]

    whole_ms = [bits.unsigned(8) for _ in prns]
    bits.skip(4 * len(prns) * has_rate)
    part_ms = [bits.unsigned(10) / 1024 for _ in prns]
    rough_mps = column(len(prns), 14, 1.0) if has_rate else [UNKNOWN] * len(prns)
    fine_ms = column(len(cells), 20, 2.0**-29) if extended else column(len(cells), 15, 2.0**-24)
    phase_ms = column(len(cells), 24, 2.0**-31) if extended else column(len(cells), 22, 2.0**-29)
    lock = [bits.unsigned(10 if extended else 4) for _ in cells]
    bits.skip(len(cells))  # half cycles
    cn0 = [bits.unsigned(10) / 16 if extended else bits.unsigned(6) for _ in cells]
    fine_mps = column(len(cells), 15, 1e-4) if has_rate else [UNKNOWN] * len(cells)

    # One signal of each satellite, the first in the mask.
    chosen = {n: i for i, (n, code) in reversed([*enumerate(cells)]) if code in _CODES[system]}
    second_ms = {n: fine_ms[i] for i, (n, code) in enumerate(cells) if code in _SECOND_BAND_CODES}
    signals = [
        Signal(
            satellite(system, prns[n]),
            (whole_ms[n] + part_ms[n] + fine_ms[i]) * MS_M,
            rough_mps[n] + fine_mps[i],
            cn0[i],
            phase_m=(whole_ms[n] + part_ms[n] + phase_ms[i]) * MS_M,
            lock=lock[i],
            band_gap_m=(second_ms.get(n, UNKNOWN) - fine_ms[i]) * MS_M,
        )
        for n, i in sorted(chosen.items())
        if whole_ms[n] != 255
    ]
    notes.skip_signals(system, len(cells) - len(signals))
    return signals
