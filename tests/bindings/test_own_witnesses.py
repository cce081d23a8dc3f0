"""tsarm_step_with: a caller's witnesses get the tracker's decision, waits and ledger."""

import math

import pytest

from tsarm import Cause, Evidence, InputError, Settings, State, Status, Tracker
from tsarm.bindings import earlier
from tsarm.bindings.own_witness import OwnWitness
from tsarm.model.evidence import NO_EVIDENCE
from tsarm.model.robust.decision import Situation, decide
from tsarm.model.robust.witnesses import Finding
from tsarm.sim.receiver import Receiver

EPOCHS = list(Receiver().take(100).epochs)


def failed(cause=Cause.STEP, apart_m=3000.0, **more):
    return OwnWitness(Evidence(5.0, apart_m, Status.FAILED, cause), **more)


@pytest.fixture
def tracker():
    tracker = Tracker(Settings(longest_attack_s=50))
    for epoch in EPOCHS[:20]:
        tracker.step(epoch)
    return tracker


def test_with_nothing_to_say_it_is_a_plain_step(tracker):
    assert tracker._copy()._step_with(EPOCHS[20], [OwnWitness()]) == (tracker.step(EPOCHS[20]), [0])


@pytest.mark.parametrize(
    ("causes", "state"),
    [
        ([Cause.PULSE], State.HOLDOVER),
        ([Cause.STEP], State.ATTACK),
        ([Cause.PULSE, Cause.DRAG], State.ATTACK),
    ],
)
def test_a_failure_gives_the_state_and_widens_both_bounds(causes, state, tracker):
    plain, own = tracker._copy().step(EPOCHS[20]), [*map(failed, causes)]
    result, _ = tracker._step_with(EPOCHS[20], own)
    assert (result.state, result.cause, result.alarm_ends_s) == (state, causes[-1], 50)
    assert result.bound_m == pytest.approx(plain.bound_m + 3000 * len(own))
    in_python = decide([*map(Finding, NO_EVIDENCE)], Situation(objection=causes[-1]))
    assert (in_python.state, in_python.learn) == (state, False)
    assert earlier.with_witnesses(plain, own).state == state
    assert tracker.step(EPOCHS[21]).state == State.NOMINAL


@pytest.mark.parametrize(
    ("witness", "ends"),
    [
        (failed(age_s=49), False),
        (failed(age_s=51), True),
        (failed(age_s=51, apart_m=30_000), False),  # a TCXO needs 100 s to run so far
        (failed(age_s=51, wait_s=math.inf), False),
    ],
)
def test_it_ends_as_a_refuted_alarm_does(witness, ends, tracker):
    result, ended = tracker._step_with(EPOCHS[20], [witness])
    assert (ended, result.state == State.NOMINAL) == ([ends], ends)
    assert result.worst_case_m > 3000


def test_what_it_let_pass_stays_in_the_worst_case_and_expires(tracker):
    tracker._step_with(EPOCHS[20], [OwnWitness(unchecked_m=5000)])
    worst_m = [tracker.step(epoch).worst_case_m for epoch in EPOCHS[21:]]
    assert (min(worst_m[:45]) > 5000, worst_m[-1] < 30) == (True, True)


@pytest.mark.parametrize(
    ("age_s", "error_s", "ends"), [(9, 1e-6, True), (9, 1e-5, False), (0, 1e-6, False)]
)
def test_only_a_close_reference_from_after_its_onset_overrules_it(age_s, error_s, ends, tracker):
    true_ns = tracker._copy().step(EPOCHS[20]).gps_ns
    tracker.step(EPOCHS[20]._replace(reference_ns=true_ns, reference_error_s=error_s))
    assert tracker._step_with(EPOCHS[21], [failed(age_s=age_s)])[1] == [ends]


@pytest.mark.parametrize("bad", [failed(Cause.NONE), failed(apart_m=math.nan), failed(age_s=-1)])
def test_a_bad_witness_is_refused_and_changes_nothing(bad, tracker):
    before = tracker.save()
    with pytest.raises(InputError, match="out of range"):
        tracker._step_with(EPOCHS[20], [OwnWitness(vouches=True), bad])
    assert tracker.save() == before
