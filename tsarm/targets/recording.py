"""recording.bin: the harness's input. `firmware_harness/recording.h` describes its layout."""

import struct
from typing import NamedTuple

import numpy as np

from tsarm.model.epoch import Epochs
from tsarm.model.evidence import COLUMNS
from tsarm.model.result import SYSTEM_BIASES
from tsarm.model.spec import PROFILES
from tsarm.model.tuning import PAPER_LAMBDA
from tsarm.model.units import Rows, relaid

_RUN = struct.Struct("<4s4Ii4d16s")
_EPOCH = np.dtype(
    [(name, "<i8") for name in ("time_ns", "elapsed_ns", "reference_ns")]
    + [(name, "<f8") for name in ("known_step_m", "elapsed_error_s", "signal_test_ratio")]
    + [("reference_error_s", "<f8")]
    + [(name, "<i4") for name in ("count", "leap_s", "clock_event", "declares_steps")]
)
_RESIDUAL = np.dtype(
    [(name, "<f8") for name in ("bias_m", "bias_sigma_m", "drift_mps", "drift_sigma_mps")]
    + [(name, "<i4") for name in ("has_drift", "system")]
)
# A result's fields, by how they are compared.
CORRECTED_NS = ("gps_ns", "utc_ns")
REAL = (
    "measured_bias_m",
    "bias_m",
    "drift_mps",
    "attack_m",
    "attack_drift_mps",
    "bound_m",
    "worst_case_m",
    *SYSTEM_BIASES,
    *(name for name, kind in COLUMNS.items() if kind == "f8"),
    "alarm_ends_s",
)
EXACT = (
    "time_ns",
    "state",
    "satellites",
    "iterations",
    "provisional",
    "cause",
    "distrusted",
    *(name for name in COLUMNS if name not in REAL),
)
_RESULT = np.dtype([(n, "<f8" if n in REAL else "<i8") for n in (*CORRECTED_NS, *REAL, *EXACT)])


class Run(NamedTuple):
    """Epochs for a fresh tracker with the tree's own settings."""

    name: str
    epochs: Epochs
    profile: str = "robust"
    first_measured: int = 0
    """Cost is counted from this epoch on."""
    paper_lambda: float = PAPER_LAMBDA
    waits_s: tuple[float, float] = (0.0, 0.0)
    """`hold_s` and `longest_attack_s`, if not the tree's."""


def comparable(results: Rows) -> Rows:
    """Results as the harness has them. Solvers count iterations differently, so only the sign is
    kept: whether a solve ran, and whether it converged."""
    packed = relaid(results, _RESULT)
    packed["iterations"] = np.sign(packed["iterations"])
    return packed


def inputs(epochs: Epochs) -> bytes:
    """A run's epochs and residuals."""
    return relaid(epochs.headers, _EPOCH).tobytes() + relaid(epochs.residuals, _RESIDUAL).tobytes()


def encode(run: Run, expected: Rows, tolerance_m: float) -> bytes:
    """One run. A file is any number of these, end to end."""
    sizes = len(run.epochs), len(run.epochs.residuals), len(expected), run.first_measured
    name, profile = run.name.encode()[:15], PROFILES.index(run.profile)
    header = _RUN.pack(b"TRP4", *sizes, profile, run.paper_lambda, *run.waits_s, tolerance_m, name)
    return header + inputs(run.epochs) + comparable(expected).tobytes()
