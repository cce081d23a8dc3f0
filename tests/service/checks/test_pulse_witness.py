"""The pulse against the host's crystal, with an honest tracker, for hours on a virtual clock."""

from dataclasses import asdict

import numpy as np
import pytest
from helpers import slow

from tsarm import Result, State, Status
from tsarm.service.checks.pulse_witness import PulseWitness, Sample
from tsarm.service.inputs.pulses import Pulses
from tsarm.sim.host import Host

S, US = 10**9, 1e-6
START_NS = 1_391_213_400 * S
ONSET = 100


class Bench:
    def __init__(self, seed=0, jitter_ns=300, **settings):
        self.utc_ns = Result(START_NS)._stamped(18).utc_ns
        self.host, self.stamp_ns, self.n = Host(START_NS, self.utc_ns, jitter_ns, seed), 0, 0
        self.witness = PulseWitness(Pulses(lambda: self.stamp_ns, self.host.now), **settings)
        self.play(np.zeros(ONSET))

    def play(self, late_s, heating=0.0):
        """Whether each second is served, if its stamp is this late. NaN is a missing pulse."""
        served = []
        for each_s in late_s:
            self.n += 1
            self.host.run_to(now_ns := START_NS + self.n * S, heating)
            if not np.isnan(each_s):
                late_ns = self.host.latency_ns() + round(each_s * S)
                self.stamp_ns = self.host.now().system_ns + late_ns
            self.witness.pulses.poll()
            result = Result(now_ns, bound_m=9.0, state=State.NOMINAL, satellites=8)._stamped(18)
            self.host.run_to(now_ns + S // 2, heating)
            served.append(isinstance(self.witness.check(result, self.host.now()), Sample))
        return np.array(served)


def load(seconds, seed, most_s=10 * US):
    """Spells of a few seconds to minutes, each idle or with its own latency and scatter."""
    rng, spells = np.random.default_rng(seed), []
    while sum(map(len, spells)) < seconds:
        top_s, length = most_s * rng.choice([0, 1, rng.random()]), int(10 ** rng.uniform(0.3, 2.5))
        spells.append(top_s * (1 - rng.choice([0, 0.3, 1]) * rng.random(length)))
    return np.concatenate(spells)[:seconds]


def longest_hole(served):
    return np.diff(np.flatnonzero([True, *served, True])).max() - 1


@pytest.mark.parametrize(
    ("step_s", "seconds"),
    [
        *((sign * size_s, 1500) for size_s in (20 * US, 1e-3, 0.4) for sign in (-1, 1)),
        slow(-20 * US, 86_400),
        slow(0.4, 86_400),
    ],
)
def test_a_lone_step_is_never_served_and_true_pulses_soon_are(step_s, seconds):
    bench = Bench()
    assert not bench.play(step_s + 3 * US * (np.arange(seconds) % 9 == 8)).any()
    assert bench.witness.evidence().status == Status.FAILED
    assert longest_hole(bench.play(np.zeros(100))) < 10
    assert bench.witness.evidence().status == Status.OK


@pytest.mark.parametrize("jitter_ns", [100, 300, 1000])
@pytest.mark.parametrize("shift_s", [5.5 * US, 10 * US, -10 * US])
def test_a_shift_of_latency_is_served_and_stays_in_the_worst_case(shift_s, jitter_ns):
    bench = Bench(1, jitter_ns)
    served = bench.play(np.full(300, shift_s))
    assert (served.mean() > 0.95, longest_hole(served) < 10) == (True, True)
    apart_s = bench.witness.evidence().apart_m / 3e8
    assert jitter_ns == 1000 or apart_s == pytest.approx(abs(shift_s), abs=US)


@pytest.mark.parametrize(("seed", "hours"), [(0, 1), *(slow(seed, 3) for seed in range(1, 4))])
def test_load_that_comes_and_goes_costs_under_a_twentieth(seed, hours):
    served = Bench(seed).play(load(3600 * hours, seed))
    assert (served.mean() > 0.95, longest_hole(served) < 60) == (True, True)


def test_steps_within_the_allowance_add_up():
    bench = Bench()
    stairs_s = 8 * US * (1 + np.arange(900) // 90)
    assert stairs_s[bench.play(stairs_s)].max() < 17 * US
    assert bench.play(np.zeros(60))[-20:].any()


def test_with_no_allowance_a_shift_is_a_move():
    assert not Bench(allowance_s=0.0).play(np.full(300, 5.5 * US)).any()


def test_neither_a_gap_nor_a_restart_ends_a_move():
    bench = Bench()
    bench.play(np.r_[np.full(20, 30 * US), np.full(600, np.nan)])
    state, bench.witness = bench.witness.state(), PulseWitness(bench.witness.pulses)
    bench.witness.restore(state)
    assert not bench.play(np.full(300, 30 * US)).any()
    assert bench.play(np.zeros(60))[-20:].any()


def test_a_move_that_a_gap_hid_can_be_undone():
    bench = Bench()
    bench.play(np.r_[np.full(300, np.nan), np.full(100, 200 * US)])
    assert bench.witness.evidence().apart_m > 150 * US * 3e8
    assert longest_hole(bench.play(np.zeros(100))) < 10


@pytest.mark.parametrize("jitter_ns", [0, 300])
@pytest.mark.parametrize("late_s", [0.0, np.nan])
def test_a_heated_crystal_is_no_move(late_s, jitter_ns):
    bench = Bench(2, jitter_ns)
    bench.play(np.full(200, late_s), heating=3.3e-8)
    assert longest_hole(bench.play(np.zeros(200))) < 20


def test_a_move_in_a_snapshot_of_version_2_is_still_refused():
    bench = Bench()
    true = bench.witness._clocks[0]
    bench.play(np.full(10, 1e-3))
    clocks = [*map(asdict, (true, true, bench.witness._clocks[0]))]
    bench.witness = PulseWitness(bench.witness.pulses)
    bench.witness.restore({"clocks": clocks, "jitter_s": 3e-7})
    assert not bench.play(np.full(100, 1e-3)).any()
    assert longest_hole(bench.play(np.zeros(100))) < 10
