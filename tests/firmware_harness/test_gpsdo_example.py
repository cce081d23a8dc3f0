"""The tree's example GPSDO, on the host and on the emulated STM32F405."""

import subprocess

import pytest
from helpers import STRICT, TOP, need, shell

from tsarm import Spec, load_oscillator
from tsarm.bindings import build
from tsarm.targets.processors import TARGETS


@pytest.fixture(scope="module")
def tree():
    return build.tree_for(Spec(50, 1, "sparse", oscillator=load_oscillator("ocxo")))


def on_the_host(tree, folder, loop):
    (folder / "gpsdo.c").write_text(loop)
    sources = *tree.glob("src/*.c"), tree / "example/gpsdo_simulation.c", "gpsdo.c"
    includes = f"-I{tree}/include", f"-I{tree}/example"
    shell("cc", "-std=c99", *STRICT, *includes, *sources, "-lm", cwd=folder)
    return subprocess.run([folder / "a.out"], capture_output=True, text=True).stdout.splitlines()


def test_it_holds_the_time_through_an_attack_and_a_reset(tree, tmp_path):
    lines = on_the_host(tree, tmp_path, (tree / "example/gpsdo.c").read_text())
    after_the_reset = lines[lines.index("watchdog reset") + 1]
    assert (after_the_reset.endswith("state=attack"), lines[-1]) == (True, "PASS")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"), [("copy < 2", "copy < 1"), ("GAIN_ERROR 0.1", "GAIN_ERROR 0.0")]
)
def test_it_needs_both_copies_and_the_gains_tolerance(old, new, tree, tmp_path):
    loop = (tree / "example/gpsdo.c").read_text()
    assert on_the_host(tree, tmp_path, loop.replace(old, new))[-1] == "FAIL"


@pytest.mark.slow
def test_it_runs_on_the_emulated_chip(tree, tmp_path):
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    harness = TOP / "firmware_harness"
    folders = "-S", harness / "gpsdo_example", "-B", tmp_path, f"-DTSARM_TREE={tree}"
    shell("cmake", *folders, "--toolchain", harness / "toolchains/stm32f405.cmake")
    shell("cmake", "--build", tmp_path)
    print(shell("arm-none-eabi-size", tmp_path / "gpsdo.elf"))
    command = [*TARGETS["stm32f405"][0].emulator, tmp_path / "gpsdo.elf"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (done.returncode, (done.stdout + done.stderr).splitlines()[-1]) == (0, "PASS")


def test_the_manual_shows_its_loop(tree):
    loop = (tree / "example/gpsdo.c").read_text()
    assert loop[loop.index("#define") :] in (TOP / "docs/gpsdo.md").read_text()
