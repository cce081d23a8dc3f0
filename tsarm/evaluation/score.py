"""How well one method did on one scenario."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tsarm.model.epoch import Epochs
from tsarm.model.result import State
from tsarm.model.units import Floats, Rows
from tsarm.sim.injector import Injector
from tsarm.sim.scenarios import Scenario

# An alarm may outlast its attack by this much and not be false.
CLEARING_EPOCHS = 30


@dataclass(frozen=True)
class Trial:
    """A recording with a scenario played into it."""

    scenario: Scenario
    epochs: Epochs
    true_bias_m: Floats
    added: Floats
    """The attack's (offset m, rate m/s) at each epoch."""

    @classmethod
    def of(cls, scenario: Scenario, clean: Epochs, true_bias_m: Floats) -> "Trial":
        """Attack `clean`, whose true bias is given."""
        epochs, added = Injector(scenario).apply(clean)
        arrived = np.isin(clean.headers["time_ns"], epochs.headers["time_ns"])
        return cls(scenario, epochs, true_bias_m[arrived], added)

    @property
    def attacked(self) -> NDArray[np.bool_]:
        """Where the spoofer is at work."""
        return np.asarray((self.added != 0).any(axis=1))


@dataclass(frozen=True)
class Score:
    """None marks a figure that the method does not produce, or an alarm that never came."""

    rms_m: float | None
    worst_m: float | None
    alarm_after_s: float | None
    false_alarms: int | None
    """Runs of alarm that began with no attack under way."""
    coverage: float | None
    """The share of epochs whose error is within the bound."""


def score(
    trial: Trial,
    bias_m: Floats | None,
    alarm: NDArray[np.bool_] | None = None,
    bound_m: Floats | None = None,
) -> Score:
    """Check a method's output for each epoch of `trial`."""
    rms_m = worst_m = alarm_after_s = false_alarms = coverage = None
    if bias_m is not None:
        error = abs(bias_m - trial.true_bias_m)
        known = np.isfinite(error)
        rms_m, worst_m = float(np.sqrt(np.mean(error[known] ** 2))), float(error[known].max())
        if bound_m is not None:
            coverage = float(np.mean(error[known] <= bound_m[known]))
    if alarm is not None:
        attacked, tags = trial.attacked, trial.epochs.headers["time_ns"]
        if (alarm & attacked).any():
            alarm_after_s = float(tags[alarm & attacked][0] - tags[attacked][0]) / 1e9
        excused = np.convolve(attacked, np.ones(CLEARING_EPOCHS))[: len(alarm)] > 0
        begins = np.diff(alarm.astype(int), prepend=0) > 0
        false_alarms = int((begins & ~excused).sum())
    return Score(rms_m, worst_m, alarm_after_s, false_alarms, coverage)


def score_rows(trial: Trial, rows: Rows) -> Score:
    """Check a tracker's results."""
    bias_m = np.where(np.isfinite(rows["bound_m"]), rows["bias_m"], np.nan)
    return score(trial, bias_m, rows["state"] == State.ATTACK, rows["bound_m"])
