"""A recording in a temporary file, for work that must go through it several times."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from tsarm.model.epoch import EPOCH, RESIDUAL, Epochs
from tsarm.model.errors import InputError

_ON_DISK = "/var/tmp"  # /tmp is often held in memory


class _Spool:
    """Gives its batches each time that it is iterated, with only one of them in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: list[tuple[int, int, int]] = []  # start, and bytes of headers and residuals

    def add(self, batch: Epochs) -> None:
        start = self._file.seek(0, os.SEEK_END)
        self._file.write(batch.headers.tobytes() + batch.residuals.tobytes())
        self._file.flush()
        self._places.append((start, batch.headers.nbytes, batch.residuals.nbytes))

    def __iter__(self) -> Iterator[Epochs]:
        for start, headers, residuals in self._places:
            self._file.seek(start)
            yield Epochs(
                np.frombuffer(self._file.read(headers), EPOCH),
                np.frombuffer(self._file.read(residuals), RESIDUAL),
            )


@contextmanager
def spooled(batches: Iterable[Epochs]) -> Iterator[Iterable[Epochs]]:
    """Read `batches` once, into a file with no name in `TMPDIR`, or else in /var/tmp."""
    on_disk = not os.environ.get("TMPDIR") and os.access(_ON_DISK, os.W_OK)
    folder = _ON_DISK if on_disk else tempfile.gettempdir()
    with tempfile.TemporaryFile(dir=folder) as file:
        spool = _Spool(file)
        for batch in batches:
            try:
                spool.add(batch)
            except OSError as error:
                file.raw.close()  # or closing would try the failed write again
                raise InputError(
                    f"cannot keep a copy of the recording in {folder}: {error.strerror}; "
                    "set TMPDIR to a folder with more room"
                ) from None
        yield spool
