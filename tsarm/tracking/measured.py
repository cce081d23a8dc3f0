"""A recording as one clock measurement for each epoch."""

from collections.abc import Iterable, Iterator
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
    def of_phase(cls, batches: Iterable[Epochs]) -> Iterator["Measured"]:
        """One for each batch. Each epoch has one measurement of the bias, and only steering moves
        the clock."""
        first_ns, steered_m = None, np.zeros(1)
        for batch in batches:
            tags, rows = batch.headers["time_ns"], batch.residuals
            if first_ns is None and len(tags):
                first_ns = tags[0]
            unknown = np.full(len(rows), np.nan)
            steered_m = np.cumsum(np.r_[steered_m[-1], batch.headers["known_step_m"]])
            z = np.c_[rows["bias_m"] - steered_m[1:], unknown]
            variance = np.c_[rows["bias_sigma_m"] ** 2, unknown]
            yield cls((tags - (first_ns or 0)) / 1e9, z, variance, steered_m[1:])

    @classmethod
    def of(cls, epochs: Iterable[Epoch], screened: bool = True) -> "Measured":
        """As the robust profile fuses, or by the plain weighted mean. Of GPS, or of the first
        system that there is."""
        (whole,) = cls.of_receiver([list(epochs)], screened)
        return whole

    @classmethod
    def of_receiver(
        cls, batches: Iterable[Iterable[Epoch]], screened: bool = True
    ) -> Iterator["Measured"]:
        """As `of`, with one for each batch. It goes through `batches` twice."""
        screen, receiver_steps, first_ns = Screen(), ReceiverSteps(), None
        system = _first_system(batches)
        for batch in batches:
            times_s, rows = [], []
            for epoch in (epoch._of_system(system) for epoch in batch):
                fused = screen.fuse(epoch.residuals) if screened else fuse(epoch.residuals)
                receiver_steps.take(epoch, fused)
                first_ns = epoch.time_ns if first_ns is None else first_ns
                times_s.append((epoch.time_ns - first_ns) / 1e9)
                rows.append(
                    (*fused.z, *(fused.precision * bool(fused.satellites)), receiver_steps.offset_m)
                )
            table = np.array(rows).reshape(-1, 5)
            precision = np.where(table[:, 2:4] > 0, table[:, 2:4], np.nan)
            yield cls(np.array(times_s), table[:, :2] + 0 * precision, 1 / precision, table[:, 4])


def _first_system(batches: Iterable[Iterable[Epoch]]) -> System:
    seen = set()
    for system in (r.system for batch in batches for epoch in batch for r in epoch.residuals):
        if system == System.GPS:
            return System.GPS
        seen.add(system)
    return min(seen, default=System.GPS)
