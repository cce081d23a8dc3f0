"""The window QP, declared once. Every back end is generated from this or checked against it.

    minimise  1/2 sum |w (z - x)|^2 + 1/2 sum |Q^(-1/2) (x[l+1] - F x[l] - s[l])|^2
              + sum lambda . |s[l] - s[l-1]| + sum mu . |s[l]|

docs/changing-the-qp.md says what you may change here, and how to check the result.
"""

import cvxpy as cp

from tsarm.model.units import BIAS, DRIFT


def declare(window: int, satellites: int) -> cp.Problem:
    """The problem for `window` epochs of `satellites` satellites."""
    x = cp.Variable((window, 2), name="x")  # the bias (m) and drift (m/s) that the satellites show
    s = cp.Variable((window - 1, 2), name="s")  # the attack that enters between two epochs

    # Each satellite's residuals z, and their weights w = 1 / sigma.
    z = [cp.Parameter((window, satellites), name=name) for name in ("z_bias", "z_drift")]
    w = [cp.Parameter((window, satellites), name=name) for name in ("w_bias", "w_drift")]
    # For each step, F = [[1, dt], [0, 1]] and Q^(-1/2) = [[bb, bd], [0, dd]].
    dt, bb, bd, dd = (cp.Parameter(window - 1, name=name) for name in ("dt", "bb", "bd", "dd"))
    lam, mu = (cp.Parameter(2, name=name, nonneg=True) for name in ("lam", "mu"))

    fit = [cp.multiply(w[k], z[k] - x[:, [k]]) for k in (BIAS, DRIFT)]
    bias = x[1:, BIAS] - x[:-1, BIAS] - cp.multiply(dt, x[:-1, DRIFT]) - s[:, BIAS]
    drift = x[1:, DRIFT] - x[:-1, DRIFT] - s[:, DRIFT]
    noise = [cp.multiply(bb, bias) + cp.multiply(bd, drift), cp.multiply(dd, drift)]

    objective = (
        sum(cp.sum_squares(part) for part in fit) / 2
        + sum(cp.sum_squares(part) for part in noise) / 2
        + cp.sum(cp.abs(s[1:] - s[:-1]) @ lam)
        + cp.sum(cp.abs(s) @ mu)
    )
    constraints: list[cp.Constraint] = []
    return cp.Problem(cp.Minimize(objective), constraints)
