"""RTCM 3's older GPS observations, messages 1001 to 1004."""

from tsarm.formats.bits import Bits
from tsarm.gnss.records import UNKNOWN, Signal
from tsarm.gnss.systems import FACTS
from tsarm.model.epoch import System
from tsarm.model.units import MS_M

# For each: whether it has the range's whole milliseconds and the C/N0, and the bits for L2.
KINDS = {1001: (False, 0), 1002: (True, 0), 1003: (False, 43), 1004: (True, 51)}
_NO_RANGE, _NO_PHASE, _NO_GAP = 0x80000, -0x80000, -0x2000


def signals(kind: int, bits: Bits) -> list[Signal]:
    """From the count of satellites on."""
    (extended, l2_bits), count, found = KINDS[kind], bits.unsigned(5), []
    bits.skip(4)
    for _ in range(count):
        prn, _, raw_range = bits.unsigned(6), bits.unsigned(1), bits.unsigned(24)
        raw_phase, lock = bits.signed(20), bits.unsigned(7)
        whole_ms, cn0 = (bits.unsigned(8), bits.unsigned(8) / 4) if extended else (0, UNKNOWN)
        raw_gap = _NO_GAP
        if l2_bits:
            _, raw_gap = bits.unsigned(2), bits.signed(14)
            bits.skip(l2_bits - 16)
        gap_m = UNKNOWN if raw_gap == _NO_GAP else raw_gap * 0.02
        range_m = raw_range * 0.02 + whole_ms * MS_M
        phase_m = UNKNOWN if raw_phase == _NO_PHASE else range_m + raw_phase * 0.0005
        if prn <= FACTS[System.GPS].satellites and raw_range != _NO_RANGE:
            found.append(
                Signal(
                    prn,
                    range_m,
                    UNKNOWN,
                    cn0,
                    phase_m=phase_m,
                    lock=lock,
                    wrapped=not extended,
                    band_gap_m=gap_m,
                )
            )
    return found
