"""The closed loop: a receiver's pulse, the service or none, chronyd, the network, and the host's
clock that chronyd steers."""

from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from tsarm.model.result import Result
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_MS, NS_PER_S
from tsarm.sim.chronyd import Chronyd, Network
from tsarm.sim.daemon import Daemon, Listing
from tsarm.sim.host import PC, Board, Host
from tsarm.sim.receiver import LEAP_S, START_NS
from tsarm.sim.site import Second

_UTC_NS = (GPS_EPOCH_UNIX_S - LEAP_S) * NS_PER_S  # less GPS time
_JITTER_NS = 300.0  # of a pulse's stamp
_LATENCY_MS = (40, 90)  # of a message after its second
_HOST_PER_KELVIN = 1e-7  # so the PC's 0.7 ppm in a day would be 7 K


class Feed(Enum):
    """What stands between the pulse and chronyd."""

    PLAIN = "plain pulse"
    WITHHOLD = "withhold"
    SHIPPED = "shipped"


class Served(NamedTuple):
    """One second's outcome."""

    second: Second
    error_s: float
    """Of the system clock."""
    sample_error_s: float | None
    """Of the sample, if chronyd got one, against the true time of its pulse."""
    withheld: str
    result: Result | None


class Loop:
    """With one seed, every feed meets the same crystal, stamps and network delays."""

    name = "the simulated chronyd"

    def __init__(self, feed: Feed, network: Network, seed: int = 0, board: Board = PC) -> None:
        start_ns = START_NS - NS_PER_S
        self._host = host = Host(start_ns, start_ns + _UTC_NS, _JITTER_NS, seed, board)
        self._first, self._rng = host.now(), np.random.default_rng([seed, 4])
        self._chronyd = Chronyd(network, 0.0, host.steering, seed)
        self._stamp_ns = 0
        self._sample_error_s: float | None = None
        self._stamps: dict[
            int, tuple[int, int]
        ] = {}  # the last few, each with its raw and true time
        shipped = feed is Feed.SHIPPED
        listing = self._listing if shipped and network.servers else None
        self._daemon = Daemon(self, lambda: self._stamp_ns, host.now, shipped, listing)
        self._is_plain = feed is Feed.PLAIN

    def play(self, seconds: Iterable[Second]) -> Iterator[Served]:
        """As many seconds as there are, in constant memory."""
        host, daemon = self._host, self._daemon
        for second in seconds:
            heating, result, self._sample_error_s = second.warming * _HOST_PER_KELVIN, None, None
            host.run_to(second.true_ns, heating)
            late_ns, (system_ns, raw_ns) = host.latency_ns(), host.now()
            if second.pulses:
                self._stamp_ns = system_ns + late_ns
                self._stamps[self._stamp_ns] = raw_ns + late_ns, host.true_ns
                if len(self._stamps) > 8:
                    del self._stamps[next(iter(self._stamps))]
            host.run_to(
                second.true_ns + round(self._rng.uniform(*_LATENCY_MS) * NS_PER_MS), heating
            )
            if self._is_plain:
                if second.pulses:
                    self.send(self._stamp_ns, second.said_ns + _UTC_NS, 0)
            elif second.service_runs:
                result = daemon.second(second.epoch)
            else:
                daemon.kill()
            system_ns, raw_ns = host.now()
            now_s, true_s = self._on_raw_clock(raw_ns, host.true_ns + _UTC_NS)
            system_s = self._on_raw_clock(raw_ns, system_ns)[1]
            host.steering = self._chronyd.tick(now_s, true_s, system_s)
            yield Served(second, system_s - true_s, self._sample_error_s, daemon.withheld, result)

    def send(self, system_ns: int, utc_ns: int, leap: int) -> bool:
        """Take a sample, as chronyd's socket does."""
        raw_ns, true_ns = self._stamps[system_ns]
        self._sample_error_s = (utc_ns - _UTC_NS - true_ns) / NS_PER_S
        self._chronyd.pulse(*self._on_raw_clock(raw_ns, utc_ns))
        return True

    def _on_raw_clock(self, raw_ns: int, utc_ns: int) -> tuple[float, float]:
        """A moment and an offset, as the model of chronyd counts them."""
        passed_ns = raw_ns - self._first.raw_ns
        return passed_ns / NS_PER_S, (utc_ns - self._first.system_ns - passed_ns) / NS_PER_S

    def _listing(self) -> Listing:
        """As `chronyc sources`: each server's last sample, with the clock's changes since."""
        system_ns, raw_ns = self._host.now()
        now_s, system_s = self._on_raw_clock(raw_ns, system_ns)
        listing = []
        for server in self._chronyd.servers:
            if not server.samples:
                listing.append((server.name, 0.0, 0.0, np.inf))
                continue
            at_s, offset_s, error_s = server.samples[-1]
            offset_s += self._chronyd.estimate.rate * (now_s - at_s) - system_s
            listing.append((server.name, offset_s, error_s, now_s - at_s))
        return listing
