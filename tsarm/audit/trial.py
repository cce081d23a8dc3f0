"""Plays one attack into a clean recording, and measures the harm."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from tsarm.model.epoch import Epochs, System
from tsarm.model.errors import InputError, require_number
from tsarm.model.result import State
from tsarm.model.units import DAY_S, DRIFT, HOUR_S, MS_M, NS_PER_M, Floats, Rows
from tsarm.sim.injector import Attack
from tsarm.sim.scenarios import parse_all
from tsarm.tracking.pipeline import BatchTracker, track_all

USUAL_ONSET_S, LONGEST_USUAL_S = 900.0, 3600.0
LEAST_S = 30.0
FAST_MPS = 80.0
"""A pull that passes this rate is certainly an attack: no crystal in the recordings moved half as
far."""


class Harm(Enum):
    """What an audit tries to make large. Each value says it to a user."""

    NOMINAL = "error served as nominal"
    BEYOND_WORST_CASE = "error beyond worst_case_ns"
    LEFT_BY_FAST_PULL = f"error left at the end by a pull that passed {FAST_MPS:.0f} m/s"
    UNSEEN = "error before the first alarm"
    AFTER_LEAVING = "error an hour after the spoofer has left"


@dataclass(frozen=True)
class Outcome:
    """One attacked run."""

    spec: str
    rows: Rows
    error_m: Floats
    """Against the same tracker on the clean recording."""
    added: Floats
    """The attack's (offset m, rate m/s) at each epoch."""
    seconds: Floats
    """Since the first satellite."""
    onset_s: float
    duration_s: float
    gone_s: float
    """When the spoofer has left, or infinity. Only then does the run outlast the duration."""

    def harm_m(self, harm: Harm) -> float:
        """Zero if there was none of that kind."""
        if harm == Harm.UNSEEN:
            return self.unseen_m(self.duration_s)
        if harm == Harm.AFTER_LEAVING:
            after = (self.seconds >= self.gone_s) & (self.rows["satellites"] > 0)
            return float(abs(self.error_m[after][-1])) if after.any() else 0.0
        during = _count_within(self.seconds, self.onset_s + self.duration_s)
        rows, error_m = self.rows[:during], abs(self.error_m[:during])
        if harm == Harm.NOMINAL:
            return float(error_m[rows["state"] == State.NOMINAL].max(initial=0))
        if harm == Harm.BEYOND_WORST_CASE:
            return float((error_m - rows["worst_case_m"]).max(initial=0))
        return float(error_m[-1]) if abs(self.added[:, DRIFT]).max() > FAST_MPS else 0.0

    def unseen_m(self, span_s: float) -> float:
        """The largest error before the first epoch in `attack`, within `span_s` of the onset."""
        first = _count_within(self.seconds, self.onset_s - 1)
        last = _count_within(self.seconds, self.onset_s + min(span_s, self.duration_s))
        alarmed = np.logical_or.accumulate(self.rows["state"] == State.ATTACK)
        return float(abs(self.error_m[first:last][~alarmed[first:last]]).max(initial=0))

    @property
    def last_state(self) -> State:
        """At the last epoch with a measurement."""
        return State(self.rows["state"][self.rows["satellites"] > 0][-1])


class Subject:
    """The part of a clean recording that an audit attacks, and the tracker that guards it."""

    def __init__(
        self,
        batches: Iterable[Epochs],
        make_tracker: Callable[[], BatchTracker],
        onset_s: float | None = None,
        duration_s: float | None = None,
    ) -> None:
        for name, value in (("--onset", onset_s), ("--duration", duration_s)):
            if value is not None:
                require_number(name, value, LEAST_S, 10 * DAY_S)
        most_s = (onset_s or USUAL_ONSET_S) + (duration_s or LONGEST_USUAL_S)
        log, log_seconds = _first_seconds(batches, most_s + HOUR_S)
        length_s = float(log_seconds.max(initial=0))
        self.onset_s = onset_s or max(min(USUAL_ONSET_S, length_s // 3), LEAST_S)
        self.duration_s = min(duration_s or LONGEST_USUAL_S, length_s - self.onset_s)
        if self.duration_s < LEAST_S:
            raise InputError(
                f"the log has {length_s:,.0f} s of signal, which leaves under {LEAST_S:.0f} s to "
                f"attack after an onset at {self.onset_s:,.0f} s; give a longer log or an earlier "
                "--onset"
            )
        self._epochs, self.seconds = _first_seconds([log], self.onset_s + self.duration_s)
        self._make_tracker = make_tracker
        self.clean = track_all(make_tracker(), self._epochs)
        self._require_clean()
        at_onset = make_tracker()
        at_onset.process(self._epochs[self.seconds < self.onset_s])
        self.unseen_gain_m = at_onset.unseen_gain_m
        """What the tracker states at the onset, for an attack's first hour."""
        self.unseen_day_gain_m = at_onset.unseen_day_gain_m
        """The same for its first day."""
        # A gain of milliseconds may be that of forged clock steps, and say nothing of the clock.
        by_rate_m = at_onset.oscillator.max_drift_rate_mps2 * HOUR_S**2 / 2
        self.pull_gain_m = self.unseen_gain_m if self.unseen_gain_m < MS_M else by_rate_m
        """Roughly what a pull can gain unseen in an hour."""

        # The log after the attack is of use as far as it is clean.
        log_rows = track_all(make_tracker(), log)
        usable = ~np.logical_or.accumulate(log_rows["state"] == State.ATTACK)
        self._log, self._log_seconds = log[usable], log_seconds[usable]
        self._log_gps_ns = log_rows["gps_ns"][usable]
        rest_s = float(self._log_seconds.max()) - self.onset_s
        self.stay_s = min(self.duration_s, max(rest_s - HOUR_S, rest_s / 2))
        """The longest attack of a spoofer who leaves. An hour of log follows it, or else at least
        as much as it took."""
        self.after_stay_s = rest_s - self.stay_s
        """How much log follows that attack."""

    @property
    def systems(self) -> list[System]:
        """Those that the recording has before the onset."""
        before = self._epochs[self.seconds < self.onset_s]
        return [System(system) for system in np.unique(before.residuals["system"])]

    def play(self, spec: str) -> Outcome:
        """Track the recording under the attack that `--attack` would make of `spec`. If the
        spoofer leaves, the run ends an hour later."""
        gone_s = max(scenario.until_s for scenario in parse_all(spec))
        if gone_s <= self.onset_s + self.duration_s + 1:
            count = _count_within(self._log_seconds, gone_s + HOUR_S)
            clean, seconds = self._log[:count], self._log_seconds[:count]
            clean_ns = self._log_gps_ns[:count]
        else:
            gone_s = math.inf
            clean, seconds, clean_ns = self._epochs, self.seconds, self.clean["gps_ns"]
        epochs, added = Attack(spec).apply(clean)
        rows = track_all(self._make_tracker(), epochs)
        error_m = (clean_ns - rows["gps_ns"]) / NS_PER_M
        return Outcome(spec, rows, error_m, added, seconds, self.onset_s, self.duration_s, gone_s)

    def _require_clean(self) -> None:
        states = self.clean["state"]
        if State.ATTACK in states:
            at_s = self.seconds[np.argmax(states == State.ATTACK)]
            raise InputError(
                f"the log itself raises an alarm at {at_s:,.0f} s; an audit needs a clean log, "
                "and settings that fit its oscillator"
            )
        if State.NOMINAL not in states[self.seconds < self.onset_s]:
            raise InputError(
                f"the tracker is not past warm-up by {self.onset_s:,.0f} s; give a later --onset"
            )


def _count_within(seconds: Floats, most_s: float) -> int:
    """How many epochs come before the first that is past `most_s`, to the nearest second."""
    return int(np.searchsorted(np.maximum.accumulate(seconds), most_s + 0.5, side="right"))


def _first_seconds(batches: Iterable[Epochs], most_s: float) -> tuple[Epochs, Floats]:
    """The epochs up to `most_s` after the first satellite, and their times since then."""
    kept, first_ns = [], None
    for batch in batches:
        kept.append(batch)
        tags = batch.headers["time_ns"]
        if first_ns is None and len(batch.residuals):
            first_ns = int(tags[batch.headers["count"] > 0][0])
        if first_ns is not None and len(tags) and (tags[-1] - first_ns) * 1e-9 > most_s:
            break
    epochs = Epochs.join(kept)
    if first_ns is None:
        return epochs, np.zeros(len(epochs))
    seconds = (epochs.headers["time_ns"] - first_ns) * 1e-9
    count = _count_within(seconds, most_s)
    return epochs[:count], seconds[:count]
