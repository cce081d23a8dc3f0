"""A researcher's own variables, priced terms and run-time parameters in model/qp.py."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from editing import Package
from helpers import need

import tsarm
from tsarm.bindings import build
from tsarm.codegen import changed_qp
from tsarm.codegen.manifest import Manifest
from tsarm.model import declared, qp, reference
from tsarm.model.parameters import Parameter

END = "    return cp.Problem("
SLACK = "slack = cp.Variable((window - 1, 2), nonneg=True)"
GAMMA = 'gamma = cp.Parameter(name="gamma", nonneg=True, value=0.25)'
MOST = 'most = cp.Parameter(2, name="most", nonneg=True, value=[50, 20])'
SECOND = "cp.sum(cp.abs(cp.diff(s, 2, axis=0)) @ lam)"
# One of each new kind, in one tree.
EVERY_KIND = f"""{SLACK}; {GAMMA}; {MOST}
objective += gamma * {SECOND} + cp.sum(slack @ lam) + cp.sum_squares(slack) / 100
objective += cp.sum(cp.max(cp.abs(s), axis=1)) * mu[0] / 10 + lam[0] * cp.sum(cp.huber(s)) / 100
constraints += [cp.abs(s[:, k]) <= most[k] + slack[:, k] for k in (BIAS, DRIFT)]"""


def appended(lines):
    return END, "".join(f"    {line}\n" for line in lines.splitlines()) + END


@pytest.fixture
def declare(monkeypatch):
    """Adds lines to the declaration in this process, which is far quicker than a copy of it."""

    def forget():
        declared.own_parameters.cache_clear()
        reference._problem.cache_clear()

    def add(lines):
        names = {}
        exec(Path(qp.__file__).read_text().replace(*appended(lines)), names)
        monkeypatch.setattr(qp, "declare", names["declare"])
        forget()

    yield add
    forget()


@pytest.mark.parametrize(
    "lines",
    [
        "objective += mu[0] * cp.max(cp.abs(s[:, 0])) + cp.sum(cp.pos(s - 3) @ mu)",
        "objective += cp.sum(lam @ cp.square(cp.diff(s, axis=0)).T) / 10",
        "objective -= mu[1] * cp.sum(cp.minimum(s[:, 0], s[:, 1], 0))",
        "objective += cp.norm1(cp.diff(s, 2, axis=0) @ cp.diag(lam))",
        "objective += cp.sum(cp.maximum(cp.abs(s), 2 * cp.abs(s) - 10) @ mu)",
        f"objective += {SECOND} + cp.sum_squares(s) / 100",
        "t = cp.Variable(); objective += 3 * t; constraints += [cp.abs(s[:, 0]) <= t]",
        f"{GAMMA}; objective += lam[0] * cp.norm1(s[1:, 0] - gamma * s[:-1, 0])",
        f"{GAMMA}; objective += gamma * sum(cp.sum_squares(part) for part in noise)",
        f"{GAMMA}; objective += cp.sum(cp.huber(s, gamma)) + gamma**2 * cp.sum_squares(s)",
        f"{MOST}; constraints += [cp.abs(s) <= most]",
    ],
)
def test_the_solvers_form_has_the_declared_minimiser_in_a_padded_window(lines, declare):
    declare(lines)
    window = declared.random_point(np.random.default_rng(1), 6, 2, 30.0)[0]
    plain = declared.fill(qp.declare(6, 2), window)
    plain.solve("CLARABEL", ignore_dpp=True, canon_backend="SCIPY", tol_gap_rel=1e-12)
    assert reference.solve(window, size=9).s == pytest.approx(plain.var_dict["s"].value, abs=1e-4)
    assert not declared.matches_the_standard()


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("constraints += [s <= cp.Parameter(value=3.0)]", "needs a name"),
        ('constraints += [s <= cp.Parameter(name="a b", value=3.0)]', "needs a name"),
        ('constraints += [s <= cp.Parameter(name="a", value=float("inf"))]', "must be finite"),
        ('constraints += [s <= cp.Parameter(name="a", value=window)]', "depend on the window"),
        ('constraints += [s <= cp.Parameter(name=n, value=1) for n in "aA"]', "only in case"),
        ('objective += cp.Parameter(name="a", value=1) * cp.norm1(s)', "needs nonneg=True"),
        ("constraints += [s <= cp.Variable(integer=True)]", "no integers"),
        (f"{GAMMA}; objective += cp.exp(gamma) * cp.norm1(s)", "cannot be worked out"),
        ("objective += mu[0] * cp.norm1(x)", "x has no fixed origin"),
        ("objective += mu[0] * cp.norm1(cp.multiply(dt, s[:, 0]))", "dt may appear only"),
        ("objective += mu[0] * cp.mean(cp.abs(s))", "short window"),
        ("objective += mu[0] * cp.norm(s[:, 0], 2)", "not a QP"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_what_is_still_refused_says_why(lines, reason, declare):
    declare(lines)
    with pytest.raises(tsarm.BuildError, match=reason):
        changed_qp.check(tsarm.Spec(8, 2, "sparse"))


def test_a_parameter_that_changes_nothing_yet_still_makes_a_changed_qp(declare):
    declare(f"{GAMMA}; gamma.value = 0; objective += gamma * cp.norm1(s)")
    assert not declared.matches_the_standard()


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("mots", [1, 2], "no parameter 'mots' to set. It has most"),
        ("most", 1, r"numbers of shape \(2,\)"),
        ("most", ["1", "2"], "numbers of shape"),
        ("most", [1, [2]], "numbers of shape"),
        ("most", [1, -2], "finite and >= 0"),
        ("most", [1, np.nan], "finite and >= 0"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(name, value, reason):
    tracker = tsarm.ReferenceTracker()
    assert tracker.parameters == {}
    tracker._declared = (Parameter("most", (2,), "nonneg", (50.0, 20.0)),)
    with pytest.raises(tsarm.InputError, match=reason):
        tracker.set_parameter(name, value)
    assert tracker.parameters["most"].tolist() == [50, 20]


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    made = Package(tmp_path_factory.mktemp("own")).edit_qp(appended(EVERY_KIND))
    size = ["--window", 10, "--satellites", 6]
    status, out = made.tsarm(
        "generate", "--solver", "sparse", *size, "--prefix", "gps", "--out", "tree"
    )
    assert status == 0, out
    return made


@pytest.mark.slow
def test_every_kind_verifies_on_the_host_and_the_chip(package):
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    status, out = package.tsarm("verify", "tree", "--target", "stm32f405")
    assert status == 0, out


# Solves one window with the declared values, and then with others.
FIRMWARE = """
#include <math.h>
#include <stdio.h>
#include "gps_update.h"
#include "../host/gps_host.h"

static gps_t tracker;
%s
static void solve(void)
{
    const gps_host_window_t window = {8, 1, z, weight, dt_s, skew_s, variance, lam, mu};
    double x[16], s[14], seconds;
    if (gps_host_solve(&tracker, &window, x, s, &seconds) < 0) return;
    for (int i = 0; i < 14; ++i) printf("%%.9f ", s[i]);
}

int main(void)
{
    if (gps_update_gamma(NAN) != GPS_ERROR_VALUE || gps_update_gamma(-1.0) != GPS_ERROR_VALUE ||
        gps_update_most(2, 1.0) != GPS_ERROR_VALUE || gps_update_most(-1, 1.0) != GPS_ERROR_VALUE)
        return 1;
    solve();
    if (gps_update_gamma(0.0) || gps_update_most(0, 5.0)) return 2;
    solve();
    return 0;
}
"""


@pytest.mark.slow
def test_a_parameter_set_in_c_gives_what_cvxpy_gives_for_that_value(package, declare, tmp_path):
    tree = package.folder / "tree"
    window = declared.random_point(np.random.default_rng(2), 8, 1, 100.0)[0]
    arrays = "".join(
        f"static const double {name}[] = {{{str(value.ravel().tolist())[1:-1]}}};\n"
        for name, value in vars(window).items()
        if name != "parameters"
    )
    (tmp_path / "main.c").write_text(FIRMWARE % arrays)
    sources = [tmp_path / "main.c", build.library_for(tree)]
    command = [*build.compiler(), f"-I{tree}/include", *sources, "-o", tmp_path / "main"]
    subprocess.run(command, check=True)
    out = subprocess.run([tmp_path / "main"], check=True, capture_output=True).stdout
    found = np.array(out.split(), float).reshape(2, 7, 2)

    declare(EVERY_KIND)
    plain = declared.fill(qp.declare(8, 1), window)
    for s in found:
        plain.solve("CLARABEL", ignore_dpp=True, tol_gap_rel=1e-12)
        assert s == pytest.approx(plain.var_dict["s"].value, abs=1e-3)
        plain.param_dict["gamma"].value, plain.param_dict["most"].value = 0.0, [5.0, 20.0]
    assert abs(found[0] - found[1]).max() > 1

    listed = [(p.name, p.default) for p in Manifest.read(tree).parameters]
    assert listed == [("gamma", (0.25,)), ("most", (50, 20))]
    assert "gps_update_most(int32_t index, double value)" in (tree / "README.md").read_text()


# Two trackers of each kind take turns. Only the second of each has its parameters set.
TRACKERS = """
import json, tsarm
from tsarm.sim.receiver import Receiver
library, epochs = tsarm.Library.open("tree"), Receiver().take(12).epochs._limited(6)
epochs.residuals["bias_m"][6 * 6 :] += 300
settings = tsarm.Settings(profile="paper", window=10, paper_lambda=5.0)
trackers = [tsarm.Tracker(settings, library) for _ in "ab"]
trackers += [tsarm.ReferenceTracker(settings) for _ in "ab"]
for tracker in trackers[1::2]:
    tracker.set_parameter("gamma", 3)
    tracker.set_parameter("most", [1, 1])
print(json.dumps([[t.step(epoch).bias_m for t in trackers] for epoch in epochs][-1]))
"""


@pytest.mark.slow
def test_trackers_that_share_a_library_keep_their_own_values(package):
    status, out = package.python("-c", TRACKERS)
    assert status == 0, out
    usual, changed, *expected = json.loads(out)
    assert [usual, changed] == pytest.approx(expected, abs=0.01)
    assert abs(usual - changed) > 1


@pytest.mark.slow
def test_the_standard_qp_in_words_that_hide_its_terms_still_gets_its_prices(tmp_path):
    package = Package(tmp_path).edit_qp(
        ("cp.sum(cp.abs(s) @ mu)", "sum(cp.abs(s[step]) @ mu for step in range(window - 1))")
    )
    code = """
import numpy as np, tsarm
from tsarm.model import standard
from tsarm.verification import windows
window = windows.make_window(np.random.default_rng(0), 5, 2, "step", "none", "lambda+mu")
errors = windows.compare(tsarm.Library.build(tsarm.Spec(6, 2, "sparse")), window)
assert standard.is_standard() and errors.passes(0.001), errors
"""
    assert package.python("-c", code) == (0, "")
