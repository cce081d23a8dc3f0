"""Calls a library that was built from a tree of an earlier release, whose structs are shorter."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tsarm.bindings.own_witness import OwnWitness
from tsarm.model.epoch import EPOCH, Epochs
from tsarm.model.errors import InputError
from tsarm.model.evidence import Status
from tsarm.model.result import PLAIN_CAUSES, RESULT, SYSTEM_BIASES, Cause, Result, State
from tsarm.model.units import LIGHT_MPS, NS_PER_S, Rows, relaid, struct


def _start_of(layout: np.dtype[np.void], fields: int) -> np.dtype[np.void]:
    return struct(**{name: layout[name].str for name in (layout.names or ())[:fields]})


_FIELDS = [(name, EPOCH[name].str) for name in EPOCH.names or ()]
HOST_EPOCH = struct(**dict(_FIELDS[:7]), systems="P", **dict(_FIELDS[7:]))
_EPOCH_LAYOUTS = {n: _start_of(HOST_EPOCH, fields) for n, fields in {1: 5, 2: 8, 3: 9}.items()}
_RESULT_LAYOUTS = {n: _start_of(RESULT, fields) for n, fields in {1: 13, 2: 19, 3: 43}.items()}
SETTINGS_SINCE = {"max_jump_mps": 2, "learn": 2, "envelope_m": 3} | dict.fromkeys(
    ("range_mps", "hold_s", "longest_attack_s", "receiver_steps"), 4
)
"""The revision of the structs that brought each later field of `tsarm_config_t`."""
FIXED = {"hold_s": math.inf, "longest_attack_s": math.inf, "receiver_steps": "auto"}
"""The settings that a library before revision 4 lacks, each with the value that it keeps to."""
_AHEAD_S = 10


def lacking(what: str) -> InputError:
    """For something that was asked of such a library."""
    return InputError(
        f"the library's tree is from an earlier release, which has no {what}; leave that out, or "
        "bring the tree up to date with tsarm generate"
    )


def require_settings(asked: Mapping[str, object]) -> None:
    """Refuse what a library before revision 4 would ignore."""
    for name, fixed in FIXED.items():
        if asked.get(name, fixed) != fixed:
            raise lacking(f"{name} (--{name.removesuffix('_s').replace('_', '-')})")


def epoch_layout(revision: int) -> np.dtype[np.void]:
    """Of `tsarm_host_epoch_t`."""
    return _EPOCH_LAYOUTS.get(revision, HOST_EPOCH)


def result_layout(revision: int) -> np.dtype[np.void]:
    """Of `tsarm_result_t`."""
    return _RESULT_LAYOUTS.get(revision, RESULT)


def away_from_zero(process: Callable[[Epochs], Rows], epochs: Epochs) -> Rows:
    """Track a phase with a library that believes any step toward a bias of zero. It is shown a
    clock that is too far ahead for a step to look like that."""
    headers, residuals = epochs.headers.copy(), epochs.residuals.copy()
    headers["time_ns"] += _AHEAD_S * NS_PER_S
    residuals["bias_m"] += _AHEAD_S * LIGHT_MPS
    rows = process(Epochs(headers, residuals))
    rows["time_ns"] -= _AHEAD_S * NS_PER_S
    for name in ("measured_bias_m", "bias_m", *SYSTEM_BIASES):
        rows[name] -= _AHEAD_S * LIGHT_MPS
    return rows


def with_witnesses(result: Result, witnesses: Sequence[OwnWitness]) -> Result:
    """For a library with no `tsarm_step_with`. There, no failure ends by waiting."""
    for said, _, wait_s, *_ in witnesses:
        result = result._replace(worst_case_m=result.worst_case_m + said.apart_m)
        if said.status == Status.FAILED:
            ends_s = max(result.alarm_ends_s, wait_s or math.inf)
            result = result._replace(bound_m=result.bound_m + said.apart_m, alarm_ends_s=ends_s)
            if result.state != State.ATTACK:
                state = State.HOLDOVER if said.cause == Cause.PULSE else State.ATTACK
                result = result._replace(state=state, cause=said.cause)
    return result


class Upgrader:
    """Fills in the later fields of one tracker's results, as far as its own fields allow."""

    def __init__(self, revision: int) -> None:
        self._revision, self._alarmed = revision, False

    def __call__(self, earlier: Rows) -> Rows:
        """The same results in the present layout."""
        rows = earlier if earlier.dtype == RESULT else relaid(earlier, RESULT)
        if self._revision < 4:  # no alarm of theirs ends by waiting
            rows["alarm_ends_s"] = np.where(rows["state"] == State.ATTACK, np.inf, 0.0)
        if self._revision > 1:
            return rows
        alarmed = self._alarmed | (np.cumsum(rows["state"] == State.ATTACK) > 0)
        self._alarmed |= bool(alarmed.any())
        rows["worst_case_m"] = np.where(alarmed, np.inf, rows["bound_m"])
        for name in SYSTEM_BIASES:
            rows[name] = np.inf
        rows["cause"] = np.take(PLAIN_CAUSES, rows["state"], mode="clip")
        rows["cause"][rows["iterations"] < 0] = Cause.UNCONVERGED
        return rows
