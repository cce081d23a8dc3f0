"""The window QP, declared once. Every back end is generated from this or checked against it.

    minimise  1/2 sum |w (z - x)|^2 + 1/2 sum |Q^(-1/2) (x[l+1] - F x[l] - s[l])|^2
              + sum lambda . |s[l] - s[l-1]| + sum mu . |s[l]|

Real biases reach 5e6 m and attacks 3e8 m, so the variables are departures from a base point: any
trajectory x0, with s0[l] = x0[l+1] - F x0[l]. The objective is counted from the penalty at s0.
DPP forbids a product of parameters, so such products are parameters themselves.
"""

import cvxpy as cp
import numpy as np

from tsarm.model.units import BIAS, DRIFT, Floats
from tsarm.model.window import Window

# An l1 term whose kink is further than this from the base point (m or m/s) is handed over as if it
# were here. That changes nothing unless the solution moves that far.
KINK_REACH = 1e4
# At a price of exactly zero nothing holds an epigraph variable down, and interior points run off.
_LEAST_COST = 1e-12


def declare(window: int, satellites: int, tilted: bool = False) -> cp.Problem:
    """The DPP problem for `window` epochs of `satellites` satellites.

    A `tilted` one takes any base point (x0, s0), with the squares' gradient there as a parameter.
    """
    steps = window - 1
    x = cp.Variable((window, 2), name="x")
    s = cp.Variable((steps, 2), name="s")
    epigraphs: list[cp.Constraint] = []

    def fit(k: int, name: str) -> cp.Expression:
        weight = cp.Parameter((window, satellites), name=f"{name}_w")
        weighted_z = cp.Parameter((window, satellites), name=f"{name}_wz")
        return weighted_z - cp.multiply(weight, x[:, k : k + 1] @ np.ones((1, satellites)))

    def per_step(name: str, term: cp.Expression) -> cp.Expression:
        return cp.multiply(cp.Parameter(steps, name=name), term)

    def l1(name: str, term: cp.Expression) -> cp.Expression:
        """price (|base + term| - |base|), with price = cost scale."""
        parts = ("cost", "scale", "up", "down")
        cost, scale, up, down = (cp.Parameter(term.shape, name=f"{name}_{p}") for p in parts)
        growth = cp.Variable(term.shape, name=f"{name}_growth")
        scaled = cp.multiply(scale, term)
        epigraphs.extend([growth >= up + scaled, growth >= down - scaled])
        return cp.sum(cp.multiply(cost, growth))

    # Q^(-1/2) = [[root_bb, root_bd], [0, root_dd]], and root_dt = root_bb dt.
    bias_change, drift_change = (x[1:, k] - x[:-1, k] - s[:, k] for k in (BIAS, DRIFT))
    bias_noise = (
        per_step("root_bb", bias_change)
        - per_step("root_dt", x[:-1, DRIFT])
        + per_step("root_bd", drift_change)
    )
    drift_noise = per_step("root_dd", drift_change)

    residuals = (fit(BIAS, "bias"), fit(DRIFT, "drift"), bias_noise, drift_noise)
    squares = sum(cp.sum_squares(r) for r in residuals)
    objective = squares / 2 + l1("lam", s[1:] - s[:-1]) + l1("mu", s)
    if tilted:
        objective += sum(cp.vdot(cp.Parameter(v.shape, name=f"tilt_{v.name()}"), v) for v in (x, s))
    return cp.Problem(cp.Minimize(objective), epigraphs)


def parameter_values(window: Window, x0: Floats) -> dict[str, Floats]:
    """The declaration's parameters for `window` about the base trajectory `x0`."""
    root = window.variance**-0.5
    values = {
        "root_bb": root[:, BIAS],
        "root_dt": root[:, BIAS] * window.dt_s,
        "root_bd": -root[:, BIAS] * window.skew_s,
        "root_dd": root[:, DRIFT],
    }
    offsets = np.where(window.weight > 0, window.z - x0[:, None], 0.0)
    for k, name in ((BIAS, "bias"), (DRIFT, "drift")):
        values[f"{name}_w"] = window.weight[..., k]
        values[f"{name}_wz"] = window.weight[..., k] * offsets[..., k]
    return values | _penalty_values(window, window.increments(x0), KINK_REACH)


def tilted_values(window: Window, x0: Floats, s0: Floats, reach: float) -> dict[str, Floats]:
    """The tilted declaration's parameters, with the l1 terms clipped at `reach`."""
    values = parameter_values(window, x0) | _penalty_values(window, s0, reach)
    values["bias_wz"] = values["drift_wz"] = np.zeros(window.z.shape[:2])
    values["tilt_x"], values["tilt_s"] = window.gradient(x0, s0)
    return values


def _penalty_values(window: Window, s0: Floats, reach: float) -> dict[str, Floats]:
    values = {}
    for name, price, base in (("lam", window.lam, np.diff(s0, axis=0)), ("mu", window.mu, s0)):
        # ADMM is fastest with the price in the rows, but rows as small as 5e-10 stall every solver.
        scale = np.broadcast_to(np.maximum(price, 1.0), base.shape)
        scaled = scale * np.clip(base, -reach, reach)
        values[f"{name}_scale"] = scale
        values[f"{name}_cost"] = np.maximum(price / scale, _LEAST_COST)
        values[f"{name}_up"] = scaled - abs(scaled)
        values[f"{name}_down"] = -scaled - abs(scaled)
    return values
