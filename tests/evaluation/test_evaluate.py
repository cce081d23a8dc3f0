"""tsarm reproduce and tsarm evaluate."""

import json

import pytest
from helpers import attacked, read_csv, residual_text

from tsarm import Settings, Spec, State, Tracker
from tsarm.bindings import build
from tsarm.evaluation.compare import UnsolvedTracker
from tsarm.model.oscillator import NAMED
from tsarm.sim import scenarios
from tsarm.sim.receiver import Receiver


@pytest.mark.slow
def test_reproduce(cli, data, tmp_path):
    status, out, _ = cli("reproduce", data / "utsa" / "SatState.mat", "--out", tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    formula = {method: errors["paper_formula_m"] for method, errors in results.items()}
    assert status == 0
    assert list(results) == [
        "ekf",
        "particle_filter",
        "tsarm_printed",
        "tsarm_paper",
        "tsarm_robust",
    ]
    assert [formula["ekf"], formula["particle_filter"]] == pytest.approx([3882, 3785], rel=0.1)
    assert formula["tsarm_robust"] < formula["tsarm_paper"] < formula["tsarm_printed"] < 258
    assert results["ekf"]["rms_m"] == pytest.approx(formula["ekf"] * 386**0.5)
    assert all(published in out for published in ("3,882", "3,785", "258"))
    assert len([png for png in tmp_path.glob("*.png") if png.stat().st_size > 20_000]) == 10


def test_reproduce_needs_the_authors_file(cli, tmp_path):
    (tmp_path / "in").write_text("hello")
    status, _, err = cli("reproduce", tmp_path / "in", "--out", tmp_path / "out")
    assert (status, "SatState.mat" in err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("own_log", [False, True])
def test_evaluate_shows_wins_and_losses(own_log, cli, tmp_path):
    (tmp_path / "log.csv").write_text(residual_text(Receiver(3).take(300).epochs))
    status, out, _ = cli("evaluate", *[tmp_path / "log.csv"] * own_log, "--out", tmp_path)
    rows = {
        (r["scenario"], r["method"]): r for r in json.loads((tmp_path / "results.json").read_text())
    }
    assert status == 0
    assert len(rows) == len(read_csv(tmp_path / "results.csv")) == 8 * len(scenarios.names())
    assert rows["step", "tsarm_robust"]["within_1us"]
    assert not rows["step", "unprotected"]["within_26_5us"]
    assert not rows["gentle", "tsarm_robust"]["within_1us"]
    assert (rows["step", "epsilon"]["alarm_after_s"], rows["step", "epsilon"]["rms_m"]) == (0, None)
    assert rows["clean", "gated_kalman"]["false_alarms"] == 0
    assert "FAIL" in out


def test_evaluate_scores_a_library_beside_the_standard_tracker(cli, tmp_path):
    (tmp_path / "log.csv").write_text(residual_text(Receiver(3).take(55).epochs))
    tree = build.tree_for(Spec(10, 4, "banded", oscillator=NAMED["crystal"]))
    command = "evaluate", tmp_path / "log.csv", "--out", tmp_path
    status, out, _ = cli(*command, "--library", tree)
    methods = [row["method"] for row in read_csv(tmp_path / "results.csv")]
    assert status == 0
    assert methods.count("tsarm_chosen") == methods.count("tsarm_robust") == len(scenarios.names())
    assert "Where tsarm_chosen differs" in out
    status, _, err = cli(*command, "--library", tree, "--solver", "sparse")
    assert (status, "leave --solver out" in err) == (2, True)


@pytest.mark.parametrize(("attack", "later"), [("step", False), ("accel:accel_mps2=0.2", True)])
def test_without_the_solve_only_a_gentle_attack_is_caught_later(attack, later):
    epochs = attacked(Receiver(0, NAMED["tcxo"]).take(150).epochs, attack)
    settings = Settings(oscillator=NAMED["tcxo"])
    solved, unsolved = (kind(settings).process(epochs) for kind in (Tracker, UnsolvedTracker))
    assert (solved["iterations"].any(), unsolved["iterations"].any()) == (True, False)
    assert unsolved[:30].tolist() == solved[:30].tolist()
    alarms = [(rows["state"] == State.ATTACK).sum() for rows in (solved, unsolved)]
    assert (alarms[0] > 100, alarms[1] < alarms[0]) == (True, later)


def test_evaluate_refuses_a_log_too_short_to_attack(cli, tmp_path):
    (tmp_path / "log.csv").write_text(residual_text(Receiver().take(35).epochs))
    status, _, err = cli("evaluate", tmp_path / "log.csv", "--out", tmp_path)
    assert (status, "too few" in err) == (2, True)
