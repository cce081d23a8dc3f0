"""RTCM 3's ephemeris messages: 1019 for GPS, 1045 and 1046 for Galileo, and 1042 for BeiDou."""

from collections.abc import Iterator

from tsarm.formats.bits import Bits
from tsarm.formats.broadcast import decode, ephemeris
from tsarm.gnss.records import Ephemeris, FnavEphemeris
from tsarm.gnss.systems import satellite
from tsarm.model.epoch import System

Orbits = dict[tuple[int, int], dict[str, float]]
"""The fields of ephemerides that have no date yet, by message and satellite."""

# The orbit, given the bits and units of its radial and angular corrections and of its time.
_ORBIT = (
    "crs {0}, *delta_n -16 -43, *m0 -32 -31, cuc {1}, e 32 -33, cus {1}, sqrt_a 32 -19, toe {2}, "
    "cic {1}, *omega0 -32 -31, cis {1}, *i0 -32 -31, crc {0}, *omega -32 -31, *omega_dot -24 -43, "
)
_GALILEO = (
    "week 12 0, _ 10 0, accuracy 8 0, *i_dot -14 -43, toc 14 x60, af2 -6 -59, af1 -21 -46, af0 "
    "-31 -34, "
) + _ORBIT.format("-16 -5", "-16 -29", "14 x60")
_FNAV = 1045
MESSAGES = {
    1019: (
        System.GPS,
        "week 10 0, _ 6 0, *i_dot -14 -43, _ 8 0, toc 16 4, af2 -8 -55, af1 -16 -43, af0 -22 "
        "-31, _ 10 0, "
        + _ORBIT.format("-16 -5", "-16 -29", "16 4")
        + "tgd -8 -31, health 6 0, _ 1 0, long_fit 1 0",
    ),
    # Each of Galileo's messages has a clock of its own, and the group delay that goes with it.
    _FNAV: (System.GALILEO, _GALILEO + "tgd -10 -32, health 3 0"),
    1046: (System.GALILEO, _GALILEO + "_ 10 0, tgd -10 -32, _ 3 0, health 3 0"),
    1042: (
        System.BEIDOU,
        "week 13 0, _ 4 0, *i_dot -14 -43, _ 5 0, toc 17 3, af2 -11 -66, af1 -22 -50, af0 -24 "
        "-33, _ 5 0, "
        + _ORBIT.format("-18 -6", "-18 -31", "17 3")
        + "tgd -10 x1e-10, _ 10 0, health 1 0",
    ),
}


def read(payload: bytes) -> Orbits:
    """Raises `ValueError` if the message is cut."""
    bits = Bits(payload)
    system, layout = MESSAGES[kind := bits.unsigned(12)]
    prn = satellite(system, bits.unsigned(6))
    return {(kind, prn): decode(layout, bits)}


def ephemerides(orbits: Orbits, now_ns: int) -> Iterator[Ephemeris]:
    """Those that are of the week of `now_ns`."""
    for (kind, prn), fields in orbits.items():
        if found := ephemeris(prn, fields, now_ns):
            yield FnavEphemeris(*found) if kind == _FNAV else found
