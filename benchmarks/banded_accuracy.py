"""Our own solvers against the reference, on seeded hard windows of 50 epochs."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields, replace
from fractions import Fraction
from functools import cache, partial

import numpy as np

from tsarm import Library, Spec
from tsarm.model import reference
from tsarm.model.errors import SolverError
from tsarm.model.window import Window
from tsarm.report.wording import table
from tsarm.verification import windows

NEAR_M, AS_GOOD = 0.001, 1e-6
exactly = np.vectorize(Fraction, otypes=[object])


@cache
def library(solver: str) -> Library:
    return Library.build(Spec(solver=solver))


def excess(window: Window, ours: reference.Solution, theirs: reference.Solution) -> float:
    """Our objective less the reference's, in rational arithmetic."""
    rational = replace(window, **{f.name: exactly(getattr(window, f.name)) for f in fields(window)})
    first, second = (rational._objective(exactly(at.x), exactly(at.s)) for at in (ours, theirs))
    return float(first - second)


def errors(solvers: list[str], seed: int) -> list[tuple[float, float]]:
    """For each solver, the distance in what is measured and the excess. Infinite if unconverged."""
    window = windows.make_hard_window(seed, 50)
    exact, measured, found = reference.refine(window), window.weight.any(axis=1), []
    for solver in solvers:
        try:
            ours = reference.Solution(*library(solver)._solve(window)[:3])
        except SolverError:
            found.append((np.inf, np.inf))
            continue
        apart_m = abs(ours.x - exact.x)[measured].max(initial=0)
        apart_m = max(apart_m, abs(ours.s - exact.s).max() * measured.all())
        found.append((apart_m, excess(window, ours, exact)))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("windows", type=int, nargs="?", default=10_000)
    parser.add_argument("--solver", action="append", help="default: banded and sparse")
    given = parser.parse_args()
    solvers = given.solver or ["banded", "sparse"]
    with ProcessPoolExecutor() as pool:
        found = np.array([*pool.map(partial(errors, solvers), range(given.windows), chunksize=50)])
    rows = [["solver", "within 1 mm", "else as good", "else", "not converged", "largest excess"]]
    for solver, (apart_m, more) in zip(solvers, found.transpose(1, 2, 0), strict=True):
        near, converged = apart_m <= NEAR_M, np.isfinite(apart_m)
        kinds = near, ~near & (more <= AS_GOOD), ~near & (more > AS_GOOD) & converged, ~converged
        rows.append(
            [solver, *(f"{kind.sum():,}" for kind in kinds), f"{more[converged].max():.1e}"]
        )
    print(table(rows))
