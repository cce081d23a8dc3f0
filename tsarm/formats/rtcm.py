"""RTCM 3: 1001 to 1004, MSM4 to MSM7, ephemerides and the station's position (1005, 1006)."""

from collections.abc import Iterator
from typing import Any

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from tsarm.formats import broadcast, rtcm_legacy, rtcm_orbits
from tsarm.formats.bits import Bits
from tsarm.gnss.dating import Dating, most_allowed
from tsarm.gnss.gps_time import WEEK_NS, nearest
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
from tsarm.model.epoch import ClockEvent, System
from tsarm.model.errors import InputError
from tsarm.model.units import MS_M, NS_PER_S

_SYSTEMS = {107: System.GPS, 109: System.GALILEO, 112: System.BEIDOU}  # by a tenth of the type
_CODES = ((1,), (1, 3, 4), (1, 3))  # places in the signal mask: 1C; 1C, 1B and 1X; 2I and 2X
_SECOND_BAND_CODES = range(7, 25)  # in each system's mask, these places are of other bands
_STEERED = 1
_Orbits = dict[int, dict[str, float]]
_PATIENCE, _LIVE_PATIENCE = (
    1800,
    120,
)  # epochs to wait for an ephemeris, whose week confirms the date


def holds_observations(frame: bytes) -> bool:
    """Whether a frame has observations that tsarm reads."""
    kind = int.from_bytes(frame[3:5]) >> 4
    return kind in rtcm_legacy.KINDS or (kind // 10 in _SYSTEMS and 4 <= kind % 10 <= 7)


class Rtcm:
    """Decodes the first station's frames. Its observations carry only the time of week."""

    def __init__(self, notes: Notes, near_ns: int | None) -> None:
        self._notes, self._dating = notes, Dating(notes, near_ns)
        self._now_ns: int | None = None
        self._confirmed = False  # an ephemeris has had its say on the week
        self._undated: list[tuple[Observed, _Orbits]] = []  # with the ephemerides before each
        self._allowed: list[set[int]] = []  # by each of those, as the time of the first epoch
        self._orbits: _Orbits = {}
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
            if not more:
                yield from self._close()
        elif kind in rtcm_orbits.MESSAGES:
            prn, fields = rtcm_orbits.read(payload)
            self._orbits[prn] = fields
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
        if self._undated:
            yield from self._release()
        if now_ns := self._now_ns or self._dating.near_ns:
            yield from _ephemerides(self._orbits, now_ns)

    def _observations(
        self, kind: int, bits: Bits, place: str, arrival: Arrival | None
    ) -> Iterator[Record]:
        if self._dating.near_ns is None and arrival:
            self._dating.take_hosts_date(arrival.system_ns)
        if self._dating.near_ns is None:
            raise InputError(
                f"{place}: RTCM 3 does not say which week it is; give the day of "
                "the recording with --date"
            )
        bits.skip(24)
        tow_ns, more = bits.unsigned(30) * 1_000_000, bits.unsigned(1)
        if tow_ns > WEEK_NS:
            raise ValueError("not a time of week")
        if kind in rtcm_legacy.KINDS:
            signals = [] if self._has_gps_msm else rtcm_legacy.signals(kind, bits)
        else:
            bits.skip(10)
            self._notes.steered |= bits.unsigned(2) == _STEERED
            bits.skip(6)
            system = _SYSTEMS[kind // 10]
            self._has_gps_msm |= system == System.GPS
            tow_ns = (tow_ns + FACTS[system].behind_s * NS_PER_S) % WEEK_NS
            signals = _signals(system, kind % 10, bits, self._notes)
        if self._open is not None and (
            self._open.time_ns != tow_ns or len(self._open.signals) > 1000
        ):
            yield from self._close()
        if signals or kind not in rtcm_legacy.KINDS or not self._has_gps_msm:
            self._open = self._open or Observed(tow_ns, [], place, arrival=arrival)
            self._open.signals.extend(signals)
        if not more:
            yield from self._close()

    def _close(self) -> Iterator[Record]:
        """Epochs are held until the ephemerides settle the week, but not for ever."""
        if (observed := self._open) is None:
            return
        orbits, self._orbits, self._open = self._orbits, {}, None
        self._undated.append((observed, orbits))
        if not self._confirmed:
            since_ns = nearest(observed.time_ns - self._undated[0][0].time_ns, WEEK_NS, 0)
            for orbit in orbits.items():
                self._allowed.append(
                    {t - since_ns for t in self._allowed_ns(observed.time_ns, *orbit)}
                )
        choices = len(most_allowed(self._allowed))
        patience = (
            0 if observed.arrival and choices else _LIVE_PATIENCE if observed.arrival else _PATIENCE
        )
        if self._now_ns is not None or choices == 1 or len(self._undated) > patience:
            yield from self._release()

    def _release(self) -> Iterator[Record]:
        undated, self._undated = self._undated, []
        if self._now_ns is None or self._allowed:
            first, orbits = undated[0]
            now_ns = self._dating.week(first.time_ns, self._allowed, undated[-1][0].place)
            if self._now_ns is not None and abs(now_ns - self._now_ns) > WEEK_NS // 2:
                undated[0] = first._replace(clock_event=ClockEvent.RESTART), orbits
            self._now_ns, self._confirmed, self._allowed = now_ns, bool(self._allowed), []
        for observed, orbits in undated:
            self._now_ns = nearest(observed.time_ns, WEEK_NS, self._now_ns)
            yield from _ephemerides(orbits, self._now_ns)
            yield observed._replace(time_ns=self._now_ns)

    def _allowed_ns(self, tow_ns: int, prn: int, fields: dict[str, float]) -> set[int]:
        """Receivers differ on whether the week is that of transmission or of the reference time."""
        start_ns = broadcast.gps_week(prn, fields, (self._dating.near_ns or 0) // WEEK_NS) * WEEK_NS
        return {
            start_ns + tow_ns,
            nearest(tow_ns, WEEK_NS, start_ns + int(fields["toe"]) * NS_PER_S),
        }


def _ephemerides(orbits: _Orbits, now_ns: int) -> Iterator[Record]:
    return filter(None, (broadcast.ephemeris(prn, f, now_ns) for prn, f in orbits.items()))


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
    notes.skip(OTHER_SIGNALS, len(cells) - len(signals))
    return signals
