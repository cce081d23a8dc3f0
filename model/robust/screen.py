"""The robust profile's fusing: drop wild satellites, and believe the scatter over the sigmas.

A time attack moves every satellite alike, so it changes neither the distances from the median nor
the scatter.
"""

from collections.abc import Sequence

import numpy as np

from tsarm.model.epoch import Residual
from tsarm.model.fuse import Fused, columns, mean
from tsarm.model.units import BIAS, DRIFT, Floats

# Error that all satellites share (atmosphere, position), which no scatter shows: m, m/s.
FLOOR = (3.0, 0.03)
# Satellites that disagree with their sigmas, and by more than this, are no measurement: m, m/s.
USELESS = (30.0, 3.0)
DISAGREEMENT = 9.0  # scatter three times what the sigmas say
WILD_SIGMAS = 5.0  # Gaussian noise passes this once in two million
MAD_TO_SIGMA = 1.4826
# False locks agree by chance now and then. So fewer satellites than these cannot outvote another,
# or be believed straight after an epoch in which the satellites disagreed.
OUTVOTING, SURE = 3, 4
POOL_DECAY = 0.9  # the scatter is pooled over about ten epochs, for when few satellites are up


class Screen:
    """Remembers the recent scatter."""

    def __init__(self) -> None:
        self._squares = np.zeros(2)
        self._freedom = np.zeros(2)
        self._several = self._troubled = False

    def fuse(self, residuals: Sequence[Residual]) -> Fused:
        """One measurement, with no satellites if the epoch is unusable."""
        # Nothing can check a lone satellite. It counts only in a stream that never had more.
        self._several |= len(residuals) > 1
        fused = Fused(np.zeros(2), np.zeros(2), 0)
        ranges, rates = columns(residuals)
        kept = self._component(BIAS, *ranges, fused) if residuals else 0
        fused.satellites = 0 if self._troubled and kept < SURE else kept
        if len(residuals) > 1:
            self._troubled = not kept
        if fused.satellites and len(rates[0]):
            self._component(DRIFT, *rates, fused)
        return fused

    def _component(self, k: int, values: Floats, precisions: Floats, fused: Fused) -> int:
        pooled = max(1.0, self._squares[k] / self._freedom[k]) if self._freedom[k] else 1.0
        distance = abs(values - np.median(values))
        spread = MAD_TO_SIGMA * np.median(distance) if len(values) > 2 else 0.0
        expected = np.maximum(pooled / precisions + FLOOR[k] ** 2, spread**2)
        keep = distance**2 <= WILD_SIGMAS**2 * expected
        values, precisions, freedom = values[keep], precisions[keep], int(keep.sum()) - 1
        if freedom < self._several or freedom + 1 < min(len(keep), OUTVOTING):
            return 0

        z, total = mean(values, precisions), precisions.sum()
        squares = precisions @ (values - z) ** 2
        scatter = squares / freedom if freedom else 0.0
        if scatter > DISAGREEMENT and scatter / total > USELESS[k] ** 2:
            return 0
        self._squares[k] = POOL_DECAY * self._squares[k] + squares
        self._freedom[k] = POOL_DECAY * self._freedom[k] + freedom
        fused.z[k] = z
        fused.precision[k] = 1 / (max(pooled, scatter) / total + FLOOR[k] ** 2)
        return freedom + 1
