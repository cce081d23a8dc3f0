"""The robust profile's fusing: drops outliers, and widens sigmas to fit the scatter.

A time attack moves every satellite alike, so it changes neither the distances from the median nor
the scatter.
"""

from collections.abc import Sequence

import numpy as np

from tsarm.model.epoch import Residual
from tsarm.model.fuse import Fused, columns, mean
from tsarm.model.tuning import (
    CONVINCING,
    DISAGREEMENT,
    MAD_TO_SIGMA,
    OUTLIER_SIGMAS,
    OUTVOTING,
    POOL_DECAY,
    SHARED_SIGMA,
    USELESS_SIGMA,
)
from tsarm.model.units import BIAS, DRIFT, Floats


class Screen:
    """Remembers the recent scatter."""

    def __init__(self) -> None:
        self._squares = np.zeros(2)
        self._freedom = np.zeros(2)
        self._several = self._disagreed = False

    def fuse(self, residuals: Sequence[Residual], others: int = 0) -> Fused:
        """One measurement, with no satellites if the epoch is unusable. `others` counts the
        satellites of other systems."""
        # Nothing can check a lone satellite. It counts only in a stream that never had more.
        self._several |= len(residuals) + others > 1
        fused = Fused(np.zeros(2), np.zeros(2), 0)
        ranges, rates = columns(residuals)
        kept = self._component(BIAS, *ranges, fused) if residuals else 0
        fused.satellites = 0 if self._disagreed and kept < CONVINCING else kept
        if len(residuals) > 1:
            self._disagreed = not kept
        if fused.satellites and len(rates[0]):
            self._component(DRIFT, *rates, fused)
        return fused

    def _component(self, k: int, values: Floats, precisions: Floats, fused: Fused) -> int:
        pooled = max(1.0, self._squares[k] / self._freedom[k]) if self._freedom[k] else 1.0
        distance = abs(values - np.median(values))
        spread = MAD_TO_SIGMA * np.median(distance) if len(values) > 2 else 0.0
        expected = np.maximum(pooled / precisions + SHARED_SIGMA[k] ** 2, spread**2)
        keep = distance**2 <= OUTLIER_SIGMAS**2 * expected
        values, precisions, freedom = values[keep], precisions[keep], int(keep.sum()) - 1
        if freedom < self._several or freedom + 1 < min(len(keep), OUTVOTING):
            return 0

        z, total = mean(values, precisions), precisions.sum()
        squares = precisions @ (values - z) ** 2
        scatter = squares / freedom if freedom else 0.0
        if scatter > DISAGREEMENT and scatter / total > USELESS_SIGMA[k] ** 2:
            return 0
        self._squares[k] = POOL_DECAY * self._squares[k] + squares
        self._freedom[k] = POOL_DECAY * self._freedom[k] + freedom
        fused.z[k] = z
        fused.precision[k] = 1 / (max(pooled, scatter) / total + SHARED_SIGMA[k] ** 2)
        return freedom + 1
