"""The declaration of `qp` as it stands: given a window's numbers, and evaluated at a point."""

import re
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from tsarm.model import qp
from tsarm.model.errors import BuildError, InputError, SolverError
from tsarm.model.parameters import SIGNS, Parameter
from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.model.window import Window

PRICES = ("lam", "mu")
SUPPLIED = ("z_bias", "z_drift", "w_bias", "w_drift", "dt", "bb", "bd", "dd", *PRICES)
_ROOM = 1e-7  # beyond the least violation, so that a solver finds an interior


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


def sign_of(leaf: Any) -> str:
    """The sign that a variable or parameter of the researcher's own was declared with, if any."""
    given = {name for name, on in leaf.attributes.items() if on is not False and on is not None}
    if others := given - SIGNS.keys():
        raise refusal(
            f"{leaf.name()} is declared with {min(others)}, and only a sign such as nonneg is "
            "honoured. State a bound as a constraint; a QP has no integers"
        )
    return min(given, default="")


def own_variables(problem: Any) -> list[cp.Variable]:
    """Those besides x and s."""
    return [variable for variable in problem.variables() if variable.name() not in ("x", "s")]


@cache
def own_parameters() -> tuple[Parameter, ...]:
    """The parameters that the declaration gives a value, by name."""
    found = _own_parameters(qp.declare(8, 1))
    if found != _own_parameters(qp.declare(9, 2)):
        raise refusal(
            "the shape and value of your own parameter must not depend on the window or the "
            "satellites. Make it a scalar or a short vector"
        )
    if len({parameter.name.lower() for parameter in found}) < len(found):
        raise refusal("two of your parameters have one name, or names that differ only in case")
    return found


def _own_parameters(problem: cp.Problem) -> tuple[Parameter, ...]:
    found = []
    for given in problem.parameters():
        if (name := given.name()) in SUPPLIED:
            continue
        if given.value is None:
            raise _no_value(given)
        if not re.fullmatch(r"(?!param\d+$)[A-Za-z]\w*", name, re.ASCII):
            raise refusal(
                f'the parameter {name!r} needs a name that C can use, such as name="most_m"'
            )
        default = tuple(np.ravel(np.asarray(given.value, float), "F").tolist())
        try:
            found.append(Parameter(name, given.shape, sign_of(given), default))
        except InputError as error:
            raise refusal(str(error)) from None
    return tuple(sorted(found, key=lambda parameter: parameter.name))


def _no_value(parameter: cp.Parameter) -> BuildError:
    return refusal(
        f"the tracker has no value for the parameter {parameter.name()!r} of shape "
        f"{parameter.shape}. It supplies only {', '.join(SUPPLIED)}; give yours another name and "
        "a default, with value="
    )


def fill(problem: cp.Problem, window: Window) -> cp.Problem:
    """Give a declared problem the parameters of `window`."""
    values = {p.name: p.declared for p in own_parameters()} | {**window.parameters}
    values |= _values(window)
    for parameter in problem.parameters():
        if (value := values.get(parameter.name())) is None or np.shape(value) != parameter.shape:
            raise _no_value(parameter)
        parameter.value = value
    return problem


def place(problem: cp.Problem, x: Floats, s: Floats) -> cp.Problem:
    """Give a declared problem's variables these values, and the researcher's own ones zero."""
    for name, value in (("x", x), ("s", s)):
        variable = problem.var_dict.get(name)
        if variable is None or variable.shape != value.shape or any(variable.attributes.values()):
            raise refusal(
                f"it needs a plain variable {name} of shape {value.shape}; state any sign or bound "
                "as a constraint"
            )
        variable.value = value
    for variable in own_variables(problem):
        variable.save_value(np.zeros(variable.shape))
    return problem


def evaluate(window: Window, x: Floats, s: Floats) -> tuple[float, float]:
    """The declared objective at a point, and the most by which it breaks a constraint. The
    researcher's own variables take their best values there."""
    problem = place(fill(qp.declare(*window.z.shape[:2]), window), x, s)
    if own_variables(problem):
        _settle(problem)
    violations = [np.max(constraint.violation()) for constraint in problem.constraints]
    return float(problem.objective.value), float(max(violations, default=0.0))


def _settle(problem: cp.Problem) -> None:
    """Minimise over the researcher's own variables. If they cannot meet their constraints, they
    come as near as they can."""

    def held(node: Any) -> Any:
        if not own_variables(node):
            return cp.Constant(node.value)
        return node.copy([*map(held, node.args)]) if node.args else node

    def solved(objective: Any, room: Any) -> bool:
        rows = [(held(c.expr), c) for c in problem.constraints if own_variables(c)]
        sizes = [cp.abs(e) if isinstance(c, cp.constraints.Equality) else e for e, c in rows]
        rest = cp.Problem(cp.Minimize(objective), [size <= room for size in sizes])
        with warnings.catch_warnings(action="ignore"):
            rest.solve(cp.CLARABEL, tol_gap_rel=1e-11, tol_infeas_abs=1e-16, tol_infeas_rel=1e-16)
        return bool(rest.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE))

    objective, room = held(problem.objective.expr), cp.Variable(nonneg=True)
    with suppress(cp.SolverError):
        if solved(objective, 0.0):
            return
    with suppress(cp.SolverError):
        if solved(room, room) and solved(objective, room.value + _ROOM):
            return
    raise SolverError("the reference solver found no values for the declaration's own variables")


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
    plain = qp.declare(8, 3)
    return not (plain.constraints or own_variables(plain) or own_parameters()) and all(
        np.isclose(evaluate(window, x, s)[0], window.objective(x, s), rtol=1e-11, atol=0)
        for window, x, s in points
    )
