"""Calls a library that was built from a tree of the first release, whose structs are shorter."""

import numpy as np

from tsarm.model.epoch import EPOCH
from tsarm.model.result import PLAIN_CAUSES, RESULT, SYSTEM_BIASES, Cause, State
from tsarm.model.units import Rows, relaid, struct


def _start_of(layout: np.dtype[np.void], fields: int) -> np.dtype[np.void]:
    return struct(**{name: layout[name].str for name in (layout.names or ())[:fields]})


FIRST_EPOCH, FIRST_RESULT = _start_of(EPOCH, 5), _start_of(RESULT, 13)
LATER_SETTINGS = ("max_jump_mps", "learn")


class Upgrader:
    """Fills in the later fields of one tracker's results, as far as its own fields allow."""

    def __init__(self) -> None:
        self._alarmed = False

    def __call__(self, first: Rows) -> Rows:
        """The same results in the present layout."""
        rows = relaid(first, RESULT)
        alarmed = self._alarmed | (np.cumsum(rows["state"] == State.ATTACK) > 0)
        self._alarmed |= bool(alarmed.any())
        rows["worst_case_m"] = np.where(alarmed, np.inf, rows["bound_m"])
        for name in SYSTEM_BIASES:
            rows[name] = np.inf
        rows["cause"] = np.take(PLAIN_CAUSES, rows["state"], mode="clip")
        rows["cause"][rows["iterations"] < 0] = Cause.UNCONVERGED
        return rows
