"""The sparse back end: its plan, its tables, its accuracy and its cost."""

import shutil
import sys

import numpy as np
import pytest
from helpers import STRICT, library, need, shell, slow

from tsarm import Library, Spec
from tsarm.bench import firmware, workload
from tsarm.bindings import build
from tsarm.codegen.sparse import schedule
from tsarm.targets.processors import KIB, TARGETS
from tsarm.verification import windows

PAPERS = Spec(solver="sparse")


def random_pattern(seed):
    rng = np.random.default_rng(seed)
    columns = int(rng.integers(1, 30))
    return rng.normal(size=(2 * columns, columns)) * (rng.random((2 * columns, columns)) < 0.15)


@pytest.mark.parametrize("seed", range(30))
def test_a_plan_factorises_any_pattern(seed):
    a = random_pattern(seed)
    plan = schedule.plan([np.flatnonzero(row).tolist() for row in a], a.shape[1])
    a, r = a[np.ix_(plan.rows, plan.columns)], np.zeros((a.shape[1],) * 2)
    for row, rotations in zip(a.copy(), plan.rotations, strict=True):
        for j, length in rotations:
            at, size = plan.filled[j][: length + 1], np.hypot(r[j, j], row[j])
            cosine, sine = (r[j, j] / size, row[j] / size) if size else (0, 1)
            r[j, at], row[at] = (
                cosine * r[j, at] + sine * row[at],
                cosine * row[at] - sine * r[j, at],
            )
        assert abs(row).max() < 1e-12
    assert r.T @ r == pytest.approx(a.T @ a)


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
