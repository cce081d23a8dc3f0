"""The declaration of `qp` as it stands: given a window's numbers, and evaluated at a point."""

import cvxpy as cp
import numpy as np

from tsarm.model import qp
from tsarm.model.errors import BuildError
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.model.window import Window


def refusal(reason: str) -> BuildError:
    """The error for a declaration that tsarm cannot honour."""
    return BuildError(f"{qp.__file__}: {reason}")


def _values(window: Window) -> dict[str, Floats]:
    root, z = window.variance**-0.5, np.where(window.weight > 0, window.z, 0.0)
    return {
        "z_bias": z[..., BIAS],
        "z_drift": z[..., DRIFT],
        "w_bias": window.weight[..., BIAS],
        "w_drift": window.weight[..., DRIFT],
        "dt": window.dt_s,
        "bb": root[:, BIAS],
        "bd": -root[:, BIAS] * window.skew_s,
        "dd": root[:, DRIFT],
        "lam": window.lam,
        "mu": window.mu,
    }


def fill(problem: cp.Problem, window: Window) -> cp.Problem:
    """Give a declared problem the parameters of `window`."""
    values = _values(window)
    for parameter in problem.parameters():
        if np.shape(values.get(parameter.name(), ())) != parameter.shape or parameter.is_scalar():
            raise refusal(
                f"the tracker has no value for the parameter {parameter.name()!r} of shape "
                f"{parameter.shape}. It supplies only {', '.join(values)}; write a number instead"
            )
        parameter.value = values[parameter.name()]
    return problem


def place(problem: cp.Problem, x: Floats, s: Floats) -> cp.Problem:
    """Give a declared problem's variables these values."""
    for name, value in (("x", x), ("s", s)):
        variable = problem.var_dict.get(name)
        if variable is None or variable.shape != value.shape or any(variable.attributes.values()):
            raise refusal(
                f"it needs a plain variable {name} of shape {value.shape}; state any sign or bound "
                "as a constraint"
            )
        variable.value = value
    if others := problem.var_dict.keys() - {"x", "s"}:
        raise refusal(f"the tracker reads only x and s, so there can be no variable {min(others)}")
    return problem


def evaluate(window: Window, x: Floats, s: Floats) -> tuple[float, float]:
    """The declared objective at a point, and the most by which it breaks a constraint."""
    problem = place(fill(qp.declare(*window.z.shape[:2]), window), x, s)
    violations = [np.max(constraint.violation()) for constraint in problem.constraints]
    return float(problem.objective.value), float(max(violations, default=0.0))


def random_point(
    rng: np.random.Generator, epochs: int, satellites: int, size: float = 1.0
) -> tuple[Window, Floats, Floats]:
    """A window, an x and an s of unrelated numbers, at which expressions can be told apart."""

    def positive(*shape: int) -> Floats:
        return rng.uniform(0.5, 2.0, shape)

    shapes = (epochs, satellites, 2), (epochs, 2), (epochs - 1, 2)
    z, x, s = (size * rng.normal(size=shape) for shape in shapes)
    steps = positive(epochs - 1), positive(epochs - 1), positive(epochs - 1, 2)
    return Window(z, positive(*z.shape), *steps, positive(2), positive(2)), x, s


def matches_the_standard() -> bool:
    """Whether the declaration is still `Window.objective`, however it is now written."""
    rng = np.random.default_rng(0)
    points = [random_point(rng, 8 + power % 5, 3, 10.0**power) for power in range(-3, 10)]
    return not qp.declare(8, 3).constraints and all(
        np.isclose(evaluate(window, x, s)[0], window.objective(x, s), rtol=1e-11, atol=0)
        for window, x, s in points
    )
