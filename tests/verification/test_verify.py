import re
import shutil

import numpy as np
import pytest
from helpers import library, need, slow

from tsarm import InputError, Spec, verify
from tsarm.bindings import build
from tsarm.verification import windows

SIZES = [(10, 4), slow(20, 8), slow(50, 12)]
CVXPYGEN = ["osqp", slow("qocogen")]


@pytest.mark.parametrize("solver", CVXPYGEN)
@pytest.mark.parametrize(("window", "satellites"), SIZES)
def test_back_end_matches_the_reference(solver, window, satellites):
    cases = list(windows.verify(library(solver, window, satellites)))
    assert len(cases) == 72
    assert [case for case in cases if not case[-1].passes(0.1)] == []


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["sparse", "osqp", "qocogen"])
def test_fused_and_unfused_agree(solver):
    fused, unfused = library(solver, 10, 4), library(solver, 10, 4, unfused=True)
    assert list(windows.failures(list(windows.verify(unfused)), unfused.spec)) == []
    rng = np.random.default_rng(3)
    for attack in windows.ATTACKS:
        window = windows.make_window(rng, 10, 4, attack, "gaps", "lambda+mu")
        for one, other in zip(fused._solve(window)[:2], unfused._solve(window)[:2], strict=True):
            assert abs(one - other).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("solver", CVXPYGEN)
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


def edited(tmp_path, name, old, new):
    tree = shutil.copytree(build.tree_for(Spec(solver="banded")), tmp_path / "tree")
    text = (tree / name).read_text()
    assert text.count(old) == 1
    (tree / name).write_text(text.replace(old, new))
    return tree


WRONG_SIGN = "src/tsarm_window.c", ") - (int64_t)bias_ns", ") + (int64_t)bias_ns"


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit",
    [
        WRONG_SIGN,
        ("src/tsarm_window.c", "S - leap_s", "S + leap_s"),
        ("src/tsarm_tuning.h", "ANCHOR_SIGMAS 4.0", "ANCHOR_SIGMAS 2.0"),
        ("src/tsarm_tuning.h", "LEAST_MPS 0.3", "LEAST_MPS 0.8"),
        ("src/tsarm_tuning.h", "NEAR_MS 0.03", "NEAR_MS 0.1"),
        ("src/tsarm_tuning.h", "PAPER_LAMBDA 5e-10", "PAPER_LAMBDA 1e-9"),
    ],
    ids=lambda edit: edit[2],
)
def test_a_wrong_tracker_fails_and_its_file_is_named(edit, cli, tmp_path):
    status, out, _ = cli("verify", edited(tmp_path, *edit))
    assert (status, "FAILED" in out, f"{edit[0]} (changed)" in out) == (1, True, True)


@pytest.mark.slow
def test_a_wrong_corrected_time_fails_in_the_harness_too(cli, tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    tree = edited(tmp_path, *WRONG_SIGN)
    assert cli("bench", "--target", "stm32f405", "--library", tree)[0] == 1


@pytest.mark.slow
def test_files_that_differ_are_named_even_if_the_results_are_right(tmp_path):
    tree = edited(tmp_path, "src/tsarm.c", "The public entry", "The entry")
    (tree / "README.md").unlink()
    (tree / "src/mine.h").write_text("")
    (tree / "src/tsarm_fuse.c").write_text((tree / "src/tsarm_fuse.c").read_text(), newline="\r\n")
    found = verify(tree)
    assert found.differences == {
        "README.md": "missing",
        "src/tsarm.c": "changed",
        "src/mine.h": "added",
    }
    assert found
    (tree / "src/tsarm_refit.c").write_text("no C")
    assert "does not build" in str(found := verify(tree))
    assert (found.passed, found.differences["src/tsarm_refit.c"]) == (False, "changed")


@pytest.mark.slow
@pytest.mark.parametrize("target", ["stm32f405", "cortex-m7", "rpi"])
def test_a_prefixed_tree_verifies_on_a_target(target, cli):
    need("arm-none-eabi-gcc", "qemu-system-arm", "qemu-arm")
    tree = build.tree_for(Spec(solver="banded", prefix="gps"))
    status, out, _ = cli("verify", tree, "--target", target)
    assert (status, f"runs on {target.replace('rpi', 'armhf')}" in out) == (0, True)


@pytest.mark.slow
def test_a_fault_that_only_the_target_has_is_found(tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    tree = edited(
        tmp_path, "src/tsarm_window.c", "S - leap_s)", "S - leap_s + (sizeof(long) == 4))"
    )
    assert {"on stm32f405" in failure for failure in verify(tree, "stm32f405").failures} == {True}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "z80"}, "one of"),
        ({"toolchain": "none"}, "not a file"),
        ({"emulator": "a"}, "both"),
    ],
)
def test_verify_refuses_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        verify(build.tree_for(Spec(solver="banded")), **options)
