"""One window's data, and the objective that the standard QP gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tsarm.model.units import BIAS, DRIFT, Floats


@dataclass(frozen=True)
class Window:
    """L epochs of N satellites. The last axis of every pair is (bias m, drift m/s).

    Step l has F = [[1, dt_s], [0, 1]] and Q = U diag(variance) U' with U = [[1, skew_s], [0, 1]],
    which spans every positive definite Q.
    """

    z: Floats
    """(L, N, 2) residuals. Ignored where the weight is zero."""
    weight: Floats
    """(L, N, 2) one over sigma; zero for an absent satellite or a missing Doppler."""
    dt_s: Floats
    """(L - 1,)"""
    skew_s: Floats
    """(L - 1,)"""
    variance: Floats
    """(L - 1, 2)"""
    lam: Floats
    """(2,) price of a change in the attack."""
    mu: Floats
    """(2,) price of the attack's size."""
    parameters: Mapping[str, Floats] = field(default_factory=dict)
    """Of a changed declaration: values in place of the declared ones."""

    def increments(self, x: Floats) -> Floats:
        """x[l+1] - F x[l]."""
        steps = np.diff(x, axis=0)
        steps[:, BIAS] -= self.dt_s * x[:-1, DRIFT]
        return steps

    def measured(self) -> Floats:
        """The weighted mean of each epoch; an empty one continues from its neighbour."""
        precision = self.weight**2
        total = precision.sum(axis=1)
        seen = total > 0
        best = np.take_along_axis(self.z, precision.argmax(axis=1)[:, None], axis=1)[:, 0]
        offsets = np.where(precision > 0, self.z - best[:, None], 0.0)
        mean = best + (precision * offsets).sum(axis=1) / np.where(seen, total, 1.0)
        x = np.zeros(mean.shape)
        x[0] = [mean[seen[:, k], k][0] if seen[:, k].any() else 0.0 for k in (BIAS, DRIFT)]
        for i, dt_s in enumerate(self.dt_s):
            coasted = x[i] + [dt_s * x[i, DRIFT], 0.0]
            x[i + 1] = np.where(seen[i + 1], mean[i + 1], coasted)
        return x

    def fused(self) -> "Window":
        """The N = 1 window with the same minimiser."""
        weight = np.sqrt((self.weight**2).sum(axis=1, keepdims=True))
        return replace(self, z=self.measured()[:, None], weight=weight)

    def objective(self, x: Floats, s: Floats) -> float:
        """The QP's objective at states `x` (L, 2) and attacks `s` (L - 1, 2)."""
        return float(self._objective(x, s))

    def _objective(self, x: Floats, s: Floats) -> Any:
        """Exact if the arrays hold fractions."""
        fit, noise = self.residuals(x, s)
        squares = (fit**2).sum() + (noise**2 / self.variance).sum()
        penalty = (self.lam * abs(np.diff(s, axis=0))).sum() + (self.mu * abs(s)).sum()
        return squares / 2 + penalty

    def gradient(self, x: Floats, s: Floats) -> tuple[Floats, Floats]:
        """Of the objective's squares, by `x` and by `s`."""
        fit, noise = self.residuals(x, s)
        g = noise / self.variance
        g[:, DRIFT] -= self.skew_s * g[:, BIAS]
        by_x = -np.diff(g, axis=0, prepend=0, append=0) - (self.weight * fit).sum(axis=1)
        by_x[:-1, DRIFT] -= self.dt_s * g[:, BIAS]
        return by_x, -g

    def residuals(self, x: Floats, s: Floats) -> tuple[Floats, Floats]:
        """The weighted fit, and the clock's noise split into Q's two independent parts."""
        noise = self.increments(x) - s
        noise[:, BIAS] -= self.skew_s * noise[:, DRIFT]
        return np.where(self.weight > 0, self.weight * (self.z - x[:, None]), 0), noise
