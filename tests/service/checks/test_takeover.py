"""Under every fault, the time server gets the right time or nothing. The clock is virtual."""

import json
from dataclasses import replace

import pytest
from helpers import slow

from tsarm import Cause, Settings, State, Tracker
from tsarm.service.checks.withheld import Withheld
from tsarm.service.storage.snapshot import Snapshot
from tsarm.sim import faults, ublox
from tsarm.sim.faults import ONSET_S, Incident
from tsarm.sim.service import SimulatedService

NAMED = faults.named()
HONEST = ("quiet", "replug", "power-cycle", "power-cycle-unseen", "restart", "stall", "hot-host")


def during(outcome, fault):
    """The rows of the second half of a fault."""
    return [
        row for row in outcome.results if (ONSET_S + fault.over_s) / 2 < row[0] < fault.over_s - 1
    ]


@pytest.mark.parametrize("jitter_ns", [300, slow(0), slow(2000)])
@pytest.mark.parametrize("name", [slow(n) if k % 3 else n for k, n in enumerate(NAMED)])
def test_no_sample_is_wrong_and_samples_resume(name, jitter_ns, tmp_path):
    fault = NAMED[name]
    outcome = SimulatedService(fault, tmp_path, 1, jitter_ns).run()
    assert outcome.worst_error_s() < 1e-6
    assert outcome.resumed_after_s(fault.over_s) < 60
    assert outcome.results[-1][1].state == State.NOMINAL
    assert name not in HONEST or State.ATTACK not in {
        result.state for _, result, _ in outcome.results
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_mixes_of_faults(seed, tmp_path):
    fault = faults.mixed(seed)
    outcome = SimulatedService(fault, tmp_path, seed).run()
    assert outcome.worst_error_s() < 1e-6
    assert outcome.resumed_after_s(fault.over_s) < 60


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "count"), [(10, 5), (0, 30)])
def test_long_mixes_with_the_hosts_own_faults(seed, count, tmp_path):
    fault = faults.mixed(seed, count, ("receiver", "host"))
    outcome = SimulatedService(fault, tmp_path, seed).run()
    assert max(map(abs, outcome.stamp_errors_s)) < 17e-6  # the ledger's limit, and the jitter
    assert outcome.resumed_after_s(fault.over_s) < 60


@pytest.mark.slow
@pytest.mark.parametrize("name", ["true-step", "pulse-stays-true", "pulse-follows-late"])
def test_a_step_is_served_through_to_100_ns(name, tmp_path):
    outcome = SimulatedService(NAMED[name], tmp_path).run()
    served = [
        error_s for time_s, error_s, _ in outcome.samples if ONSET_S < time_s < NAMED[name].over_s
    ]
    assert (len(served) > 110, max(map(abs, served)) < 1e-7) == (True, True)


@pytest.mark.parametrize(
    ("name", "state", "cause", "reason"),
    [
        ("hour-ahead-and-restart", State.ATTACK, Cause.TIME_JUMP, Withheld.TIME_JUMP),
        ("lone-pulse", State.HOLDOVER, Cause.PULSE, Withheld.PULSE),
        ("absorbed-step", State.HOLDOVER, Cause.PULSE, Withheld.PULSE),
    ],
)
def test_the_state_says_why_nothing_is_sent(name, state, cause, reason, tmp_path):
    rows = during(SimulatedService(NAMED[name], tmp_path).run(), NAMED[name])
    assert {(result.state, result.cause, withheld) for _, result, withheld in rows} == {
        (state, cause, reason)
    }


def test_the_pulse_goes_with_a_step_that_the_tracker_has_waited_out_and_back(monkeypatch, tmp_path):
    settings, fault = Settings(longest_attack_s=70), NAMED["true-step"]
    monkeypatch.setattr("tsarm.sim.service.Tracker", lambda: Tracker(settings))
    outcome = SimulatedService(fault, tmp_path).run()
    followed = [result for _, result, _ in during(outcome, fault)][20:]
    assert ({r.state for r in followed}, followed[0].worst_case_m > 7900) == ({State.NOMINAL}, True)
    assert max(abs(e) for time_s, e, _ in outcome.samples if time_s > fault.over_s) < 1e-6
    assert outcome.resumed_after_s(fault.over_s) < 60


@pytest.mark.slow
def test_a_jump_is_refused_for_longer_than_the_crystals_could_drift_by_it(tmp_path):
    spoof = Incident("spoof", for_s=4000, size=0.5, reset_after_s=0)
    fault = replace(NAMED["quiet"], incidents=(Incident("jam", -5, 5), spoof))
    outcome = SimulatedService(fault, tmp_path, pps=False).run()
    assert outcome.worst_error_s() < 0.1
    assert outcome.resumed_after_s(fault.over_s) < 60


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["second-ahead-at-once", "hour-ahead-and-restart", "years-ahead", "stall"]
)
def test_without_a_pulse_samples_are_as_good_as_their_latency(name, tmp_path):
    outcome = SimulatedService(NAMED[name], tmp_path, pps=False).run()
    assert outcome.worst_error_s() < 0.35
    assert outcome.resumed_after_s(NAMED[name].over_s) < 60


def test_time_goes_on_under_a_jump_and_the_snapshot_holds_none_of_it(tmp_path):
    fault = replace(NAMED["quiet"], incidents=(Incident("spoof", for_s=300, size=3.2e8),))
    outcome = SimulatedService(fault, tmp_path).run(-100)
    time_s, last, _ = outcome.results[-1]
    assert (last.gps_ns - ublox.start_ns(fault)) / 1e9 == pytest.approx(time_s, abs=0.35)
    state, start_s = (
        json.loads((tmp_path / "state").read_text())["state"],
        ublox.start_ns(fault) / 1e9,
    )
    times_s = [
        state["time_ns"] / 1e9,
        *state["tracker"],
        *(e["toe_s"] for e in state["ephemerides"]),
    ]
    assert state["under_attack"]
    assert max(times_s) < start_s + 7200


def test_a_leap_second_is_announced_on_its_day_and_then_taken(tmp_path):
    outcome = SimulatedService(NAMED["leap-second"], tmp_path).run(200)
    before = {leap for time_s, _, leap in outcome.samples if time_s < 215}
    after = [leap for time_s, _, leap in outcome.samples if time_s > 219]
    assert (before, set(after), len(after) > 60) == ({1}, {0}, True)
    assert outcome.worst_error_s() < 1e-6


def test_a_leap_second_is_remembered_across_a_cold_start(tmp_path):
    first = NAMED["cold-start-after-leap"]
    outcome = SimulatedService(first, tmp_path).run()
    assert Withheld.LEAP in {withheld for *_, withheld in outcome.results}
    again = SimulatedService(replace(first, start_s=first.start_s + 7200), tmp_path / "later", 2)
    (tmp_path / "later").mkdir()
    saved = json.loads((tmp_path / "state").read_text())
    assert saved["state"]["leap"]["leap_s"] == 19
    kept = replace(Snapshot.parse((tmp_path / "state").read_bytes()), boot_id="an earlier one")
    (tmp_path / "later/state").write_text(kept.text())
    outcome = again.run()
    assert (outcome.samples[0][0] < 30, outcome.worst_error_s() < 1e-6) == (True, True)
