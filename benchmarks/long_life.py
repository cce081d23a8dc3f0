"""A month in a tracker's life: python benchmarks/long_life.py [PART ...] [--days N] [--data DIR].

clocks      honest clocks that follow the temperature; with --data, one with real logs spliced in
events      the sheltered clock, with an outage or a spoofer every third day
calibrated  an OCXO that is calibrated on four hours, from each of 12 hours of its first day

served      nominal, with a bound under 1 us
wrong       epochs over 1 us wrong under a bound below 1 us, with no satellite forged
way back    the longest from the honest sky's return, or a false alarm's start, to right and nominal
unseen      the largest gain for an hour that the tracker stated at a day's end
"""

import argparse
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from tsarm import Settings, Tracker, read_recording
from tsarm.model.oscillator import NAMED
from tsarm.model.units import DAY_S, DRIFT, HOUR_S, Floats
from tsarm.report.wording import duration, table
from tsarm.sim import clocks
from tsarm.sim.clocks import Clock
from tsarm.sim.life import Event, Outage, Pulse, Spoofer, Stretch, play
from tsarm.sim.receiver import Receiver
from tsarm.sim.tally import Tally
from tsarm.tracking.calibrate import calibrate
from tsarm.tracking.measured import Measured
from tsarm.tracking.phase_tracker import PhaseTracker

VISIT_EVERY_S = 3 * DAY_S
CALIBRATION_S = 4 * HOUR_S
SPIKE_S = 5  # the width of the median that takes Doppler spikes out of a real log
COLUMNS = ["seed", "alarms", "in attack", "served", "wrong", "way back s", "at the end", "unseen"]
# For each kind of spoofer: the field of `Spoofer` that he sets, and its least and largest size.
PULLS = {
    "step": ("step_m", 1000, 3e8),
    "drag": ("speed_mps", 5, 400),
    "ramp": ("accel_mps2", 0.1, 5),
    "gentle pull": ("accel_mps2", 0.001, 0.01),
}
RAMP_S = 1000.0

Lines = Iterator[list[str]]


def lived(days: Iterable[Stretch], trackers: Sequence[Tracker]) -> list[list[str]]:
    """Each tracker's figures. They share the days, which cost more to make than to track."""
    tallies, gains_m = [Tally() for _ in trackers], np.zeros(len(trackers))
    for day in days:
        for tally, tracker in zip(tallies, trackers, strict=True):
            tally.add(day, tracker.process(day.epochs))
        gains_m = np.maximum(gains_m, [tracker.unseen_gain_m for tracker in trackers])
    return [
        [
            str(tally.alarms),
            f"{tally.attack_share:.2%}",
            f"{tally.served_share:.2%}",
            f"{tally.confidently_wrong:,}",
            f"{tally.longest_way_back_s:,}",
            "back" if tally.ends_well else "not back",
            duration(gain_m),
        ]
        for tally, gain_m in zip(tallies, gains_m, strict=True)
    ]


def one_life(
    options: argparse.Namespace, clock: Clock, seed: int, events: Sequence[Event] = ()
) -> list[str]:
    days = play(clock.truth(options.days * DAY_S, seed), events, Receiver(seed))
    (figures,) = lived(days, [Tracker(Settings(oscillator=NAMED[options.oscillator]))])
    return [str(seed), *figures]


def recorded_drifts_mps(data: Path) -> list[Floats]:
    """The frequency of each outdoor log, at 1 Hz."""
    found = []
    for path in sorted(data.glob("rinex3-outdoors/*obs*")):
        with warnings.catch_warnings(action="ignore"):  # of what the readers pass over
            epochs = read_recording(*sorted(path.parent.glob(f"{path.name.split('.')[0]}.*")))
        measured = Measured.of(epochs)
        known = np.isfinite(measured.z[:, DRIFT])
        time_s, drift_mps = measured.time_s[known], measured.z[known, DRIFT]
        steady_mps = median_filter(drift_mps, SPIKE_S, mode="mirror")
        found.append(np.interp(np.arange(time_s[0], time_s[-1]), time_s, steady_mps))
    if not found:
        raise SystemExit(f"{data} has no logs in rinex3-outdoors/; check --data")
    return found


def honest_clocks(options: argparse.Namespace) -> Lines:
    tcxos = dict(clocks.TCXOS)
    if options.data:
        tcxos["spliced"] = Clock(clocks.room, recordings_mps=recorded_drifts_mps(options.data))
    chosen = [
        (name, replace(clock, ppb_per_kelvin=slope))
        for name, clock in tcxos.items()
        for slope in options.slopes or [clock.ppb_per_kelvin]
    ]
    chosen += [("OCXO", clocks.OCXO), ("plain crystal", clocks.CRYSTAL)]
    for (name, clock), seed in itertools.product(chosen, options.seeds):
        if options.only in name:
            yield [f"{name}, {clock.ppb_per_kelvin:g} ppb/K", *one_life(options, clock, seed)]


def visits(kind: str, jams: bool, days: int, seed: int) -> Iterator[Event]:
    """One every third day. Each lasts from 5 minutes to 3 hours, and so does its jamming."""
    rng = np.random.default_rng(seed)

    def between(least: float, most: float) -> float:
        return math.exp(rng.uniform(math.log(least), math.log(most)))

    for midnight_s in range(0, days * DAY_S, VISIT_EVERY_S):
        start_s = midnight_s + rng.uniform(4, 12) * HOUR_S
        for_s, jam_s = between(300, 3 * HOUR_S), between(300, 3 * HOUR_S) * jams
        if kind == "outage":
            yield Outage(start_s, for_s)
        else:
            key, least, most = PULLS[kind]
            size = {key: rng.choice([-1, 1]) * between(least, most)}
            yield Spoofer(start_s, for_s, ramp_s=RAMP_S, jam_s=jam_s, **size)


def under_events(options: argparse.Namespace) -> Lines:
    kinds = [("outage", False), *itertools.product(PULLS, (False, True))]
    for (kind, jams), seed in itertools.product(kinds, options.seeds):
        if options.only in (name := kind + " after jamming" * jams):
            events = list(visits(kind, jams, options.days, seed))
            yield [name, *one_life(options, clocks.SHELTERED, seed, events)]


def calibrated(options: argparse.Namespace) -> Lines:
    hours = range(0, 24, 2)
    ways = [("receiver", Receiver, Tracker), ("phase", Pulse, PhaseTracker)]
    for (name, source, tracker), seed in itertools.product(ways, options.seeds):
        if options.only not in name:
            continue
        # The last four hours reach into the second day.
        (start,) = play(clocks.OCXO.truth(2 * DAY_S, seed), (), source(seed), 2 * DAY_S)
        logs = (start.epochs[hour * HOUR_S : hour * HOUR_S + CALIBRATION_S] for hour in hours)
        fitted = (calibrate([log], of_phase=source is Pulse).oscillator for log in logs)
        trackers = [tracker(Settings(oscillator=oscillator)) for oscillator in fitted]
        days = play(clocks.OCXO.truth(options.days * DAY_S, seed), (), source(seed))
        for hour, figures in zip(hours, lived(days, trackers), strict=True):
            yield [f"{name}, from {hour} h", str(seed), *figures]


PARTS: dict[str, Callable[[argparse.Namespace], Lines]] = {
    "clocks": honest_clocks,
    "events": under_events,
    "calibrated": calibrated,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all, if none is named")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--slopes", type=float, nargs="+", help="of the TCXOs, in ppb/K")
    parser.add_argument("--oscillator", choices=NAMED, default="auto", help="the tracker's setting")
    parser.add_argument("--only", default="", help="only the lives with this text in their name")
    parser.add_argument("--data", type=Path, help="the real recordings")
    arguments = parser.parse_args()
    if set(arguments.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if arguments.days < 1:
        parser.error("--days must be at least 1")
    for part in arguments.parts or PARTS:
        print(table([[part, *COLUMNS], *PARTS[part](arguments)]), end="\n\n", flush=True)
