"""The simulator of long life: its clocks, its events and its tally."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import TOP

from tsarm import ClockEvent, Epochs, State, System, Tracker
from tsarm.model.result import RESULT
from tsarm.model.units import DAY_S, MS_M
from tsarm.sim import clocks
from tsarm.sim.clocks import PPB_MPS, SHELTERED, Clock
from tsarm.sim.life import Outage, Pulse, Reset, Spoofer, play
from tsarm.sim.receiver import Receiver
from tsarm.sim.tally import Tally
from tsarm.tracking.phase_tracker import PhaseTracker

STILL = Clock(clocks.room, ppb_per_kelvin=0, ageing_ppb_per_year=0, wander_mps=0)


def whole(events=(), seconds=100, **receiver):
    (stretch,) = play(SHELTERED.truth(seconds), events, Receiver(**receiver))
    return stretch


@pytest.mark.parametrize("name", clocks.TCXOS)
def test_a_seed_gives_one_life_whose_bias_is_the_integral_of_its_drift(name):
    clock = clocks.TCXOS[name]
    truth = clock.truth(2 * DAY_S, 1)
    assert np.array_equal(truth[:100_000], clock.truth(100_000, 1))
    assert not np.array_equal(truth[:100], clock.truth(100, 2))
    assert abs(np.diff(truth[:, 0]) - (truth[1:, 1] + truth[:-1, 1]) / 2).max() < 1e-6


@pytest.mark.parametrize(
    ("site", "least_k", "most_k"),
    [
        (clocks.room, 2.5, 3),
        (clocks.setback, 4, 7),
        (clocks.loaded_host, 4.5, 8),
        (clocks.door, 2.5, 8),
        (clocks.sun, 14, 25),
    ],
)
def test_the_frequency_follows_the_temperature(site, least_k, most_k):
    drift_mps = replace(STILL, site=site, ppb_per_kelvin=2).truth(2 * DAY_S)[:, 1]
    assert least_k < np.ptp(drift_mps) / PPB_MPS / 2 < most_k


def test_ageing_and_daily_jumps():
    aged_mps = replace(STILL, ageing_ppb_per_year=365).truth(DAY_S + 1)[:, 1]
    assert np.ptp(aged_mps) == pytest.approx(PPB_MPS)
    jumps_ppb = np.diff(replace(STILL, jumps_ppb=(1, 10)).truth(5 * DAY_S)[:, 1]) / PPB_MPS
    sizes_ppb = abs(jumps_ppb[jumps_ppb != 0])
    assert (len(sizes_ppb), sizes_ppb.min() >= 1, sizes_ppb.max() <= 10) == (5, True, True)


def test_a_recording_is_spliced_in_without_a_jump():
    drift_mps = replace(STILL, recordings_mps=[500 + 0.1 * np.arange(101)]).truth(DAY_S)[:, 1]
    assert np.ptp(drift_mps) == pytest.approx(10)
    assert abs(np.diff(drift_mps)).max() == pytest.approx(0.1)


def test_a_spoofer_jams_forges_the_systems_he_aims_at_and_leaves():
    spoofer = Spoofer(10, 30, 100, 2, accel_mps2=1, ramp_s=4, jam_s=5, systems=(System.GALILEO,))
    clean, stretch = whole([Outage(10, 5, spoofer.systems)], systems=2), whole([spoofer], systems=2)
    assert np.array_equal(stretch.epochs.headers, clean.epochs.headers)
    assert np.flatnonzero(stretch.forged).tolist() == [*range(15, 45)]
    before, after = clean.epochs.residuals, stretch.epochs.residuals
    moved = np.c_[after["bias_m"] - before["bias_m"], after["drift_mps"] - before["drift_mps"]]
    aimed_at, second = before["system"] == System.GALILEO, clean.epochs._owner
    assert not moved[~aimed_at].any()
    for at_s, added in {9: (0, 0), 15: (100, 2), 17: (106, 4), 25: (152, 6), 45: (0, 0)}.items():
        assert moved[aimed_at & (second == at_s)][0] == pytest.approx(added)


def test_events_reach_across_stretches():
    events = [Outage(25, 10), Spoofer(30, 40, step_m=5000), Reset(55, -MS_M)]
    stretches = list(play(SHELTERED.truth(100), events, stretch_s=30))
    epochs = Epochs.join(stretch.epochs for stretch in stretches)
    truth = np.concatenate([stretch.truth for stretch in stretches])
    forged = np.concatenate([stretch.forged for stretch in stretches])
    assert np.flatnonzero(epochs.headers["count"] == 0).tolist() == [*range(25, 35)]
    assert np.flatnonzero(forged).tolist() == [*range(35, 70)]
    assert np.flatnonzero(epochs.headers["clock_event"] == ClockEvent.RESET).tolist() == [55]
    stepped_m = truth[:, 0] - SHELTERED.truth(100)[:, 0]
    assert stepped_m == pytest.approx(-MS_M * (np.arange(100) >= 55))
    expected_m = (truth[:, 0] + 5000 * forged)[epochs._owner]
    assert abs(epochs.residuals["bias_m"] - expected_m).max() < 50


def test_the_tally_counts_what_it_says():
    stretch = whole([Spoofer(50, 10, step_m=1e4)])
    rows = np.zeros(100, RESULT)
    rows["state"], rows["bias_m"] = State.NOMINAL, stretch.truth[:, 0]
    rows["state"][10:25] = rows["state"][50:62] = State.ATTACK
    rows["state"][15:20] = State.HOLDOVER
    rows["bound_m"][90:95] = 400
    tally = Tally()
    tally.add(stretch, rows)
    assert (tally.alarms, tally.attack_share, tally.served_share) == (2, 0.22, 0.68)
    assert (tally.longest_way_back_s, tally.confidently_wrong, tally.ends_well) == (15, 0, True)
    rows["bias_m"][55:] += 400
    tally = Tally()
    tally.add(stretch, rows)
    assert (tally.longest_way_back_s, tally.confidently_wrong, tally.ends_well) == (40, 35, False)


@pytest.mark.parametrize(("source", "make"), [(Receiver, Tracker), (Pulse, PhaseTracker)])
def test_a_tracker_comes_back_from_a_step(source, make):
    tracker, tally = make(), Tally()
    for stretch in play(clocks.OCXO.truth(3000), [Spoofer(950, 100, 8000)], source(), 1000):
        tally.add(stretch, tracker.process(stretch.epochs))
    assert (tally.alarms, tally.confidently_wrong, tally.ends_well) == (1, 0, True)
    assert tally.served_share > 0.9


def test_the_benchmark_prints_its_table():
    command = [sys.executable, TOP / "benchmarks/long_life.py", "clocks", "--days=1"]
    out = subprocess.check_output([*command, "--only=sheltered"], text=True)
    assert out.splitlines()[1].split()[:6] == ["sheltered,", "20", "ppb/K", "0", "0", "0.00%"]
