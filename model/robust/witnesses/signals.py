"""The witness of the signals: the caller's verdict on whether they show a take-over.

The signs can end before the spoofer starts to move the time, so they are remembered. Alone they
raise no alarm.
"""

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status
from tsarm.model.robust.clock import Clock
from tsarm.model.tuning import SIGNALS_MEMORY_S


class Signals:
    """Call `test` for every epoch."""

    def __init__(self) -> None:
        self.before: Clock | None = None
        """While it remembers a take-over: the output before its first sign."""
        self._seen_ns = 0  # the last sign
        self._usual_ratio = 0.0  # of a sign that has been there since warm-up

    def test(self, test_ratio: float, output: Clock | None, time_ns: int) -> Evidence:
        """`test_ratio` is the epoch's own, and `output` is None in warm-up."""
        # Some receivers never lower their flag. A sign that was there in warm-up is no take-over.
        if not output or 0 < test_ratio < 1:
            self._usual_ratio = test_ratio
        if test_ratio >= 1 and test_ratio > self._usual_ratio:
            self.before, self._seen_ns = self.before or output, time_ns
        if not output or (time_ns - self._seen_ns) * 1e-9 > SIGNALS_MEMORY_S:
            self.before = None
        if self.before or test_ratio >= 1:
            apart_m = (
                abs(output.bias_at(time_ns) - self.before.bias_at(time_ns))
                if output and self.before
                else 0.0
            )
            return Evidence(test_ratio, apart_m, Status.SUSPECT, Cause.SIGNALS)
        return Evidence(test_ratio, 0.0, Status.OK if test_ratio else Status.UNAVAILABLE)
