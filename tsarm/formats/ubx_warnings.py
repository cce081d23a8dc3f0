"""A u-blox's own word on spoofing and jamming: NAV-STATUS, SEC-SIG, MON-RF and MON-HW."""

import struct
from collections.abc import Iterator

from tsarm.gnss.records import ReceiverWarning

_NAV_STATUS, _SEC_SIG, _MON_RF, _MON_HW = b"\x01\x03", b"\x27\x09", b"\x0a\x38", b"\x0a\x09"
# The messages whose first byte is a version, and the versions whose layout is known.
_VERSIONS = {_SEC_SIG: ("SEC-SIG", (1, 2, 3)), _MON_RF: ("MON-RF", (0,))}
_RF_HEAD, _RF_BLOCK = 4, 24
_HIGHEST = 3  # SEC-SIG has room for levels that no manual defines


def unknown_version(kind: bytes, payload: bytes) -> str | None:
    """The message's name and version, if `decode` passes it over for that reason."""
    if kind not in _VERSIONS or not payload:
        return None
    name, known = _VERSIONS[kind]
    return None if payload[0] in known else f"UBX-{name} version {payload[0]}"


def decode(kind: bytes, payload: bytes) -> Iterator[ReceiverWarning]:
    """Raises `struct.error` if the message is too short."""
    if not payload or unknown_version(kind, payload):  # an empty one is a request
        return
    if kind == _NAV_STATUS:
        (flags,) = struct.unpack_from("7xB", payload)
        yield ReceiverWarning("NAV-STATUS", True, flags >> 3 & 3)
    elif kind == _SEC_SIG:
        # In each field, bit 0 says that the detector is on, and the level follows it.
        if payload[0] == 1:
            jamming, spoofing = struct.unpack_from("4xB3xB", payload)
        else:  # versions 2 and 3 have both fields in one byte
            (jamming,) = struct.unpack_from("xB", payload)
            spoofing = jamming >> 3
        yield ReceiverWarning("SEC-SIG", True, min(spoofing >> 1 & 7, _HIGHEST) * (spoofing & 1))
        yield ReceiverWarning("SEC-SIG", False, (jamming >> 1 & 3) * (jamming & 1))
    elif kind == _MON_RF:
        flags = payload[_RF_HEAD + 1 :: _RF_BLOCK]
        yield ReceiverWarning("MON-RF", False, max((block & 3 for block in flags), default=0))
    elif kind == _MON_HW:
        (flags,) = struct.unpack_from("22xB", payload)
        yield ReceiverWarning("MON-HW", False, flags >> 2 & 3)
