"""What the Python tracker makes of a run, and how far a C tracker is from that."""

import warnings
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tsarm import model
from tsarm.bindings import build
from tsarm.bindings.earlier import result_layout
from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker, default_settings
from tsarm.model.errors import ConvergenceWarning
from tsarm.model.result import RESULT, as_rows
from tsarm.model.spec import Settings, Spec
from tsarm.model.standard import is_standard
from tsarm.model.tracker import ReferenceTracker
from tsarm.model.tuning import PAPER_LAMBDA
from tsarm.model.units import NS_PER_M, Rows, relaid
from tsarm.targets import recording
from tsarm.targets.recording import Run
from tsarm.verification.windows import TOLERANCE_M

# The robust profile takes only flags from its solver, so the two differ by rounding alone. This is
# some units in the last place of an attack of one second.
ROUNDING_M = 1e-6
# The paper profile sums the solver's own numbers. At the paper's price the QP is all but least
# squares, which every solver gets this right.
_LEAST_SQUARES_M = 1e-4
# Under a changed QP the reference is not refined, and the sum holds its errors over many windows.
_CHANGED_QP_M = 0.1


class Agreement(NamedTuple):
    """How one run's results compare with the expected ones."""

    name: str
    error_m: float
    """The largest difference in any field that is a length or a speed."""
    fault: str = ""
    """Empty if every field of every result agrees."""


def tolerance_m(spec: Spec, run: Run) -> float:
    """How far a run's results may be from the Python tracker's."""
    if run.profile == "robust":
        return ROUNDING_M
    if not is_standard():
        return _CHANGED_QP_M
    return _LEAST_SQUARES_M if run.paper_lambda == PAPER_LAMBDA else TOLERANCE_M[spec.solver]


def _settings(spec: Spec, run: Run) -> Settings:
    settings = replace(default_settings(spec), profile=run.profile, paper_lambda=run.paper_lambda)
    hold_s, longest_s = run.waits_s
    return replace(settings, hold_s=hold_s, longest_attack_s=longest_s) if hold_s else settings


def _every_result(tracker: Tracker | ReferenceTracker, run: Run) -> Rows:
    """Provisional ones too, in the order in which a caller gets them."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        results = [r for epoch in run.epochs for r in (tracker.step(epoch), *tracker.settled())]
        return np.concatenate([as_rows(results), tracker.finish()], dtype=RESULT)


def from_library(library: Library, run: Run) -> Rows:
    """Every result of the C tracker on this machine."""
    rows = _every_result(Tracker(_settings(library.spec, run), library), run)
    return relaid(relaid(rows, result_layout(library._revision)), RESULT)


def from_reference(spec: Spec, run: Run) -> Rows:
    """Every result of the Python tracker. It is slow, so they are cached by all that they depend
    on."""
    settings = _settings(spec, run)
    sources = sorted(Path(model.__file__).parent.rglob("*.py"))
    versions = [metadata.version(name) for name in ("numpy", "cvxpy", "clarabel")]
    key = build.content_key(sources, settings, versions, recording.inputs(run.epochs))

    def fill(out: Path) -> None:
        np.save(out / "results.npy", _every_result(ReferenceTracker(settings), run))

    return np.asarray(np.load(build.cached(f"expected/{key}", fill) / "results.npy"))


def compare(name: str, found: Rows, expected: Rows, tolerance_m: float) -> Agreement:
    """Check every field, by the harness's rules."""
    if len(found) != len(expected):
        return Agreement(name, np.inf, f"{len(found)} results instead of {len(expected)}")
    found, expected = recording.comparable(found), recording.comparable(expected)
    # A bias that is within the tolerance may still round to another nanosecond.
    ours_ns, theirs_ns = (np.floor(r["bias_m"] * NS_PER_M + 0.5) for r in (found, expected))
    rounding_ns = np.where(abs(ours_ns - theirs_ns) < 1e9, theirs_ns - ours_ns, 0).astype(np.int64)
    for field in recording.CORRECTED_NS:
        expected[field] += rounding_ns
    error_m, faults = 0.0, []
    for field in found.dtype.names or ():
        ours, theirs = found[field], expected[field]
        differs = np.flatnonzero((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs)))
        errors = abs(ours[differs] - theirs[differs])
        if field in recording.REAL:
            error_m = max(error_m, np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0))
        for at in differs[~(errors <= tolerance_m * (field in recording.REAL))][:1]:
            faults.append((at, f"{field} of result {at} is {ours[at]}, not {theirs[at]}"))
    return Agreement(name, float(error_m), min(faults)[1] if faults else "")
