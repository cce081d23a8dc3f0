"""The Kalman refit: given where the attack acts, how large it is and how sure that is.

Its four states are the true clock's bias and drift and those that the satellites show. The attack
is their difference. On a flagged step the shown clock starts afresh, which is the attack taking
unbounded process noise; elsewhere both move together.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from tsarm.model.fuse import Fused
from tsarm.model.oscillator import Oscillator, transition
from tsarm.model.result import Result
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.natural import Natural
from tsarm.model.robust.ranges import Side
from tsarm.model.tuning import (
    ANCHOR_SIGMAS,
    BOUND_SIGMAS,
    COMMON_GROWTH,
    COMMON_SIGMAS,
    CRYSTAL_LIMIT_MPS,
    DOPPLER_ERROR_MPS,
    GATE_SIGMAS,
    GUST_MPS2,
    QUIET_EPOCHS,
    RANGES_SIGMAS,
    RETRACE_MPS,
    SETTLING_S,
    UNKNOWN_VARIANCE,
)
from tsarm.model.units import BIAS, DRIFT, Floats

SHOWN = 2  # index of the shown bias; the shown drift follows it
# Flags of a step. An attack on the drift moves the bias too, so the second includes the first.
ON_BIAS, ON_BOTH = 1, 3
STEPPED = 4  # the gate adds this for a jump of the bias that no wander of a clock explains


@dataclass(frozen=True)
class Clock:
    """An estimate of the true (bias, drift)."""

    time_ns: int
    x: Floats
    covariance: Floats
    sensitivity: Floats
    """The error that a steady natural drift rate of 1 m/s^2 would leave in it."""
    systematic_m: float
    """Error that lasts too long for the covariance to describe."""

    def coasted(self, time_ns: int, oscillator: Oscillator) -> "Clock":
        """The same estimate at a later time."""
        dt_s = (time_ns - self.time_ns) * 1e-9
        f = transition(dt_s)
        covariance = f @ self.covariance @ f.T + oscillator.covariance(dt_s)
        sensitivity = f @ self.sensitivity + [dt_s**2 / 2, dt_s]
        return replace(
            self, time_ns=time_ns, x=f @ self.x, covariance=covariance, sensitivity=sensitivity
        )

    def bound_m(self, oscillator: Oscillator) -> float:
        """On the bias's error."""
        steady_m = oscillator.max_drift_rate_mps2 * abs(self.sensitivity[BIAS])
        noise_m = BOUND_SIGMAS * math.sqrt(max(self.covariance[BIAS, BIAS], 0.0))
        return float(noise_m + steady_m + self.systematic_m)


class Refit:
    """The filter after some epoch."""

    def __init__(self, oscillator: Oscillator, time_ns: int, fused: Fused) -> None:
        self.oscillator = oscillator
        self.time_ns = time_ns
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
        self.last_trusted: Clock | None = None
        """The output just before the first alarm. Nothing that a spoofer does later can reach
        it."""
        self.natural = Natural()
        self.onset_ns = 0
        """The last epoch before the present attack."""

    def allow_for_restart(self, time_ns: int) -> None:
        """A crystal that was switched off has come back at another frequency, nobody knows when."""
        dt_s = (time_ns - self.time_ns) * 1e-9
        noise = RETRACE_MPS**2 * np.diag([dt_s * dt_s, 1.0])
        self.covariance = self.covariance + np.tile(noise, (2, 2))
        widened = self.clock.covariance + np.diag([0.0, RETRACE_MPS**2])
        self.clock = replace(self.clock, covariance=widened)

    def gate(self, time_ns: int, fused: Fused) -> int:
        """The flag that the next epoch earns by its innovation alone."""
        ahead = copy.deepcopy(self)
        dt_s = ahead._predict(time_ns)
        flags, changed_mps, divergence_variance = 0, 0.0, 0.0
        if fused.precision[DRIFT]:
            if ahead._beyond_limit(DRIFT, fused, 0.0) > 0:
                flags, changed_mps = ON_BOTH, abs(fused.z[DRIFT] - ahead.x[SHOWN + DRIFT])
            else:
                ahead._measure(DRIFT, fused)
            if self.divergence.doppler_mps is not None:
                divergence_variance = self.divergence.slope_variance * dt_s**2
        beyond_m = ahead._beyond_limit(BIAS, fused, divergence_variance)
        # A gust may have moved the drift within the step, also where no Doppler shows it.
        gust_m = min(changed_mps + GUST_MPS2 * dt_s, CRYSTAL_LIMIT_MPS) * dt_s
        return flags | (ON_BIAS if beyond_m > 0 else 0) | (STEPPED if beyond_m > gust_m else 0)

    def advance(self, time_ns: int, fused: Fused, flags: int) -> None:
        """Take the next epoch."""
        if flags and not fused.precision[DRIFT]:
            flags = ON_BOTH  # without Doppler, nothing says that the drift was left alone
        if flags and not self.attacked[BIAS]:
            self.onset_ns = self.time_ns
        if flags and self.last_trusted is None:
            self.last_trusted = self.clock
        dt_s = (time_ns - self.time_ns) * 1e-9
        clock_variance = self.oscillator._midstep_variances(np.array(dt_s))[BIAS]
        self.divergence.learn(fused, dt_s, clock_variance, trusted=not flags)
        self._predict(time_ns)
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
        self._anchor()
        self._account_for_jumps(dt_s, fused)
        self._keep_true_clock(dt_s)

    def follow(self) -> None:
        """The attack has proved to be the clock's own."""
        for k in (BIAS, DRIFT):
            self._merge(k)
        self.quiet, self.unchecked_m, self.natural = [QUIET_EPOCHS] * 2, 0.0, Natural()
        self.clock = self._true_clock()

    def take_out(self, fused: Fused, side: Side) -> None:
        """Take out a pull on the ranges that was followed until their witness saw it."""
        self._restart(BIAS, fused)
        self.x[BIAS], self.natural.attack_m = fused.z[BIAS] - side.attack_m, side.attack_m
        noise_m = RANGES_SIGMAS * math.sqrt(side.variance + 1 / fused.precision[BIAS])
        self.unchecked_m += side.allowed_m + noise_m
        self.divergence.slope_mps = side.slope_mps
        self._keep_true_clock(0.0)
        self.last_trusted = self.last_trusted or self.clock

    def result(self, time_ns: int, doubted: bool) -> Result:
        """The clock, the attack and the bounds at a time."""
        clock, later_s = (
            self.clock.coasted(time_ns, self.oscillator),
            (time_ns - self.time_ns) * 1e-9,
        )
        drift_mps = self.x[SHOWN + DRIFT] + self.divergence.applied_mps
        bias_m = self.x[SHOWN + BIAS] + drift_mps * later_s
        attack_m = bias_m - clock.x[BIAS] if self.attacked[BIAS] else 0.0
        # While two explanations fit, the bound covers both.
        other_m = max(self.natural.size_m(later_s), abs(attack_m) * doubted)
        worst_case_m = bound_m = clock.bound_m(self.oscillator) + other_m
        if self.last_trusted is not None:
            trusted = self.last_trusted.coasted(time_ns, self.oscillator)
            apart_m = abs(clock.x[BIAS] - trusted.x[BIAS])
            worst_case_m = max(bound_m, apart_m + trusted.bound_m(self.oscillator))
        return Result(
            time_ns,
            bias_m=clock.x[BIAS],
            drift_mps=clock.x[DRIFT],
            attack_m=attack_m,
            attack_drift_mps=drift_mps - clock.x[DRIFT] if self.attacked[DRIFT] else 0.0,
            bound_m=bound_m,
            worst_case_m=worst_case_m,
        )

    def _keep_true_clock(self, dt_s: float) -> None:
        """The output follows the satellites, less any drag that has settled."""
        coasted_s = (self.time_ns - self.clock.time_ns) * 1e-9
        rides = self.quiet[DRIFT] == QUIET_EPOCHS and coasted_s <= SETTLING_S + QUIET_EPOCHS * dt_s
        if rides or not self.attacked[DRIFT]:
            self.clock = self._true_clock()

    def _account_for_jumps(self, dt_s: float, fused: Fused) -> None:
        """Each episode of drift flags that is no larger than a natural jump may have been one."""
        natural, most_mps = self.natural, self.oscillator.max_jump_mps
        attack_m, pull_mps = (self.x[SHOWN:] - self.x[:SHOWN]).tolist()
        gained_m = natural.advance(dt_s, attack_m)
        if self.quiet[DRIFT] == QUIET_EPOCHS:
            natural.settle(pull_mps, most_mps, self.attacked)
            return
        fast = bool(fused.precision[DRIFT]) and abs(pull_mps - natural.settled_mps) > most_mps
        far = abs(gained_m) > most_mps * dt_s + GATE_SIGMAS / math.sqrt(fused.precision[BIAS])
        natural.extend_episode(gained_m, fast or far)

    def _predict(self, time_ns: int) -> float:
        dt_s = (time_ns - self.time_ns) * 1e-9
        f = np.kron(np.eye(2), transition(dt_s))
        self.x = f @ self.x + [self.divergence.applied_mps * dt_s, 0.0] * 2
        self.covariance = f @ self.covariance @ f.T + np.tile(
            self.oscillator.covariance(dt_s), (2, 2)
        )
        self.sensitivity = f @ self.sensitivity + [dt_s**2 / 2, dt_s] * 2
        self.time_ns = time_ns
        return dt_s

    def _beyond_limit(self, k: int, fused: Fused, more_variance: float) -> float:
        i = SHOWN + k
        sigma = math.sqrt(self.covariance[i, i] + 1 / fused.precision[k] + more_variance)
        limit = GATE_SIGMAS * sigma + self.oscillator.max_drift_rate_mps2 * abs(self.sensitivity[i])
        return float(abs(fused.z[k] - self.x[i]) - limit)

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

    def _anchor(self) -> None:
        """Once quiet, fix the attack's drift at zero if it may be zero, and then its bias.

        The natural drift rate widens the drift's test only if the bias is back at zero too: on its
        own, that much room would let a slow drag pass for the clock's.
        """
        if self.attacked[DRIFT] and self.quiet[DRIFT] == QUIET_EPOCHS:
            if self._may_be_zero(DRIFT, 0.0, steady=False):
                self._fix_at_zero(DRIFT)
            elif self._may_be_zero(DRIFT, 0.0, steady=True):
                trial = copy.deepcopy(self)
                trial._fix_at_zero(DRIFT)
                if trial._released():
                    self._fix_at_zero(DRIFT)
        if self.attacked[BIAS] and not self.attacked[DRIFT] and self._released():
            self._fix_at_zero(BIAS)
            self.unchecked_m = 0.0

    def _released(self) -> bool:
        quiet = self.quiet[BIAS] == QUIET_EPOCHS
        return quiet and self._may_be_zero(BIAS, self._systematic_m(), steady=True)

    def _may_be_zero(self, k: int, systematic_m: float, steady: bool) -> bool:
        h = np.eye(4)[SHOWN + k] - np.eye(4)[k]
        limit = ANCHOR_SIGMAS * math.sqrt(max(h @ self.covariance @ h, 0.0)) + systematic_m
        limit += steady * self.oscillator.max_drift_rate_mps2 * abs(h @ self.sensitivity)
        return bool(abs(h @ self.x) <= limit)

    def _fix_at_zero(self, k: int) -> None:
        self._update(np.eye(4)[SHOWN + k] - np.eye(4)[k], 0.0, 0.0)
        self._merge(k)

    def _merge(self, k: int) -> None:
        """Make the true state the shown one. Copying leaves no rounding between them to grow."""
        self.x[k], self.sensitivity[k] = self.x[SHOWN + k], self.sensitivity[SHOWN + k]
        self.covariance[k, :] = self.covariance[SHOWN + k, :]
        self.covariance[:, k] = self.covariance[:, SHOWN + k]
        self.attacked[k] = False

    def _systematic_m(self) -> float:
        return COMMON_SIGMAS * math.sqrt(self.common_variance) + self.unchecked_m

    def _true_clock(self) -> Clock:
        divergence_mps, covariance = self.divergence.applied_mps, self.covariance[:2, :2].copy()
        if divergence_mps:
            covariance[DRIFT, DRIFT] += self.divergence.slope_variance
        x = self.x[:2] + [0.0, divergence_mps]
        # An attack's size is a difference of two ranges, so it has their common error once more.
        again_m = COMMON_SIGMAS * math.sqrt(self.common_variance) if self.attacked[BIAS] else 0.0
        return Clock(
            self.time_ns, x, covariance, self.sensitivity[:2].copy(), self._systematic_m() + again_m
        )
