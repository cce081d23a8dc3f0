"""The epochs that every back end and target is measured on."""

from typing import NamedTuple

from tsarm.model.epoch import Epochs
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import scenario

_SCENARIOS = {"clean": "clean", "step": "step", "ramp": "type2"}
_LEAD_EPOCHS = 12  # past a full window, and past warm-up


class Workload(NamedTuple):
    """Epochs, and those of them whose cost counts."""

    epochs: Epochs
    measured: slice = slice(0, None)


def standard(window: int) -> dict[str, Workload]:
    """Measured from the attack's onset for as long as the onset is in the window."""
    onset = window + _LEAD_EPOCHS
    clean = Receiver().take(onset + window - 1).epochs
    return {
        name: Workload(
            Injector(scenario(attack, onset_s=onset)).apply(clean)[0], slice(onset, None)
        )
        for name, attack in _SCENARIOS.items()
    }
