"""Samples for the shared-memory reference clock of ntpsec and ntpd."""

import ctypes
import grp
import os
import pwd
from contextlib import suppress

from tsarm.model.errors import InputError
from tsarm.model.units import NS_PER_S
from tsarm.service.outputs.chrony import LEAP_CODES, TIME_BITS

_FIRST_KEY, _CREATE = 0x4E545030, 0o1000  # "NTP0", and IPC_CREAT
_SET, _STAT = 1, 2  # IPC_SET and IPC_STAT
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


class _Permissions(ctypes.Structure):
    """The start of Linux's `struct shmid_ds`, with room for the rest."""

    _fields_ = (
        *((name, ctypes.c_uint) for name in ("key", "uid", "gid", "creator_uid", "creator_gid")),
        ("mode", ctypes.c_ushort),
        ("rest", ctypes.c_uint64 * 32),
    )


def _open(libc: ctypes.CDLL, unit: int) -> int:
    size = ctypes.c_size_t(ctypes.sizeof(_Segment))
    return int(libc.shmget(_FIRST_KEY + unit, size, _CREATE | 0o600))


def share(unit: int, user: str) -> None:
    """Make a unit's segment, or take the one that is there, for this user and ntpsec alone.

    Both a segment's owner and its creator get the owner's rights. So root needs no `ipc_owner`
    capability for it, which AppArmor denies to ntpsec.
    """
    try:
        account = pwd.getpwnam(user)
    except KeyError:
        raise InputError(f"--share-shm-with: there is no user {user!r}") from None
    libc, rights = ctypes.CDLL(None, use_errno=True), _Permissions()
    number = _open(libc, unit)
    if number >= 0 and libc.shmctl(number, _STAT, ctypes.byref(rights)) == 0:
        rights.uid = 0 if rights.creator_uid == account.pw_uid else account.pw_uid
        rights.mode = 0o600
        with suppress(KeyError):  # ntpsec may come back to it after it has given up root
            rights.gid, rights.mode = grp.getgrnam("ntpsec").gr_gid, 0o660
        if libc.shmctl(number, _SET, ctypes.byref(rights)) == 0:
            return
    raise InputError(
        f"--shm {unit}: {os.strerror(ctypes.get_errno())}; --share-shm-with needs root"
    )


class Shm:
    """One unit. If ntpd has not made its segment yet, it is made for this user and root alone."""

    name = "ntpd"

    def __init__(self, unit: int, precise: bool) -> None:
        libc = ctypes.CDLL(None, use_errno=True)
        libc.shmat.restype = ctypes.c_void_p
        number = _open(libc, unit)
        address = libc.shmat(number, None, 0) if number >= 0 else None
        if address in (None, ctypes.c_void_p(-1).value):
            raise InputError(
                f"--shm {unit}: {os.strerror(ctypes.get_errno())}. Choose a unit that gpsd does "
                "not use, and first run this command as root with --share-shm-with USER"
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
