"""Damages valid files at random and reads them. Anything but a result or an InputError is a bug.

For a long run: python tests/support/fuzzing.py FIRST_SEED COUNT
"""

import gzip
import io
import re
import sys
import tempfile
import warnings
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path

import hatanaka
import ncompress
import numpy as np
import synthetic
from helpers import TOP, residual_text
from scipy.io import savemat
from synthetic_clock import messages
from synthetic_subframes import beidou_log, galileo_log

from tsarm import ConvergenceWarning, InputError, Tracker, load_oscillator
from tsarm.codegen.manifest import Manifest
from tsarm.formats import beidou, frames
from tsarm.formats.oscillator_file import oscillator_text
from tsarm.formats.output_csv import format_rows
from tsarm.formats.recording import InputOptions, Recording
from tsarm.gnss.notes import Notes
from tsarm.model.oscillator import PAPER
from tsarm.model.spec import Spec
from tsarm.service.storage.snapshot import Snapshot
from tsarm.sim.receiver import Receiver
from tsarm.tracking.pipeline import track
from tsarm.tracking.summary import Summary

WORDS = [
    b"nan",
    b"inf",
    b"-1",
    b"0",
    b"1e308",
    b"1e-308",
    b"9" * 30,
    b"",
    b" ",
    b"\0",
    b"\n",
    b">",
    b'"',
    b"\xff",
    b"1_0",
]


@cache
def samples():
    orbits, epochs = synthetic.observe(6)
    obs = synthetic.rinex_obs(epochs)
    texts = {
        "rinex 2": synthetic.rinex_obs(epochs, 2),
        "rinex 3": obs,
        "hatanaka": hatanaka.rnx2crx(obs),
        **{f"nav {version}": synthetic.rinex_nav(orbits, version) for version in (2, 3, 4)},
        "android": synthetic.android(epochs) + synthetic.android_nav(orbits[:3]),
        "csv": residual_text(Receiver().take(14).epochs),
        "oscillator": oscillator_text(PAPER, ""),
        "manifest": Manifest(Spec(), {"tsarm": "1"}, {"a": "0"}).text(),
        "snapshot": (TOP / "tests" / "stored" / "snapshot-1.json").read_text(),
    }
    cells = np.empty((1, 3), object)
    tables, variances = cells.copy(), cells.copy()
    tables[0], variances[0] = (
        [np.full((4, 11), 1e-3) for _ in range(3)],
        [np.eye(4) for _ in range(3)],
    )
    variables = {
        "WP": variances,
        "WR": variances,
        "xState": np.ones((3, 8)),
        "xStateOutlier": np.ones((3, 8)),
    }
    savemat(mat := io.BytesIO(), variables | {"SatState": tables, "SatStateOutlier": tables})
    return {name: text.encode() for name, text in texts.items()} | {
        "ubx": synthetic.ubx(orbits, epochs),
        "rtcm": synthetic.rtcm(orbits, epochs),
        "rtcm legacy": synthetic.rtcm(orbits, [])
        + b"".join(synthetic.rtcm_legacy(e, 1001 + n % 4) for n, e in enumerate(epochs)),
        "ubx systems": galileo_log()
        + beidou_log(20, beidou.D1)
        + beidou_log(3, beidou.D2)
        + synthetic.ubx(orbits, epochs),
        "ubx clock": b"".join(
            messages(n, f"NAV-{name}")
            for n, name in enumerate(["PVT", "SOL", "TIMEGPS", "TIMEUTC"] * 3)
        ),
        "gzip": gzip.compress(obs.encode(), mtime=0),
        "compress": ncompress.compress(obs.encode()),
        "zip": synthetic.zipped(a=obs),
        "mat": mat.getvalue(),
    }


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 6)):
        at, size, how = rng.integers(len(content) + 1), rng.integers(1, 200), rng.integers(8)
        numbers = list(re.finditer(rb"-?[\d.]+(E.\d\d)?", bytes(content[at : at + 100])))
        if how == 0:
            del content[at : at + size]
        elif how == 1:
            content[at:at] = content[rng.integers(len(content) + 1) :][:size]
        elif how == 2:
            content[at : at + 1] = rng.bytes(1)
        elif how == 3:
            content[at : at + 1] = bytes([rng.choice(list(b"0123456789-. E"))])
        elif how == 4 and rng.random() < 0.3:
            del content[at:]
        elif numbers:
            word = WORDS[rng.integers(len(WORDS))]
            start, end = numbers[0].span()
            content[at + start : at + end] = word.rjust(end - start) if how < 7 else word
    return bytes(content)


def damaged_inside_frames(content, rng):
    """With good checksums, so that the damage reaches the decoders."""
    made = b""
    for _, frame in frames.frames(io.BytesIO(content).read, Notes()):
        ubx = frame[0] == frames.UBX_SYNC
        payload = bytearray(frame[6:-2] if ubx else frame[3:-3])
        for _ in range(rng.poisson(len(payload) / 150)):
            at, size = rng.integers(len(payload) + 1), rng.choice([1, 1, 2, 8])
            payload[at : at + size] = (rng.bytes(size), b"\xff" * size, bytes(size), b"")[
                rng.integers(4)
            ]
        made += (
            synthetic.ubx_frame(frame[2:4], bytes(payload))
            if ubx
            else synthetic.rtcm_frame(*((b, 8) for b in payload))
        )
    return made


def attempt(name, seed, folder):
    """Whether the damaged file was still of use."""
    rng = np.random.default_rng(seed)
    content = (damaged_inside_frames if name.startswith(("ubx", "rtcm")) and seed % 4 else damaged)(
        samples()[name], rng
    )
    path, other = folder / "manifest.json", folder / "other"
    path.write_bytes(content)
    other.write_bytes(samples()["rinex 3" if name.startswith("nav") else "nav 3"])
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ConvergenceWarning)
        if name == "oscillator":
            load_oscillator(path)
        elif name == "manifest":
            Manifest.read(folder)
        elif name == "snapshot":
            Tracker()._restore(Snapshot.parse(content).tracker)
        else:
            paths = [path] if name.startswith(("ubx", "rtcm", "csv", "mat")) else [path, other]
            options = InputOptions(
                position_m=synthetic.ANTENNA if seed % 2 else None,
                day=date.fromisoformat(synthetic.DATE),
            )
            rows = np.concatenate(list(track(Tracker(), Recording(paths, Notes(), options))))
            assert "nan" not in format_rows(rows)
            Summary.of([rows])
        return True
    return False


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        for seed, name in (
            (seed, name) for seed in range(first, first + count) for name in samples()
        ):
            try:
                attempt(name, seed, Path(scratch))
            except Exception as error:
                print(f"{name}, seed {seed}: {error!r}", flush=True)
