"""The tracker for a pulse's phase against a local clock."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from tsarm.bindings import earlier
from tsarm.bindings.interface import ffi
from tsarm.bindings.library import Library
from tsarm.bindings.phase import STEERING_ERROR, Phase
from tsarm.bindings.tracker import Tracker
from tsarm.model.epoch import Epoch, Epochs
from tsarm.model.errors import InputError, require_number, warn_if_unconverged
from tsarm.model.result import RESULT, Result
from tsarm.model.spec import Settings, require_settings
from tsarm.model.units import Rows


class PhaseTracker(Tracker):
    """Takes time attacks out of a pulse's phase against a local clock, free or steered.

    `step_phase` takes readings as they come. `step` and `process` take a phase that is already
    unwrapped and free of glitches, as one residual for each epoch. There `known_step_m` is what the
    steering has added since the epoch before, and `steering_error` the share that may be wrong.
    """

    _LOADING = 2

    def __init__(
        self,
        settings: Settings | None = None,
        library: Library | None = None,
        steering_error: float = STEERING_ERROR,
    ) -> None:
        require_settings(settings)
        require_number("steering_error", steering_error, 0, 0.25)
        self.steering_error = steering_error
        self._is_earlier = library is not None and library._revision < 4
        steps = "auto" if self._is_earlier else "declared"
        super().__init__(replace(settings or Settings(), receiver_steps=steps), library)
        if self.settings.profile != "robust":
            raise InputError("a phase needs the robust profile")

    def step_phase(self, sample: Phase) -> Result:
        """`tsarm_step_phase`. A refused sample raises `InputError`, and changes nothing."""
        if self._is_earlier:
            raise earlier.lacking("tsarm_step_phase")
        row = np.zeros(1, RESULT)
        try:
            given = ffi.new("tsarm_phase_t *", sample)
        except (TypeError, OverflowError) as error:
            raise InputError(f"{sample} does not fit tsarm_phase_t: {error}") from None
        with self.library._lock:
            self.library._update(self._values)
            result = ffi.from_buffer("tsarm_result_t[]", row)
            status = self._c.tsarm_step_phase(self._state, given, result)
        if status < 0:
            raise InputError(f"{self.library._status_text(status)}, in {sample}")
        warn_if_unconverged(status > 0)
        return Result._from_row(row[0])

    def process(self, epochs: Epochs | Iterable[Epoch]) -> Rows:
        """As `Tracker.process`."""
        epochs = Epochs._given(epochs)
        epochs = Epochs(epochs.headers.copy(), epochs.residuals)
        epochs.headers["elapsed_error_s"] = 0.0
        if not self._is_earlier:
            return super().process(epochs)
        if self.steering_error and epochs.headers["known_step_m"].any():
            raise earlier.lacking("allowance for the steering's error (--steering)")
        return earlier.away_from_zero(super().process, epochs)

    def step(self, epoch: Epoch) -> Result:
        """As `Tracker.step`."""
        return Result._from_row(self.process(Epochs.of([epoch]))[0])

    def _loop(self, *arguments: Any) -> int:
        if self._is_earlier:
            return super()._loop(*arguments)
        return int(self._c.tsarm_host_process_phase(*arguments, self.steering_error))

    def _call_with(self, state: Any, epoch: Any, own: Any, result: Any) -> int:
        epoch.elapsed_error_s, step = 0.0, self._c.tsarm_host_step_steered_with
        return int(step(state, epoch, own, len(own), result, self.steering_error))

    def _copy(self) -> "PhaseTracker":
        other = super()._copy()
        assert isinstance(other, PhaseTracker)
        other.steering_error = self.steering_error
        return other

    @property
    def _takes_a_count(self) -> bool:
        return False
