"""Plays one attack into a clean recording, and measures the harm."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from tsarm.model.epoch import Epochs, System
from tsarm.model.errors import InputError, require_number
from tsarm.model.result import State
from tsarm.model.units import DRIFT, NS_PER_M, Floats, Rows
from tsarm.sim.injector import Attack
from tsarm.tracking.pipeline import BatchTracker, track_all

USUAL_ONSET_S, LONGEST_USUAL_S = 900.0, 3600.0
LEAST_S = 30.0
FAST_MPS = 80.0
"""A pull that passes this rate is certainly an attack: no crystal in the recordings moved half as
far."""
_DAY_S = 86_400.0


class Harm(Enum):
    """What an audit tries to make large. Each value says it to a user."""

    NOMINAL = "error served as nominal"
    BEYOND_WORST_CASE = "error beyond worst_case_ns"
    LEFT_BY_FAST_PULL = f"error left at the end by a pull that passed {FAST_MPS:.0f} m/s"


@dataclass(frozen=True)
class Outcome:
    """One attacked run."""

    spec: str
    rows: Rows
    error_m: Floats
    """Against the same tracker on the clean recording."""
    added: Floats
    """The attack's (offset m, rate m/s) at each epoch."""

    def harm_m(self, harm: Harm) -> float:
        """Zero if there was none of that kind."""
        error_m = abs(self.error_m)
        if harm == Harm.NOMINAL:
            return float(error_m[self.rows["state"] == State.NOMINAL].max(initial=0))
        if harm == Harm.BEYOND_WORST_CASE:
            return float((error_m - self.rows["worst_case_m"]).max(initial=0))
        return float(error_m[-1]) if abs(self.added[:, DRIFT]).max() > FAST_MPS else 0.0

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
                require_number(name, value, LEAST_S, 10 * _DAY_S)
        most_s = (onset_s or USUAL_ONSET_S) + (duration_s or LONGEST_USUAL_S)
        self._epochs, self.seconds = _first_seconds(batches, most_s)
        length_s = float(self.seconds.max(initial=0))
        self.onset_s = onset_s or max(min(USUAL_ONSET_S, length_s // 3), LEAST_S)
        self.duration_s = min(duration_s or LONGEST_USUAL_S, length_s - self.onset_s)
        if self.duration_s < LEAST_S:
            raise InputError(
                f"the log has {length_s:,.0f} s of signal, which leaves under {LEAST_S:.0f} s to "
                f"attack after an onset at {self.onset_s:,.0f} s; give a longer log or an earlier "
                "--onset"
            )
        self._epochs, self.seconds = _first_seconds([self._epochs], self.onset_s + self.duration_s)
        self._make_tracker = make_tracker
        self.clean = track_all(make_tracker(), self._epochs)
        self._require_clean()
        at_onset = make_tracker()
        at_onset.process(self._epochs[self.seconds < self.onset_s])
        self.unseen_gain_m = at_onset.unseen_gain_m
        """What the tracker states at the onset."""

    @property
    def systems(self) -> list[System]:
        """Those that the recording has."""
        return [System(system) for system in np.unique(self._epochs.residuals["system"])]

    def play(self, spec: str) -> Outcome:
        """Track the recording under the attack that `--attack` would make of `spec`."""
        epochs, added = Attack(spec).apply(self._epochs)
        rows = track_all(self._make_tracker(), epochs)
        return Outcome(spec, rows, (self.clean["gps_ns"] - rows["gps_ns"]) / NS_PER_M, added)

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
    within = np.maximum.accumulate(seconds) <= most_s + 0.5
    return epochs[within], seconds[within]
