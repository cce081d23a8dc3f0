"""A receiver that behaves as a u-blox does by its manual ("Clocks and time").

Its oscillator runs free, and is divided to a 1 kHz tick. Local time labels those ticks, and jumps
by whole milliseconds in a reset. It measures on the tick nearest to each second of its own
solution, and pulses on that second.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss.gps_time import WEEK_S, day_start_s
from tsarm.gnss.leap_table import Leap
from tsarm.gnss.records import LeapSeconds, Observed, Signal
from tsarm.model.oscillator import TCXO
from tsarm.model.units import DAY_S, LIGHT_MPS, NS_PER_M, NS_PER_MS, NS_PER_S
from tsarm.sim import ubx_frames
from tsarm.sim.constellation import SATELLITES, constellation, measure
from tsarm.sim.faults import ONSET_S, Fault

_DEFAULT_LEAP_S = 18  # in the firmware, until the satellites give the count
_RESET_ABOVE_NS, _UNREPORTABLE_NS = 8 * NS_PER_MS, 100 * NS_PER_S  # of bias
_LOCK_S = (1.0, 8.0)  # how long each satellite takes to be acquired
_ORBITS_EVERY, _UTC_PAGE_EVERY, _UTC_PAGE_AT = 30, 750, 140  # seconds after power-on
_NOISE = (0.5, 0.02)  # of ranges and rates: m, m/s
_PULSE_NOISE_NS = 4.0  # the receiver can place its pulse only on an edge of its own clock


class Second(NamedTuple):
    """What the receiver puts out for one epoch. Times are true GPS time."""

    epoch_ns: int
    messages: bytes
    pulse_ns: int | None


@dataclass
class _Epoch:
    true_ns: int
    tag_ns: int
    biases_m: NDArray[np.float64]
    """For each satellite; NaN if it is not tracked."""
    drifts_mps: NDArray[np.float64]
    status: int = 0
    knows_time: bool = True
    running_s: int = 0
    pulse_ns: int | None = None


def start_ns(fault: Fault) -> int:
    """The true GPS time at which a simulation starts."""
    return (day_start_s(fault.day) + fault.start_s) * NS_PER_S


def true_leap_s(fault: Fault, gps_ns: int) -> int:
    """GPS minus UTC."""
    coming = fault.leap_day and Leap.on(fault.leap_day, _DEFAULT_LEAP_S + 1)
    return _DEFAULT_LEAP_S + bool(coming and gps_ns >= coming.from_ns)


class Ublox:
    """One seeded receiver under one fault."""

    def __init__(self, fault: Fault, seed: int = 0) -> None:
        self._fault, self._rng = fault, np.random.default_rng(seed)
        self._true_ns = start_ns(fault)
        self._drift_mps = self._rng.uniform(-100, 100)
        self._start_clock()
        self._locked_at_s, self._knows_time = np.zeros(SATELLITES), True
        self._running_s = _UTC_PAGE_AT

    def _start_clock(self) -> None:
        self._tag_ns = round(self._true_ns + round(self._rng.uniform(-3e6, 3e6)), -6)
        self._true_ns += round(self._rng.uniform(0, NS_PER_MS))  # the ticks have a new phase
        self._drift_mps += self._rng.normal(0, 3)
        self._solved_ns = self._tag_ns - self._true_ns  # the bias, by the receiver's own solution
        self._too_large_s = self._running_s = 0
        self._last_ahead_ns, self._knows_time = 0.0, False

    def run(self, duration_s: float) -> Iterator[Second]:
        """Every second's output."""
        epochs, end_ns = [], self._true_ns + duration_s * NS_PER_S
        while self._true_ns < end_ns:
            if epoch := self._next_epoch():
                epochs.append(epoch)
        return self._messages(epochs)

    def _tick(self) -> None:
        """Run the oscillator to the tick nearest the next second of the receiver's solution."""
        solved_ns = self._solved_ns
        second_ns = (self._tag_ns - solved_ns + 3 * NS_PER_S // 2) // NS_PER_S * NS_PER_S
        step_ns = round(second_ns + solved_ns - self._tag_ns, -6)
        noise = self._rng.normal(size=2) * np.sqrt(TCXO._midstep_variances(np.array(step_ns / 1e9)))
        moved_ns = round(((self._drift_mps + noise[1] / 2) * step_ns / 1e9 + noise[0]) * NS_PER_M)
        self._drift_mps += noise[1]
        self._solved_ns += moved_ns
        self._tag_ns += step_ns
        self._true_ns += step_ns - moved_ns

    def _next_epoch(self) -> _Epoch | None:
        self._tick()
        fault, time_s = self._fault, (self._true_ns - start_ns(self._fault)) / NS_PER_S
        jam, off = fault.during("jam", time_s), fault.during("power-off", time_s)
        if jam or off:
            self._locked_at_s = time_s + self._rng.uniform(*_LOCK_S, SATELLITES)
        if off:
            self._start_clock()
            return None
        self._running_s += 1

        spoof = fault.during("spoof", time_s)
        rate = spoof.rate if spoof else 0.0
        ahead_ns = (
            round((spoof.size + rate * (time_s - ONSET_S - spoof.at_s)) * 1e9) if spoof else 0
        )
        locked = self._locked_at_s <= time_s
        # While it captures the receiver, the spoofer does not yet have every satellite.
        captured = self._locked_at_s + 3 * (np.arange(SATELLITES) % 3 == 0) <= time_s
        solves, status = captured.mean() > 0.6, 0
        self._knows_time |= solves
        mode = spoof.pulse if spoof else "follows"
        followed_ns = 0 if mode == "true" else ahead_ns
        if solves:
            self._solved_ns = self._tag_ns - self._true_ns - followed_ns
            status = self._reset_if_due(spoof.reset_after_s if spoof else 7.0)
        bias_ns = self._tag_ns - self._true_ns
        biases_m = np.where(captured, float(bias_ns - ahead_ns), float(bias_ns)) / NS_PER_M
        biases_m[~locked | (abs(biases_m) > _UNREPORTABLE_NS / NS_PER_M)] = np.nan
        drifts_mps = self._drift_mps - captured * rate * LIGHT_MPS
        epoch = _Epoch(
            self._true_ns,
            self._tag_ns,
            biases_m,
            drifts_mps,
            status,
            self._knows_time,
            self._running_s,
        )
        if solves:
            offset = fault.during("utc-offset", time_s)
            early_ns = (self._last_ahead_ns if mode == "late" else followed_ns) + (
                offset.size * 1e9 if offset else 0
            )
            shown_ns = self._true_ns + round(early_ns)
            epoch.pulse_ns = (
                self._true_ns
                + round(shown_ns, -9)
                - shown_ns
                + round(self._rng.normal(0, _PULSE_NOISE_NS))
            )
        self._last_ahead_ns = followed_ns
        return None if jam and jam.silent else epoch

    def _reset_if_due(self, after_s: float) -> int:
        too_large = abs(self._solved_ns) > _RESET_ABOVE_NS
        self._too_large_s = self._too_large_s + 1 if too_large else 0
        if self._too_large_s <= after_s and abs(self._solved_ns) < _UNREPORTABLE_NS:
            return 0
        jump_ns = round(self._solved_ns, -6)
        self._tag_ns, self._solved_ns = self._tag_ns - jump_ns, self._solved_ns - jump_ns
        return ubx_frames.CLOCK_RESET

    def _messages(self, epochs: list[_Epoch]) -> Iterator[Second]:
        orbits_for = cache(constellation)
        orbit_frames = cache(lambda issue_s: ubx_frames.orbits(orbits_for(issue_s)))
        issues_s = [round(e.tag_ns / (7200 * NS_PER_S)) * 7200 for e in epochs]
        clock = np.stack(
            [np.concatenate([getattr(e, n) for e in epochs]) for n in ("biases_m", "drifts_mps")],
            axis=1,
        )
        tags = np.repeat([e.tag_ns for e in epochs], SATELLITES)
        measured, view = measure(
            tags, [o for s in issues_s for o in orbits_for(s)], np.nan_to_num(clock)
        )
        measured += self._rng.normal(size=measured.shape) * _NOISE
        tracked = (view.visible & np.isfinite(clock[:, 0])).reshape(-1, SATELLITES)
        sent_s = None
        for n, (epoch, issue_s) in enumerate(zip(epochs, issues_s, strict=True)):
            rows = np.flatnonzero(tracked[n]).tolist()
            signals = [Signal(row + 1, *measured[n * SATELLITES + row].tolist()) for row in rows]
            messages = b""
            if signals and (issue_s != sent_s or epoch.running_s % _ORBITS_EVERY == 0):
                messages, sent_s = orbit_frames(issue_s), issue_s
            yield Second(
                epoch.true_ns, messages + self._measurements(epoch, signals), epoch.pulse_ns
            )

    def _measurements(self, epoch: _Epoch, signals: list[Signal]) -> bytes:
        fault, page = self._fault, b""
        claim = fault.during("leap-claim", (epoch.true_ns - start_ns(fault)) / NS_PER_S)
        leap_s = true_leap_s(fault, epoch.true_ns) + (round(claim.size) if claim else 0)
        if epoch.running_s % _UTC_PAGE_EVERY == _UTC_PAGE_AT + 1:
            week, day_s = divmod(day_start_s(fault.leap_day or fault.day) - DAY_S, WEEK_S)
            future_s = _DEFAULT_LEAP_S + 1 if fault.leap_day else leap_s
            page = ubx_frames.utc_page(LeapSeconds(leap_s, future_s, week, day_s // DAY_S + 1))
        knows_leap = epoch.running_s > _UTC_PAGE_AT
        return page + ubx_frames.rawx(
            Observed(epoch.tag_ns, signals, ""),
            epoch.status | knows_leap * ubx_frames.LEAP_KNOWN,
            None if epoch.knows_time else 0,
            leap_s if knows_leap else _DEFAULT_LEAP_S,
        )
