"""The sum of the pulse's steps against the host's crystal.

A step in the pulses' time stamps is either a change of the host's interrupt latency or a move of
the pulse, and only its size tells which. A move ends by a step back, or when the tracker says so.
"""

import math
from dataclasses import dataclass

LATENCY_ALLOWANCE_S = 10e-6
"""The default. A Raspberry Pi 5 is reported to stamp 5.5 us later under load."""
_MARGIN = 1.5  # on the allowance, for the error in measuring each step
# Latency may rise too slowly to be seen, and then fall at once. So that such falls do not add up,
# up to one allowance is taken off their sum in this time. Nothing is taken off a move.
_FORGIVING_S = 3600.0


@dataclass
class PulseLedger:
    """All values are in seconds, and positive if the stamps are late."""

    allowance_s: float = LATENCY_ALLOWANCE_S
    latency_s: float = 0.0
    """The sum of the small steps. The pulse is served with them."""
    moved_s: float = 0.0
    """The sum of the large ones. Unless it is zero, the pulse is refused."""
    moved_error_s: float = 0.0
    unchecked_s: float = 0.0
    """The last step that was taken as the crystal's own, across a gap in the pulses."""
    accepted_s: float = 0.0
    """What was accepted without a check, until it is enough to go into the tracker's ledger."""
    moved_ns: int = 0
    """The host's raw clock when the present move was found."""

    @property
    def limit_s(self) -> float:
        """On one step, and on the sum of the small ones."""
        return _MARGIN * self.allowance_s

    def allows(self, error_s: float) -> bool:
        """Whether a stamp that is this far off the prediction may be served."""
        return not self.moved_s and max(abs(error_s), abs(self.latency_s + error_s)) <= self.limit_s

    def is_return(self, step_s: float, error_s: float) -> bool:
        """Whether such a step ends a move. It must come most of the way, whatever its error."""
        known_s = min(self.moved_error_s + error_s, abs(self.moved_s) / 2)
        left_s = self.moved_s + self.latency_s + step_s
        return self.moved_s != 0 and abs(left_s) <= max(self.limit_s, known_s)

    def on_prediction(self, error_s: float, tolerance_s: float, passed_s: float) -> None:
        """After a pulse that fits. Latency within the tolerance could go away unseen."""
        if passed_s > 2:
            self.unchecked_s = error_s
        if abs(self.latency_s) <= tolerance_s:
            self._forgive(self.latency_s)
        elif not self.moved_s:
            share_s = min(self.allowance_s * passed_s / _FORGIVING_S, abs(self.latency_s))
            self._forgive(math.copysign(share_s, self.latency_s))

    def step(self, step_s: float, natural_s: float) -> bool:
        """Enter a step. False if the crystal may have made it, which it can up to `natural_s`."""
        sudden = abs(step_s) > natural_s
        if abs(step_s) > self.limit_s:
            self._large_step(step_s, natural_s)
        elif sudden:
            self.latency_s += step_s
        elif step_s * self.latency_s < 0:  # a step back counts even if it is not sure
            self.latency_s += math.copysign(min(abs(step_s), abs(self.latency_s)), step_s)
        # A move that small steps made, and so has no error of its own, ends by small steps too.
        if abs(self.latency_s) > self.limit_s or (self.moved_s and not self.moved_error_s):
            sum_s, self.latency_s = self.latency_s, 0.0
            self._add_up(sum_s)
        return sudden

    def _add_up(self, small_steps_s: float) -> None:
        total_s = self.moved_s + small_steps_s
        if abs(total_s) > self.limit_s:
            self.moved_s = total_s
        else:
            self.latency_s, self.moved_s, self.moved_error_s = total_s, 0.0, 0.0

    def _large_step(self, step_s: float, natural_s: float) -> None:
        if self.is_return(step_s, natural_s):
            self.latency_s += self.moved_s + step_s
            self.moved_s = self.moved_error_s = 0.0
            if abs(self.latency_s) > self.limit_s:
                self._forgive(self.latency_s)
        elif abs(step_s) <= natural_s or abs(self.unchecked_s + step_s) < abs(self.unchecked_s):
            # It may be the crystal's, or else it undoes a move that was made during a gap.
            self.unchecked_s, self.accepted_s = step_s, self.accepted_s + step_s
        else:
            self.moved_s += step_s
            self.moved_error_s += natural_s

    def hand_over_s(self) -> float:
        """What is now to go into the tracker's ledger."""
        size_s = self.accepted_s if abs(self.accepted_s) > self.limit_s else 0.0
        self.accepted_s -= size_s
        return abs(size_s)

    def _forgive(self, size_s: float) -> None:
        self.latency_s -= size_s
        self.accepted_s += size_s
