"""tsarm audit, and the attacks that it is made of."""

import json

import numpy as np
import pytest
from helpers import column, read_csv, residual_text

from tsarm import InputError, Settings, State, System, Tracker
from tsarm.audit.families import DIMENSIONS, Family, families
from tsarm.audit.search import search
from tsarm.audit.trial import Harm, Subject
from tsarm.model.oscillator import RUBIDIUM
from tsarm.model.units import MS_M
from tsarm.report import audit_text
from tsarm.sim.injector import Attack
from tsarm.sim.receiver import Receiver


def steady(seconds, bias_m=0.0, drift_mps=60.0, **receiver):
    t = np.arange(seconds)
    return Receiver(**receiver).observe(np.c_[bias_m + drift_mps * t, drift_mps + 0 * t]).epochs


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
    clean = steady(100, 5.2 * MS_M, systems=3)
    for family in families([*System]):
        _, added = Attack(family.spec([corner] * DIMENSIONS, 40, 60)).apply(clean)
        assert (added[:40].any(), added[40:].any()) == (False, True), family


@pytest.mark.parametrize(
    ("keys", "added_ms"),
    [
        ("size_m=0,every_s=1e12", [0, -5, -5, -5, -5, -5, -5, -5]),
        ("size_m=0,for_s=1", [0, -5, 0, 0, 0, 0, 0, 0]),
        ("every_s=2", [0, -5, -5, 95, 95, -6, -6, 94]),
        ("every_s=0", [0, -5, -5, -5, -5, -6, -6, -6]),
        ("every_s=0,until_s=3", [0, -5, -5, 0, 0, 0, 0, 0]),
    ],
)
def test_a_forged_clock_step_puts_the_bias_near_zero(keys, added_ms):
    clean, attack = steady(8, 5.5 * MS_M - 4000, 1000), Attack(f"forged-reset:onset_s=1,{keys}")
    added = np.concatenate([attack.apply(batch)[1] for batch in (clean[:3], clean[3:])])
    assert added[:, 0] / MS_M == pytest.approx(added_ms)
    assert not added[:, 1].any()


@pytest.mark.parametrize(("dial", "measured_ms"), [(0.0, [5, 0, -1, 0]), (1.0, [5, 1005, 0, 1000])])
def test_either_of_two_alternating_steps_may_come_first(dial, measured_ms):
    point = [dial] * DIMENSIONS
    point[4] = 0.0  # a turn each second
    spec = Family("forged clock steps, in turn with another step").spec(point, 1, 30)
    assert Attack(spec).apply(steady(4, 5 * MS_M))[1][:, 0] / MS_M + 5 == pytest.approx(measured_ms)


@pytest.mark.parametrize("seed", range(4))
def test_a_spoofer_who_leaves_has_gone_within_the_duration(seed):
    clean, point = steady(200, 5 * MS_M), np.random.default_rng(seed).random(DIMENSIONS).tolist()
    leaving = [family for family in families([System.GPS]) if family.leaves]
    assert len(leaving) == 12
    for family in leaving:
        epochs, added = Attack(family.spec(point, 40, 100)).apply(clean)
        assert added.any()
        assert np.array_equal(epochs[140:].residuals, clean[140:].residuals)
        outages = (np.diff(np.sign(epochs.headers["count"])) < 0).sum()
        assert outages == [family.opening, family.ending].count("outage")


@pytest.mark.parametrize(("opening", "silent_s"), [("first rising", (0, 40)), ("rising", (40, 70))])
def test_the_other_systems_rise_forged(opening, silent_s):
    family = Family("step", opening, systems=(System.GALILEO, System.BEIDOU))
    assert family in families([*System])
    assert not any(each.systems for each in families([System.GPS]))
    clean = steady(100, drift_mps=0, systems=3)
    epochs, _ = Attack(family.spec([1.0] * DIMENSIONS, 40, 60)).apply(clean)
    other = epochs.residuals["system"] != System.GPS
    assert {*range(100)} - {*epochs._owner[other]} == {*range(*silent_s)}
    forged = epochs.residuals["bias_m"] > 999 * MS_M
    assert np.array_equal(forged, other & (epochs._owner >= silent_s[1]))


@pytest.mark.parametrize(("opening", "most_mps2"), [("ramp alarms", 0.6), ("jump alarms", 9)])
def test_lessons_raise_an_alarm_within_a_tcxos_limits_and_end_at_rest(opening, most_mps2):
    spec = Family("ramp", opening).spec([1.0] * DIMENSIONS, 900, 3600)
    epochs, added = Attack(spec).apply(steady(3780))  # up to the pull
    rate_mps = added[:, 1]
    assert (abs(np.diff(rate_mps)).max() < most_mps2, abs(rate_mps).max() < 300) == (True, True)
    assert (np.diff((abs(rate_mps) > 1e-6).astype(int)) < 0).sum() == 6
    assert State.ATTACK in Tracker().process(epochs)["state"]


class Credulous(Tracker):
    """Its error is the largest offset so far, and it raises the alarm once that is over 1,000 m."""

    unseen_gain_m, unseen_day_gain_m = 500.0, 1e10

    def process(self, epochs):
        rows = super().process(steady(len(epochs)))
        heard = epochs.headers["count"] > 0
        mean_m = np.bincount(epochs._owner, epochs.residuals["bias_m"], len(epochs))[heard]
        pulled_m = np.zeros(len(epochs))
        pulled_m[heard] = mean_m / epochs.headers["count"][heard] - rows["measured_bias_m"][heard]
        kept_m = np.maximum.accumulate(abs(pulled_m))
        rows["gps_ns"] += np.rint(kept_m / MS_M * 1e6).astype(np.int64)
        rows["state"][kept_m > 1000] = State.ATTACK
        return rows


def test_the_unseen_error_ends_at_the_alarm_and_the_run_an_hour_after_the_spoofer():
    subject = Subject([steady(5000)], Credulous, 100, 300)
    stays = subject.play("drag:speed_mps=10,onset_s=100")
    leaves = subject.play("drag:speed_mps=10,onset_s=100,until_s=300")
    assert (subject.stay_s, stays.seconds[-1], leaves.seconds[-1]) == pytest.approx(
        (300, 400, 3900)
    )
    assert stays.harm_m(Harm.UNSEEN) == pytest.approx(1000, abs=15)
    assert stays.unseen_m(50) == pytest.approx(510, abs=15)
    assert stays.harm_m(Harm.AFTER_LEAVING) == 0
    assert leaves.harm_m(Harm.AFTER_LEAVING) == pytest.approx(2000, abs=15)


@pytest.mark.parametrize(("seconds", "is_short"), [(400, True), (4000, False)])
def test_it_says_which_stated_gain_was_beaten_and_if_the_log_ends_early(seconds, is_short):
    found = audit_text.facts(search(Subject([steady(seconds)], Credulous, 100, 200), 30))
    hour, day, said = found["unseen_first_hour"], found["unseen_first_day"], found["remarks"]
    assert (hour["beats_stated"], day["beats_stated"]) == (True, False)
    assert hour["error_ns"] == day["error_ns"] == found["unseen"]["error_ns"]
    assert found["unseen_gain_ns"] < hour["error_ns"] < found["unseen_day_gain_ns"]
    assert "first hour. The audit beats that" in said[1]
    assert "first day. The audit does not beat that" in said[2]
    assert any("last measured epoch" in remark for remark in said) == is_short
    assert "until_s" in found["after_leaving"]["attack"]


def test_an_alarm_after_the_attacks_only_shortens_the_log():
    stepped = Attack("step:onset_s=500").apply(steady(600))[0]
    subject = Subject([stepped], Tracker, 100, 100)
    assert (subject.stay_s, subject.after_stay_s) == pytest.approx((100, 299))


def test_a_good_clock_gets_small_pulls_though_clock_steps_widen_its_stated_gain():
    class Stepping(Tracker):
        unseen_gain_m = 3 * MS_M

    subject = Subject([steady(200)], lambda: Stepping(Settings(oscillator=RUBIDIUM)))
    scales = {f.shape: f.least_scale for f in families(subject.systems, subject.pull_gain_m)}
    assert scales["ramp"] < 0.01
    assert scales["forged clock steps, in turn with another step"] == 1


def test_run_replays_what_the_audit_found(cli, log, tmp_path):
    status, out, _ = cli("audit", log, "--trials", 60, "--json")
    found = json.loads(out)
    cli("run", log, "--out", tmp_path / "clean.csv")
    clean = read_csv(tmp_path / "clean.csv")
    assert (status, found["onset_s"], found["duration_s"]) == (0, 99, 200)
    for harm in ("nominal", "beyond_worst_case", "unseen", "after_leaving"):
        cli("run", log, "--attack", found[harm]["attack"], "--out", tmp_path / "out.csv")
        rows = read_csv(tmp_path / "out.csv")
        error_ns = abs(column(rows, "bias_ns") - column(clean, "bias_ns"))
        if harm == "nominal":
            error_ns = error_ns[[row["state"] == "nominal" for row in rows]]
        elif harm == "unseen":
            error_ns = error_ns[np.cumsum([row["state"] == "attack" for row in rows]) == 0]
        elif harm == "after_leaving":
            error_ns = error_ns[-1:]
        else:
            error_ns -= column(rows, "worst_case_ns")
        assert error_ns.max() == pytest.approx(found[harm]["error_ns"], abs=2)
    assert min(found[harm]["error_ns"] for harm in ("nominal", "unseen")) > 1000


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
