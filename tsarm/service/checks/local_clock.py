"""A good local clock as one more witness, beside a receiver's own measurements."""

from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.result import Result, State


def evidence(phase: Result, receiver: Result) -> Evidence:
    """`phase` is the latest result of the tracker that compares the pulse with the local clock."""
    ratio = max(phase.evidence[w].test_ratio for w in (Witness.OSCILLATOR, Witness.ENVELOPE))
    if phase.state == State.ATTACK or phase.attack_m:  # an alarm waits through an outage
        # The receiver's tracker may have taken the same pull out, or only a part of it.
        apart_m = abs(phase.attack_m - receiver.attack_m) + phase.bound_m
        return Evidence(ratio, apart_m, Status.FAILED, phase.cause)
    return Evidence(ratio, 0.0, Status.OK) if phase.state == State.NOMINAL else Evidence()


def with_evidence(result: Result, phase: Result) -> Result:
    """A failed witness is an alarm until its own tracker ends it. The bounds cover its time too."""
    if (said := evidence(phase, result)).status != Status.FAILED:
        return result
    return result._replace(
        state=State.ATTACK,
        cause=result.cause if result.state == State.ATTACK else said.cause,
        bound_m=max(result.bound_m, said.apart_m),
        worst_case_m=max(result.worst_case_m, said.apart_m),
        alarm_ends_s=max(result.alarm_ends_s, phase.alarm_ends_s),
    )
