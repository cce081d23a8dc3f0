"""The service's CSV: appended to, and never a reason to stop."""

import errno
import itertools
import logging
import os
import select
from collections.abc import Iterable
from pathlib import Path

from tsarm.formats.output_csv import FIRST_HEADER, HEADER, format_rows
from tsarm.gnss.leap_table import Leap
from tsarm.model.errors import InputError
from tsarm.model.units import Rows
from tsarm.service.fault_log import FaultLog

log = logging.getLogger("tsarm")
_MOST_HELD_BYTES = 1_000_000  # over two hours at 1 Hz
_PATIENCE_S = 2.0


def _without_waiting(path: str, flags: int) -> int:
    """A named pipe with no reader would otherwise hold the service up."""
    return os.open(path, flags | os.O_NONBLOCK, 0o666)


def is_of_earlier_release(path: Path) -> bool:
    """By its header. Raises `InputError` for a file that cannot be the CSV at all."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} is a folder, or is in none that exists; choose another --out")
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(len(HEADER))
    is_earlier = start.startswith(FIRST_HEADER.encode())
    if not (is_earlier or HEADER.encode().startswith(start)):
        raise InputError(
            f"{path} is not a CSV from tsarm, so it will not be added to; choose another --out"
        )
    return is_earlier


class CsvLog:
    """Opens its file for each write, so that the file may be rotated. The path `-` is standard
    output."""

    def __init__(self, path: Path) -> None:
        self._path = None if str(path) == "-" else path
        self._held = HEADER.encode() if self._path is None else b""
        self._stalled = False
        self._fault_log = FaultLog(f"{path} is being written again")
        if self._path is None:
            return
        if is_of_earlier_release(path):
            self._set_aside(path)
        elif path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                file.seek(-1, os.SEEK_END)
                self._held = b"" if file.read() == b"\n" else b"\n"  # a crash cut the last row

    @staticmethod
    def _set_aside(path: Path) -> None:
        """New rows would not fit under the header of an earlier release."""
        names = (path.with_stem(f"{path.stem}-earlier-{number}") for number in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        log.warning("%s has the columns of an earlier release, so it is now %s", path, aside)

    def write(self, rows: Rows, announced: Iterable[Leap] = ()) -> None:
        """Rows that cannot be written wait in memory, up to a limit."""
        if len(self._held) < _MOST_HELD_BYTES:
            self._held += format_rows(rows, announced).encode()
        # A replay can outrun a sound reader, so it waits for one that is still reading.
        self._write_held(patient=len(self._held) > _MOST_HELD_BYTES / 2 and not self._stalled)

    def finish(self) -> None:
        """Write what is held, for as long as it is being read."""
        if self._held:
            self._write_held(patient=True)

    def _write_held(self, patient: bool) -> None:
        try:
            if self._path is None:
                self._flush(1, patient)
            else:
                with open(self._path, "ab", buffering=0, opener=_without_waiting) as file:
                    fresh = self._path.is_file() and not file.tell()
                    if fresh and not self._held.startswith(HEADER.encode()):
                        self._held = HEADER.encode() + self._held
                    self._flush(file.fileno(), patient)
        except OSError as error:
            full = (
                "dropping rows" if len(self._held) >= _MOST_HELD_BYTES else "holding rows in memory"
            )
            self._fault_log.report(
                f"cannot write {self._path or 'the CSV'}: {error.strerror}; {full}"
            )
        else:
            self._fault_log.clear()

    def _flush(self, descriptor: int, patient: bool) -> None:
        """In pieces that a pipe which is ready takes without blocking."""
        while self._held and select.select([], [descriptor], [], _PATIENCE_S * patient)[1]:
            self._stalled = False
            self._held = self._held[os.write(descriptor, self._held[: select.PIPE_BUF]) :]
        self._stalled |= patient and bool(self._held)
        if self._stalled:
            raise OSError(errno.EAGAIN, "its reader has stalled")
