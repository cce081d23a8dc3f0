"""The estimators that the paper shows being fooled."""

import numpy as np

from tsarm.formats import utsa
from tsarm.model.epoch import Epoch
from tsarm.model.oscillator import PAPER
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.tracking.measured import Measured

# The paper gives none of these; they are our choices.
POSITION_WALK_M2PS = 1.0
PARTICLES = 1000
PARTICLE_WALK_M = 3.0  # a step's noise, wide enough for a drift taken from least squares
OUTLIER_SIGMAS = 5.0


def _linearised(table: Floats, position_m: Floats) -> tuple[Floats, Floats]:
    """Range residuals, then rate residuals, and their derivatives by (x, y, z, bias, drift)."""
    bias, drift, line = utsa.residuals(table, position_m)
    h = np.zeros((2, len(table), 5))
    h[0, :, :3], h[0, :, 3], h[1, :, 4] = -line, 1.0, 1.0
    return np.r_[bias, drift], h.reshape(-1, 5)


def least_squares(tables: list[Floats], sigmas: list[Floats]) -> Floats:
    """(x, y, z, bias, drift) of each epoch on its own, for an antenna at rest."""
    states: list[Floats] = []
    position_m = np.zeros(3)
    for table, sigma in zip(tables, sigmas, strict=True):
        weight = 1 / sigma.T.ravel()
        for _ in range(3 if states else 8):
            residual, h = _linearised(table, position_m)
            step = np.linalg.lstsq(h * weight[:, None], residual * weight)[0]
            position_m = position_m + step[:3]
        states.append(np.r_[position_m, step[3:]])
    return np.array(states)


def five_state_ekf(tables: list[Floats], sigmas: list[Floats]) -> Floats:
    """The same states under the paper's random-walk model, at 1 Hz."""
    x, p = least_squares(tables[:1], sigmas[:1])[0], np.diag([1e4, 1e4, 1e4, 1e4, 1e2])
    f, q = np.eye(5), np.diag([POSITION_WALK_M2PS] * 3 + [0.0, 0.0])
    f[3, 4], q[3:, 3:] = 1.0, PAPER.covariance(1.0)
    states = []
    for table, sigma in zip(tables, sigmas, strict=True):
        residual, h = _linearised(table, x[:3])
        gain = np.linalg.solve(h @ p @ h.T + np.diag(sigma.T.ravel() ** 2), h @ p).T
        states.append(x + gain @ (residual - h[:, 3:] @ x[3:]))
        x, p = f @ states[-1], f @ (p - gain @ h @ p) @ f.T + q
    return np.array(states)


def particle_filter(epochs: list[Epoch], seed: int = 0) -> Floats:
    """The bias alone, moved by the least-squares drift. Its defence against spoofing is to ignore
    a satellite that the others contradict, which an attack on all of them never triggers."""
    rng, measured = np.random.default_rng(seed), Measured.of(epochs, screened=False)
    particles = measured.z[0, BIAS] + rng.normal(0, 10 * PARTICLE_WALK_M, PARTICLES)
    estimates = []
    for epoch, dt_s, drift_mps in zip(
        epochs, np.diff(measured.time_s, prepend=0), measured.z[:, DRIFT], strict=True
    ):
        particles = particles + drift_mps * dt_s + rng.normal(0, PARTICLE_WALK_M, PARTICLES)
        bias_m, sigma_m = np.array([r[:2] for r in epoch.residuals], float).T
        off = abs(bias_m - np.median(bias_m)) / sigma_m
        kept = off <= max(OUTLIER_SIGMAS, np.median(off))
        cost = (((particles[:, None] - bias_m[kept]) / sigma_m[kept]) ** 2).sum(axis=1) / 2
        weights = np.exp(cost.min() - cost)
        estimates.append(np.average(particles, weights=weights))
        marks = (rng.random() + np.arange(PARTICLES)) / PARTICLES * weights.sum()
        particles = particles[np.minimum(np.searchsorted(np.cumsum(weights), marks), PARTICLES - 1)]
    return np.array(estimates)


def clock_signature(measured: Measured) -> Floats:
    """D(k): the bias's change since the first epoch less the summed drift, in metres."""
    bias_m, drift_mps = measured.z.T
    return np.asarray(
        bias_m - bias_m[0] - np.cumsum(drift_mps * np.diff(measured.time_s, prepend=0))
    )
