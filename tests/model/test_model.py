import math
import re

import cvxpy as cp
import numpy as np
import pytest
from helpers import TOP

from tsarm import InputError, Oscillator, Settings, Spec
from tsarm.codegen import constants, solver_tuning
from tsarm.model import declared, limits, qp, reference, standard, tuning
from tsarm.model.conditioning import conditioned, parameter_values
from tsarm.model.oscillator import PAPER
from tsarm.model.paper import accumulate
from tsarm.verification.windows import FAULTS, make_window


@pytest.mark.parametrize("size", [(3, 1), (10, 4), (50, 12)])
def test_the_conditioned_form_is_dpp(size):
    problem = conditioned(*size).problem
    assert problem.is_dcp(dpp=True)
    assert problem.is_qp()


@pytest.mark.parametrize("attack", ["clean", "step", "ramp"])
def test_declaration_is_the_equation_as_written(attack):
    """Against the objective typed out term by term, with no base point and a dense Q."""
    w = make_window(np.random.default_rng(1), 8, 3, attack, "gaps", "lambda+mu")
    origin = np.array([w.z[0, 0, 0], 0])
    x, s = cp.Variable((8, 2)), cp.Variable((7, 2))
    cost = sum(
        cp.sum_squares(cp.multiply(w.weight[i, n], w.z[i, n] - origin - x[i])) / 2
        for i in range(8)
        for n in range(3)
    )
    for i, dt in enumerate(w.dt_s):
        whiten = np.linalg.inv(np.linalg.cholesky(PAPER.covariance(dt)))
        cost += cp.sum_squares(whiten @ (x[i + 1] - np.array([[1, dt], [0, 1]]) @ x[i] - s[i])) / 2
        cost += w.mu @ cp.abs(s[i]) + (w.lam @ cp.abs(s[i] - s[i - 1]) if i else 0)
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL, tol_gap_rel=1e-11)

    ours = reference.solve(w)
    assert abs(ours.x - origin - x.value).max() < 0.01
    assert abs(ours.s - s.value).max() < 0.01
    assert w.objective(ours.x, ours.s) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("penalty", ["lambda", "lambda+mu"])
def test_the_declared_and_the_conditioned_form_are_one_problem(penalty, fault):
    """Their objectives differ by one constant at any point, and they have the same minimum."""
    rng = np.random.default_rng(4)
    w = make_window(rng, 9, 3, "step", fault, penalty)
    w.z[..., 0] -= w.z[0, 0, 0]
    x0, problem, differences = w.measured(), conditioned(9, 3).problem, []
    for parameter in problem.parameters():
        parameter.value = parameter_values(w, x0)[parameter.name()]
    for _ in range(3):
        dx, ds = rng.normal(size=(9, 2)), rng.normal(size=(8, 2))
        held = [problem.var_dict["x"] == dx, problem.var_dict["s"] == ds]
        there = cp.Problem(problem.objective, problem.constraints + held).solve(cp.CLARABEL)
        differences.append(declared.evaluate(w, x0 + dx, w.increments(x0) + ds)[0] - there)
    assert np.ptp(differences) < 1e-3
    best = declared.fill(qp.declare(9, 3), w).solve(cp.CLARABEL, ignore_dpp=True)
    assert declared.evaluate(w, *reference.solve(w)[:2])[0] == pytest.approx(best, rel=1e-6)


def test_the_released_declaration_is_the_standard_one():
    assert declared.matches_the_standard()
    assert standard._digest() == standard._KNOWN_DIGEST, "put the new digest into standard.py"


@pytest.mark.parametrize("module", [limits, tuning, solver_tuning])
def test_every_constant_has_its_reason_and_is_stated_only_in_python(module):
    names = [name for name, _ in constants.documented(module)]
    assert names == [name for name in vars(module) if name.isupper()]
    code = "".join(path.read_text() for path in (TOP / "codegen").rglob("*.[ch]"))
    assert [name for name in names if not re.search(rf"\b{name}\b", code)] == []
    assert [name for name in names if f"#define {name} " in code] == []


def test_fusing_keeps_the_minimiser():
    w = make_window(np.random.default_rng(2), 12, 8, "ramp", "satellites", "lambda+mu")
    many, one = reference.solve(w), reference.solve(w.fused())
    assert abs(many.x - one.x).max() < 1e-4
    assert abs(many.s - one.s).max() < 1e-4


def test_covariance_of_the_papers_oscillator():
    expected = [[0.035950 + 0.035481 / 3, 0.035481 / 2], [0.035481 / 2, 0.035481]]
    assert PAPER.covariance(1.0) == pytest.approx(np.array(expected), rel=1e-4)


def test_covariance_composes_over_a_gap():
    f = np.array([[1, 3.0], [0, 1]])
    assert PAPER.covariance(5.0) == pytest.approx(
        f @ PAPER.covariance(2.0) @ f.T + PAPER.covariance(3.0)
    )


def test_a_drift_attack_is_integrated_into_the_bias():
    s = np.array([[0, 2.0], [0, 0], [5.0, 0]])
    assert accumulate(s, np.array([1.0, 10.0, 1.0])).tolist() == [[0, 0], [0, 2], [20, 2], [27, 2]]


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: Spec(window=2), "window"),
        (lambda: Spec(window=101, solver="qocogen"), "window"),
        (lambda: Spec(window=10.0), "window"),
        (lambda: Spec(satellites=0), "satellites"),
        (lambda: Spec(satellites=True), "satellites"),
        (lambda: Spec(solver="simplex"), "solver"),
        (lambda: Settings(window=10, lag=10), "lag"),
        (lambda: Settings(profile="other"), "profile"),
        (lambda: Settings(paper_lambda=math.nan), "paper_lambda"),
        (lambda: Oscillator(0, 1e-20, 0.1), "h0"),
        (lambda: Oscillator(1e-19, math.inf, 0.1), "h_minus2"),
    ],
)
def test_out_of_range_is_named(make, word):
    with pytest.raises(InputError, match=word):
        make()
