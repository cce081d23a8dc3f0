"""What goes into a tracker. The array layouts are those of the C structs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsarm.model.errors import InputError, require_integer, require_number
from tsarm.model.extensible import Extensible
from tsarm.model.limits import (
    MAX_BIAS_M,
    MAX_COUNT_ERROR_S,
    MAX_DRIFT_MPS,
    MAX_LEAP_S,
    MAX_TEST_RATIO,
    MAX_TIME_NS,
    SIGMA_RANGE,
)
from tsarm.model.units import NS_PER_S, Rows, relaid, struct

EPOCH = struct(
    time_ns="i8", count="i4", leap_s="i4", clock_event="i4", known_step_m="f8",
    elapsed_ns="i8", elapsed_error_s="f8", signal_test_ratio="f8",
    reference_ns="i8", reference_error_s="f8", declares_steps="i4",
)  # fmt: skip
RESIDUAL = struct(
    bias_m="f8", bias_sigma_m="f8", drift_mps="f8", drift_sigma_mps="f8", has_drift="i4",
    system="i4",
)  # fmt: skip
_FIRST_FIELDS = 5  # that each of them had in the first release


class ClockEvent(IntEnum):
    """What the receiver says it did to its own clock, as `tsarm_clock_event_t` describes."""

    NONE = 0
    RESET = 1
    RESTART = 2


class System(IntEnum):
    """A constellation."""

    GPS = 0
    GALILEO = 1
    BEIDOU = 2


SYSTEM_LETTERS = "GEC"  # as in RINEX


def systems_named(text: str) -> frozenset[System]:
    """From letters, such as `G,E` or `GE`."""
    letters = [letter for letter in str(text).upper() if letter not in ",+ "]
    if not letters or set(letters) - set(SYSTEM_LETTERS):
        raise InputError(f"systems are G (GPS), E (Galileo) and C (BeiDou), not {text!r}")
    return frozenset(System(SYSTEM_LETTERS.index(letter)) for letter in letters)


class _Residual(NamedTuple):
    bias_m: float
    bias_sigma_m: float
    drift_mps: float | None
    drift_sigma_mps: float | None


class Residual(Extensible, _Residual):  # type: ignore[misc]
    """What one satellite says about the receiver's clock. Without Doppler, leave the drift out."""

    _later = ("system",)
    system: System = System.GPS

    def __new__(
        cls, bias_m: float, bias_sigma_m: float, drift_mps: float | None = None,
        drift_sigma_mps: float | None = None, system: System = System.GPS,
    ) -> Self:  # fmt: skip
        self = super().__new__(cls, bias_m, bias_sigma_m, drift_mps, drift_sigma_mps)
        if system:
            self.system = system
        return self

    def _fault(self) -> str | None:
        """Why a tracker would refuse this, if it would."""
        pairs = [("bias_m", self.bias_m, MAX_BIAS_M, "bias_sigma_m", self.bias_sigma_m)]
        if self.drift_mps is not None:
            sigma = math.nan if self.drift_sigma_mps is None else self.drift_sigma_mps
            pairs.append(("drift_mps", self.drift_mps, MAX_DRIFT_MPS, "drift_sigma_mps", sigma))
        for name, value, limit, sigma_name, sigma in pairs:
            if not abs(value) <= limit:
                return f"{name} is {value}; it must be finite and within {limit:g} of zero"
            if not SIGMA_RANGE[0] <= sigma <= SIGMA_RANGE[1]:
                return f"{sigma_name} is {sigma}; it must be positive, from 1e-6 to 1e9"
        return None if self.system in range(len(System)) else f"system {self.system!r} is unknown"


class _Epoch(NamedTuple):
    time_ns: int
    """The receiver's time tag since the GPS epoch, or any other count."""
    residuals: Sequence[Residual]
    leap_s: int
    """GPS minus UTC. Only `Result.utc_ns` depends on it."""
    clock_event: ClockEvent
    known_step_m: float
    """A change in the bias that the caller caused, to be followed with no alarm."""


class Epoch(Extensible, _Epoch):  # type: ignore[misc]
    """One instant's residuals; none if there was no signal. `tsarm_epoch_t` describes the
    fields."""

    _later = (EPOCH.names or ())[_FIRST_FIELDS:]
    elapsed_ns: int = 0
    elapsed_error_s: float = 0.0
    signal_test_ratio: float = 0.0
    reference_ns: int = 0
    reference_error_s: float = 0.0
    declares_steps: bool = False

    def __new__(
        cls, time_ns: int, residuals: Sequence[Residual] = (), leap_s: int = 0,
        clock_event: ClockEvent = ClockEvent.NONE, known_step_m: float = 0.0,
        elapsed_ns: int = 0, elapsed_error_s: float = 0.0, signal_test_ratio: float = 0.0,
        reference_ns: int = 0, reference_error_s: float = 0.0, declares_steps: bool = False,
    ) -> Self:  # fmt: skip
        self = super().__new__(cls, time_ns, residuals, leap_s, clock_event, known_step_m)
        self.elapsed_ns, self.elapsed_error_s = elapsed_ns, elapsed_error_s
        self.signal_test_ratio, self.declares_steps = signal_test_ratio, bool(declares_steps)
        self.reference_ns, self.reference_error_s = reference_ns, reference_error_s
        return self

    def _of_system(self, system: System) -> "Epoch":
        """With only that system's residuals."""
        return self._replace(residuals=[r for r in self.residuals if r.system == system])

    def _check(self, last_ns: int | None, max_satellites: int) -> None:
        """Raise `InputError` if a tracker must refuse this epoch. Its tag must be after
        `last_ns`."""
        require_integer("time_ns", self.time_ns, -MAX_TIME_NS, MAX_TIME_NS)
        where = f"epoch at {self.time_ns / NS_PER_S:.3f} s"
        require_integer("leap_s", self.leap_s, -MAX_LEAP_S, MAX_LEAP_S)
        require_integer("clock_event", self.clock_event, 0, max(ClockEvent))
        require_number("known_step_m", self.known_step_m, -MAX_BIAS_M, MAX_BIAS_M)
        require_integer("elapsed_ns", self.elapsed_ns, -MAX_TIME_NS, MAX_TIME_NS)
        if self.elapsed_error_s != math.inf:
            require_number("elapsed_error_s", self.elapsed_error_s, 0.0, MAX_COUNT_ERROR_S)
        require_number("signal_test_ratio", self.signal_test_ratio, 0.0, MAX_TEST_RATIO)
        require_integer("reference_ns", self.reference_ns, -MAX_TIME_NS, MAX_TIME_NS)
        require_number("reference_error_s", self.reference_error_s, 0.0, MAX_COUNT_ERROR_S)
        if len(self.residuals) > max_satellites:
            raise InputError(
                f"{where} has {len(self.residuals)} satellites, but the library was built for "
                f"{max_satellites}; generate one with a larger --satellites"
            )
        if last_ns is not None and self.time_ns <= last_ns:
            raise InputError(
                f"{where}: time runs backwards or stands still (the epoch before is at "
                f"{last_ns / NS_PER_S:.3f} s)"
            )
        for number, residual in enumerate(self.residuals, 1):
            if fault := residual._fault():
                raise InputError(f"{where}, satellite {number}: {fault}")


@dataclass(frozen=True)
class Epochs:
    """Many epochs as two arrays: `EPOCH` rows, and their `RESIDUAL` rows end to end."""

    headers: Rows
    residuals: Rows

    def __post_init__(self) -> None:
        # A program may lay out its arrays as an earlier release did, without the later fields.
        for name, layout in (("headers", EPOCH), ("residuals", RESIDUAL)):
            rows = getattr(self, name)
            fields = layout.names or ()
            if rows.dtype.names in (fields[:n] for n in range(_FIRST_FIELDS, len(fields))):
                object.__setattr__(self, name, relaid(rows, layout))
        self._check()

    def _check(self) -> None:
        """Raise `InputError` unless the two arrays belong together."""
        if self.headers.dtype != EPOCH or self.residuals.dtype != RESIDUAL:
            raise InputError("Epochs needs arrays of the EPOCH and RESIDUAL dtypes")
        counts = self.headers["count"]
        flat = self.headers.ndim == self.residuals.ndim == 1
        if not flat or (counts < 0).any() or counts.sum() != len(self.residuals):
            raise InputError("the epochs' counts must add up to the number of residuals")

    @classmethod
    def of(cls, epochs: Iterable[Epoch]) -> "Epochs":
        """Pack single epochs."""
        if isinstance(epochs, Epoch) or not isinstance(epochs, Iterable):
            raise InputError(f"epochs must be Epochs or a list of Epoch, not {_kind(epochs)}")
        headers, residuals = [], []
        for epoch in epochs:
            if not isinstance(epoch, Epoch):
                raise InputError(f"each of the epochs must be an Epoch, not {_kind(epoch)}")
            epoch._replace(residuals=())._check(None, 0)
            later = (getattr(epoch, name) for name in Epoch._later)
            try:
                headers.append((epoch.time_ns, len(epoch.residuals), *epoch[2:], *later))
                for residual in epoch.residuals:
                    bias, sigma, drift, drift_sigma = residual
                    doppler = (0.0, 0.0, 0) if drift is None else (drift, drift_sigma, 1)
                    residuals.append((bias, sigma, *doppler, getattr(residual, "system", 0)))
            except (TypeError, ValueError):
                raise InputError(
                    f"epoch at {epoch.time_ns / NS_PER_S:.3f} s: residuals must be a list of "
                    f"Residual, not {epoch.residuals!r}"
                ) from None
        try:
            return cls(np.array(headers, EPOCH), np.array(residuals, RESIDUAL))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the fields of a Residual must be numbers: {error}") from None

    @classmethod
    def _given(cls, epochs: "Epochs | Iterable[Epoch]") -> "Epochs":
        """What a caller gave to `process`, as a batch."""
        return epochs if isinstance(epochs, Epochs) else cls.of(epochs)

    @classmethod
    def from_arrays(
        cls,
        time_ns: ArrayLike,
        bias_m: ArrayLike,
        bias_sigma_m: ArrayLike,
        drift_mps: ArrayLike = math.nan,
        drift_sigma_mps: ArrayLike = math.nan,
        system: ArrayLike = 0,
    ) -> "Epochs":
        """From integer tags, and arrays of a row for each epoch and a column for each satellite.
        The last four are broadcast. NaN marks an absent satellite or a missing Doppler."""
        tags, bias = np.asarray(time_ns), np.asarray(bias_m, float)
        if tags.dtype.kind != "i" or bias.ndim != 2 or tags.shape != bias.shape[:1]:
            raise InputError("time_ns must be integers, one for each row of the 2-D bias_m")
        seen = ~np.isnan(bias)
        headers, residuals = np.zeros(len(tags), EPOCH), np.zeros(seen.sum(), RESIDUAL)
        headers["time_ns"], headers["count"] = tags, seen.sum(axis=1)
        for name, values in zip(
            (*Residual._fields, "system"),
            (bias, bias_sigma_m, drift_mps, drift_sigma_mps, system),
            strict=True,
        ):
            try:
                residuals[name] = np.broadcast_to(values, bias.shape)[seen]
            except ValueError:
                raise InputError(f"{name} must be numbers that fit bias_m's {bias.shape}") from None
        residuals["has_drift"] = ~np.isnan(residuals["drift_mps"])
        return cls(headers, residuals)

    @classmethod
    def join(cls, parts: Iterable["Epochs"]) -> "Epochs":
        """Several batches as one."""
        parts = [cls.of([]), *parts]
        return cls(
            np.concatenate([p.headers for p in parts], dtype=EPOCH),
            np.concatenate([p.residuals for p in parts], dtype=RESIDUAL),
        )

    @property
    def _owner(self) -> NDArray[np.intp]:
        """For each residual, the index of its epoch."""
        return np.repeat(np.arange(len(self)), self.headers["count"])

    def _limited(self, satellites: int) -> "Epochs":
        """With only the first `satellites` of each epoch."""
        headers, counts = self.headers.copy(), self.headers["count"]
        place = np.arange(len(self.residuals)) - (np.cumsum(counts) - counts)[self._owner]
        headers["count"] = np.minimum(counts, satellites)
        return Epochs(headers, self.residuals[place < satellites])

    def _keeping(self, keep: NDArray[np.bool_]) -> "Epochs":
        """With only some of the residuals."""
        headers = self.headers.copy()
        headers["count"] = np.bincount(self._owner[keep], minlength=len(self))
        return Epochs(headers, self.residuals[keep])

    def _best(self, satellites: int) -> "Epochs":
        """Where several systems together have more than `satellites`, the best of each in turn."""
        if not (self.headers["count"] > satellites).any():
            return self
        owner, system = self._owner, self.residuals["system"]
        rank = _places(
            np.lexsort((self.residuals["bias_sigma_m"], system, owner)), owner * 1000 + system
        )
        several = np.bincount(owner[rank == 0], minlength=len(self)) > 1
        return self._keeping(
            (_places(np.lexsort((system, rank, owner)), owner) < satellites) | ~several[owner]
        )

    def __len__(self) -> int:
        return len(self.headers)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> "Epochs":
        keep = np.zeros(len(self), bool)
        keep[which] = True
        return Epochs(self.headers[keep], self.residuals[keep[self._owner]])

    def __iter__(self) -> Iterator[Epoch]:
        start = 0
        for time_ns, count, *rest in self.headers.tolist():
            rows = self.residuals[start : start + count].tolist()
            start += count
            residuals = [
                Residual(bias, sigma, drift if has else None, drift_sigma if has else None, system)
                for bias, sigma, drift, drift_sigma, has, system in rows
            ]
            yield Epoch(time_ns, residuals, *rest)


def _kind(value: object) -> str:
    return f"one {type(value).__name__}"


def _places(order: NDArray[np.intp], group: NDArray[np.intp]) -> NDArray[np.intp]:
    """Each item's place within its group, given an order that sorts the groups."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return places
