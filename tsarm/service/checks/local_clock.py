"""A good local clock as one more witness, beside a receiver's own measurements."""

from tsarm.bindings.own_witness import OwnWitness
from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.result import Result, State


def witness(phase: Result, receiver: Result) -> OwnWitness:
    """`phase` is the latest result of the tracker that compares the pulse with the local clock.
    The witness fails for as long as that tracker holds its alarm."""
    ratio = max(phase.evidence[w].test_ratio for w in (Witness.OSCILLATOR, Witness.ENVELOPE))
    if phase.state == State.ATTACK or phase.attack_m:  # an alarm waits through an outage
        # The receiver's tracker may have taken the same pull out, or only a part of it.
        apart_m = abs(phase.attack_m - receiver.attack_m) + phase.bound_m
        cause = phase.cause if phase.state == State.ATTACK else Cause.STEP
        return OwnWitness(
            Evidence(ratio, apart_m, Status.FAILED, cause), 0, max(phase.alarm_ends_s, 1)
        )
    return OwnWitness(
        Evidence(ratio, 0.0, Status.OK) if phase.state == State.NOMINAL else Evidence()
    )
