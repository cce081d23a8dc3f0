"""What the QP buys: the robust profile with its solve and without, where the two differ most.

    python benchmarks/without_the_solve.py [--data DIR]

DIR holds texbat/, with ds2's observations and its ephemeris.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tsarm import Epochs, Settings, State, Tracker
from tsarm.evaluation.compare import UnsolvedTracker
from tsarm.evaluation.score import Trial, score_rows
from tsarm.formats.recording import InputOptions, Recording
from tsarm.gnss.notes import Notes
from tsarm.model.oscillator import NAMED
from tsarm.model.units import BIAS, NS_PER_M
from tsarm.report import wording
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import parse

TRACKERS = (Tracker, UnsolvedTracker)
SEEDS, EPOCHS, ONSET_S = 10, 400, 100
# The simulated clock, whether the receiver gives Doppler, and the attack.
CASES = [
    *(("paper", True, name) for name in ("step", "type2", "drag", "accel")),
    *(("tcxo", True, f"accel:accel_mps2={size}") for size in (0.5, 0.2)),
    *(("tcxo", False, name) for name in ("step", "type2", "drag", "accel")),
]
DS2_TRUE_BIAS_NS = 236_273  # the receiver has an external reference, and stays within 10 ns of this


def simulated(clock: str, doppler: bool, attack: str) -> Iterator[str]:
    """For each tracker, in how many runs it raised an alarm, and the median of its worst errors."""
    runs = [Receiver(seed, NAMED[clock], doppler=doppler).take(EPOCHS) for seed in range(SEEDS)]
    played = replace(parse(attack), onset_s=ONSET_S)
    trials = [Trial.of(played, run.epochs, run.truth[:, BIAS]) for run in runs]
    for kind in TRACKERS:
        scores = [score_rows(trial, kind(Settings()).process(trial.epochs)) for trial in trials]
        yield f"{sum(score.alarm_after_s is not None for score in scores)} of {SEEDS}"
        yield f"{np.median([score.worst_m or 0.0 for score in scores]):,.0f}"


def texbat(data: Path) -> Iterator[str]:
    """For each tracker, the first epoch of its alarm, and its worst error."""
    paths = sorted(data.glob("texbat/[bd]*"))
    epochs = Epochs.join(Recording(paths, Notes(), InputOptions()))
    for kind in TRACKERS:
        rows = kind(Settings()).process(epochs)
        alarms = np.flatnonzero(rows["state"] == State.ATTACK)
        yield f"from epoch {alarms[0]}" if len(alarms) else "never"
        yield f"{abs(rows['bias_m'][10:] - DS2_TRUE_BIAS_NS / NS_PER_M).max():,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR")
    data = parser.parse_args().data
    rows = [["run", "alarm", "worst m", "alarm, no solve", "worst m, no solve"]]
    rows += [["TEXBAT ds2", *texbat(data)]] if data else []
    for clock, doppler, attack in CASES:
        name = f"{clock}, {attack}" + ", no Doppler" * (not doppler)
        rows.append([name, *simulated(clock, doppler, attack)])
    print(wording.table(rows))


if __name__ == "__main__":
    main()
