"""Seeded mixes of attacks, outages, resets and systems, each followed by an honest sky.

`python tests/support/mixes.py FIRST COUNT` searches that many for one that breaks a promise.
"""

import math
import sys
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsarm import ClockEvent, Settings, State, System, Tracker
from tsarm.model.units import DAY_S, MS_M
from tsarm.sim import clocks
from tsarm.sim.life import Outage, Reset, Spoofer, play
from tsarm.sim.receiver import Receiver
from tsarm.sim.tally import RIGHT_M

# The waits are short, so that a mix takes under a second.
SETTINGS = Settings(hold_s=600, longest_attack_s=3600)
RANGE_MPS, SETTLING_S = 300.0, 120
QUIET_S, TROUBLED_S = 1500, 3000


class Outcome(NamedTuple):
    """The results and errors from the moment at which the sky is honest."""

    rows: np.ndarray
    error_m: np.ndarray
    taken_out: bool
    """Until then the bound held, and each spoofer left with under a fifth of what he added."""
    about: tuple

    @property
    def back_s(self):
        back = (self.rows["state"] == State.NOMINAL) & (self.error_m < RIGHT_M)
        return int(np.argmax(back)) if back.any() else math.inf


def events(rng, systems):
    def between(least, most):
        return math.exp(rng.uniform(math.log(least), math.log(most)))

    def size(least, most):
        return rng.choice([-1, 1]) * between(least, most)

    for _ in range(rng.integers(1, 6)):
        start_s, for_s = QUIET_S + rng.uniform(0, TROUBLED_S), between(1, TROUBLED_S)
        some = tuple(map(System, rng.permutation(systems)[: rng.integers(1, systems + 1)]))
        aimed_at = some if rng.random() < 0.4 else tuple(System)
        kind = rng.choice(["outage", "rises", "reset", "spoofer"], p=[0.2, 0.05, 0.15, 0.6])
        if kind == "outage":
            yield Outage(start_s, for_s, aimed_at)
        elif kind == "rises":
            yield Outage(0, start_s, tuple(s for s in some if s != System.GPS))
        elif kind == "reset":
            declared = ClockEvent(rng.integers(1, 3))
            yield Reset(start_s, rng.choice([-8, -1, 1, 3]) * MS_M, declared)
        else:
            parts = rng.random(3) < 0.5
            sizes = [size(20, 3e6), size(0.3, 500), size(0.001, 5)] * (parts | ~parts.any())
            jam_s = between(1, TROUBLED_S) * (rng.random() < 0.3)
            yield Spoofer(start_s, for_s, *sizes, between(10, 1000), jam_s, aimed_at)


def mix(seed, settings=SETTINGS):
    """Plays the mix with this seed."""
    rng = np.random.default_rng(seed)
    systems, name = int(rng.integers(1, 4)), rng.choice(list(clocks.TCXOS))
    clock = replace(clocks.TCXOS[name], first_bias_m=rng.uniform(-2, 2) * MS_M)
    done = list(events(rng, systems))
    honest_s = math.ceil(max(event.end_s for event in done)) + 1
    seconds = honest_s + 2 * int(SETTINGS.longest_attack_s)
    # From a random hour of the second day, by when the daily events have begun.
    truth = clock.truth(2 * DAY_S + seconds, seed)[rng.integers(2 * DAY_S) :]
    truth = truth[:seconds] - [truth[0, 0] - clock.first_bias_m, 0]
    receiver = Receiver(seed, systems=systems, doppler=rng.random() < 0.85)
    (life,) = play(truth, done, receiver, seconds)
    rows = Tracker(settings).process(life.epochs)
    error_m = abs(rows["bias_m"] - life.truth[:, 0])
    taken_out = (error_m <= rows["bound_m"])[QUIET_S:honest_s].all()
    for spoofer in (event for event in done if isinstance(event, Spoofer)):
        last_s = math.ceil(spoofer.end_s) - 1
        taken_out &= error_m[last_s] < abs(spoofer.added(np.array([last_s]))[0, 0]) / 5
    about = name, systems, receiver._doppler, honest_s, done
    return Outcome(rows[honest_s:], error_m[honest_s:], taken_out, about)


def broken_promise(outcome):
    """The first one, in words; or nothing."""
    rows, error_m, back_s = outcome.rows, outcome.error_m, outcome.back_s
    if ((rows["state"] == State.NOMINAL) & (error_m > RIGHT_M))[SETTLING_S:].any():
        return "it is nominal and wrong under an honest sky"
    if (error_m > np.maximum(rows["worst_case_m"], RIGHT_M))[SETTLING_S:].any():
        return "the worst case does not hold under an honest sky"
    if outcome.taken_out and back_s > SETTINGS.hold_s + SETTLING_S:
        return "every attack was taken out, but it is not back after the hold"
    # After the longest attack, only a time that the clock cannot yet have reached is still held.
    due_s = int(SETTINGS.longest_attack_s) + SETTLING_S
    if (
        back_s > due_s
        and error_m[due_s] < RANGE_MPS * due_s
        and rows["alarm_ends_s"][due_s] < np.inf
    ):
        return f"it is not back after {due_s} s"
    said_s = np.arange(len(rows)) + rows["alarm_ends_s"]
    last_s = said_s[SETTLING_S : min(back_s, due_s)].max(initial=0)
    if back_s > SETTLING_S and min(back_s, len(rows)) > last_s + SETTLING_S:
        return f"the alarm outlasts the {last_s:.0f} s that it said"
    return ""


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    counts = Counter()
    for seed in range(first, first + count):
        outcome = mix(seed)
        waits_s = SETTLING_S, SETTINGS.hold_s + SETTLING_S, SETTINGS.longest_attack_s + SETTLING_S
        within = next((f"within {s:,.0f} s" for s in waits_s if outcome.back_s <= s), "later")
        counts["all was taken out" if outcome.taken_out else "some was followed", within] += 1
        if fault := broken_promise(outcome):
            print(f"{seed}: {fault}: {outcome.about}", flush=True)
    for (kind, within), number in sorted(counts.items()):
        print(f"{kind}, and the time was back {within}: {number}")
