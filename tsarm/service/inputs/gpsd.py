"""The little of gpsd's protocol that is needed to hear a receiver and to write to it."""

import json
import re
from contextlib import suppress
from typing import Any

PORT = 2947
LIST_DEVICES = b"?DEVICES;\n"
REPLY = re.compile(rb'\{"class":"[A-Z]+"[ -~]*\}\r?\n')
"""gpsd's own lines, which stand between the receiver's messages."""


def watch(device: str) -> bytes:
    """Asks for the receiver's own bytes. With no `device`, for those of all."""
    return _command("WATCH", {"enable": True, "raw": 2} | ({"device": device} if device else {}))


def write(device: str, message: bytes) -> bytes:
    """Has gpsd pass a message on to a receiver."""
    return _command("DEVICE", {"path": device, "hexdata": message.hex()})


def receivers(heard: bytes) -> list[str]:
    """The devices that gpsd has recognised, by its last list. It writes to no others."""
    for listed in _replies(heard, "DEVICES")[-1:]:
        with suppress(KeyError, TypeError, AttributeError):
            return [str(d["path"]) for d in listed["devices"] if d.get("driver", "PPS") != "PPS"]
    return []


def error(heard: bytes) -> str:
    """The last one that gpsd gave, if any."""
    return "".join(str(reply.get("message"))[:200] for reply in _replies(heard, "ERROR")[-1:])


def _command(name: str, fields: dict[str, Any]) -> bytes:
    return f"?{name}={json.dumps(fields, separators=(',', ':'))};\n".encode()


def _replies(heard: bytes, kind: str) -> list[dict[str, Any]]:
    found = []
    for line in REPLY.findall(heard):
        with suppress(ValueError, RecursionError):
            found.append(json.loads(line))
    return [reply for reply in found if reply["class"] == kind]
