"""Writes the UBX messages that tsarm reads."""

import math
import struct
from collections.abc import Iterable, Mapping

from pyubx2 import calc_checksum

from tsarm.formats import subframes
from tsarm.gnss.gps_time import WEEK_NS, WEEK_S
from tsarm.gnss.records import L1_WAVELENGTH_M, Ephemeris, LeapSeconds, Observed, Signal

LEAP_KNOWN, CLOCK_RESET = 1, 2  # bits of RAWX's status
_L1, _L2 = 0, 3  # its sigId


def pack(*fields: tuple[float, int]) -> bytes:
    """Bytes from (value, bits) pairs."""
    bits = "".join(
        format(int(value) % (1 << width), f"0{width}b") for value, width in fields if width
    )
    return int(bits + "0" * (-len(bits) % 8), 2).to_bytes((len(bits) + 7) // 8)


def broadcast(orbit: Ephemeris) -> dict[str, float]:
    """An ephemeris under the names and in the ranges of the navigation message."""
    times = {
        "week": orbit.toe_s // WEEK_S,
        "toe": orbit.toe_s % WEEK_S,
        "toc": orbit.toc_s % WEEK_S,
    }
    return orbit._asdict() | times | {"issue": orbit.toe_s // 7200, "health": not orbit.healthy}


def frame(kind: bytes, payload: bytes) -> bytes:
    """A whole message of a class and ID."""
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + bytes(calc_checksum(body))


def _subframe(prn: int, number: int, values: Mapping[str, float]) -> bytes:
    fields: list[tuple[float, int]] = [(subframes.PREAMBLE, 8), (0, 35), (number, 3), (0, 2)]
    for name, width, power in map(str.split, subframes.LAYOUT[number].split(",")):
        value = values.get(name.lstrip("*"), 0) / (math.pi if name[0] == "*" else 1)
        fields.append((round(value / 2 ** int(power)), abs(int(width))))
    data = pack(*fields).ljust(30, b"\0")
    words = [int.from_bytes(data[i : i + 3]) << 6 for i in range(0, 30, 3)]
    return frame(b"\x02\x13", struct.pack("<8B10I", 0, prn, 0, 0, 10, 0, 2, 0, *words))


def orbits(ephemerides: Iterable[Ephemeris]) -> bytes:
    """RXM-SFRBX with each satellite's first three subframes."""
    return b"".join(_subframe(e.prn, n, broadcast(e)) for e in ephemerides for n in (1, 2, 3))


def utc_page(leap: LeapSeconds) -> bytes:
    """RXM-SFRBX with page 18 of subframe 4."""
    future_s = leap.leap_s if leap.future_s is None else leap.future_s
    values = {"leap": leap.leap_s, "future": future_s, "leap_week": leap.week, "leap_day": leap.day}
    return _subframe(1, 4, values | {"page": subframes.UTC_PAGE})


def _measurement(s: Signal, band: int) -> bytes:
    has_phase = band == _L1 and math.isfinite(s.phase_m)
    range_m = s.pseudorange_m + (s.band_gap_m if band == _L2 else 0.0)
    cycles, hz = s.phase_m / L1_WAVELENGTH_M if has_phase else 0.0, -s.rate_mps / L1_WAVELENGTH_M
    cn0 = round(s.cn0_dbhz) if math.isfinite(s.cn0_dbhz) else 45
    quality = s.lock, cn0, 6, 0, 6, 1 + 2 * has_phase, 0
    return struct.pack("<ddf4BH6B", range_m, cycles, hz, 0, s.prn, band, 0, *quality)


def rawx(
    epoch: Observed, status: int = LEAP_KNOWN, week: int | None = None, leap_s: int = 18
) -> bytes:
    """RXM-RAWX."""
    own_week, tow_ns = divmod(epoch.time_ns, WEEK_NS)
    week = own_week if week is None else week
    payload = b""
    for s in epoch.signals:
        payload += _measurement(s, _L1) + (
            _measurement(s, _L2) if math.isfinite(s.band_gap_m) else b""
        )
    head = struct.pack("<dHbBB3x", tow_ns / 1e9, week, leap_s, len(payload) // 32, status)
    return frame(b"\x02\x15", head + payload)
