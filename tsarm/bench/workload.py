"""The epochs that every back end and target is measured on."""

from tsarm.model.spec import Spec
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import scenario
from tsarm.targets.recording import Run

_SCENARIOS = {"clean": "clean", "step": "step", "ramp": "type2"}
_LEAD_EPOCHS = 12  # past a full window, and past warm-up
_ONSET_EPOCHS = 4


def standard(spec: Spec) -> list[Run]:
    """On the spec's own oscillator, measured for as long as the attack's onset is in the window."""
    onset = spec.window + _LEAD_EPOCHS
    clean = Receiver(oscillator=spec.oscillator).take(onset + spec.window - 1).epochs
    return [
        Run(name, Injector(scenario(attack, onset_s=onset)).apply(clean)[0], first_measured=onset)
        for name, attack in _SCENARIOS.items()
    ]


def onset_of_a_step(spec: Spec) -> Run:
    """A short run that is among the costlier ones for every back end."""
    run = next(run for run in standard(spec) if run.name == "step")
    return run._replace(epochs=run.epochs[: run.first_measured + _ONSET_EPOCHS])
