"""Signal delays on L1, in metres. Angles are radians."""

import math

import numpy as np

from tsarm.gnss.records import Klobuchar
from tsarm.model.units import DAY_S, LIGHT_MPS, Floats

# Until a log gives its own: those broadcast on 2004-01-01, midway through a solar cycle.
TYPICAL_IONOSPHERE = Klobuchar(
    (1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7), (1.167e5, -2.294e5, -1.311e5, 1.049e6)
)
_HUMIDITY = 0.7


def ionosphere_m(
    model: Klobuchar,
    latitude: float,
    longitude: float,
    elevation: Floats,
    azimuth: Floats,
    time_s: Floats,
) -> Floats:
    """IS-GPS-200, 20.3.3.5.2.5, which works in semicircles."""
    height = elevation / math.pi
    reach = 0.0137 / (height + 0.11) - 0.022
    pierce_latitude = np.clip(latitude / math.pi + reach * np.cos(azimuth), -0.416, 0.416)
    pierce_longitude = longitude / math.pi + reach * np.sin(azimuth) / np.cos(
        pierce_latitude * math.pi
    )
    magnetic = pierce_latitude + 0.064 * np.cos((pierce_longitude - 1.617) * math.pi)
    amplitude_s = np.maximum(np.polyval(model.alpha[::-1], magnetic), 0.0)
    period_s = np.maximum(np.polyval(model.beta[::-1], magnetic), 72_000.0)
    phase = 2 * math.pi * ((43_200 * pierce_longitude + time_s) % DAY_S - 50_400) / period_s
    day_s = np.where(abs(phase) < 1.57, amplitude_s * (1 - phase**2 / 2 + phase**4 / 24), 0.0)
    return np.asarray(LIGHT_MPS * (1 + 16 * (0.53 - height) ** 3) * (5e-9 + day_s))


def troposphere_m(latitude: float, height_m: float, elevation: Floats) -> Floats:
    """Saastamoinen's zenith delays in a standard atmosphere, mapped as in RTCA DO-229."""
    height_m = min(max(height_m, 0.0), 11_000.0)
    kelvin = 288.15 - 0.0065 * height_m
    pressure_hpa = 1013.25 * (kelvin / 288.15) ** 5.2559
    vapour_hpa = _HUMIDITY * 6.112 * math.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))
    dry_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height_m)
    wet_m = 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa
    return np.asarray((dry_m + wet_m) * 1.001 / np.sqrt(0.002001 + np.sin(elevation) ** 2))
