"""Chooses a tracker and feeds a recording through it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from tsarm.bindings import earlier
from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker, default_settings
from tsarm.model.epoch import Epochs
from tsarm.model.errors import InputError, RefusedEpochError
from tsarm.model.oscillator import Oscillator
from tsarm.model.spec import Settings
from tsarm.model.units import Rows
from tsarm.tracking.left_out import LeftOut


class BatchTracker(Protocol):
    """The C tracker or the Python one."""

    settings: Settings

    @property
    def oscillator(self) -> Oscillator: ...

    @property
    def unseen_gain_m(self) -> float: ...

    @property
    def unseen_day_gain_m(self) -> float: ...

    def process(self, epochs: Epochs) -> Rows: ...

    def finish(self) -> Rows: ...


def make_tracker(solver: str | None, tree: Path | None, **chosen: object) -> BatchTracker:
    """A tracker from the user's choices of `Settings`. A tree supplies those that are None."""
    given = {name: value for name, value in chosen.items() if value is not None}
    if tree is not None:
        library = Library.open(tree)
        spec = library.spec
        if solver not in (None, spec.solver):
            raise InputError(
                f"{tree} was generated with {spec.solver}, not {solver}; leave --solver out"
            )
        if library._revision < 4:  # a flag is refused even if it gives the default
            earlier.require_settings(given)
            given |= earlier.FIXED
        return Tracker(replace(default_settings(library.spec), **given), library)  # type: ignore[arg-type]
    settings = Settings(**given)  # type: ignore[arg-type]
    if solver == "reference":
        from tsarm.model.tracker import ReferenceTracker  # imports CVXPY

        return ReferenceTracker(settings)
    return Tracker(settings, Library._of(solver, settings.window) if solver else None)


def track(
    tracker: BatchTracker, batches: Iterable[Epochs], left_out: LeftOut | None = None
) -> Iterator[Rows]:
    """Every epoch's final result. Bad input is raised after the results of all before it."""
    try:
        for batch in batches:
            rows = tracker.process(batch)
            if left_out:
                left_out.add(batch, rows)
            yield rows
    except InputError as error:
        if isinstance(error, RefusedEpochError):
            yield error.results
        yield tracker.finish()
        raise
    yield tracker.finish()


def track_all(tracker: BatchTracker, epochs: Epochs) -> Rows:
    """`track` for a recording that is all in memory."""
    return np.concatenate(list(track(tracker, [epochs])))
