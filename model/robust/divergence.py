"""The steady amount by which some receivers' range slope and Doppler disagree."""

from dataclasses import dataclass, field

import numpy as np

from tsarm.model.fuse import Fused
from tsarm.model.oscillator import transition
from tsarm.model.units import BIAS, DRIFT, Floats

UNKNOWN_VARIANCE = 1e6  # (m/s)^2: no crystal is off by more than a few thousand m/s
WANDER_M2PS3 = 1e-6  # gives the estimate a memory of a few minutes
CORRELATION = 4.0  # range errors last several epochs, so each says less than its sigma claims
# An estimate is used only if it is this sure and this large; a wrong one would spoil every coast.
SIGNIFICANT_SIGMAS = 4.0
LEAST_MPS = 0.3
# The estimate's own error is allowed for, up to more than any receiver has shown.
DOUBT_SIGMAS, DOUBT_LIMIT_MPS = 2.0, 20.0


@dataclass
class Skew:
    """A Kalman filter on the range less the integrated Doppler: its level and its slope."""

    x: Floats = field(default_factory=lambda: np.zeros(2))
    p: Floats = field(default_factory=lambda: np.diag([0.0, UNKNOWN_VARIANCE]))
    doppler_mps: float | None = None
    """At the epoch before."""

    @property
    def applied_mps(self) -> float:
        """What to add to a Doppler drift to get the slope of the ranges."""
        limit = max(SIGNIFICANT_SIGMAS**2 * self.p[1, 1], LEAST_MPS**2)
        return float(self.x[1]) if self.x[1] ** 2 > limit else 0.0

    @property
    def doubt_mps(self) -> float:
        """How far off the estimate may be."""
        return min(DOUBT_SIGMAS * float(np.sqrt(self.p[1, 1])), DOUBT_LIMIT_MPS)

    def learn(self, fused: Fused, dt_s: float, clock_variance: float, trusted: bool) -> None:
        """Take the next epoch. One that is not `trusted` only restarts the level."""
        noise = CORRELATION / fused.precision[BIAS]
        doppler = fused.z[DRIFT] if fused.precision[DRIFT] else None
        if trusted and doppler is not None and self.doppler_mps is not None:
            f = transition(dt_s)
            wander = [clock_variance + dt_s**2 / fused.precision[DRIFT], WANDER_M2PS3 * dt_s]
            x = f @ self.x + [dt_s * (doppler + self.doppler_mps) / 2, 0.0]
            p = f @ self.p @ f.T + np.diag(wander)
            gain = p[0] / (p[0, 0] + noise)
            self.x, self.p = x + gain * (fused.z[BIAS] - x[0]), p - np.outer(gain, p[0])
        else:
            self.x, self.p = np.array([fused.z[BIAS], self.x[1]]), np.diag([noise, self.p[1, 1]])
        self.doppler_mps = doppler
