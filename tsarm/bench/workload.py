"""The epochs that every back end and target is measured on."""

from tsarm.model.epoch import Epochs
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import scenario

SCENARIOS = {"clean": "clean", "step": "step", "ramp": "type2"}
_LEAD_EPOCHS = 12  # past a full window, and past warm-up


def workload(name: str, window: int) -> tuple[Epochs, slice]:
    """Epochs, and those of them to measure: one window's worth from the attack's onset."""
    onset = window + _LEAD_EPOCHS
    clean = Receiver().take(onset + window - 1).epochs
    return Injector(scenario(SCENARIOS[name], onset_s=onset)).apply(clean)[0], slice(onset, None)
