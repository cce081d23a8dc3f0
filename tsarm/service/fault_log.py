"""Faults that may last: each is logged when it starts and when it ends, not every second."""

import logging

log = logging.getLogger("tsarm")


class FaultLog:
    """One thing that can go wrong."""

    def __init__(self, ended: str) -> None:
        self._ended = ended
        self._said: str | None = None

    def report(self, message: str) -> None:
        """It is wrong now."""
        if message != self._said:
            log.warning("%s", message)
        self._said = message

    def clear(self) -> None:
        """It is right now."""
        if self._said is not None:
            log.info("%s", self._ended)
        self._said = None
