"""The Kalman refit: given where the attack acts, how large it is and how sure that is.

Its four states are the true clock's bias and drift and those that the satellites show. The attack
is their difference. On a flagged step the shown clock starts afresh, which is the attack taking
unbounded process noise; elsewhere both move together.
"""

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsarm.model.fuse import Fused
from tsarm.model.oscillator import Oscillator, transition
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    ANCHOR_SIGMAS,
    BOUND_SIGMAS,
    COMMON_GROWTH,
    COMMON_SIGMAS,
    DOPPLER_ERROR_MPS,
    GATE_SIGMAS,
    QUIET_EPOCHS,
    RETRACE_MPS,
    SETTLING_S,
    UNKNOWN_VARIANCE,
)
from tsarm.model.units import BIAS, DRIFT, Floats

SHOWN = 2  # index of the shown bias; the shown drift follows it
# Flags of a step. An attack on the drift moves the bias too, so the second includes the first.
ON_BIAS, ON_BOTH = 1, 3


class Gate(NamedTuple):
    """The flags that an epoch gets from its innovation alone."""

    ratio: float = 0.0
    """Of the innovation to its limit."""
    flags: int = 0
    stepped: bool = False
    """The bias has jumped by more than any wander of a clock explains."""


class Refit:
    """The filter after some epoch."""

    def __init__(self, slot: Slot) -> None:
        self.time_ns, fused = slot.time_ns, slot.fused
        variance = 1 / np.where(fused.precision > 0, fused.precision, 1 / UNKNOWN_VARIANCE)
        self.x = np.tile(fused.z, 2)
        self.covariance = np.tile(np.diag(variance), (2, 2))
        self.sensitivity = np.zeros(4)
        """The error that a steady natural drift rate of 1 m/s^2 would leave in each state."""
        self.attacked = [False, False]
        """Whether the attack's bias and drift may be other than zero."""
        self.quiet = [QUIET_EPOCHS, QUIET_EPOCHS]
        """Epochs since each was flagged."""
        self.common_variance = float(variance[BIAS])
        """Of a recent good epoch's range. The satellites share that error for minutes."""
        self.unchecked_m = 0.0
        """What an error of the Doppler may have added while the ranges were distrusted."""
        self.divergence = Divergence()
        self.divergence.learn(fused, 0.0, 0.0, trusted=False)
        self.clock = self._true_clock()
        """The output. It coasts while the spoofer is changing the drift."""
        self.onset = self.clock
        """The output just before the present attack."""
        self.coasts = False
        """The output has gone back to an onset, and coasts from there."""

    @property
    def shown_mps(self) -> float:
        """The drift that the satellites show."""
        return float(self.x[SHOWN + DRIFT] + self.divergence.applied_mps)

    @property
    def shown_error_mps(self) -> float:
        """How far that may be off."""
        return BOUND_SIGMAS * math.sqrt(max(self.covariance[SHOWN + DRIFT, SHOWN + DRIFT], 0.0))

    @property
    def range_error_m(self) -> float:
        """The part of a range's error that does not average out."""
        return COMMON_SIGMAS * math.sqrt(self.common_variance)

    def allow_for_restart(self, time_ns: int) -> None:
        """Allow for a crystal that was switched off, and came back at another frequency at an
        unknown time."""
        dt_s = (time_ns - self.time_ns) * 1e-9
        noise = RETRACE_MPS**2 * np.diag([dt_s * dt_s, 1.0])
        self.covariance = self.covariance + np.tile(noise, (2, 2))
        widened = self.clock.covariance + np.diag([0.0, RETRACE_MPS**2])
        self.clock = replace(self.clock, covariance=widened)

    def gate(self, slot: Slot, model: Oscillator) -> Gate:
        """Test the next epoch's innovation."""
        ahead, fused = copy.deepcopy(self), slot.fused
        dt_s = ahead._predict(slot.time_ns, model)
        ratio, flags, changed_mps, divergence_variance = 0.0, 0, 0.0, 0.0
        gust_mps = model._rate_mps2 * dt_s / 4  # the mean over the step, at half the class's rate
        if slot.has_doppler:
            innovation_mps = abs(fused.z[DRIFT] - ahead.x[SHOWN + DRIFT])
            ratio = innovation_mps / ahead._limit(DRIFT, fused, 0.0, model)
            if ratio > 1:
                flags, changed_mps = ON_BOTH, innovation_mps
            else:
                ahead._measure(DRIFT, fused)
            if self.divergence.doppler_mps is not None:
                divergence_variance = self.divergence.slope_variance * dt_s**2
            # A thermal transient that the Doppler does not show must have reversed within the step.
            gust_mps /= 2
        innovation_m = abs(fused.z[BIAS] - ahead.x[SHOWN + BIAS])
        limit_m = ahead._limit(BIAS, fused, divergence_variance, model)
        gust_m = min(changed_mps + gust_mps, model._transient_mps) * dt_s
        flags |= ON_BIAS if innovation_m > limit_m else 0
        stepped = bool(innovation_m > limit_m + gust_m)
        return Gate(float(max(ratio, innovation_m / limit_m)), flags, stepped)

    def advance(self, slot: Slot, flags: int, model: Oscillator) -> None:
        """Take the next epoch."""
        fused, dt_s = slot.fused, (slot.time_ns - self.time_ns) * 1e-9
        if flags and not slot.has_doppler:
            flags = ON_BOTH  # without Doppler, nothing says that the drift was left alone
        if flags and not self.attacked[BIAS]:
            self.onset = self.clock
        clock_variance = model._midstep_variances(np.array(dt_s))[BIAS]
        self.divergence.learn(fused, dt_s, clock_variance, trusted=not flags)
        self._predict(slot.time_ns, model)
        self.common_variance = min(1 / fused.precision[BIAS], COMMON_GROWTH * self.common_variance)
        if flags == ON_BIAS:
            divergence_mps = (
                abs(self.divergence.slope_mps - self.divergence.applied_mps)
                + self.divergence.error_mps
            )
            self.unchecked_m += dt_s * max(divergence_mps, DOPPLER_ERROR_MPS)
        for k in (BIAS, DRIFT):
            if flags >> k & 1:
                self._restart(k, fused)
            else:
                self.quiet[k] = min(self.quiet[k] + 1, QUIET_EPOCHS)
                if fused.precision[k]:
                    self._measure(k, fused)
        if self.coasts:
            return
        # Once its flags have stopped, an attack's drift that may be zero is fixed there. That keeps
        # a step accurate to metres.
        settled = self.attacked[DRIFT] and self.quiet[DRIFT] == QUIET_EPOCHS
        h = np.eye(4)[SHOWN + DRIFT] - np.eye(4)[DRIFT]
        if settled and (h @ self.x) ** 2 <= ANCHOR_SIGMAS**2 * (h @ self.covariance @ h):
            self._update(h, 0.0, 0.0)
            self._merge(DRIFT)
        self._update_output(dt_s)

    def follow(self) -> None:
        """Take the clock that the satellites show as the true one."""
        for k in (BIAS, DRIFT):
            self._merge(k)
        self.quiet, self.unchecked_m = [QUIET_EPOCHS] * 2, 0.0
        self.coasts, self.clock = False, self._true_clock()

    def take_out(self, fused: Fused, attack_m: float, error_m: float, slope_mps: float) -> None:
        """Take out a pull on the ranges that was followed until their witness saw it. Before it,
        they gained `slope_mps` on the Doppler."""
        begins = not self.attacked[BIAS]
        self._restart(BIAS, fused)
        self.x[BIAS] = fused.z[BIAS] - attack_m
        self.unchecked_m += error_m
        self.divergence.slope_mps = slope_mps
        self._update_output(0.0)
        if begins:
            self.onset = self.clock

    def go_back(self, onset: Clock) -> None:
        """Let the output coast from an earlier clock, until `follow`."""
        if not (self.attacked[BIAS] and self.onset.time_ns < onset.time_ns):
            self.onset = onset
        self.clock, self.attacked, self.coasts = onset, [True, True], True

    def attack(self, time_ns: int) -> tuple[float, float]:
        """The clock that the satellites show, less the output."""
        drift_mps, served = self.shown_mps, self.clock
        shown_m = self.x[SHOWN + BIAS] + drift_mps * (time_ns - self.time_ns) * 1e-9
        return (
            float(shown_m - served.bias_at(time_ns)) if self.attacked[BIAS] else 0.0,
            float(drift_mps - served.x[DRIFT]) if self.attacked[DRIFT] else 0.0,
        )

    def _update_output(self, dt_s: float) -> None:
        """The output follows the satellites, less any drag that has settled. Else it coasts."""
        soon = (self.time_ns - self.clock.time_ns) * 1e-9 <= SETTLING_S + (
            QUIET_EPOCHS + 0.5
        ) * dt_s
        settled = self.quiet[DRIFT] == QUIET_EPOCHS and soon
        if not self.coasts and (settled or not self.attacked[DRIFT]):
            self.clock = self._true_clock()

    def _predict(self, time_ns: int, model: Oscillator) -> float:
        dt_s = (time_ns - self.time_ns) * 1e-9
        f = np.kron(np.eye(2), transition(dt_s))
        self.x = f @ self.x + [self.divergence.applied_mps * dt_s, 0.0] * 2
        self.covariance = f @ self.covariance @ f.T + np.tile(model.covariance(dt_s), (2, 2))
        self.sensitivity = f @ self.sensitivity + [dt_s**2 / 2, dt_s] * 2
        self.time_ns = time_ns
        return dt_s

    def _limit(self, k: int, fused: Fused, more_variance: float, model: Oscillator) -> float:
        i = SHOWN + k
        sigma = math.sqrt(max(self.covariance[i, i], 0.0) + 1 / fused.precision[k] + more_variance)
        return float(GATE_SIGMAS * sigma + model.max_drift_rate_mps2 * abs(self.sensitivity[i]))

    def _update(self, h: Floats, value: float, variance: float) -> None:
        """The Kalman update for a measurement `value` of h . x."""
        column = self.covariance @ h
        if h @ column + variance > 0:
            gain = column / (h @ column + variance)
            self.x = self.x + gain * (value - h @ self.x)
            self.sensitivity = self.sensitivity - gain * (h @ self.sensitivity)
            self.covariance = self.covariance - np.outer(gain, column)
            self.covariance = (self.covariance + self.covariance.T) / 2

    def _measure(self, k: int, fused: Fused) -> None:
        i, variance = SHOWN + k, 1 / fused.precision[k]
        # After a long gap the update subtracts huge numbers. This form of the same row does not.
        row = self.covariance[i] * variance / (self.covariance[i, i] + variance)
        self._update(np.eye(4)[i], fused.z[k], variance)
        self.covariance[i, :] = self.covariance[:, i] = row
        if not self.attacked[k]:
            self._merge(k)

    def _restart(self, k: int, fused: Fused) -> None:
        i = SHOWN + k
        self.covariance[i, :] = self.covariance[:, i] = self.sensitivity[i] = 0.0
        self.covariance[i, i] = 1 / fused.precision[k] if fused.precision[k] else UNKNOWN_VARIANCE
        if fused.precision[k]:
            self.x[i] = fused.z[k]
        self.attacked[k], self.quiet[k] = True, 0

    def _merge(self, k: int) -> None:
        """Make the true state the shown one. Copying leaves no rounding between them to grow."""
        self.x[k], self.sensitivity[k] = self.x[SHOWN + k], self.sensitivity[SHOWN + k]
        self.covariance[k, :] = self.covariance[SHOWN + k, :]
        self.covariance[:, k] = self.covariance[:, SHOWN + k]
        self.attacked[k] = False

    def _true_clock(self) -> Clock:
        divergence_mps, covariance = self.divergence.applied_mps, self.covariance[:2, :2].copy()
        if divergence_mps:
            covariance[DRIFT, DRIFT] += self.divergence.slope_variance
        x = self.x[:2] + [0.0, divergence_mps]
        # An attack's size is a difference of two ranges, so it has their common error once more.
        systematic_m = self.range_error_m * (1 + self.attacked[BIAS]) + self.unchecked_m
        return Clock(self.time_ns, x, covariance, self.sensitivity[:2].copy(), systematic_m)
