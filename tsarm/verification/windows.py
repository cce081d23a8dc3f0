"""Holds a library's solver to the CVXPY declaration on seeded windows."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from tsarm.bindings.library import Library
from tsarm.model import declared, reference
from tsarm.model.errors import SolverError
from tsarm.model.oscillator import PAPER
from tsarm.model.spec import Spec
from tsarm.model.standard import is_standard
from tsarm.model.units import BIAS, DRIFT, LIGHT_MPS
from tsarm.model.window import Window

TOLERANCE_M = {"osqp": 0.1, "qocogen": 0.1, "banded": 0.001, "sparse": 0.001}
# The objective is half a chi-square, so this is far below anything that the noise could show.
OBJECTIVE_TOLERANCE = 0.01
_HUGE_SHARE = 1e-4  # with a changed QP, the excess counts against this share of the objective
_HARD_WINDOWS, _HUGE_STEP_M = 24, 1e6
_MOST_UNCONVERGED = 2  # of the hard windows. The tracker coasts on such an epoch, and says so.
# OSQP and QOCOGEN get far kinks clipped, and are held only to the flags of such windows.
_OWN_SOLVERS = ("banded", "sparse")

ATTACKS = ("clean", "step", "ramp")
FAULTS = ("none", "satellites", "doppler", "gaps")
# (lambda, mu): the paper's, which hardly binds, and two that do.
PENALTIES = {
    "paper": ((5e-10, 5e-10), (0.0, 0.0)),
    "lambda": ((10.0, 10.0), (0.0, 0.0)),
    "lambda+mu": ((20.0, 35.0), (12.0, 7.0)),
}


def make_window(
    rng: np.random.Generator, epochs: int, satellites: int, attack: str, fault: str, penalty: str
) -> Window:
    """A window of a simulated clock with a large bias."""
    dt_s = np.ones(epochs - 1)
    if fault == "gaps":
        dt_s[rng.integers(epochs - 1, size=2)] = rng.choice([2.0, 10.0, 60.0], 2)
    variance = PAPER._midstep_variances(dt_s)
    noise = rng.normal(size=variance.shape) * np.sqrt(variance)
    onset = rng.integers(epochs - 1)
    if attack == "step":
        noise[onset, BIAS] += rng.choice([-1, 1]) * rng.uniform(100, 8000)
    elif attack == "ramp":
        noise[onset:, DRIFT] += rng.uniform(-2, 5, epochs - 1 - onset) * dt_s[onset:]
    drift = rng.uniform(-150, 150) + np.cumsum(np.r_[0, noise[:, DRIFT]])
    moves = dt_s * (drift[1:] + drift[:-1]) / 2 + noise[:, BIAS]
    x = np.stack([rng.uniform(-5e6, 5e6) + np.cumsum(np.r_[0, moves]), drift], axis=1)

    sigma = rng.uniform(1, 5, (epochs, satellites, 1)) * [2.0, 0.03]
    weight = 1 / sigma
    if fault == "satellites":
        weight[rng.random((epochs, satellites)) < 0.3] = 0
    elif fault == "doppler":
        weight[rng.random(epochs) < rng.choice([0.3, 1.0]), :, DRIFT] = 0
    z = x[:, None] + sigma * rng.normal(size=sigma.shape)
    lam, mu = PENALTIES[penalty]
    return Window(z, weight, dt_s, dt_s / 2, variance, np.array(lam), np.array(mu))


def make_hard_window(seed: int, epochs: int) -> Window:
    """A one-satellite window that adds any of: weights over eight decades, epochs with no weight,
    a step of up to one second, and either form of Q."""
    rng = np.random.default_rng(seed)
    kinds = (str(rng.choice(list(options))) for options in (ATTACKS, FAULTS, PENALTIES))
    window = make_window(rng, epochs, 1, *kinds)
    z, weight = window.z, window.weight
    if rng.random() < 0.5:
        weight *= 10 ** rng.uniform(-2, 2, weight.shape)  # squared in the objective
    if rng.random() < 0.5:
        size_m, onset = (
            rng.choice([-1, 1]) * LIGHT_MPS * 10 ** min(rng.uniform(-5, 1), 0),
            rng.integers(1, epochs),
        )
        z[onset:, :, BIAS] += size_m
        z[onset, :, DRIFT] += size_m * (rng.random() < 0.3)
    return replace(window, skew_s=window.skew_s * (rng.random() < 0.5))


def hardest_windows(epochs: int) -> Iterator[Window]:
    """The first of those whose minimiser may lie far from the measurements: they have a huge step,
    a price that binds, and something unmeasured. Single precision alone gets many of them wrong."""
    windows = (make_hard_window(seed, epochs) for seed in itertools.count())
    hardest = (
        window
        for window in windows
        if abs(window.increments(window.measured())).max() > _HUGE_STEP_M
        and window.lam.min() > 1
        and not window.weight.all()
    )
    return itertools.islice(hardest, _HARD_WINDOWS)


@dataclass(frozen=True)
class Errors:
    """How far the C is from the reference on one window; infinite if it did not converge."""

    x_m: float
    s_m: float
    objective: float

    def passes(self, tolerance_m: float) -> bool:
        """False for NaN too."""
        close = self.x_m <= tolerance_m and self.s_m <= tolerance_m
        return close and self.objective <= OBJECTIVE_TOLERANCE


def compare(library: Library, window: Window) -> Errors:
    """Solve `window` in C and by the reference.

    The minimiser is unique if every epoch measures both bias and drift. Otherwise only the measured
    parts of x are, and the rest must make the objective no higher than the reference does.
    """
    exact = reference.refine(window)
    try:
        x, s, *_ = library._solve(window)
    except SolverError:
        return Errors(np.inf, np.inf, np.inf)
    measured = window.weight.any(axis=1)
    x_m = float(abs(x - exact.x)[measured].max(initial=0))
    s_m = float(abs(s - exact.s).max()) if measured.all() else 0.0
    if is_standard():
        excess = window.objective(x, s) - window.objective(exact.x, exact.s)
    else:
        (ours, violation), (best, _) = (
            declared.evaluate(window, *at) for at in ((x, s), exact[:2])
        )
        # A constraint can hold x far from the measurements, and the objective is then huge.
        s_m, excess = max(s_m, violation), (ours - best) / max(1.0, _HUGE_SHARE * abs(best))
    return Errors(x_m, s_m, 0.0 if measured.all() else max(excess, 0.0))


Case = tuple[str, str, str, Errors]  # a penalty, an attack, a fault, and the errors


def verify(library: Library, seed: int = 0) -> Iterator[Case]:
    """The errors for each penalty, attack and fault, on a full and a short window. Then those
    of the hard windows."""
    rng, spec = np.random.default_rng(seed), library.spec
    sizes = (spec.window, max(3, spec.window * 2 // 3))
    for penalty, attack, fault, epochs in itertools.product(PENALTIES, ATTACKS, FAULTS, sizes):
        window = make_window(rng, epochs, spec.satellites, attack, fault, penalty)
        yield penalty, attack, fault, compare(library, window)
    if is_standard() and spec.solver in _OWN_SOLVERS:
        for window in hardest_windows(spec.window):
            yield "hard", "step", "any", compare(library, window)


def failures(cases: Sequence[Case], spec: Spec) -> Iterator[str]:
    """One sentence if any window is past its limits."""
    limit_m = TOLERANCE_M[spec.solver]
    hard = [errors for penalty, *_, errors in cases if penalty == "hard"]
    unconverged = sum(np.isinf(errors.objective) for errors in hard)
    failed = sum(not errors.passes(limit_m) for penalty, *_, errors in cases if penalty != "hard")
    # Along a flat direction a hard window's x may be anywhere, so its objective decides.
    failed += sum(not errors.objective <= OBJECTIVE_TOLERANCE for errors in hard)
    if failed := failed - min(unconverged, _MOST_UNCONVERGED):
        limits = f"{limit_m:g} m, or {OBJECTIVE_TOLERANCE:g} on the objective"
        yield f"{failed} of {len(cases)} windows are past {limits}"


def worst_by_group(cases: Iterable[Case]) -> dict[tuple[str, str], Errors]:
    """The largest of each error, for each penalty and attack."""
    groups: dict[tuple[str, str], list[tuple[float, ...]]] = {}
    for penalty, attack, _, errors in cases:
        groups.setdefault((penalty, attack), []).append(astuple(errors))
    return {group: Errors(*np.max(found, axis=0)) for group, found in groups.items()}
