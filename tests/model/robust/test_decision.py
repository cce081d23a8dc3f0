"""`decide` alone."""

import itertools
import math

import pytest

from tsarm import Cause, Evidence, State, Status, Witness
from tsarm.model.robust.decision import Situation, decide
from tsarm.model.robust.witnesses import Action, Finding

# Of each witness when it is suspect, and when it has failed. Jumps of the tags are tested apart.
CAUSES = {
    Witness.TIME: (Cause.NONE, Cause.GAP),
    Witness.RANGES: (Cause.NONE, Cause.RANGES),
    Witness.OSCILLATOR: (Cause.DOUBT, Cause.DRAG),
    Witness.ENVELOPE: (Cause.ENVELOPE, Cause.DRAG),
    Witness.SYSTEMS: (Cause.NONE, Cause.SYSTEMS),
    Witness.SIGNALS: (Cause.SIGNALS, Cause.SIGNALS),
    Witness.REFERENCE: (Cause.NONE, Cause.REFERENCE),
}
APART = Situation(can_follow=True)


def said(*statuses):
    return [
        Finding(Evidence(status=status, cause=(Cause.NONE, Cause.NONE, *CAUSES[witness])[status]))
        for witness, status in zip(Witness, statuses, strict=True)
    ]


def only(**findings):
    return [findings.get(witness.name.lower(), Finding()) for witness in Witness]


def objects(wait_s, cause=Cause.STEP):
    return Finding(Evidence(status=Status.FAILED, cause=cause), wait_s, holds=True)


def test_the_rules_hold_whatever_the_witnesses_say():
    for statuses in itertools.product(Status, repeat=len(Witness)):
        decision = decide(said(*statuses), APART)
        but_signals = [statuses[w] for w in Witness if w != Witness.SIGNALS]
        assert decision.learn == (max(but_signals) <= Status.OK)
        assert (decision.state == State.ATTACK) == (Status.FAILED in statuses)


def test_an_epoch_with_no_measurement_coasts_and_changes_nothing():
    now = Situation(Cause.NO_SIGNAL, can_follow=True)
    for statuses in itertools.product(Status, repeat=len(Witness)):
        assert decide(said(*statuses), now) == (State.HOLDOVER, Cause.NO_SIGNAL, Action.NONE, False)


@pytest.mark.parametrize(
    ("witness", "state"),
    [
        (Witness.OSCILLATOR, State.HOLDOVER),
        (Witness.ENVELOPE, State.NOMINAL),
        (Witness.SIGNALS, State.NOMINAL),
    ],
)
def test_only_a_suspect_oscillator_stops_the_output_following(witness, state):
    findings = said(*(Status.SUSPECT if w == witness else Status.OK for w in Witness))
    assert decide(findings, Situation())[:2] == (state, CAUSES[witness][0])


def test_the_output_follows_once_every_wait_is_over():
    for first_s, second_s in itertools.product([-1, 0, 5, math.inf], repeat=2):
        findings = only(oscillator=objects(first_s), systems=objects(second_s))
        assert (decide(findings, APART).action == Action.FOLLOW) == (max(first_s, second_s) <= 0)
        assert decide(findings, Situation()).action == Action.NONE


def test_present_evidence_beats_any_wait():
    findings = only(oscillator=objects(math.inf), reference=Finding(asks=Action.FOLLOW))
    assert decide(findings, APART).action == Action.FOLLOW


def test_tags_that_have_jumped_are_refused_until_the_wait_is_over_or_a_reference_agrees():
    held, waited = (objects(wait_s, Cause.TIME_JUMP) for wait_s in (10, 0))
    assert decide(only(time=held), APART)[:3] == (State.ATTACK, Cause.TIME_JUMP, Action.NONE)
    assert decide(only(time=waited), APART).action == Action.FOLLOW
    vouched = only(time=held, reference=Finding(asks=Action.RESTART))
    assert decide(vouched, APART).action == Action.RESTART


def test_only_the_reference_raises_an_alarm_in_a_warm_up():
    for witness in Witness:
        findings = said(*(Status.FAILED if w == witness else Status.OK for w in Witness))
        alarm = decide(findings, Situation(warming=True)).state == State.ATTACK
        assert alarm == (witness == Witness.REFERENCE)
