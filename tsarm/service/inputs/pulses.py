"""Pulses from Linux's sysfs `assert` file, with their stamps carried over to the host's raw
clock."""

import itertools
import re
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tsarm.gnss.records import Arrival
from tsarm.model.units import NS_PER_S
from tsarm.service.fault_log import FaultLog

_ASSERT = re.compile(r"(\d{1,12})\.(\d{9})#\d+\s*")
_HELD, _READINGS = 8, 40  # pulses, and readings of the two clocks: some seconds of each


class Pulse(NamedTuple):
    """The kernel's stamp on both clocks."""

    system_ns: int
    raw_ns: int
    seen_ns: int
    """On the raw clock: the stamp, or if that is not recent, when it was read."""


def sysfs_reader(path: Path) -> Callable[[], int]:
    """A function that gives the system time of the last pulse, or 0."""
    unreadable = FaultLog(f"{path} can be read again")

    def read() -> int:
        try:
            with path.open(errors="replace") as file:
                found = _ASSERT.fullmatch(file.read(64))
        except OSError as error:
            unreadable.report(f"cannot read {path}: {error.strerror}")
            return 0
        unreadable.clear()
        return int(found[1] + found[2]) if found else 0

    return read


class Pulses:
    """chrony steers the system clock by these very pulses, so only the raw clock can check them."""

    def __init__(self, read: Callable[[], int], clock: Callable[[], Arrival]) -> None:
        self._read, self._clock = read, clock
        self._readings: deque[Arrival] = deque(maxlen=_READINGS)
        self.newest_ns: int | None = None
        self.are_live = False
        """The newest stamp was recent when it was read, as it is not in a replay."""
        self.held: deque[Pulse] = deque(maxlen=_HELD)

    def poll(self) -> None:
        """Note a new pulse. Call it several times a second."""
        system_ns, now = self._read(), self._clock()
        self._readings.append(now)
        if system_ns not in (0, self.newest_ns):
            self.newest_ns, raw_ns = system_ns, self._on_raw_clock(system_ns)
            self.are_live = abs(now.raw_ns - raw_ns) < 2 * NS_PER_S
            self.held.append(Pulse(system_ns, raw_ns, raw_ns if self.are_live else now.raw_ns))

    def use(self, pulse: Pulse) -> None:
        """Drop a pulse and all before it."""
        while pulse in self.held:
            self.held.popleft()

    def _on_raw_clock(self, system_ns: int) -> int:
        for after, before in itertools.pairwise(reversed(self._readings)):
            if before.system_ns <= system_ns < after.system_ns:
                share = (system_ns - before.system_ns) / (after.system_ns - before.system_ns)
                return before.raw_ns + round(share * (after.raw_ns - before.raw_ns))
        return system_ns + self._readings[-1].raw_ns - self._readings[-1].system_ns
