"""Satellite positions and clocks from broadcast ephemerides (IS-GPS-200, 20.3.3.3.3 and
20.3.3.4.3). Galileo and BeiDou use the same equations with constants of their own."""

import bisect
import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss.gps_time import WEEK_S
from tsarm.gnss.records import Ephemeris, FnavEphemeris
from tsarm.gnss.systems import FACTS, GEOSTATIONARY, PER_SYSTEM, Facts
from tsarm.model.units import LIGHT_MPS, NS_PER_S, Floats

GM_M3PS2, EARTH_RADPS = FACTS[0].gm_m3ps2, FACTS[0].earth_radps
_GEO_TILT = np.radians(-5.0)  # of the frame in which BeiDou gives its geostationary orbits
RELATIVITY_S_PER_ROOT_M = -4.442807633e-10
_KEPLER_STEPS = 4  # Newton's method, to rounding for eccentricities under 0.2
_DIFFERENCE_S = 0.005  # states this far either side give the middle to 1e-5 m, and its rate
_KEPT_AFTER_USE = 6
_GPS_LEAD_S = 7260  # GPS sends an ephemeris two hours before its reference time; the others, after
_LATELY_MINUTES = 20
_PACKED = struct.Struct("<?3q?20d")
_NEIGHBOURS = 3  # in time, on each side, among which one is chosen
_GRACE_S = 900  # past the fit interval; the orbit degrades by under a metre in that time


class Satellites(NamedTuple):
    """At transmission, in the Earth-fixed frame of that moment. A row for each signal."""

    position_m: Floats
    velocity_mps: Floats
    clock_m: Floats
    """For a user of one signal: with relativity and group delay."""
    clock_mps: Floats


class Ephemerides:
    """Every ephemeris that may still be needed."""

    def __init__(self) -> None:
        self._by_prn: dict[int, dict[int, bytes]] = {}  # packed, since there may be weeks of them
        self._chosen: dict[int, tuple[int, Ephemeris | None]] = {}
        self._used: dict[int, dict[int, None]] = {}  # reference times, the last used last
        self._minute = 0  # of the last choice
        self.span_s: tuple[int, int] | None = None
        """Of all the reference times that were ever added."""

    def add(self, ephemeris: Ephemeris) -> None:
        """Keep it, in place of any with the same reference time. F/NAV never replaces I/NAV."""
        toe_s, is_fnav = ephemeris.toe_s, isinstance(ephemeris, FnavEphemeris)
        known = self._by_prn.setdefault(ephemeris.prn, {})
        if is_fnav and toe_s in known and not isinstance(_unpacked(known[toe_s]), FnavEphemeris):
            return
        known[toe_s] = _PACKED.pack(is_fnav, *ephemeris)
        self._chosen.pop(ephemeris.prn, None)
        first_s, last_s = self.span_s or (toe_s, toe_s)
        self.span_s = min(first_s, toe_s), max(last_s, toe_s)

    def in_use(self) -> list[Ephemeris]:
        """The last choice for each satellite that was heard lately."""
        recent = (e for m, e in self._chosen.values() if abs(m - self._minute) <= _LATELY_MINUTES)
        return list(filter(None, recent))

    def choose(self, prn: int, time_ns: int) -> Ephemeris | None:
        """The one nearest in time whose fit interval covers this minute."""
        minute = self._minute = time_ns // (60 * NS_PER_S)
        if prn not in self._chosen or self._chosen[prn][0] != minute:
            now_s, known = minute * 60, self._by_prn.get(prn, {})
            times = sorted(known)
            at = bisect.bisect(times, now_s)
            near = sorted(
                times[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS], key=lambda t: abs(now_s - t)
            )
            unpacked = (_unpacked(known[toe_s]) for toe_s in near)
            valid = [e for e in unpacked if abs(now_s - e.toe_s) <= e.fit_hours * 1800 + _GRACE_S]
            preferred = [e for e in valid if not isinstance(e, FnavEphemeris)]
            self._chosen[prn] = minute, _best(preferred or valid, now_s)
            if chosen := self._chosen[prn][1]:
                self._note_use(chosen)
        return self._chosen[prn][1]

    def _note_use(self, ephemeris: Ephemeris) -> None:
        """One is forgotten when others have been used since, and never by a tag, which may be
        forged."""
        used = self._used.setdefault(ephemeris.prn, {})
        used[ephemeris.toe_s] = used.pop(ephemeris.toe_s, None)
        if len(used) > _KEPT_AFTER_USE:
            del used[oldest := next(iter(used))], self._by_prn[ephemeris.prn][oldest]


@lru_cache(1024)  # the same few are wanted every minute
def _unpacked(packed: bytes) -> Ephemeris:
    is_fnav, *fields = _PACKED.unpack(packed)
    return (FnavEphemeris if is_fnav else Ephemeris)(*fields)


def _best(nearest_first: list[Ephemeris], now_s: int) -> Ephemeris | None:
    """The nearest, unless the one that is on the air differs from it on the satellite's health."""
    if not nearest_first:
        return None
    nearest = nearest_first[0]
    lead_s = _GPS_LEAD_S if nearest.prn < PER_SYSTEM else 0
    sent = (e for e in nearest_first if e.toe_s <= now_s + lead_s)
    on_air = max(sent, key=lambda e: e.toe_s, default=nearest)
    return nearest if on_air.healthy == nearest.healthy else on_air


def satellites(
    ephemerides: Sequence[Ephemeris], tag_ns: NDArray[np.int64], pseudorange_m: Floats
) -> Satellites:
    """Each signal's satellite, when it sent that signal."""
    distinct = {id(e): e for e in ephemerides}
    row = {key: i for i, key in enumerate(distinct)}
    table = np.fromiter(chain.from_iterable(distinct.values()), float).reshape(
        -1, len(Ephemeris._fields)
    )
    facts = np.array(FACTS)[table[:, 0].astype(int) // PER_SYSTEM]
    table = np.c_[table, facts, np.isin(table[:, 0], GEOSTATIONARY)]
    names = (*Ephemeris._fields, *Facts._fields, "geostationary")
    e = dict(zip(names, table.T[:, [row[id(e)] for e in ephemerides]], strict=True))

    t = (tag_ns - e["toe_s"].astype(np.int64) * NS_PER_S) * 1e-9 - pseudorange_m / LIGHT_MPS
    t = t - _polynomial_s(e, t)
    before, after = (_state(e, t + shift) for shift in (-_DIFFERENCE_S, _DIFFERENCE_S))
    now, rate = (after + before) / 2, (after - before) / (2 * _DIFFERENCE_S)
    return Satellites(now[:, :3], rate[:, :3], now[:, 3], rate[:, 3])


def acceleration_mps2(position_m: Floats, velocity_mps: Floats) -> Floats:
    """In the Earth-fixed frame: gravity, and the centrifugal and Coriolis terms."""
    spin = np.array([0.0, 0.0, EARTH_RADPS])
    gravity = -GM_M3PS2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
    return np.asarray(gravity - np.cross(spin, np.cross(spin, position_m) + 2 * velocity_mps))


def _polynomial_s(e: dict[str, Floats], t: Floats) -> Floats:
    since = t + (e["toe_s"] - e["toc_s"])
    return e["af0"] + since * (e["af1"] + since * e["af2"])


def _state(e: dict[str, Floats], t: Floats) -> Floats:
    """x, y, z and the clock, in metres, `t` seconds after the reference time."""
    a = e["sqrt_a"] ** 2
    mean = e["m0"] + (np.sqrt(e["gm_m3ps2"] / a**3) + e["delta_n"]) * t
    anomaly = mean
    for _ in range(_KEPLER_STEPS):
        anomaly = anomaly + (mean - anomaly + e["e"] * np.sin(anomaly)) / (
            1 - e["e"] * np.cos(anomaly)
        )
    sine, cosine = np.sin(anomaly), np.cos(anomaly)
    latitude = np.arctan2(np.sqrt(1 - e["e"] ** 2) * sine, cosine - e["e"]) + e["omega"]
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)

    u = latitude + e["cus"] * sin2 + e["cuc"] * cos2
    r = a * (1 - e["e"] * cosine) + e["crs"] * sin2 + e["crc"] * cos2
    i = e["i0"] + e["i_dot"] * t + e["cis"] * sin2 + e["cic"] * cos2
    geo, turned = e["geostationary"] > 0, e["earth_radps"] * t
    node = e["omega0"] + e["omega_dot"] * t - turned * ~geo
    node -= e["earth_radps"] * ((e["toe_s"] - e["behind_s"]) % WEEK_S)
    along, across = r * np.cos(u), r * np.sin(u)
    x = along * np.cos(node) - across * np.cos(i) * np.sin(node)
    y = along * np.sin(node) + across * np.cos(i) * np.cos(node)
    z = across * np.sin(i)
    if geo.any():
        level = y[geo] * np.cos(_GEO_TILT) + z[geo] * np.sin(_GEO_TILT)
        z[geo] = z[geo] * np.cos(_GEO_TILT) - y[geo] * np.sin(_GEO_TILT)
        plane = (x[geo] + 1j * level) * np.exp(-1j * turned[geo])
        x[geo], y[geo] = plane.real, plane.imag
    clock_s = _polynomial_s(e, t) + RELATIVITY_S_PER_ROOT_M * e["e"] * e["sqrt_a"] * sine - e["tgd"]
    return np.stack([x, y, z, LIGHT_MPS * clock_s], axis=1)
