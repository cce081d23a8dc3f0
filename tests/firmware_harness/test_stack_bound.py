"""The bound on each public function's stack."""

import hashlib
import json
import re
import shutil

import pytest
from helpers import need

from tsarm import Spec
from tsarm.bench import firmware
from tsarm.bench.workload import onset_of_a_step
from tsarm.bindings import build
from tsarm.targets import harness
from tsarm.targets.processors import TARGETS

pytestmark = pytest.mark.slow
SPARSE = Spec(solver="sparse")

# Functions that a later release might add, in a header of their own.
HEADER = """
int tsarm_nested(int n);
int tsarm_by_pointer(int n);
int tsarm_recursive(int n);
int tsarm_variable(int n);
double tsarm_from_libm(double a);
"""
SOURCE = """
#define FRAME(bytes) volatile char room[bytes]; room[n] = 1
__attribute__((noinline)) static int large(int n) { FRAME(9000); return room[0]; }
static int small(int n) { FRAME(700); return room[0]; }
int tsarm_nested(int n) { FRAME(300); return large(n) + room[0]; }
int tsarm_by_pointer(int n) { int (*volatile call)(int) = small; return call(n); }
int tsarm_recursive(int n) { return n < 2 ? n : tsarm_recursive(n - 1) ^ tsarm_recursive(n - 2); }
int tsarm_variable(int n) { FRAME(n + 1); return room[0]; }
double tsarm_from_libm(double a) { return sin(a); }
"""


@pytest.fixture(params=["stm32f405", "cortex-m0plus", "rv32imac"])
def chip(request):
    (found,) = TARGETS[request.param]
    need(f"{found.prefix}gcc", found.emulator[0])
    return found


def test_every_function_of_the_headers_has_a_bound(chip):
    tree = build.tree_for(SPARSE)
    size = harness.footprint(tree, chip)
    headers = [*tree.glob("include/*.h"), *tree.glob("ubx/*.h")]
    declared = r"^(?!typedef|static)\w[\w *]*?(tsarm_\w+)\("
    names = {name for h in headers for name in re.findall(declared, h.read_text(), re.MULTILINE)}
    assert {"tsarm_step", "tsarm_ubx_byte"} < names
    assert {re.sub(r"_L\d.*", "", name) for name in size.stack_bounds} == names
    assert size.stack_is_bounded


def test_the_bound_follows_calls_of_every_kind(chip, tmp_path):
    tree = shutil.copytree(build.tree_for(Spec(solver="banded")), tmp_path / "tree")
    (tree / "include/tsarm_more.h").write_text(HEADER)
    manifest = json.loads((tree / "manifest.json").read_text())
    manifest["files"]["include/tsarm_more.h"] = hashlib.sha256(HEADER.encode()).hexdigest()
    (tree / "manifest.json").write_text(json.dumps(manifest))
    with (tree / "src/tsarm.c").open("a") as source:
        source.write(SOURCE)
    size = harness.footprint(tree, chip)
    assert 9300 <= size.stack_bounds["tsarm_nested"] < 9400
    assert size.stack_bounds["tsarm_by_pointer"] >= 700
    assert size.stack_bounds["tsarm_from_libm"] > 500  # the reduction of a huge angle
    assert size.stack_bounds["tsarm_recursive"] is None
    assert size.stack_bounds["tsarm_variable"] is None
    assert not size.stack_is_bounded


def test_the_paper_profile_stays_under_the_bound(chip):
    run = onset_of_a_step(SPARSE)._replace(profile="paper")
    (row,) = firmware.measure(build.tree_for(SPARSE), chip, [run])
    assert 0.7 * row["stack_bound_bytes"] < row["stack_bytes"] < row["stack_bound_bytes"]
