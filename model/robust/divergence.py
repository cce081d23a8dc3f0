"""The steady rate at which some receivers' ranges diverge from their integrated Doppler."""

from dataclasses import dataclass, field

import numpy as np

from tsarm.model.fuse import Fused
from tsarm.model.oscillator import transition
from tsarm.model.tuning import (
    DIVERGENCE_ERROR_LIMIT_MPS,
    DIVERGENCE_ERROR_SIGMAS,
    DIVERGENCE_WANDER_M2PS3,
    LEAST_MPS,
    RANGE_CORRELATION_EPOCHS,
    SIGNIFICANT_SIGMAS,
    UNKNOWN_VARIANCE,
)
from tsarm.model.units import BIAS, DRIFT, Floats


@dataclass
class Divergence:
    """A Kalman filter that predicts the range from the Doppler and a steady extra slope."""

    level_m: float = 0.0
    slope_mps: float = 0.0
    covariance: Floats = field(default_factory=lambda: np.diag([0.0, UNKNOWN_VARIANCE]))
    doppler_mps: float | None = None
    """At the epoch before."""

    @property
    def slope_variance(self) -> float:
        """In (m/s)^2."""
        return float(self.covariance[1, 1])

    @property
    def applied_mps(self) -> float:
        """What to add to a Doppler drift to get the slope of the ranges."""
        limit = max(SIGNIFICANT_SIGMAS**2 * self.slope_variance, LEAST_MPS**2)
        return self.slope_mps if self.slope_mps**2 > limit else 0.0

    @property
    def error_mps(self) -> float:
        """How far off the slope may be."""
        error_mps = DIVERGENCE_ERROR_SIGMAS * float(np.sqrt(self.slope_variance))
        return min(error_mps, DIVERGENCE_ERROR_LIMIT_MPS)

    def learn(self, fused: Fused, dt_s: float, clock_variance: float, trusted: bool) -> None:
        """Take the next epoch. One that is not `trusted` only restarts the level."""
        noise = RANGE_CORRELATION_EPOCHS / fused.precision[BIAS]
        doppler = fused.z[DRIFT] if fused.precision[DRIFT] else None
        if trusted and doppler is not None and self.doppler_mps is not None:
            f = transition(dt_s)
            wander = [
                clock_variance + dt_s**2 / fused.precision[DRIFT],
                DIVERGENCE_WANDER_M2PS3 * dt_s,
            ]
            x = f @ [self.level_m, self.slope_mps] + [dt_s * (doppler + self.doppler_mps) / 2, 0.0]
            predicted = f @ self.covariance @ f.T + np.diag(wander)
            gain = predicted[0] / (predicted[0, 0] + noise)
            self.level_m, self.slope_mps = (x + gain * (fused.z[BIAS] - x[0])).tolist()
            self.covariance = predicted - np.outer(gain, predicted[0])
        else:
            self.level_m, self.covariance = fused.z[BIAS], np.diag([noise, self.slope_variance])
        self.doppler_mps = doppler
