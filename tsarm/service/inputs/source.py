"""The receiver's bytes, from a serial port, gpsd, a TCP server or standard input."""

import fcntl
import json
import logging
import os
import select
import socket
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import serial

from tsarm.model.errors import InputError
from tsarm.service.inputs import host, ublox_setup

log = logging.getLogger("tsarm")
Read = Callable[[int], bytes]

_PAUSE_S = 3.0  # of silence, after which a frame that was begun is given up
_DEAD_S = 70.0  # of silence, after which the connection is: twice the slowest interval and more
_GPSD_PORT = 2947
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 15.0


class Source:
    """Reconnects for as long as `stop` is not set. Only standard input ends."""

    def __init__(
        self, name: str, baud: int, stop: threading.Event, enable_messages: bool = False
    ) -> None:
        self.name, self._baud, self._stop = name, baud, stop
        self.connected = False
        self.connections = 0
        self.arrival = host.now()
        """Of the last bytes that were read."""
        self._address: tuple[str, int] | None = None
        self._lost: str | None = None
        self._heard = 0.0
        self._greeting = ublox_setup.requests() if enable_messages else b""
        self.greet_again = False
        """Set this when no epochs come: a receiver that has restarted has lost its settings."""
        if enable_messages and ("://" in name or name == "-"):
            raise InputError("--enable-messages needs a serial port; with gpsd, use ubxtool")
        if "://" in name:
            self._address, self._greeting = _remote(name)
        elif Path(name).is_file() or Path(name).is_dir():
            raise InputError(
                f"{name} is not a serial port; for a file use tsarm run, or give - and pipe it in"
            )

    def stretches(self) -> Iterator[Read]:
        """Functions that each read until a pause or a loss, and then give b""."""
        wait_s, last_said = _FIRST_WAIT_S, None
        while not self._stop.is_set():
            opened = time.monotonic()
            try:
                with self._open() as descriptor:
                    self.connections += 1
                    self.connected, self._lost, self._heard = True, None, opened
                    self.greet_again = True
                    while self._lost is None and not self._stop.is_set():
                        yield partial(self._read, descriptor)
            except (OSError, ValueError, termios.error) as error:
                self._lost = str(error)
            self.connected = False
            if self.name == "-":
                return
            if self._heard > opened:
                wait_s, last_said = _FIRST_WAIT_S, None
            if self._lost not in (None, last_said):
                log.warning("%s: %s; reconnecting", self.name, last_said := self._lost)
            self._stop.wait(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _read(self, descriptor: int, size: int) -> bytes:
        try:
            if self.greet_again and self._greeting:
                self.greet_again = False
                os.write(descriptor, self._greeting)
            if not select.select([descriptor], [], [], _PAUSE_S)[0]:
                if self.name != "-" and time.monotonic() - self._heard > _DEAD_S:
                    self._lost = f"silent for {_DEAD_S:.0f} s"
                return b""
            if data := os.read(descriptor, size):
                self.arrival, self._heard = host.now(), time.monotonic()
                return data
            self._lost = "closed by the other end"
        except BlockingIOError:
            pass
        except OSError as error:
            self._lost = str(error)
        return b""

    @contextmanager
    def _open(self) -> Iterator[int]:
        if self.name == "-":
            yield 0
            return
        with socket.create_connection(self._address, 5) if self._address else self._port() as line:
            log.info("%s: connected", self.name)
            yield line.fileno()

    @contextmanager
    def _port(self) -> Iterator[serial.Serial]:
        """Two readers would each get half of the bytes, so both kinds of lock are taken."""
        with serial.Serial(self.name, self._baud, exclusive=True) as port:
            fcntl.ioctl(port, termios.TIOCEXCL)
            try:
                yield port
            finally:
                with suppress(OSError):
                    fcntl.ioctl(port, termios.TIOCNXCL)


def _remote(url: str) -> tuple[tuple[str, int], bytes]:
    """The address, and what to say first. gpsd is asked for the receiver's own bytes."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme == "tcp" and parts.hostname and parts.port:
            return (parts.hostname, parts.port), b""
        if parts.scheme == "gpsd" and parts.hostname:
            watch = {"enable": True, "raw": 2} | ({"device": parts.path} if parts.path[1:] else {})
            greeting = f"?WATCH={json.dumps(watch, separators=(',', ':'))};\n"
            return (parts.hostname, parts.port or _GPSD_PORT), greeting.encode()
    raise InputError(
        f"{url} is no source; give a serial port, gpsd://HOST:PORT, tcp://HOST:PORT, or - for "
        "standard input"
    )
