"""SatState.mat, the recording that the paper's authors published."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from tsarm.formats import matlab
from tsarm.model.epoch import Epoch, Residual
from tsarm.model.errors import InputError
from tsarm.model.spec import MAX_SATELLITES
from tsarm.model.units import LIGHT_MPS, NS_PER_S, Floats

# Columns of a SatState row.
RANGE, RATE, POSITION, CLOCK_BIAS, VELOCITY, CLOCK_DRIFT = 1, 2, slice(3, 6), 6, slice(7, 10), 10
_STATE_DRIFT = 7  # column of xState
_VARIABLES = ("SatState", "SatStateOutlier", "xState", "xStateOutlier", "WP", "WR")


def residuals(table: Floats, antenna_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Each satellite's bias and drift as seen from an antenna at rest, and its unit vector."""
    line = table[:, POSITION] - antenna_m
    distance = np.linalg.norm(line, axis=1)
    closing = (table[:, VELOCITY] * line).sum(axis=1) / distance
    bias = table[:, RANGE] - distance + LIGHT_MPS * table[:, CLOCK_BIAS]
    drift = table[:, RATE] - closing + LIGHT_MPS * table[:, CLOCK_DRIFT]
    return bias, drift, line / distance[:, None]


@dataclass(frozen=True)
class Utsa:
    """For each one-second epoch, a table with a row for each satellite."""

    clean: list[Floats]
    attacked: list[Floats]
    """Under the authors' Type II attack, on both ranges and rates."""
    sigmas: list[Floats]
    """Of (range m, rate m/s)."""
    antenna_m: Floats

    def epochs(self, attacked: bool = False) -> list[Epoch]:
        """The recording as residuals."""
        epochs = []
        tables = self.attacked if attacked else self.clean
        for second, (table, sigma) in enumerate(zip(tables, self.sigmas, strict=True)):
            bias, drift, _ = residuals(table, self.antenna_m)
            rows = np.stack([bias, sigma[:, 0], drift, sigma[:, 1]], axis=1).tolist()
            epochs.append(
                Epoch(second * NS_PER_S, [Residual(*row) for row in rows], elapsed_error_s=np.inf)
            )
        return epochs


def load(stream: BinaryIO, name: str) -> Utsa:
    """Read the file. Its attacked set has the attack in the ranges only; the rates' share is the
    difference between the authors' two least-squares drifts."""
    try:
        found = matlab.variables(stream.read(matlab.MAX_BYTES + 1))
        if missing := [v for v in _VARIABLES if not found.get(v)]:
            raise ValueError(f"it has no variable {missing[0]}")
        with np.errstate(all="raise", under="ignore"):
            clean, attacked, (state,), (attacked_state,) = (found[v] for v in _VARIABLES[:4])
            offsets = (attacked_state - state)[:, _STATE_DRIFT]
            for table, plain, offset in zip(attacked, clean, offsets, strict=True):
                table[:, RATE] = plain[:, RATE] + offset
            pairs = zip(found["WP"], found["WR"], strict=True)
            sigmas = [np.sqrt(np.stack([r.diagonal(), d.diagonal()], axis=1)) for r, d in pairs]
            utsa = Utsa(clean, attacked, sigmas, np.median(state[:, :3], axis=0))
            for epoch in (*utsa.epochs(), *utsa.epochs(attacked=True)):
                epoch._check(None, MAX_SATELLITES)
    except (ValueError, IndexError, FloatingPointError) as error:
        raise InputError(
            f"{name} is not a whole copy of the UTSA SatState.mat ({error}); "
            "other data can be given as a residual CSV"
        ) from None
    return utsa
