"""An edited model/qp.py is honoured, or refused with the reason."""

import json
import random
import re

import pytest
from editing import Package
from helpers import TOP, need, residual_text

from tsarm import Spec
from tsarm.bindings import build
from tsarm.sim.receiver import Receiver

NO_CONSTRAINTS = "list[cp.Constraint] = []"
LAM, MU = "cp.sum(cp.abs(s[1:] - s[:-1]) @ lam)", "cp.sum(cp.abs(s) @ mu)"
FIT, NOISE = (f"sum(cp.sum_squares(part) for part in {name}) / 2" for name in ("fit", "noise"))
SMALL = ["--window", 10, "--satellites", 6, "--out", "tree"]
# Solves a window with a step of the given size in the C, and by CVXPY from the declaration alone.
SOLVE = """
import sys, numpy as np, tsarm
from tsarm.model import declared, qp
from tsarm.verification.windows import make_window
window = make_window(np.random.default_rng(0), 8, 4, "clean", "none", "lambda+mu")
window.z[..., 0] += float(sys.argv[1]) * (np.arange(8) >= 4)[:, None] - window.z[0, 0, 0]
plain = declared.fill(qp.declare(8, 4), window)
plain.solve("CLARABEL", ignore_dpp=True, tol_gap_rel=1e-12)
s = tsarm.Library.open("tree")._solve(window).s
print(abs(s - plain.var_dict["s"].value).max(), abs(s).max())
"""


def constrained(text):
    return NO_CONSTRAINTS, NO_CONSTRAINTS.replace("[]", f"[{text}]")


def generate_and_verify(package, *options):
    for command in (["generate", *options], ["verify", "tree"]):
        status, out = package.tsarm(*command)
        assert status == 0, out


def solved(package, step_m):
    status, out = package.python("-c", SOLVE, step_m)
    assert status == 0, out
    return map(float, out.split()[-2:])


@pytest.mark.slow
def test_the_tutorial_goes_from_the_edit_to_verified_c_its_cost_and_its_score(tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    page = (TOP / "docs/tutorial.md").read_text()
    ((old, new),) = re.findall(r"(?m)^```diff\n-(.*)\n\+(.*)\n```", page)
    package = Package(tmp_path).edit_qp((old, new))
    printed = {}
    for command in map(str.split, re.findall(r"(?m)^\$ tsarm (.*)", page)):
        status, printed[command[0]] = package.tsarm(*command)
        assert status == 0, printed[command[0]]
    assert "instructions" in printed["bench"]
    differing = printed["evaluate"].partition("differs")[2].replace(",", "")
    quoted = re.findall(r"(?m)^\| `(\S+)` \| (\S+) \| (\S+) \|", page.replace(",", ""))
    assert len(quoted) == 3
    for scenario, *rms_m in quoted:
        found = re.findall(rf"(?m)^{scenario} +tsarm_\w+ +(\S+)", differing)
        assert [*map(float, found)] == pytest.approx([*map(float, rms_m)], rel=0.1), scenario


@pytest.mark.slow
def test_a_bound_holds_however_large_the_step(tmp_path):
    package = Package(tmp_path).edit_qp(BOUND)
    generate_and_verify(package, "--out", "tree")
    for step_m in (3000, 30_000):  # the second is past the reach at which kinks are clipped
        error_m, largest_m = solved(package, step_m)
        assert (error_m < 0.01, largest_m) == (True, pytest.approx(50, abs=0.001))


@pytest.mark.slow
@pytest.mark.parametrize(
    "edits",
    [
        [(LAM, f"0.05 * {LAM}"), (MU, f"0.05 * {MU}")],
        [(MU, "cp.sum_squares(s) / 100")],
        [(NOISE, "sum(cp.sum(cp.huber(part, 2)) for part in noise)")],
    ],
    ids=["cheaper", "ridge", "huber"],
)
def test_a_changed_objective_is_honoured_without_the_short_cut(edits, tmp_path):
    package = Package(tmp_path).edit_qp(*edits)
    assert package.tsarm("generate", *SMALL)[0] == 0
    assert next(solved(package, 30)) < 0.01
    code = """
import tsarm
from tsarm.sim.receiver import Receiver
library, epochs = tsarm.Library.open("tree"), Receiver().take(30).epochs._limited(6)
settings = tsarm.Settings(window=10, oscillator=tsarm.load_oscillator("paper"))
for tracker in tsarm.Tracker(settings, library), tsarm.ReferenceTracker(settings):
    assert tracker.process(epochs)["iterations"][15:].all()
"""
    assert package.python("-c", code) == (0, "")


def added(term):
    return "    constraints:", f"    objective += {term}\n    constraints:"


BOUND = constrained("cp.abs(s) <= 50")
HUBER = NOISE, "sum(cp.sum(cp.huber(part, 2)) for part in noise) / 2"
SECOND_DIFFERENCE = added("5 * cp.sum(cp.abs(s[2:] - 2 * s[1:-1] + s[:-2]))")
# A mix takes at most one of each group.
HONOURED = [
    [BOUND, constrained("s[:, DRIFT] == 0"), constrained("s[:, BIAS] >= -20")],
    [HUBER, (NOISE, f"0.3 * {NOISE}")],
    [(LAM, f"0.05 * {LAM}"), (LAM, "0"), (MU, f"3 * {MU}"), (MU, "cp.sum_squares(s)")],
    [
        SECOND_DIFFERENCE,
        added("cp.sum_squares(s) / 100"),
        added("cp.sum(cp.huber(s, 3))"),
        added("cp.sum_squares(cp.pos(s - 3))"),
        added("sum(cp.quad_form(row, cp.diag(cp.Constant([2, 1])).value + 1) for row in s) / 100"),
    ],
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit", [BOUND, HUBER, SECOND_DIFFERENCE], ids=["bound", "huber", "second"]
)
def test_one_change_still_fits_an_stm32f405_at_the_papers_window(edit, tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    status, out = (
        Package(tmp_path)
        .edit_qp(edit)
        .tsarm("bench", "--target", "stm32f405", "--solver", "sparse", "--json")
    )
    assert status == 0, out
    for row in json.loads(out):
        assert (row["ram_bytes"] <= 104 * 1024, row["max_instructions"] <= 20e6) == (True, True), (
            row
        )


@pytest.mark.slow
def test_the_solver_slides_to_the_end_of_an_almost_flat_direction(tmp_path):
    """A penalty on second differences has such directions, at the paper's window."""
    generate_and_verify(Package(tmp_path).edit_qp(SECOND_DIFFERENCE), "--out", "tree")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_seeded_mix_of_honoured_changes_verifies(seed, tmp_path):
    rng = random.Random(seed)
    package = Package(tmp_path).edit_qp(*map(rng.choice, rng.sample(HONOURED, 3)))
    generate_and_verify(package, *SMALL)


@pytest.mark.slow
def test_the_banded_solver_refuses_a_changed_qp_and_old_trees_no_longer_verify(tmp_path):
    package = Package(tmp_path).edit_qp((MU, f"0.05 * {MU}"))
    (tmp_path / "log.csv").write_text(residual_text(Receiver().take(20).epochs))
    for command in (["generate"], ["run", "log.csv"]):
        status, out = package.tsarm(*command, "--solver", "banded")
        assert (status, "choose --solver sparse" in out) == (2, True)
    status, out = package.tsarm("verify", build.tree_for(Spec(10, 4)))
    assert (status, "another QP" in out) == (1, True)


def test_the_same_qp_in_other_words_is_still_the_standard(tmp_path):
    package = Package(tmp_path).edit_qp(
        (MU, "mu[0] * cp.norm1(s[:, 0]) + mu[1] * cp.norm1(s[:, 1])")
    )
    for solver in ("banded", "sparse"):
        assert package.tsarm("generate", "--solver", solver, *SMALL)[0] == 0
        assert "TSARM_STANDARD_QP 1" in (tmp_path / "tree/include/tsarm_config.h").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (constrained('cp.abs(s) <= cp.Parameter(name="most", nonneg=True)'), "parameter 'most'"),
        (constrained("x[:, DRIFT] <= 100"), "x has no fixed origin"),
        (constrained("cp.abs(s[:, 0]) <= dt"), "dt may appear only"),
        (constrained("s >= 1, s <= 0"), "no minimiser"),
        (constrained("cp.sum(s) == 0"), "short window"),
        (('name="s")', 'name="s", nonneg=True)'), "as a constraint"),
        ((MU, "cp.sum(cp.exp(s))"), "not a QP"),
        ((MU, f"-{MU}"), "convex"),
        ((FIT, "sum(cp.sum(cp.huber(part)) for part in fit)"), "fuses the satellites"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_honoured_is_refused_with_the_reason(edit, reason, tmp_path):
    status, out = Package(tmp_path).edit_qp(edit).tsarm("generate", *SMALL)
    assert (status, reason in out, (tmp_path / "tree").exists()) == (2, True, False), out
