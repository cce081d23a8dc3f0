"""Every scenario against every method."""

import csv
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from tsarm.bindings.tracker import Tracker
from tsarm.evaluation import baselines
from tsarm.evaluation.score import Score, Trial, score, score_rows
from tsarm.model.epoch import Epochs
from tsarm.model.errors import InputError
from tsarm.model.spec import Settings
from tsarm.model.units import BIAS, NS_PER_M, Floats
from tsarm.sim import scenarios
from tsarm.sim.receiver import Receiver
from tsarm.tracking.measured import Measured
from tsarm.tracking.pipeline import track_all

# Worst time error allowed by IEC 61850-9-3, ITU-T G.8271 and IEEE C37.118, in microseconds.
LIMITS_US = {"within_1us": 1.0, "within_1_5us": 1.5, "within_26_5us": 26.5}
_ONSET_EPOCHS, _SIMULATED_EPOCHS, _MOST_EPOCHS = 30, 386, 600  # the first two as in the paper
_LEAST_AFTER_ONSET = 20


@dataclass(frozen=True)
class Outcome:
    """One method on one scenario."""

    scenario: str
    method: str
    score: Score

    def fields(self) -> dict[str, object]:
        """A flat row."""
        worst_m = self.score.worst_m
        passes = {
            k: None if worst_m is None else worst_m * NS_PER_M <= us * 1000
            for k, us in LIMITS_US.items()
        }
        return {"scenario": self.scenario, "method": self.method} | asdict(self.score) | passes


class Comparison:
    """On a clean recording's first 600 epochs, or on the simulator."""

    def __init__(self, settings: Settings, batches: Iterable[Epochs] | None = None) -> None:
        self._settings, oscillator = settings, settings.oscillator
        simulated = Receiver(oscillator=oscillator).take(_SIMULATED_EPOCHS)
        self.clean = simulated.epochs if batches is None else _beginning(batches)
        measured = Measured.of(self.clean)
        usable_s = measured.time_s[np.isfinite(measured.z[:, BIAS])]
        if len(usable_s) < _ONSET_EPOCHS + _LEAST_AFTER_ONSET:
            raise InputError(
                f"{len(usable_s)} usable epochs are too few to attack; give a "
                "recording of at least "
                f"{_ONSET_EPOCHS + _LEAST_AFTER_ONSET}"
            )
        self.onset_s = float(usable_s[_ONSET_EPOCHS])
        self.gate_sigmas = baselines.tightest_gate(measured, oscillator)
        self._truth_m: Floats = (
            simulated.truth[:, BIAS]
            if batches is None
            else baselines.kalman(measured, oscillator).bias_m
        )

    def outcomes(self) -> Iterator[Outcome]:
        """Scenario by scenario."""
        for name in scenarios.names():
            trial = Trial.of(
                scenarios.scenario(name, onset_s=self.onset_s), self.clean, self._truth_m
            )
            yield from (
                Outcome(name, method, found) for method, found in self._scores(trial).items()
            )

    def _scores(self, trial: Trial) -> dict[str, Score]:
        oscillator, measured = self._settings.oscillator, Measured.of(trial.epochs)
        onset = int(trial.attacked.argmax()) if trial.attacked.any() else None
        gated = baselines.kalman(measured, oscillator, self.gate_sigmas)
        trackers = {p: Tracker(replace(self._settings, profile=p)) for p in ("paper", "robust")}
        return {
            "unprotected": score(trial, baselines.kalman(measured, oscillator).bias_m),
            "gated_kalman": score(trial, gated.bias_m, gated.rejected, gated.bound_m),
            "coasting": score(
                trial, baselines.kalman(measured, oscillator, coast_from=onset).bias_m
            ),
            **{
                f"tsarm_{p}": score_rows(trial, track_all(t, trial.epochs))
                for p, t in trackers.items()
            },
            "epsilon": score(trial, None, baselines.epsilon(measured)),
            "pnt_integrity": score(trial, None, baselines.pnt_integrity(measured)),
        }


def _beginning(batches: Iterable[Epochs]) -> Epochs:
    """From the first epoch with satellites."""
    kept = Epochs.of([])
    for batch in batches:
        kept = Epochs.join([kept, batch])
        kept = kept[np.cumsum(kept.headers["count"]) > 0]
        if len(kept) >= _MOST_EPOCHS:
            break
    return kept[:_MOST_EPOCHS]


def write(outcomes: list[Outcome], out: Path) -> None:
    """results.json and results.csv."""
    rows = [outcome.fields() for outcome in outcomes]
    (out / "results.json").write_text(json.dumps(rows, indent=2) + "\n", "ascii")
    with (out / "results.csv").open("w", encoding="ascii", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
