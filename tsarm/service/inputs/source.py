"""The receiver's bytes, from a serial port or other device, a FIFO, gpsd, TCP or standard input."""

import fcntl
import logging
import os
import select
import socket
import stat
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import serial

from tsarm.model.errors import InputError
from tsarm.service.inputs import gpsd, host
from tsarm.service.inputs.dialogue import Dialogue

log = logging.getLogger("tsarm")
Read = Callable[[int], bytes]

_PAUSE_S = 3.0  # of silence, after which a frame that was begun is given up
_DEAD_S = 70.0  # of silence, after which the connection is: twice the slowest interval and more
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
        self._sets_up = enable_messages
        self._unwritable = ""  # why, if the open device takes no commands
        self._fifo = ExitStack()
        self._may_be_idle = name == "-"  # so that silence is no reason to open it again
        self.greet_again = False
        """Set this when no epochs come: a receiver that has restarted has lost its settings."""
        if enable_messages and name == "-":
            raise InputError(
                "--enable-messages needs a line to the receiver, and standard input is none; give "
                "its port or gpsd"
            )
        gpsd_device = None
        if "://" in name:
            self._address, gpsd_device = _remote(name)
        elif Path(name).is_file() or Path(name).is_dir() or Path(name).is_block_device():
            raise InputError(
                f"{name} is not a serial port; for a file use tsarm run, or give - and pipe it in"
            )
        self.dialogue = Dialogue(name, enable_messages, gpsd_device)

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
            if not self._wait(descriptor):
                if not self._may_be_idle and time.monotonic() - self._heard > _DEAD_S:
                    self._lost = f"silent for {_DEAD_S:.0f} s"
                return b""
            if data := os.read(descriptor, size):
                self.arrival, self._heard = host.now(), time.monotonic()
                self.dialogue.hear(data)
                return data
            self._lost = "closed by the other end"
        except BlockingIOError:
            pass
        except OSError as error:
            self._lost = str(error)
        return b""

    def _wait(self, descriptor: int) -> bool:
        """Whether bytes come before a pause. Meanwhile, say what is due."""
        until_s = time.monotonic() + _PAUSE_S
        while (now_s := time.monotonic()) < until_s:
            if self.greet_again:
                self.greet_again = False
                self.dialogue.begin(now_s)
            if now_s >= self.dialogue.due_s and (command := self.dialogue.say(now_s)):
                self._write(descriptor, command)
            wait_s = max(min(until_s, self.dialogue.due_s) - now_s, 0)
            if select.select([descriptor], [], [], wait_s)[0]:
                return True
        return False

    def _write(self, descriptor: int, command: bytes) -> None:
        """A line that is lost shows when it is read, so no failure here ends the reading."""
        if self._unwritable:
            self.dialogue.cannot_write(self._unwritable)
            return
        try:
            os.write(descriptor, command)
        except OSError as error:
            if self._sets_up:
                self.dialogue.cannot_write(str(error.strerror))

    @contextmanager
    def _open(self) -> Iterator[int]:
        if self.name == "-":
            yield 0
            return
        with ExitStack() as stack:
            if self._address:
                descriptor = stack.enter_context(
                    socket.create_connection(self._address, 5)
                ).fileno()
            else:
                descriptor = self._device(stack)
            log.info("%s: connected", self.name)
            yield descriptor

    def _device(self, stack: ExitStack) -> int:
        """Opens a terminal, a FIFO, or another device such as /dev/gnss0."""
        descriptor = _opened(self.name, os.O_RDONLY, stack)
        self._unwritable = ""
        self._may_be_idle = stat.S_ISFIFO(os.fstat(descriptor).st_mode)
        if os.isatty(descriptor):  # it stays open meanwhile, since closing it may reset the device
            return int(stack.enter_context(self._port()).fileno())
        if self._may_be_idle:
            self._unwritable = "a FIFO leads one way"
            # A writer is killed if it finds no reader, so one stays until the FIFO is next opened.
            self._fifo.close()
            _opened(self.name, os.O_RDONLY, self._fifo)
        elif self._sets_up:
            try:
                descriptor = _opened(self.name, os.O_RDWR, stack)
            except OSError as error:
                self._unwritable = str(error.strerror)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError("another program has locked it") from None
        return descriptor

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


def _opened(path: str, access: int, stack: ExitStack) -> int:
    descriptor = os.open(path, access | os.O_NONBLOCK | os.O_NOCTTY)
    stack.callback(os.close, descriptor)
    return descriptor


def _remote(url: str) -> tuple[tuple[str, int], str | None]:
    """The address and, for gpsd, the device's path. That is empty if the URL has none."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme == "tcp" and parts.hostname and parts.port:
            return (parts.hostname, parts.port), None
        if parts.scheme == "gpsd" and parts.hostname:
            return (parts.hostname, parts.port or gpsd.PORT), parts.path if parts.path[1:] else ""
    raise InputError(
        f"{url} is no source; give a serial port, gpsd://HOST:PORT, tcp://HOST:PORT, or - for "
        "standard input"
    )
