"""Finds which second a pulse belongs to: it comes within the second before its message."""

from tsarm.gnss.records import Arrival
from tsarm.model.result import Result
from tsarm.model.units import NS_PER_S
from tsarm.service.checks.backlog import Backlog
from tsarm.service.checks.host_clock import HostClock
from tsarm.service.inputs.pulses import Pulse

EARLY_NS = 50_000_000
"""A receiver measures up to some milliseconds before its pulse."""
_SAME_S = 1e-3  # two pairings in a row agree to this if both are right, whatever the crystal
_HOST_ERROR_S = 0.05  # of a host that the network has set
_NEXT_SECOND_NS = 3 * NS_PER_S // 2
_WRONG_NS, _WRONG_MESSAGES = NS_PER_S // 2, 5  # so early, so many in a row undo a pairing


class Pairing:
    """A message can be late but never early, so a wrong pairing is always with a later pulse."""

    def __init__(self, on_time: bool = False) -> None:
        """`on_time` says that a backlog is already ruled out."""
        self._backlog, self._on_time = Backlog(), on_time
        self._last: HostClock | None = None  # from the last pairing, which is not yet confirmed
        self._checked_ns = 0
        self.is_doubted = False
        """The last message came before the time that it tells of."""
        self._crept = False  # they became early from one second to the next, under no attack
        self._far_too_early = 0  # messages in a row

    def confirm(
        self, pulse: Pulse, true_ns: int, result: Result, arrival: Arrival
    ) -> HostClock | None:
        """Try a pulse as that of `true_ns`. Once that is sure, it gives the pairing before."""
        last, self._last = self._last, HostClock(true_ns, pulse.raw_ns)
        if not last or abs(last.at(true_ns).error_s(pulse.raw_ns)) > _SAME_S:
            self._backlog.clear()
        elif self._on_time:
            return last
        delay_ns = arrival.raw_ns - pulse.seen_ns - (result.gps_ns - true_ns)
        self._backlog.add(true_ns / NS_PER_S, delay_ns / NS_PER_S)
        host_ahead_ns = pulse.system_ns - (true_ns + result.utc_ns - result.gps_ns)
        return last if self._backlog.is_ruled_out(host_ahead_ns / NS_PER_S, _HOST_ERROR_S) else None

    def check(self, gps_ns: int, delay_ns: int, attacked: bool) -> None:
        """Compare a confirmed pairing with a later message, which it says came `delay_ns` late."""
        if gps_ns == self._checked_ns:
            return
        if not self.is_doubted:
            self._crept = 0 < gps_ns - self._checked_ns < _NEXT_SECOND_NS
        self._crept &= not attacked
        self._checked_ns, self.is_doubted = gps_ns, delay_ns < -2 * EARLY_NS
        self._far_too_early = self._far_too_early + 1 if delay_ns < -_WRONG_NS else 0

    @property
    def was_wrong(self) -> bool:
        """Messages that crept ahead were a backlog. Those that jumped ahead may be a spoofer's."""
        return self._crept and self._far_too_early >= _WRONG_MESSAGES
