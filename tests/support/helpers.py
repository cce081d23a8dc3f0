import csv
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tsarm import Epochs, Library, Spec
from tsarm.formats import recording, residual_csv
from tsarm.formats.output_csv import seconds_text
from tsarm.gnss.notes import Notes
from tsarm.model.fuse import fuse
from tsarm.model.oscillator import PAPER
from tsarm.sim.injector import Attack

TOP = Path(__file__).parents[2]
# The only reasons for which a test may skip in CI.
NO_DATA, NO_HISTORY = "no recordings in", "this checkout lacks the commit"
# The files of each real recording that has no attack in it.
CLEAN = [
    *(f"android-{name}/*" for name in ("nexus9", "v3")),
    *(f"rinex2-{name}" for name in ("doppler/*", "ms-jumps/*[on]", "ms-jumps/*[dn]")),
    *(f"rinex3-{n}/*" for n in ("day-30s", "no-doppler", "steered", "ublox-25min", "ublox-46min")),
    *(f"ubx-{name}/*" for name in ("f9t-poor-sky", "legacy", "m8t")),
    *("rinex4/*", "rtcm3-week-rollover/*", "ubx-coldstart/*ubx.gz", "ubx-coldstart/*[sv].gz"),
]
OUTDOORS = ["hdl1_0m", "hdl1_2m", "hdl2_0m", "hdl2_1m", "svd1", "svd1_2m", "svd2_2m"]
STRICT = [
    "-Wall",
    "-Wextra",
    "-Wconversion",
    "-Wshadow",
    "-Wdouble-promotion",
    "-pedantic",
    "-Werror",
]


def data_folder():
    return Path(os.environ.get("TSARM_TEST_DATA", TOP.parent / "shared" / "data"))


@cache
def library(solver="osqp", window=20, satellites=16, unfused=False):
    return Library.build(Spec(window, satellites, solver, unfused))


def slow(*values):
    """A test case that runs only with --slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


def shell(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def attacked(epochs, spec):
    return Attack(spec).apply(epochs)[0]


def load(*paths, **options):
    return Epochs.join(recording.Recording(paths, Notes(), recording.InputOptions(**options)))


def read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def residual_text(epochs):
    lines = [",".join(residual_csv.COLUMNS)]
    for epoch in epochs:
        for number, residual in enumerate(epoch.residuals or [[None] * 4], 1):
            values = ",".join("" if value is None else f"{value:.4f}" for value in residual)
            lines.append(f"{seconds_text(epoch.time_ns)},G{number:02d},{values}")
    return "\n".join(lines) + "\n"


def kalman_bias(epochs):
    """A textbook Kalman filter, written apart from the product's."""
    biases, last_ns = [], None
    for epoch in epochs:
        fused = fuse(epoch.residuals)
        noise = np.diag(1 / fused.precision)
        if last_ns is None:
            x, p = fused.z, noise
        else:
            dt = (epoch.time_ns - last_ns) / 1e9
            f = np.array([[1, dt], [0, 1]])
            x, p = f @ x, f @ p @ f.T + PAPER.covariance(dt)
            gain = p @ np.linalg.inv(p + noise)
            x, p = x + gain @ (fused.z - x), p - gain @ p
        last_ns = epoch.time_ns
        biases.append(x[0])
    return np.array(biases)
