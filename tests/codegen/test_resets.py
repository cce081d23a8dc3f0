"""Firmware across a reset, in C. tests/c/resets.c has the scenarios."""

import itertools
import re
import subprocess
from typing import NamedTuple

import numpy as np
import pytest
from helpers import STRICT, TOP, need, shell

from tsarm import Spec, State, Tracker
from tsarm.bindings import build

pytestmark = pytest.mark.slow
BANDED = Spec(50, 32, "banded")
CHECKS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
KINDS = ["honest", "step", "drag", "ranges", "jump ahead", "jump back", "one system"]
ATTACKS, JUMPS = KINDS[1:], KINDS[4:6]
COUNTS, DOWN_S, EPOCHS = ["runs-on", "declared", "restarts"], [10, 3600], 200


class Afterwards(NamedTuple):
    in_warmup: int
    in_attack: int
    last_state: int
    past_bound: int
    past_worst_case: int
    error_m: float
    worst_case_is_unknown: bool


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder, tree = tmp_path_factory.mktemp("resets"), build.tree_for(BANDED)
    cc = ["cc", "-O1", "-ffp-contract=off", *CHECKS, f"-I{tree}/include"]
    shell(*cc, "-c", *tree.glob("src/*.c"), cwd=folder)
    for name in ("resets", "fuzz_restore"):
        shell(*cc, TOP / f"tests/c/{name}.c", *folder.glob("*.o"), "-lm", "-o", folder / name)
    return folder


def reset(programs, kind, down_s, count, event="nothing"):
    printed = shell(programs / "resets", KINDS.index(kind), down_s, count, event)
    return Afterwards(*map(float, printed.split()))


@pytest.mark.parametrize("event", ["nothing", "receiver-restarts"])
def test_a_reset_under_an_honest_sky_raises_no_alarm(programs, event):
    for down_s, count in itertools.product(DOWN_S, COUNTS):
        seen = reset(programs, "honest", down_s, count, event)
        assert seen[:5] == (0, 0, State.NOMINAL, 0, 0)
        assert seen.worst_case_is_unknown == (count != "runs-on")


def test_a_block_of_a_week_ago_raises_no_alarm_with_a_count_or_a_declared_restart(programs):
    for count, event in (("runs-on", "nothing"), ("declared", "receiver-restarts")):
        assert reset(programs, "honest", 7 * 86400, count, event)[1:5] == (0, State.NOMINAL, 0, 0)


@pytest.mark.parametrize("attack", ATTACKS)
def test_a_reset_during_an_attack_does_not_accept_the_spoofer(programs, attack):
    for down_s, count in itertools.product(DOWN_S, COUNTS):
        seen = reset(programs, attack, down_s, count)
        assert (seen.in_attack, seen.past_bound, seen.error_m < 300) == (EPOCHS, 0, True)
        seen = reset(programs, attack, down_s, count, "receiver-restarts")
        assert (seen.in_attack, seen.past_worst_case) == (EPOCHS, 0)


@pytest.mark.parametrize("attack", ATTACKS)
def test_a_spoofer_who_arrives_during_a_reset_is_seen_or_is_in_the_worst_case(programs, attack):
    assert reset(programs, attack, 10, "runs-on", "spoofer-arrives").in_attack == EPOCHS
    for down_s, count in itertools.product(DOWN_S, COUNTS):
        assert reset(programs, attack, down_s, count, "spoofer-arrives").past_worst_case == 0


@pytest.mark.parametrize("attack", ATTACKS)
def test_the_alarm_ends_if_the_spoofer_has_left_during_the_reset(programs, attack):
    for down_s, count in itertools.product(DOWN_S, COUNTS):
        seen = reset(programs, attack, down_s, count, "spoofer-leaves")
        assert seen.past_worst_case == 0
        assert seen.last_state == State.NOMINAL or (attack in JUMPS and count != "runs-on")


def test_damaged_blocks_under_the_sanitizers(programs):
    counts = np.array(shell(programs / "fuzz_restore", 1, 10_000).split(), int)
    assert (counts > 0).all()  # some were taken, and some got each refusal


@pytest.mark.parametrize(
    ("compiler", "emulator"),
    [("i686-linux-gnu-gcc", "qemu-i386"), ("arm-linux-gnueabihf-gcc", "qemu-arm")],
)
def test_a_block_crosses_between_the_host_and_another_abi(programs, compiler, emulator, tmp_path):
    need(compiler, emulator)
    tree = build.tree_for(BANDED)
    sources = [TOP / "tests/c/resets.c", *tree.glob("src/*.c")]
    flags = ["-std=c99", "-static", "-ffp-contract=off", f"-I{tree}/include"]
    shell(compiler, *flags, *sources, "-lm", "-o", tmp_path / "resets")
    host, other = [programs / "resets"], [emulator, tmp_path / "resets"]

    def crossed(saver, restorer):
        block = subprocess.check_output([*saver, "save"])
        Tracker().restore(block)
        printed = subprocess.check_output([*restorer, "restore"], input=block)
        return np.array(printed.split(), np.int64).reshape(EPOCHS, 2)

    expected = crossed(host, host)
    assert {*expected[:, 0]} == {State.ATTACK}
    for rows in (crossed(host, other), crossed(other, host)):
        assert np.all(abs(rows - expected) <= [0, 1])  # the state, and nanoseconds


def test_firmware_links_only_what_it_calls_and_the_reserve_is_under_10_kib(programs, tmp_path):
    need("nm", "ar")
    tree = build.tree_for(BANDED)
    shell("ar", "rcs", tmp_path / "lib.a", *programs.glob("*.o"))
    cc = ["cc", *CHECKS, f"-I{tree}/include"]
    shell(*cc, tree / "example/example.c", "lib.a", "-lm", cwd=tmp_path)
    names = shell("nm", tmp_path / "a.out")
    assert "tsarm_step" in names
    assert not re.search("tsarm_(save|restore|snapshot|accept)", names)
    (tmp_path / "size.c").write_text('#include "tsarm.h"\nchar a[10240 - TSARM_SAVE_BYTES];\n')
    shell(*cc, "-c", "size.c", cwd=tmp_path)


def test_the_manuals_example_holds_an_alarm_across_a_reset(programs, tmp_path):
    (example,) = re.findall(r"(?ms)^```C\n(.*?)^```", (TOP / "docs/resets.md").read_text())
    (tmp_path / "example.c").write_text(example)
    (tmp_path / "main.c").write_text("""
        #include "sky.h"
        void timing_start(void);
        tsarm_status_t timing_epoch(tsarm_epoch_t, tsarm_result_t *);
        int main(void) {
            sky_t sky = sky_of(STEP, 60, 1);
            tsarm_result_t result;
            for (int i = 0; i < 150; ++i) {
                if (i % 100 == 0) timing_start(), sky.booted_s = sky.now_s;
                REQUIRE(timing_epoch(next_epoch(&sky), &result) == TSARM_OK);
            }
            return result.state != TSARM_STATE_ATTACK || error_m(&sky, &result) > 10;
        }""")
    cc = ["cc", "-std=c99", *CHECKS, f"-I{build.tree_for(BANDED)}/include", f"-I{TOP}/tests/c"]
    shell(*cc, *STRICT, "-c", "example.c", cwd=tmp_path)
    shell(*cc, "main.c", "example.o", *programs.glob("*.o"), "-lm", cwd=tmp_path)
    shell(tmp_path / "a.out")
