"""`--on-change`: runs the operator's command from a thread of its own, one change at a time."""

import logging
import os
import shlex
import shutil
import signal
import subprocess
import threading
from collections import deque
from contextlib import suppress
from typing import Any

from tsarm.model.errors import InputError
from tsarm.service.fault_log import FaultLog

log = logging.getLogger("tsarm")
_LONGEST_S = 30.0  # a command is then killed
_MOST_WAITING = 100  # changes; the oldest are dropped, so the last run always has the present state
_AT_EXIT_S = 2.0


def words_of(command: str) -> list[str]:
    """The command is split into words as a shell would, but no shell runs it."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"--on-change: {error}") from None
    if not words or not shutil.which(words[0]):
        raise InputError(f"--on-change: {command!r} does not start with a program that can be run")
    return words


class Hook:
    """Runs the command once for each call of `tell`."""

    def __init__(self, command: str) -> None:
        self._words = words_of(command)
        self._fault_log = FaultLog(f"--on-change: {self._words[0]} works again")
        self._waiting: deque[dict[str, str]] = deque(maxlen=_MOST_WAITING)
        self._changed, self._busy = threading.Condition(), False
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def is_idle(self) -> bool:
        """Nothing runs or waits."""
        return not (self._waiting or self._busy)

    def tell(self, facts: dict[str, Any]) -> None:
        """Have it run with each fact as a variable TSARM_NAME. This never waits."""
        with self._changed:
            self._waiting.append({f"TSARM_{k.upper()}": _text(v) for k, v in facts.items()})
            self._changed.notify_all()

    def finish(self) -> None:
        """Give what is waiting a moment to run."""
        with self._changed:
            self._changed.wait_for(lambda: self.is_idle, _AT_EXIT_S)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                facts, self._busy = self._waiting.popleft(), True
            if fault := self._run(facts):
                self._fault_log.report(f"--on-change: {self._words[0]} {fault}")
            else:
                self._fault_log.clear()

    def _run(self, facts: dict[str, str]) -> str:
        try:
            # Its output joins the log, since standard output may be the CSV.
            process = subprocess.Popen(
                self._words,
                stdin=subprocess.DEVNULL,
                stdout=2,
                env=os.environ | facts,
                start_new_session=True,
            )
        except OSError as error:
            return f"cannot be run: {error.strerror}"
        try:
            return f"ended with status {process.returncode}" if process.wait(_LONGEST_S) else ""
        except subprocess.TimeoutExpired:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            return f"was killed after {_LONGEST_S:.0f} s"


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(value)
    return "inf" if value is None else str(int(value) if isinstance(value, bool) else value)
