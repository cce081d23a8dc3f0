"""Runs the paper's experiments. It draws nothing."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsarm.bindings.tracker import Tracker
from tsarm.evaluation.baselines import kalman
from tsarm.formats.utsa import Utsa
from tsarm.model import paper
from tsarm.model.epoch import Epochs
from tsarm.model.oscillator import PAPER
from tsarm.model.spec import Settings
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.paper import rivals
from tsarm.sim.injector import Injector
from tsarm.sim.scenarios import parse
from tsarm.tracking.measured import Measured
from tsarm.tracking.pipeline import track_all

WINDOW, LAG = 50, 10
WINDOWS, LAGS = (20, 30, 40, 50), (2, 5, 10, 15)
# The paper's own figures, by its formula.
PUBLISHED_M = {"ekf": 3882, "particle_filter": 3785, "tsarm_printed": 258}


def accumulate_as_printed(s: Floats, dt_s: Floats) -> Floats:
    """The paper's correction: the drift attack is summed once, with a minus sign, and each epoch
    counts the step that follows it. The last has none, so it repeats the one before."""
    total = np.cumsum(np.r_[s, s[-1:]], axis=0)
    total[1:, BIAS] -= np.cumsum(s[:, DRIFT] * dt_s)
    return total


class Run(NamedTuple):
    """Algorithm 1's corrected bias, and each window's first epoch and estimated attack."""

    bias_m: Floats
    attacks: list[tuple[int, Floats]]


def algorithm_1(epochs: Epochs, printed: bool, window: int = WINDOW, lag: int = LAG) -> Run:
    """Through the reference solver, with the correction as printed or exact."""
    attacks: list[tuple[int, Floats]] = []

    def accumulate(s: Floats, dt_s: Floats) -> Floats:
        attacks.append((len(attacks) * lag, s))
        return (accumulate_as_printed if printed else paper.accumulate)(s, dt_s)

    profile = paper.PaperProfile(Settings(profile="paper", window=window, lag=lag), accumulate)
    results = [result for epoch in epochs for result in profile.step(epoch)[1]] + profile.finish()
    return Run(np.array([result.bias_m for result in results]), attacks)


class Experiments:
    """The recording clean and under each attack, and what each method makes of it."""

    def __init__(self, recording: Utsa) -> None:
        self.recording = recording
        self.clean, self.type2 = (
            Epochs.of(recording.epochs(attacked)) for attacked in (False, True)
        )
        self.type1, self.inconsistent = (
            Injector(parse(spec)).apply(self.clean)[0] for spec in ("type1", "type1:ranges_only")
        )
        self.truth = kalman(self.measured(self.clean), PAPER)
        """The paper's ground truth: the filter on the clean recording."""

    @staticmethod
    def measured(epochs: Epochs) -> Measured:
        """By the plain weighted mean, as in the paper."""
        return Measured.of(epochs, screened=False)

    def errors(self, bias_m: Floats) -> dict[str, float]:
        """The paper divides the root of the sum of squares by K; an RMS divides by the root of
        K."""
        root = float(np.linalg.norm(bias_m - self.truth.bias_m))
        return {"paper_formula_m": root / len(bias_m), "rms_m": root / len(bias_m) ** 0.5}

    @cached_property
    def biases(self) -> dict[str, Floats]:
        """Each method's bias under the authors' Type II attack."""
        return {
            "ekf": kalman(self.measured(self.type2), PAPER).bias_m,
            "particle_filter": rivals.particle_filter(list(self.type2)),
            "tsarm_printed": algorithm_1(self.type2, printed=True).bias_m,
            "tsarm_paper": self.in_c(self.type2, Settings(profile="paper", window=WINDOW, lag=LAG)),
            "tsarm_robust": self.in_c(self.type2, Settings()),
        }

    @staticmethod
    def in_c(epochs: Epochs, settings: Settings) -> Floats:
        """The corrected bias from the C tracker."""
        return np.asarray(track_all(Tracker(settings), epochs)["bias_m"])

    def results(self) -> dict[str, dict[str, float]]:
        """The content of results.json."""
        return {method: self.errors(bias_m) for method, bias_m in self.biases.items()}

    def error_grid(self, printed: bool) -> Floats:
        """By the paper's formula: a row for each of `LAGS`, a column for each of `WINDOWS`."""

        def bias_m(window: int, lag: int) -> Floats:
            if printed:
                return algorithm_1(self.type2, True, window, lag).bias_m
            return self.in_c(self.type2, Settings(profile="paper", window=window, lag=lag))

        return np.array(
            [[self.errors(bias_m(w, lag))["paper_formula_m"] for w in WINDOWS] for lag in LAGS]
        )
