"""Samples for the shared-memory reference clock of ntpsec and ntpd."""

import ctypes
import os

from tsarm.model.errors import InputError
from tsarm.model.units import NS_PER_S
from tsarm.service.outputs.chrony import LEAP_CODES, TIME_BITS

_FIRST_KEY, _CREATE = 0x4E545030, 0o1000  # "NTP0", and IPC_CREAT
_COUNTED = 1  # the mode in which the reader checks that the count did not change as it read
_TIME = ctypes.c_int64 if TIME_BITS == 64 else ctypes.c_int32


class _Segment(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("mode", "count")),
        ("true_s", _TIME),
        ("true_us", ctypes.c_int),
        ("system_s", _TIME),
        *((name, ctypes.c_int) for name in ("system_us", "leap", "precision", "samples", "valid")),
        *((name, ctypes.c_uint) for name in ("true_ns", "system_ns")),
        ("spare", ctypes.c_int * 8),
    )


class Shm:
    """One unit. If ntpd has not made its segment yet, it is made for this user and root alone."""

    name = "ntpd"

    def __init__(self, unit: int, precise: bool) -> None:
        libc = ctypes.CDLL(None, use_errno=True)
        libc.shmat.restype = ctypes.c_void_p
        size = ctypes.c_size_t(ctypes.sizeof(_Segment))
        number = libc.shmget(_FIRST_KEY + unit, size, _CREATE | 0o600)
        address = libc.shmat(number, None, 0) if number >= 0 else None
        if address in (None, ctypes.c_void_p(-1).value):
            raise InputError(
                f"--shm {unit}: {os.strerror(ctypes.get_errno())}. Only root may write units 0 "
                "and 1; choose one from 2 up that gpsd does not use"
            )
        self._segment = _Segment.from_address(address or 0)
        self._precision = -23 if precise else -7  # as a power of two, in seconds

    def send(self, system_ns: int, utc_ns: int, leap: int) -> bool:
        """Always true: nothing tells whether a reader is there."""
        s = self._segment
        s.valid, s.mode, s.count = 0, _COUNTED, s.count + 1
        s.true_s, s.true_ns = divmod(utc_ns, NS_PER_S)
        s.system_s, s.system_ns = divmod(system_ns, NS_PER_S)
        s.true_us, s.system_us = s.true_ns // 1000, s.system_ns // 1000
        s.leap, s.precision = LEAP_CODES[leap], self._precision
        s.count, s.valid = s.count + 1, 1
        return True
