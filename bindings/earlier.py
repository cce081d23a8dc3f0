"""Calls a library that was built from a tree of an earlier release, whose structs are shorter."""

import numpy as np

from tsarm.model.epoch import EPOCH
from tsarm.model.result import PLAIN_CAUSES, RESULT, SYSTEM_BIASES, Cause, State
from tsarm.model.units import Rows, relaid, struct


def _start_of(layout: np.dtype[np.void], fields: int) -> np.dtype[np.void]:
    return struct(**{name: layout[name].str for name in (layout.names or ())[:fields]})


_SECOND_EPOCH = {name: EPOCH[name].str for name in (EPOCH.names or ())[:7]}
HOST_EPOCH = struct(**_SECOND_EPOCH, systems="P", signal_test_ratio="f8")
_EPOCH_LAYOUTS = {1: _start_of(HOST_EPOCH, 5), 2: _start_of(HOST_EPOCH, 8)}
_RESULT_LAYOUTS = {1: _start_of(RESULT, 13), 2: _start_of(RESULT, 19)}
SETTINGS_SINCE = {"max_jump_mps": 2, "learn": 2, "envelope_m": 3}
"""The revision of the structs that brought each later field of `tsarm_config_t`."""


def epoch_layout(revision: int) -> np.dtype[np.void]:
    """Of `tsarm_host_epoch_t`."""
    return _EPOCH_LAYOUTS.get(revision, HOST_EPOCH)


def result_layout(revision: int) -> np.dtype[np.void]:
    """Of `tsarm_result_t`."""
    return _RESULT_LAYOUTS.get(revision, RESULT)


class Upgrader:
    """Fills in the later fields of one tracker's results, as far as its own fields allow."""

    def __init__(self, revision: int) -> None:
        self._revision, self._alarmed = revision, False

    def __call__(self, earlier: Rows) -> Rows:
        """The same results in the present layout."""
        rows = earlier if earlier.dtype == RESULT else relaid(earlier, RESULT)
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
