"""A calm clock's life, tracked, for the tests of how alarms begin and end."""

from dataclasses import replace

import numpy as np

from tsarm import Settings, State, Tracker
from tsarm.model.units import HOUR_S, NS_PER_M
from tsarm.sim import clocks
from tsarm.sim.life import play
from tsarm.sim.receiver import Receiver
from tsarm.sim.tally import RIGHT_M

ONSET_S = 3 * HOUR_S
CALM = replace(clocks.SHELTERED, ppb_per_kelvin=0.0, ageing_ppb_per_year=0.0)


class Life:
    """A crystal at 60 m/s that wanders by 0.2 m/s. `own_mps(t)` is added to its own frequency."""

    def __init__(self, seconds, *events, own_mps=None, clock=CALM, seed=0, **receiver):
        seconds = int(seconds)
        truth, self.t = clock.truth(seconds, seed), np.arange(seconds)
        if own_mps:
            rate_mps = own_mps(self.t)
            truth += np.c_[np.cumsum(rate_mps) - rate_mps / 2, rate_mps]
        (stretch,) = play(truth, events, Receiver(seed, **receiver), seconds)
        self.epochs, self.true_m = stretch.epochs, stretch.truth[:, 0]

    def refer(self, error_s, when=slice(None), off_s=0.0):
        """Give these epochs a reference time, which is `off_s` from the true one."""
        headers = self.epochs.headers
        true_ns = headers["time_ns"] - np.rint(self.true_m * NS_PER_M).astype(np.int64)
        headers["reference_ns"][when] = true_ns[when] + round(off_s * 1e9)
        headers["reference_error_s"][when] = error_s
        return self

    def track(self, **settings):
        self.tracker = Tracker(Settings(**settings))
        self.rows = rows = self.tracker.process(self.epochs)
        self.error_m = abs(rows["bias_m"] - self.true_m)
        self.alarm = rows["state"] == State.ATTACK
        self.served = (rows["state"] == State.NOMINAL) & (self.error_m < RIGHT_M)
        self.confidently_wrong = (self.error_m > RIGHT_M) & (rows["bound_m"] < RIGHT_M)
        return self

    @property
    def back_s(self):
        """From which the time is right and nominal to the end."""
        return int(np.flatnonzero(~self.served)[-1]) + 1

    @property
    def alarm_starts_s(self):
        return self.t[self.alarm & ~np.r_[False, self.alarm[:-1]]]
