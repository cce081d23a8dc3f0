"""An estimate of the true clock, and how it coasts."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from tsarm.model.oscillator import Oscillator, transition
from tsarm.model.tuning import BOUND_SIGMAS
from tsarm.model.units import BIAS, DRIFT, Floats


@dataclass(frozen=True)
class Clock:
    """The true (bias, drift) at a time."""

    time_ns: int
    x: Floats
    covariance: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    sensitivity: Floats = field(default_factory=lambda: np.zeros(2))
    """The error that a steady natural drift rate of 1 m/s^2 would leave in it."""
    systematic_m: float = 0.0
    """Error that lasts too long for the covariance to describe."""

    def coasted(self, time_ns: int, model: Oscillator) -> "Clock":
        """The same estimate at a later time."""
        dt_s = (time_ns - self.time_ns) * 1e-9
        f = transition(dt_s)
        covariance = f @ self.covariance @ f.T + model.covariance(dt_s)
        sensitivity = f @ self.sensitivity + [dt_s**2 / 2, dt_s]
        return replace(
            self, time_ns=time_ns, x=f @ self.x, covariance=covariance, sensitivity=sensitivity
        )

    def bias_at(self, time_ns: int) -> float:
        """The bias at another time, if the frequency stays."""
        return float(self.x[BIAS] + self.x[DRIFT] * (time_ns - self.time_ns) * 1e-9)

    def bound(self, model: Oscillator, k: int = BIAS) -> float:
        """On the error of its bias or its drift."""
        noise = BOUND_SIGMAS * math.sqrt(max(self.covariance[k, k], 0.0))
        steady = model.max_drift_rate_mps2 * abs(self.sensitivity[k])
        return float(noise + steady + (self.systematic_m if k == BIAS else 0.0))
