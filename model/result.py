"""What comes out of a tracker. The array layout is that of the C struct."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from tsarm.model.cause import Cause as Cause
from tsarm.model.evidence import COLUMNS, NO_EVIDENCE, Evidence, Status
from tsarm.model.extensible import Extensible
from tsarm.model.limits import MAX_TIME_NS
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_M, NS_PER_S, Rows, struct

RESULT = struct(
    time_ns="i8", gps_ns="i8", utc_ns="i8",
    measured_bias_m="f8", bias_m="f8", drift_mps="f8",
    attack_m="f8", attack_drift_mps="f8", bound_m="f8",
    state="i4", satellites="i4", iterations="i4", provisional="i4",
    worst_case_m="f8", cause="i4", distrusted="i4",
    gps_bias_m="f8", galileo_bias_m="f8", beidou_bias_m="f8",
    **COLUMNS, alarm_ends_s="f8",
)  # fmt: skip
SYSTEM_BIASES = ("gps_bias_m", "galileo_bias_m", "beidou_bias_m")


class State(IntEnum):
    """How far an epoch's result can be trusted."""

    WARMUP = 0
    NOMINAL = 1
    ATTACK = 2
    HOLDOVER = 3


# For a tracker that has only its state to go by.
PLAIN_CAUSES = (Cause.WARMUP, Cause.NONE, Cause.STEP, Cause.NO_SIGNAL)


class _Result(NamedTuple):
    time_ns: int
    gps_ns: int
    utc_ns: int
    measured_bias_m: float
    bias_m: float
    drift_mps: float
    attack_m: float
    attack_drift_mps: float
    bound_m: float
    state: State
    satellites: int
    iterations: int
    provisional: bool


class Result(Extensible, _Result):  # type: ignore[misc]
    """One epoch's outcome. The fields are those of `tsarm_result_t`, which describes them."""

    _later = ("worst_case_m", "cause", "distrusted", *SYSTEM_BIASES, "evidence", "alarm_ends_s")
    worst_case_m: float = math.inf
    cause: Cause = Cause.NO_SIGNAL
    distrusted: int = 0
    gps_bias_m: float = math.inf
    galileo_bias_m: float = math.inf
    beidou_bias_m: float = math.inf
    evidence: tuple[Evidence, ...] = NO_EVIDENCE
    """By `Witness`. An array has a column for each field, such as `envelope_test_ratio`."""
    alarm_ends_s: float = 0.0

    def __new__(
        cls, time_ns: int, gps_ns: int = 0, utc_ns: int = 0,
        measured_bias_m: float = math.nan, bias_m: float = 0.0, drift_mps: float = 0.0,
        attack_m: float = 0.0, attack_drift_mps: float = 0.0, bound_m: float = math.inf,
        state: State = State.HOLDOVER, satellites: int = 0, iterations: int = 0,
        provisional: bool = False, worst_case_m: float = math.inf, cause: Cause = Cause.NO_SIGNAL,
        distrusted: int = 0, gps_bias_m: float = math.inf, galileo_bias_m: float = math.inf,
        beidou_bias_m: float = math.inf, evidence: tuple[Evidence, ...] = NO_EVIDENCE[:6],
        alarm_ends_s: float = 0.0,
    ) -> Self:  # fmt: skip
        times = time_ns, gps_ns, utc_ns
        clock = measured_bias_m, bias_m, drift_mps, attack_m, attack_drift_mps, bound_m
        self = super().__new__(cls, *times, *clock, state, satellites, iterations, provisional)
        self.worst_case_m, self.cause, self.distrusted = worst_case_m, cause, distrusted
        self.gps_bias_m, self.galileo_bias_m, self.beidou_bias_m = (
            gps_bias_m,
            galileo_bias_m,
            beidou_bias_m,
        )
        self.evidence, self.alarm_ends_s = (*evidence, *NO_EVIDENCE[len(evidence) :]), alarm_ends_s
        return self

    @classmethod
    def _from_row(cls, row: np.void) -> "Result":
        """From one row of a result array."""
        fields: dict[str, Any] = dict(zip(RESULT.names or (), row.item(), strict=True))
        kinds: dict[str, Any] = {"state": State, "cause": Cause, "provisional": bool}
        fields |= {name: kind(fields[name]) for name, kind in kinds.items()}
        said = [fields.pop(name) for name in COLUMNS]
        evidence = (
            Evidence(ratio, apart_m, Status(status), Cause(cause))
            for ratio, apart_m, status, cause in zip(*[iter(said)] * 4, strict=True)
        )
        return cls(**fields, evidence=tuple(evidence))

    def _as_row(self) -> tuple[Any, ...]:
        """As one row of a result array."""
        *later, evidence, alarm_ends_s = (getattr(self, name) for name in self._later)
        return *self, *later, *(field for said in evidence for field in said), alarm_ends_s

    @property
    def _leap_s(self) -> int:
        """GPS minus UTC, as the epoch gave it."""
        return GPS_EPOCH_UNIX_S - (self.utc_ns - self.gps_ns) // NS_PER_S

    def _stamped(self, leap_s: int, offset_m: float = 0.0, jump_ns: int = 0) -> "Result":
        """With the receiver's own jumps put back, and the corrected times filled in. `jump_ns` is a
        jump of the tags that is an attack's, and not the receiver's own."""
        bias_m = self.bias_m + offset_m
        bias_ns = min(max(math.floor(bias_m * NS_PER_M + 0.5), -MAX_TIME_NS), MAX_TIME_NS)
        gps_ns = min(max(self.time_ns - jump_ns, -MAX_TIME_NS), MAX_TIME_NS) - bias_ns
        return self._replace(
            bias_m=bias_m + jump_ns / NS_PER_M,
            measured_bias_m=self.measured_bias_m + offset_m,
            gps_ns=gps_ns,
            utc_ns=gps_ns + (GPS_EPOCH_UNIX_S - leap_s) * NS_PER_S,
        )


def as_rows(results: Iterable[Result]) -> Rows:
    """Results as a structured array."""
    return np.array([result._as_row() for result in results], RESULT)
