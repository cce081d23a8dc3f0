"""Times every back end on the same epochs, inside C, with its error against the reference."""

from collections.abc import Iterator, Sequence

import numpy as np

from tsarm.bench.workload import SCENARIOS, workload
from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker
from tsarm.model import reference
from tsarm.model.robust import RobustProfile
from tsarm.model.spec import Settings, Spec

REPEATS = 7  # each epoch's fastest counts, which leaves out what else the machine was doing
_BARE_SOLVES = 25  # at most, spread over the measured epochs


def measure(solvers: Sequence[str], window: int) -> Iterator[dict[str, object]]:
    """A row for each scenario and solver."""
    libraries = [Library.build(Spec(window, solver=solver)) for solver in solvers]
    for name in SCENARIOS:
        epochs, measured = workload(name, window)
        profile = RobustProfile(Settings(window=window))
        stepped = [(profile.step(epoch)[0].bias_m, profile.window) for epoch in epochs][measured]
        windows = [w for _, w in stepped[:: 1 + window // _BARE_SOLVES] if w is not None]
        exact = [reference.solve(w) for w in windows]

        for library in libraries:
            step_s = np.zeros((REPEATS, len(epochs)))
            for seconds in step_s:
                rows = Tracker(library=library)._process(epochs, seconds)[measured]
            solved = [
                min((library._solve(w) for _ in range(REPEATS)), key=lambda s: s.seconds)
                for w in windows
            ]
            step_us = step_s.min(axis=0)[measured] * 1e6
            solve_us = np.array([s.seconds for s in solved]) * 1e6
            pairs = zip(solved, exact, strict=True)
            yield {
                "target": "host",
                "solver": library.spec.solver,
                "window": window,
                "scenario": name,
                "mean_us": step_us.mean(),
                "max_us": step_us.max(),
                "error_m": abs(rows["bias_m"] - [bias_m for bias_m, _ in stepped]).max(),
                "solve_mean_us": solve_us.mean(),
                "solve_max_us": solve_us.max(),
                "solve_error_m": max(
                    max(abs(a.x - b.x).max(), abs(a.s - b.s).max()) for a, b in pairs
                ),
            }
