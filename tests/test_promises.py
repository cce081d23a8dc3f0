"""What programs and files made with a release rely on. Add to tests/stored; change nothing
there."""

import json
import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
import synthetic
from editing import Package
from helpers import NO_HISTORY, TOP, attacked, column, need, residual_text, shell
from restarting import EPOCHS, serve
from stored import STORED_AFTER, block_case, played
from surface import keeps, surface

from tsarm import (
    Epoch,
    InputError,
    Library,
    Oscillator,
    Settings,
    Spec,
    State,
    Tracker,
    generate,
    load_oscillator,
    verify,
)
from tsarm.bench import firmware
from tsarm.bindings.library import PREBUILT
from tsarm.codegen.manifest import Manifest
from tsarm.model.oscillator import TCXO
from tsarm.model.units import NS_PER_M
from tsarm.sim.receiver import Receiver
from tsarm.targets.processors import TARGETS
from tsarm.targets.recording import Run

STORED = TOP / "tests" / "stored"
PRESENT_TREE = TOP / "generated_c" / PREBUILT.name
RELEASE_1 = "be5895f"


def test_the_public_surface_is_the_promised_one():
    promised, present = set((STORED / "surface.txt").read_text().splitlines()), set(surface())
    broken = {old for old in promised - present if not any(keeps(new, old) for new in present)}
    assert broken == set(), "these promises are broken"
    assert present - promised == set(), "make these private, or promise them in surface.txt"


@pytest.mark.parametrize(
    ("new", "old", "kept"),
    [
        ("f(a, b=1, c=2)", "f(a, b=1)", True),
        ("f(a, b=1, c)", "f(a, b=1)", False),
        ("f(a, c=2, b=1)", "f(a, b=1)", False),
        ("f(a, b=12)", "f(a, b=1)", False),
        ("typedef struct { int a; int b; } t;", "typedef struct { int a; } t;", True),
        ("typedef struct { int b; int a; } t;", "typedef struct { int a; } t;", False),
        ("int f(int a, int b);", "int f(int a);", False),
        ("writes a,b,c", "writes a,b", True),
        ("writes a,bc", "writes a,b", False),
    ],
)
def test_a_promise_may_only_grow_at_its_end(new, old, kept):
    assert keeps(new, old) == kept


def unpacked(version, folder):
    folder.mkdir()
    shell("tar", "-xf", STORED / f"tree-{version}.tar.xz", "-C", folder)
    return folder


@pytest.fixture
def stored_tree(tmp_path):
    return unpacked(1, tmp_path / "tree")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The first release's own code. Its cvxpygen trees embed other people's, so none is stored."""
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", "-o", folder / "source.tar", RELEASE_1]
    if not shutil.which("git") or subprocess.run(command, cwd=TOP, capture_output=True).returncode:
        pytest.skip(f"{NO_HISTORY} {RELEASE_1}")
    shell("tar", "-xf", "source.tar", cwd=folder)
    return Package(folder / "installed", folder)


def assert_opens_whole(tree):
    found = verify(tree)
    assert (found.failures, found.differences) == ([], {})
    simulated, library = (
        Receiver(oscillator=Manifest.read(tree).spec.oscillator).take(60),
        Library.open(tree),
    )
    rows = Tracker(library=library).process(attacked(simulated.epochs, "step")._limited(8))
    assert set(rows["state"][30:]) == {State.ATTACK}
    assert abs(rows["bias_m"] - simulated.truth[:, 0])[10:].max() < 5
    assert generate(library.spec, tree) == []
    assert Manifest.read(tree).differences(tree) == {}


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_banded_tree_opens_verifies_and_is_upgraded(version, tmp_path):
    assert_opens_whole(unpacked(version, tmp_path / "tree"))


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_tree_runs_in_the_harness(version, tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    run = Run("step", attacked(Receiver().take(60).epochs, "step")._limited(8))
    tree = unpacked(version, tmp_path / "tree")
    (row,) = firmware.measure(tree, TARGETS["stm32f405"][0], [run])
    assert row["wrong_epochs"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ["osqp"],
        ["qocogen"],
        ["osqp", "--unfused"],
    ],
    ids=str,
)
def test_a_cvxpygen_tree_of_version_1_opens_verifies_and_is_upgraded(options, release, tmp_path):
    size = ["--window", 10, "--satellites", 8]
    assert release.tsarm("generate", "--solver", *options, *size, "--out", tmp_path)[0] == 0
    assert '"version": 1,' in (tmp_path / "manifest.json").read_text()
    assert_opens_whole(tmp_path)


@pytest.mark.parametrize("old", [True, False], ids=["its own tree", "the present tree"])
def test_a_c_program_of_the_first_release_builds_and_runs(old, stored_tree, tmp_path):
    tree = stored_tree if old else PRESENT_TREE
    sources = [STORED / "caller-1.c", *tree.glob("src/*.c")]
    shell("cc", "-std=c99", "-Wall", "-Werror", f"-I{tree}/include", *sources, "-lm", cwd=tmp_path)
    shell(tmp_path / "a.out")


def test_a_header_of_the_first_release_does_not_link_with_the_present_library(
    stored_tree, tmp_path
):
    shell("cc", f"-I{PRESENT_TREE}/include", "-c", *PRESENT_TREE.glob("src/*.c"), cwd=tmp_path)
    command = [
        "cc",
        f"-I{stored_tree}/include",
        STORED / "caller-1.c",
        *tmp_path.glob("*.o"),
        "-lm",
    ]
    assert b"tsarm_init" in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr


def test_a_python_program_of_the_first_release_runs(stored_tree, tmp_path):
    program = [STORED / "caller-1.py", stored_tree, STORED / "oscillator-1.toml"]
    shell(sys.executable, *program, cwd=tmp_path)


@pytest.fixture(scope="module")
def tree_3(tmp_path_factory):
    return unpacked(3, tmp_path_factory.mktemp("third") / "tree")


def test_an_earlier_tree_refuses_what_it_would_ignore(tree_3, cli, tmp_path):
    library, mend = Library.open(tree_3), "bring the tree up to date with tsarm generate"
    for name, value in {"hold_s": 60, "longest_attack_s": 60, "receiver_steps": "declared"}.items():
        with pytest.raises(InputError, match=f"no {name} .*{mend}"):
            Tracker(Settings(**{name: value}), library)
    with pytest.raises(InputError, match=f"no reference_ns.*{mend}"):
        Tracker(library=library).step(Epoch(10**9, reference_ns=10**9, reference_error_s=1.0))

    (tmp_path / "log.csv").write_text(residual_text(Receiver().take(60).epochs))
    command = "run", tmp_path / "log.csv", "--attack", "step", "--library", tree_3
    status, _, err = cli(*command, "--hold", "1h")
    assert (status, "(--hold)" in err) == (2, True)
    for options in ([], ["--hold", "inf", "--longest-attack", "inf"]):
        out = cli(*command, *options)[1]
        assert ("will not end by waiting" in out, "in an hour unseen." in out) == (True, True)


def test_earlier_oscillator_files_open():
    third = Oscillator(1.5e-19, 2.5e-22, 0.03, 4, envelope_m=[100 * 2**k for k in range(8)])
    assert load_oscillator(STORED / "oscillator-3.toml") == third
    assert load_oscillator(STORED / "oscillator-2.toml") == Oscillator(1.5e-19, 2.5e-22, 0.03, 4)
    assert load_oscillator(STORED / "oscillator-1.toml") == Oscillator(1.5e-19, 2.5e-22, 0.03)


def test_a_manifest_of_version_1_opens(tmp_path):
    shutil.copy(STORED / "manifest-1.json", tmp_path / "manifest.json")
    manifest = Manifest.read(tmp_path)
    assert (manifest.spec, list(manifest.files)) == (
        Spec(50, 32, "banded", oscillator=load_oscillator("paper")),
        ["CMakeLists.txt", "README.md"],
    )


@pytest.mark.parametrize("line", (STORED / "trackers-2.jsonl").read_text().splitlines(), ids=len)
def test_a_tracker_of_version_2_carries_on_as_that_release_did(line):
    """Each was stored after 200 epochs. `last` is that release's result 100 epochs later."""
    stored, tracker = json.loads(line), Tracker(Settings(window=20))
    simulated = Receiver(0, TCXO, systems=stored["systems"]).take(300)
    tracker._restore(stored["numbers"])
    rows = tracker.process(attacked(simulated.epochs, stored["attack"])[200:])
    error_m = abs(rows["bias_m"] - simulated.truth[200:, 0])
    assert (rows["state"][-1], State.WARMUP in rows["state"]) == (stored["last"]["state"], False)
    assert rows["bias_m"][-1] == pytest.approx(stored["last"]["bias_m"], abs=1)
    assert np.all(error_m <= rows["worst_case_m"])


@pytest.mark.parametrize("version", [4])
def test_a_saved_block_carries_on_through_its_alarm(version):
    tracker, epochs, true_ns = block_case(STORED_AFTER + 100)
    tracker.restore((STORED / f"block-{version}.bin").read_bytes())
    rows = tracker.process(epochs[STORED_AFTER:])
    assert {*rows["state"]} == {State.ATTACK}
    assert abs(rows["gps_ns"] - true_ns[STORED_AFTER:]).max() < 50
    assert rows["distrusted"].max() == 0


THIRD = {
    case["name"]: case
    for case in map(json.loads, (STORED / "trackers-3.jsonl").read_text().splitlines())
}


def carried_on(case, count, **settings):
    """The results of a stored tracker, and the error of each."""
    tracker, epochs, true_ns = played(case, count, **settings)
    tracker._restore(case["numbers"])
    rows = tracker.process(epochs[STORED_AFTER:])
    return rows, abs(rows["gps_ns"] - true_ns[STORED_AFTER:]) / NS_PER_M


@pytest.mark.parametrize("name", THIRD)
def test_a_tracker_of_version_3_carries_on_as_that_release_did(name):
    """`last` is that release's result 100 epochs later."""
    (rows, error_m), last = carried_on(THIRD[name], STORED_AFTER + 100), THIRD[name]["last"]
    assert State.WARMUP not in rows["state"]
    assert all(rows[field][-1] == last[field] for field in ("state", "cause", "distrusted"))
    assert abs(rows["gps_ns"][-1] - last["gps_ns"]) <= 3
    assert rows["worst_case_m"][-1] >= 0.99 * last["worst_case_m"]
    assert np.all(error_m <= rows["worst_case_m"])


@pytest.mark.parametrize(
    ("name", "ends_s"),
    [
        ("doubt", 192 + 600),
        ("drag", 150 + 600),
        ("fast drag", 150 + 1200),
        ("step", 170 + 1200),
        ("ranges", 120 + 1200),
        ("phase step", 170 + 1200),
        *((name, math.inf) for name in ("distrusted", "separated", "time jump")),
    ],
)
def test_an_alarm_of_version_3_ends_after_its_wait_from_the_onset(name, ends_s):
    rows, error_m = carried_on(THIRD[name], 1500, hold_s=600, longest_attack_s=1200)
    seconds, alarm = STORED_AFTER + np.arange(len(rows)), rows["state"] == State.ATTACK
    over_s = min(seconds[rows["state"] == State.NOMINAL], default=math.inf)
    assert over_s == pytest.approx(ends_s, abs=15)
    assert min(seconds[100] + rows["alarm_ends_s"][100], 1500) == pytest.approx(
        min(over_s, 1500), abs=2
    )
    assert np.all((error_m <= rows["bound_m"])[alarm & (seconds < over_s - 1)])


@pytest.mark.parametrize("name", ["ledger", "past alarm"])
def test_the_worst_case_of_version_3_expires_from_the_snapshot_on(name):
    rows, _ = carried_on(THIRD[name], 1500, longest_attack_s=1200)
    widened = rows["worst_case_m"] > rows["bound_m"]
    assert (widened[:1199].all(), widened[1201:].any()) == (True, False)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_snapshot_carries_on_its_attack(version, tmp_path):
    shutil.copy(STORED / f"snapshot-{version}.json", tmp_path / "state")
    rows, _ = serve(tmp_path, synthetic.ubx([], EPOCHS[60:]), 30)
    assert {row["state"] for row in rows} == {"attack"}
    assert column(rows, "attack_ns") == pytest.approx(26_685.5, abs=2)


@pytest.mark.slow
def test_a_wrong_tree_of_version_1_fails_verify(stored_tree):
    source = stored_tree / "src/tsarm_window.c"
    source.write_text(source.read_text().replace("time_ns - (int64_t)", "time_ns + (int64_t)"))
    assert "gps_ns of result 0 is wrong" in str(verify(stored_tree))
