"""A model of chronyd 4.3 with its default settings: its filters, its choice of a source, and its
slewing of the system clock. docs/served-error.md says what it leaves out.

Every time is in seconds on the host's raw clock, and every offset is a source's time less that
clock. So nothing that is stored changes when the system clock is steered.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

# chronyd's defaults, by the names of its directives.
_MIN_SAMPLES, _MAX_SAMPLES = 6, 64
_MAX_CLOCK_ERROR, _MAX_UPDATE_SKEW, _MAX_SLEW_RATE = 1e-6, 1000e-6, 1 / 12
_COMBINE_LIMIT, _CORR_TIME_RATIO, _MAX_DISTANCE_S = 3.0, 3.0, 3.0
# The guide's `poll 2 precision 1e-7`. A reference clock's filter waits for four samples.
_PULSE_POLL_S, _PULSE_PRECISION_S, _FILTER_SAMPLES = 4, 1e-7, 4
_SERVER_POLL_S = 64  # the shortest by default, which is the best case for the network
_REACH_POLLS = 8  # without an answer, after which a source is unreachable
_FEWEST = 3  # samples for a line
_RUNS_SIGMAS = 1.645  # the test of the residuals' runs fails by chance one time in twenty
_STUDENT = stdtrit(np.arange(_MAX_SAMPLES), 0.9995).tolist()  # by the degrees of freedom


@dataclass(frozen=True)
class Network:
    """The paths to some honest servers."""

    servers: int
    least_delay_s: float = 0.0
    """Of a round trip."""
    queue_s: float = 0.0
    """The mean wait in each direction."""
    asymmetry_s: float = 0.0
    """The lasting error of an offset."""
    dispersion_s: float = 0.0
    """What a server says of its own time."""

    def exchange(self, true_s: float, rng: np.random.Generator) -> tuple[float, float]:
        """The offset that one exchange measures, and half its round trip plus the dispersion."""
        out_s, back_s = rng.gamma(4, self.queue_s / 4, 2).tolist()
        error_s = (self.least_delay_s + out_s + back_s) / 2 + self.dispersion_s
        return true_s + self.asymmetry_s + (out_s - back_s) / 2, error_s


NETWORKS = {
    "none": Network(0),
    # As a day's exchanges with three public servers: round trips of 49.5 ms and more, with a median
    # of 50.0, and offsets that scatter by 0.1 ms about 0.58 ms.
    "distant": Network(3, 49.5e-3, 0.27e-3, 0.58e-3, 0.1e-3),
    # Typical of software time stamps through one switch; not measured.
    "LAN": Network(3, 150e-6, 20e-6, 5e-6, 10e-6),
}


class Measurement(NamedTuple):
    """One sample of a source."""

    at_s: float
    offset_s: float
    error_s: float
    """Half the round trip, plus the dispersion."""


class _Line(NamedTuple):
    at_s: float
    offset_s: float
    rate: float
    sigma_s: float = 0.0
    skew: float = _MAX_UPDATE_SKEW
    """The bound on the error of the rate."""

    def at(self, now_s: float) -> float:
        return self.offset_s + self.rate * (now_s - self.at_s)


class Peer:
    """A source's samples, and the line through as many of the latest as lie on one."""

    def __init__(self, name: str, poll_s: int) -> None:
        self.name, self.poll_s = name, poll_s
        self.samples: deque[Measurement] = deque(maxlen=2 * _MAX_SAMPLES)
        self.line: _Line | None = None
        self.is_new = False
        self._used = 0
        self._best = Measurement(0.0, 0.0, math.inf)

    def add(self, sample: Measurement) -> None:
        """Fit again. The oldest samples go while the residuals change their sign too seldom."""
        self.samples.append(sample)
        self._used, self.is_new = min(self._used + 1, _MAX_SAMPLES), True
        if self._used < _FEWEST:
            return
        kept = [*self.samples][-2 * self._used :]
        times_s, offsets_s, errors_s = np.array([*zip(*kept, strict=True)])
        times_s, offsets_s = times_s - sample.at_s, offsets_s - sample.offset_s
        while True:
            n = self._used
            mean_s, mean_offset_s = times_s[-n:].sum() / n, offsets_s[-n:].sum() / n
            centred_s = times_s[-n:] - mean_s
            spread = centred_s @ centred_s
            rate = centred_s @ offsets_s[-n:] / spread
            left_s = (offsets_s - mean_offset_s - rate * (times_s - mean_s))[-2 * n :]
            runs = 1 + np.count_nonzero(left_s[1:] * left_s[:-1] <= 0)
            if n <= _MIN_SAMPLES or 2 * runs > len(left_s) + 1 - _RUNS_SIGMAS * len(left_s) ** 0.5:
                break
            self._used -= 1
        variance = float(left_s[-n:] @ left_s[-n:]) / (n - 2)
        skew = max(_STUDENT[n - 2] * math.sqrt(variance / spread), 1e-12)
        sigma_s = math.sqrt(variance * (1 / n + mean_s**2 / spread))
        offset_s = sample.offset_s + float(mean_offset_s - rate * mean_s)
        self.line = _Line(sample.at_s, offset_s, float(rate), sigma_s, skew)
        self._best = kept[int(np.argmin(errors_s[-n:] - skew * times_s[-n:])) - n]

    def ages_s(self, now_s: float) -> tuple[float, float]:
        """Of the first and the last sample on the line."""
        return now_s - self.samples[-self._used].at_s, now_s - self.samples[-1].at_s

    def is_reachable(self, now_s: float) -> bool:
        """Whether any of the last polls was answered."""
        return now_s - self.samples[-1].at_s < _REACH_POLLS * self.poll_s

    def interval(self, now_s: float) -> tuple[float, float]:
        """The least and the most that the true offset can be, by this source."""
        assert self.line is not None
        first_s, last_s = self.ages_s(now_s)
        passed_s = now_s - self._best.at_s
        distance_s = self._best.error_s + self.line.skew * passed_s
        distance_s += _MAX_CLOCK_ERROR * max(2 * last_s - first_s, 0.0)
        offset_s = self._best.offset_s + self.line.rate * passed_s
        return offset_s - distance_s, offset_s + distance_s


def _truechimers(peers: list[Peer], now_s: float) -> dict[Peer, float]:
    """The sources that a majority agrees with, each with its distance."""
    fitted = [peer for peer in peers if peer.line]
    oldest_s = max((p.ages_s(now_s)[0] for p in fitted if p.is_reachable(now_s)), default=0.0)
    # A silent source counts until the others' samples are all newer than its last.
    fresh = [p for p in fitted if p.is_reachable(now_s) or p.ages_s(now_s)[1] <= oldest_s]
    spans = {
        p: span for p in fresh if (span := p.interval(now_s))[1] - span[0] < 2 * _MAX_DISTANCE_S
    }
    groups = [
        [p for p, (a, b) in spans.items() if a <= low <= b] for low, _ in sorted(spans.values())
    ]
    most = max(groups, key=len, default=[])
    if 2 * len(most) <= len(spans):
        return {}
    return {peer: (spans[peer][1] - spans[peer][0]) / 2 for peer in most}


class Chronyd:
    """Give it samples with `pulse`, and call `tick` once a second."""

    def __init__(self, network: Network, offset_s: float, rate: float, seed: int = 0) -> None:
        """It starts with the system clock's offset and rate, as from a drift file."""
        self._network, self._rng = network, np.random.default_rng([seed, 2])
        self.servers = [Peer(f"server{n}", _SERVER_POLL_S) for n in range(network.servers)]
        self._refclock = Peer("pulse", _PULSE_POLL_S)
        self._filter: deque[tuple[float, float]] = deque(maxlen=_MAX_SAMPLES)
        self.estimate = _Line(0.0, offset_s, rate)
        self.selected: Peer | None = None
        self._ticks, self._patience_s2 = 0, math.inf

    def pulse(self, at_s: float, offset_s: float) -> None:
        """Take a sample of the reference clock."""
        self._filter.append((at_s, offset_s))

    def tick(self, now_s: float, true_s: float, system_s: float) -> float:
        """The rate to add to the system clock for a second. `true_s` and `system_s` are offsets,
        and only the servers know the first."""
        self._ticks += 1
        if self._ticks % _PULSE_POLL_S == 0 and len(self._filter) >= _FILTER_SAMPLES:
            self._refclock.add(self._filtered())
            self._select(now_s)
        for number, server in enumerate(self.servers):
            if self._ticks % _SERVER_POLL_S == 1 + number:
                server.add(Measurement(now_s, *self._network.exchange(true_s, self._rng)))
                self._select(now_s)
        # An offset that is large for its uncertainty is slewed out in a second.
        left_s = self.estimate.at(now_s) - system_s
        slew = left_s * (
            1.0 if abs(left_s) >= self._patience_s2 else abs(left_s) / self._patience_s2
        )
        return self.estimate.rate + min(max(slew, -_MAX_SLEW_RATE), _MAX_SLEW_RATE)

    def _filtered(self) -> Measurement:
        """The mean of the middle three fifths."""
        ordered = sorted(self._filter, key=lambda each: each[1] - self.estimate.at(each[0]))
        self._filter.clear()
        cut = max(len(ordered) // 5, 1)
        at_s, offset_s = map(fmean, zip(*ordered[cut:-cut], strict=True))
        low_s, high_s = (ordered[n][1] - self.estimate.at(ordered[n][0]) for n in (cut, -cut - 1))
        return Measurement(at_s, offset_s, max((high_s - low_s) / 2**0.5, _PULSE_PRECISION_S))

    def _select(self, now_s: float) -> None:
        """Follow the nearest source, with those that are not much further."""
        distances_s = _truechimers([self._refclock, *self.servers], now_s)
        self.selected = best = min(distances_s, key=distances_s.__getitem__, default=None)
        if not (best and best.is_new):
            return
        near = {
            peer.line: 1 / distance_s
            for peer, distance_s in distances_s.items()
            if peer.line and distance_s <= _COMBINE_LIMIT * distances_s[best]
        }
        assert best.line is not None
        best.is_new, before, skew = False, self.estimate, best.line.skew
        offset_s = fmean([line.at(now_s) for line in near], [*near.values()])
        change = fmean([line.rate for line in near], [line.skew**-2 for line in near]) - before.rate
        # The new rate counts for more, the better it is known than the old.
        gain = 3 * before.skew**2 / (3 * before.skew**2 + skew**2) * (skew <= _MAX_UPDATE_SKEW)
        skew = before.skew + gain * (skew - before.skew) + abs(change) * (gain - gain**2) ** 0.5
        self.estimate = _Line(now_s, offset_s, before.rate + gain * change, skew=skew)
        self._patience_s2 = _CORR_TIME_RATIO * best.line.sigma_s * best.poll_s / 2
