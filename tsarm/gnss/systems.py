"""What differs between GPS L1 C/A, Galileo E1 and BeiDou B1I.

A satellite is known by one number: 100 times its system, plus its own number in that system.
"""

from typing import NamedTuple

from tsarm.model.epoch import System
from tsarm.model.units import LIGHT_MPS

PER_SYSTEM = 100
NAMES = ("GPS", "Galileo", "BeiDou")
SIGNAL_NAMES = ("L1 C/A", "E1", "B1I")
"""The one signal of each system that tsarm reads."""


class Facts(NamedTuple):
    """From each system's interface control document."""

    satellites: int
    carrier_hz: float
    behind_s: int
    """How far its time is behind GPS time."""
    first_week: int
    """The GPS week in which its own count of weeks began."""
    gm_m3ps2: float
    earth_radps: float

    @property
    def wavelength_m(self) -> float:
        """Of the carrier."""
        return LIGHT_MPS / self.carrier_hz


FACTS = (
    Facts(32, 1_575_420_000.0, 0, 0, 3.986005e14, 7.2921151467e-5),
    Facts(36, 1_575_420_000.0, 0, 1024, 3.986004418e14, 7.2921151467e-5),
    Facts(63, 1_561_098_000.0, 14, 1356, 3.986004418e14, 7.292115e-5),
)
SATELLITES = frozenset(
    PER_SYSTEM * system + n + 1 for system in System for n in range(FACTS[system].satellites)
)
GEOSTATIONARY = tuple(PER_SYSTEM * System.BEIDOU + n for n in (*range(1, 6), *range(59, 64)))


def satellite(system: int, number: int) -> int:
    """A satellite's one number; 0, which is none, if its system has no such satellite."""
    return PER_SYSTEM * system + number if 0 < number < PER_SYSTEM else 0
