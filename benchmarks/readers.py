"""Time and peak memory of tsarm run on two long recordings, and on ten times their length.

python benchmarks/readers.py DATA
"""

import gzip
import os
import re
import struct
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import hatanaka
from pyubx2 import calc_checksum

from tsarm.formats import frames
from tsarm.gnss.notes import Notes


def measure(paths: list[Path], scratch: Path) -> tuple[float, float, str]:
    """Seconds, megabytes and the summary's first line. GNU time keeps this process's memory out."""
    usage, start = scratch / "usage", time.perf_counter()
    run = [sys.executable, "-m", "tsarm", "run", *paths, "--out", os.devnull]
    done = subprocess.run(
        ["time", "-f", "%M", "-o", usage, *run], capture_output=True, text=True, check=True
    )
    return time.perf_counter() - start, int(usage.read_text()) / 1000, done.stdout.splitlines()[0]


def repeat_rinex(paths: list[Path], scratch: Path) -> list[Path]:
    """Whole weeks later, the broadcast orbits are the same."""
    made = []
    for path in paths:
        header, body = re.split(
            r"(?<=END OF HEADER).*\n", hatanaka.decompress(path).decode(), maxsplit=1
        )

        def later(weeks: int, text: str = body) -> str:
            def shift(found: re.Match[str]) -> str:
                day = date(*map(int, found[2].split())) + timedelta(weeks=weeks)
                return f"{found[1]} {day:%Y %m %d}"

            return re.sub(r"(?m)^(>|[A-Z]\d\d) (\d{4} \d\d \d\d)", shift, text)

        for weeks in range(10):
            content = f"{header}\n{later(weeks)}".encode()
            made.append(scratch / f"{weeks}-{path.name}")
            packed = hatanaka.rnx2crx(content) if ".crx" in path.name else content
            made[-1].write_bytes(gzip.compress(packed, 1))
    return made


def repeat_ubx(paths: list[Path], scratch: Path) -> list[Path]:
    """The same, by the week in each RXM-RAWX and each first subframe."""
    made = [scratch / f"{weeks}.ubx" for weeks in range(10)]
    for weeks, long in enumerate(made):
        for path in paths:
            with open(path, "rb") as file, open(long, "ab") as out:
                for _, found in frames.frames(file.read, Notes()):
                    frame = bytearray(found)
                    if frame[2:4] == b"\x02\x15":
                        struct.pack_into(
                            "<H", frame, 14, struct.unpack_from("<H", frame, 14)[0] + weeks
                        )
                    elif frame[2:4] == b"\x02\x13" and frame[6] == 0 and frame[19] & 7 == 1:
                        struct.pack_into(
                            "<I",
                            frame,
                            22,
                            struct.unpack_from("<I", frame, 22)[0] + (weeks << 20) & 0xFFFFFFFF,
                        )
                    out.write(frame[:-2] + calc_checksum(bytes(frame[2:-2])))
    return made


if __name__ == "__main__":
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else sys.exit(__doc__)
    for name, repeat in (("ubx-f9t-poor-sky", repeat_ubx), ("rinex3-day-30s", repeat_rinex)):
        with tempfile.TemporaryDirectory() as folder:
            once = sorted((data / name).iterdir())
            for label, paths in (("once", once), ("ten times", repeat(once, Path(folder)))):
                print(
                    "{}, {}: {:.1f} s, {:.0f} MB; {}".format(
                        name, label, *measure(paths, Path(folder))
                    )
                )
