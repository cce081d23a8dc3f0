"""The one place that turns the witnesses' evidence into a state."""

from collections.abc import Sequence
from typing import NamedTuple

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.result import State


class Situation(NamedTuple):
    """What the estimator reports about an epoch."""

    measured: bool = True
    """The epoch has a measurement."""
    no_update: Cause = Cause.NONE
    """The cause for which the estimator has nothing new, if so."""
    warming: bool = False
    holds_attack: bool = False
    """The output is apart from the clock that the satellites show."""


class Decision(NamedTuple):
    """The epoch's state, and what may be done with the epoch."""

    state: State
    cause: Cause
    learn: bool = False
    """This epoch may be learnt from."""
    follow: bool = False
    """The output is to move onto the satellites."""


def decide(evidence: Sequence[Evidence], now: Situation) -> Decision:
    """`evidence` is by `Witness`. This runs on every epoch, with or without a measurement."""
    time = evidence[Witness.TIME]
    if time.cause == Cause.TIME_JUMP:
        certain = time.status == Status.FAILED and now.measured
        return Decision(State.ATTACK if certain else State.HOLDOVER, Cause.TIME_JUMP)
    if now.no_update:
        return Decision(State.HOLDOVER, now.no_update)

    in_doubt = _objects(evidence[Witness.OSCILLATOR])
    # Suspect signals make the other witnesses stricter. Stopping their learning would leave their
    # limits wide.
    learn = not any(_objects(evidence[w]) for w in Witness if w != Witness.SIGNALS)
    refuted = any(evidence[w].status == Status.FAILED for w in (Witness.RANGES, Witness.ENVELOPE))
    follow = now.holds_attack and not in_doubt and not refuted
    if now.warming:
        return Decision(State.WARMUP, Cause.WARMUP, learn, follow)
    if failure := _first_cause(evidence, Status.FAILED):
        return Decision(State.ATTACK, failure, learn, follow)
    state = State.HOLDOVER if in_doubt else State.NOMINAL
    return Decision(state, _first_cause(evidence, Status.SUSPECT), learn, follow)


def _objects(evidence: Evidence) -> bool:
    return evidence.status in (Status.SUSPECT, Status.FAILED)


def _first_cause(evidence: Sequence[Evidence], status: Status) -> Cause:
    """The cause of the first witness that has this status and gives one."""
    return next((e.cause for e in evidence if e.status == status and e.cause), Cause.NONE)
