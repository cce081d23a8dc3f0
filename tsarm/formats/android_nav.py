"""The navigation messages in a GnssLogger file's Nav lines."""

import struct

from tsarm.formats.navigation import Collector
from tsarm.gnss.records import Record

# GnssNavigationMessage.TYPE_*, and the statuses that say that the parity holds.
_GPS, _GALILEO, _BEIDOU, _SOUND = 0x0101, 0x0601, (0x0501, 0x0502), (1, 2, 3)
# IS-GPS-200, table 20-XIV: the bits that make each parity bit, with the word before's last two on
# top.
_PARITY = (0xBB1F3480, 0x5D8F9A40, 0xAEC7CD00, 0x5763E680, 0x6BB1F340, 0x8B7A89C0)
_DATA = 0x3FFFFFC0


def _parity_holds(word: int) -> bool:
    return all((word & mask).bit_count() & 1 == word >> 5 - n & 1 for n, mask in enumerate(_PARITY))


def _gps_words(words: tuple[int, ...]) -> list[int]:
    """The 24 data bits of each word. A word is sent inverted if the one before ends in a one, and
    only some phones undo that."""
    data = []
    for before, word in zip((0, *words), words, strict=False):
        whole = (before & 3) << 30 | word & (1 << 30) - 1
        inverted = before & 1 and _parity_holds(whole ^ _DATA)
        data.append(((whole ^ _DATA if inverted else whole) & _DATA) >> 6)
    return data


def read(cells: list[str], collector: Collector) -> list[Record]:
    """Give the cells after `Nav` to the collector. Raises `ValueError` if they are malformed."""
    number, kind, status = (int(float(cell)) for cell in cells[:3])
    # The two message IDs that follow are not needed, since the data holds them too.
    data = bytes(int(float(cell)) & 255 for cell in cells[5:] if cell.strip())
    if status not in _SOUND:
        return []
    if kind == _GPS and len(data) == 40:
        return collector.add_gps(number, _gps_words(struct.unpack(">10I", data)))
    if kind in _BEIDOU and len(data) == 40:
        collector.add_beidou(number, struct.unpack(">10I", data))
    elif kind == _GALILEO and len(data) == 29:  # two halves of 114 bits
        even, odd = divmod(int.from_bytes(data) >> 4, 1 << 114)
        collector.add_galileo(number, (even << 142 | odd << 14).to_bytes(32))
    return []
