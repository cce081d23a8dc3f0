"""Samples for a SOCK reference clock of chrony or ntpd-rs."""

import math
import socket
import struct
import sysconfig

from tsarm.model.errors import InputError
from tsarm.model.units import NS_PER_S
from tsarm.service.fault_log import FaultLog

# struct timeval, offset (true less system, s), pulse, leap, padding, magic.
_SAMPLES, _MAGIC = {32: struct.Struct("=iidiiii"), 64: struct.Struct("=qqdiiii")}, 0x534F434B
# Of this system's time_t. chronyd drops a sample of the other size without a word.
TIME_BITS = 8 * int(sysconfig.get_config_var("SIZEOF_TIME_T") or 8)
LONGEST_PATH = 107
LEAP_CODES = {0: 0, 1: 1, -1: 2}


def check_path(path: str) -> None:
    """Refuse one that no socket can have."""
    if len(path.encode(errors="replace")) > LONGEST_PATH:
        raise InputError(f"--chrony: a socket's path is at most {LONGEST_PATH} bytes")


class Chrony:
    """The socket that chronyd listens on."""

    name = "chrony"

    def __init__(self, path: str, time_bits: int = TIME_BITS, pulses: bool = False) -> None:
        """With `pulses`, chronyd takes the second from its other sources."""
        check_path(path)
        self._path, self._sample = path, _SAMPLES[time_bits]
        self._pulses = pulses
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._unreachable = FaultLog(f"{path} takes samples again")
        self._deliver(None)  # say at once if nobody listens

    def send(self, system_ns: int, utc_ns: int, leap: int) -> bool:
        """Whether the sample was taken. `leap` is the second that today ends with: 1, 0 or -1."""
        seconds, microseconds = divmod(system_ns // 1000, 1_000_000)
        offset_s = (utc_ns - system_ns) / NS_PER_S
        if self._pulses:  # chronyd reads a pulse's offset the other way round, as system less true
            offset_s = math.remainder(-offset_s, 1.0)
        fields = seconds, microseconds, offset_s, self._pulses, LEAP_CODES[leap], 0, _MAGIC
        return self._deliver(self._sample.pack(*fields))

    def _deliver(self, sample: bytes | None) -> bool:
        try:
            self._socket.connect(self._path)  # again each time, since chronyd may have restarted
            if sample:
                self._socket.send(sample)
        except OSError as error:
            self._unreachable.report(
                f"cannot send to {self._path}: {error.strerror}; is chronyd running?"
            )
            return False
        self._unreachable.clear()
        return True
