"""Declares the C headers to cffi, and opens shared libraries."""

import re
import threading
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from tsarm import codegen
from tsarm.codegen.names import renamed
from tsarm.model.errors import BuildError
from tsarm.model.spec import DEFAULT_PREFIX


def _interface(header: str) -> str:
    text = (Path(codegen.__file__).parent / "runtime" / header).read_text("utf-8")
    (marked,) = re.findall(r"(?s)/\* BEGIN INTERFACE \*/(.*)/\* END INTERFACE \*/", text)
    return re.sub(r"(?s)/\*.*?\*/", "", marked)


_DECLARATIONS = _interface("include/tsarm.h") + _interface("host/tsarm_host.h")
_DECLARATIONS += "void tsarm_host_update(const double *values);\n"  # in a tree that has parameters
_DECLARATIONS += _interface("include/tsarm_signs.h") + _interface("include/tsarm_motion.h")
_DECLARATIONS += _interface("host/tsarm_host_raw.h")
_PROTOTYPE = re.compile(r"(?m)^(\w[\w *]*?)(tsarm_\w+)(\([^;]*;)")
ffi = cffi.FFI()
ffi.cdef(_DECLARATIONS)


@cache
def _declare(prefix: str) -> None:
    """Only the functions need declaring again: the types are the same under any name."""
    prototypes = _PROTOTYPE.findall(_DECLARATIONS)
    ffi.cdef("".join(start + renamed(name, prefix) + end for start, name, end in prototypes))


class _Prefixed:
    """A library of another prefix, under the usual names."""

    def __init__(self, library: Any, prefix: str) -> None:
        _declare(prefix)
        self._library, self._prefix = library, prefix

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, renamed(name, self._prefix) if name.islower() else name)


# The cache alone would give two locks to two threads that load a library at the same moment.
_LOCKS: dict[Path, threading.Lock] = {}


@cache
def load(path: Path, prefix: str) -> tuple[Any, threading.Lock]:
    """One handle and lock for each file: a cvxpygen solver's workspace is static."""
    try:
        library = ffi.dlopen(str(path))
    except OSError as error:
        raise BuildError(f"cannot load {path}: {error}; delete its folder to rebuild it") from None
    lock = _LOCKS.setdefault(path.resolve(), threading.Lock())
    return library if prefix == DEFAULT_PREFIX else _Prefixed(library, prefix), lock
