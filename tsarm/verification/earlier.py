"""Checks the tracker in a tree from an earlier release.

The Python tracker is this release's, and may rightly give other numbers. So such a tree is held to
what every release must do: each field must fit a simulated clock's truth.
"""

from collections.abc import Iterator

import numpy as np

from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker
from tsarm.model.result import State
from tsarm.model.units import BIAS, DRIFT, GPS_EPOCH_UNIX_S, NS_PER_M, NS_PER_S
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import LEAP_S, Receiver
from tsarm.sim.scenarios import scenario
from tsarm.verification.expected import Agreement

_ATTACKS, _EPOCHS, _ONSET = ("step", "accel-back"), 50, 30
_NOISE_M, _WIDEST_BOUND_M = 30.0, 300.0  # ten sigmas of one satellite, and a microsecond


def against_the_truth(library: Library) -> Iterator[Agreement]:
    """One for each attack. Its error is that of the corrected bias."""
    oscillator, index = library.spec.oscillator, np.arange(_EPOCHS)
    simulated = Receiver(oscillator=oscillator).take(_EPOCHS)
    wander = 5 * np.sqrt(np.diag(oscillator.covariance(_EPOCHS)))
    coasting_m = wander[BIAS] + oscillator.max_drift_rate_mps2 * _EPOCHS**2
    for name in _ATTACKS:
        epochs, added = Injector(scenario(name, onset_s=_ONSET)).apply(simulated.epochs)
        epochs, truth = epochs._limited(library.spec.satellites), simulated.truth
        rows = Tracker(library=library).process(epochs)
        error_m = abs(rows["bias_m"] - truth[:, BIAS])
        bias_ns = np.floor(rows["bias_m"] * NS_PER_M + 0.5).astype(np.int64)
        shown = (truth + added) - np.c_[rows["bias_m"], rows["drift_mps"]]
        settled = (index >= 20) & (abs(index - _ONSET - 2) > 2)
        right = {
            "time_ns": rows["time_ns"] == epochs.headers["time_ns"],
            "gps_ns": rows["gps_ns"] == rows["time_ns"] - bias_ns,
            "utc_ns": rows["utc_ns"] == rows["gps_ns"] + (GPS_EPOCH_UNIX_S - LEAP_S) * NS_PER_S,
            "measured_bias_m": abs(rows["measured_bias_m"] - (truth + added)[:, BIAS]) < _NOISE_M,
            "bias_m": ~settled | (error_m <= rows["bound_m"]),
            "drift_mps": ~settled | (abs(rows["drift_mps"] - truth[:, DRIFT]) < 1 + wander[DRIFT]),
            "attack_m": ~settled | (abs(rows["attack_m"] - shown[:, BIAS]) < _NOISE_M),
            "attack_drift_mps": ~settled | (abs(rows["attack_drift_mps"] - shown[:, DRIFT]) < 1),
            "bound_m": rows["bound_m"] < _WIDEST_BOUND_M + coasting_m,
            "state": ~settled
            | (rows["state"] == np.where(index < _ONSET, State.NOMINAL, State.ATTACK)),
            "satellites": rows["satellites"] == epochs.headers["count"],
            "iterations": rows["iterations"] >= 0,
            "provisional": rows["provisional"] == 0,
        }
        faults = (
            f"{field} of result {ok.argmin()} is wrong"
            for field, ok in right.items()
            if not ok.all()
        )
        yield Agreement(name, float(error_m.max()), next(faults, ""))
