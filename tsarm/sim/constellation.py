"""A made-up constellation, and the signals that an antenna at rest gets from it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss.atmosphere import TYPICAL_IONOSPHERE
from tsarm.gnss.geodesy import to_ecef
from tsarm.gnss.gps_time import WEEK_S
from tsarm.gnss.orbits import EARTH_RADPS, GM_M3PS2
from tsarm.gnss.records import Ephemeris, Signal
from tsarm.gnss.sky import Sky, View
from tsarm.gnss.systems import FACTS, satellite
from tsarm.model.epoch import System
from tsarm.model.units import Floats

ANTENNA = to_ecef(47.0, 8.0, 500.0)
START_S = 2300 * WEEK_S + 2 * 86_400 + 600  # 2024-02-06 00:10:00
SATELLITES = 24
_SQRT_A = 5153.5


def constellation(time_s: int, system: System = System.GPS) -> list[Ephemeris]:
    """The ephemerides for a time. Their values are those that the broadcast fields hold exactly."""
    toe_s, found = round(time_s / 7200) * 7200, []
    turned = math.sqrt(GM_M3PS2) / _SQRT_A**3 * (toe_s - START_S) / math.pi
    earth = EARTH_RADPS * (toe_s // WEEK_S - START_S // WEEK_S) * WEEK_S / math.pi
    for n in range(SATELLITES):
        semicircles = {
            "m0": n % 4 / 2 + n // 4 / 7 + system / 5 + turned,
            "omega0": n // 4 / 3 + system / 9 - earth,
            "i0": 0.3,
        }
        fields = dict.fromkeys(Ephemeris._fields[5:], 0.0)
        fields |= {"sqrt_a": _SQRT_A, "e": 2**-7, "af0": (n - 9) * 2**-16}
        for key, value in semicircles.items():
            fields[key] = round(((value + 1) % 2 - 1) * 2**31) / 2**31 * math.pi
        # BeiDou's first five numbers are for geostationary orbits.
        prn = satellite(system, n + (6 if system == System.BEIDOU else 1))
        own_toe_s = toe_s + FACTS[system].behind_s
        found.append(Ephemeris(prn, own_toe_s, own_toe_s, True, 4.0, **fields))
    return found


def measure(
    tags_ns: NDArray[np.int64], ephemerides: Sequence[Ephemeris], clock: Floats
) -> tuple[Floats, View]:
    """For each row's tag, satellite and (bias m, drift m/s): the exact (range m, rate m/s)."""
    measured = clock + [2.2e7, 0.0]
    for _ in range(3):
        signals = [Signal(e.prn, *z) for e, z in zip(ephemerides, measured.tolist(), strict=True)]
        view = Sky.of(tags_ns, signals, ephemerides).view(ANTENNA, TYPICAL_IONOSPHERE)
        measured += clock - view.residual
    return measured, view
