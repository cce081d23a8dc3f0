"""BeiDou's D1 and D2 messages (B1I ICD 3.0, 5.2 and 5.3). Geostationary satellites send D2."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tsarm.formats.bits import Bits
from tsarm.formats.broadcast import decode, ephemeris
from tsarm.gnss.records import Ephemeris
from tsarm.gnss.systems import GEOSTATIONARY

PREAMBLE = 0x712
DATA_BITS = 224  # of a subframe without its parity


class Message(NamedTuple):
    """An ephemeris is spread over parts, and its fields run on from one to the next."""

    spacing_s: int
    spans: dict[int, tuple[int, int]]
    """For each subframe or page, its first bit that is needed and how many follow."""
    layout: str


_START = "health 1 0, _ 9 0, week 13 0, toc 17 3, tgd -10 x1e-10, _ 10 0, "
D1 = Message(
    6,
    dict.fromkeys((1, 2, 3), (38, 186)),
    _START + "_ 64 0, af2 -11 -66, af0 -24 -33, af1 -22 -50, _ 5 0, *delta_n -16 -43, cuc -18 -31, "
    "*m0 -32 -31, e 32 -33, cus -18 -31, crc -18 -6, crs -18 -6, sqrt_a 32 -19, toe 17 3, "
    "*i0 -32 -31, cic -18 -31, *omega_dot -24 -43, cis -18 -31, *i_dot -14 -43, *omega0 -32 -31, "
    "*omega -32 -31",
)
D2 = Message(
    3,
    {
        1: (42, 60),
        3: (80, 28),
        **dict.fromkeys(range(4, 8), (42, 64)),
        8: (42, 66),
        9: (42, 64),
        10: (42, 19),
    },
    _START + "af0 -24 -33, af1 -22 -50, af2 -11 -66, _ 5 0, *delta_n -16 -43, cuc -18 -31, "
    "*m0 -32 -31, cus -18 -31, e 32 -33, sqrt_a 32 -19, cic -18 -31, cis -18 -31, toe 17 3, "
    "*i0 -32 -31, crc -18 -6, crs -18 -6, *omega_dot -24 -43, *omega0 -32 -31, *omega -32 -31, "
    "*i_dot -14 -43",
)


class Subframes:
    """The parts carry no issue number, so only those of one unbroken frame make an ephemeris."""

    def __init__(self) -> None:
        self._frames: dict[int, tuple[int, dict[int, str]]] = {}  # its start, and its parts
        self._latest: dict[int, str] = {}
        self._changed: dict[int, dict[str, float]] = {}

    def add(self, prn: int, words: Sequence[int]) -> None:
        """Take ten words of 30 bits, with the parity last in each."""
        head = words[0] >> 4 & (1 << 26) - 1
        subframe, second = head >> 8 & 7, (head & 255) << 12 | words[1] >> 18 & 4095
        message, part = (D2, words[1] >> 14 & 15) if prn in GEOSTATIONARY else (D1, subframe)
        if head >> 15 != PREAMBLE or part not in message.spans or (message is D2 and subframe != 1):
            return
        start_s = second - (part - 1) * message.spacing_s
        if self._frames.get(prn, (None,))[0] != start_s:
            self._frames[prn] = start_s, {}
        data = f"{head:026b}" + "".join(f"{word >> 8 & (1 << 22) - 1:022b}" for word in words[1:])
        parts, (first, count) = self._frames[prn][1], message.spans[part]
        parts[part] = data[first : first + count]
        whole = "".join(parts[n] for n in sorted(parts))
        if len(parts) == len(message.spans) and whole != self._latest.get(prn):
            self._latest[prn] = whole
            fields = decode(message.layout, Bits(int(whole.ljust(560, "0"), 2).to_bytes(70)))
            if fields["toe"] == fields["toc"]:
                self._changed[prn] = fields

    def ephemerides(self, now_ns: int) -> Iterator[Ephemeris]:
        """Those that were completed since the last call."""
        changed, self._changed = self._changed, {}
        return filter(None, (ephemeris(prn, fields, now_ns) for prn, fields in changed.items()))
