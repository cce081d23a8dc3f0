"""The Python tracker, which the C is held to. It offers the methods of `tsarm.Tracker`."""

import numpy as np

from tsarm.model.epoch import RESULT, Epoch, Epochs, Result, Rows
from tsarm.model.errors import InputError, RefusedEpochError, warn_if_unconverged
from tsarm.model.paper import PaperProfile
from tsarm.model.robust.profile import RobustProfile
from tsarm.model.spec import MAX_SATELLITES, Settings


class ReferenceTracker:
    """Readable and slow: every solve goes through CVXPY."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        paper = self.settings.profile == "paper"
        self._profile = PaperProfile(self.settings) if paper else RobustProfile(self.settings)
        self._last_ns: int | None = None
        self._settled: list[Result] = []

    def step(self, epoch: Epoch) -> Result:
        """Take one epoch and give its result."""
        epoch._check(self._last_ns, MAX_SATELLITES)
        self._last_ns = epoch.time_ns
        result, self._settled = self._profile.step(epoch)
        warn_if_unconverged(result.iterations < 0)
        return result

    def settled(self) -> list[Result]:
        """Paper profile: the final results that the last step made ready."""
        settled, self._settled = self._settled, []
        return settled

    def process(self, epochs: Epochs) -> Rows:
        """Take many epochs and give the results that are final."""
        results: list[Result] = []
        for epoch in epochs:
            try:
                result = self.step(epoch)
            except InputError as error:
                raise RefusedEpochError(str(error), np.array(results, RESULT)) from None
            results += self.settled() if result.provisional else [result]
        return np.array(results, RESULT)

    def finish(self) -> Rows:
        """At the end of a recording: the results that were still provisional."""
        results = np.array(self._profile.finish(), RESULT)
        warn_if_unconverged(bool((results["iterations"] < 0).any()))
        return results
