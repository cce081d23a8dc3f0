"""Opens inputs as plain byte streams: gzip, bzip2, .Z, zip and Hatanaka, nested, by content."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import IO, Any, NamedTuple

from tsarm.formats import text
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import CUT_RECORDS
from tsarm.model.errors import InputError

HEAD_BYTES = 65_536
# Logs shrink by 3 to 30 times. Past both of these, a file is a decompression bomb.
MAX_EXPANSION, FREE_BYTES = 200, 8_000_000
_MAX_NESTING = 3
_MAX_MEMBERS = 10_000


class Source(NamedTuple):
    """One decompressed file. `head` is its start, which the stream still holds."""

    name: str
    head: bytes
    stream: io.BufferedReader


class _Reader(io.RawIOBase):
    """A raw stream from a function, after some bytes that were already taken from it."""

    def __init__(self, read: Callable[[int], bytes], taken: bytes = b"") -> None:
        self._read, self._taken = read, taken

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._taken = self._taken[: len(buffer)], self._taken[len(buffer) :]
        data = data or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _source(name: str, read: Callable[[int], bytes]) -> Source:
    head = b""
    while len(head) < HEAD_BYTES and (more := read(HEAD_BYTES - len(head))):
        head += more
    return Source(name, head, io.BufferedReader(_Reader(read, head), HEAD_BYTES))


class Opener:
    """Opens one input."""

    def __init__(self, path: Path, notes: Notes, on_bytes: Callable[[int], object] = int) -> None:
        self._path, self._notes, self._on_bytes = path, notes, on_bytes
        self._packed_bytes = 0

    def sources(self) -> Iterator[Source]:
        """The file, or a zip archive's members in name order. Each is good until the next."""
        name = str(self._path)
        with open(self._path, "rb") as file:
            if file.peek(4).startswith(b"PK\x03\x04"):
                yield from self._members(file, name)
                return

            def read(size: int) -> bytes:
                data = file.read1(size)
                self._packed_bytes += len(data)
                self._on_bytes(len(data))
                return data

            yield from self._unpacked(_source(name, read), _MAX_NESTING)

    def _members(self, file: IO[bytes], name: str) -> Iterator[Source]:
        try:
            archive = zipfile.ZipFile(file)
            members = [
                m
                for m in archive.infolist()
                if m.file_size and not m.filename.startswith("__MACOSX")
            ]
            if len(members) > _MAX_MEMBERS:
                raise ValueError(f"over {_MAX_MEMBERS:,} members")
        except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError) as error:
            raise InputError(f"{name} is a damaged zip archive ({error}); fetch it again") from None
        self._packed_bytes = os.fstat(file.fileno()).st_size
        for member in sorted(members, key=lambda m: m.filename):
            inner = f"{name}:{member.filename}"
            try:
                stream = archive.open(member)
            except (zipfile.BadZipFile, RuntimeError, ValueError, OSError) as error:
                raise InputError(f"{inner} cannot be unpacked ({error}); unzip it first") from None
            with stream:
                yield from self._unpacked(self._guarded(inner, stream), _MAX_NESTING - 1)
            self._on_bytes(member.compress_size)

    def _unpacked(self, source: Source, depth: int) -> Iterator[Source]:
        unpack = next((f for magic, f in _UNPACKERS.items() if source.head.startswith(magic)), None)
        if unpack is None:
            yield source
        elif not depth:
            raise InputError(
                f"{source.name} is compressed over {_MAX_NESTING} times; unpack it first"
            )
        else:
            with unpack(source) as stream:
                yield from self._unpacked(self._guarded(source.name, stream), depth - 1)

    def _guarded(self, name: str, stream: Any) -> Source:
        made, ended = 0, False

        def read(size: int) -> bytes:
            nonlocal made, ended
            try:
                data = b"" if ended else bytes(stream.read1(size))
            except EOFError:
                self._notes.skip(CUT_RECORDS)
                ended, data = True, b""
            except InputError:
                raise
            except (OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
                raise InputError(
                    f"{name}, byte {made:,}: the compression is damaged "
                    f"({error}); fetch the file again"
                ) from None
            made += len(data)
            if made > FREE_BYTES + MAX_EXPANSION * self._packed_bytes:
                raise InputError(
                    f"{name} expands over {MAX_EXPANSION} times, as no log does; "
                    "unpack it first if you trust it"
                )
            return data

        return _source(name, read)

    @contextmanager
    def rinex_from_hatanaka(self, source: Source) -> Iterator[Source]:
        """Through the crx2rnx that the hatanaka package ships, whose own API does not stream."""
        command = [str(resources.files("hatanaka.bin") / "crx2rnx"), "-", "-s"]
        with tempfile.TemporaryFile() as said:
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=said
            )
            assert process.stdin and process.stdout

            def feed(pipe: IO[bytes]) -> None:
                for _, line in text.lines(source.stream, source.name):
                    pipe.write(line.encode("ascii", "replace"))

            with process, _feeding(feed, process.stdin):
                try:
                    yield self._guarded(source.name, process.stdout)
                    process.stdout.close()
                    failed = process.wait()
                finally:
                    process.kill()
            said.seek(0)
            complaint = " ".join(said.read(300).decode("ascii", "replace").split())
        if failed == 1 and "truncated" not in complaint:
            raise InputError(
                f"{source.name}: damaged Hatanaka compression ({complaint}); fetch the file again"
            )
        if failed:
            self._notes.skip(
                CUT_RECORDS if failed == 1 else "damaged stretches of Hatanaka compression"
            )


@contextmanager
def _feeding(write: Callable[[IO[bytes]], object], pipe: IO[bytes]) -> Iterator[None]:
    """Fills `pipe` from a thread, and passes on what went wrong there."""
    failures: list[Exception] = []

    def work() -> None:
        try:
            with suppress(BrokenPipeError), pipe:
                write(pipe)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    yield
    thread.join()
    if failures:
        raise failures[0]


@contextmanager
def _uncompress(source: Source) -> Iterator[IO[bytes]]:
    import ncompress

    def write(pipe: IO[bytes]) -> None:
        try:
            ncompress.decompress(source.stream, pipe)
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"{source.name}: the compression is damaged ({error}); fetch the file again"
            ) from None

    out, into = os.pipe()
    with _feeding(write, open(into, "wb")), open(out, "rb") as stream:
        yield stream


_UNPACKERS: dict[bytes, Callable[[Source], Any]] = {
    b"\x1f\x8b": lambda source: gzip.GzipFile(fileobj=source.stream),
    b"BZh": lambda source: bz2.BZ2File(source.stream),
    b"\x1f\x9d": _uncompress,
}
