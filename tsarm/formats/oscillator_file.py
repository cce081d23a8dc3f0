"""Oscillator settings: a built-in name, or a TOML file."""

import tomllib
from dataclasses import asdict, fields
from pathlib import Path

from tsarm.formats.text import encoding_of
from tsarm.model.errors import InputError
from tsarm.model.oscillator import NAMED, Oscillator

VERSION = 1
_MAX_BYTES = 65_536


def load_oscillator(name: str | Path) -> Oscillator:
    """`paper`, `tcxo`, `ocxo`, or the path of an oscillator file."""
    if name in NAMED:
        return NAMED[str(name)]
    if not Path(name).is_file():
        raise InputError(
            f"oscillator {str(name)!r} is neither a file nor one of {', '.join(NAMED)}"
        )
    with open(name, "rb") as file:
        content = file.read(_MAX_BYTES + 1)
    keys = [field.name for field in fields(Oscillator)]
    try:
        if len(content) > _MAX_BYTES:
            raise ValueError("it is too large to be an oscillator file")
        table = tomllib.loads(
            "\n".join(content.decode(encoding_of(content), "replace").splitlines())
        )
        if (version := table.pop("version", VERSION)) != VERSION:
            raise ValueError(
                f"version is {version!r}, not the number {VERSION}; is it from a newer tsarm?"
            )
        if sorted(table) != sorted(keys):
            raise ValueError(
                f"it must set exactly {', '.join(keys)}, and sets {', '.join(table) or 'nothing'}"
            )
        return Oscillator(**table)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: {error}") from None


def oscillator_text(oscillator: Oscillator, comment: str) -> str:
    """The file for `oscillator`."""
    settings = "".join(f"{key} = {value:.3e}\n" for key, value in asdict(oscillator).items())
    return f"# {comment}\nversion = {VERSION}\n{settings}"
