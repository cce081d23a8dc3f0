"""Plays a scenario into a recording, batch by batch.

The attack follows the paper's recurrence, so the onset epoch already carries the first increment:
rate[l] = rate[l-1] + acceleration dt, offset[l] = offset[l-1] + rate[l] dt.

Kinds of move:
    step        adds size_m once; with spike, size_m / dt shows in that epoch's Doppler
    stairs      adds size_m, and again every every_s
    drag        adds speed_mps to the rate once
    accelerate  accel_mps2 for for_s
    random      an acceleration drawn each epoch from least_mps2 to most_mps2, up to speed_mps
    sine        a rate that swings by speed_mps either way, once in every_s
    gusts       a rate that rises smoothly to speed_mps and back to zero, once in every_s
    ratchet     most_mps2 for the first half of every_s, and least_mps2 for the second
    curve       a rate that goes from zero through rates_mps, every_s apart, and stays at the last
    zeroing     for for_s, the whole milliseconds that put the measured bias near zero, as a
                receiver's own step would. They are chosen anew every every_s, and size_m is added
                in every second such period. With every_s = 0, they step as the bias passes 0.5 ms
    release     the spoofer leaves: offset and rate return to zero
    outage      epochs arrive with no satellite for for_s
    gap         no epoch arrives for for_s
    wild        the first satellite alone is off by size_m and speed_mps for for_s
"""

import math

import numpy as np

from tsarm.model.epoch import Epochs, systems_named
from tsarm.model.units import BIAS, DRIFT, MS_M, Floats
from tsarm.sim.scenarios import Move, Scenario, parse_all

# Time tags wander by some milliseconds about the whole second.
_TAG_SLACK_S = 0.02
# A forged step waits until the bias is this far past its limit, so that noise cannot step it back.
_HYSTERESIS_M = 300.0
_ONCE = ("step", "drag", "release")
_WAVES = ("sine", "gusts", "ratchet", "curve")


def _wave_mps(move: Move, t: float) -> float:
    """The rate that a move of one of the `_WAVES` has reached, `t` after it began."""
    every_s = max(move.every_s, _TAG_SLACK_S)
    cycles = min(max(t, 0.0), move.for_s) / every_s
    whole, part = divmod(cycles, 1)
    if move.kind == "sine":
        return move.speed_mps * math.sin(2 * math.pi * part)
    if move.kind == "gusts":
        return move.speed_mps * math.sin(math.pi * part) ** 2
    if move.kind == "ratchet":
        first = whole / 2 + min(part, 0.5)
        return every_s * (first * move.most_mps2 + (cycles - first) * move.least_mps2)
    corners = (0.0, *move.rates_mps)
    before, after = (corners[min(int(whole) + n, len(corners) - 1)] for n in (0, 1))
    return before + part * (after - before)


class _Zeroing:
    """One run of a `zeroing` move. It begins at the first measurement from its `at_s` on."""

    def __init__(self, move: Move) -> None:
        self._move = move
        self._began_s: float | None = None
        self._period, self._whole_m = -1.0, 0.0

    def offset_m(self, t: float, measured_m: float) -> float:
        """What it adds to a bias that would be `measured_m`, which is NaN with no satellite."""
        move, heard = self._move, not math.isnan(measured_m)
        if self._began_s is None and heard and t >= move.at_s:
            self._began_s = t
        if self._began_s is None:
            return 0.0
        since_s = t - self._began_s + _TAG_SLACK_S
        if t > self._began_s and since_s >= move.for_s:
            return 0.0
        period = since_s // move.every_s if move.every_s else 0.0
        due = not move.every_s and abs(measured_m + self._whole_m) > MS_M / 2 + _HYSTERESIS_M
        if heard and (period != self._period or due):
            self._period, self._whole_m = period, -round(measured_m / MS_M) * MS_M
        return self._whole_m + move.size_m * (period % 2)


class Attack:
    """What `--attack` names: one scenario, or several that add up."""

    def __init__(self, spec: str) -> None:
        self._injectors = [Injector(scenario) for scenario in parse_all(spec)]

    def apply(self, epochs: Epochs) -> tuple[Epochs, Floats]:
        """As `Injector.apply`."""
        total = np.zeros((len(epochs), 2))
        for injector in self._injectors:
            tags = epochs.headers["time_ns"]
            epochs, added = injector.apply(epochs)
            total = total[np.isin(tags, epochs.headers["time_ns"])] + added
        return epochs, total


class Injector:
    """One run of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rng = np.random.default_rng(scenario.seed)
        self._waiting = [move for move in scenario.moves if move.kind in _ONCE]
        self._zeroings = [_Zeroing(move) for move in scenario.moves if move.kind == "zeroing"]
        self._starts_s = min((move.at_s for move in scenario.moves), default=math.inf)
        self._first_ns: int | None = None
        self._last_s: float | None = None
        self._offset_m = self._rate_mps = 0.0

    def apply(self, epochs: Epochs) -> tuple[Epochs, Floats]:
        """The attacked epochs, and the (offset m, rate m/s) added to each of them."""
        tags = epochs.headers["time_ns"]
        if self._first_ns is None and len(epochs.residuals):
            self._first_ns = int(tags[epochs.headers["count"] > 0][0])
        if self._first_ns is None or not len(epochs):
            return epochs, np.zeros((len(epochs), 2))
        t = (tags - self._first_ns) * 1e-9 - self._scenario.onset_s + _TAG_SLACK_S
        present = t < self._scenario.until_s - self._scenario.onset_s
        added = np.zeros((len(t), 2))
        if present.any():
            added[present] = [self._advance(now) for now in t[present].tolist()]
        if self._scenario.ranges_only:
            added[:, DRIFT] = 0.0

        residuals, owner = epochs.residuals.copy(), epochs._owner
        aimed_at = np.isin(residuals["system"], [*systems_named(self._scenario.systems)])
        for zeroing in self._zeroings:
            counts = np.bincount(owner[aimed_at], minlength=len(t))
            sums_m = np.bincount(owner[aimed_at], residuals["bias_m"][aimed_at], len(t))
            measured_m = sums_m / np.where(counts, counts, np.nan) + added[:, BIAS]
            pairs = zip(t[present].tolist(), measured_m[present].tolist(), strict=True)
            added[present, BIAS] += [zeroing.offset_m(*pair) for pair in pairs]
        residuals["bias_m"] += added[owner, BIAS] * aimed_at
        residuals["drift_mps"] += added[owner, DRIFT] * aimed_at
        heard, arrives = np.ones(len(t), bool), np.ones(len(t), bool)
        for move in self._scenario.moves:
            during = present & (t >= move.at_s) & (t < move.at_s + move.for_s)
            if move.kind == "outage":
                heard &= ~during
            elif move.kind == "gap":
                arrives &= ~during
            elif move.kind == "wild":
                rows = np.flatnonzero(during[owner] & aimed_at)
                first = rows[np.diff(owner[rows], prepend=-1) > 0]
                residuals["bias_m"][first] += move.size_m
                residuals["drift_mps"][first] += move.speed_mps
        attacked = Epochs(epochs.headers, residuals)._keeping(heard[owner] | ~aimed_at)
        return attacked[arrives], added[arrives]

    def _advance(self, t: float) -> tuple[float, float]:
        dt = 0.0 if self._last_s is None else t - self._last_s
        self._last_s = t
        if t < self._starts_s:
            return self._offset_m, self._rate_mps
        due = [move for move in self._waiting if t >= move.at_s]
        self._waiting = [move for move in self._waiting if t < move.at_s]
        for move in self._scenario.moves:
            if move.kind in _WAVES:
                since_s = t - move.at_s
                self._rate_mps += _wave_mps(move, since_s) - _wave_mps(move, since_s - dt)
            elif move.at_s <= t < move.at_s + move.for_s:
                self._accelerate(move, dt)
        self._rate_mps += sum(move.speed_mps for move in due)
        self._offset_m += self._rate_mps * dt + sum(move.size_m for move in due)
        self._offset_m += sum(self._stairs_m(move, t - dt, t) for move in self._scenario.moves)
        if any(move.kind == "release" for move in due):
            self._offset_m = self._rate_mps = 0.0
        spike = sum(move.size_m / dt for move in due if move.spike and dt > 0)
        return self._offset_m, self._rate_mps + spike

    @staticmethod
    def _stairs_m(move: Move, before: float, now: float) -> float:
        if move.kind != "stairs" or now < move.at_s:
            return 0.0
        every_s = max(move.every_s, _TAG_SLACK_S)
        taken = max((before - move.at_s) // every_s, -1) if before < now else -1
        return move.size_m * ((now - move.at_s) // every_s - taken)

    def _accelerate(self, move: Move, dt: float) -> None:
        if move.kind == "accelerate":
            self._rate_mps += move.accel_mps2 * dt
        elif move.kind == "random":
            accel = move.least_mps2 + self._rng.random() * (move.most_mps2 - move.least_mps2)
            limit = abs(move.speed_mps)
            self._rate_mps = min(max(self._rate_mps + accel * dt, -limit), limit)
