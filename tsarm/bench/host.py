"""Times every back end on the same epochs, inside C, with its error against the reference."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker, default_settings
from tsarm.model import reference
from tsarm.model.errors import InputError
from tsarm.model.robust.profile import RobustProfile
from tsarm.model.spec import Spec
from tsarm.model.units import Floats
from tsarm.targets.recording import Run

# Each epoch's fastest round counts. The cases take turns, so that all meet the same machine.
ROUNDS = 9
_BARE_SOLVES = 25  # about, spread over the measured epochs


class _Case:
    """One library on one workload."""

    def __init__(self, library: Library, workload: Run, exact: "_Exact") -> None:
        self._library, self._name, self._exact = library, workload.name, exact
        self._epochs, self._measured = (
            workload.epochs._limited(library.spec.satellites),
            slice(workload.first_measured, None),
        )
        self._step_s: list[Floats] = []
        self._solve_s: list[list[float]] = []
        self._errors = {"error_m": 0.0, "solve_error_m": 0.0}

    def run(self) -> None:
        seconds = np.zeros(len(self._epochs))
        rows = Tracker(library=self._library)._process(self._epochs, seconds)[self._measured]
        solved = [self._library._solve(window) for window in self._exact.windows]
        self._step_s.append(seconds[self._measured])
        self._solve_s.append([found.seconds for found in solved])
        pairs = zip(solved, self._exact.solutions, strict=True)
        self._errors = {
            "error_m": abs(rows["bias_m"] - self._exact.bias_m).max(),
            "solve_error_m": max(max(abs(a.x - b.x).max(), abs(a.s - b.s).max()) for a, b in pairs),
        }

    def row(self) -> dict[str, object]:
        step_us, solve_us = np.min(self._step_s, axis=0) * 1e6, np.min(self._solve_s, axis=0) * 1e6
        return {
            "solver": self._library.spec.solver,
            "window": self._library.spec.window,
            "scenario": self._name,
            "mean_us": step_us.mean(),
            "max_us": step_us.max(),
            "solve_mean_us": solve_us.mean(),
            "solve_max_us": solve_us.max(),
            **self._errors,
        }


class _Exact:
    """The Python tracker's results on a workload, and some of its windows, solved."""

    def __init__(self, library: Library, workload: Run) -> None:
        profile, epochs = (
            RobustProfile(default_settings(library.spec)),
            workload.epochs._limited(library.spec.satellites),
        )
        stepped = [(profile.step(epoch)[0].bias_m, profile.estimator.window) for epoch in epochs][
            workload.first_measured :
        ]
        self.bias_m = [bias_m for bias_m, _ in stepped]
        self.windows = [window for _, window in stepped if window is not None]
        self.windows = self.windows[:: 1 + len(self.windows) // _BARE_SOLVES]
        if not self.windows:
            raise InputError(
                "the recording ends within warm-up, so nothing is solved; use a longer one"
            )
        self.solutions = [reference.solve(window) for window in self.windows]


def measure(
    libraries: Sequence[Library], workloads: Callable[[Spec], list[Run]]
) -> Iterator[dict[str, object]]:
    """A row for each window, scenario and library."""
    cases = []
    for _, group in itertools.groupby(libraries, lambda library: library.spec.window):
        alike = list(group)
        for workload in workloads(alike[0].spec):
            exact = _Exact(alike[0], workload)
            cases += [_Case(library, workload, exact) for library in alike]
    for case in cases * ROUNDS:
        case.run()
    return (case.row() for case in cases)
