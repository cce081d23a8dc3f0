"""The measurement equation, for many signals at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss import atmosphere, geodesy, orbits
from tsarm.gnss.records import Ephemeris, Klobuchar, Signal
from tsarm.gnss.systems import FACTS, PER_SYSTEM
from tsarm.model.units import LIGHT_MPS, Floats

MASK = math.radians(10)  # lower signals are mostly reflections and troposphere
# Sigmas of (range m, rate m/s): what the models leave at the zenith, and tracking noise at 45
# dB-Hz.
_MODEL_SIGMA = np.array([0.7, 0.01])
_TRACKING_SIGMA = np.array([0.7, 0.03])
_USUAL_CN0_DBHZ = 40.0
_IONOSPHERE_SCALE = np.array([(FACTS[0].carrier_hz / f.carrier_hz) ** 2 for f in FACTS])


class View(NamedTuple):
    """Signals as seen from one place. Pairs are (range m, rate m/s); a missing rate is NaN."""

    residual: Floats
    sigma: Floats
    line: Floats
    """Unit vectors to the satellites."""
    visible: NDArray[np.bool_]


@dataclass(frozen=True)
class Sky:
    """Signals with their satellites' states, and the satellites' clocks taken out."""

    time_ns: NDArray[np.int64]
    measured: Floats
    tracking_sigma: Floats
    position_m: Floats
    velocity_mps: Floats
    rate_age_s: Floats
    system: NDArray[np.intp]

    @classmethod
    def of(
        cls, time_ns: NDArray[np.int64], signals: Sequence[Signal], ephemerides: Sequence[Ephemeris]
    ) -> "Sky":
        """From a tag, a signal and an ephemeris for each row."""
        table = np.fromiter(chain.from_iterable(signals), float).reshape(-1, len(Signal._fields))
        measured, cn0, stated = table[:, 1:3], table[:, 3:4], table[:, 4:6]
        state = orbits.satellites(ephemerides, time_ns, measured[:, 0])
        cn0 = np.where((cn0 >= 10) & (cn0 <= 70), cn0, _USUAL_CN0_DBHZ)
        usable = (stated > 0) & (stated < 1e6)
        sigma = np.where(usable, stated, _TRACKING_SIGMA * 10 ** ((45 - cn0) / 20))
        clocks = np.stack([state.clock_m, state.clock_mps], axis=1)
        return cls(
            time_ns,
            measured + clocks,
            sigma,
            state.position_m,
            state.velocity_mps,
            table[:, 6],
            table[:, 0].astype(np.intp) // PER_SYSTEM,
        )

    def __add__(self, other: "Sky") -> "Sky":
        return Sky(
            *(np.concatenate([getattr(s, f.name) for s in (self, other)]) for f in fields(self))
        )

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Sky":
        return Sky(*(getattr(self, f.name)[rows] for f in fields(self)))

    def view(self, antenna_m: Floats, ionosphere: Klobuchar) -> View:
        """From an antenna at rest. Away from the Earth's surface there is no mask or atmosphere."""
        turn = orbits.EARTH_RADPS / LIGHT_MPS * _norm(self.position_m - antenna_m)
        line = _turned(self.position_m, turn) - antenna_m
        distance_m = _norm(line)
        line /= distance_m[:, None]
        closing_mps = (line * _turned(self.velocity_mps, turn)).sum(axis=1)
        if self.rate_age_s.any():
            across_mps2 = (_norm(self.velocity_mps) ** 2 - closing_mps**2) / distance_m
            along_mps2 = (line * orbits.acceleration_mps2(self.position_m, self.velocity_mps)).sum(
                axis=1
            )
            closing_mps -= self.rate_age_s * (across_mps2 + along_mps2)

        elevation = np.full(len(line), math.pi / 2)
        if geodesy.on_earth(antenna_m):
            latitude, longitude, height_m = geodesy.to_geodetic(antenna_m)
            elevation, azimuth = geodesy.look_angles(line, latitude, longitude)
            above = np.maximum(elevation, MASK)
            distance_m += atmosphere.troposphere_m(latitude, height_m, above)
            distance_m += _IONOSPHERE_SCALE[self.system] * atmosphere.ionosphere_m(
                ionosphere, latitude, longitude, above, azimuth, self.time_ns.astype(float) / 1e9
            )
        sigma = np.hypot(
            self.tracking_sigma, _MODEL_SIGMA / np.sin(np.maximum(elevation, MASK))[:, None]
        )
        residual = self.measured - np.stack([distance_m, closing_mps], axis=1)
        return View(residual, sigma, line, elevation >= MASK)


def _norm(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=1)))


def _turned(vectors: Floats, angle: Floats) -> Floats:
    """Into the Earth-fixed frame after the Earth has turned by a small `angle`."""
    x, y, z = vectors.T
    cosine = 1 - angle * angle / 2
    return np.stack([x * cosine + y * angle, y * cosine - x * angle, z], axis=1)
