"""The one place that turns the witnesses' findings into a state and an action."""

from collections.abc import Sequence
from typing import NamedTuple

from tsarm.model.cause import Cause
from tsarm.model.evidence import Status, Witness
from tsarm.model.result import State
from tsarm.model.robust.witnesses import Action, Finding


class Situation(NamedTuple):
    """What the estimator reports about an epoch."""

    no_update: Cause = Cause.NONE
    """The cause for which it has nothing new, if so."""
    warming: bool = False
    can_follow: bool = False
    """The output is apart from the satellites, whose clock is known well enough to move onto."""
    objection: Cause = Cause.NONE
    """The cause of a witness of the caller's that has failed."""


class Decision(NamedTuple):
    """The epoch's state, and what is to be done."""

    state: State
    cause: Cause
    action: Action = Action.NONE
    learn: bool = False
    """This epoch may be learnt from."""


def decide(findings: Sequence[Finding], now: Situation) -> Decision:
    """`findings` are by `Witness`. This runs on every epoch, with or without a measurement."""
    time, action = findings[Witness.TIME], max(finding.asks for finding in findings)
    jumped = time.evidence.cause == Cause.TIME_JUMP
    if now.no_update:
        return Decision(State.HOLDOVER, Cause.TIME_JUMP if jumped else now.no_update)
    if (jumped and now.warming) or (action == Action.RESTART and not jumped):
        return Decision(State.WARMUP, Cause.WARMUP, Action.RESTART, learn=True)
    held = any(finding.holds and finding.wait_s > 0 for finding in findings)
    if jumped:  # the tags are refused until they are vouched for, or the wait is over
        state = State.ATTACK if time.evidence.status == Status.FAILED else State.HOLDOVER
        vouched = Action.RESTART in (time.asks, findings[Witness.REFERENCE].asks)
        waited = Action.NONE if held else Action.FOLLOW
        return Decision(state, Cause.TIME_JUMP, Action.RESTART if vouched else waited)

    # Present evidence beats any wait: a witness that asks to follow overrules one that holds.
    if action <= Action.FOLLOW:
        action = Action.FOLLOW if now.can_follow and (action or not held) else Action.NONE
    # Suspect signals make the other witnesses stricter. Stopping their learning would leave their
    # limits wide.
    statuses = [finding.evidence.status for finding in findings]
    learn = not now.objection and all(
        statuses[w] <= Status.OK for w in Witness if w != Witness.SIGNALS
    )
    # A warm-up can settle a dispute between systems, but not one with a witness from outside.
    if now.warming and not now.objection and statuses[Witness.REFERENCE] != Status.FAILED:
        return Decision(State.WARMUP, Cause.WARMUP, action, learn)
    if failure := _first_cause(findings, Status.FAILED) or now.objection:
        # A pulse can move by a fault of the host, so that alone is no sign of an attack.
        return Decision(
            State.HOLDOVER if failure == Cause.PULSE else State.ATTACK, failure, action, learn
        )
    state = State.HOLDOVER if statuses[Witness.OSCILLATOR] == Status.SUSPECT else State.NOMINAL
    return Decision(state, _first_cause(findings, Status.SUSPECT), action, learn)


def _first_cause(findings: Sequence[Finding], status: Status) -> Cause:
    """The cause of the first witness that has this status and gives one."""
    evidence = (finding.evidence for finding in findings)
    return next((e.cause for e in evidence if e.status == status and e.cause), Cause.NONE)
