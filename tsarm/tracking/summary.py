"""What happened in a run: time in each state, the attacks, and what could not be checked."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tsarm.model.result import Cause, State
from tsarm.model.units import MS_M, NS_PER_S, Rows

# A change in the attack estimate is a jump if it is this far above twice the change before it.
_JUMP_M = 20.0
# A free crystal moves hundreds of metres in a minute; a steered clock stays within the noise.
_STEERED_M, _STEERED_AFTER_S, _STEERED_UNTIL_S = 50.0, 100.0, 900.0
_STEERED_OFFSET_M = 5000.0  # well over what delays, a cable or a first fix add to that
_SAWTOOTH_STEPS = 3  # by which a receiver keeps its bias near zero
_SPELL_EPOCHS = 5  # of disagreement in one holdover; fewer come from one reflection or false lock
_UNCONFIRMED_S = 30  # a recording that ends in a longer holdover never confirms that stretch
_SUSPECT = (Cause.ENVELOPE, Cause.SIGNALS)  # nominal, but not vouched for while it lasts
_LASTING = (Cause.NONE, Cause.UNCHECKED, *_SUSPECT)
# One epoch with any of these causes makes an unchecked stretch.
_UNCHECKED = (Cause.TIME_JUMP, Cause.GAP, Cause.RESET, Cause.PULSE, Cause.FOLLOWED, *_SUSPECT)


class Moment(NamedTuple):
    """An epoch's tag, and its corrected time on both scales."""

    time_ns: int = 0
    gps_ns: int = 0
    utc_ns: int = 0


@dataclass
class Event:
    """An alarm, from its first epoch to the next `nominal` one."""

    onset: Moment
    end: Moment | None = None
    """None if the recording ended first."""
    size_m: float = 0.0
    """The attack estimate where it was largest."""
    worst_bound_m: float = 0.0
    causes: set[Cause] = field(default_factory=set)
    _last_m: float = 0.0
    _last_change_m: float = 0.0
    _jumped_m: float = 0.0
    _dragged_m: float = 0.0

    @property
    def kind(self) -> str:
        """`step` or `ramp`, by which did more to pull the time away, or else a more telling
        cause."""
        if telling := self.causes - {Cause.STEP, Cause.DRAG, Cause.RANGES}:
            return ", ".join(cause._word for cause in sorted(telling))
        return "step" if self._jumped_m >= self._dragged_m else "ramp"

    def add(self, attack_m: float, bound_m: float, cause: Cause) -> None:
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
        self.causes.add(cause)


class Stretch(NamedTuple):
    """Time that could not be checked: from the last measurement before it to the next."""

    start: Moment
    end: Moment
    causes: list[Cause]


class Steering:
    """Watches a run's first minutes for a clock that is steered to GPS time."""

    def __init__(self) -> None:
        self._early = np.zeros((0, 3))  # (seconds, bias, drift) of nominal epochs
        self._over = False

    def add(self, rows: Rows) -> None:
        """Take the next rows."""
        if self._over:
            return
        nominal = rows[rows["state"] == State.NOMINAL]
        early = np.r_[
            self._early, np.c_[nominal["time_ns"] / 1e9, nominal["bias_m"], nominal["drift_mps"]]
        ]
        self._early = early[abs(early[:, 0] - early[:1, 0]) < _STEERED_UNTIL_S]
        self._over = len(self._early) < len(early)

    @property
    def likely(self) -> bool:
        """Whether the clock kept closer to GPS time than an ordinary free oscillator could."""
        span_s, spread_m, _ = np.ptp(self._early, axis=0) if len(self._early) else (0, 0, 0)
        dt_s, change_m, _ = np.diff(self._early, axis=0).T
        steps = np.sum(abs(change_m - self._early[1:, 2] * dt_s) > _JUMP_M)
        sawtooth = steps >= _SAWTOOTH_STEPS and spread_m < _STEERED_OFFSET_M
        still = span_s >= _STEERED_AFTER_S and spread_m < _STEERED_M
        # Steering holds the bias at zero, or at a whole millisecond. A good clock stands anywhere.
        off_m = abs((self._early[:1, 1].sum() + MS_M / 2) % MS_M - MS_M / 2)
        return bool(sawtooth or (still and off_m < _STEERED_OFFSET_M))


class Summary:
    """Fed with result rows as they come; its size does not grow with quiet epochs."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(State), int)
        self.unconverged = 0
        self.events: list[Event] = []
        self.first = self.last = Moment()
        self.measured = 0
        """Epochs with a usable measurement."""
        self.alarm_ends_s = 0.0
        """Of the last row."""
        self.steering = Steering()
        self._stretches: list[Stretch] = []
        self._followed: Moment | None = None  # the last epoch that was fully checked, or an alarm
        self._since = np.zeros(len(Cause), int)  # epochs of each cause since then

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

    @property
    def stretches(self) -> list[Stretch]:
        """Those that could not be checked, up to the last row."""
        if self._followed is None:
            return []
        causes = self._doubtful_causes()
        long = self.last.gps_ns - self._followed.gps_ns > _UNCONFIRMED_S * NS_PER_S
        if long or self._since[Cause.DOUBT]:
            causes = causes or [Cause(int(self._since.argmax()))]
        return self._stretches + [Stretch(self._followed, self.last, causes)] * bool(causes)

    def add(self, rows: Rows) -> None:
        """Take the next rows."""
        if not len(rows):
            return
        moments = rows[list(Moment._fields)]
        if not self.epochs:
            self.first = Moment(*moments[0].item())
        self.last = Moment(*moments[-1].item())
        self.alarm_ends_s = float(rows["alarm_ends_s"][-1])
        self.counts += np.bincount(rows["state"], minlength=len(State))
        self.unconverged += int((rows["iterations"] < 0).sum())
        self.measured += int((rows["satellites"] > 0).sum())
        self.steering.add(rows)

        # Of a run of nominal rows with the same lasting cause, only the first and the last matter.
        quiet = (rows["state"] == State.NOMINAL) & np.isin(rows["cause"], _LASTING)
        as_before = quiet[1:] & quiet[:-1] & (np.diff(rows["cause"]) == 0)
        inner = np.r_[False, as_before] & np.r_[as_before, False]
        fields = [*Moment._fields, "state", "cause", "attack_m", "bound_m"]
        for *times, state, cause, attack_m, bound_m in rows[~inner][fields].tolist():
            self._add_to_events(Moment(*times), State(state), Cause(cause), attack_m, bound_m)
            self._add_to_stretches(Moment(*times), State(state), Cause(cause))

    def _add_to_events(self, now: Moment, state: State, cause: Cause, *sizes_m: float) -> None:
        event = self.events[-1] if self.events and self.events[-1].end is None else None
        if state == State.ATTACK:
            if event is None:
                self.events.append(event := Event(now))
            event.add(sizes_m[0], sizes_m[1], cause)
        elif state == State.NOMINAL and event is not None:
            event.end = now

    def _add_to_stretches(self, now: Moment, state: State, cause: Cause) -> None:
        self._since[cause] += state != State.ATTACK
        if state != State.HOLDOVER and cause not in _SUSPECT:
            if self._followed and (causes := self._doubtful_causes()):
                self._stretches.append(Stretch(self._followed, now, causes))
            self._followed, self._since[:] = now, 0

    def _doubtful_causes(self) -> list[Cause]:
        least = {Cause.DISAGREEMENT: _SPELL_EPOCHS} | dict.fromkeys(_UNCHECKED, 1)
        return [cause for cause, epochs in least.items() if self._since[cause] >= epochs]
