"""The ledger of all that was taken from the satellites without proof.

An entry is a length by which the output may have been moved, and a frequency offset that it may
have taken on. The worst case is the bound plus every entry.
"""

from dataclasses import replace

from tsarm.model.cause import Cause
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.units import BIAS, DRIFT


class Ledger:
    """Entries are never removed."""

    def __init__(self) -> None:
        self._time_ns = 0  # of the last entry
        self._bias_m = self._drift_mps = 0.0  # the sum of the entries at that time, and its growth
        self._small_moves_m = 0.0  # their signed sum, until it passes the bound and is entered
        self._trusted: Clock | None = None  # the output before the first alarm
        self._unreported = Cause.NONE

    @property
    def has_entries(self) -> bool:
        """Whether anything has been accepted without a check."""
        return self._bias_m > 0

    def enter(self, time_ns: int, bias_m: float, drift_mps: float, cause: Cause) -> None:
        """Add an entry. Both amounts are sizes, with no sign."""
        self._bias_m = self._total_m(time_ns) + bias_m
        self._drift_mps += drift_mps
        self._time_ns = time_ns
        self._unreported = self._unreported or cause

    def note_move(self, before: Clock, after: Clock, model: Oscillator) -> None:
        """The output, which was coasting from `before`, has moved onto the satellites."""
        coasted = before.coasted(after.time_ns, model)
        moved = after.x - coasted.x
        if moved_m := self._sum_small_moves(moved[BIAS], after.bound(model)):
            drift_mps = abs(moved[DRIFT]) + coasted.bound(model, DRIFT)
            self.enter(after.time_ns, moved_m + coasted.bound(model), drift_mps, Cause.FOLLOWED)

    def note_step(self, time_ns: int, step_m: float, bound_m: float) -> None:
        """The output has stepped while it followed the satellites."""
        if moved_m := self._sum_small_moves(step_m, bound_m):
            self.enter(time_ns, moved_m, 0.0, Cause.FOLLOWED)

    def note_alarm(self, trusted: Clock, apart_m: float) -> None:
        """`trusted` is the output before the alarm's onset, which may be off by `apart_m` more.
        Nothing that a spoofer does later can change it."""
        self._unreported = Cause.NONE
        if self._trusted is None or trusted.time_ns < self._trusted.time_ns:
            self._trusted = replace(trusted, systematic_m=trusted.systematic_m + apart_m)

    def report(self) -> Cause:
        """The cause of the first entry since the last call."""
        cause, self._unreported = self._unreported, Cause.NONE
        return cause

    def worst_case_m(self, served: Clock, bound_m: float, model: Oscillator) -> float:
        """On the error of `served`, whose own bound is `bound_m`."""
        if self._trusted is not None:
            trusted = self._trusted.coasted(served.time_ns, model)
            bound_m = max(bound_m, abs(served.x[BIAS] - trusted.x[BIAS]) + trusted.bound(model))
        return bound_m + self._total_m(served.time_ns)

    def _total_m(self, time_ns: int) -> float:
        return self._bias_m + self._drift_mps * abs(time_ns - self._time_ns) * 1e-9

    def _sum_small_moves(self, move_m: float, bound_m: float) -> float:
        """The size of the sum, which then starts again, once it passes the bound. Until then 0."""
        self._small_moves_m += move_m
        if (size_m := abs(self._small_moves_m)) <= bound_m:
            return 0.0
        self._small_moves_m = 0.0
        return float(size_m)
