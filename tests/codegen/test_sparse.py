"""The sparse back end: its code, its accuracy and its cost."""

import shutil
import sys

import cvxpy as cp
import numpy as np
import pytest
from helpers import STRICT, TOP, library, need, shell, slow

from tsarm import Library, Spec
from tsarm.bench import firmware, workload
from tsarm.bindings import build
from tsarm.codegen import constants, solver_tuning
from tsarm.codegen.sparse import hooks
from tsarm.targets.processors import KIB, TARGETS
from tsarm.verification import windows

PAPERS = Spec(solver="sparse")


STEPS = 30
# Each gives a term or a constraint in x and s, from the parameter p and some numbers.
SHAPES = {
    "far difference": lambda x, s, p, rng: cp.norm1(s[4:] - s[:-4]),
    "priced kinks": lambda x, s, p, rng: cp.sum(cp.abs(x[:, 0] - p[:, 1])) * 0.3,
    "weights by step": lambda x, s, p, rng: rng.random(STEPS - 1) @ cp.abs(s[:, 1]),
    "squares by step": lambda x, s, p, rng: rng.random(STEPS - 1) @ cp.square(s[:, 0]),
    "huber": lambda x, s, p, rng: cp.sum(cp.huber(cp.diff(x[:, 1]), 0.5)),
    "largest of all": lambda x, s, p, rng: 5 * cp.max(cp.abs(s)),
    "largest in a step": lambda x, s, p, rng: cp.sum(cp.max(s, axis=1)) / 3,
    "row by row": lambda x, s, p, rng: sum(cp.sum_squares(row @ [[1, 2], [0, 1]]) for row in s),
    "transposed": lambda x, s, p, rng: cp.sum_squares(cp.multiply(p.T, x.T)),
    "every third step": lambda x, s, p, rng: cp.norm1(x[::3, 0]),
    "linear": lambda x, s, p, rng: cp.vdot(p, x),
    "bound": lambda x, s, p, rng: cp.abs(s) <= 0.4,
    "one side": lambda x, s, p, rng: x[:, 0] >= p[:, 0] - 1,
    "one step": lambda x, s, p, rng: s[3, 0] == 0,
    "a column": lambda x, s, p, rng: s[:, 1] == s[:, 0] / 2,
    "budget": lambda x, s, p, rng: cp.norm1(s[:, 0]) <= 2,
    "both ends": lambda x, s, p, rng: x[0, 1] == x[-1, 1],
}
MAIN = """
#include <stdio.h>
#include "cpg_solve.h"
int main(void)
{
    tsarm_sparse_settings.max_iterations = 80, tsarm_sparse_settings.gap = 1e-7f;
    cpg_solve();
    for (int i = 0; i < %d; ++i) printf("%%.17g ", CPG_Prim.x[i]);
    return CPG_Info.status;
}
"""


def solved_in_c(problem, folder):
    hooks.generate_code(problem, str(folder / "out"))
    backends = TOP / "codegen" / "backends"
    for path in (*folder.glob("out/c/*/*.[ch]"), *backends.glob("tsarm_sparse*.h")):
        shutil.copy(path, folder)
    (folder / "tsarm_solver_names.h").touch()
    (folder / "tsarm_solver_tuning.h").write_text(constants.header("TUNING", solver_tuning))
    (folder / "main.c").write_text(MAIN % (2 * STEPS))
    ours = backends / "tsarm_mehrotra.c", "tsarm_sparse_rows.c", "tsarm_sparse_newton.c"
    flags = "-std=c99", "-I.", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    shell("cc", *flags, *STRICT, "-c", *ours, cwd=folder)
    shell(
        "cc",
        *flags,
        "main.c",
        "cpg_solve.c",
        "cpg_workspace.c",
        *folder.glob("*.o"),
        "-lm",
        cwd=folder,
    )
    return np.array(shell(folder / "a.out").split(), float).reshape(2, STEPS).T


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, len(SHAPES)))])
def test_it_solves_qps_that_are_not_the_trackers(seed, tmp_path):
    """Each shape, with two others."""
    rng = np.random.default_rng(seed)
    x, s = cp.Variable((STEPS, 2), name="x"), cp.Variable((STEPS - 1, 2), name="s")
    p = cp.Parameter((STEPS, 2), name="p", value=rng.normal(size=(STEPS, 2)))
    names = {[*SHAPES][seed % len(SHAPES)], *rng.choice([*SHAPES], 2)}
    parts = [SHAPES[name](x, s, p, rng) for name in sorted(names)]
    constraints = [part for part in parts if isinstance(part, cp.Constraint)]
    terms = [part for part in parts if not isinstance(part, cp.Constraint)]
    terms += [cp.sum_squares(part) for part in (x - p, cp.diff(x) - s, s / 3)]
    problem = cp.Problem(cp.Minimize(sum(terms)), constraints)
    found = solved_in_c(problem, tmp_path)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert found == pytest.approx(x.value, abs=1e-4), names


def test_the_code_does_not_grow_with_the_window():
    def lines(window):
        sources = build.tree_for(Spec(window, 4, "sparse")).glob("src/tsarm_sparse_*.c")
        return sum(path.read_text().count(";") for path in sources)

    assert lines(10) == lines(20)


@pytest.mark.parametrize("window", [10, slow(3), slow(50), slow(200)])
def test_it_matches_the_reference(window):
    made = library("sparse", window, 4)
    cases = list(windows.verify(made))
    assert (len(cases), list(windows.failures(cases, made.spec))) == (96, [])


@pytest.mark.slow
def test_a_solver_that_is_wrong_only_on_hard_windows_fails_verify(tmp_path):
    tree = shutil.copytree(build.tree_for(Spec(20, 4, "sparse")), tmp_path / "tree")
    source = tree / "src/tsarm_cvxpygen.c"
    # It now stops at the first clipped kink, as if that were the minimiser.
    source.write_text(source.read_text().replace("solve(tracker, reach,", "solve(tracker, 1e5,"))
    made = Library.open(tree)
    cases = list(windows.verify(made))
    assert list(windows.failures([case for case in cases if case[0] != "hard"], made.spec)) == []
    assert list(windows.failures(cases, made.spec)) != []


@pytest.mark.slow
def test_the_whole_tracker_fits_an_stm32f405_at_the_papers_window():
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    tree, (chip,) = build.tree_for(PAPERS), TARGETS["stm32f405"]
    for row in firmware.measure(tree, chip, workload.standard(PAPERS)):
        assert (row["wrong_epochs"], row["max_instructions"] <= 3.5e6) == (0, True), row
        assert (row["ram_bytes"] <= 56 * KIB, row["flash_bytes"] <= 88 * KIB) == (True, True), row


@pytest.mark.parametrize(
    "compiler",
    ["cc", *map(slow, ["arm-none-eabi-gcc", "aarch64-linux-gnu-gcc", "arm-linux-gnueabihf-gcc"])],
)
def test_the_whole_tree_builds_with_warnings_as_errors(compiler, tmp_path):
    need(compiler)
    tree = build.tree_for(Spec(10, 4, "sparse"))
    sources = tree.glob("src/*.c")
    shell(compiler, "-std=c99", "-Os", *STRICT, f"-I{tree}/include", "-c", *sources, cwd=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "hook",
    [
        "canonicalizer.Canonicalizer._get_interface_class",
        "generator.Generator._run_canonicalization",
    ],
)
def test_a_hook_that_has_moved_is_named(hook, tmp_path):
    code = f"""
from cvxpygen import canonicalizer, generator
from tsarm import BuildError
from tsarm.codegen import _run_cvxpygen
del {hook}
try:
    _run_cvxpygen.main("out", "sparse", "3", "1")
except BuildError as error:
    print(error)
"""
    assert hook.split(".", 1)[1] in shell(sys.executable, "-c", code, cwd=tmp_path)
