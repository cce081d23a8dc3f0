"""Collects the navigation messages of all three systems, for any reader that has their bits."""

from collections.abc import Iterator, Sequence

from tsarm.formats import beidou, galileo, subframes
from tsarm.gnss.records import Ephemeris, Record
from tsarm.gnss.systems import satellite
from tsarm.model.epoch import System


class Collector:
    """Takes one receiver's subframes and pages. `number` is a satellite's number in its system."""

    def __init__(self) -> None:
        self._gps = subframes.Subframes()
        self._galileo = galileo.Pages()
        self._beidou = beidou.Subframes()

    def add_gps(self, number: int, words: Sequence[int]) -> list[Record]:
        """Take ten words of 24 bits. Gives any ionosphere and leap count that they hold."""
        data = b"".join((word & 0xFFFFFF).to_bytes(3) for word in words)
        return list(self._gps.add(number, data))

    def add_galileo(self, number: int, page: bytes) -> None:
        """Take an even and an odd half of a page, each padded to 128 bits."""
        self._galileo.add(satellite(System.GALILEO, number), page)

    def add_beidou(self, number: int, words: Sequence[int]) -> None:
        """Take ten words of 30 bits."""
        self._beidou.add(satellite(System.BEIDOU, number), words)

    def ephemerides(self, now_ns: int) -> Iterator[Ephemeris]:
        """Those that were completed since the last call."""
        for message in (self._gps, self._galileo, self._beidou):
            yield from message.ephemerides(now_ns)
