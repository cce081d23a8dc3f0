"""The exceptions that tsarm raises on purpose, and the range check that most of them come from."""

import math
import numbers
import warnings
from typing import Any


class TsarmError(Exception):
    """Base of every deliberate failure. The message names the cause and, where known, the mend."""


class InputError(TsarmError, ValueError):
    """A setting, a file or an epoch cannot be used."""


class RefusedEpochError(InputError):
    """An epoch of a batch was refused. `results` holds what the epochs before it gave."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


class BuildError(TsarmError):
    """C could not be generated, compiled or loaded."""


class SolverError(TsarmError):
    """A window's solve did not converge."""


class ConvergenceWarning(RuntimeWarning):
    """A solve was discarded. Its results have `iterations` -1 and the state `HOLDOVER`."""


def warn_if_unconverged(failed: bool) -> None:
    """Tell the tracker's caller that a solve was discarded."""
    if failed:
        message = "a solve did not converge and was discarded; its epochs are in holdover"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def require_flag(name: str, value: object) -> None:
    """Refuse anything but true or false, as Python, NumPy or C gives them."""
    if getattr(value, "ndim", 0) or value not in (False, True):
        raise InputError(f"{name} must be True or False, not {value!r}")


def require_integer(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")


def require_number(name: str, value: object, low: float, high: float) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or not low <= value <= high:  # type: ignore[arg-type, operator]
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
