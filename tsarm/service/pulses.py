"""Pulses from Linux's sysfs `assert` file, each held until its own epoch has been judged."""

import re
from collections import deque
from pathlib import Path

from tsarm.model.epoch import Result
from tsarm.model.units import NS_PER_M, NS_PER_S
from tsarm.service.trouble import Trouble

_ASSERT = re.compile(r"(\d{1,12})\.(\d{9})#\d+\s*")
_EARLY_NS = 50_000_000  # a receiver measures up to some milliseconds before its pulse
_SAME_NS = 300_000_000  # pairings that differ by less agree on which second is which
_MISSED_SECONDS = 10


class Pulses:
    """Pairs pulses with epochs. A pulse normally comes before its epoch's message and after
    the last one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._held: deque[int] = deque(maxlen=8)
        self._newest_ns = self._second = self._missed = 0
        # True less system time: of the last pulse that was used, and of a pairing still
        # unconfirmed.
        self._offset_ns: int | None = None
        self._candidate_ns: int | None = None
        self._unreadable = Trouble(f"{path} can be read again")
        self._absent = Trouble("pulses are being paired with epochs again")

    def poll(self) -> None:
        """Note a new pulse. Call it several times a second."""
        try:
            with self._path.open(errors="replace") as file:
                found = _ASSERT.fullmatch(file.read(64))
        except OSError as error:
            self._unreadable.report(f"cannot read {self._path}: {error.strerror}")
            return
        self._unreadable.clear()
        if found and (system_ns := int(found[1] + found[2])) not in (0, self._newest_ns):
            self._newest_ns = system_ns
            self._held.append(system_ns)

    def claim(self, result: Result) -> tuple[int, int] | None:
        """The system time and the true time of this epoch's pulse, if that is sure.

        The receiver pulses on the whole second of its spoofed time: late by the attack.
        """
        believed_ns = result.utc_ns - round(result.attack_m * NS_PER_M)
        second = (believed_ns + _EARLY_NS) // NS_PER_S
        if second == self._second:
            return None
        self._second, self._missed = second, self._missed + 1
        since_s = (second * NS_PER_S - believed_ns) / NS_PER_S
        true_ns = second * NS_PER_S + round(
            (result.attack_m + result.attack_drift_mps * since_s) * NS_PER_M
        )

        self.poll()
        for expected_ns in (self._offset_ns, self._candidate_ns):
            for system_ns in self._held if expected_ns is not None else ():
                if abs(true_ns - system_ns - (expected_ns or 0)) < _SAME_NS:
                    while self._held.popleft() != system_ns:
                        pass
                    self._offset_ns, self._candidate_ns, self._missed = true_ns - system_ns, None, 0
                    self._absent.clear()
                    return system_ns, true_ns
        # A late message or a lost pulse looks like a slip of whole seconds; two in a row must
        # agree.
        self._candidate_ns = true_ns - self._held[-1] if self._held else None
        if self._held:
            self._held.pop()
        if self._missed > _MISSED_SECONDS:
            self._absent.report(f"no pulses in {self._path} fit the epochs; chrony gets nothing")
        return None
