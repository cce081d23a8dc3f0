"""What is known of the host's crystal against true time."""

import math
import statistics
from collections import deque
from dataclasses import dataclass, replace

from tsarm.model.tuning import MAD_TO_SIGMA
from tsarm.model.units import NS_PER_S

_FIRST_RATE_SIGMA = 1e-4  # a crystal is made to 100 ppm
# Random walk of the rate, in 1/s. The filter then keeps up with a crystal that the processor beside
# it heats by 25 ppb each second.
_WANDER = 5e-9**2
_STARTLED, _CALMING = (
    100.0,
    0.97,
)  # the wander's factor when the filter loses track, and at each pulse
FASTEST_HEATING, _WIDEST_SWING = 4e-8, 1e-5  # of the rate: in a second, and in all
_GATE_SIGMAS = 5.0
# Of a pulse's stamp, in seconds: what is assumed at first, and the least that is ever believed.
_FIRST_JITTER_S, _LEAST_JITTER_S = 1e-6, 5e-8
_JITTER_SAMPLES = 64
_FEW_SAMPLES = 8


def heating_s(passed_s: float) -> float:
    """The most that a change of temperature can move the crystal's phase in this time."""
    return min(FASTEST_HEATING * passed_s / 2, _WIDEST_SWING) * passed_s


@dataclass(frozen=True)
class HostClock:
    """A Kalman filter on the phase and rate of the host's raw clock, as of a true second."""

    true_ns: int
    raw_ns: int
    rate: float = 0.0
    phase_variance: float = _FIRST_JITTER_S**2
    covariance: float = 0.0
    rate_variance: float = _FIRST_RATE_SIGMA**2
    wander: float = _WANDER
    pulses: int = 1
    """How many it has taken."""

    def at(self, true_ns: int) -> "HostClock":
        """The prediction for another time."""
        t = (true_ns - self.true_ns) / NS_PER_S
        noise = self.wander * abs(t)
        moved = self.covariance + t * self.rate_variance
        return HostClock(
            true_ns,
            self.raw_ns + true_ns - self.true_ns + round(self.rate * t * NS_PER_S),
            self.rate,
            self.phase_variance + t * (self.covariance + moved) + noise * t * t / 3,
            moved + noise * t / 2,
            self.rate_variance + noise,
            self.wander,
            self.pulses,
        )

    def error_s(self, raw_ns: int) -> float:
        """The innovation of a pulse at this second."""
        return (raw_ns - self.raw_ns) / NS_PER_S

    def sigma_s(self, noise_s: float) -> float:
        """Of that innovation."""
        return math.sqrt(self.phase_variance + noise_s**2)

    def tolerance_s(self, noise_s: float) -> float:
        """How far a pulse at this second may be from the prediction."""
        return _GATE_SIGMAS * self.sigma_s(noise_s)

    def updated(self, raw_ns: int, noise_s: float) -> "HostClock":
        """After a pulse at this second."""
        variance = self.sigma_s(noise_s) ** 2
        weighted, kept = self.error_s(raw_ns) / variance, noise_s**2 / variance
        return HostClock(
            self.true_ns,
            self.raw_ns + round(self.phase_variance * weighted * NS_PER_S),
            self.rate + self.covariance * weighted,
            self.phase_variance * kept,
            self.covariance * kept,
            max(self.rate_variance - self.covariance**2 / variance, 0.0),
            max(_CALMING * self.wander, _WANDER),
            self.pulses + 1,
        )

    def moved_to(self, raw_ns: int, noise_s: float, rate_error: float) -> "HostClock":
        """A copy with its phase started afresh, and that much more uncertainty in its rate."""
        return replace(
            self,
            raw_ns=raw_ns,
            phase_variance=noise_s**2,
            covariance=0.0,
            rate_variance=self.rate_variance + rate_error**2,
        )

    def startled(self) -> "HostClock":
        """For a crystal that has changed its rate, and may go on changing it."""
        return replace(self, wander=_STARTLED * _WANDER)


class StampJitter:
    """From the second differences of pulses in a row, which neither rate nor rare steps disturb."""

    def __init__(self, first_s: float = _FIRST_JITTER_S) -> None:
        self._last: deque[int] = deque(maxlen=3)
        self._samples: deque[float] = deque(maxlen=_JITTER_SAMPLES)
        self.sigma_s = self._first_s = first_s

    def add(self, raw_ns: int) -> None:
        """Take the next pulse."""
        self._last.append(raw_ns)
        if len(self._last) == 3 and round((raw_ns - self._last[0]) / NS_PER_S) == 2:
            self._samples.append(abs(self._last[0] - 2 * self._last[1] + raw_ns) / NS_PER_S)
            sigma_s = MAD_TO_SIGMA / math.sqrt(6) * statistics.median_low(self._samples)
            # Jitter rises at once when the host is loaded, and the median of all samples would
            # follow only half a minute later.
            latest_s = statistics.median_low([*self._samples][-_FEW_SAMPLES:])
            sigma_s = max(sigma_s, latest_s / math.sqrt(6))
            few = len(self._samples) < _FEW_SAMPLES
            # A median of few samples may be well under the truth.
            sigma_s *= 1 + _FEW_SAMPLES / len(self._samples)
            self.sigma_s = max(sigma_s, self._first_s if few else _LEAST_JITTER_S)
