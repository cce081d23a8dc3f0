"""The banded solver against the reference: python benchmarks/banded_accuracy.py [WINDOWS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, fields, replace
from fractions import Fraction

import numpy as np

from tsarm import Library
from tsarm.model import reference
from tsarm.verification import windows

exactly = np.vectorize(Fraction, otypes=[object])


def errors(seed: int) -> tuple[float, ...]:
    return astuple(windows.compare(Library.default(), windows.make_hard_window(seed, 50)))


def excess(seed: int) -> float:
    """Our objective less the reference's, in rational arithmetic."""
    window = windows.make_hard_window(seed, 50)
    rational = replace(window, **{f.name: exactly(getattr(window, f.name)) for f in fields(window)})
    ours, theirs = (
        rational._objective(exactly(found.x), exactly(found.s))
        for found in (Library.default()._solve(window), reference.refine(window))
    )
    return float(ours - theirs)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    with ProcessPoolExecutor() as pool:
        found = np.array(list(pool.map(errors, range(count), chunksize=50)))
    converged = np.isfinite(found[:, 0])
    within = np.array([windows.Errors(*row).passes(0.001) for row in found])
    print(f"{count:,} windows: {converged.sum():,} converged, {within.sum():,} within 1 mm")
    for seed in np.flatnonzero(converged & ~within):
        print(f"seed {seed}: {found[seed, :2].max():.1e} m apart, objective {excess(seed):+.1e}")
    print("not converged:", *np.flatnonzero(~converged))
