"""Records from a stream of UBX, RTCM 3 or both."""

import struct
from collections.abc import Callable, Iterator

from tsarm.formats import frames
from tsarm.formats.rtcm import Rtcm
from tsarm.formats.ubx import Ubx
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import DAMAGED_RECORDS, Arrival, Observed, Record
from tsarm.model.errors import InputError

# RTCM in a UBX log is often another station's corrections, so it is held back for this many frames
# and dropped if raw UBX measurements turn up.
_HELD_FRAMES = 60


class Decoder:
    """Keeps what one file or connection leaves to the next: part of an ephemeris, the week."""

    def __init__(
        self, notes: Notes, near_ns: int | None, clock: Callable[[], Arrival | None] = lambda: None
    ) -> None:
        """In a live stream, `clock` tells when the last bytes arrived."""
        self._notes, self._clock = notes, clock
        self._ubx, self._rtcm = Ubx(notes, near_ns), Rtcm(notes, near_ns)
        self._held: list[tuple[bytes, str, Arrival | None]] | None = []
        self.has_ubx = False

    def read(self, read: Callable[[int], bytes], name: str) -> Iterator[Record]:
        """The records of one stream."""
        for offset, frame in frames.frames(read, self._notes):
            place, arrival = f"{name}, byte {offset:,}", self._clock()
            if frame[0] == frames.UBX_SYNC:
                for record in self._decoded(self._ubx.decode(frame, place)):
                    if isinstance(record, Observed):
                        self.has_ubx, record = True, record._replace(arrival=arrival)
                    yield record
            elif self.has_ubx:
                self._notes.skip("RTCM frames in a UBX log")
            elif self._held is None:
                yield from self._decoded(self._rtcm.decode(frame, place, arrival))
            else:
                self._held.append((frame, place, arrival))
                if len(self._held) > _HELD_FRAMES:
                    yield from self._release()

    def finish(self) -> Iterator[Record]:
        """What is still held after the last stream."""
        if self.has_ubx:
            self._notes.skip("RTCM frames in a UBX log", len(self._held or ()))
        else:
            yield from self._release()
            yield from self._rtcm.finish()

    def _release(self) -> Iterator[Record]:
        held, self._held = self._held or [], None
        for frame, place, arrival in held:
            yield from self._decoded(self._rtcm.decode(frame, place, arrival))

    def _decoded(self, records: Iterator[Record]) -> Iterator[Record]:
        try:
            yield from records
        except InputError:
            raise
        except (ValueError, struct.error):
            self._notes.skip(DAMAGED_RECORDS)
