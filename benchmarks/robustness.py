"""The robust profile's figures: python benchmarks/robustness.py PART [--data DIR] [--solver S].

utsa      every scenario on the paper's recording
coverage  100 seeded runs of every scenario on simulated clocks
soak      30 clean simulated days, and two real oscillators' records
limits    for each oscillator, the gentlest attack that is seen
real      the same for `auto` on stable and on unstable real clocks
shapes    two pulls that wobble as they grow, on those clocks
"""

import argparse
import gzip
import itertools
import math
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from tsarm import (
    Epoch,
    Epochs,
    Library,
    Oscillator,
    Residual,
    Settings,
    Spec,
    State,
    Tracker,
    read_recording,
)
from tsarm.evaluation.score import Score, Trial, score_rows
from tsarm.formats import utsa
from tsarm.gnss.gps_time import WEEK_S
from tsarm.model.oscillator import AUTO, NAMED
from tsarm.model.units import LIGHT_MPS, NS_PER_M, NS_PER_S, Floats, Rows
from tsarm.report.wording import table
from tsarm.sim import scenarios
from tsarm.sim.injector import Attack
from tsarm.sim.receiver import Receiver

WARMING_MPS2 = 0.06
GLITCH_M = 30.0


def track(library: Library, epochs: Epochs, oscillator: Oscillator = AUTO) -> Rows:
    return Tracker(Settings(oscillator=oscillator), library).process(epochs)


def cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def on_utsa(library: Library, data: Path) -> list[list[str]]:
    with open(data / "utsa" / "SatState.mat", "rb") as file:
        recording = utsa.load(file, "SatState.mat")
    clean = Epochs.of(recording.epochs())
    truth = track(library, clean)["bias_m"]
    added = np.outer(np.arange(len(clean)) >= 30, [1.0, 1.0])
    trials = [
        Trial(
            scenarios.Scenario("authors", "", ()), Epochs.of(recording.epochs(True)), truth, added
        )
    ]
    trials += [Trial.of(scenarios.scenario(name), clean, truth) for name in scenarios.names()]
    rows = [["scenario", "RMS m", "worst m", "alarm after s", "bound holds"]]
    for trial in trials:
        s = score_rows(trial, track(library, trial.epochs))
        figures = (
            (s.rms_m, ".1f"),
            (s.worst_m, ".1f"),
            (s.alarm_after_s, ".0f"),
            (s.coverage, ".1%"),
        )
        rows.append([trial.scenario.name, *(cell(*figure) for figure in figures)])
    return rows


def coverage(library: Library, _: Path) -> list[list[str]]:
    """Every fourth clock is warming, and the onset varies from 20 to 119 s."""
    rows = [
        [
            "scenario",
            "alarmed",
            "slowest s",
            "false alarms",
            "bound holds",
            "worst run",
            "nominal at end",
        ]
    ]
    for name in scenarios.names():
        scores: list[Score] = []
        cleared = 0
        for seed in range(100):
            simulated = Receiver(seed, drift_rate_mps2=WARMING_MPS2 * (seed % 4 == 0)).take(360)
            scenario = scenarios.scenario(name, seed=seed, onset_s=20 + seed)
            trial = Trial.of(scenario, simulated.epochs, simulated.truth[:, 0])
            results = track(library, trial.epochs)
            scores.append(score_rows(trial, results))
            cleared += results["state"][-1] == State.NOMINAL
        delays = [s.alarm_after_s for s in scores if s.alarm_after_s is not None]
        shares = [s.coverage or 0.0 for s in scores]
        false_alarms = sum(s.false_alarms or 0 for s in scores)
        rows.append(
            [
                name,
                str(len(delays)),
                cell(max(delays, default=None), ".0f"),
                str(false_alarms),
                f"{np.mean(shares):.2%}",
                f"{min(shares):.1%}",
                str(cleared),
            ]
        )
    return rows


def tcxo_record(path: Path) -> tuple[Epochs, Floats]:
    """The record with its receiver's zero rows, steps and glitches taken out, and its bias.

    It is itself a GPS solution, which hops by 10 m as satellites come and go. So it is given as
    the measurement, with the largest hop nearby as its sigma.
    """
    with gzip.open(path, "rt") as file:
        record = np.array([line.split()[:2] for line in file], float)
    record = record[abs(record[:, 1]) > 1e-5]
    dt_s = np.diff(record[:, 0]) / 1e3 % WEEK_S
    change_m = np.diff(record[:, 1]) * LIGHT_MPS
    usual_m = median_filter(change_m / dt_s, 121) * dt_s
    off_m = change_m - usual_m
    off_m[abs(off_m) > GLITCH_M] = 0.0
    sigma_m = np.maximum(maximum_filter(abs(off_m), 31), 1.0)
    bias_m = np.cumsum(usual_m + off_m)
    rows = zip(np.cumsum(dt_s), bias_m, sigma_m, strict=True)
    return Epochs.of(Epoch(round(t * NS_PER_S), [Residual(b, s)]) for t, b, s in rows), bias_m


def soak(library: Library, data: Path) -> list[list[str]]:
    rows = [["clock", "epochs", "in attack", "RMS m, first tenth", "last tenth", "widest bound ns"]]

    def add(name: str, results: Rows, true_bias_m: Floats) -> None:
        tenths = np.array_split(results["bias_m"] - true_bias_m, 10)
        errors = [f"{np.sqrt(np.mean(tenths[i] ** 2)):.2f}" for i in (0, -1)]
        bound_ns = results["bound_m"][results["state"] == State.NOMINAL].max() * NS_PER_M
        alarms = (results["state"] == State.ATTACK).sum()
        rows.append([name, f"{len(results):,}", str(alarms), *errors, f"{bound_ns:.0f}"])

    kinds = ["paper", "tcxo", "ocxo"]
    for name, setting in ((kind, chosen) for kind in kinds for chosen in (kind, "auto")):
        receiver = Receiver(0, NAMED[name])
        tracker = Tracker(Settings(oscillator=NAMED[setting]), library)
        days = (
            (tracker.process(day.epochs), day.truth[:, 0])
            for day in map(receiver.take, [86_400] * 30)
        )
        add(f"30 days of {name} as {setting}", *map(np.concatenate, zip(*days, strict=True)))

    drift_mps = (np.loadtxt(data / "oscillators" / "ocxo_frequency.txt") / 1e7 - 1) * LIGHT_MPS
    simulated = Receiver().observe(np.stack([np.cumsum(drift_mps), drift_mps], axis=1))
    for name in ("auto", "ocxo"):
        add(
            f"real OCXO as {name}",
            track(library, simulated.epochs, NAMED[name]),
            simulated.truth[:, 0],
        )
    epochs, bias_m = tcxo_record(data / "oscillators" / "dt.gz")
    for name in ("auto", "paper", "tcxo"):
        add(f"real TCXO as {name}", track(library, epochs, NAMED[name]), bias_m)
    return rows


def limits(library: Library, _: Path) -> list[list[str]]:
    """Seen means an alarm within 60 s in 19 of 20 runs, on a clock as noisy as its model."""
    rows = [
        [
            "oscillator",
            "step m",
            "ranges only m/s",
            "acceleration m/s^2",
            "to 1 us, s",
            "to 26.5 us, s",
        ]
    ]
    for name, oscillator in NAMED.items():
        cleans = [Receiver(seed, oscillator).take(160).epochs for seed in range(20)]
        found = [
            gentlest(library, oscillator, cleans, *attack)
            for attack in (
                ("step", "size_m", 300),
                ("ranges-only", "speed_mps", 20),
                ("accel", "accel_mps2", 2),
            )
        ]
        times = [f"{math.sqrt(2 * us * 1e3 / NS_PER_M / found[-1]):.0f}" for us in (1, 26.5)]
        rows.append([name, *(f"{size:.2g}" for size in found), *times])
    return rows


def gentlest(
    library: Library, oscillator: Oscillator, cleans: list[Epochs], name: str, key: str, seen: float
) -> float:
    missed = seen / 1000
    while seen / missed > 1.03:
        size = math.sqrt(seen * missed)
        scenario = scenarios.scenario(name, onset_s=100, **{key: size})
        trials = (Trial.of(scenario, clean, np.zeros(len(clean))) for clean in cleans)
        alarms = sum(State.ATTACK in track(library, t.epochs, oscillator)["state"] for t in trials)
        missed, seen = (missed, size) if alarms >= 19 else (size, seen)
    return seen


def real_clocks(data: Path) -> dict[str, list[Epochs]]:
    groups = {
        "sheltered": [sorted(data.glob(f"rinex3-ublox-{n}min/*")) for n in (25, 46)],
        "outdoors": [
            sorted(path.parent.glob(f"{path.name.split('.')[0]}.*"))
            for path in sorted(data.glob("rinex3-outdoors/*obs*"))
        ],
    }
    warnings.simplefilter("ignore")  # of what the readers pass over
    return {name: [read_recording(*paths) for paths in logs] for name, logs in groups.items()}


def shapes(library: Library, data: Path) -> list[list[str]]:
    """The onset is at 600 s. A run is caught if it stays in attack from its first alarm on."""
    sine = "accel:accel_mps2=0.4,onset_s=600+sine:speed_mps=4,every_s=24,onset_s=600"
    random = "type2:least_mps2=-1,most_mps2=2,onset_s=600,seed={}"
    pulls = {"ramp and sine": [sine], "random": [random.format(seed) for seed in range(100)]}
    rows = [["clocks", "pull", "runs", "caught", "slowest s"]]
    for (name, logs), (pull, specs) in itertools.product(real_clocks(data).items(), pulls.items()):
        delays_s = []
        for clean, spec in itertools.product(logs, specs):
            found = track(library, Attack(spec).apply(clean)[0])
            found = found[found["satellites"] > 0]
            first = np.argmax(alarms := found["state"] == State.ATTACK)
            if alarms[first:].all():
                delays_s.append((found["time_ns"][first] - found["time_ns"][0]) / 1e9 - 600)
        slowest = cell(max(delays_s, default=None), ".0f")
        rows.append([name, pull, str(len(logs) * len(specs)), str(len(delays_s)), slowest])
    return rows


def real(library: Library, data: Path) -> list[list[str]]:
    """Seen means that a run with its onset at 600 s ends in attack, whichever way it pulls."""
    rows = [["clocks", "drag m/s", "acceleration m/s^2", "ranges only m/s", "false-gust gains m"]]
    for name, logs in real_clocks(data).items():
        found = [on_a_real_clock(library, clean) for clean in logs]
        spans = zip(np.min(found, axis=0), np.max(found, axis=0), strict=True)
        rows.append([name, *(f"{low:.3g} to {high:.3g}" for low, high in spans)])
    return rows


def on_a_real_clock(library: Library, clean: Epochs) -> list[float]:
    def play(name: str, **changes: float) -> Rows:
        scenario = scenarios.scenario(name, onset_s=600, **changes)
        return track(library, Trial.of(scenario, clean, np.zeros(len(clean))).epochs)

    def gentlest_seen(name: str, key: str, size: float) -> float:
        ends = (play(name, **{key: sign * size / 1.1}) for sign in (1, -1))
        seen = all(rows["state"][rows["satellites"] > 0][-1] == State.ATTACK for rows in ends)
        return gentlest_seen(name, key, size / 1.1) if seen else size

    attacks = ("drag", "speed_mps", 30), ("accel", "accel_mps2", 3), ("slow-ranges", "speed_mps", 5)
    # The steepest thermal transient that ends in `nominal` leaves its whole offset in the time.
    true_m, gains = track(library, clean)["bias_m"][-1], [0.0]
    for for_s, peak_mps in itertools.product((15, 30, 60, 100), (5, 10, 15, 20, 24)):
        moves = [
            scenarios.Move("accelerate", at, for_s, accel_mps2=sign * peak_mps / for_s)
            for at, sign in ((0, 1), (for_s, -1))
        ]
        gust = Trial.of(scenarios.Scenario("", "", tuple(moves), 600), clean, np.zeros(len(clean)))
        rows = track(library, gust.epochs)
        gains += [abs(rows["bias_m"][-1] - true_m)] * (State.ATTACK not in rows["state"][-5:])
    return [*(gentlest_seen(*attack) for attack in attacks), max(gains)]


PARTS = {
    "utsa": on_utsa,
    "coverage": coverage,
    "soak": soak,
    "limits": limits,
    "real": real,
    "shapes": shapes,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--data", type=Path, default=Path("data"), help="the real recordings")
    parser.add_argument("--solver", default="sparse")
    arguments = parser.parse_args()
    print(
        table(PARTS[arguments.part](Library.build(Spec(solver=arguments.solver)), arguments.data))
    )
