"""Tells what a file is. Binary logs may start with anything, so they are checked as a whole."""

import io
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from tsarm.formats import android, frames, matlab, residual_csv, rinex_header, text
from tsarm.formats.sources import Source
from tsarm.formats.ubx import RAW_KINDS
from tsarm.gnss.notes import Notes
from tsarm.model.errors import InputError

_KNOWN = "UBX, RTCM 3, RINEX, Android GnssLogger, a residual CSV or the UTSA SatState.mat"
_LONGEST_SEARCH = 200_000_000  # bytes with no record in them
# How each vendor's messages start, and its name in RTKLIB's convbin.
_VENDORS = {
    "Septentrio SBF": (rb"\$@..[\x00-\xff][\x0f\x10\x16\x17\x2f\x30\x36\x37].[\x00-\x0f]", "sbf"),
    "NovAtel": (rb"\xaa\x44[\x12\x13]", "nov"),
    "Javad GREIS": (rb"(?:~~|RD|SI|R[CcX1]|rc|EL)0[0-9A-F]{2}", "javad"),
    "Trimble RT17": (rb"\x03\x02.[\x55\x57]", "rt17"),
    "Hemisphere": (rb"\$BIN", "hemis"),
}
_NMEA = rb"\$[GB][A-Z]{4},"
_LONGEST_SENTENCE = 150  # bytes, on average
_LEAST_MESSAGES, _WIDEST_SPACING = 3, 4000  # rarer matches than one in so many bytes are chance


def kind(source: Source) -> str:
    """By its start. Anything that is no text or MATLAB format of ours is `binary`."""
    if source.head.startswith(matlab.MAGIC):
        return "mat"
    head = source.head.decode(text.encoding_of(source.head), "replace").replace("\r", "\n")
    if letter := rinex_header.kind(head):
        return {"O": "rinex", "N": "nav", "crx": "hatanaka"}.get(letter, "other rinex")
    if android.recognises(head):
        return "android"
    if residual_csv.recognises(head):
        return "csv"
    return "binary" if source.head else "empty"


def has_raw_ubx(source: Source) -> bool:
    """Whether there are raw UBX measurements anywhere in it."""
    starts, rest = [b"\xb5\x62" + kind for kind in RAW_KINDS], b""
    with suppress(InputError):  # reading it in earnest will say so, after all that comes before
        while block := source.stream.read1(65_536):
            both, rest = rest + block, block[-10_000:]
            found = frames.frames(io.BytesIO(both).read, Notes())
            if any(start in both for start in starts) and any(f[:4] in starts for _, f in found):
                return True
    return False


class Search:
    """Passes a binary file's bytes on, and until it has given a record, looks for what else it
    is."""

    def __init__(self, name: str, read: Callable[[int], bytes]) -> None:
        self._name, self._read = name, read
        self._found: Counter[str] = Counter()
        self._size = 0
        self.fruitful = False

    def read(self, size: int) -> bytes:
        """The next bytes."""
        block = self._read(size)
        if not self.fruitful:
            self._size += len(block)
            for name, pattern in [("NMEA", _NMEA), *((n, v[0]) for n, v in _VENDORS.items())]:
                self._found[name] += len(re.findall(pattern, block, re.DOTALL))
            self._found["frames"] = self._found["frames"] or frames.recognises(block)
            if self._size > _LONGEST_SEARCH:
                self.refuse_if_foreign()
        return block

    def refuse_if_foreign(self) -> None:
        """For a file that gave no record."""
        least = max(_LEAST_MESSAGES, self._size / _WIDEST_SPACING)
        vendor = max(_VENDORS, key=lambda name: self._found[name])
        if self._found[vendor] >= least:
            raise InputError(
                f"{self._name} is a {vendor} binary log; convert it to RINEX, with RTKLIB's "
                f"`convbin -r {_VENDORS[vendor][1]}` or the vendor's own tool"
            )
        if self._found["frames"]:
            return
        if (
            self._found["NMEA"] >= _LEAST_MESSAGES
            and self._size < _LONGEST_SENTENCE * self._found["NMEA"]
        ):
            raise InputError(
                f"{self._name} is NMEA alone, which has no pseudoranges; log raw measurements, or "
                "from a u-blox UBX-NAV-CLOCK"
            )
        raise InputError(
            f"{self._name} is not a GNSS file that tsarm knows; it reads {_KNOWN}. Convert a "
            "receiver's own binary log to RINEX, as with RTKLIB's convbin"
        )
