import re
import shutil

import numpy as np
import pytest
from helpers import library

from tsarm import Spec
from tsarm.bindings import build
from tsarm.verification import windows

SIZES = [(10, 4), (20, 8), pytest.param(50, 12, marks=pytest.mark.slow)]
CVXPYGEN = ["osqp", "qocogen"]


@pytest.mark.parametrize("solver", CVXPYGEN)
@pytest.mark.parametrize(("window", "satellites"), SIZES)
def test_back_end_matches_the_reference(solver, window, satellites):
    cases = list(windows.verify(library(solver, window, satellites)))
    assert len(cases) == 72
    assert [case for case in cases if not case[-1].passes(0.1)] == []


@pytest.mark.parametrize("solver", CVXPYGEN)
def test_fused_and_unfused_agree(solver):
    fused, unfused = library(solver, 10, 4), library(solver, 10, 4, unfused=True)
    assert all(case[-1].passes(0.1) for case in windows.verify(unfused))
    rng = np.random.default_rng(3)
    for attack in windows.ATTACKS:
        window = windows.make_window(rng, 10, 4, attack, "gaps", "lambda+mu")
        for one, other in zip(fused._solve(window)[:2], unfused._solve(window)[:2], strict=True):
            assert abs(one - other).max() < 0.01


@pytest.mark.parametrize("solver", ["osqp", pytest.param("qocogen", marks=pytest.mark.slow)])
def test_a_corrupted_constant_fails_verify(solver, cli, tmp_path):
    tree = shutil.copytree(build.tree_for(Spec(10, 4, solver)), tmp_path / "tree")
    status, out, _ = cli("verify", tree)
    assert (status, "Passed" in out) == (0, True)

    source = tree / "src" / "cpg_workspace.c"
    text, count = re.subn(
        r"(canon_A_map_x\[\d+\] = \{\s*(?:\(cpg_float\) *)?-?)1\.", r"\g<1>3.", source.read_text()
    )
    assert count == 1
    source.write_text(text)
    status, out, _ = cli("verify", tree)
    assert (status, "FAILED" in out) == (1, True)


def test_verify_refuses_a_folder_that_is_no_tree(cli, tmp_path):
    status, _, err = cli("verify", tmp_path)
    assert status == 2
    assert "manifest.json" in err
