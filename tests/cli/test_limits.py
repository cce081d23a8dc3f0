"""Past a stated limit, the command refuses within a cap on memory."""

import bz2
import gzip
import os
import resource
import struct
import subprocess
import sys
import zlib

import pytest

from tsarm.formats.residual_csv import COLUMNS

CAP_BYTES = 600_000_000  # of address space, most of it numpy's
HEADER = ",".join(COLUMNS).encode() + b"\n"
MAT = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"


def mat_bomb():
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(30_000_000))
    return MAT + struct.pack("<II", 15, len(packed)) + packed


def refusal(*arguments, **options):
    done = subprocess.run(
        [sys.executable, "-m", "tsarm", *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
        **options,
    )
    assert done.returncode == 2, done.stderr
    return done.stderr


# Each bomb is many members end to end, and unpacks to more than the cap.
FILES = {
    "65,536": lambda: gzip.compress(HEADER) + gzip.compress(b"7" * 10**7) * 100,
    "expands over 200 times": lambda: (
        bz2.compress(HEADER)
        + bz2.compress(b"#" * 999 + b"\n")
        + bz2.compress((b"#" * 9999 + b"\n") * 100) * 1000
    ),
    "compressed over 3 times": lambda: gzip.compress(
        gzip.compress(gzip.compress(gzip.compress(HEADER)))
    ),
    "over 64 satellites": lambda: HEADER + b"".join(b"0,G%d,1,1,,\n" % n for n in range(65)),
    "20 MB": mat_bomb,
}


@pytest.mark.parametrize("message", FILES)
def test_a_file_past_a_limit(message, tmp_path):
    (tmp_path / "input").write_bytes(FILES[message]())
    assert message in refusal("run", tmp_path / "input")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--window", 201], "3 to 200"),
        (["--solver", "qocogen", "--window", 101], "3 to 100"),
        (["--solver", "banded", "--window", 10**9], "3 to 1000"),
        (["--satellites", 65], "1 to 64"),
    ],
)
def test_a_spec_past_a_limit(options, message, tmp_path):
    assert message in refusal("generate", *options, cwd=tmp_path)
    assert not list(tmp_path.iterdir())
