"""An epoch's satellites fused into one measurement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsarm.model.epoch import Residual
from tsarm.model.units import Floats


@dataclass
class Fused:
    """(bias, drift) and their precisions, which are zero where nothing was measured."""

    z: Floats
    precision: Floats
    satellites: int


def columns(residuals: Sequence[Residual]) -> list[tuple[Floats, Floats]]:
    """The values and precisions of the biases, then of the drifts."""
    bias = [(r.bias_m, r.bias_sigma_m) for r in residuals]
    drift = [(r.drift_mps, r.drift_sigma_mps) for r in residuals if r.drift_mps is not None]
    tables = (np.array(pairs, float).reshape(-1, 2) for pairs in (bias, drift))
    return [(table[:, 0], table[:, 1] ** -2) for table in tables]


def mean(values: Floats, precisions: Floats) -> float:
    """The weighted mean, summed as offsets so that a large bias keeps its digits."""
    if not len(values):
        return 0.0
    return float(values[0] + np.average(values - values[0], weights=precisions))


def fuse(residuals: Sequence[Residual]) -> Fused:
    """The weighted mean with the summed weight, which gives the QP the same minimiser."""
    both = columns(residuals)
    z = np.array([mean(values, precisions) for values, precisions in both])
    return Fused(z, np.array([precisions.sum() for _, precisions in both]), len(residuals))
