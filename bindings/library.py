"""A loaded C library."""

import importlib.util
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tsarm.bindings import build
from tsarm.bindings.interface import ffi, load
from tsarm.codegen.manifest import Manifest
from tsarm.model import standard
from tsarm.model.epoch import Residual
from tsarm.model.errors import BuildError, InputError, SolverError
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.parameters import Parameter
from tsarm.model.spec import MAX_WINDOW, PROFILES, RECEIVER_STEPS, Settings, Spec
from tsarm.model.units import Floats
from tsarm.model.window import Window

# The tree that is committed in generated_c/ and compiled into the wheel.
PREBUILT = Spec(window=50, satellites=32, solver="sparse")
# The libraries that setup.py compiles, both of that size.
_MODULES = {"sparse": "_prebuilt", "banded": "_prebuilt_banded"}


class Solved(NamedTuple):
    """A bare solve's minimiser and cost."""

    x: Floats
    s: Floats
    iterations: int
    seconds: float


class Library:
    """Compiled C for one spec. Any number of trackers may share it."""

    def __init__(self, spec: Spec, path: Path) -> None:
        self.spec = spec
        self._parameters: tuple[Parameter, ...] = ()
        self._c, self._lock = load(path, spec.prefix)
        has_revision = hasattr(self._c, "tsarm_host_revision")
        self._revision: int = self._c.tsarm_host_revision() if has_revision else 1

    @classmethod
    def build(cls, spec: Spec) -> "Library":
        """Generate and compile `spec`, or take it from the cache."""
        try:
            build.compiler()  # say so before the slow part if there is none
        except BuildError:
            if standard.is_standard() and (library := cls._prebuilt(spec)):
                return library
            raise
        return cls.open(build.tree_for(spec))

    @classmethod
    def default(cls, window: int = PREBUILT.window) -> "Library":
        """The sparse library that came with the package, which needs no compiler. For a changed QP
        or a window above 50, one is built. That one is banded if the window is above 200, or if
        cvxpygen is not installed."""
        sparse = window <= PREBUILT.window or (
            window <= MAX_WINDOW["sparse"] and importlib.util.find_spec("cvxpygen")
        )
        return cls._of("sparse" if sparse or not standard.is_standard() else "banded", window)

    @classmethod
    def _of(cls, solver: str, window: int) -> "Library":
        """A library of `solver` that takes `window`. It is built only if the package has none."""
        spec = Spec(max(window, PREBUILT.window) if solver in _MODULES else window, solver=solver)
        return (standard.is_standard() and cls._prebuilt(spec)) or cls.build(spec)

    @classmethod
    def _prebuilt(cls, spec: Spec) -> "Library | None":
        """The package's library of `spec`. It solves the standard QP, whatever qp.py declares."""
        if spec.solver not in _MODULES or spec != replace(PREBUILT, solver=spec.solver):
            return None
        found = importlib.util.find_spec(f"tsarm.bindings.{_MODULES[spec.solver]}")
        return cls(spec, Path(found.origin)) if found and found.origin else None

    @classmethod
    def open(cls, tree: str | Path) -> "Library":
        """Compile a tree from `tsarm generate`, or take it from the cache."""
        manifest = Manifest.read(Path(tree))
        library = cls(manifest.spec, build.library_for(Path(tree)))
        library._parameters = manifest.parameters
        return library

    def _update(self, values: Mapping[str, Floats]) -> None:
        """Set every parameter, to its default if not in `values`. The solver has one set for all
        trackers, so each sets its own while it holds the lock."""
        if self._parameters:
            given = [np.ravel(values.get(p.name, p.default), "F") for p in self._parameters]
            self._c.tsarm_host_update(_doubles(np.concatenate(given, dtype=float)))

    def _config_fields(self, settings: Settings) -> dict[str, Any]:
        """The fields of `tsarm_config_t`."""
        return settings.oscillator._config_fields() | {
            "profile": PROFILES.index(settings.profile),
            "window": settings.window,
            "lag": settings._paper_lag,
            "max_iterations": settings.max_iterations,
            "paper_lambda": settings.paper_lambda,
            "hold_s": settings.hold_s,
            "longest_attack_s": settings.longest_attack_s,
            "receiver_steps": RECEIVER_STEPS.index(settings.receiver_steps),
        }

    def _make_residual(
        self,
        pseudorange: tuple[float, float],
        rate: tuple[float, float] | None,
        satellite: tuple[Sequence[float], Sequence[float], float, float],
        antenna_m: Sequence[float],
    ) -> Residual:
        """`tsarm_make_residual`. Measurements are (value, sigma); the satellite is (position m,
        velocity m/s, clock bias s, clock drift s/s)."""
        observation = ffi.new(
            "tsarm_observation_t *", [*pseudorange, *(rate or (0, 0)), bool(rate)]
        )
        position, velocity, *clock = satellite
        state = ffi.new("tsarm_satellite_t *", [list(position), list(velocity), *clock])
        made = ffi.new("tsarm_residual_t *")
        self._check(self._c.tsarm_make_residual(observation, state, list(antenna_m), made))
        doppler = (made.drift_mps, made.drift_sigma_mps) if made.has_drift else (None, None)
        return Residual(made.bias_m, made.bias_sigma_m, *doppler)

    def _solve(self, window: Window) -> Solved:
        """The bare solver on one window."""
        x, s, seconds = np.zeros((len(window.z), 2)), np.zeros((len(window.z) - 1, 2)), np.zeros(1)
        iterations = self._on_window(
            self._c.tsarm_host_solve, window, *map(_doubles, (x, s, seconds))
        )
        if iterations < 0:
            raise SolverError(f"{self.spec.solver} did not converge")
        return Solved(x, s, iterations, seconds[0])

    def _is_clean(self, window: Window) -> bool:
        """The test for s = 0 that stands in front of the solver."""
        return bool(self._on_window(self._c.tsarm_host_is_clean, window))

    def _on_window(self, function: Any, window: Window, *outputs: Any) -> int:
        epochs, satellites, _ = window.z.shape
        if not MIN_WINDOW <= epochs <= self.spec.window or satellites > self.spec.satellites:
            raise InputError(f"a window of {epochs} by {satellites} does not fit {self.spec.name}")
        names = ("z", "weight", "dt_s", "skew_s", "variance", "lam", "mu")
        arrays = [_doubles(np.ascontiguousarray(getattr(window, n), float)) for n in names]
        given = ffi.new("tsarm_host_window_t *", [epochs, satellites, *arrays])
        memory = self._new_memory()
        with self._lock:
            self._update(window.parameters)
            return int(function(ffi.cast("tsarm_t *", memory), given, *outputs))

    def _new_memory(self) -> Any:
        """Zeroed, aligned room for a `tsarm_t`."""
        return ffi.new("int64_t[]", self._c.tsarm_host_size() // 8 + 1)

    def _check(self, status: int) -> None:
        if status < 0:
            raise InputError(self._status_text(status))

    def _status_text(self, status: int) -> str:
        return bytes(ffi.string(self._c.tsarm_status_text(status))).decode()


def _doubles(array: Floats) -> Any:
    return ffi.from_buffer("double[]", array)


@cache
def own_library() -> Library:
    """For the checks in front of the tracker. They depend on neither the QP nor a tree's sizes, so
    the package's own library serves, whichever tracker runs."""
    return Library._prebuilt(PREBUILT) or Library.default()
