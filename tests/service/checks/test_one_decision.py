"""The pulse and the reference go through the tracker's decision. The clock is virtual."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import slow

from tsarm import Cause, Settings, State, Tracker
from tsarm.service.checks.reference import Source, agreed
from tsarm.service.checks.withheld import Withheld
from tsarm.sim import faults
from tsarm.sim.chronyd import NETWORKS
from tsarm.sim.faults import ONSET_S, Incident
from tsarm.sim.service import SimulatedService

NAMED = faults.named()
DISTANT, NEAR = NETWORKS["distant"], NETWORKS["LAN"]


def service_under(incidents, folder, servers=NETWORKS["none"], feed=False, **options):
    fault = replace(NAMED["quiet"], incidents=tuple(incidents))
    return SimulatedService(fault, folder, feeds_in_holdover=feed, network=servers, **options)


def sent_between(outcome, first_s, last_s):
    """The errors of the samples in a span after the onset."""
    return np.array([e for t, e, _ in outcome.samples if first_s < t - ONSET_S < last_s])


def said_between(outcome, first_s, last_s):
    rows = (row for row in outcome.results if first_s < row[0] - ONSET_S < last_s)
    return {(result.state, result.cause, withheld) for _, result, withheld in rows}


@pytest.mark.parametrize("pps", [True, slow(False)])
@pytest.mark.parametrize("size_s", [1, slow(-1), slow(180), slow(-180)])
def test_a_spoofer_who_is_there_at_the_start(size_s, pps, tmp_path):
    spoof = Incident("spoof", at_s=-200, for_s=200, size=size_s, reset_after_s=0)
    outcome = service_under([spoof], tmp_path, DISTANT, feed=True, pps=pps).run(60)
    assert said_between(outcome, -70, -1) == {(State.ATTACK, Cause.REFERENCE, Withheld.REFERENCE)}
    assert 0 < outcome.samples[0][0] - ONSET_S < 45
    assert outcome.worst_error_s() < (1e-6 if pps else 0.1)


@pytest.mark.parametrize(
    ("size_s", "servers"),
    [(0.06, DISTANT), slow(-0.3, DISTANT), slow(0.6, DISTANT), slow(-0.6, NEAR), (2e-3, NEAR)],
)
def test_the_pulse_shows_such_a_spoofer_within_the_second(size_s, servers, tmp_path):
    spoof = Incident("spoof", at_s=-200, for_s=200, size=size_s, reset_after_s=0)
    outcome = service_under([spoof], tmp_path, servers, feed=True).run(90)
    assert outcome.worst_error_s() < 1e-6
    assert 0 < outcome.samples[0][0] - ONSET_S < 60


@pytest.mark.parametrize("servers", [DISTANT, NEAR])
@pytest.mark.parametrize("name", [slow(n) for n in NAMED])
def test_the_shipped_settings_serve_no_wrong_sample_and_resume(name, servers, tmp_path):
    fault = NAMED[name]
    outcome = SimulatedService(fault, tmp_path, 1, feeds_in_holdover=True, network=servers).run()
    assert outcome.worst_error_s() < 1e-6
    assert outcome.resumed_after_s(fault.over_s) < 60
    assert outcome.results[-1][1].state == State.NOMINAL
    # Messages that are over a second late from the start are the same as a spoofer's.
    spoofed = {i.kind for i in fault.incidents} & {"spoof", "utc-offset", "leap-claim"}
    spoofed = spoofed or name == "backlog-at-start"
    assert spoofed or State.ATTACK not in {result.state for _, result, _ in outcome.results}


def test_only_a_majority_of_the_sources_counts():
    def span(*offsets_s):
        return agreed([Source("", offset_s, 0.25, 0.0) for offset_s in offsets_s])

    assert (span(0, 0.125, 5), span(0, 5), span(5), span()) == (
        (-0.125, 0.25),
        None,
        (4.75, 5.25),
        None,
    )


def test_one_wrong_server_of_three_raises_no_alarm(tmp_path):
    service = service_under([], tmp_path, DISTANT)
    listing = service._listing
    service._listing = lambda: [*listing()[:2], ("wrong", 3.0, 0.01, 0.0)]
    outcome = service.run(0)
    assert said_between(outcome, -60, 0) == {(State.NOMINAL, Cause.NONE, None)}


def test_a_moved_pulse_ends_by_the_trackers_wait_and_stays_in_its_ledger(monkeypatch, tmp_path):
    monkeypatch.setattr("tsarm.sim.service.Tracker", lambda: Tracker(Settings(longest_attack_s=80)))
    outcome = service_under(
        [Incident("utc-offset", size=-30e-6, for_s=120)], tmp_path, feed=True
    ).run(-1)
    assert said_between(outcome, 6, 78) == {(State.HOLDOVER, Cause.PULSE, Withheld.PULSE)}
    waiting = next(result for time_s, result, _ in outcome.results if time_s > ONSET_S + 44)
    assert waiting.alarm_ends_s == pytest.approx(40, abs=3)
    assert said_between(outcome, 90, 119) == {(State.NOMINAL, Cause.UNCHECKED, None)}
    assert outcome.results[-1][1].worst_case_m == pytest.approx(30e-6 * 3e8, rel=0.1)


def test_a_near_reference_ends_a_move_that_was_the_way_back(tmp_path):
    """The pulse was 5 ms off before the service started, and no server was there to say so."""
    service = service_under(
        [Incident("utc-offset", at_s=-200, size=5e-3, for_s=200)], tmp_path, NEAR
    )
    listing, host = service._listing, service._host
    service._listing = lambda: listing() if service._seconds(host.true_ns) > ONSET_S + 30 else []
    outcome = service.run(70)
    assert said_between(outcome, 6, 29) == {(State.HOLDOVER, Cause.PULSE, Withheld.PULSE)}
    assert len(sent_between(outcome, 40, 70)) > 25


@pytest.mark.parametrize("rate", [-4e-7, 9e-7])
def test_the_pulse_goes_with_a_drag_that_the_tracker_has_waited_out(rate, monkeypatch, tmp_path):
    monkeypatch.setattr("tsarm.sim.service.Tracker", lambda: Tracker(Settings(longest_attack_s=60)))
    outcome = service_under([Incident("spoof", rate=rate, for_s=150)], tmp_path, feed=True).run(-1)
    assert len(sent_between(outcome, 100, 149)) > 45


def test_the_worst_case_gate_withholds_a_step_within_the_allowance(tmp_path):
    step = Incident("utc-offset", size=12e-6, for_s=100)
    outcome = service_under([step], tmp_path, by_worst_case=True).run()
    assert (len(sent_between(outcome, 0.5, 100)), outcome.worst_error_s() < 1e-6) == (0, True)
    assert len(sent_between(outcome, 130, 200)) > 60


@pytest.mark.parametrize("feed", [False, True])
@pytest.mark.parametrize("off_s", [5, slow(20), slow(60), slow(600)])
@pytest.mark.parametrize("line_is_lost", [False, slow(True)])
def test_a_receiver_that_is_power_cycled_as_the_spoofer_leaves(off_s, line_is_lost, feed, tmp_path):
    incidents = [Incident("spoof", size=-27e-6, for_s=100), Incident("power-off", 100, off_s)]
    incidents += [Incident("unplug", 100, off_s + 2)] * line_is_lost
    outcome = service_under(incidents, tmp_path, feed=feed).run(120)
    assert outcome.results[-1][1].state == State.NOMINAL
    assert outcome.worst_error_s() < 1e-6
    assert outcome.resumed_after_s(ONSET_S + 100 + off_s) < 60


@pytest.mark.slow
@pytest.mark.parametrize("reset_after_s", [0, 7])
@pytest.mark.parametrize("size_s", [2, -2])
def test_an_honest_sky_after_a_days_jamming_and_a_spoofer(size_s, reset_after_s, tmp_path):
    spoof = Incident("spoof", 86_400, 400, size_s, reset_after_s=reset_after_s)
    outcome = service_under([Incident("jam", 0, 86_400, silent=True), spoof], tmp_path).run(150)
    assert outcome.resumed_after_s(ONSET_S + 86_800) < 60
    assert abs(sent_between(outcome, 86_801, 86_950)).max() < 1e-6


@pytest.mark.slow
def test_feed_goes_on_through_a_long_drag_and_withhold_does_not(tmp_path):
    def served(feed):
        (folder := tmp_path / str(feed)).mkdir()
        outcome = service_under(
            [Incident("spoof", rate=-1.3e-6, for_s=900)], folder, feed=feed
        ).run()
        assert outcome.resumed_after_s(ONSET_S + 900) < 60
        return sent_between(outcome, 0, 900)

    fed, withheld = served(True), served(False)
    assert (len(fed) > 850, abs(fed).max() < 10e-6, len(withheld) < 700) == (True, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("size_s", [2, 0.3])
def test_a_spoofer_who_meets_a_new_start_is_in_the_worst_case(size_s, tmp_path):
    """After a day with no signal and a power cycle, only a reference could tell."""
    spoof = Incident("spoof", 86_400, 100, size_s, reset_after_s=0)
    incidents = Incident("jam", 0, 86_400, silent=True), Incident("power-off", 86_000, 20), spoof
    outcome = service_under(incidents, tmp_path, feed=True).run(30)
    assert outcome.results[-40][1].worst_case_m > size_s * 2.99e8
    assert len(sent_between(outcome, 86_501, 86_530)) == 0


@pytest.mark.parametrize("size_s", [27e-6, slow(-80e-6)])
@pytest.mark.parametrize("feed", [False, slow(True)])
def test_a_spoofer_who_came_during_a_restart_is_not_subtracted_when_he_leaves(
    size_s, feed, tmp_path
):
    restart = Incident("power-off", 0, 20), Incident("unplug", 0, 100)
    spoof = Incident("spoof", 90, 100, size_s)
    outcome = service_under([*restart, spoof], tmp_path, feed=feed).run()
    assert abs(sent_between(outcome, 120, 189)).min() > 20e-6
    assert abs(sent_between(outcome, 192, 290)).max() < 1e-6
    assert outcome.resumed_after_s(ONSET_S + 190) < 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "shipped"),
    [(25, False), (39, False), *((n, True) for n in (18, 21, 30, 31))]
    + [(n, shipped) for n in (55, 88, 92) for shipped in (False, True)],
)
def test_mixes_in_which_the_pulse_moves_while_the_tracker_changes_its_mind(seed, shipped, tmp_path):
    fault = faults.mixed(seed)
    network = DISTANT if shipped else NETWORKS["none"]
    outcome = SimulatedService(
        fault, tmp_path, seed, feeds_in_holdover=shipped, network=network
    ).run(200)
    assert outcome.worst_error_s() < 1e-6
    assert outcome.resumed_after_s(fault.over_s) < 60
