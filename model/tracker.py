"""The Python tracker, which the C is held to. It offers the methods of `tsarm.Tracker`."""

import math
from collections.abc import Iterable
from dataclasses import replace

from tsarm.model import reference, standard
from tsarm.model.epoch import Epoch, Epochs, System
from tsarm.model.errors import InputError, RefusedEpochError, warn_if_unconverged
from tsarm.model.oscillator import Oscillator
from tsarm.model.paper import PaperProfile
from tsarm.model.parameters import Settable
from tsarm.model.result import Result, as_rows
from tsarm.model.robust.profile import RobustProfile
from tsarm.model.spec import MAX_SATELLITES, Settings, require_settings
from tsarm.model.units import DAY_S, HOUR_S, Rows


class ReferenceTracker(Settable):
    """Readable and slow: every solve goes through CVXPY."""

    def __init__(self, settings: Settings | None = None) -> None:
        require_settings(settings)
        self.settings = settings or Settings()
        paper = self.settings.profile == "paper"
        self._profile = PaperProfile(self.settings) if paper else RobustProfile(self.settings)
        self._last_ns: int | None = None
        self._settled: list[Result] = []
        self._declared, self._values = standard.parameters(), {}

    def step(self, epoch: Epoch) -> Result:
        """Take one epoch and give its result."""
        counted = self.settings.profile == "robust" and epoch.elapsed_error_s
        if self.settings.profile == "paper":
            epoch = epoch._of_system(System.GPS)
        elif len(epoch.residuals) > MAX_SATELLITES:
            (epoch,) = Epochs.of([epoch])._best(MAX_SATELLITES)
        epoch._check(None if counted else self._last_ns, MAX_SATELLITES)
        self._last_ns = epoch.time_ns
        with reference.using(self._values):
            result, self._settled = self._profile.step(epoch)
        warn_if_unconverged(result.iterations < 0)
        return result

    @property
    def oscillator(self) -> Oscillator:
        """The oscillator in force: that of the settings, with what has been learnt so far."""
        robust = self._profile if isinstance(self._profile, RobustProfile) else self.settings
        return replace(robust.oscillator, learn=False)

    @property
    def unseen_gain_m(self) -> float:
        """The most that an attack on all systems could gain in its first hour, if it began now and
        raised no alarm. Infinite in the paper profile."""
        return self._unseen_gain_m(HOUR_S)

    @property
    def unseen_day_gain_m(self) -> float:
        """The same for its first day."""
        return self._unseen_gain_m(DAY_S)

    def _unseen_gain_m(self, span_s: float) -> float:
        profile = self._profile
        return profile.unseen_gain_m(span_s) if isinstance(profile, RobustProfile) else math.inf

    def settled(self) -> list[Result]:
        """Paper profile: the final results that the last step made ready."""
        settled, self._settled = self._settled, []
        return settled

    def process(self, epochs: Epochs | Iterable[Epoch]) -> Rows:
        """Take many epochs and give the results that are final."""
        results: list[Result] = []
        for epoch in Epochs._given(epochs):
            try:
                result = self.step(epoch)
            except InputError as error:
                raise RefusedEpochError(str(error), as_rows(results)) from None
            results += self.settled() if result.provisional else [result]
        return as_rows(results)

    def finish(self) -> Rows:
        """At the end of a recording: the results that were still provisional."""
        with reference.using(self._values):
            results = as_rows(self._profile.finish())
        warn_if_unconverged(bool((results["iterations"] < 0).any()))
        return results
