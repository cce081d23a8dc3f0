"""Turns the arrival of messages into the tracker's count of elapsed time."""

import math
import statistics
from collections import deque

from tsarm.model.cause import Cause
from tsarm.model.epoch import Epoch
from tsarm.model.evidence import Evidence, Status
from tsarm.model.tuning import COUNT_RATE_ERROR, GAP_INTERVALS
from tsarm.model.units import NS_PER_MS, NS_PER_S

COUNT_ERROR_S = 0.35
"""A message's latency varies by less than this, and a jump of a whole second is well above it."""
_REPLAY_NS = 300_000_000  # under the count's error, so that a replay is seen before a jump is
_FASTEST_DRAIN = 0.25  # s/s; messages that gain more are a burst or a replay
_LIVE_AFTER_NS = 3 * NS_PER_S
# More than the crystals differ, less than the tracker allows.
_ENVELOPE_RATE = 0.75 * COUNT_RATE_ERROR


class Pace:
    """A message can be late but never early, so the count is the lower envelope of the arrivals.

    It is given to the tracker only while the stream is live: while epochs come as fast as their
    tags say. A replay gets the cadence that a log gets.
    """

    def __init__(self) -> None:
        self.live = False
        self.count_ns = 0
        """When the last epoch's message would have come if it had not been late."""
        self.origin_ns = 0
        """Added to the host's raw clock, to carry a count across a reboot or a backlog."""
        self.late_ns = self.passed_ns = 0
        """Of the last message, and the count since the one before."""
        self.uneven_ns = 0
        """How far the last tag is from where the cadence would put it."""
        self.skipped = False
        """The last tag was not the next of a steady series."""
        self._tag_ns: int | None = None
        self._steps_ns: deque[int] = deque(maxlen=3)
        self._behind_ns = 0.0  # the tags against the count; a backlog may yet make this up
        self._since = (0, 0)  # a tag and its arrival, from which the stream has kept pace

    def evidence(self) -> Evidence:
        """On the last message. The tracker's witness of time checks the tags by this count."""
        if not self.live:
            return Evidence()
        ratio = self.late_ns / NS_PER_S / COUNT_ERROR_S
        if ratio > 1:
            return Evidence(ratio, 0.0, Status.SUSPECT, Cause.TIME_JUMP)
        return Evidence(ratio, 0.0, Status.OK)

    def counted(self, epoch: Epoch, raw_ns: int) -> Epoch:
        """The next epoch, which arrived at `raw_ns`, with its count."""
        arrived_ns = raw_ns + self.origin_ns
        step_ns = 0 if self._tag_ns is None else epoch.time_ns - self._tag_ns
        interval_ns = statistics.median(self._steps_ns or [step_ns])
        self.skipped = not 0 < step_ns <= GAP_INTERVALS * interval_ns
        count_ns = arrived_ns
        if self.skipped or epoch.clock_event:
            lost_ns = arrived_ns - self.count_ns - step_ns
            self._behind_ns = max(self._behind_ns + lost_ns, 0)
        else:
            count_ns = min(arrived_ns, self.count_ns + round(step_ns * (1 + _ENVELOPE_RATE)))
            behind_ns = self._behind_ns + count_ns - self.count_ns - step_ns
            accepted_ns = min(abs(behind_ns), COUNT_RATE_ERROR * step_ns)
            self._behind_ns = behind_ns - math.copysign(accepted_ns, behind_ns)
            if self.live and self._behind_ns < 0 and abs(step_ns - interval_ns) <= 2 * NS_PER_MS:
                # Tags that keep their grid have not jumped. It was the count that began late.
                drained_ns = round(min(-self._behind_ns, _FASTEST_DRAIN * step_ns))
                self._behind_ns += drained_ns
                self.origin_ns += drained_ns
                arrived_ns, count_ns = arrived_ns + drained_ns, count_ns + drained_ns
            self.live &= self._behind_ns > -_REPLAY_NS
        if not self.live:
            paced_ns = epoch.time_ns - self._since[0]
            if abs(arrived_ns - self._since[1] - paced_ns) > _REPLAY_NS or paced_ns < 0:
                self._since, count_ns, paced_ns = (epoch.time_ns, arrived_ns), arrived_ns, 0
            self.live, self._behind_ns = paced_ns >= _LIVE_AFTER_NS, 0.0
        if step_ns > 0:
            self._steps_ns.append(step_ns)
        self.passed_ns, self.uneven_ns = count_ns - self.count_ns, abs(round(step_ns - interval_ns))
        self._tag_ns, self.count_ns, self.late_ns = epoch.time_ns, count_ns, arrived_ns - count_ns
        if not self.live:
            return epoch
        return epoch._replace(elapsed_ns=count_ns, elapsed_error_s=COUNT_ERROR_S)
