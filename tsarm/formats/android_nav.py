"""The navigation messages in a GnssLogger file's Nav lines."""

import struct
from collections.abc import Iterator

from tsarm.formats import beidou, galileo, subframes
from tsarm.gnss.records import Ephemeris, Record
from tsarm.gnss.systems import satellite
from tsarm.model.epoch import System

# GnssNavigationMessage.TYPE_*, and the statuses that say that the parity holds.
_GPS, _GALILEO, _BEIDOU, _SOUND = 0x0101, 0x0601, (0x0501, 0x0502), (1, 2, 3)
# IS-GPS-200, table 20-XIV: the bits that make each parity bit, with the word before's last two on
# top.
_PARITY = (0xBB1F3480, 0x5D8F9A40, 0xAEC7CD00, 0x5763E680, 0x6BB1F340, 0x8B7A89C0)
_DATA = 0x3FFFFFC0


def _parity_holds(word: int) -> bool:
    return all((word & mask).bit_count() & 1 == word >> 5 - n & 1 for n, mask in enumerate(_PARITY))


def _gps_data(words: tuple[int, ...]) -> bytes:
    """A word is sent inverted if the one before ends in a one. Only some phones undo that."""
    data, before = b"", 0
    for word in words:
        whole = (before & 3) << 30 | word & (1 << 30) - 1
        inverted = before & 1 and _parity_holds(whole ^ _DATA)
        data, before = (
            data + (((whole ^ _DATA if inverted else whole) & _DATA) >> 6).to_bytes(3),
            word,
        )
    return data


class Messages:
    """Collects one file's lines."""

    def __init__(self) -> None:
        self._gps, self._galileo, self._beidou = (
            subframes.Subframes(),
            galileo.Pages(),
            beidou.Subframes(),
        )

    def add(self, cells: list[str]) -> Iterator[Record]:
        """Take the cells after `Nav`. Raises `ValueError` if they are malformed."""
        number, kind, status, _, _, *values = (int(float(cell)) for cell in cells if cell.strip())
        data = bytes(value & 255 for value in values)
        if status not in _SOUND:
            return
        if kind == _GPS and len(data) == 40:
            yield from self._gps.add(number, _gps_data(struct.unpack(">10I", data)))
        elif kind in _BEIDOU and len(data) == 40:
            self._beidou.add(satellite(System.BEIDOU, number), struct.unpack(">10I", data))
        elif kind == _GALILEO and len(data) == 29:  # two halves of 114 bits
            even, odd = divmod(int.from_bytes(data) >> 4, 1 << 114)
            self._galileo.add(
                satellite(System.GALILEO, number), (even << 142 | odd << 14).to_bytes(32)
            )

    def ephemerides(self, now_ns: int) -> Iterator[Ephemeris]:
        """Those that were completed since the last call."""
        for message in (self._gps, self._galileo, self._beidou):
            yield from message.ephemerides(now_ns)
