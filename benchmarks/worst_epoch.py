"""The costliest epoch on a chip: python benchmarks/worst_epoch.py [--target T] [--solver S]

Every scenario is played on this machine, on seeded clocks and, with --data, on real recordings.
The runs whose costliest epoch took the most iterations or the most time here are then emulated.
"""

import argparse
import itertools
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tsarm import Epochs, Library, Spec, Tracker, read_recording
from tsarm.bench.firmware import costliest_epoch
from tsarm.bindings import build
from tsarm.model.oscillator import AUTO, NAMED
from tsarm.report.wording import table
from tsarm.sim import scenarios
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.targets.processors import TARGETS, Processor
from tsarm.targets.recording import Run

CHIPS = {p.name: p for processors in TARGETS.values() for p in processors if p.bare_metal}
CLOCKS = ("paper", "tcxo", "ocxo")
REAL = ("utsa/SatState.mat", "rinex3-ublox-25min/*", "android-nexus9/*", "ubx-m8t/*")
# The share of epochs that keep their Doppler.
DOPPLER = {"with": 1.0, "patchy": 0.7, "without": 0.0}
EPOCHS, ROUNDS = 260, 2
WHOLE_REFIT = (
    "tsarm_estimator.c",
    r"if \(close_holes\(tracker\)\)",
    "if (close_holes(tracker) | 1)",
)
# Every iteration has exact residuals, and fails only the last test for its end.
UTMOST_SPARSE = [
    (
        "tsarm_solver_tuning.h",
        r"(SPARSE_(?:EXACT_BELOW|EARLY_BELOW|FLAG_GAP|PULL|SQUARE_ERROR)) .*",
        r"\1 1e30",
    ),
    ("tsarm_solver_tuning.h", r"(SPARSE_(?:LAST_LENGTH|EARLY_LENGTH|MISSED)) .*", r"\1 0.0"),
    ("tsarm_sparse.c", r"(excess\)+) return 0;", r"\1 { volatile int on = 0; (void)on; }"),
    ("tsarm_sparse.c", r"if \(excess > 0.0f\) break;", ""),
    ("tsarm_sparse.c", r"    return 1;\n\}", "    return 0;\n}"),
]
# Steps are too short to end the solve and never count as a stall, and no loop is left early.
UTMOST_BANDED = [
    ("tsarm_solver_tuning.h", r"(LEAST_BOUNDARY_MARGIN) .*", r"\1 0.97"),
    ("tsarm_solver_tuning.h", r"(SHORT_STEP|LEAST_FINAL_STEP|FLAG_STEP) .*", r"\1 0.0"),
    ("tsarm_solver_tuning.h", r"(LAST_STAGE_GAP|REFRESH_RATIO) .*", r"\1 1e20"),
    ("tsarm_banded.c", r"(excess\)+|slide\)+) return 0;", r"\1 { volatile int on = 0; (void)on; }"),
    ("tsarm_banded.c", r"if \(excess > 0.0f\) break;", ""),
    ("tsarm_banded.c", r"(flags_settled\(qp, .*\))\)\n", r"\1 && NEVER)\n"),
    (
        "tsarm_banded.c",
        r"gap \* predictor->ambiguity < problem->final_gap &&([^;]*)",
        r"\1 && NEVER",
    ),
    ("tsarm_banded.c", r"#include <string.h>", r"\g<0>\nstatic volatile int NEVER;"),
]
UTMOST = {"banded": UTMOST_BANDED, "sparse": UTMOST_SPARSE}


class Candidate(NamedTuple):
    name: str
    spec: Spec
    epochs: Epochs
    iterations: int
    seconds: float
    unconverged: int


def thinned(epochs: Epochs, share: float, seed: int) -> Epochs:
    kept = np.random.default_rng(seed).random(len(epochs)) < share
    residuals = epochs.residuals.copy()
    residuals["has_drift"] &= np.repeat(kept, epochs.headers["count"])
    return Epochs(epochs.headers, residuals)


def clean_runs(spec: Spec, seeds: int, data: Path | None) -> Iterator[tuple[str, Spec, Epochs]]:
    """Every other seed tells the tracker which oscillator it has."""
    for clock, seed in itertools.product(CLOCKS, range(seeds)):
        told = Spec(spec.window, solver=spec.solver, oscillator=NAMED[clock] if seed % 2 else AUTO)
        yield f"{clock} {seed}", told, Receiver(seed, NAMED[clock]).take(EPOCHS).epochs
    for pattern in REAL if data else ():
        yield pattern, spec, read_recording(*sorted(Path(data or "").glob(pattern)))[:EPOCHS]


def candidates(runs: list[tuple[str, Spec, Epochs]], share: float) -> Iterator[Candidate]:
    for number, (name, spec, clean) in enumerate(runs):
        library, clean = Library.build(spec), thinned(clean, share, number)
        for scenario in scenarios.names():
            attack = scenarios.scenario(scenario, onset_s=20 + 13 * number % 100)
            epochs = Injector(attack).apply(clean)[0]._limited(spec.satellites)
            seconds = np.zeros((ROUNDS, len(epochs)))
            for row in seconds:
                iterations = Tracker(library=library)._process(epochs, row)["iterations"]
            slowest, failed = seconds.min(axis=0).max(), (iterations < 0).sum()
            yield Candidate(f"{name}, {scenario}", spec, epochs, iterations.max(), slowest, failed)


def instructions(candidate: Candidate, chip: Processor) -> int:
    return costliest_epoch(build.tree_for(candidate.spec), chip, Run("worst", candidate.epochs))


def ceiling(spec: Spec, chip: Processor) -> int:
    """The cost of a tree that is edited to do all that an epoch can: every iteration that
    the cap allows, each with exact residuals and every test for its end, and a whole refit."""
    clean = Receiver(systems=3).take(2 * spec.window).epochs
    attack = Injector(scenarios.scenario("type2", onset_s=1.5 * spec.window))
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(shutil.copytree(build.tree_for(spec), Path(scratch, "tree")))
        for name, pattern, replacement in [*UTMOST[spec.solver], WHOLE_REFIT]:
            path = tree / "src" / name
            text, count = re.subn(pattern, replacement, path.read_text())
            assert count, pattern
            path.write_text(text)
        return costliest_epoch(tree, chip, Run("ceiling", attack.apply(clean)[0]))


def search(
    runs: list[tuple[str, Spec, Epochs]], share: float, chip: Processor, kept: int
) -> list[str]:
    by_iterations: list[Candidate] = []
    by_time: list[Candidate] = []
    played = unconverged = 0
    for found in candidates(runs, share):
        played, unconverged = played + 1, unconverged + found.unconverged
        by_iterations = sorted([*by_iterations, found], key=lambda c: -c.iterations)[:kept]
        by_time = sorted([*by_time, found], key=lambda c: -c.seconds)[:kept]
    chosen = {c.name: c for c in by_iterations + by_time}
    worst, name = max((instructions(c, chip), name) for name, c in chosen.items())
    return [f"{played:,}", str(unconverged), str(by_iterations[0].iterations), f"{worst:,}", name]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", choices=CHIPS, default="stm32f405")
    parser.add_argument("--solver", default="sparse")
    parser.add_argument("--window", type=int, default=50)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--emulated", type=int, default=8, help="runs by each of the two measures")
    parser.add_argument("--data", type=Path)
    given = parser.parse_args()
    chip = CHIPS[given.target]
    warnings.simplefilter("ignore")  # notes on the recordings, and solves that the table counts
    clean = list(clean_runs(Spec(given.window, solver=given.solver), given.seeds, given.data))
    heading = ["Doppler", "runs", "unconverged", "most iterations", "instructions", "in"]
    print(
        table(
            [
                heading,
                *(
                    [name, *search(clean, share, chip, given.emulated)]
                    for name, share in DOPPLER.items()
                ),
            ]
        )
    )
    if given.solver in UTMOST:
        most = ceiling(Spec(given.window, solver=given.solver), chip)
        print(f"Ceiling at the cap on iterations: {most:,}")
