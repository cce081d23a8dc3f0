"""WGS 84 coordinates."""

import math

import numpy as np

from tsarm.model.units import Floats

_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_E2 = _FLATTENING * (2 - _FLATTENING)


def _prime_vertical_m(latitude: float) -> float:
    return _RADIUS_M / math.sqrt(1 - _E2 * math.sin(latitude) ** 2)


def to_ecef(latitude_deg: float, longitude_deg: float, height_m: float) -> Floats:
    """From latitude, longitude and ellipsoidal height."""
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    n = _prime_vertical_m(latitude)
    out = (n + height_m) * math.cos(latitude)
    up = (n * (1 - _E2) + height_m) * math.sin(latitude)
    return np.array([out * math.cos(longitude), out * math.sin(longitude), up])


def to_geodetic(ecef_m: Floats) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and ellipsoidal height."""
    x, y, z = ecef_m.tolist()
    out, lifted, latitude = math.hypot(x, y), z, 0.0
    for _ in range(6):
        latitude = math.atan2(lifted, out)
        lifted = z + _prime_vertical_m(latitude) * _E2 * math.sin(latitude)
    return latitude, math.atan2(y, x), math.hypot(out, lifted) - _prime_vertical_m(latitude)


def on_earth(ecef_m: Floats) -> bool:
    """Whether an antenna at rest can be there."""
    return bool((abs(ecef_m) < 1e7).all()) and -2_000 < to_geodetic(ecef_m)[2] < 12_000


def look_angles(line: Floats, latitude: float, longitude: float) -> tuple[Floats, Floats]:
    """Elevation and azimuth, in radians, of unit vectors."""
    out = line[:, 0] * math.cos(longitude) + line[:, 1] * math.sin(longitude)
    east = line[:, 1] * math.cos(longitude) - line[:, 0] * math.sin(longitude)
    north = line[:, 2] * math.cos(latitude) - out * math.sin(latitude)
    up = line[:, 2] * math.sin(latitude) + out * math.cos(latitude)
    return np.arcsin(np.clip(up, -1, 1)), np.arctan2(east, north)
