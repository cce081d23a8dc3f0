"""Doppler noise that all satellites share, which neither their sigmas nor their scatter shows.

Some receivers have a metre a second of it. It appears in the drift's second differences, which a
steady acceleration does not.
"""

from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    JITTER_EVEN,
    JITTER_FEW_SAMPLES,
    JITTER_LARGEST_M2PS2,
    JITTER_MARGIN,
    JITTER_MEMORY_EPOCHS,
)
from tsarm.model.units import DRIFT


class Jitter:
    """Call `weigh` for each measurement, and then `learn`."""

    def __init__(self) -> None:
        self._recent: list[tuple[int, float]] = []
        self._newest: float | None = None
        self._excess, self._samples = 0.0, 0

    def weigh(self, slot: Slot, model: Oscillator) -> None:
        """Add the jitter seen so far to the drift's variance."""
        self._newest, fused = None, slot.fused
        if not fused.precision[DRIFT]:
            return
        variance = 1 / fused.precision[DRIFT]
        self._recent = [*self._recent[-2:], (slot.time_ns, fused.z[DRIFT])]
        if len(self._recent) == 3:
            (t0, z0), (t1, z1), (t2, z2) = self._recent
            if abs((t2 - t1) - (t1 - t0)) < JITTER_EVEN * (t2 - t1):
                explained = 2 * model._drift_density_m2ps3 * (t2 - t1) * 1e-9 + 6 * variance
                excess = (z2 - 2 * z1 + z0) ** 2 - JITTER_MARGIN * explained
                self._newest = min(max(excess, -JITTER_LARGEST_M2PS2), JITTER_LARGEST_M2PS2) / 6
        if self._excess > 0:
            fused.precision[DRIFT] = 1 / (
                variance + self._excess * (1 + JITTER_FEW_SAMPLES / self._samples)
            )

    def learn(self, trusted: bool) -> None:
        """Count the epoch that was last weighed, or forget it."""
        if not trusted:
            self._recent = []
        elif self._newest is not None:
            self._samples = min(self._samples + 1, JITTER_MEMORY_EPOCHS)
            self._excess += (self._newest - self._excess) / self._samples
