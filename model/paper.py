"""Algorithm 1 of the paper, with the attack accumulated exactly: a[l+1] = F a[l] + s[l]."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tsarm.model import reference
from tsarm.model.epoch import Epoch
from tsarm.model.errors import SolverError
from tsarm.model.fuse import Fused, fuse
from tsarm.model.receiver_steps import ReceiverSteps
from tsarm.model.result import PLAIN_CAUSES, Cause, Result, State
from tsarm.model.spec import Settings
from tsarm.model.tuning import BOUND_SIGMAS, STAND_IN_PRECISION, UNKNOWN_VARIANCE
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.model.window import Window


def accumulate(s: Floats, dt_s: Floats) -> Floats:
    """The attack on each epoch's (bias, drift), counted from the window's first epoch."""
    attack = np.zeros((len(s) + 1, 2))
    for i, dt in enumerate(dt_s):
        attack[i + 1] = attack[i] + [dt * attack[i, DRIFT], 0.0] + s[i]
    return attack


@dataclass
class _Slot:
    epoch: Epoch
    fused: Fused
    offset_m: float


class PaperProfile:
    """Solves every `lag` epochs, and corrects each epoch and its measurement once."""

    def __init__(
        self, settings: Settings, accumulate: Callable[[Floats, Floats], Floats] = accumulate
    ) -> None:
        self._settings = settings
        self._accumulate = accumulate
        self._receiver_steps = ReceiverSteps()
        self._slots: list[_Slot] = []
        self._corrected = 0  # leading slots that a solve has corrected
        self._first_ns = self._newest_ns = 0
        self._first_variance = np.zeros(2)
        self._newest = np.zeros(2)  # the newest corrected state
        self._attack = np.zeros(2)

    def step(self, epoch: Epoch) -> tuple[Result, list[Result]]:
        """This epoch's provisional result, and the results that a solve has just settled."""
        if not self._slots and not epoch.residuals:
            return Result(epoch.time_ns)._stamped(epoch.leap_s), []
        if len(self._slots) == self._settings.window:
            del self._slots[: self._settings._paper_lag]
            self._corrected = len(self._slots)
        fused = fuse(epoch.residuals)
        self._receiver_steps.take(epoch, fused)
        slot = _Slot(epoch, fused, self._receiver_steps.offset_m)
        self._slots.append(slot)
        measured_m = slot.fused.z[BIAS]
        if not self._corrected:
            self._start()
        settled = self.finish() if len(self._slots) == self._settings.window else []

        x = self._newest + [(epoch.time_ns - self._newest_ns) * 1e-9 * self._newest[DRIFT], 0.0]
        attack = self._attack.copy()
        if epoch.residuals:
            attack[BIAS] = measured_m - x[BIAS]
        result = self._result(slot, measured_m, x, attack, settled[-1].iterations if settled else 0)
        if not self._corrected and epoch.residuals:
            result = result._replace(state=State.WARMUP, cause=Cause.WARMUP)
        return result._replace(provisional=True), settled

    def finish(self) -> list[Result]:
        """Solve the window and correct the epochs that no earlier window has."""
        if self._corrected == len(self._slots):
            return []
        window = self._window()
        x, s, iterations = self._solve(window)
        attacks = self._accumulate(s, window.dt_s)
        settled = []
        for slot, estimate, attack in list(zip(self._slots, x, attacks, strict=True))[
            self._corrected :
        ]:
            fused, seen = slot.fused, slot.fused.precision > 0
            measured_m = fused.z[BIAS]
            self._newest, self._newest_ns = estimate - attack, slot.epoch.time_ns
            self._attack = np.where(seen, attack, self._attack)
            fused.z = np.where(seen, fused.z - attack, self._newest)
            fused.precision = np.where(seen, fused.precision, STAND_IN_PRECISION)
            settled.append(self._result(slot, measured_m, self._newest, self._attack, iterations))
        self._corrected = len(self._slots)
        return settled

    def _start(self) -> None:
        """Without Doppler the first drift is the slope of the first two ranges."""
        first, newest = self._slots[0], self._slots[-1]
        start, later = first.fused, newest.fused
        if not start.precision[DRIFT] and newest is not first and later.satellites:
            dt_s = (newest.epoch.time_ns - first.epoch.time_ns) * 1e-9
            start.z[DRIFT] = (later.z[BIAS] - start.z[BIAS]) / dt_s
            start.precision[DRIFT] = dt_s**2 / (
                1 / start.precision[BIAS] + 1 / later.precision[BIAS]
            )
        self._first_ns = self._newest_ns = first.epoch.time_ns
        self._first_variance = 1 / np.where(
            start.precision > 0, start.precision, 1 / UNKNOWN_VARIANCE
        )
        self._newest = start.z.copy()

    def _window(self) -> Window:
        dt_s = np.diff([slot.epoch.time_ns for slot in self._slots]) * 1e-9
        return Window(
            z=np.array([[slot.fused.z] for slot in self._slots]),
            weight=np.sqrt([[slot.fused.precision] for slot in self._slots]),
            dt_s=dt_s,
            skew_s=dt_s / 2,
            variance=self._settings.oscillator._midstep_variances(dt_s),
            lam=np.full(2, self._settings.paper_lambda),
            mu=np.zeros(2),
        )

    def _solve(self, window: Window) -> reference.Solution:
        iterations = 0
        if len(self._slots) >= 3:
            try:
                return reference.solve_for(window, self._settings)
            except SolverError:
                iterations = -1
        # With no solution, put every change down to the attack, which coasts.
        x = window.measured()
        return reference.Solution(x, window.increments(x), iterations)

    def _result(
        self, slot: _Slot, measured_m: float, x: Floats, attack: Floats, iterations: int
    ) -> Result:
        """The profile coasts from its first measurement, so the bound is that of the coast."""
        oscillator, satellites = self._settings.oscillator, slot.fused.satellites
        t = (slot.epoch.time_ns - self._first_ns) * 1e-9
        variance = self._first_variance @ [1, t * t] + oscillator.covariance(t)[BIAS, BIAS]
        bound_m = BOUND_SIGMAS * math.sqrt(variance) + oscillator.max_drift_rate_mps2 * t * t / 2
        if not satellites or iterations < 0:
            state = State.HOLDOVER
        else:
            limit_m = bound_m + 2 * BOUND_SIGMAS * slot.fused.precision[BIAS] ** -0.5
            state = State.ATTACK if abs(attack[BIAS]) > limit_m else State.NOMINAL
        return Result(
            slot.epoch.time_ns,
            measured_bias_m=measured_m if satellites else math.nan,
            bias_m=x[BIAS],
            drift_mps=x[DRIFT],
            attack_m=attack[BIAS],
            attack_drift_mps=attack[DRIFT],
            bound_m=bound_m,
            state=state,
            satellites=satellites,
            iterations=iterations,
            worst_case_m=bound_m,
            cause=Cause.UNCONVERGED if iterations < 0 else PLAIN_CAUSES[state],
        )._stamped(slot.epoch.leap_s, slot.offset_m)
