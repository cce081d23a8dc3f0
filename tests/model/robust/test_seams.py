"""Where two witnesses meet: outages, resets, rates and systems, mixed with attacks."""

import numpy as np
import pytest
from helpers import slow
from logs import Log

from tsarm import Cause, ClockEvent, State, System
from tsarm.model.oscillator import PAPER, TCXO
from tsarm.tracking.summary import Summary

LEAST_STEP_M = 25  # the limit of detection, which a pull takes some epochs to pass


@pytest.mark.parametrize("size_m", [100, 300, 800, -3000])
def test_a_step_after_an_outage_is_an_alarm_or_stays_in_the_worst_case(size_m):
    log = Log(400)
    log.attack(f"jam-then-step:onset_s=100,for_s=60,at_s=60,size_m={size_m}")
    summary = Summary.of([log.track()])
    assert log.uncovered == []
    assert summary.events or summary.stretches


def test_a_system_that_rises_late_and_apart_moves_the_time_only_on_record():
    log = Log(300, systems=2)
    log.attack("step:size_m=90,onset_s=0,systems=G")
    log.silence(0, 120, [System.GPS])
    rows = log.track()
    assert log.error_m[-1] > 80
    assert log.uncovered == []
    assert Summary.of([rows]).stretches[0].causes == [Cause.FOLLOWED]


def test_an_alarm_outlasts_the_system_that_raised_it():
    log = Log(700, systems=2)
    log.attack("accel:accel_mps2=0.004,onset_s=150,systems=G")
    log.silence(450, 700, [System.GALILEO])
    rows = log.track()
    assert set(rows["state"][400:]) == {State.ATTACK}
    assert (log.error_m <= rows["bound_m"])[400:].all()


@pytest.mark.parametrize("by_s", [-2, 0.1, 14, -20])
def test_tags_that_leave_a_coarse_grid_are_not_vouched_for(by_s):
    log = Log(3600, interval_s=30.0)
    log.epochs.residuals["drift_mps"] *= 0  # a fast clock's ranges would show the jump
    log.epochs.residuals["bias_m"] = np.random.default_rng(0).normal(0, 2, len(log.epochs._owner))
    log._true_ns = log.epochs.headers["time_ns"].copy()
    log.jump(1800, by_s, 0)
    summary = Summary.of([log.track()])
    assert log.uncovered == []
    assert summary.events or summary.stretches


@pytest.mark.parametrize("onset_s", np.arange(30, 31, 0.15).round(2))
def test_an_alarm_between_slots_arms_the_worst_case(onset_s):
    log = Log(120, interval_s=0.05)
    log.attack(f"step-release:size_m=500,onset_s={onset_s},at_s=0.3")
    log.attack("accel:accel_mps2=0.015,onset_s=32")
    assert State.ATTACK in log.track()["state"]
    assert (log.error_m[-1] > log.rows["bound_m"][-1], log.uncovered) == (True, [])


def test_no_offset_is_learnt_in_an_alarm():
    log = Log(400, systems=2)
    log.attack("step-release:size_m=200,onset_s=100,at_s=200,systems=G")
    log.silence(0, 150, [System.GALILEO])
    rows = log.track()
    assert set(rows["state"][100:300]) == {State.ATTACK}
    assert set(rows["state"][330:]) == {State.NOMINAL}
    assert log.error_m.max() < 10


@pytest.mark.parametrize("by_s", [0.001, -0.001, 0.007])
def test_a_reset_in_an_outage_is_covered_until_a_measurement_explains_it(by_s):
    log = Log(200)
    log.silence(100, 130)
    log.jump(101, by_s, by_s)
    rows = log.track()
    assert (State.ATTACK in rows["state"], log.uncovered) == (False, [])
    assert log.error_m[130:].max() < 10


def test_a_noisy_clock_at_long_intervals_raises_no_alarm():
    for seed in range(40):
        assert State.ATTACK not in Log(86_400, seed, PAPER, 30.0).track()["state"], seed


def mixed(seed):
    """Up to five honest events, and an attack that is above the limits of detection."""
    rng = np.random.default_rng(seed)
    interval_s, systems = rng.choice([30, 5, 1, 1, 0.2, 0.05]), rng.integers(1, 4)
    unit_s = max(interval_s, 1)
    log = Log(240 * unit_s, seed, (TCXO, PAPER)[seed % 2], interval_s, systems=systems)
    done = [f"{systems} systems every {interval_s} s"]

    def moment():
        return int(rng.integers(30, 220)) * unit_s

    size, onset_s = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 1.5), moment()
    pulls = (
        f"step:size_m={1000 * size}",
        f"step-release:size_m={1000 * size},at_s={20 * unit_s}",
        f"drag:speed_mps={30 * size}",
        f"ranges-only:speed_mps={50 * size}",
        f"accel:accel_mps2={3 * size}",
    )
    aimed_at = rng.choice(["GEC", "GEC"[rng.integers(systems)]])
    done.append(f"{rng.choice(pulls)},onset_s={onset_s},systems={aimed_at}")
    log.attack(done[-1])
    for kind in rng.choice(["outage", "reset", "rises", "sets"], rng.integers(6)):
        at_s, one = moment(), [System(rng.integers(1, 3))]
        done.append(f"{kind} at {at_s} s" + f" {one[0].name}" * (kind in ("rises", "sets")))
        if kind == "outage":
            log.silence(at_s, at_s + rng.integers(1, 40) * unit_s)
        elif kind == "reset":
            by_s = rng.choice([-8, -1, 1, 3]) * 1e-3
            log.jump(at_s, by_s, by_s, ClockEvent(rng.integers(2)))
        else:
            log.silence(*((0, at_s) if kind == "rises" else (at_s, np.inf)), one)
    return log, done


@pytest.mark.parametrize("first", [0, *map(slow, range(200, 2000, 200))])
def test_the_worst_case_holds_in_any_mix(first):
    for seed in range(first, first + 200):
        log, done = mixed(seed)
        log.track()
        assert log.error_m[np.isin(log.t, log.uncovered)].max(initial=0) < LEAST_STEP_M, (
            seed,
            done,
        )
