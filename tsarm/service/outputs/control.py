"""The Unix socket between the service and `tsarm status` or `tsarm accept`.

A request is one word on a line, and the reply is one JSON object.
"""

import json
import os
import socket
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tsarm.model.errors import InputError
from tsarm.service.outputs.listener import Listener

_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid
_PATIENCE_S = 15.0
Command = Callable[[int], dict[str, Any]]
"""Takes the user ID of whoever asks."""


class NoServiceError(InputError):
    """Nothing answers on the socket."""


@contextmanager
def listening(path: Path, commands: Mapping[str, Command]) -> Iterator[None]:
    """Answer the service's own user and root, and remove the socket afterwards."""

    def respond(request: bytes, line: socket.socket) -> bytes:
        credentials = line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        user, command = (
            _CREDENTIALS.unpack(credentials)[1],
            commands.get(request.decode("latin-1").strip()),
        )
        if user not in (0, os.geteuid()):
            reply = {"error": "only root and the service's own user may ask"}
        else:
            reply = command(user) if command else {"error": "the service knows no such request"}
        return json.dumps(reply).encode() + b"\n"

    Listener(_bound(path), b"\n", respond)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def is_in_use(path: Path) -> bool:
    """Whether a service listens there."""
    with socket.socket(socket.AF_UNIX) as probe:
        return path.is_socket() and probe.connect_ex(str(path)) == 0


def _bound(path: Path) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    try:
        if is_in_use(path):
            raise OSError("another service is listening there")
        if path.is_socket():
            path.unlink()  # left by a crash
        os.fchmod(listener.fileno(), 0o600)  # the file takes this mode as it is made
        listener.bind(str(path))
    except OSError as error:
        listener.close()
        raise InputError(
            f"cannot listen on {path}: {error.strerror or error}; choose another --control"
        ) from None
    return listener


def ask(path: Path, request: str) -> dict[str, Any]:
    """The service's reply."""
    try:
        with socket.socket(socket.AF_UNIX) as line:
            line.settimeout(_PATIENCE_S)
            line.connect(str(path))
            line.sendall(f"{request}\n".encode())
            with line.makefile("rb") as file:
                reply = dict(json.loads(file.readline(1_000_000)))
    except PermissionError:
        raise InputError(
            f"{path}: only root and the service's own user may ask; use sudo"
        ) from None
    except OSError as error:
        raise NoServiceError(
            f"no service answers on {path}: {error.strerror or error}; is tsarm serve running "
            "with this --control?"
        ) from None
    except (ValueError, TypeError):
        raise InputError(f"what answers on {path} is not tsarm serve") from None
    if "error" in reply:
        raise InputError(str(reply["error"]))
    return reply
