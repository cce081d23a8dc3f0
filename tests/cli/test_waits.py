"""The flags that say how alarms end, and what the commands say about that."""

import json
import math

import pytest
from helpers import read_csv, residual_text, shell

from tsarm.cli.parser import make_parser
from tsarm.codegen.manifest import Manifest
from tsarm.model.oscillator import CRYSTAL
from tsarm.sim.receiver import Receiver

COMMANDS = (["run", "log"], ["audit", "log"], ["evaluate", "--out=o"], ["serve"], ["generate"])
STEP, DRAG = "step:onset_s=100", "drag:speed_mps=5,onset_s=100"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("waits") / "residuals.csv"
    path.write_text(residual_text(Receiver().take(300).epochs))
    return path


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
def test_a_wait_is_a_time_or_inf(command, cli):
    spellings = {"90": 90, "90s": 90, "30min": 1800, "1.5 h": 5400, "7d": 604_800, "inf": math.inf}
    for text, wait_s in spellings.items():
        given = make_parser().parse_args([*command, "--hold", text, "--longest-attack", text])
        assert (given.hold, given.longest_attack) == (wait_s, wait_s)
    for flag in ("--hold", "--longest-attack"):
        for text in ("0", "-1h", "500ms", "nan", "1w", "h", ""):
            status, _, err = cli(*command, f"{flag}={text}")
            assert (status, f"{flag}: {text!r} is not a time of a second" in err) == (2, True)


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ([STEP], "ends by itself in 23.9 h"),
        ([STEP, "--longest-attack", "10min"], "ends by itself in 6.7 min"),
        ([STEP, "--longest-attack", "inf"], "will not end by waiting"),
        ([STEP, "--oscillator", "crystal"], "ends by itself in 23.9 h"),
        ([DRAG], "ends by itself in 56.7 min"),
        ([DRAG, "--hold", "inf"], "will not end by waiting"),
    ],
)
def test_the_summary_and_the_report_say_when_the_alarm_ends(options, ending, cli, log, tmp_path):
    _, out, _ = cli("run", log, "--attack", *options, "--report", tmp_path / "page")
    alarm, gain = out.splitlines()[-2:]
    page = (tmp_path / "page").read_text()
    assert alarm.startswith(f"The alarm that is still on {ending}")
    assert ("in an hour unseen, and" in gain, gain.endswith("s in a day.")) == (True, True)
    assert (alarm in page, gain in page, "<td>reference</td>" in page) == (True, True, True)


@pytest.mark.parametrize(("attack", "flag"), [(STEP, "--longest-attack"), (DRAG, "--hold")])
def test_an_alarm_ends_after_its_wait(attack, flag, cli, log, tmp_path):
    _, out, _ = cli("run", log, "--attack", attack, flag, "2min", "--out", tmp_path / "out.csv")
    states = [row["state"] for row in read_csv(tmp_path / "out.csv")]
    assert (set(states[100:220]), set(states[222:])) == ({"attack"}, {"nominal"})
    assert "still on" not in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--profile", "paper", "--hold", "1h"], "belong to the robust profile"),
        (["--phase", "--receiver-steps", "any"], "leave --receiver-steps out"),
        (["--receiver-steps", "none"], "invalid choice"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(options, message, cli, log):
    status, _, err = cli("run", log, *options)
    assert (status, message in err) == (2, True)


def test_audit_attacks_the_tracker_that_the_flags_describe(cli, log, tmp_path):
    def gain_ns(*options):
        _, out, _ = cli("audit", log, "--trials", 1, "--duration", 60, "--json", *options)
        return json.loads(out)["unseen_gain_ns"]

    assert gain_ns("--receiver-steps", "declared") < gain_ns() < gain_ns("--oscillator", "crystal")
    gain_ns("--hold", "10min", "--longest-attack", "inf", "--report", tmp_path / "page")
    assert all(text in (tmp_path / "page").read_text() for text in (">10 min<", ">for ever<"))


def test_generate_makes_the_waits_the_defaults_of_the_c(cli, tmp_path):
    tree, waits = tmp_path / "tree", ["--hold", "10min", "--longest-attack", "inf"]
    cli("generate", "--solver", "banded", "--oscillator", "crystal", *waits, "--out", tree)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "tsarm.h"\n'
        "int main(void) { tsarm_config_t c = tsarm_default_config();\n"
        'printf("%g %g %g", c.hold_s, c.longest_attack_s, c.range_mps); }\n'
    )
    shell("cc", f"-I{tree}/include", "main.c", *tree.glob("src/*.c"), "-lm", cwd=tmp_path)
    assert shell(tmp_path / "a.out") == "600 inf 6000"
    assert "--hold 600 --longest-attack inf`" in (tree / "README.md").read_text()
    spec = Manifest.read(tree).spec
    assert (spec.hold_s, spec.longest_attack_s, spec.oscillator) == (600, math.inf, CRYSTAL)


@pytest.mark.slow
def test_run_takes_its_waits_from_the_tree(cli, log, tmp_path):
    cli("generate", "--solver", "banded", "--longest-attack", "inf", "--out", tmp_path)
    command = "run", log, "--attack", STEP, "--library", tmp_path
    assert "will not end by waiting" in cli(*command)[1]
    assert "ends by itself in 23.9 h" in cli(*command, "--longest-attack", "1d")[1]


@pytest.mark.slow
def test_evaluate_shows_what_a_short_wait_costs(cli, log, tmp_path):
    options = "--oscillator", "crystal", "--hold", "20s", "--longest-attack", "20s"
    assert cli("evaluate", log, *options, "--out", tmp_path)[0] == 0
    rows = {(row["scenario"], row["method"]): row for row in read_csv(tmp_path / "results.csv")}
    assert float(rows["step", "tsarm_robust"]["worst_m"]) == pytest.approx(8000, abs=20)
