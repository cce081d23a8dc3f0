"""A simulated receiver under the paper's two attacks."""

from dataclasses import dataclass

import numpy as np

from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker
from tsarm.model.units import BIAS, Floats, Rows
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import Scenario, scenario
from tsarm.tracking.pipeline import track_all

ATTACKS = {"Type I (step)": "type1", "Type II (ramp)": "type2"}
EPOCHS = 180
ONSET_S = 90.0
_SEED = 6  # the first with a satellite rising and one setting in that time


@dataclass(frozen=True)
class Outcome:
    """One attack's results, and the true bias at each."""

    scenario: Scenario
    rows: Rows
    true_bias_m: Floats

    def rms_m(self, column: str) -> float:
        """Of a bias column against the truth."""
        return float(np.sqrt(np.mean((self.rows[column] - self.true_bias_m) ** 2)))


def run(library: Library, name: str) -> Outcome:
    """Track one named attack through `library`."""
    simulated = Receiver(_SEED, oscillator=library.spec.oscillator).take(EPOCHS)
    attack = scenario(name, onset_s=ONSET_S)
    attacked, _ = Injector(attack).apply(simulated.epochs)
    rows = track_all(Tracker(library=library), attacked._limited(library.spec.satellites))
    return Outcome(attack, rows, simulated.truth[:, BIAS])
