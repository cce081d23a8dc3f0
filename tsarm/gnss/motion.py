"""Tells when the satellites agree that the antenna is not at rest where it should be."""

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss.sky import View
from tsarm.gnss.survey import normal_equations
from tsarm.model.epoch import System
from tsarm.model.tuning import WITNESS_SATELLITES
from tsarm.model.units import Floats

# Least displacement (m) and speed (m/s) that count: beyond multipath, and a slow walk.
_LEAST = (100.0, 0.5)
_SIGMAS, _LIKELY_SIGMAS = 6.0, 2.5
_LEAST_FREEDOM = 2
_WORST_SCATTER = 400.0  # satellites that are 20 sigmas apart agree on nothing


def misplacement(
    view: View, owner: NDArray[np.intp], system: NDArray[np.intp], epochs: int
) -> Floats:
    """For each epoch, how far the antenna is from its place and how fast it moves; zero where
    that is not clear. The third column is the speed wherever that is likely. Of three systems, two
    that put the antenna at rest in its place outvote the third."""
    found = _by_signals(view, view.visible, owner, system, epochs)
    counts = np.bincount(
        (owner * len(System) + system)[view.visible], minlength=epochs * len(System)
    )
    has_three = counts.reshape(epochs, -1).min(axis=1) >= WITNESS_SATELLITES
    for left_out in System:
        if (doubtful := has_three & found.any(axis=1)).any():
            rest = view.visible & doubtful[owner] & (system != left_out)
            found[doubtful & _fits(view, rest, owner, system, epochs)] = 0.0
    return found


def _fits(
    view: View,
    rows: NDArray[np.bool_],
    owner: NDArray[np.intp],
    system: NDArray[np.intp],
    epochs: int,
) -> NDArray[np.bool_]:
    """For each epoch, whether these signals agree with an antenna at rest in its place."""
    fits = np.ones(epochs, bool)
    for k in range(len(_LEAST)):
        used = rows & np.isfinite(view.residual[:, k])
        normal, freedom = _normal(view, k, used, owner, system, epochs)
        fits &= normal[:, 3, 3] <= _LIKELY_SIGMAS**2 * freedom
    return fits


def _normal(
    view: View,
    k: int,
    used: NDArray[np.bool_],
    owner: NDArray[np.intp],
    system: NDArray[np.intp],
    epochs: int,
) -> tuple[Floats, NDArray[np.intp]]:
    """Each epoch's normal equations for the ranges or the rates, and how many signals it has beyond
    one for each system's clock."""
    clock, clocks = owner[used] * len(System) + system[used], epochs * len(System)
    weight = view.sigma[used, k] ** -2
    normal = normal_equations(view.line[used], view.residual[used, k], weight, clock, clocks)
    freedom = np.maximum(np.bincount(clock, minlength=clocks) - 1, 0)
    return normal.reshape(epochs, -1, 4, 4).sum(axis=1), freedom.reshape(epochs, -1).sum(axis=1)


def _by_signals(
    view: View,
    rows: NDArray[np.bool_],
    owner: NDArray[np.intp],
    system: NDArray[np.intp],
    epochs: int,
) -> Floats:
    found = np.zeros((epochs, 3))
    for k, least in enumerate(_LEAST):
        used = rows & np.isfinite(view.residual[:, k])
        normal, freedom = _normal(view, k, used, owner, system, epochs)
        freedom -= 3
        judged = (freedom >= _LEAST_FREEDOM) & (np.linalg.det(normal[:, :3, :3]) > 0)
        normal = normal[judged]
        inverse = np.linalg.inv(normal[:, :3, :3])
        offset = (inverse * normal[:, None, :3, 3]).sum(axis=2)
        scatter = (normal[:, 3, 3] - (offset * normal[:, :3, 3]).sum(axis=1)) / freedom[judged]
        variance = np.trace(inverse, axis1=1, axis2=2) * np.maximum(scatter, 1.0)
        square = (offset * offset).sum(axis=1)
        clear = (square > np.maximum(least**2, _SIGMAS**2 * variance)) & (scatter < _WORST_SCATTER)
        found[judged, k] = np.sqrt(square) * clear
    likely = (square > np.maximum(least**2, _LIKELY_SIGMAS**2 * variance)) & (
        scatter < _WORST_SCATTER
    )
    found[judged, 2] = np.sqrt(square) * likely
    return found
