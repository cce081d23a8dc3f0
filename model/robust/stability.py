"""The learnt frequency stability of `auto`: the drift's RMS change over 1 to 32 epochs.

This is a running form of the Allan variance. It takes only the oldest slot of a window with no flag
in it, so the QP has had a whole window in which to find an attack before that slot counts.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    AUTO_START,
    FIRST_WANDER_SPAN,
    LARGEST_SAMPLE_M2PS3,
    LEARNT_MARGIN,
    LEAST_DENSITY_M2PS3,
    MODEL_TRUST_EPOCHS,
    RATE_RANGE_MPS2,
    STABILITY_MEMORY_EPOCHS,
    STABILITY_TRUST_EPOCHS,
    UNSTABLE_MARGIN,
    WANDER_RANGE_M2PS3,
)
from tsarm.model.units import DRIFT, LIGHT_MPS

SPANS = 6  # span k is 2^k epochs long
_DENSITY_PER_H = LIGHT_MPS**2 * 2 * math.pi**2  # from h_minus2 to the drift's variance per second


class Stability:
    """For each span, the mean square of the drift's change, over the span's length in seconds."""

    def __init__(self) -> None:
        self._density = [0.0] * SPANS
        self._trend_mps2 = 0.0  # the mean drift rate
        self._samples = 0
        self.interval_s = 0.0
        """The usual time between slots."""

    def learn(self, slots: Sequence[Slot]) -> None:
        """Take the changes that start at the oldest slot of a full window."""
        first = slots[0]
        if len(slots) <= 1 << FIRST_WANDER_SPAN or not first.has_doppler:
            return
        if any(slot.used for slot in slots):
            return
        self._samples = min(self._samples + 1, STABILITY_MEMORY_EPOCHS)
        for k in range(SPANS):
            if 1 << k < len(slots) and (later := slots[1 << k]).has_doppler:
                change_mps = later.fused.z[DRIFT] - first.fused.z[DRIFT]
                rate_mps2 = change_mps / later.since_s(first)
                density = min(change_mps * rate_mps2, LARGEST_SAMPLE_M2PS3)
                self._density[k] += (density - self._density[k]) / self._samples
                if k == FIRST_WANDER_SPAN:
                    self._trend_mps2 += (rate_mps2 - self._trend_mps2) / self._samples
        self.interval_s += (slots[1].since_s(first) - self.interval_s) / self._samples

    def usual_mps(self, span: int, span_s: float) -> float:
        """The RMS change over `span_s`, by what was seen over the span with that number."""
        start = self._prior_weight(STABILITY_TRUST_EPOCHS) * _DENSITY_PER_H * AUTO_START[1]
        # A short window never sees the long spans.
        density = next((d for d in self._density[span::-1] if d > 0), 0.0)
        return math.sqrt(span_s * max(density + start, LEAST_DENSITY_M2PS3))

    def describe(self, start: Oscillator) -> Oscillator:
        """The oscillator as it has been learnt."""
        if not self._samples:
            return start
        # A steady drift rate does not count as wander, up to the rate that a warm-up gives. A
        # steeper one is part of a thermal transient, and does count.
        trend_mps2 = min(abs(self._trend_mps2), AUTO_START[2])
        wander = rate_mps2 = 0.0
        for k in range(FIRST_WANDER_SPAN, SPANS):
            # The Doppler's own noise is in every change alike, so one epoch's change takes it out.
            epochs, density = 1 << k, self._density[k]
            unsteady = density - trend_mps2**2 * epochs * self.interval_s
            wander = max(wander, (epochs * unsteady - self._density[0]) / (epochs - 1))
            if density > 0:
                rate_mps2 = math.sqrt(density / (epochs * self.interval_s))
        h_minus2 = (
            _with_margin(wander, _DENSITY_PER_H * start.h_minus2, WANDER_RANGE_M2PS3)
            / _DENSITY_PER_H
        )
        rate_mps2 = _with_margin(rate_mps2, start.max_drift_rate_mps2, RATE_RANGE_MPS2)
        kept = self._prior_weight(MODEL_TRUST_EPOCHS)
        return replace(
            start,
            h_minus2=kept * start.h_minus2 + (1 - kept) * h_minus2,
            max_drift_rate_mps2=kept * start.max_drift_rate_mps2 + (1 - kept) * rate_mps2,
        )

    def _prior_weight(self, epochs: float) -> float:
        """The weight that the starting values still have."""
        return (epochs / (epochs + self._samples)) ** 3


def _with_margin(seen: float, start: float, limits: tuple[float, float]) -> float:
    return float(
        min(max(UNSTABLE_MARGIN * seen, min(LEARNT_MARGIN * seen, start), limits[0]), limits[1])
    )
