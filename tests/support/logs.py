"""A simulated log to which a test adds attacks, outages and the receiver's own steps."""

import numpy as np
from helpers import attacked

from tsarm import ClockEvent, System, Tracker
from tsarm.model.oscillator import TCXO
from tsarm.model.units import LIGHT_MPS, NS_PER_M
from tsarm.sim.receiver import Receiver


class Log:
    """A simulated log whose tags are held to their cadence, as `tsarm run` holds them."""

    def __init__(self, seconds, seed=0, oscillator=TCXO, interval_s=1.0, **receiver):
        made = Receiver(seed, oscillator, interval_s=interval_s, **receiver)
        simulated = made.take(round(seconds / interval_s))
        self.epochs, self.truth = simulated.epochs, simulated.truth
        self.epochs.headers["elapsed_error_s"] = np.inf
        self.t = np.arange(len(self.epochs)) * interval_s
        self._true_ns = self.epochs.headers["time_ns"] - np.rint(
            simulated.truth[:, 0] * NS_PER_M
        ).astype(np.int64)

    def attack(self, spec):
        self.epochs = attacked(self.epochs, spec)

    def silence(self, start_s, end_s, systems=tuple(System)):
        during = ((self.t >= start_s) & (self.t < end_s))[self.epochs._owner]
        silent = during & np.isin(self.epochs.residuals["system"], systems)
        self.epochs = self.epochs._keeping(~silent)

    def jump(self, at_s, tag_s, bias_s, event=ClockEvent.NONE):
        later = self.t >= at_s
        self.epochs.headers["time_ns"][later] += round(tag_s * 1e9)
        self.epochs.residuals["bias_m"][later[self.epochs._owner]] += bias_s * LIGHT_MPS
        self.epochs.headers["clock_event"][np.argmax(later)] = event

    def move_clock(self, by_m, tags_too=False):
        """By the receiver itself. Each measurement's true time moves too, unless its tag does."""
        self.epochs.residuals["bias_m"] += by_m[self.epochs._owner]
        by_ns = np.rint(by_m * NS_PER_M).astype(np.int64)
        self.epochs.headers["time_ns"] += by_ns * tags_too
        self._true_ns -= by_ns * (not tags_too)

    def keep(self, kept):
        self.epochs, self.t, self._true_ns = self.epochs[kept], self.t[kept], self._true_ns[kept]

    def track(self, make=Tracker):
        self.rows = make().process(self.epochs)
        self.error_m = abs(self.rows["gps_ns"] - self._true_ns) / NS_PER_M
        self.uncovered = self.t[self.error_m > self.rows["worst_case_m"]].tolist()
        return self.rows
