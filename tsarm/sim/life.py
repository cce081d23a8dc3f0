"""A receiver's life of days or weeks at 1 Hz: outages, resets, and spoofers who come and go."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tsarm.model.epoch import ClockEvent, Epochs, System
from tsarm.model.units import BIAS, DAY_S, DRIFT, NS_PER_S, Floats
from tsarm.sim.receiver import START_NS, Receiver, Simulated

Flags = NDArray[np.bool_]
EVERY_SYSTEM = tuple(System)
_PULSE_SIGMA_M = 1.5  # 5 ns
_PULSE_SWING_M = 3.0  # 10 ns either way in a day, from the ionosphere


@dataclass(frozen=True)
class Outage:
    """Epochs arrive with no satellite of these systems."""

    start_s: float
    for_s: float
    systems: tuple[System, ...] = EVERY_SYSTEM

    @property
    def end_s(self) -> float:
        """The first second with the satellites back."""
        return self.start_s + self.for_s


@dataclass(frozen=True)
class Spoofer:
    """Jams for `jam_s`, forges for `for_s`, and leaves. A step, a drag and a ramp add up."""

    start_s: float
    for_s: float
    step_m: float = 0.0
    speed_mps: float = 0.0
    accel_mps2: float = 0.0
    ramp_s: float = math.inf
    """After this long the acceleration stops, and the rate holds."""
    jam_s: float = 0
    systems: tuple[System, ...] = EVERY_SYSTEM

    @property
    def end_s(self) -> float:
        """The first second at which he has gone."""
        return self.start_s + self.jam_s + self.for_s

    def added(self, t: Floats) -> Floats:
        """The (offset m, rate m/s) at these times, if he forges then."""
        since_s = t - self.start_s - self.jam_s
        ramped_s = np.minimum(since_s, self.ramp_s)
        ramp_m = self.accel_mps2 * ramped_s * (since_s - ramped_s / 2)
        offset_m = self.step_m + self.speed_mps * since_s + ramp_m
        return np.stack([offset_m, self.speed_mps + self.accel_mps2 * ramped_s], axis=1)


@dataclass(frozen=True)
class Reset:
    """The receiver steps its own clock, so the truth steps too. The tags keep their cadence."""

    start_s: float
    size_m: float
    declared: ClockEvent = ClockEvent.RESET

    @property
    def end_s(self) -> float:
        """It takes no time."""
        return self.start_s


Event = Outage | Spoofer | Reset


@dataclass(frozen=True)
class Stretch(Simulated):
    """Consecutive seconds of a life."""

    forged: Flags
    """The epochs that hold a forged satellite."""


class Pulse:
    """As `Receiver`, for the phase of a GPS pulse against a local clock."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._taken = 0

    def observe(self, truth: Floats) -> Simulated:
        """The next epochs, for a clock whose (bias, drift) is given."""
        t = self._taken + np.arange(len(truth))
        self._taken += len(truth)
        error_m = self._rng.normal(_PULSE_SWING_M * np.sin(2 * np.pi * t / DAY_S), _PULSE_SIGMA_M)
        phase_m = (truth[:, BIAS] + error_m)[:, None]
        epochs = Epochs.from_arrays(START_NS + t * NS_PER_S, phase_m, _PULSE_SIGMA_M)
        return Simulated(epochs, truth)


def play(
    truth: Floats,
    events: Sequence[Event] = (),
    receiver: Receiver | Pulse | None = None,
    stretch_s: int = DAY_S,
) -> Iterator[Stretch]:
    """The life of a clock with this (bias m, drift m/s) at each second, a stretch at a time.
    The receiver must be a new one, at 1 Hz."""
    receiver = receiver or Receiver()
    resets = [event for event in events if isinstance(event, Reset)]
    for first_s in range(0, len(truth), stretch_s):
        clock = truth[first_s : first_s + stretch_s].copy()
        t = first_s + np.arange(len(clock), dtype=float)
        for reset in resets:
            clock[t >= reset.start_s, BIAS] += reset.size_m
        epochs = receiver.observe(clock).epochs
        for reset in resets:
            epochs.headers["clock_event"][t == math.ceil(reset.start_s)] = reset.declared
        present = [event for event in events if event.start_s <= t[-1] and event.end_s > t[0]]
        epochs, forged = _under(present, epochs, t)
        yield Stretch(epochs, clock, forged)


def _under(events: Sequence[Event], epochs: Epochs, t: Floats) -> tuple[Epochs, Flags]:
    """The epochs as these events leave them, and which are forged. It changes `epochs`."""
    residuals, owner = epochs.residuals, epochs._owner
    at_s = t[owner]
    heard, forged = np.ones(len(owner), bool), np.zeros(len(owner), bool)
    for event in events:
        if isinstance(event, Reset):
            continue
        rows = np.arange(*np.searchsorted(at_s, [event.start_s, event.end_s]))
        rows = rows[np.isin(residuals["system"][rows], event.systems)]
        if isinstance(event, Outage):
            heard[rows] = False
            continue
        jammed = at_s[rows] < event.start_s + event.jam_s
        heard[rows[jammed]], rows = False, rows[~jammed]
        added = event.added(at_s[rows])
        residuals["bias_m"][rows] += added[:, BIAS]
        residuals["drift_mps"][rows] += added[:, DRIFT]
        forged[rows] = True
    any_forged = np.bincount(owner[forged & heard], minlength=len(t)) > 0
    return (epochs if heard.all() else epochs._keeping(heard)), any_forged
