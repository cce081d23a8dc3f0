"""The state file, by which a restart during an attack does not adopt the spoofed time."""

import hashlib
import json
import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsarm.gnss.leap import Known
from tsarm.gnss.records import Ephemeris, Klobuchar
from tsarm.gnss.survey import Fix
from tsarm.model.errors import InputError
from tsarm.model.file_version import require_version
from tsarm.model.limits import MAX_LEAP_S
from tsarm.service.checks.host_clock import HostClock
from tsarm.service.checks.pulse_ledger import PulseLedger
from tsarm.service.fault_log import FaultLog
from tsarm.service.files import move_aside, write_whole
from tsarm.service.inputs.phase_line import _Last
from tsarm.service.storage.typed import damaged, typed

log = logging.getLogger("tsarm")
# Version 1 lacks the fields that have defaults. The C tracker migrates its own numbers.
_FORMAT, _VERSION = "tsarm-snapshot", 4
_MAX_BYTES = 5_000_000


class Count(NamedTuple):
    """The host's count of elapsed time at the snapshot's last epoch."""

    count_ns: int
    origin_ns: int
    system_ns: int
    tags_refused: bool


@dataclass(frozen=True)
class Snapshot:
    """All that the service needs to carry on."""

    setup: dict[str, Any]
    """The window, oscillator and given position that it is valid for."""
    boot_id: str
    time_ns: int
    under_attack: bool
    tracker: list[float]
    fix: Fix | None
    ephemerides: list[Ephemeris]
    ionosphere: Klobuchar
    leap: Known | None = None
    count: Count | None = None
    """None unless the stream was live."""
    pulses: dict[str, Any] | None = None
    attack_m: float = 0.0
    solved: bool = False
    """The source gave the receiver's own solutions."""
    phase_line: dict[str, Any] | None = None

    def text(self) -> str:
        """The file's content."""
        state = asdict(self) | {
            "fix": self.fix and {"ecef_m": self.fix.ecef_m.tolist(), "sigma_m": self.fix.sigma_m},
            "ephemerides": [ephemeris._asdict() for ephemeris in self.ephemerides],
            "ionosphere": [self.ionosphere.alpha, self.ionosphere.beta],
        }
        return (
            json.dumps(
                {"format": _FORMAT, "version": _VERSION, "sha256": _digest(state), "state": state}
            )
            + "\n"
        )

    @classmethod
    def parse(cls, content: bytes) -> "Snapshot":
        """Raises `InputError` with the reason."""
        try:
            whole = json.loads(content)
            if whole.get("format") != _FORMAT:
                raise InputError("it is not a tsarm snapshot")
            require_version(whole["version"], _VERSION)
            if whole["sha256"] != _digest(whole["state"]):
                raise InputError("it is damaged: its checksum is wrong")
            return _snapshot(whole["state"])
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError("it is damaged, or is not a tsarm snapshot") from None


class _StoredFix(NamedTuple):
    ecef_m: list[float]
    sigma_m: float


def _snapshot(state: dict[str, Any]) -> Snapshot:
    """Every field is checked here, since some are first used long after the start."""
    numbers = state["tracker"]  # they may be infinite, and the C tracker checks their values
    if not isinstance(numbers, list) or not all(
        isinstance(number, float) or (type(number) is int and abs(number) < 2**63)
        for number in numbers
    ):
        raise damaged("state.tracker", "a list of numbers", numbers)
    made: Snapshot = typed(Snapshot, state | {"fix": None, "tracker": []}, "state")
    if {len(made.ionosphere.alpha), len(made.ionosphere.beta)} != {4}:
        raise damaged("state.ionosphere", "two lists of four numbers", state["ionosphere"])
    for leap in filter(None, (made.leap, made.leap and made.leap.coming)):
        if abs(leap.leap_s) > MAX_LEAP_S:
            raise damaged("state.leap", "a count of leap seconds", leap.leap_s)
    line = typed(_Last | None, made.phase_line, "state.phase_line")
    if fix := typed(_StoredFix | None, state["fix"], "state.fix"):
        if len(fix.ecef_m) != 3:
            raise damaged("state.fix.ecef_m", "three numbers", fix.ecef_m)
        fix = Fix(np.array(fix.ecef_m), fix.sigma_m)
    pulses = None if made.pulses is None else _pulses(made.pulses)
    return replace(made, tracker=numbers, fix=fix, pulses=pulses, phase_line=line and asdict(line))


def _pulses(stored: dict[str, Any]) -> dict[str, Any]:
    """As `PulseWitness.state` gives it. Version 2 had no ledger."""
    ledger = typed(PulseLedger, stored.get("ledger", {}), "state.pulses.ledger")
    clocks = typed(list[HostClock], stored.get("clocks"), "state.pulses.clocks")
    if len(clocks) == 1:
        raise damaged("state.pulses.clocks", "none, or at least two", stored["clocks"])
    if clocks:
        typed(float, stored.get("jitter_s"), "state.pulses.jitter_s")
    return stored | {"clocks": [*map(asdict, clocks)], "ledger": asdict(ledger)}


def _digest(state: object) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


class StateFile:
    """Replaces its file atomically, and never writes over one that it could not use."""

    def __init__(self, path: Path) -> None:
        if (path.exists() and not path.is_file()) or not path.parent.is_dir():
            raise InputError(
                f"{path} is not a plain file in a folder that exists; choose another --state"
            )
        self.path = path
        self._in_the_way = False
        self._fault_log = FaultLog(f"{path} is being written again")

    def load(self) -> Snapshot | None:
        """None if there is none, or if it had to be set aside."""
        try:
            with self.path.open("rb") as file:
                return Snapshot.parse(file.read(_MAX_BYTES))
        except FileNotFoundError:
            pass
        except (OSError, InputError) as error:
            self.set_aside(str(error))
        return None

    def set_aside(self, reason: str) -> None:
        """Keep the file under another name."""
        try:
            outcome = f"it is set aside as {move_aside(self.path)}"
        except OSError as error:
            self._in_the_way, outcome = (
                True,
                f"it cannot be set aside ({error.strerror}), so no state is saved",
            )
        log.warning(
            "snapshot %s is not used: %s; %s. An attack already under way will not be seen.",
            self.path,
            reason,
            outcome,
        )

    def remove(self) -> None:
        """Delete the snapshot."""
        try:
            if not self._in_the_way:
                self.path.unlink(missing_ok=True)
        except OSError as error:
            self._fault_log.report(f"cannot remove {self.path}: {error.strerror}")

    def save(self, snapshot: Snapshot) -> int:
        """Gives its size in bytes. A failure leaves the last snapshot whole."""
        if self._in_the_way:
            return 0
        text = snapshot.text()
        try:
            write_whole(self.path, text)
        except OSError as error:
            self._fault_log.report(f"cannot write {self.path}: {error.strerror}")
        else:
            self._fault_log.clear()
        return len(text)
