"""Writes the service's own files, and moves them out of the way, so that nothing is lost."""

import itertools
import os
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    """An `OSError` or a power cut leaves the last file whole."""
    draft = Path(f"{path}.draft")
    with draft.open("w", encoding="ascii") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def move_aside(path: Path) -> Path:
    """Gives its new name, which no other file had. Raises `OSError`."""
    names = (Path(f"{path}.rejected-{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))
