"""Opens inputs by their content and reads them as one recording."""

import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tsarm.formats import residual_csv, text, utsa
from tsarm.formats.notes import Notes
from tsarm.model.epoch import Epoch, Epochs
from tsarm.model.errors import InputError

_BATCH = 2000  # epochs
_HEAD_BYTES = 65_536


def read(paths: Sequence[Path], notes: Notes, authors_attack: bool = False) -> Iterator[Epochs]:
    """The inputs' epochs in batches. An error comes after every epoch that was read before it."""
    return batched(_epochs(paths, notes, authors_attack))


def batched(epochs: Iterable[Epoch]) -> Iterator[Epochs]:
    """Pack epochs, giving up those in hand before passing on an error."""
    batch: list[Epoch] = []
    try:
        for epoch in epochs:
            batch.append(epoch)
            if len(batch) == _BATCH:
                yield Epochs.of(batch)
                batch = []
    except InputError:
        yield Epochs.of(batch)
        raise
    yield Epochs.of(batch)


def _epochs(paths: Sequence[Path], notes: Notes, authors_attack: bool) -> Iterator[Epoch]:
    for path in paths:
        stream: io.BufferedReader = io.BufferedReader(io.FileIO(path), _HEAD_BYTES)
        with stream:
            head = stream.peek(_HEAD_BYTES)
            if head.startswith(utsa.MAGIC):
                yield from utsa.load(stream, str(path)).epochs(authors_attack)
            elif authors_attack:
                raise InputError(f"{path}: the authors' attack exists only in their SatState.mat")
            elif residual_csv.recognises(head.decode(text.encoding_of(head), "replace")):
                yield from residual_csv.read(stream, str(path), notes)
            else:
                raise InputError(f"{path} is neither a residual CSV nor the UTSA SatState.mat")
