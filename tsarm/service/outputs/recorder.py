"""`--record`: keeps the raw input in a folder, as numbered parts, within a limit on their size.

A thread of its own does all the writing, so a slow or full disk holds nothing up.
"""

import fcntl
import io
import os
import queue
import re
import secrets
import shutil
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tsarm.formats import frames
from tsarm.gnss.notes import Notes
from tsarm.model.errors import InputError
from tsarm.service.fault_log import FaultLog

RECEIVER, PHASE = "gnss", "phase"  # the two kinds of input, as their parts' names end
_TAG_FILE = ".tsarm-record"  # holds the tag that is in the name of each of this folder's parts
_NAME = re.compile(
    r"tsarm-(?P<number>\d{8,})-\d{8}T\d{6}Z-(?P<tag>[0-9a-f]{8})(?P<onset>-onset)?"
    rf"\.(?P<kind>{RECEIVER}|{PHASE})"
)
_PARTS = 64  # in the limit: at the default, each holds about an hour of a u-blox's messages
_LONGEST_PART_S = 3600.0
_PARTS_AFTER_ONSET = 2  # that are kept with the onset's own, so at least one whole part
_MOST_WAITING_BYTES = 8_000_000  # for a slow disk; about an hour of messages
_LEFT_FREE_BYTES, _LEFT_FREE_SHARE = 200_000_000, 0.1  # of the disk, whichever is less
_AT_EXIT_S = 5.0


@dataclass(eq=False)
class _Part:
    path: Path
    kind: str
    size: int = 0
    has_onset: bool = False
    begun_s: float = field(default_factory=time.monotonic)


class Recorder:
    """Only files that have this folder's tag in their name are ever counted, renamed or deleted."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self.folder, self._limit_bytes = folder, limit_bytes
        self.part_bytes = limit_bytes // _PARTS
        self.fault = ""
        """Why the input is not being kept, if it is not."""
        self._tag = self._claim()
        self._parts: list[_Part] = []  # the oldest first
        self._open: dict[str, _Part] = {}
        self._after_onset = dict.fromkeys((RECEIVER, PHASE), 0)  # parts that are yet to be kept so
        self._number = 0
        self._broken: set[str] = set()  # the kinds that have lost bytes
        self._fault_log = FaultLog(f"{folder} is being written again")
        self._jobs: queue.SimpleQueue[tuple[str, bytes | None] | None] = queue.SimpleQueue()
        self._waiting_bytes, self._lock = 0, threading.Lock()
        self._dropping: set[str] = set()
        self._scan()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def keep(self, kind: str, content: bytes) -> None:
        """Add the next bytes of an input. This never waits for the disk."""
        with self._lock:
            if self._waiting_bytes > _MOST_WAITING_BYTES:
                if kind not in self._dropping:
                    self._dropping.add(kind)
                    self._jobs.put((kind, b""))
                    self._report("the disk is too slow")
            elif content:
                self._dropping.discard(kind)
                self._waiting_bytes += len(content)
                self._jobs.put((kind, content))

    def note_onset(self) -> None:
        """An alarm begins in the bytes that come next."""
        for kind in self._after_onset:
            self._jobs.put((kind, None))

    def finish(self) -> None:
        """Give what is waiting a moment to be written, and let go of the folder."""
        self._jobs.put(None)
        self._thread.join(_AT_EXIT_S)
        os.close(self._claimed)

    def _claim(self) -> str:
        try:
            self.folder.mkdir(exist_ok=True)
            flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
            self._claimed = os.open(self.folder / _TAG_FILE, flags, 0o666)
            fcntl.flock(self._claimed, fcntl.LOCK_EX | fcntl.LOCK_NB)
            tag = os.read(self._claimed, 8).decode("latin-1")
        except OSError as error:
            taken = isinstance(error, BlockingIOError)
            why = "another service records there" if taken else error.strerror
            raise InputError(
                f"cannot record in {self.folder}: {why}; choose another --record"
            ) from None
        return tag if re.fullmatch("[0-9a-f]{8}", tag) else secrets.token_hex(4)

    def _scan(self) -> None:
        """Take stock, since parts may have been moved away or deleted."""
        still_open, self._parts = {part.path: part for part in self._open.values()}, []
        for path in sorted(self.folder.iterdir()):
            if name := _NAME.fullmatch(path.name):
                self._number = max(self._number, int(name["number"]))
                if name["tag"] == self._tag and path.is_file() and not path.is_symlink():
                    found = _Part(path, name["kind"], path.stat().st_size, bool(name["onset"]))
                    self._parts.append(still_open.get(path, found))
        self._open = {kind: part for kind, part in self._open.items() if part in self._parts}

    def _work(self) -> None:
        while job := self._jobs.get():
            kind, content = job
            try:
                if content is None:
                    self._mark_onset(kind)
                elif content:
                    self._add(kind, content)
                else:
                    self._broken.add(kind)
            except OSError as error:
                self._broken.add(kind)
                self._report(error.strerror or str(error))
            with self._lock:
                self._waiting_bytes -= len(content or b"")

    def _report(self, why: str) -> None:
        self.fault = f"cannot record in {self.folder}: {why}; the input is not being kept"
        self._fault_log.report(self.fault)

    def _add(self, kind: str, content: bytes) -> None:
        """A part ends where a message or a line does, and wherever bytes were lost."""
        if kind in self._broken:
            self._open.pop(kind, None)
            if (start := _end_of_message(kind, content)) is None:
                return
            self._broken.remove(kind)
            content = content[start:]
        while content:
            part = self._open.get(kind)
            size = part.size if part else 0
            is_old = part and time.monotonic() - part.begun_s > _LONGEST_PART_S
            room = 0 if is_old else max(self.part_bytes - size, 0)
            end = _end_of_message(kind, content[room:])
            if end is None and size + len(content) > 2 * self.part_bytes:
                end = 0
            piece = content if end is None else content[: room + end]
            self._write(kind, piece)
            content = content[len(piece) :]
            if end is not None:
                self._open.pop(kind, None)

    def _write(self, kind: str, piece: bytes) -> None:
        if kind not in self._open:
            self.folder.mkdir(exist_ok=True)
            self._scan()
        self._make_room(len(piece))
        part = self._open.get(kind) or self._begin(kind)
        with open(os.open(part.path, os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW), "ab") as file:
            part.size += len(piece)
            file.write(piece)
        if not self._dropping:
            self.fault = ""
            self._fault_log.clear()

    def _begin(self, kind: str) -> _Part:
        if not self._parts:
            (self.folder / _TAG_FILE).write_text(self._tag + "\n")
        self._number += 1
        has_onset, now = self._after_onset[kind] > 0, time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        path = (
            self.folder / f"tsarm-{self._number:08}-{now}-{self._tag}{'-onset' * has_onset}.{kind}"
        )
        path.touch(exist_ok=False)
        self._after_onset[kind] -= has_onset
        self._open[kind] = part = _Part(path, kind, 0, has_onset)
        self._parts.append(part)
        return part

    def _lead_up(self, kind: str) -> list[_Part]:
        """The newest parts: the open one, and before it a whole part's worth."""
        found, size = [], 0
        for part in reversed(self._parts):
            if part.kind == kind and size < self.part_bytes:
                found.append(part)
                size += part.size * (part is not self._open.get(kind))
        return found

    def _mark_onset(self, kind: str) -> None:
        self._after_onset[kind] = _PARTS_AFTER_ONSET
        for part in self._lead_up(kind):
            if not part.has_onset:
                with suppress(FileNotFoundError):
                    part.path = part.path.rename(part.path.with_stem(f"{part.path.stem}-onset"))
                part.has_onset = True

    def _make_room(self, size: int) -> None:
        """The oldest ordinary part goes first, and an onset's only when there is no other. The
        newest stay, since the next alarm may begin at any time."""
        disk = shutil.disk_usage(self.folder)
        lacking = size + min(_LEFT_FREE_BYTES, _LEFT_FREE_SHARE * disk.total) - disk.free
        excess = size + sum(part.size for part in self._parts) - self._limit_bytes
        if max(lacking, excess) <= 0:
            return
        newest = [*self._lead_up(RECEIVER), *self._lead_up(PHASE)]
        for part in sorted(self._parts, key=lambda each: (each in newest, each.has_onset)):
            # Others' use of the disk is no reason to lose an onset.
            is_spare = not (part.has_onset or part in newest)
            if part not in self._open.values() and (excess > 0 or (lacking > 0 and is_spare)):
                part.path.unlink(missing_ok=True)
                self._parts.remove(part)
                lacking, excess = lacking - part.size, excess - part.size
        if max(lacking, excess) > 0:
            raise OSError("the disk is nearly full")


def _end_of_message(kind: str, content: bytes) -> int | None:
    """Where the first line, or the first whole frame, ends."""
    if kind == PHASE:
        return found.end() if (found := re.search(rb"[\r\n]+", content)) else None
    ends = (at + len(frame) for at, frame in frames.frames(io.BytesIO(content).read, Notes()))
    return next(ends, None)


def readable(paths: Sequence[Path], phase: bool) -> list[Path]:
    """The inputs of a command, less what a record's folder holds that it cannot use: the other
    kind of input, and parts with no message, as when gpsd answers but has no receiver."""

    def is_usable(path: Path) -> bool:
        if not (name := _NAME.fullmatch(path.name)):
            return path.name != _TAG_FILE
        if phase or name["kind"] == PHASE:
            return phase and name["kind"] == PHASE
        with path.open("rb") as file:
            return any(frames.frames(file.read, Notes()))

    return [*filter(is_usable, paths)] or [*paths]
