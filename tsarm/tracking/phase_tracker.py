"""The tracker for a pulse's phase against a local clock."""

from dataclasses import replace

from tsarm.bindings import earlier
from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker
from tsarm.model.epoch import Epoch, Epochs
from tsarm.model.result import Result
from tsarm.model.spec import Settings
from tsarm.model.units import Rows


class PhaseTracker(Tracker):
    """A local clock makes no steps of its own, and the time tags come from it."""

    _LOADING = 2

    def __init__(self, settings: Settings | None = None, library: Library | None = None) -> None:
        self._is_earlier = library is not None and library._revision < 4
        steps = "auto" if self._is_earlier else "declared"
        super().__init__(replace(settings or Settings(), receiver_steps=steps), library)

    def process(self, epochs: Epochs) -> Rows:
        """As `Tracker.process`."""
        epochs = Epochs(epochs.headers.copy(), epochs.residuals)
        epochs.headers["elapsed_error_s"] = 0.0
        if self._is_earlier:
            return earlier.away_from_zero(super().process, epochs)
        return super().process(epochs)

    def step(self, epoch: Epoch) -> Result:
        """As `Tracker.step`."""
        return Result._from_row(self.process(Epochs.of([epoch]))[0])

    @property
    def _takes_a_count(self) -> bool:
        return False
