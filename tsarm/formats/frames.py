"""Finds whole UBX and RTCM 3 frames in a byte stream that may hold anything else."""

import itertools
import re
from collections.abc import Callable, Iterator

from pyubx2 import ERR_RAISE, UBXReader

from tsarm.gnss.notes import Notes
from tsarm.gnss.records import CUT_RECORDS

UBX_SYNC = 0xB5
_DAMAGED = "stretches with bad checksums"
_SYNC = re.compile(rb"\xb5\x62|\xd3[\x00-\x03]")
# UBX-RXM-RAWX with 255 signals. A longer claim is noise, and waiting for it would stall a live
# line.
_MAX_FRAME_BYTES = 8200


def _crc_entry(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC_TABLE = [_crc_entry(byte) for byte in range(256)]


def _intact(frame: bytes) -> bool:
    """The libraries' own checks go bit by bit, and would take most of a run's time."""
    if frame[0] == UBX_SYNC:
        sums = list(itertools.accumulate(frame[2:-2]))
        return frame[-2:] == bytes([sums[-1] & 255, sum(sums) & 255])
    crc = 0
    for byte in frame:
        crc = (crc & 0xFFFF) << 8 ^ _CRC_TABLE[crc >> 16 ^ byte]
    return crc == 0


class _Rewindable:
    """Lets pyubx2 try a frame, and the search go on from the next byte if that was none."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self._buffer = read, b""
        self.start = self.at = self.passed = 0
        self.ended = False

    def _fill(self) -> bool:
        more = b"" if self.ended else self._read(65_536)
        self._buffer = self._buffer[self.start :] + more
        self.passed, self.at, self.start = self.passed + self.start, self.at - self.start, 0
        self.ended = not more
        return not self.ended

    def seek_sync(self) -> bool:
        while not (found := _SYNC.search(self._buffer, self.at)):
            self.start = self.at = max(len(self._buffer) - 1, self.at)
            if not self._fill():
                return False
        self.start = self.at = found.start()
        return True

    def read(self, size: int) -> bytes:
        while size <= _MAX_FRAME_BYTES and self.at + size > len(self._buffer) and self._fill():
            pass
        if size > _MAX_FRAME_BYTES or self.at + size > len(self._buffer):
            raise _NoFrameError
        self.at += size
        return self._buffer[self.at - size : self.at]


class _NoFrameError(Exception):
    pass


def frames(read: Callable[[int], bytes], notes: Notes) -> Iterator[tuple[int, bytes]]:
    """Each frame whose checksum holds, with its offset. `read` gives b"" only at the end."""
    stream = _Rewindable(read)
    reader = UBXReader(stream, parsing=False, quitonerror=ERR_RAISE)
    lost: str | None = None
    while stream.seek_sync():
        try:
            frame = reader.read()[0]
        except _NoFrameError:
            frame = None
        if frame and len(frame) == stream.at - stream.start and _intact(frame):
            if lost:
                notes.skip(_DAMAGED)
            lost = None
            yield stream.passed + stream.start, frame
        else:
            lost = lost or (CUT_RECORDS if frame is None and stream.ended else _DAMAGED)
            stream.at = stream.start + 1
    if lost:
        notes.skip(lost)


def recognises(head: bytes) -> bool:
    """Whether these bytes hold a frame. One of RTCM's, or an empty UBX one, could be chance."""
    parts = iter([head])
    found = frames(lambda _: next(parts, b""), Notes())
    return (
        sum(2 if f[0] == UBX_SYNC and len(f) > 8 else 1 for _, f in itertools.islice(found, 2)) >= 2
    )
