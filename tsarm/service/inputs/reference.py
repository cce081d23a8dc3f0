"""`--reference`: asks chrony's other sources whether an alarm is false.

All times are compared as offsets from the system clock. The pulse says where the satellites put the
time on it, chronyc says where each source does, and the corrected time is the attack estimate away.
"""

import csv
import shutil
import subprocess
import threading
from typing import NamedTuple

from tsarm.model.errors import InputError
from tsarm.service.fault_log import FaultLog

_LASTING_S = 30.0  # of an alarm, before it is questioned
_EVERY_S, _TIMES = 2.0, 3  # between questions, and how many in a row must side with the satellites
_AGEING = 1e-6  # by which a source's last sample gets worse, per second
_OLDEST_S = 1200.0
_CLEARLY = 3.0  # the corrected time must be this many times the uncertainty from every source


class Claims(NamedTuple):
    """Two times less the system's, and the uncertainty of both."""

    satellites_s: float
    corrected_s: float
    error_s: float


class _Source(NamedTuple):
    name: str
    """All the servers of a pool have the same one."""
    offset_s: float
    """Its time less the system's."""
    error_s: float


class Reference:
    """Call `sides_with_satellites` often. chronyc runs on a thread of its own."""

    def __init__(self, spec: str, host: str | None, lasting_s: float = _LASTING_S) -> None:
        kind, _, names = spec.partition(":")
        if kind != "chrony":
            raise InputError(f"--reference takes chrony or chrony:NAME,NAME, not {spec!r}")
        if not (chronyc := shutil.which("chronyc")):
            raise InputError("--reference needs chronyc, which is not installed")
        self._command = [chronyc, "-c", "-N", *(["-h", host] if host else []), "sources"]
        self._names, self._lasting_s = set(filter(None, names.split(","))), lasting_s
        self._fault_log = FaultLog("the reference answers again")
        self._asking: threading.Thread | None = None
        self._due_s: float | None = None
        self._votes: list[str] = []

    def sides_with_satellites(self, now_s: float, claims: Claims | None) -> str | None:
        """The sources that do, once that is clear. `claims` is None when there is no alarm."""
        if claims is None:
            self._due_s, self._votes = None, []
        elif self._due_s is None:
            self._due_s = now_s + self._lasting_s
        elif len(self._votes) >= _TIMES:
            return self._votes[-1]
        elif now_s >= self._due_s and not (self._asking and self._asking.is_alive()):
            self._due_s = now_s + _EVERY_S
            self._asking = threading.Thread(
                target=self._ask, args=(claims, self._votes), daemon=True
            )
            self._asking.start()
        return None

    def _ask(self, claims: Claims, votes: list[str]) -> None:
        try:
            done = subprocess.run(
                self._command,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=10,
                check=True,
            )
            sources = self._sources(done.stdout)
        except (OSError, ValueError, csv.Error, subprocess.SubprocessError):
            sources = []
        if sources:
            self._fault_log.clear()
        else:
            self._fault_log.report("--reference: chronyc lists no such source with a recent sample")
        if sources and all(_agrees(claims, source) for source in sources):
            votes.append(", ".join(dict.fromkeys(source.name for source in sources)))
        else:
            votes.clear()

    def _sources(self, listing: str) -> list[_Source]:
        """A refclock counts only if it is named."""
        found = []
        for mode, _, name, _, _, reach, age_s, ahead_s, _, error_s in csv.reader(
            listing.splitlines()
        ):
            wanted = name in self._names if self._names else mode != "#"
            if wanted and int(reach) and float(age_s) < _OLDEST_S:
                found.append(
                    _Source(name, -float(ahead_s), float(error_s) + _AGEING * float(age_s))
                )
        return found


def _agrees(claims: Claims, source: _Source) -> bool:
    error_s = source.error_s + claims.error_s
    near = abs(source.offset_s - claims.satellites_s) <= error_s
    return near and abs(source.offset_s - claims.corrected_s) > _CLEARLY * error_s
