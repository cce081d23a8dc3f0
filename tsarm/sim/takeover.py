"""Signals with carrier phase, C/N0 and a second band, and what a take-over or nature does to them.

Each method changes the arrays from a second on. `epochs` then gives what a reader would.
"""

import numpy as np

from tsarm.gnss.records import L1_WAVELENGTH_M, Observed, Signal
from tsarm.model.oscillator import TCXO, Oscillator
from tsarm.model.units import NS_PER_S, Floats
from tsarm.sim.constellation import SATELLITES, START_S, constellation, measure
from tsarm.sim.receiver import Receiver

_NOISE = np.array([0.5, 0.02, 0.003, 0.3, 0.7])  # range, rate, phase, C/N0, second range
_L2_IONOSPHERE = 0.65  # by this part, L2 is delayed more than L1
_LOCK_MS = 60_000
_FIGHT_S = 25.0  # for which the true signals and the spoofer's pull at the code


class Signals:
    """One seeded receiver at 1 Hz. Each array has a row for each second and a column for each
    satellite."""

    def __init__(self, seconds: int, seed: int = 0, oscillator: Oscillator = TCXO) -> None:
        self._rng, self.t = np.random.default_rng(seed), np.arange(seconds)[:, None]
        self.orbits, self.clock = (
            constellation(START_S),
            Receiver(seed, oscillator).take(seconds).truth,
        )
        self._tags_ns = (START_S + self.t[:, 0]) * NS_PER_S
        clock = np.repeat(self.clock, SATELLITES, axis=0)
        measured, view = measure(np.repeat(self._tags_ns, SATELLITES), self.orbits * seconds, clock)
        noise = self._rng.normal(size=(5, seconds, SATELLITES)) * _NOISE[:, None, None]
        true_m, true_mps = measured.T.reshape(2, seconds, SATELLITES)
        self.tracked = view.visible.reshape(seconds, SATELLITES)
        self.range_m, self.rate_mps, self.phase_m = noise[:3] + [true_m, true_mps, true_m]
        self.cn0_dbhz = self._rng.uniform(40, 50, SATELLITES) + noise[3]
        self.second_m = true_m + 3.0 + noise[4]
        self.locked = np.ones((seconds, SATELLITES), bool)

    def take_over(self, at_s: int, gain_db: float = 4.0, code_m: float = 12.0) -> None:
        """A spoofer comes on, this much stronger, and for a while pulls each code this far."""
        self.cn0_dbhz += gain_db * (self.t >= at_s)
        fight = np.sin(np.pi / 2 * np.clip((self.t - at_s) / _FIGHT_S, 0, 2)) ** 2
        self.range_m += code_m * fight * self._rng.uniform(0.5, 1, SATELLITES)

    def push(self, rate_mps: Floats, both_bands: bool = True) -> None:
        """The spoofer drags code, carrier and Doppler together, at each second's rate."""
        offset_m = (np.cumsum(rate_mps) - rate_mps / 2)[:, None]
        self.rate_mps += rate_mps[:, None]
        self.range_m += offset_m
        self.phase_m += offset_m
        self.second_m += offset_m * both_bands

    def slip(self, share: float) -> None:
        """This share of the phases slips by up to a thousand cycles. Half of those are flagged."""
        slips = self._rng.random(self.phase_m.shape) < share
        cycles = np.round(
            self._rng.normal(size=slips.shape) * 10 ** self._rng.uniform(0, 3, slips.shape)
        )
        self.phase_m += np.cumsum(slips * cycles, axis=0) * L1_WAVELENGTH_M
        self.locked &= ~slips | (self._rng.random(slips.shape) < 0.5)

    def cover(self, at_s: int, for_s: int, loss_db: float) -> None:
        """The antenna is covered. Signals under 25 dB-Hz are lost, and return with a new phase."""
        during = (self.t >= at_s) & (self.t < at_s + for_s)
        self.cn0_dbhz -= loss_db * during
        lost = during & (self.cn0_dbhz < 25)
        self.tracked &= ~lost
        self.phase_m += np.cumsum(lost, axis=0) * 1000 * L1_WAVELENGTH_M

    def disturb_ionosphere(self, size_m: float) -> None:
        """Each satellite's delay swings by this much within minutes, over a slower common swell."""
        periods_s, phases = self._rng.uniform([[120], [0]], [[600], [7]], (2, SATELLITES))
        own, common = np.sin(2 * np.pi * self.t / periods_s + phases), np.sin(self.t / 200)
        delay_m = size_m * (own + 2 * common)
        self.range_m += delay_m
        self.second_m += (1 + _L2_IONOSPHERE) * delay_m
        self.phase_m -= delay_m

    def epochs(self) -> list[Observed]:
        """With the satellites that are tracked."""
        columns = self.range_m, self.rate_mps, self.cn0_dbhz, self.phase_m, self.second_m
        table, epochs = np.stack([*columns, self.locked], axis=-1).tolist(), []
        for tag_ns, rows, tracked in zip(self._tags_ns.tolist(), table, self.tracked, strict=True):
            signals = [
                Signal(
                    prn,
                    m,
                    mps,
                    cn0,
                    phase_m=phase_m,
                    lock=_LOCK_MS * int(locked),
                    band_gap_m=second_m - m,
                )
                for prn, (m, mps, cn0, phase_m, second_m, locked) in enumerate(rows, 1)
                if tracked[prn - 1]
            ]
            epochs.append(Observed(tag_ns, signals, ""))
        return epochs
