"""`decide` and the ledger, each alone."""

import itertools

import numpy as np
import pytest

from tsarm import Cause, Evidence, State, Status, Witness
from tsarm.model.oscillator import TCXO
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.decision import Situation, decide
from tsarm.model.robust.ledger import Ledger

CAUSES = {
    Witness.TIME: (Cause.NONE, Cause.TIME_JUMP),
    Witness.RANGES: (Cause.NONE, Cause.RANGES),
    Witness.OSCILLATOR: (Cause.DOUBT, Cause.DRAG),
    Witness.ENVELOPE: (Cause.ENVELOPE, Cause.DRAG),
    Witness.SYSTEMS: (Cause.NONE, Cause.SYSTEMS),
    Witness.SIGNALS: (Cause.SIGNALS, Cause.SIGNALS),
}


def said(*statuses):
    return [
        Evidence(status=status, cause=(Cause.NONE, Cause.NONE, *CAUSES[witness])[status])
        for witness, status in zip(Witness, statuses, strict=True)
    ]


def test_the_rules_hold_whatever_the_witnesses_say():
    for statuses in itertools.product(Status, repeat=len(Witness)):
        decision = decide(said(*statuses), Situation(holds_attack=True))
        assert decision.learn == (max(statuses[: Witness.SIGNALS]) <= Status.OK)
        assert (decision.state == State.ATTACK) == (Status.FAILED in statuses)
        of_the_clock = statuses[Witness.RANGES : Witness.ENVELOPE + 1]
        assert not (decision.follow and Status.FAILED in of_the_clock)


def test_an_epoch_with_no_measurement_coasts_and_changes_nothing():
    now = Situation(measured=False, no_update=Cause.NO_SIGNAL, holds_attack=True)
    for statuses in itertools.product(Status, repeat=len(Witness)):
        decision = decide(said(*statuses), now)
        assert (decision.state, decision.learn, decision.follow) == (State.HOLDOVER, False, False)


@pytest.mark.parametrize(
    ("witness", "state"),
    [
        (Witness.OSCILLATOR, State.HOLDOVER),
        (Witness.ENVELOPE, State.NOMINAL),
        (Witness.SIGNALS, State.NOMINAL),
    ],
)
def test_only_a_suspect_oscillator_stops_the_output_following(witness, state):
    evidence = said(*(Status.SUSPECT if w == witness else Status.OK for w in Witness))
    assert decide(evidence, Situation())[:2] == (state, CAUSES[witness][0])


def clock(time_s, bias_m, drift_mps=0.0):
    return Clock(time_s * 10**9, np.array([bias_m, drift_mps]), systematic_m=10.0)


def test_entries_add_up_and_a_frequency_offset_keeps_growing():
    ledger = Ledger()
    ledger.enter(0, 100.0, 2.0, Cause.FOLLOWED)
    ledger.enter(50 * 10**9, 30.0, 0.0, Cause.GAP)
    assert ledger.worst_case_m(clock(200, 0), 5.0, TCXO) == pytest.approx(5 + 130 + 2 * 200)
    assert [ledger.report(), ledger.report()] == [Cause.FOLLOWED, Cause.NONE]


def test_many_moves_inside_the_bound_are_entered_if_they_go_one_way():
    to_and_fro, one_way = Ledger(), Ledger()
    for n in range(100):
        to_and_fro.note_move(clock(n, 0), clock(n, 6 * (-1) ** n), TCXO)
        one_way.note_move(clock(n, 0), clock(n, 6), TCXO)
    assert not to_and_fro.has_entries
    assert one_way.worst_case_m(clock(100, 0), 0.0, TCXO) >= 600


def test_the_earliest_alarm_anchors_the_worst_case():
    ledger = Ledger()
    ledger.note_alarm(clock(10, 0), 0.0)
    ledger.note_alarm(clock(20, 5000), 0.0)
    assert 5000 < ledger.worst_case_m(clock(20, 5000), 10.0, TCXO) < 5050
