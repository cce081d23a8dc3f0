"""Tells whether messages keep real time, or are a backlog that is still draining.

A message from a backlog is whole seconds late, and nothing in it says so. But each comes a little
less late than the one before, and the host's own clock may be ahead of it by those seconds.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from tsarm.model.tuning import COUNT_RATE_ERROR

_SIGMAS = 4.0
_FEWEST = 5  # messages
_BURST_S = 0.3  # a delay that falls by more from one message to the next starts a new series
_LONGEST_BACKLOG_S = 60.0


class _Care(NamedTuple):
    drain: float
    """In s/s. The first sample waits until it is sure that no backlog drains faster than this."""
    messages: int
    """After this many messages, it is enough that their delay has not fallen."""


_HOST_AGREES, _HOST_UNSET, _HOST_AHEAD = _Care(0.015, _FEWEST), _Care(1e-3, 45), _Care(0.0, 600)


def _care(host_ahead_s: float, error_s: float) -> _Care:
    """A sample cannot give a wrong second to a host that already has the same one."""
    if abs(host_ahead_s) < 0.5:
        return _HOST_AGREES
    by_whole_seconds = abs(host_ahead_s - round(host_ahead_s)) < error_s
    return (
        _HOST_AHEAD if by_whole_seconds and 0 < host_ahead_s < _LONGEST_BACKLOG_S else _HOST_UNSET
    )


class Backlog:
    """Give it about one message a second."""

    def __init__(self) -> None:
        self._delays_s: deque[tuple[float, float]] = deque(maxlen=_HOST_AHEAD.messages)

    def clear(self) -> None:
        """Start a new series."""
        self._delays_s.clear()

    def add(self, time_s: float, delay_s: float) -> None:
        """Take a message's time, and its delay from any fixed origin."""
        if self._delays_s and delay_s < self._delays_s[-1][1] - _BURST_S:
            self.clear()
        self._delays_s.append((time_s, delay_s))

    def is_ruled_out(self, host_ahead_s: float, error_s: float) -> bool:
        """The host's clock is `host_ahead_s` from the sample that would be sent, give or take."""
        care = _care(host_ahead_s, error_s)
        series = np.array([*self._delays_s][-care.messages :])
        if len(series) < _FEWEST:  # too few to say how much they scatter
            passed_s, grown_s = series[-1] - series[0]
            return care is _HOST_AGREES and bool(-grown_s < care.drain * passed_s)
        times_s, delays_s = (series - series.mean(axis=0)).T
        spread = max(times_s @ times_s, 1.0)
        drain = -(times_s @ delays_s) / spread
        left_s = delays_s + drain * times_s
        uncertainty = _SIGMAS * math.sqrt(left_s @ left_s / (len(series) - 2) / spread)
        # A slower drain cannot be told from the difference between two crystals.
        shows = drain > max(uncertainty, care.drain / 4, COUNT_RATE_ERROR)
        return not shows and (len(series) == care.messages or abs(drain) + uncertainty < care.drain)
