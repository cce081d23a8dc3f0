"""RTCM 3: MSM4 to MSM7, ephemerides and the station's position (1005, 1006)."""

from collections.abc import Iterator
from typing import Any

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from tsarm.formats import broadcast, rtcm_orbits
from tsarm.formats.bits import Bits
from tsarm.gnss.gps_time import WEEK_NS, calendar_text, nearest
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
from tsarm.gnss.systems import FACTS, satellite
from tsarm.model.epoch import System
from tsarm.model.errors import InputError
from tsarm.model.units import MS_M, NS_PER_S

_SYSTEMS = {107: System.GPS, 109: System.GALILEO, 112: System.BEIDOU}  # by a tenth of the type
_CODES = ((1,), (1, 3, 4), (1, 3))  # places in the signal mask: 1C; 1C, 1B and 1X; 2I and 2X
_STEERED = 1
_PATIENCE = 120  # epochs to wait for an ephemeris, whose week confirms the date


def holds_observations(frame: bytes) -> bool:
    """Whether a frame is an MSM that tsarm reads."""
    kind = int.from_bytes(frame[3:5]) >> 4
    return kind // 10 in _SYSTEMS and 4 <= kind % 10 <= 7


class Rtcm:
    """Decodes one station's frames. Its observations carry only the time of week."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self._near_ns = notes, near_ns
        self._now_ns: int | None = None
        self._undated: list[Observed] = []
        self._orbits: dict[int, dict[str, float]] = {}
        self._open: Observed | None = None  # an epoch that a later message may add to

    def decode(self, frame: bytes, place: str, arrival: Arrival | None) -> Iterator[Record]:
        """The records that one frame completes. Raises `ValueError` if it is malformed."""
        payload = frame[3:-3]
        kind = int.from_bytes(payload[:2]) >> 4
        if holds_observations(frame):
            yield from self._observations(kind, Bits(payload), place, arrival)
        elif 1081 <= kind <= 1137 and 1 <= kind % 10 <= 7:
            more, satellites = _peek_other(Bits(payload))
            self._notes.skip(OTHER_SIGNALS, satellites)
            if not more:
                yield from self._close()
        elif kind in rtcm_orbits.MESSAGES:
            prn, fields = rtcm_orbits.read(payload)
            self._orbits[prn] = fields
        elif kind in (1005, 1006):
            message = _parse(payload)
            yield StatedPosition((message.DF025, message.DF026, message.DF027), place)
        elif 1001 <= kind <= 1004 or 1009 <= kind <= 1012 or 1071 <= kind <= 1073:
            self._notes.skip("observation messages other than MSM4 to MSM7")
            bits = Bits(payload)
            bits.skip(51 if 1009 <= kind <= 1012 else 54)  # GLONASS has a shorter time field
            if not bits.unsigned(1):
                yield from self._close()

    def finish(self) -> Iterator[Record]:
        """What is still held at the end of the stream."""
        yield from self._close()
        if self._undated:
            yield from self._release()

    def _observations(
        self, kind: int, bits: Bits, place: str, arrival: Arrival | None
    ) -> Iterator[Record]:
        if self._near_ns is None:
            raise InputError(
                f"{place}: RTCM 3 does not say which week it is; give the day of "
                "the recording with --date"
            )
        bits.skip(24)
        tow_ns, more = bits.unsigned(30) * 1_000_000, bits.unsigned(1)
        bits.skip(10)
        if bits.unsigned(2) == _STEERED:
            self._notes.steered = True
        bits.skip(6)
        if tow_ns > WEEK_NS:
            raise ValueError("not a time of week")
        system = _SYSTEMS[kind // 10]
        tow_ns = (tow_ns + FACTS[system].behind_s * NS_PER_S) % WEEK_NS
        signals = _signals(system, kind % 10, bits, self._notes)
        if self._open is not None and (
            self._open.time_ns != tow_ns or len(self._open.signals) > 1000
        ):
            yield from self._close()
        self._open = self._open or Observed(tow_ns, [], place, arrival=arrival)
        self._open.signals.extend(signals)
        if not more:
            yield from self._close()

    def _close(self) -> Iterator[Record]:
        if self._open is not None:
            self._undated.append(self._open)
            self._open = None
            if self._now_ns is not None or self._orbits or len(self._undated) > _PATIENCE:
                yield from self._release()

    def _release(self) -> Iterator[Record]:
        now_ns = self._first_time_ns() if self._now_ns is None else self._now_ns
        *earlier, newest = self._undated
        self._undated = []
        for observed in earlier:
            now_ns = nearest(observed.time_ns, WEEK_NS, now_ns)
            yield observed._replace(time_ns=now_ns)
        self._now_ns = now_ns = nearest(newest.time_ns, WEEK_NS, now_ns)
        orbits, self._orbits = self._orbits, {}
        yield from filter(None, (broadcast.ephemeris(prn, f, now_ns) for prn, f in orbits.items()))
        yield newest._replace(time_ns=now_ns)

    def _first_time_ns(self) -> int:
        """By the date, unless an ephemeris rules that week out. A service's date gets old."""
        assert self._near_ns is not None
        newest = self._undated[-1]
        dated_ns = nearest(newest.time_ns, WEEK_NS, self._near_ns)
        if not self._orbits:
            return dated_ns
        prn, fields = min(self._orbits.items())
        start_ns = broadcast.gps_week(prn, fields, dated_ns // WEEK_NS) * WEEK_NS
        # Receivers differ on whether the week is that of transmission or of the reference time.
        possible = (
            start_ns + newest.time_ns,
            nearest(newest.time_ns, WEEK_NS, start_ns + int(fields["toe"]) * NS_PER_S),
        )
        time_ns = min(possible, key=lambda t: abs(t - dated_ns))
        if time_ns != dated_ns:
            self._notes.warn(
                "date",
                f"{newest.place}: by its ephemeris the stream is of "
                f"{calendar_text(time_ns)[:10]}, not of --date; using the ephemeris",
            )
        return time_ns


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
    phase_ms, lock = [UNKNOWN] * len(cells), [0] * len(cells)
    if has_rate:
        bits.skip(len(cells) * (34 if extended else 26))
    else:
        phase_ms = (
            column(len(cells), 24, 2.0**-31) if extended else column(len(cells), 22, 2.0**-29)
        )
        lock = [bits.unsigned(10 if extended else 4) for _ in cells]
    bits.skip(len(cells))  # half cycles
    cn0 = [bits.unsigned(10) / 16 if extended else bits.unsigned(6) for _ in cells]
    fine_mps = column(len(cells), 15, 1e-4) if has_rate else [UNKNOWN] * len(cells)

    # One signal of each satellite, the first in the mask.
    chosen = {n: i for i, (n, code) in reversed([*enumerate(cells)]) if code in _CODES[system]}
    signals = [
        Signal(
            satellite(system, prns[n]),
            (whole_ms[n] + part_ms[n] + fine_ms[i]) * MS_M,
            rough_mps[n] + fine_mps[i],
            cn0[i],
            phase_m=(whole_ms[n] + part_ms[n] + phase_ms[i]) * MS_M,
            lock=lock[i],
        )
        for n, i in sorted(chosen.items())
        if whole_ms[n] != 255
    ]
    notes.skip(OTHER_SIGNALS, len(cells) - len(signals))
    return signals
