"""Decides when to save the service's state, and whether a saved one may be taken up."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from tsarm.bindings.tracker import Tracker
from tsarm.gnss.converter import Converter
from tsarm.gnss.leap import Known
from tsarm.gnss.records import Arrival, Observed
from tsarm.model.errors import InputError
from tsarm.model.result import Cause, Result, State
from tsarm.model.units import NS_PER_S, Floats
from tsarm.service.checks.pace import Pace
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.inputs.phase_line import PhaseLine
from tsarm.service.storage.snapshot import Count, Snapshot, StateFile

log = logging.getLogger("tsarm")
MAX_AGE_S = 3600  # a snapshot that is older is dropped, unless the host has counted the time since
# To spare an SD card, writes have a budget of 45 MB in any day. It accrues steadily, and up to 2 MB
# of it is saved up for an alarm's first epochs and for changes of state.
_BYTES_PER_S, _MOST_SAVED_UP, _KEPT_FOR_CHANGES = 500.0, 2e6, 1e6
_OVERHEAD_BYTES = 4096  # of a save: its last block, and the folder's entry
_LONGEST_UNSAVED_NS = 60 * NS_PER_S


def _situation(result: Result) -> tuple[bool, ...]:
    """What a restart must not lose."""
    alarms = result.attack_m != 0, result.cause == Cause.TIME_JUMP
    return *alarms, result.state == State.WARMUP, result.worst_case_m == np.inf


class Persistence:
    """A snapshot is checked in two parts: at the start, and against the first epoch."""

    def __init__(
        self,
        file: StateFile,
        tracker: Tracker,
        converter: Converter,
        given_m: Floats | None,
        boot_id: str,
        clock: Callable[[], Arrival],
    ) -> None:
        self._file, self._tracker, self._converter = file, tracker, converter
        self._boot_id, self._clock = boot_id, clock
        self._setup = {
            "window": tracker.settings.window,
            # The state does not depend on the other settings, so `paper` may become `auto`.
            "oscillator": dict(list(asdict(tracker.settings.oscillator).items())[:3]),
            "position_m": None if given_m is None else given_m.tolist(),
        }
        self._allowance, self._cost = _MOST_SAVED_UP, 0
        self.solved = False
        """The source gives the receiver's own solutions."""
        self._phase_line: PhaseLine | None = None
        self._offered = self._saved = Result(0)
        self._waiting = self._trusted = file.load()
        if self._waiting is None:
            return
        if self._waiting.leap:  # true whatever has happened to the receiver
            converter.leaps.remember(self._waiting.leap)
        if self._waiting.setup != self._setup:
            self._reject("it is foreign: it was made with another window, oscillator or position")
        elif self._waiting.boot_id != boot_id and not self._waiting.under_attack:
            self._reject(
                "it is stale: the host has restarted, and the receiver's clock may have too"
            )
        else:
            for ephemeris in self._waiting.ephemerides:
                converter.add(ephemeris)

    def keep(self, line: PhaseLine) -> None:
        """Have a phase's timeline go on from the snapshot, and save it with the rest."""
        self._phase_line = line
        if snapshot := self._waiting:
            # In earlier releases the tag was the source's count.
            earlier: dict[str, Any] = {"time_ns": snapshot.time_ns, "count_ns": snapshot.time_ns}
            earlier["system_ns"] = snapshot.count and snapshot.count.system_ns
            line.restore(snapshot.phase_line or earlier, snapshot.boot_id == self._boot_id)

    @property
    def undecided(self) -> bool:
        """Whether `meet` still has a snapshot to check."""
        return self._waiting is not None

    def meet(
        self, epoch: Observed, arrival: Arrival, pace: Pace, witness: PulseWitness | None
    ) -> Snapshot | None:
        """Check the snapshot against an epoch that the converter has been given, and take it up if
        it is fit."""
        snapshot, time_ns = self._waiting, epoch.time_ns
        assert snapshot is not None
        same_boot, count = snapshot.boot_id == self._boot_id, snapshot.count
        # The system clock may be far out after a reboot. It is used only if the tags are worse.
        count = count if count and (same_boot or count.tags_refused) else None
        age_s = (
            arrival.system_ns - count.system_ns if count else time_ns - snapshot.time_ns
        ) / NS_PER_S
        try:
            if not count and abs(age_s) > MAX_AGE_S:
                raise InputError(f"it is stale: the receiver's time is {age_s:,.0f} s from it")
            if snapshot.solved != self.solved:
                raise InputError(
                    "it is foreign: it was made from another kind of measurement, raw or NAV-CLOCK"
                )
            if snapshot.fix and self._converter.antenna.contradicts(snapshot.fix):
                raise InputError("it is foreign: it was made with the antenna somewhere else")
            self._tracker._restore(snapshot.tracker)
        except InputError as error:
            self._reject(str(error))
            return None
        if count:
            pace.live, pace.count_ns, pace.origin_ns = True, count.count_ns, count.origin_ns
            if not same_boot:
                pace.origin_ns = count.count_ns + round(age_s * NS_PER_S) - arrival.raw_ns
        if witness and snapshot.pulses and same_boot:
            witness.restore(snapshot.pulses)
        self._converter.resume(snapshot.fix, snapshot.ionosphere)
        self._waiting = None
        log.info("carrying on from snapshot %s, which is %.0f s old", self._file.path, age_s)
        return snapshot

    def forget(self) -> None:
        """Let no restart bring back what was known until now."""
        self._waiting = self._trusted = None
        self._saved, self._allowance = Result(0), max(self._allowance, _KEPT_FOR_CHANGES)
        self._file.remove()

    def _reject(self, reason: str) -> None:
        self._waiting = self._trusted = None
        self._file.set_aside(reason)

    def _is_due(self, last: Result) -> bool:
        passed_s = min(max(last.gps_ns - self._offered.gps_ns, 0) / NS_PER_S, 60.0)
        self._allowance, self._offered = self._allowance + passed_s * _BYTES_PER_S, last
        old = abs(last.gps_ns - self._saved.gps_ns) >= _LONGEST_UNSAVED_NS
        if _situation(last) != _situation(self._saved):
            return self._allowance >= self._cost
        if old:  # some of the reserve is kept for the changes
            return self._allowance >= _KEPT_FOR_CHANGES / 2
        return last.attack_m != 0 and self._allowance >= _KEPT_FOR_CHANGES

    def save(
        self, last: Result, pace: Pace, witness: PulseWitness | None, now: bool = False
    ) -> None:
        """At once when an alarm begins or ends, for an alarm's first epochs, and else now and
        then."""
        if self.undecided or last.bound_m == np.inf or last is self._saved:
            return
        if not (self._is_due(last) or now):
            return
        self._allowance, self._saved = min(self._allowance, _MOST_SAVED_UP), last
        refused = last.cause == Cause.TIME_JUMP
        fix, ephemerides, ionosphere = self._converter.knowledge()
        leap: Known | None = self._converter.leaps.known
        if refused:  # what came with a refused time is the spoofer's
            trusted = self._trusted
            ephemerides, leap = (trusted.ephemerides, trusted.leap) if trusted else ([], None)
        host = self._clock()
        system_ns = host.system_ns - (host.raw_ns + pace.origin_ns - pace.count_ns)
        self._trusted = Snapshot(
            self._setup,
            self._boot_id,
            last.gps_ns if refused else last.time_ns,
            last.attack_m != 0,
            self._tracker._snapshot(),
            fix,
            ephemerides,
            ionosphere,
            leap,
            Count(pace.count_ns, pace.origin_ns, system_ns, refused) if pace.live else None,
            witness.state() if witness else None,
            last.attack_m * (not refused),
            self.solved,
            self._phase_line.state() if self._phase_line else None,
        )
        self._cost = self._file.save(self._trusted) + _OVERHEAD_BYTES
        self._allowance -= self._cost
