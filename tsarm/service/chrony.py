"""Samples for a SOCK reference clock of chrony or ntpd-rs."""

import socket
import struct
from typing import NamedTuple

from tsarm.model.epoch import Result, State
from tsarm.model.errors import InputError
from tsarm.model.units import LIGHT_MPS, NS_PER_S
from tsarm.service.pulses import Pulses
from tsarm.service.trouble import Trouble

# struct timeval, offset (true less system, s), pulse, leap, padding, magic.
_SAMPLE, _MAGIC = struct.Struct("=qqdiiii"), 0x534F434B
_LONGEST_PATH = 107
# The receiver's time tags are held to the host's own count of seconds, once they have kept pace
# with it for so many epochs. A spoofer who moves the tags themselves looks like a mere gap to the
# tracker.
_PACED_EPOCHS, _PACE_NS, _HOST_ERROR = 20, 750_000_000, 1e-3


class Arrival(NamedTuple):
    """When an epoch's message came."""

    system_ns: int
    monotonic_ns: int


class Chrony:
    """The protocol cannot say how good a sample is, so only good ones are sent."""

    def __init__(self, path: str, max_error_s: float, pulses: Pulses | None) -> None:
        if len(path.encode(errors="replace")) > _LONGEST_PATH:
            raise InputError(f"--chrony: a socket's path is at most {_LONGEST_PATH} bytes")
        self._path, self._max_error_m, self.pulses = path, max_error_s * LIGHT_MPS, pulses
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._paced, self._last = 0, (0, 0)
        self._unreachable = Trouble(f"{path} takes samples again")
        self._unsure = Trouble("the bound is within --max-error again")
        self._off_pace = Trouble("the receiver's time agrees with the host's count again")
        self.sent = 0

    def offer(self, result: Result, arrival: Arrival) -> None:
        """Send this epoch's sample, if it has one that can be trusted."""
        if result.bound_m == float("inf") or not self._keeps_pace(
            result.gps_ns, arrival.monotonic_ns
        ):
            return
        sample = self.pulses.claim(result) if self.pulses else (arrival.system_ns, result.utc_ns)
        # With no usable measurement, nothing says where the receiver has put its pulse.
        if (
            sample is None
            or result.state == State.WARMUP
            or (self.pulses and result.state == State.HOLDOVER)
        ):
            return
        if result.bound_m > self._max_error_m:
            self._unsure.report("the bound is past --max-error; chrony gets nothing")
            return
        self._unsure.clear()
        system_ns, true_ns = sample
        seconds, microseconds = divmod(system_ns // 1000, 1_000_000)
        try:
            self._socket.sendto(
                _SAMPLE.pack(
                    seconds, microseconds, (true_ns - system_ns) / NS_PER_S, 0, 0, 0, _MAGIC
                ),
                self._path,
            )
        except OSError as error:
            self._unreachable.report(
                f"cannot send to {self._path}: {error.strerror}; is chronyd running?"
            )
        else:
            self.sent += 1
            self._unreachable.clear()

    def _keeps_pace(self, gps_ns: int, monotonic_ns: int) -> bool:
        passed_ns = monotonic_ns - self._last[1]
        in_step = (
            abs(gps_ns - self._last[0] - passed_ns)
            < min(_PACE_NS, passed_ns) + _HOST_ERROR * passed_ns
        )
        if self._paced >= _PACED_EPOCHS and not in_step:
            self._off_pace.report(
                "the receiver's time has jumped against the host's count, or its messages "
                "are late; chrony gets nothing"
            )
            return False
        self._off_pace.clear()
        self._paced, self._last = self._paced + 1 if in_step else 0, (gps_ns, monotonic_ns)
        return True
