"""Answers short requests on a listening socket, from one thread that no client can hold up."""

import selectors
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

_MOST_CLIENTS = 32  # past this the oldest is dropped, so idle ones cannot use up the descriptors
_LONGEST_REQUEST, _PATIENCE_S = 16_384, 10.0


@dataclass
class _Client:
    request: bytes = b""
    reply: bytes | None = None
    came: float = field(default_factory=time.monotonic)


class Listener:
    """A request runs up to `end`. Each connection gets one reply."""

    def __init__(
        self, listener: socket.socket, end: bytes, respond: Callable[[bytes, socket.socket], bytes]
    ) -> None:
        self._listener, self._end, self._respond = listener, end, respond
        self._clients: dict[socket.socket, _Client] = {}  # the oldest first
        self._selector = selectors.DefaultSelector()
        listener.setblocking(False)
        listener.listen(socket.SOMAXCONN)
        self._selector.register(listener, selectors.EVENT_READ)
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        while True:
            ready = {key.fileobj for key, _ in self._selector.select(1.0)}
            for line, client in list(self._clients.items()):
                expired = time.monotonic() - client.came > _PATIENCE_S
                if expired or (line in ready and not self._serve(line, client)):
                    self._drop(line)
            if self._listener in ready:
                self._admit()

    def _admit(self) -> None:
        with suppress(OSError):
            line = self._listener.accept()[0]
            line.setblocking(False)
            if len(self._clients) == _MOST_CLIENTS:
                self._drop(next(iter(self._clients)))
            self._clients[line] = _Client()
            self._selector.register(line, selectors.EVENT_READ)

    def _serve(self, line: socket.socket, client: _Client) -> bool:
        """False when the connection is done with."""
        try:
            if client.reply is None:
                client.request += (more := line.recv(_LONGEST_REQUEST))
                if self._end not in client.request.replace(b"\r", b""):
                    return bool(more) and len(client.request) < _LONGEST_REQUEST
                client.reply = self._respond(client.request, line)
                self._selector.modify(line, selectors.EVENT_WRITE)
            client.reply = client.reply[line.send(client.reply) :]
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return bool(client.reply)

    def _drop(self, line: socket.socket) -> None:
        self._selector.unregister(line)
        del self._clients[line]
        line.close()
