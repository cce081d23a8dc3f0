"""Galileo's I/NAV message (OS SIS ICD, 4.3), from whole pages."""

from collections.abc import Iterator

from pyrtcm import calc_crc24q

from tsarm.formats.bits import Bits
from tsarm.formats.broadcast import decode, ephemeris
from tsarm.gnss.records import Ephemeris

# Each type of word, after its six bits of type. The group delay and the health are those for E1.
LAYOUT = {
    1: "issue 10 0, toe 14 x60, *m0 -32 -31, e 32 -33, sqrt_a 32 -19",
    2: "issue 10 0, *omega0 -32 -31, *i0 -32 -31, *omega -32 -31, *i_dot -14 -43",
    3: "issue 10 0, *omega_dot -24 -43, *delta_n -16 -43, cuc -16 -29, cus -16 -29, crc -16 -5, "
    "crs -16 -5, accuracy 8 0",
    4: "issue 10 0, _ 6 0, cic -16 -29, cis -16 -29, toc 14 x60, "
    "af0 -31 -34, af1 -21 -46, af2 -6 -59",
    5: "_ 51 0, tgd -10 -32, _ 2 0, health 2 0, _ 1 0, invalid 1 0, week 12 0",
}
_CLOCK_WORD, _TIME_BITS = 5, 43  # that word ends with the time of week, which always changes


class Pages:
    """Collects each satellite's words until four of one issue, and the fifth, make an ephemeris."""

    def __init__(self) -> None:
        self._latest: dict[tuple[int, int], int] = {}
        self._changed: set[int] = set()

    def add(self, prn: int, page: bytes) -> None:
        """Take an even and an odd half, each padded to 128 bits."""
        even, odd = int.from_bytes(page[:16]) >> 14, int.from_bytes(page[16:32]) >> 22
        word = (even & (1 << 112) - 1) << 16 | odd >> 88 & 0xFFFF
        kind = word >> 122
        if kind == _CLOCK_WORD:
            word = word >> _TIME_BITS << _TIME_BITS
        is_nominal = (even >> 112, odd >> 104) == (0, 2)
        if not is_nominal or kind not in LAYOUT or self._latest.get((prn, kind)) == word:
            return
        # The check also tells these pages from those of the F/NAV message.
        if calc_crc24q((even << 106 | odd).to_bytes(28)) == 0:
            self._latest[prn, kind] = word
            self._changed.add(prn)

    def ephemerides(self, now_ns: int) -> Iterator[Ephemeris]:
        """Those that were completed since the last call."""
        for prn in sorted(self._changed):
            words = [self._latest.get((prn, kind), 0) for kind in LAYOUT]
            if not all(words) or len({word >> 112 & 1023 for word in words[:4]}) > 1:
                continue
            bits = (Bits((word << 6 & (1 << 128) - 1).to_bytes(16)) for word in words)
            parts = map(decode, LAYOUT.values(), bits)
            if found := ephemeris(prn, {k: v for part in parts for k, v in part.items()}, now_ns):
                yield found
        self._changed.clear()
