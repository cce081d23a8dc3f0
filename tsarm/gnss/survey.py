"""Finds the antenna from the first epochs, using each only as it arrives."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss import geodesy
from tsarm.gnss.records import Klobuchar
from tsarm.gnss.sky import Sky
from tsarm.model.epoch import System
from tsarm.model.units import NS_PER_S, Floats

SOUND_SIGMA_M = 10.0
_EPOCHS, _MOST_EPOCHS = 64, 300  # that are kept: if the fix is sound by then, and at all
# Kept epochs are spaced ever wider, so that at 1 Hz the first 64 cover a quarter of an hour.
_FIRST_SPACING_S, _SPACING_GROWTH, _WIDEST_SPACING_S = 0.9, 1.07, 70.0
_ERRORS_LAST_S = 600.0  # multipath and atmosphere: epochs closer than this say the same
_WORST_SIGMA_M = 300.0  # a fix that is looser than this is no fix
_CONSISTENT_SIGMAS = 10.0
_BETTER = 3.0  # a system is left out if that makes the scatter this many times smaller
_ITERATIONS = 12
_EARTH_M = 6_371_000.0


class Fix(NamedTuple):
    """A position and its standard error."""

    ecef_m: Floats
    sigma_m: float


class Survey:
    """One position for all kept epochs, each with its own clock for each system. A time attack
    cancels.

    Under a poor sky, the satellites' own motion supplies the geometry that no one epoch has.
    """

    def __init__(self) -> None:
        self.fix: Fix | None = None
        self._sky: Sky | None = None
        self._kept = self._most_signals = 0
        self._due_ns: float = -math.inf

    def wants(self, time_ns: int, signals: int) -> bool:
        """Whether an epoch should be given to `add`."""
        # The time may also have come back from a spoofer's.
        due = not 0 < self._due_ns - time_ns <= _WIDEST_SPACING_S * NS_PER_S
        if self.fix is None:
            return signals >= 2 and (due or signals > self._most_signals)
        limit = _EPOCHS if self.fix.sigma_m < SOUND_SIGMA_M else _MOST_EPOCHS
        return signals >= 2 and due and self._kept < limit

    def add(self, epoch: Sky, ionosphere: Klobuchar) -> None:
        """Take one epoch, and improve the fix."""
        spacing_s = min(_FIRST_SPACING_S * _SPACING_GROWTH**self._kept, _WIDEST_SPACING_S)
        self._due_ns = int(epoch.time_ns[0]) + round(spacing_s * NS_PER_S)
        self._most_signals = max(self._most_signals, len(epoch.time_ns))
        self._sky = epoch if self._sky is None else self._sky + epoch
        self._kept += 1
        if self.fix is not None:
            self.fix = _from_agreeing_systems(self._sky, ionosphere, self.fix.ecef_m) or self.fix
        elif fix := _from_one_epoch(epoch, ionosphere):
            self.fix, self._sky, self._kept = fix, epoch, 1
            self._due_ns = int(epoch.time_ns[0]) + round(_FIRST_SPACING_S * NS_PER_S)
        else:
            self.fix = _strictly(self._sky, ionosphere) if self._kept > _EPOCHS // 2 else None
            if self.fix is None and self._kept == _MOST_EPOCHS:
                self._sky, self._kept = None, 0

    def add_other_systems(self, epoch: Sky, ionosphere: Klobuchar) -> None:
        """Take the rest of the epoch that gave the first fix, which they may overturn."""
        if self.fix and self._sky:
            self._sky += epoch
            self.fix = _from_agreeing_systems(self._sky, ionosphere, self.fix.ecef_m) or self.fix


def _from_one_epoch(epoch: Sky, ionosphere: Klobuchar) -> Fix | None:
    """If the satellites disagree, without each of them in turn."""
    count = len(epoch.time_ns)
    tries = range(-1, count if count > 5 else 0) if count >= 4 else ()
    fixes = (_strictly(epoch[np.arange(count) != left_out], ionosphere) for left_out in tries)
    return next(filter(None, fixes), None)


def _strictly(sky: Sky, ionosphere: Klobuchar) -> Fix | None:
    """With no position to start from, the satellites must all agree."""
    fix, scatter = _solve(sky, ionosphere)
    return fix if fix and scatter < _CONSISTENT_SIGMAS**2 and fix.sigma_m < _WORST_SIGMA_M else None


def _from_agreeing_systems(sky: Sky, ionosphere: Klobuchar, near_m: Floats) -> Fix | None:
    """From all systems, or without the one that spoils their agreement. If two systems give two
    sound positions, the error of the one that is taken covers the other."""
    fix, scatter = _solve(sky, ionosphere, near_m)
    systems = np.unique(sky.system)
    if scatter < _BETTER or len(systems) < 2:
        return fix
    sound = []
    for left_out in systems:
        rest = sky[sky.system != left_out]
        without, its_scatter = _solve(rest, ionosphere, near_m)
        # Four ranges in an epoch fit any position, so they show no agreement.
        checked = len(rest.time_ns) > (2 + len(systems)) * len(np.unique(rest.time_ns))
        if without and checked and its_scatter * _BETTER <= scatter:
            sound.append((its_scatter, without))
    if not sound:
        return fix
    least, best = min(sound, key=lambda each: each[0])
    rivals = (other.ecef_m for its_scatter, other in sound if its_scatter < least * _BETTER)
    apart_m = max(float(np.linalg.norm(ecef_m - best.ecef_m)) for ecef_m in rivals)
    return Fix(best.ecef_m, max(best.sigma_m, apart_m))


def _solve(
    sky: Sky, ionosphere: Klobuchar, near_m: Floats | None = None
) -> tuple[Fix | None, float]:
    """Gauss-Newton from `near_m`, or else from under the satellites. Gives the fix, and how many
    times its stated variance a typical range's residual has."""
    tags, epoch = np.unique(sky.time_ns, return_inverse=True)
    clocks, epoch = np.unique(epoch * len(System) + sky.system, return_inverse=True)
    overhead = sky.position_m.mean(axis=0)
    position_m = _EARTH_M * overhead / np.linalg.norm(overhead) if near_m is None else near_m
    close = near_m is not None
    for _ in range(_ITERATIONS):
        view = sky.view(position_m, ionosphere)
        residual = view.residual[:, 0] - _medians(view.residual[:, 0], epoch)[epoch]
        weight = (view.visible | (not close)) / view.sigma[:, 0] ** 2
        if near_m is not None:  # wild ranges lose their say
            scaled = abs(residual) / view.sigma[:, 0]
            weight = weight / (1 + (scaled / (5 * max(np.percentile(scaled, 70), 1.0))) ** 4)
        normal = normal_equations(view.line, residual, weight, epoch, len(clocks)).sum(axis=0)
        if not np.isfinite(normal).all() or not np.linalg.cond(normal[:3, :3]) < 1e10:
            return None, math.inf
        inverse = np.linalg.inv(normal[:3, :3])
        step = inverse @ normal[:3, 3]
        step = np.clip(step, -100 * _EARTH_M, 100 * _EARTH_M)
        position_m, close = position_m + step, bool(np.linalg.norm(step) < 1000)
        if not 0.05 < np.linalg.norm(step) < 10 * _EARTH_M:
            break
    freedom = max(int(view.visible.sum()) - len(clocks) - 3, 1)
    scatter = max((normal[3, 3] - step @ normal[:3, 3]) / freedom, 1.0)
    independent = min(len(tags), 1 + (tags[-1] - tags[0]) / NS_PER_S / _ERRORS_LAST_S)
    sigma_m = math.sqrt(np.trace(inverse) * scatter * len(tags) / independent)
    if not (close and geodesy.on_earth(position_m)):
        return None, math.inf
    return Fix(position_m, sigma_m), scatter


def _medians(values: Floats, epoch: NDArray[np.intp]) -> Floats:
    ordered, counts = values[np.lexsort((values, epoch))], np.bincount(epoch)
    starts = np.cumsum(counts) - counts
    return np.asarray((ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2)


def normal_equations(
    line: Floats, residual: Floats, weight: Floats, epoch: NDArray[np.intp], epochs: int
) -> Floats:
    """For each epoch, the 4 by 4 Gram matrix of (position, residual) with its clock eliminated."""
    columns = np.column_stack([-line, residual])
    total = np.bincount(epoch, weight, epochs) + 1e-300
    columns -= np.array([np.bincount(epoch, weight * c, epochs) / total for c in columns.T]).T[
        epoch
    ]
    products = weight[:, None, None] * columns[:, :, None] * columns[:, None, :]
    sums = [np.bincount(epoch, entry, epochs) for entry in products.reshape(-1, 16).T]
    return np.array(sums, float).T.reshape(epochs, 4, 4)
