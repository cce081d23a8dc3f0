"""The GPS L1 C/A navigation message (IS-GPS-200, 20.3.3), from subframes without parity."""

from collections.abc import Iterator

from tsarm.formats.bits import Bits
from tsarm.formats.broadcast import decode, ephemeris
from tsarm.gnss.records import Ephemeris, Klobuchar, LeapSeconds, Record
from tsarm.gnss.systems import FACTS

PREAMBLE = 0x8B
UTC_PAGE = 56
# From word 3.
LAYOUT = {
    1: "week 10 0, _ 6 0, health 6 0, _ 90 0, tgd -8 -31, issue 8 0, toc 16 4, af2 -8 -55, "
    "af1 -16 -43, af0 -22 -31",
    2: "issue 8 0, crs -16 -5, *delta_n -16 -43, *m0 -32 -31, cuc -16 -29, e 32 -33, cus -16 -29, "
    "sqrt_a 32 -19, toe 16 4, long_fit 1 0",
    3: "cic -16 -29, *omega0 -32 -31, cis -16 -29, *i0 -32 -31, crc -16 -5, *omega -32 -31, "
    "*omega_dot -24 -43, issue 8 0, *i_dot -14 -43",
    4: "_ 2 0, page 6 0, a0 -8 -30, a1 -8 -27, a2 -8 -24, a3 -8 -24, b0 -8 11, b1 -8 14, b2 -8 16, "
    "b3 -8 16, _ 72 0, leap -8 0, leap_week 8 0, leap_day 8 0, future -8 0",
}


def _decode(subframe: int, data: bytes) -> dict[str, float]:
    return decode(LAYOUT[subframe], Bits(data[6:]))


class Subframes:
    """Collects each satellite's subframes until three of one issue make an ephemeris."""

    def __init__(self) -> None:
        self._latest: dict[tuple[int, int], bytes] = {}
        self._changed: set[int] = set()

    def add(self, prn: int, data: bytes) -> Iterator[Record]:
        """Take ten 24-bit words."""
        subframe = data[5] >> 2 & 7
        if data[0] != PREAMBLE or subframe not in LAYOUT or not 1 <= prn <= FACTS[0].satellites:
            return
        if subframe == 4 and data[6] & 63 != UTC_PAGE:
            return
        key = (0 if subframe == 4 else prn), subframe
        is_new, self._latest[key] = self._latest.get(key, b"")[6:] != data[6:], data
        if subframe == 4:
            fields = _decode(subframe, data)
            if is_new:
                yield Klobuchar(*(tuple(fields[f"{c}{i}"] for i in range(4)) for c in "ab"))  # type: ignore[arg-type]
            now, future, week, day = (
                int(fields[n]) for n in ("leap", "future", "leap_week", "leap_day")
            )
            yield LeapSeconds(now, future, week, day)
        elif is_new:
            self._changed.add(prn)

    def ephemerides(self, now_ns: int) -> Iterator[Ephemeris]:
        """Those that were completed since the last call."""
        for prn in sorted(self._changed):
            parts = [
                _decode(n, self._latest[prn, n]) for n in (1, 2, 3) if (prn, n) in self._latest
            ]
            whole = len(parts) == 3 and len({part["issue"] for part in parts}) == 1
            if whole and (found := ephemeris(prn, parts[0] | parts[1] | parts[2], now_ns)):
                yield found
        self._changed.clear()
