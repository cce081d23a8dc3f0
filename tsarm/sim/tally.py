"""How well a tracker served the time over a simulated life."""

import numpy as np

from tsarm.model.result import State
from tsarm.model.units import BIAS, NS_PER_M, Rows, struct
from tsarm.sim.life import Flags, Stretch

RIGHT_M = 1000 / NS_PER_M
"""A time within 1 us is right, and a bound under 1 us is tight."""
_SECOND = struct(state="i1", right="?", tight="?", forged="?", silent="?")


def _begins(flags: Flags) -> Flags:
    return np.asarray(flags & ~np.r_[False, flags[:-1]])


class Tally:
    """Takes a life's results in order, and keeps five bytes for each second."""

    def __init__(self) -> None:
        self._seconds = np.zeros(0, _SECOND)

    def add(self, stretch: Stretch, rows: Rows) -> None:
        """`rows` are the tracker's results for the stretch's epochs."""
        seconds = np.zeros(len(rows), _SECOND)
        seconds["state"] = rows["state"]
        seconds["right"] = abs(rows["bias_m"] - stretch.truth[:, BIAS]) <= RIGHT_M
        seconds["tight"] = rows["bound_m"] < RIGHT_M
        seconds["forged"] = stretch.forged
        seconds["silent"] = stretch.epochs.headers["count"] == 0
        self._seconds = np.concatenate([self._seconds, seconds])

    @property
    def alarms(self) -> int:
        """Runs of `attack`. Holdover between two of them does not part them."""
        return int(self._alarm_starts().sum())

    @property
    def attack_share(self) -> float:
        """Of the whole time."""
        return float(self._in(State.ATTACK).mean())

    @property
    def served_share(self) -> float:
        """Of the whole time: `nominal`, with a tight bound."""
        return float((self._in(State.NOMINAL) & self._seconds["tight"]).mean())

    @property
    def confidently_wrong(self) -> int:
        """Epochs that were not right, under a tight bound, with no satellite forged."""
        seconds = self._seconds
        return int((~seconds["right"] & seconds["tight"] & ~seconds["forged"]).sum())

    @property
    def longest_way_back_s(self) -> int:
        """From the honest sky's return, or from a false alarm's start, to right and `nominal`.
        A way that the next event or the life's end cuts short counts as far as it went."""
        troubled = self._seconds["forged"] | self._seconds["silent"]
        returns = np.r_[False, troubled[:-1]]
        starts = np.flatnonzero((returns | self._alarm_starts()) & ~troubled)
        ends = np.flatnonzero(np.r_[self._good() | troubled, True])
        return int((ends[np.searchsorted(ends, starts)] - starts).max(initial=0))

    @property
    def ends_well(self) -> bool:
        """Whether the last epoch is right and `nominal`."""
        return bool(self._good()[-1])

    def _in(self, state: State) -> Flags:
        return np.asarray(self._seconds["state"] == state)

    def _good(self) -> Flags:
        return np.asarray(self._in(State.NOMINAL) & self._seconds["right"])

    def _alarm_starts(self) -> Flags:
        decided = ~self._in(State.HOLDOVER)
        starts = np.zeros(len(decided), bool)
        starts[decided] = _begins(self._in(State.ATTACK)[decided])
        return starts
