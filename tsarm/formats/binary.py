"""Records from a stream of UBX, RTCM 3 or both."""

import struct
from collections.abc import Callable, Iterator

from tsarm.formats import frames
from tsarm.formats.rtcm import Rtcm, holds_observations
from tsarm.formats.ubx import RAW_KINDS, Ubx
from tsarm.formats.ubx_clock import WITNESSES_LOST, NavClock
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival, Observed, Record
from tsarm.model.errors import InputError

# RTCM in a UBX log is often another station's corrections, so it is held back for this many frames
# and dropped if raw UBX measurements turn up.
_HELD_FRAMES = 60
_HELD_SOLUTIONS = 5  # with no raw measurement among so many, the receiver sends none


class Decoder:
    """Keeps what one file or connection leaves to the next: part of an ephemeris, the week."""

    def __init__(
        self,
        notes: Notes,
        near_ns: int | None,
        clock: Callable[[], Arrival | None] = lambda: None,
        nav_clock: bool = False,
    ) -> None:
        """In a live stream, `clock` tells when the last bytes arrived. With `nav_clock`, raw
        measurements are passed over."""
        self._notes, self._clock = notes, clock
        self._ubx, self._rtcm = Ubx(notes, near_ns), Rtcm(notes, near_ns)
        self._held: list[tuple[bytes, str, Arrival | None]] | None = []
        self.has_ubx = False
        """Set it beforehand if raw UBX measurements are known to come."""
        self._has_rtcm = False
        self._nav_clock = NavClock(notes, near_ns)
        self._solutions: list[Observed] = []  # that wait to see if raw measurements come too
        self._uses_solutions: bool | None = True if nav_clock else None

    def read(self, read: Callable[[int], bytes], name: str) -> Iterator[Record]:
        """The records of one stream."""
        for offset, frame in frames.frames(read, self._notes):
            place, arrival = f"{name}, byte {offset:,}", self._clock()
            if frame[0] == frames.UBX_SYNC:
                yield from self._decoded(self._from_ubx(frame, place, arrival), place)
                continue
            if self._uses_solutions is None and holds_observations(frame):
                self._uses_solutions = False
            if self.has_ubx:
                self._notes.skip("RTCM frames in a UBX log")
            elif self._held is None:
                yield from self._from_rtcm(frame, place, arrival)
            else:
                self._held.append((frame, place, arrival))
                if len(self._held) > _HELD_FRAMES:
                    yield from self._release()

    def finish(self) -> Iterator[Record]:
        """What is still held after the last stream."""
        yield from self._release_solutions()
        if self.has_ubx:
            self._notes.skip("RTCM frames in a UBX log", len(self._held or ()))
        else:
            yield from self._release()
            yield from self._rtcm.finish()

    def _from_ubx(self, frame: bytes, place: str, arrival: Arrival | None) -> Iterator[Record]:
        """A source gives raw measurements or the receiver's solutions, whichever it starts with."""
        if (kind := frame[2:4]) in RAW_KINDS:
            if self._uses_solutions:
                self._notes.skip("raw measurements in a source that is read by its clock solutions")
                yield from self._nav_clock.decode(kind, frame[6:-2], place)  # for their week
                return
            if self._has_rtcm:
                self._notes.warn(
                    "mixed",
                    f"{place}: raw UBX measurements follow RTCM observations, perhaps another "
                    "receiver's; keeping to the RTCM",
                )
                return
            self._uses_solutions = False
        for record in self._ubx.decode(frame, place):
            if isinstance(record, Observed):
                self.has_ubx, record = True, record._replace(arrival=arrival)
            yield record
        if self._uses_solutions is not False:
            for solved in self._nav_clock.decode(kind, frame[6:-2], place):
                self._solutions.append(solved._replace(arrival=arrival))
            if self._uses_solutions or len(self._solutions) > _HELD_SOLUTIONS:
                yield from self._release_solutions()

    def _release_solutions(self) -> Iterator[Observed]:
        solutions, self._solutions = self._solutions, []
        if solutions and self._uses_solutions is not False:
            self._uses_solutions = self.has_ubx = True
            self._notes.warn("nav-clock", WITNESSES_LOST)
            yield from solutions

    def _release(self) -> Iterator[Record]:
        held, self._held = self._held or [], None
        for frame, place, arrival in held:
            yield from self._from_rtcm(frame, place, arrival)

    def _from_rtcm(self, frame: bytes, place: str, arrival: Arrival | None) -> Iterator[Record]:
        for record in self._decoded(self._rtcm.decode(frame, place, arrival), place):
            self._has_rtcm |= isinstance(record, Observed)
            yield record

    def _decoded(self, records: Iterator[Record], place: str) -> Iterator[Record]:
        try:
            yield from records
        except InputError:
            raise
        except (ValueError, struct.error) as error:
            self._notes.damaged(place, error)
