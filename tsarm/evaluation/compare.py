"""Every scenario against every method."""

import csv
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from tsarm.bindings.library import PREBUILT, Library
from tsarm.bindings.tracker import Tracker
from tsarm.evaluation import baselines
from tsarm.evaluation.score import Score, Trial, score, score_rows
from tsarm.model.epoch import Epochs
from tsarm.model.errors import InputError
from tsarm.model.spec import Settings
from tsarm.model.units import BIAS, NS_PER_M, Floats, Rows
from tsarm.sim import scenarios
from tsarm.sim.receiver import Receiver
from tsarm.tracking.measured import Measured
from tsarm.tracking.pipeline import track_all

# Worst time error allowed by IEC 61850-9-3, ITU-T G.8271 and IEEE C37.118, in microseconds.
LIMITS_US = {"within_1us": 1.0, "within_1_5us": 1.5, "within_26_5us": 26.5}
_ONSET_EPOCHS, _SIMULATED_EPOCHS, _MOST_EPOCHS = 30, 386, 600  # the first two as in the paper
_LEAST_AFTER_ONSET = 20
STANDARD, CHOSEN = "tsarm_robust", "tsarm_chosen"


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


class UnsolvedTracker(Tracker):
    """The robust profile with no solve. It takes s = 0 for every window, and is otherwise alike."""

    def _restart(self) -> None:
        super()._restart()
        self._c.tsarm_host_never_solve(self._state)


class Comparison:
    """On a clean recording's first 600 epochs, or on the simulator.

    The trackers solve the standard QP, whatever qp.py declares. `chosen` is scored beside them.
    """

    def __init__(
        self,
        settings: Settings,
        batches: Iterable[Epochs] | None = None,
        chosen: Tracker | None = None,
    ) -> None:
        library = Library._prebuilt(PREBUILT) or Library._of("banded", settings.window)
        self._trackers = {
            "tsarm_paper": Tracker(replace(settings, profile="paper"), library),
            "tsarm_no_solve": UnsolvedTracker(settings, library),
            STANDARD: Tracker(settings, library),
        } | ({CHOSEN: chosen} if chosen else {})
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
        return {
            "unprotected": score(trial, baselines.kalman(measured, oscillator).bias_m),
            "gated_kalman": score(trial, gated.bias_m, gated.rejected, gated.bound_m),
            "coasting": score(
                trial, baselines.kalman(measured, oscillator, coast_from=onset).bias_m
            ),
            **{
                method: score_rows(trial, _tracked(unused, trial.epochs))
                for method, unused in self._trackers.items()
            },
            "epsilon": score(trial, None, baselines.epsilon(measured)),
            "pnt_integrity": score(trial, None, baselines.pnt_integrity(measured)),
        }


def _tracked(unused: Tracker, epochs: Epochs) -> Rows:
    """The results of a copy of the tracker, on as many satellites as its library takes."""
    most = unused.library.spec.satellites
    return track_all(unused._copy(), unused._fitted(epochs)._limited(most))


def differences(outcomes: list[Outcome]) -> list[Outcome]:
    """The standard tracker's and the chosen one's, for each scenario in which they differ in their
    alarms, or in RMS error by more than both 1 m and 10 %."""
    standard, chosen = ([o for o in outcomes if o.method == name] for name in (STANDARD, CHOSEN))
    found: list[Outcome] = []
    for pair in zip(standard, chosen, strict=True):
        a, b = (outcome.score for outcome in pair)
        close = math.isclose(a.rms_m or 0.0, b.rms_m or 0.0, rel_tol=0.1, abs_tol=1.0)
        if not close or (a.alarm_after_s, a.false_alarms) != (b.alarm_after_s, b.false_alarms):
            found += pair
    return found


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
