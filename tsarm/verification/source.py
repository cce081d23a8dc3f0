"""Makes the seeded epochs from which the runs of `verify` are built."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsarm.model.epoch import Epochs
from tsarm.model.oscillator import Oscillator
from tsarm.sim.injector import Attack
from tsarm.sim.receiver import Receiver

SATELLITES = 6  # enough to outvote a wild one, and few enough for a microcontroller's flash


class Source:
    """The random numbers and the oscillator of one group of runs."""

    def __init__(self, oscillator: Oscillator, seed: int) -> None:
        self.oscillator, self.rng = oscillator, np.random.default_rng(seed)

    def clean(self, count: int, calm: float = 1.0, **receiver: Any) -> Epochs:
        """Epochs with no attack. `calm` is the clock's variance over that of its model."""
        model = self.oscillator
        noise = max(model.h0 * calm, 1e-26), max(model.h_minus2 * calm, 1e-30)
        made = Receiver(int(self.rng.integers(2**31)), Oscillator(*noise, 0.0), **receiver)
        return made.take(count).epochs._limited(SATELLITES)


def attacked(epochs: Epochs, *attacks: str) -> Epochs:
    """With each attack added, as `--attack` would."""
    return Attack("+".join(attacks)).apply(epochs)[0]


def add(epochs: Epochs, field: str, values: ArrayLike) -> None:
    """Add each epoch's value to all its satellites."""
    epochs.residuals[field] += np.broadcast_to(values, len(epochs))[epochs._owner]
