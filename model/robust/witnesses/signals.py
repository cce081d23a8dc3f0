"""The witness of the signals: the caller's verdict on whether they show a take-over.

The signs can end before the spoofer starts to move the time, so they are remembered. Alone they
raise no alarm.
"""

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.witnesses import Finding, View
from tsarm.model.tuning import SIGNALS_MEMORY_S


class Signals:
    """A sign counts from the end of the warm-up."""

    def __init__(self) -> None:
        self.before: Clock | None = None
        """While it remembers a take-over: the output before its first sign."""
        self._seen_ns = 0  # the last sign
        self._usual_ratio = 0.0  # of a sign that has been there since warm-up

    def test(self, view: View) -> Finding:
        """The test ratio is the epoch's own."""
        ratio, time_ns, warming = view.epoch.signal_test_ratio, view.time_ns, view.taken.warming
        # Some receivers never lower their flag. A sign that was there in warm-up is no take-over.
        if warming or 0 < ratio < 1:
            self._usual_ratio = ratio
        if ratio >= 1 and ratio > self._usual_ratio:
            self.before, self._seen_ns = self.before or view.before, time_ns
        if warming or (time_ns - self._seen_ns) * 1e-9 > SIGNALS_MEMORY_S:
            self.before = None
        if not self.before and ratio < 1:
            return Finding(Evidence(ratio, 0.0, Status.OK if ratio else Status.UNAVAILABLE))
        apart_m = abs(view.before.bias_at(time_ns) - (self.before or view.before).bias_at(time_ns))
        evidence = Evidence(ratio, apart_m, Status.SUSPECT, Cause.SIGNALS)
        return Finding(evidence, sees_spoofer=bool(self.before))
