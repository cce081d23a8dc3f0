"""What happened in a run: time in each state, and the attacks as events."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tsarm.model.epoch import Rows, State

# A change in the attack estimate is a jump if it is this far above twice the change before it.
_JUMP_M = 20.0
# A free crystal moves hundreds of metres in a minute; a steered clock stays within the noise.
_STEERED_M, _STEERED_AFTER_S, _STEERED_UNTIL_S = 50.0, 100.0, 900.0


@dataclass
class Event:
    """An alarm, from its first epoch to the next `nominal` one."""

    onset_ns: int
    end_ns: int | None = None
    """None if the recording ended first."""
    size_m: float = 0.0
    """The attack estimate where it was largest."""
    worst_bound_m: float = 0.0
    _last_m: float = 0.0
    _last_change_m: float = 0.0
    _jumped_m: float = 0.0
    _dragged_m: float = 0.0

    @property
    def kind(self) -> str:
        """`step` or `ramp`, by which did more to pull the time away."""
        return "step" if self._jumped_m >= self._dragged_m else "ramp"

    def add(self, attack_m: float, bound_m: float) -> None:
        """Take the next epoch of the alarm."""
        change_m, growth_m = abs(attack_m - self._last_m), abs(attack_m) - abs(self.size_m)
        if growth_m > 0:
            self.size_m = attack_m
            if change_m > _JUMP_M + 2 * self._last_change_m:
                self._jumped_m += growth_m
            else:
                self._dragged_m += growth_m
        self._last_m, self._last_change_m = attack_m, change_m
        self.worst_bound_m = max(self.worst_bound_m, bound_m)


class Steering:
    """Watches a run's first minutes for a clock that is steered to GPS time."""

    def __init__(self) -> None:
        self._early = np.zeros((0, 2))  # (seconds, bias) of nominal epochs

    def add(self, rows: Rows) -> None:
        """Take the next rows."""
        nominal = rows[rows["state"] == State.NOMINAL]
        early = np.r_[self._early, np.c_[nominal["time_ns"] / 1e9, nominal["bias_m"]]]
        self._early = early[early[:, 0] - early[:1, 0] < _STEERED_UNTIL_S]

    @property
    def likely(self) -> bool:
        """Whether the clock kept closer to GPS time than a free oscillator could."""
        span_s, spread_m = np.ptp(self._early, axis=0) if len(self._early) else (0, 0)
        return bool(span_s >= _STEERED_AFTER_S and spread_m < _STEERED_M)


class Summary:
    """Fed with result rows as they come; its size does not grow with quiet epochs."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(State), int)
        self.unconverged = 0
        self.events: list[Event] = []
        self.first_ns = self.last_ns = 0
        self.measured = 0
        """Epochs with a usable measurement."""
        self.steering = Steering()

    @classmethod
    def of(cls, batches: Iterable[Rows]) -> "Summary":
        """Of a whole run."""
        summary = cls()
        for rows in batches:
            summary.add(rows)
        return summary

    @property
    def epochs(self) -> int:
        """How many rows there have been."""
        return int(self.counts.sum())

    def add(self, rows: Rows) -> None:
        """Take the next rows."""
        if not len(rows):
            return
        if not self.epochs:
            self.first_ns = int(rows["time_ns"][0])
        self.last_ns = int(rows["time_ns"][-1])
        self.counts += np.bincount(rows["state"], minlength=len(State))
        self.unconverged += int((rows["iterations"] < 0).sum())
        self.measured += int((rows["satellites"] > 0).sum())
        self.steering.add(rows)
        event = self.events[-1] if self.events and self.events[-1].end_ns is None else None
        if event is None and not (rows["state"] == State.ATTACK).any():
            return
        for time_ns, state, attack_m, bound_m in rows[
            ["time_ns", "state", "attack_m", "bound_m"]
        ].tolist():
            if state == State.ATTACK:
                if event is None:
                    self.events.append(event := Event(time_ns))
                event.add(attack_m, bound_m)
            elif state == State.NOMINAL and event is not None:
                event.end_ns, event = time_ns, None
