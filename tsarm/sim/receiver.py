"""A simulated stationary receiver: a noisy oscillator under satellites that rise and set."""

from dataclasses import dataclass

import numpy as np

from tsarm.model.epoch import EPOCH, RESIDUAL, Epochs
from tsarm.model.oscillator import PAPER, Oscillator
from tsarm.model.units import BIAS, DRIFT, NS_PER_S, Floats

START_NS = 1_400_000_000 * NS_PER_S  # in May 2024
LEAP_S = 18
_SATELLITES = 24
_ORBIT_S = 43_082.0
_MASK_SINE = 0.26  # 15 degrees
# At the zenith; lower satellites are worse by one over the sine of their elevation.
_RANGE_SIGMA_M = 2.0
_RATE_SIGMA_MPS = 0.03
_MULTIPATH_M = 1.0
_OFFSETS_M = np.array([0.0, -8.0, 45.0])  # of each system's signals in the receiver


@dataclass(frozen=True)
class Simulated:
    """Epochs, and the true (bias m, drift m/s) at each."""

    epochs: Epochs
    truth: Floats


class Receiver:
    """Gives consecutive stretches of one seeded recording."""

    def __init__(
        self,
        seed: int = 0,
        oscillator: Oscillator = PAPER,
        *,
        interval_s: float = 1.0,
        drift_rate_mps2: float = 0.0,
        doppler: bool = True,
        systems: int = 1,
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._sigma = np.sqrt(oscillator._midstep_variances(np.array(interval_s)))
        self._interval_s = interval_s
        self._drift_rate_mps2 = drift_rate_mps2
        self._doppler = doppler
        self._clock = self._rng.uniform(-1, 1, 2) * [1e5, 100.0]
        self._taken, total = 0, _SATELLITES * systems
        slots = np.arange(total) + self._rng.uniform(-0.3, 0.3, total)
        self._phase = 2 * np.pi * (slots / _SATELLITES + self._rng.random())
        self._multipath_radps = 2 * np.pi / self._rng.uniform(100, 600, total)

    def take(self, count: int) -> Simulated:
        """The next `count` epochs."""
        return self.observe(self._run_clock(count))

    def observe(self, truth: Floats) -> Simulated:
        """The next epochs, for a clock whose (bias, drift) is given."""
        count = len(truth)
        index = self._taken + np.arange(count)
        self._taken += count

        t = index[:, None] * self._interval_s
        sine = np.sin(2 * np.pi * t / _ORBIT_S + self._phase) * 1.25 - 0.25
        owner, satellite = np.nonzero(sine > _MASK_SINE)
        worse = 1 / sine[owner, satellite]
        multipath = np.sin(t[owner, 0] * self._multipath_radps[satellite] + satellite)
        noise = self._rng.normal(size=(2, len(owner)))

        residuals = np.zeros(len(owner), RESIDUAL)
        residuals["bias_sigma_m"] = _RANGE_SIGMA_M * worse
        error_m = worse * (_RANGE_SIGMA_M * noise[BIAS] + _MULTIPATH_M * multipath)
        residuals["system"] = system = satellite // _SATELLITES
        residuals["bias_m"] = truth[owner, BIAS] + error_m + _OFFSETS_M[system]
        if self._doppler:
            residuals["drift_sigma_mps"] = _RATE_SIGMA_MPS * worse
            residuals["drift_mps"] = truth[owner, DRIFT] + _RATE_SIGMA_MPS * worse * noise[DRIFT]
            residuals["has_drift"] = 1
        headers = np.zeros(count, EPOCH)
        headers["time_ns"] = START_NS + index * round(self._interval_s * NS_PER_S)
        headers["count"] = np.bincount(owner, minlength=count)
        headers["leap_s"] = LEAP_S
        return Simulated(Epochs(headers, residuals), truth)

    def _run_clock(self, count: int) -> Floats:
        dt = self._interval_s
        noise = self._rng.normal(size=(count, 2)) * self._sigma
        drift = self._clock[DRIFT] + np.cumsum(noise[:, DRIFT] + self._drift_rate_mps2 * dt)
        mean_drift = (np.r_[self._clock[DRIFT], drift[:-1]] + drift) / 2
        bias = self._clock[BIAS] + np.cumsum(mean_drift * dt + noise[:, BIAS])
        self._clock = np.array([bias[-1], drift[-1]])
        return np.stack([bias, drift], axis=1)
