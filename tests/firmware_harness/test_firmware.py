"""The generated C on emulated targets."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from helpers import TOP, attacked, load, need, shell, slow

from tsarm import BuildError, Spec
from tsarm.bench import firmware
from tsarm.bench.workload import onset_of_a_step, standard
from tsarm.bindings import build
from tsarm.model.result import RESULT
from tsarm.sim import scenarios
from tsarm.sim.receiver import Receiver
from tsarm.targets import harness
from tsarm.targets.processors import KIB, TARGETS
from tsarm.targets.recording import Run
from tsarm.verification.jump_runs import receiver_steps
from tsarm.verification.source import Source
from tsarm.verification.tree import encoded

BANDED, SPARSE = Spec(solver="banded"), Spec(solver="sparse")
PROCESSORS = {p.name: p for processors in TARGETS.values() for p in processors}
M4F = PROCESSORS["stm32f405"]
# The default tree's worst epoch in the bench, in instructions.
SMALL_CHIPS = {"cortex-m0plus": 90e6, "rv32imac": 75e6, "cortex-m33": 4e6}
# Software floating point is slow to emulate, so the small chips have shorter tests of their own.
LARGER_CHIPS = [name for name in PROCESSORS if name not in SMALL_CHIPS]
ROUND_OTHERWISE = ("stm32f405", "armhf", "cortex-m33", "cortex-m0plus")
# What the banded solver at L = 50 takes on the STM32F405. Past a tenth more, find out why.
BUDGET = {"flash_bytes": 57_000, "ram_bytes": 30_600, "max_instructions": 2_000_000}
# The largest windows that fit the STM32F405, as docs/targets.md gives them.
LARGEST = {"osqp": 18, "qocogen": 27}


def banded_tree():
    return build.tree_for(BANDED)


def processor(name):
    found = PROCESSORS[name]
    need(f"{found.prefix}gcc", found.emulator[0])
    return found


def assert_agrees(name, rows):
    for row in rows:
        assert (row["wrong_epochs"], row["error_m"] <= 1e-6) == (0, True), row
        assert row["identical"] or name in ROUND_OTHERWISE, row
        assert name != "stm32f405" or row["max_instructions"] <= 4e6, row


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGER_CHIPS)
@pytest.mark.parametrize("part", [0, *map(slow, range(1, 6))])
def test_every_scenario_gives_the_references_results(name, part):
    clean, chosen = Receiver().take(230).epochs, scenarios.names()[part::6]
    workloads = [Run(scenario, attacked(clean, scenario)) for scenario in chosen]
    rows = list(firmware.measure(banded_tree(), processor(name), workloads))
    assert len(rows) == len(chosen)
    assert_agrees(name, rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGER_CHIPS)
def test_the_attacked_utsa_recording_gives_the_references_results(name, data):
    epochs = load(data / "utsa" / "SatState.mat", authors_attack=True)
    (row,) = firmware.measure(banded_tree(), processor(name), [Run("utsa", epochs)])
    assert_agrees(name, [row])


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    out = tmp_path_factory.mktemp("images")
    rows = list(firmware.measure(banded_tree(), processor("stm32f405"), standard(BANDED), out))
    return rows, next(out.iterdir())


def test_footprint_and_cost_stay_within_budget(images):
    rows = images[0]
    for key, budget in BUDGET.items():
        assert 0.5 * budget < max(row[key] for row in rows) <= 1.1 * budget, key
    assert max(row["flash_bytes"] for row in rows) <= 56 * KIB
    assert max(row["ram_bytes"] for row in rows) <= 30 * KIB
    assert (
        max(row["stack_bytes"] for row in rows) < harness.footprint(banded_tree(), M4F).stack_bytes
    )
    assert rows[0]["scenario"] == "clean"
    assert rows[0]["max_instructions"] <= 0.29e6


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["banded", "sparse", "osqp", "qocogen"])
def test_no_allocator_or_printf_is_linked(solver):
    built = harness._library_build(build.tree_for(Spec(10, 4, solver)), processor("stm32f405"))
    symbols = shell("arm-none-eabi-nm", built / "footprint.elf")
    assert " tsarm_solve\n" in symbols
    assert not re.search(r"alloc|_free|sbrk|printf|puts|_write", symbols)


def test_the_board_image_reports_on_its_uart(images):
    command = ["qemu-system-arm", "-M", "netduinoplus2", "-display", "none", "-monitor", "none"]
    command += ["-serial", "null", "-serial", "stdio", "-kernel", images[1] / "board.bin"]
    with subprocess.Popen(
        ["timeout", "120", *command], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as qemu:
        lines = [qemu.stdout.readline() for _ in range(4)]
        qemu.terminate()
    assert re.match(r"run=clean .* wrong=0 .* unit=cycles", lines[0])
    assert lines[3] == "PASS\n"


@pytest.mark.parametrize("name", ["stm32f405", "aarch64", slow("rv32imac")])
def test_a_wrong_value_in_any_field_is_caught(name, tmp_path):
    content = bytearray(encoded(banded_tree(), standard(BANDED))[0])
    fields = len(RESULT.names)
    results = np.frombuffer(content, "<i8")[-fields * fields :].reshape(fields, fields)
    results[np.diag_indices(fields)] ^= 1 << 62  # one field in each of the last results
    harness.make_programs(banded_tree(), processor(name), bytes(content), tmp_path)
    (run,) = harness.run(PROCESSORS[name], tmp_path)
    assert run.wrong == fields


@pytest.mark.slow
def test_the_linux_program_builds_and_times_natively(tmp_path):
    need("cmake")
    (tmp_path / "recording.bin").write_bytes(encoded(banded_tree(), standard(BANDED))[1])
    shell("cmake", "-S", TOP / "firmware_harness", "-B", tmp_path, f"-DTSARM_TREE={banded_tree()}")
    shell("cmake", "--build", tmp_path)
    assert re.search(
        r"unit=ns mean=[1-9]", shell(tmp_path / "replay", tmp_path / "recording.bin", "--time")
    )
    (tmp_path / "recording.bin").write_bytes(encoded(banded_tree(), standard(BANDED))[1][:-1])
    assert (
        subprocess.run(
            [tmp_path / "replay", tmp_path / "recording.bin"], capture_output=True
        ).returncode
        == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", LARGEST)
def test_cvxpygen_runs_on_the_stm32f405_up_to_its_largest_window(solver):
    window = LARGEST[solver]
    rows = list(
        firmware.measure(
            build.tree_for(Spec(window, solver=solver)),
            processor("stm32f405"),
            standard(Spec(window)),
        )
    )
    assert [(row["wrong_epochs"], row["ram_bytes"] < 128 * KIB) for row in rows] == [(0, True)] * 3
    kept = harness.footprint(build.tree_for(Spec(window, solver=solver)), M4F).stack_bytes
    assert max(row["stack_bytes"] for row in rows) < kept
    assert any(harness.footprint(build.tree_for(Spec(window + 1, solver=solver)), M4F).excess)


@pytest.mark.slow
def test_bench_says_by_how_much_a_back_end_does_not_fit(cli):
    processor("stm32f405")
    options = ["bench", "--target", "stm32f405", "--solver", "banded", "--solver", "osqp"]
    status, out, _ = cli(*options, "--json")
    rows = json.loads(out)
    assert (status, [row["fits"] for row in rows]) == (0, [True] * 3 + [False] * 3)
    assert set(rows[0]) >= {
        "target",
        "solver",
        "window",
        "scenario",
        "mean_instructions",
        "flash_bytes",
        "ram_bytes",
    }
    assert re.search(r"osqp .* KiB too much RAM", cli(*options)[1])


@pytest.mark.slow
def test_emulated_linux_gives_no_times(cli):
    processor("aarch64"), processor("armhf")
    rows = json.loads(cli("bench", "--target", "rpi", "--solver", "banded", "--json")[1])
    assert all(("mean_us" in row) == PROCESSORS[row["processor"]].native for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [["--solver", "osqp"], ["--solver", "banded", "--window", 400]], ids=str
)
def test_generate_names_a_solver_and_window_that_fit(options, cli, tmp_path):
    processor("stm32f405")
    status, out, _ = cli("generate", "--target", "stm32f405", "--out", tmp_path, *options)
    assert (status, "too much RAM" in out) == (1, True)
    advice = re.search(r"--solver \w+ --window \d+", out)[0].split()
    assert cli("generate", "--target", "stm32f405", "--out", tmp_path, *advice)[0] == 0


@pytest.mark.parametrize(
    ("solver", "window", "verdict"),
    [
        ("banded", 50, "leaves room for 1 Hz"),
        slow("sparse", 50, "leaves room for 1 Hz"),
        slow("osqp", 16, "cannot keep 1 Hz"),
        slow("qocogen", 16, "leaves room for 1 Hz"),
    ],
)
def test_generate_says_whether_it_keeps_1_hz(solver, window, verdict, cli, tmp_path):
    processor("stm32f405")
    options = "--solver", solver, "--window", window, "--out", tmp_path
    status, out, _ = cli("generate", "--target", "stm32f405", *options)
    assert (status, verdict in out) == (0, True), out


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL_CHIPS)
def test_the_default_tree_stays_within_budget_on_a_small_chip(name):
    (row,) = firmware.measure(build.tree_for(SPARSE), processor(name), [onset_of_a_step(SPARSE)])
    assert_agrees(name, [row])
    assert SMALL_CHIPS[name] / 4 < row["max_instructions"] <= SMALL_CHIPS[name]
    assert row["stack_bytes"] < row["stack_bound_bytes"] < 1.5 * row["stack_bytes"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL_CHIPS)
def test_a_clock_milliseconds_off_is_corrected_to_the_nanosecond(name):
    """The floor() of picolibc 1.8 is wrong for some numbers below -2^21."""
    chosen = [r for r in receiver_steps(Source(SPARSE.oscillator, 0)) if "within-half" in r.name]
    (row,) = firmware.measure(build.tree_for(SPARSE), processor(name), chosen)
    assert_agrees(name, [row])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "architecture"),
    [("cortex-m0plus", "Tag_CPU_arch: v6S-M"), ("rv32imac", r'"rv32i2p._m2p._a2p._c2p.(_z\w+)?"')],
)
def test_an_image_with_no_fpu_is_built_for_that_core_alone(name, architecture):
    image = harness._library_build(banded_tree(), processor(name)) / "footprint.elf"
    attributes = shell(PROCESSORS[name].tool("readelf"), "-A", image)
    assert re.search(architecture, attributes)
    assert "Tag_FP_arch" not in attributes


@pytest.mark.slow
def test_the_emulated_cortex_m0plus_faults_on_a_divide_instruction(tmp_path):
    chip, tree = processor("cortex-m0plus"), shutil.copytree(banded_tree(), tmp_path / "tree")
    source = tree / "src/tsarm.c"
    udiv = '__asm__ volatile(".inst.w 0xFBB0F0F0" : : : "r0");'
    source.write_text(
        re.sub(r"(tsarm_default_config\(void\)\s*\{)", rf"\1{udiv}", source.read_text())
    )
    with pytest.raises(BuildError, match="stopped on cortex-m0plus: fault"):
        firmware.costliest_epoch(tree, chip, standard(BANDED)[0])


@pytest.mark.slow
def test_generate_names_a_tree_that_keeps_1_hz(cli, tmp_path):
    command = "generate", "--target", processor("cortex-m0plus").name, "--out", tmp_path
    status, out, _ = cli(*command)
    assert (status, "may not keep 1 Hz on the RP2040 at 133 MHz" in out) == (0, True), out
    chosen = re.search(r"(--solver banded --window [23]\d) fits and keeps 1 Hz", out)
    assert chosen, out
    assert "leaves room for 1 Hz" in cli(*command, *chosen[1].split())[1]


@pytest.mark.slow
def test_generate_says_so_if_no_tree_keeps_1_hz(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(TARGETS, "stm32f405", [replace(processor("stm32f405"), clock_hz=10**5)])
    out = cli("generate", "--target", "stm32f405", "--solver", "banded", "--out", tmp_path)[1]
    assert "No solver keeps 1 Hz" in out


def test_generate_needs_no_emulator(cli, tmp_path, monkeypatch):
    missing = replace(processor("stm32f405"), emulator=("no-such-qemu",))
    monkeypatch.setitem(TARGETS, "stm32f405", [missing])
    status, out, _ = cli(
        "generate", "--target", "stm32f405", "--solver", "banded", "--out", tmp_path
    )
    assert (status, "not known: no-such-qemu is not installed" in out) == (0, True)


def test_a_clean_epoch_with_three_systems_stays_within_budget():
    run = Run("clean", Receiver(systems=3).take(110).epochs)
    instructions = firmware.costliest_epoch(banded_tree(), processor("stm32f405"), run)
    print(f"{instructions:,} instructions")
    assert 0.1e6 < instructions <= 0.38e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "window", "doppler", "most"),
    [
        ("banded", 50, False, 8e6),
        ("sparse", 50, False, 20e6),
        ("qocogen", 16, True, 80e6),
        ("qocogen", 16, False, 80e6),
    ],
)
def test_the_largest_steps_stay_within_budget(solver, window, doppler, most):
    tree = build.tree_for(Spec(window, solver=solver))
    clean = Receiver(doppler=doppler).take(32 + window).epochs
    for name in ("step-1s", "step-back-1s"):
        run = Run(name, attacked(clean, name))
        assert most / 10 < firmware.costliest_epoch(tree, processor("stm32f405"), run) <= most


@pytest.mark.parametrize(
    ("target", "package"),
    [("cortex-m7", "gcc-arm-none-eabi"), ("rpi", "gcc-a"), ("rv32imac", "gcc-riscv64")],
)
def test_a_missing_tool_is_named_with_its_package(target, package, cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    status, _, err = cli("bench", "--target", target)
    assert (status, f"package {package}" in err) == (2, True)
