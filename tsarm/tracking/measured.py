"""A recording as one clock measurement for each epoch."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tsarm.model.epoch import Epoch, Epochs, System
from tsarm.model.fuse import fuse
from tsarm.model.receiver_steps import ReceiverSteps
from tsarm.model.robust.screen import Screen
from tsarm.model.units import Floats


@dataclass(frozen=True)
class Measured:
    """Pairs are (bias m, drift m/s), and NaN where nothing was measured."""

    time_s: Floats
    """Since the first epoch."""
    z: Floats
    variance: Floats
    offset_m: Floats
    """The receiver's own clock jumps, which `z` is without."""

    @classmethod
    def of_phase(cls, epochs: Epochs) -> "Measured":
        """Each epoch has one measurement of the bias, and only steering moves the clock."""
        tags, rows = epochs.headers["time_ns"], epochs.residuals
        unknown = np.full(len(rows), np.nan)
        steered_m = np.cumsum(epochs.headers["known_step_m"])
        z = np.c_[rows["bias_m"] - steered_m, unknown]
        return cls((tags - tags[:1]) / 1e9, z, np.c_[rows["bias_sigma_m"] ** 2, unknown], steered_m)

    @classmethod
    def of(cls, epochs: Iterable[Epoch], screened: bool = True) -> "Measured":
        """As the robust profile fuses, or by the plain weighted mean. Of GPS, or of the first
        system that there is."""
        screen, receiver_steps, tags, rows = Screen(), ReceiverSteps(), [], []
        epochs = list(epochs)
        first = min((r.system for e in epochs for r in e.residuals), default=System.GPS)
        for epoch in (epoch._of_system(first) for epoch in epochs):
            fused = screen.fuse(epoch.residuals) if screened else fuse(epoch.residuals)
            receiver_steps.take(epoch, fused)
            tags.append(epoch.time_ns)
            rows.append(
                (*fused.z, *(fused.precision * bool(fused.satellites)), receiver_steps.offset_m)
            )
        table = np.array(rows).reshape(-1, 5)
        precision = np.where(table[:, 2:4] > 0, table[:, 2:4], np.nan)
        time_s = (np.array(tags) - tags[:1]) / 1e9
        return cls(time_s, table[:, :2] + 0 * precision, 1 / precision, table[:, 4])
