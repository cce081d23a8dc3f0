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
from tsarm.model.robust.divergence import UNKNOWN_VARIANCE, Skew
from tsarm.model.units import BIAS, BOUND_SIGMAS, DRIFT, Floats

SHOWN = 2  # index of the shown bias; the shown drift follows it
# Flags of a step. An attack on the drift moves the bias too, so the second includes the first.
ON_BIAS, ON_BOTH = 1, 3
GATE_SIGMAS = 7.0  # Gaussian noise passes this once in 10,000 years at 1 Hz
QUIET_EPOCHS = 10  # without a flag, before the attack may be declared over
ANCHOR_SIGMAS = 4.0  # a true release fails this test once in 16,000
COMMON_SIGMAS = 2.0  # of one epoch's range error, which lasts too long to average away
COMMON_GROWTH = 1.2  # for each epoch, so that one poor epoch, which has no weight, has no say
DOPPLER_ERROR_MPS = 0.05  # steady Doppler error allowed for while ranges cannot check it


@dataclass(frozen=True)
class Clock:
    """An estimate of the true (bias, drift)."""

    time_ns: int
    x: Floats
    p: Floats
    lag: Floats
    """The error that a steady natural drift rate of 1 m/s^2 would leave in it."""
    slack_m: float
    """Error that is not in `p`."""

    def coasted(self, time_ns: int, oscillator: Oscillator) -> "Clock":
        """The same estimate at a later time."""
        dt_s = (time_ns - self.time_ns) * 1e-9
        f = transition(dt_s)
        p = f @ self.p @ f.T + oscillator.covariance(dt_s)
        lag = f @ self.lag + [dt_s**2 / 2, dt_s]
        return replace(self, time_ns=time_ns, x=f @ self.x, p=p, lag=lag)

    def bound_m(self, oscillator: Oscillator) -> float:
        """On the bias's error."""
        steady_m = oscillator.max_drift_rate_mps2 * abs(self.lag[BIAS])
        noise_m = BOUND_SIGMAS * math.sqrt(max(self.p[BIAS, BIAS], 0.0))
        return float(noise_m + steady_m + self.slack_m)


class Refit:
    """The filter after some epoch."""

    def __init__(self, oscillator: Oscillator, time_ns: int, fused: Fused) -> None:
        self.oscillator = oscillator
        self.time_ns = time_ns
        variance = 1 / np.where(fused.precision > 0, fused.precision, 1 / UNKNOWN_VARIANCE)
        self.x = np.tile(fused.z, 2)
        self.p = np.tile(np.diag(variance), (2, 2))
        self.lag = np.zeros(4)
        self.loose = [False, False]
        """Whether the attack's bias and drift may be other than zero."""
        self.quiet = [QUIET_EPOCHS, QUIET_EPOCHS]
        """Epochs since each was flagged."""
        self.common_variance = float(variance[BIAS])
        self.unchecked_m = 0.0
        self.skew = Skew()
        self.skew.learn(fused, 0.0, 0.0, trusted=False)
        self.clock = self._true_clock()
        """The output. It coasts for as long as the spoofer is dragging the drift."""

    def gate(self, time_ns: int, fused: Fused) -> int:
        """The flag that the next epoch earns by its innovation alone."""
        ahead = copy.deepcopy(self)
        dt_s = ahead._predict(time_ns)
        skew_variance = 0.0
        if fused.precision[DRIFT]:
            if ahead._surprised(DRIFT, fused, 0.0):
                return ON_BOTH
            ahead._measure(DRIFT, fused)
            if self.skew.doppler_mps is not None:
                skew_variance = self.skew.p[1, 1] * dt_s**2
        return ON_BIAS if ahead._surprised(BIAS, fused, skew_variance) else 0

    def advance(self, time_ns: int, fused: Fused, flags: int) -> None:
        """Take the next epoch."""
        if flags and not fused.precision[DRIFT]:
            flags = ON_BOTH  # without Doppler, nothing says that the drift was left alone
        dt_s = (time_ns - self.time_ns) * 1e-9
        clock_variance = self.oscillator._midstep_variances(np.array(dt_s))[BIAS]
        self.skew.learn(fused, dt_s, clock_variance, trusted=not flags)
        self._predict(time_ns)
        self.common_variance = min(1 / fused.precision[BIAS], COMMON_GROWTH * self.common_variance)
        if flags == ON_BIAS:
            skew_mps = abs(self.skew.x[1] - self.skew.applied_mps) + self.skew.doubt_mps
            self.unchecked_m += dt_s * max(skew_mps, DOPPLER_ERROR_MPS)
        for k in (BIAS, DRIFT):
            if flags >> k & 1:
                self._restart(k, fused)
            else:
                self.quiet[k] = min(self.quiet[k] + 1, QUIET_EPOCHS)
                if fused.precision[k]:
                    self._measure(k, fused)
        self._anchor()
        if not self.loose[DRIFT]:
            self.clock = self._true_clock()

    def _predict(self, time_ns: int) -> float:
        dt_s = (time_ns - self.time_ns) * 1e-9
        f = np.kron(np.eye(2), transition(dt_s))
        self.x = f @ self.x + [self.skew.applied_mps * dt_s, 0.0] * 2
        self.p = f @ self.p @ f.T + np.tile(self.oscillator.covariance(dt_s), (2, 2))
        self.lag = f @ self.lag + [dt_s**2 / 2, dt_s] * 2
        self.time_ns = time_ns
        return dt_s

    def _surprised(self, k: int, fused: Fused, more_variance: float) -> bool:
        i = SHOWN + k
        sigma = math.sqrt(self.p[i, i] + 1 / fused.precision[k] + more_variance)
        limit = GATE_SIGMAS * sigma + self.oscillator.max_drift_rate_mps2 * abs(self.lag[i])
        return bool(abs(fused.z[k] - self.x[i]) > limit)

    def _update(self, h: Floats, value: float, variance: float) -> None:
        """Learn that h . x = value, give or take."""
        column = self.p @ h
        if h @ column + variance > 0:
            gain = column / (h @ column + variance)
            self.x = self.x + gain * (value - h @ self.x)
            self.lag = self.lag - gain * (h @ self.lag)
            self.p = self.p - np.outer(gain, column)
            self.p = (self.p + self.p.T) / 2

    def _measure(self, k: int, fused: Fused) -> None:
        self._update(np.eye(4)[SHOWN + k], fused.z[k], 1 / fused.precision[k])

    def _restart(self, k: int, fused: Fused) -> None:
        i = SHOWN + k
        self.p[i, :] = self.p[:, i] = self.lag[i] = 0.0
        self.p[i, i] = 1 / fused.precision[k] if fused.precision[k] else UNKNOWN_VARIANCE
        if fused.precision[k]:
            self.x[i] = fused.z[k]
        self.loose[k], self.quiet[k] = True, 0

    def _anchor(self) -> None:
        """Once quiet, fix the attack's drift at zero if it may be zero, and then its bias.

        The natural drift rate widens the drift's test only if the bias is back at zero too: on its
        own, that much room would let a slow drag pass for the clock's.
        """
        if self.loose[DRIFT] and self.quiet[DRIFT] == QUIET_EPOCHS:
            if self._may_be_zero(DRIFT, 0.0, steady=False):
                self._fix_at_zero(DRIFT)
            elif self._may_be_zero(DRIFT, 0.0, steady=True):
                trial = copy.deepcopy(self)
                trial._fix_at_zero(DRIFT)
                if trial._released():
                    self._fix_at_zero(DRIFT)
        if self.loose[BIAS] and not self.loose[DRIFT] and self._released():
            self._fix_at_zero(BIAS)
            self.unchecked_m = 0.0

    def _released(self) -> bool:
        quiet = self.quiet[BIAS] == QUIET_EPOCHS
        return quiet and self._may_be_zero(BIAS, self._slack_m(), steady=True)

    def _may_be_zero(self, k: int, slack: float, steady: bool) -> bool:
        h = np.eye(4)[SHOWN + k] - np.eye(4)[k]
        limit = ANCHOR_SIGMAS * math.sqrt(max(h @ self.p @ h, 0.0)) + slack
        limit += steady * self.oscillator.max_drift_rate_mps2 * abs(h @ self.lag)
        return bool(abs(h @ self.x) <= limit)

    def _fix_at_zero(self, k: int) -> None:
        self._update(np.eye(4)[SHOWN + k] - np.eye(4)[k], 0.0, 0.0)
        # The two states are now one; copying leaves no rounding between them to grow.
        self.x[k], self.lag[k] = self.x[SHOWN + k], self.lag[SHOWN + k]
        self.p[k, :] = self.p[SHOWN + k, :]
        self.p[:, k] = self.p[:, SHOWN + k]
        self.loose[k] = False

    def _slack_m(self) -> float:
        return COMMON_SIGMAS * math.sqrt(self.common_variance) + self.unchecked_m

    def _true_clock(self) -> Clock:
        skew_mps, p = self.skew.applied_mps, self.p[:2, :2].copy()
        if skew_mps:
            p[DRIFT, DRIFT] += self.skew.p[1, 1]
        x = self.x[:2] + [0.0, skew_mps]
        # An attack's size is a difference of two ranges, so it has their common error once more.
        again_m = COMMON_SIGMAS * math.sqrt(self.common_variance) if self.loose[BIAS] else 0.0
        return Clock(self.time_ns, x, p, self.lag[:2].copy(), self._slack_m() + again_m)
