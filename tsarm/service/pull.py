"""Whether an attack is still moving the time, or only holds it off by a steady amount."""

from collections import deque

from tsarm.model.result import Cause, Result
from tsarm.model.units import NS_PER_S

_WINDOW_S = 10.0  # long enough that a few metres of noise are no pull
_PLAIN_MPS = 1.0  # 3 ppb: more than a crystal wanders while a short alarm coasts on it
_STOPPED_SHARE = 0.25  # of its greatest rate, below which a slower pull counts as over


class Pull:
    """Give it every result. Through an outage it keeps what it last saw."""

    def __init__(self) -> None:
        self.rate_mps = 0.0
        """Zero unless the pull goes on."""
        self._sizes: deque[tuple[float, float]] = deque()  # times, and the attack then
        self._greatest_mps = 0.0

    def add(self, result: Result) -> None:
        """Take the next result."""
        if not result.satellites:
            return
        in_doubt = result.cause == Cause.DOUBT  # the time coasts, but no attack is stated yet
        size_m = result.measured_bias_m - result.bias_m if in_doubt else result.attack_m
        if not size_m:
            self.rate_mps = self._greatest_mps = 0.0
            self._sizes.clear()
            return
        now_s, sizes = result.gps_ns / NS_PER_S, self._sizes
        sizes.append((now_s, size_m))
        while len(sizes) > 2 and abs(now_s - sizes[1][0]) >= _WINDOW_S:
            sizes.popleft()
        # A pull on the ranges alone shows only in the attack's size, and not in its drift.
        moved_mps = (size_m - sizes[0][1]) / max(now_s - sizes[0][0], _WINDOW_S)
        rate_mps = max(result.attack_drift_mps, moved_mps, key=abs)
        self._greatest_mps = max(self._greatest_mps, abs(rate_mps))
        least_mps = _PLAIN_MPS
        if result.cause in (Cause.DOUBT, Cause.DRAG, Cause.RANGES):
            least_mps = min(least_mps, _STOPPED_SHARE * self._greatest_mps)
        self.rate_mps = rate_mps if abs(rate_mps) > least_mps else 0.0
