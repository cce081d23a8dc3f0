"""A check of the caller's own, for the tracker to weigh."""

from typing import NamedTuple

from tsarm.model.evidence import Evidence


class OwnWitness(NamedTuple):
    """What it says about one epoch. `tsarm_own_witness_t` describes the fields."""

    evidence: Evidence = Evidence()
    age_s: float = 0.0
    wait_s: float = 0.0
    unchecked_m: float = 0.0
    vouches: bool = False
