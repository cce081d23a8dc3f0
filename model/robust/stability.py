"""What is learnt of a clock's frequency: its mean, what disputes have taught, and for `auto` its
RMS change over 1 to 32 epochs.

That is a running form of the Allan variance. It takes only the oldest slot of a window with no flag
in it, so the QP has had a whole window in which to find an attack before that slot counts.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.refit import Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    AUTO_START,
    DERIVED_SIGMAS,
    FIRST_DRIFT_ERROR_MPS,
    FIRST_WANDER_SPAN,
    LARGEST_SAMPLE_M2PS3,
    LEARNT_MARGIN,
    LEAST_DENSITY_M2PS3,
    LESSON_GROWTH,
    MARGIN,
    MEMORY_S,
    MODEL_TRUST_EPOCHS,
    RANGE_RATE_MEMORY_S,
    RATE_RANGE_MPS2,
    STABILITY_MEMORY_EPOCHS,
    STABILITY_TRUST_EPOCHS,
    UNSTABLE_MARGIN,
    UNUSUAL_RATIO,
    WANDER_RANGE_M2PS3,
    YOUNG_S,
)
from tsarm.model.units import BIAS, DRIFT, LIGHT_MPS

SPANS = 6  # span k is 2^k epochs long
_DENSITY_PER_H = LIGHT_MPS**2 * 2 * math.pi**2  # from h_minus2 to the drift's variance per second


def kept_share(idle_s: Any, dt_s: float) -> Any:
    """What `dt_s` leaves of a lesson that was last needed `idle_s` ago. It fades ever faster."""
    return 1 / (1 + 2 * idle_s * dt_s / MEMORY_S**2)


class Stability:
    """For each span, the mean square of the drift's change, over the span's length in seconds."""

    def __init__(self) -> None:
        self._density = [0.0] * SPANS
        self._trend_mps2 = 0.0  # the mean drift rate
        self._samples, self._idle_s = 0, 0.0  # the second is the time since the last dispute
        self.interval_s = 0.0
        """The usual time between slots."""
        self.mean_mps = self.known_s = 0.0
        """The mean drift, and the time that it covers."""
        self.jump_mps = self.rate_mps2 = 0.0
        """The jump and the drift rate that disputes have shown to be usual."""

    def remember(self, drift_mps: float, dt_s: float) -> None:
        """Take a trusted drift into the mean, and let what was taught fade."""
        self.known_s = min(self.known_s + dt_s, MEMORY_S)
        self.mean_mps += (drift_mps - self.mean_mps) * min(dt_s / self.known_s, 1.0)
        self._idle_s += dt_s
        self.jump_mps *= kept_share(self._idle_s, dt_s)
        self.rate_mps2 *= kept_share(self._idle_s, dt_s)

    def teach(self, jump_mps: float, rate_mps2: float, model: Oscillator) -> None:
        """Take what a dispute has shown. No limit passes the class's."""
        usual_mps, self._idle_s = max(UNUSUAL_RATIO * self.usual_mps(1, 2.0), self.jump_mps), 0.0
        most_mps = min(LESSON_GROWTH * usual_mps, model.max_jump_mps)
        most_mps2 = min(LESSON_GROWTH * model.max_drift_rate_mps2, model._rate_mps2)
        self.jump_mps = max(self.jump_mps, min(MARGIN * jump_mps, most_mps))
        self.rate_mps2 = max(self.rate_mps2, min(MARGIN * rate_mps2, most_mps2))

    def noise_mps(self, slot: Slot) -> float:
        """One sigma of a pull. Without Doppler that is the slope of the ranges."""
        interval_s = max(self.interval_s, 1.0)
        slope_mps = slot.fused.precision[BIAS] ** -0.5 / (interval_s + RANGE_RATE_MEMORY_S)
        return float(self.usual_mps(1, 2 * interval_s) + slope_mps * (not slot.has_doppler))

    def is_out_of_range(self, refit: Refit, model: Oscillator) -> bool:
        """Whether the satellites show a drift further from the mean than the class allows, and than
        a random walk as strong as this clock's could get."""
        walk_mps = DERIVED_SIGMAS * math.sqrt(model._drift_density_m2ps3 * self.known_s / 3)
        limit_mps = max(model._range_mps, walk_mps) + refit.shown_error_mps + FIRST_DRIFT_ERROR_MPS
        return self.known_s > YOUNG_S and abs(refit.shown_mps - self.mean_mps) > limit_mps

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
        density = next((d for d in self._density[min(span, SPANS - 1) :: -1] if d > 0), 0.0)
        return math.sqrt(span_s * max(density + start, LEAST_DENSITY_M2PS3))

    def describe(self, start: Oscillator) -> Oscillator:
        """The oscillator as it has been learnt."""
        if not self._samples:
            rate_mps2 = max(start.max_drift_rate_mps2, self.rate_mps2)
            return replace(start, max_drift_rate_mps2=rate_mps2)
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
        wander = _with_margin(wander, _DENSITY_PER_H * start.h_minus2, WANDER_RANGE_M2PS3)
        rate_mps2 = _with_margin(rate_mps2, start.max_drift_rate_mps2, RATE_RANGE_MPS2)
        kept = self._prior_weight(MODEL_TRUST_EPOCHS)
        h_minus2 = kept * start.h_minus2 + (1 - kept) * (wander / _DENSITY_PER_H)
        rate_mps2 = max(kept * start.max_drift_rate_mps2 + (1 - kept) * rate_mps2, self.rate_mps2)
        return replace(start, h_minus2=h_minus2, max_drift_rate_mps2=rate_mps2)

    def _prior_weight(self, epochs: float) -> float:
        """The weight that the starting values still have."""
        return (epochs / (epochs + self._samples)) ** 3


def _with_margin(seen: float, start: float, limits: tuple[float, float]) -> float:
    wanted = max(UNSTABLE_MARGIN * seen, min(LEARNT_MARGIN * seen, start))
    return float(min(max(wanted, limits[0]), limits[1]))
