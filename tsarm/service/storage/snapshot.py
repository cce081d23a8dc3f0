"""The state file, by which a restart during an attack does not adopt the spoofed time."""

import hashlib
import itertools
import json
import logging
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsarm.gnss.leap import Known
from tsarm.gnss.leap_table import Leap
from tsarm.gnss.records import Ephemeris, Klobuchar
from tsarm.gnss.survey import Fix
from tsarm.model.errors import InputError
from tsarm.service.fault_log import FaultLog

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
            if whole["version"] not in range(1, _VERSION + 1):
                raise InputError(
                    f"its format version {whole['version']!r} is not one that this tsarm knows"
                )
            state, fix = whole["state"], whole["state"]["fix"]
            if whole["sha256"] != _digest(state):
                raise InputError("it is damaged: its checksum is wrong")
            state["fix"] = fix and Fix(np.array(fix["ecef_m"], float), fix["sigma_m"])
            state["ephemerides"] = [Ephemeris(**fields) for fields in state["ephemerides"]]
            state["ionosphere"] = Klobuchar(
                tuple(state["ionosphere"][0]), tuple(state["ionosphere"][1])
            )
            if leap := state.get("leap"):
                state["leap"] = Known(**leap | {"coming": leap["coming"] and Leap(*leap["coming"])})
            state["count"] = state.get("count") and Count(*state["count"])
            return cls(**state)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError("it is damaged, or is not a tsarm snapshot") from None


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
        names = (Path(f"{self.path}.rejected-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        try:
            self.path.rename(aside)
            outcome = f"it is set aside as {aside}"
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
        draft, text = Path(f"{self.path}.draft"), snapshot.text()
        try:
            with draft.open("w", encoding="ascii") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            self._fault_log.report(f"cannot write {self.path}: {error.strerror}")
        else:
            self._fault_log.clear()
        return len(text)
