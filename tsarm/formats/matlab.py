"""Numeric matrices, and cells of them, from a little-endian MATLAB 5 file.

scipy.io.loadmat is not used because a damaged file can crash the process in it.
"""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from tsarm.model.units import Floats

MAGIC = b"MATLAB 5.0 MAT-file"
MAX_BYTES = 20_000_000  # packed, and unpacked
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8"}
_CELL_CLASS, _NUMERIC_CLASSES = 1, range(6, 14)


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from("<II", data)
        start = 8
        if kind >> 16:  # four bytes or fewer share the tag's eight
            kind, size, start = kind & 0xFFFF, kind >> 16, 4
        if start + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        data = data[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]


def _matrix(data: memoryview) -> tuple[str, list[Floats]]:
    (_, flags), (_, shape), (_, name), *content = _elements(data)
    if flags[0] == _CELL_CLASS:
        return str(name, "ascii"), [
            matrix for _, cell in content if cell for matrix in _matrix(cell)[1]
        ]
    if flags[0] not in _NUMERIC_CLASSES:
        return str(name, "ascii"), []
    kind, numbers = content[0]
    values = np.frombuffer(numbers, _NUMBERS[kind]).astype(float)
    return str(name, "ascii"), [values.reshape(np.frombuffer(shape, "<i4"), order="F")]


def variables(content: bytes) -> dict[str, list[Floats]]:
    """Each variable's matrices: one, or those of its cells. Raises `ValueError`."""
    if not content.startswith(MAGIC) or len(content) > MAX_BYTES:
        raise ValueError(f"it is not a MATLAB 5 file of under {MAX_BYTES // 10**6} MB")
    found: dict[str, list[Floats]] = {}
    room = MAX_BYTES
    try:
        for kind, data in _elements(memoryview(content)[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(data, room + 1)
                if (room := room - len(unpacked)) < 0:
                    raise ValueError(f"it unpacks to over {MAX_BYTES // 10**6} MB")
                ((kind, data),) = _elements(memoryview(unpacked))
            if kind == _MATRIX:
                found.update([_matrix(data)])
    except (struct.error, zlib.error, LookupError, RecursionError):
        raise ValueError("it is damaged") from None
    return found
