"""Decides when to save the service's state, and whether a saved one may be taken up."""

import logging
import time
from dataclasses import asdict

import numpy as np

from tsarm.bindings.tracker import Tracker
from tsarm.gnss.converter import Converter
from tsarm.model.epoch import Result
from tsarm.model.errors import InputError
from tsarm.model.units import NS_PER_S, Floats
from tsarm.service.snapshot import Snapshot, StateFile, boot_id

log = logging.getLogger("tsarm")
MAX_AGE_S = 3600  # by the receiver's time; a crystal's coast is worth nothing after that
_QUIET_PERIOD_S = 10.0  # between saves while there is no attack, to spare an SD card


class Memory:
    """A snapshot is judged in two parts: at the start, and against the first epoch with
    satellites."""

    def __init__(
        self, file: StateFile, tracker: Tracker, converter: Converter, given_m: Floats | None
    ) -> None:
        self._file, self._tracker, self._converter = file, tracker, converter
        self._setup = {
            "window": tracker.settings.window,
            "oscillator": asdict(tracker.settings.oscillator),
            "position_m": None if given_m is None else given_m.tolist(),
        }
        self._boot_id, self._saved = boot_id(), (-np.inf, False, 0)
        self._waiting = file.load()
        if self._waiting is None:
            return
        if self._waiting.setup != self._setup:
            self._reject("it is foreign: it was made with another window, oscillator or position")
        elif self._waiting.boot_id != self._boot_id and not self._waiting.under_attack:
            self._reject(
                "it is stale: the host has restarted, and the receiver's clock may have too"
            )
        else:
            for ephemeris in self._waiting.ephemerides:
                converter.add(ephemeris)

    @property
    def undecided(self) -> bool:
        """Whether `meet` still has a snapshot to judge."""
        return self._waiting is not None

    def meet(self, time_ns: int) -> int | None:
        """Judge the snapshot against an epoch that the converter has been given. If it is taken up,
        gives the time of its last epoch."""
        snapshot = self._waiting
        assert snapshot is not None
        age_s = (time_ns - snapshot.time_ns) / NS_PER_S
        try:
            if abs(age_s) > MAX_AGE_S:
                raise InputError(f"it is stale: the receiver's time is {age_s:,.0f} s from it")
            if snapshot.fix and self._converter.antenna.contradicts(snapshot.fix):
                raise InputError("it is foreign: it was made with the antenna somewhere else")
            self._tracker._restore(snapshot.tracker)
        except InputError as error:
            self._reject(str(error))
            return None
        self._converter.resume(snapshot.fix, snapshot.ionosphere)
        self._waiting = None
        log.info("carrying on from snapshot %s, which is %.0f s old", self._file.path, age_s)
        return snapshot.time_ns

    def _reject(self, reason: str) -> None:
        self._waiting = None
        self._file.set_aside(reason)

    def save(self, last: Result, now: bool = False) -> None:
        """Every epoch under attack, at once when that changes, and else now and then."""
        under_attack, (saved_s, was_under_attack, saved_ns) = last.attack_m != 0, self._saved
        due = (
            now or under_attack or was_under_attack or time.monotonic() - saved_s > _QUIET_PERIOD_S
        )
        if due and not self.undecided and last.bound_m < np.inf and last.time_ns != saved_ns:
            self._saved = time.monotonic(), under_attack, last.time_ns
            known = self._converter.knowledge()
            self._file.save(
                Snapshot(
                    self._setup,
                    self._boot_id,
                    last.time_ns,
                    under_attack,
                    self._tracker._snapshot(),
                    *known,
                )
            )
