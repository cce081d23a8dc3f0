"""The tracker for a pulse's phase against a local clock."""

from tsarm.bindings.tracker import Tracker
from tsarm.model.epoch import Epoch, Epochs
from tsarm.model.result import SYSTEM_BIASES, Result
from tsarm.model.units import LIGHT_MPS, NS_PER_S, Rows

# A receiver steps its own clock toward a bias of zero, and the tracker follows such steps. A local
# clock makes none. So the tracker is shown one that is too far ahead for a step to look like that.
_AHEAD_S = 10
_AHEAD_M = _AHEAD_S * LIGHT_MPS


class PhaseTracker(Tracker):
    """Its time tags come from the local clock, so they are believed."""

    def process(self, epochs: Epochs) -> Rows:
        """As `Tracker.process`."""
        headers, residuals = epochs.headers.copy(), epochs.residuals.copy()
        headers["time_ns"] += _AHEAD_S * NS_PER_S
        headers["elapsed_error_s"] = 0.0
        residuals["bias_m"] += _AHEAD_M
        rows = super().process(Epochs(headers, residuals))
        rows["time_ns"] -= _AHEAD_S * NS_PER_S
        for name in ("measured_bias_m", "bias_m", *SYSTEM_BIASES):
            rows[name] -= _AHEAD_M
        return rows

    def step(self, epoch: Epoch) -> Result:
        """As `Tracker.step`."""
        return Result._from_row(self.process(Epochs.of([epoch]))[0])

    @property
    def _takes_a_count(self) -> bool:
        return False
