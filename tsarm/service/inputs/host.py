"""The host's two clocks."""

import time
from contextlib import suppress
from pathlib import Path

from tsarm.gnss.records import Arrival

_RAW = getattr(time, "CLOCK_MONOTONIC_RAW", time.CLOCK_MONOTONIC)
_TRIES = 3  # the first is slow while the caches are cold, and any may be interrupted


def now() -> Arrival:
    """Both clocks at one moment, to some tens of nanoseconds."""
    read = time.clock_gettime_ns
    tries = [(read(_RAW), read(time.CLOCK_REALTIME), read(_RAW)) for _ in range(_TRIES)]
    before_ns, system_ns, after_ns = min(tries, key=lambda each: each[2] - each[0])
    return Arrival(system_ns, (before_ns + after_ns) // 2)


def boot_id() -> str:
    """Changes when the host restarts, and its raw clock with it."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    return ""
