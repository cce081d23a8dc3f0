"""What a witness says about an epoch. The layout is that of `tsarm_evidence_t`."""

from enum import IntEnum
from typing import NamedTuple

from tsarm.model.cause import Cause


class Witness(IntEnum):
    """The robust profile's independent checks. If several fail, the first gives the cause."""

    TIME = 0
    RANGES = 1
    OSCILLATOR = 2
    ENVELOPE = 3
    SYSTEMS = 4
    SIGNALS = 5
    REFERENCE = 6


class Status(IntEnum):
    """A witness's verdict. `tsarm_evidence_status_t` says more."""

    UNAVAILABLE = 0
    OK = 1
    SUSPECT = 2
    FAILED = 3


class Evidence(NamedTuple):
    """The record that every witness gives."""

    test_ratio: float = 0.0
    """Its statistic over its limit. Above 1 it objects."""
    apart_m: float = 0.0
    """How far from the corrected time it allows the true time to be."""
    status: Status = Status.UNAVAILABLE
    cause: Cause = Cause.NONE


NO_EVIDENCE = (Evidence(),) * len(Witness)


def column(witness: Witness, field: str) -> str:
    """The name in a result array of one field of a witness's evidence."""
    return f"{witness.name.lower()}_{field}"


COLUMNS = {
    column(witness, field): kind
    for witness in Witness
    for field, kind in zip(Evidence._fields, ("f8", "f8", "i4", "i4"), strict=True)
}
