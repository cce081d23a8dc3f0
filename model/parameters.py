"""The parameters that a changed declaration adds, which can be set while a tracker runs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsarm.model.errors import InputError
from tsarm.model.units import Floats

# For each sign that CVXPY can declare: how a value must compare with zero, in C and in NumPy.
SIGNS = {
    "pos": (">", np.greater),
    "neg": ("<", np.less),
    "nonneg": (">=", np.greater_equal),
    "nonpos": ("<=", np.less_equal),
}


@dataclass(frozen=True)
class Parameter:
    """A `cp.Parameter` that was declared with a value."""

    name: str
    shape: tuple[int, ...]
    sign: str
    """A key of `SIGNS`, or empty."""
    default: tuple[float, ...]
    """By columns, as cvxpygen stores it."""

    def __post_init__(self) -> None:
        if self.sign not in ("", *SIGNS) or not str(self.name).isidentifier():
            raise InputError(f"there can be no parameter {self.name!r} of sign {self.sign!r}")
        object.__setattr__(self, "shape", tuple(self.shape))  # JSON has only lists
        object.__setattr__(self, "default", tuple(self.default))
        self.checked(self.declared)

    @property
    def declared(self) -> Floats:
        """The default, in its shape."""
        return np.reshape(self.default, self.shape, order="F")

    @property
    def rule(self) -> str:
        """What each entry must be."""
        return "finite" + (f" and {SIGNS[self.sign][0]} 0" if self.sign else "")

    def checked(self, value: ArrayLike) -> Floats:
        """A copy of `value`; `InputError` if this parameter cannot take it."""
        try:
            given = np.asarray(value)
        except ValueError:  # rows of unequal length
            given = np.asarray(None)
        if given.dtype.kind not in "iuf" or given.shape != self.shape:
            wanted = f"numbers of shape {self.shape}" if self.shape else "one number"
            raise InputError(f"the parameter {self.name} takes {wanted}, not {value!r}")
        if not np.isfinite(given).all() or (self.sign and not SIGNS[self.sign][1](given, 0).all()):
            raise InputError(f"the parameter {self.name} must be {self.rule}, not {value!r}")
        return given.astype(float)


class Settable:
    """What both trackers offer for the parameters."""

    _declared: tuple[Parameter, ...]
    _values: Mapping[str, Floats]
    """Those that have been set."""

    @property
    def parameters(self) -> dict[str, Floats]:
        """The value in force of each parameter that model/qp.py declares with a value. The standard
        QP has none."""
        return {p.name: np.array(self._values.get(p.name, p.declared)) for p in self._declared}

    def set_parameter(self, name: str, value: ArrayLike) -> None:
        """Give one of `parameters` a value, for this tracker alone and from its next solve on.

        An unknown name, a wrong shape or sign, NaN or infinity raises `InputError`.
        """
        for parameter in self._declared:
            if parameter.name == name:
                self._values = {**self._values, name: parameter.checked(value)}
                return
        known = ", ".join(self.parameters) or "none; declare one with a value in model/qp.py"
        raise InputError(f"the QP has no parameter {name!r} to set. It has {known}")
