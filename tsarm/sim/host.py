"""A host whose crystal wanders, and whose system clock is steered by the samples that it gets."""

import math
from typing import NamedTuple

import numpy as np

from tsarm.gnss.records import Arrival
from tsarm.model.units import NS_PER_S

_PHASE_GAIN, _RATE_GAIN = 0.1, 0.003  # of the steering loop, for each sample
_FASTEST_SLEW = 500e-6
_SPIKE_NS = 30_000  # by which a pulse is stamped late, on average, when an interrupt has to wait


class Board(NamedTuple):
    """A computer's crystal and interrupts. The default is a bare crystal indoors."""

    wander: float = 1e-9
    """Of the rate, in a second."""
    returns_s: float = math.inf
    """The time in which the rate comes back to the usual."""
    spikes: float = 0.01
    """The share of pulses that are stamped late."""


BARE = Board()
# As a day of a real PC under a GPS pulse, whose rate changed by 35 ppb RMS in 256 s, by 78 in
# 1,024 s and by 160 in hours, and moved by 0.7 ppm in all.
PC = Board(2.3e-9, 7200.0)


class Host:
    """Moves only when told to."""

    def __init__(
        self, true_ns: int, utc_ns: int, jitter_ns: float, seed: int = 0, board: Board = BARE
    ) -> None:
        """`jitter_ns` is that of a pulse's stamp. With none, the host has no spikes either."""
        self._rng, self._jitter_ns = np.random.default_rng(seed), jitter_ns
        self.true_ns, self._board = true_ns, board
        self._raw_ns, self._system_ns = 10**12, utc_ns + round(self._rng.normal(0, 2e5))
        self._rate = self._usual_rate = self._rng.uniform(-40e-6, 40e-6)
        self.steering = self._learnt = -self._rate + self._rng.normal(0, 1e-6)
        """The rate that is added to the crystal's, to make the system clock."""

    def now(self) -> Arrival:
        """Its two clocks."""
        return Arrival(self._system_ns, self._raw_ns)

    def run_to(self, true_ns: int, heating: float = 0.0) -> None:
        """Let time pass, while the crystal's rate changes by `heating` each second."""
        passed_ns = max(true_ns - self.true_ns, 0)
        passed_s = passed_ns / NS_PER_S
        self._usual_rate += heating * passed_s
        change = heating * passed_s + self._rng.normal() * self._board.wander * passed_s**0.5
        change += (self._usual_rate - self._rate) * passed_s / self._board.returns_s
        raw_ns = passed_ns + round(passed_ns * (self._rate + change / 2))
        self._rate += change
        self.true_ns, self._raw_ns = self.true_ns + passed_ns, self._raw_ns + raw_ns
        self._system_ns += raw_ns + round(raw_ns * self.steering)

    def latency_ns(self) -> int:
        """From a pulse to its stamp."""
        spike = self._jitter_ns > 0 and self._rng.random() < self._board.spikes
        return round(
            self._rng.normal(0, self._jitter_ns) + spike * self._rng.exponential(_SPIKE_NS)
        )

    def steer(self, offset_s: float) -> None:
        """Take a sample of true less system time."""
        self._learnt += _RATE_GAIN * float(np.clip(offset_s, -1e-4, 1e-4))
        self.steering = self._learnt + float(
            np.clip(_PHASE_GAIN * offset_s, -_FASTEST_SLEW, _FASTEST_SLEW)
        )
