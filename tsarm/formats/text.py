"""Lines of a text file, however it was saved."""

import codecs
import io
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsarm.model.errors import InputError

MAX_LINE = 65_536  # characters
_MAX_TOML_BYTES = 65_536
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """By the byte-order mark or the zero bytes. Legacy code pages agree with UTF-8 on ASCII, and
    every value that tsarm reads is ASCII."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(head[:200]) // 4:
        return "utf-16-be" if even else "utf-16-le"
    return "utf-8-sig"


def lines(stream: io.BufferedReader, name: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. Each ends in a newline, unless the file stops in the middle of it."""
    text = io.TextIOWrapper(stream, encoding_of(stream.peek(200)), errors="replace")
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
        if len(line) > MAX_LINE:
            raise InputError(
                f"{name}, line {number}: longer than {MAX_LINE:,} characters; "
                "the file is damaged or is not text"
            )
        yield number, line


def toml_table(path: str | Path, kind: str) -> dict[str, Any]:
    """A small TOML file of some `kind`, such as "an oscillator file". Raises `ValueError`."""
    with open(path, "rb") as file:
        content = file.read(_MAX_TOML_BYTES + 1)
    if len(content) > _MAX_TOML_BYTES:
        raise ValueError(f"it is too large to be {kind}")
    return tomllib.loads("\n".join(content.decode(encoding_of(content), "replace").splitlines()))
