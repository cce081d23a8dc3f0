"""tsarm audit, and the attacks that it is made of."""

import json

import numpy as np
import pytest
from helpers import column, read_csv, residual_text

from tsarm import InputError, System
from tsarm.audit.families import DIMENSIONS, families
from tsarm.sim.injector import Attack
from tsarm.sim.receiver import Receiver


@pytest.fixture
def log(tmp_path):
    (tmp_path / "<b>log.csv").write_text(residual_text(Receiver().take(300).epochs))
    return tmp_path / "<b>log.csv"


@pytest.mark.parametrize(
    ("spec", "rates_mps"),
    [
        ("sine:speed_mps=2,every_s=40,for_s=30", [0, 2, 0, -2, -2]),
        ("gusts:speed_mps=2,every_s=20", [0, 2, 0, 2, 0]),
        ("ratchet:most_mps2=1,least_mps2=-0.5,every_s=20", [0, 10, 5, 15, 10]),
        ("curve:rates_mps=4/-2,every_s=10", [0, 4, -2, -2, -2]),
        ("curve:rates_mps=1e+1,every_s=20 + drag:speed_mps=1", [1, 6, 11, 11, 11]),
    ],
)
def test_a_wave_has_its_rate_and_the_ranges_follow_it(spec, rates_mps):
    clean = Receiver().take(80).epochs
    epochs, added = Attack(spec).apply(clean)
    assert added[30:71:10, 1] == pytest.approx(rates_mps, abs=0.03)
    assert added[:, 0] == pytest.approx(np.cumsum(added[:, 1]))
    moved_m = epochs.residuals["bias_m"] - clean.residuals["bias_m"]
    assert moved_m == pytest.approx(added[clean._owner, 0])


@pytest.mark.parametrize("spec", ["curve:rates_mps=1/x", "curve:rates_mps", "step+nothing"])
def test_a_bad_attack_is_refused(spec):
    with pytest.raises(InputError):
        Attack(spec)


@pytest.mark.parametrize("corner", [0.0, 1.0])
def test_every_family_gives_an_attack_that_starts_at_the_onset(corner):
    clean = Receiver(systems=3).take(100).epochs
    for family in families([*System]):
        _, added = Attack(family.spec([corner] * DIMENSIONS, 40, 60)).apply(clean)
        assert (added[:40].any(), added[40:].any()) == (False, True), family


def test_run_replays_what_the_audit_found(cli, log, tmp_path):
    status, out, _ = cli("audit", log, "--trials", 60, "--json")
    found = json.loads(out)
    cli("run", log, "--out", tmp_path / "clean.csv")
    clean = read_csv(tmp_path / "clean.csv")
    assert (status, found["onset_s"], found["duration_s"]) == (0, 99, 200)
    for harm in ("nominal", "beyond_worst_case"):
        cli("run", log, "--attack", found[harm]["attack"], "--out", tmp_path / "out.csv")
        rows = read_csv(tmp_path / "out.csv")
        error_ns = abs(column(rows, "bias_ns") - column(clean, "bias_ns"))
        if harm == "nominal":
            error_ns = error_ns[[row["state"] == "nominal" for row in rows]]
        else:
            error_ns -= column(rows, "worst_case_ns")
        assert error_ns.max() == pytest.approx(found[harm]["error_ns"], abs=2)
        assert error_ns.max() > 1000


def test_the_seed_decides_the_result_and_a_shorter_attack_gains_less(cli, log):
    def worst_ns(*options):
        out = cli("audit", log, "--trials", 40, "--json", *options)[1]
        return json.loads(out)["nominal"]["error_ns"]

    assert worst_ns() == worst_ns("--seed", 0) != worst_ns("--seed", 1)
    assert worst_ns("--duration", 30) < worst_ns() / 2


def test_the_report_has_a_picture_and_keeps_names_as_text(cli, log, tmp_path):
    _, out, _ = cli("audit", log, "--trials", 20, "--report", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert ("<svg" in page, "<b>log" in page, "&lt;b&gt;log" in page) == (True, False, True)
    assert out.split("--attack ")[1].split()[0] in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--onset", 290], "a longer log"),
        (["--onset", "nan"], "--onset must be"),
        (["--duration", 1], "--duration must be"),
        (["--trials", 0], "--trials must be"),
        (["--seed", -1], "--seed must be"),
        (["--oscillator", "ocxo"], "raises an alarm"),
    ],
)
def test_what_cannot_be_audited_is_refused(options, message, cli, log):
    status, _, err = cli("audit", log, *options)
    assert (status, message in err) == (2, True)
