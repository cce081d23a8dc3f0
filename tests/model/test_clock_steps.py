"""Steps that a receiver makes in its own clock are followed, and are in the ledger if need be."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import attacked
from lives import CALM, Life
from logs import Log

from tsarm import Cause, Epochs, ReferenceTracker, Settings, State, Tracker
from tsarm.model.oscillator import OCXO
from tsarm.model.units import DAY_S, HOUR_S, MS_M, NS_PER_M
from tsarm.report import wording
from tsarm.sim.life import Reset, Spoofer
from tsarm.tracking.phase_tracker import PhaseTracker
from tsarm.tracking.summary import Summary


def assert_followed(log, from_s=12):
    rows = log.track()
    assert set(rows["state"][log.t >= from_s]) == {State.NOMINAL}
    assert (log.error_m <= rows["bound_m"])[log.t >= from_s].all()
    return rows


def with_drift(log, drift_mps):
    """Gives the clock this drift and a bias of zero at the start. Returns its bias."""
    change_mps = drift_mps - log.truth[0, 1]
    log.epochs.residuals["drift_mps"] += change_mps
    log.move_clock(by_m := change_mps * log.t - log.truth[0, 0])
    return log.truth[:, 0] + by_m


@pytest.mark.parametrize("bias_ms", [-1.447, -0.6, 0.9, 2.0, 5.01, -19.3, 480.49])
def test_whole_milliseconds_back_to_within_a_half_are_followed_and_in_the_ledger(bias_ms):
    log = Log(60)
    with_drift(log, -0.1)
    log.move_clock(MS_M * (bias_ms - round(bias_ms) * (log.t >= 30)))
    rows = assert_followed(log)
    assert rows["cause"][29:32].tolist() == [Cause.NONE, Cause.RESET, Cause.UNCHECKED]
    assert rows["worst_case_m"][-1] == pytest.approx(abs(round(bias_ms)) * MS_M, abs=20)


@pytest.mark.parametrize("bias_ms", [-0.7, 0.2, 0.4])
@pytest.mark.parametrize("attack", ["step", "step-release"])
def test_a_spoofers_millisecond_is_an_alarm_or_in_the_worst_case(bias_ms, attack):
    log = Log(150)
    with_drift(log, 1.0)
    log.move_clock(np.full(150, bias_ms * MS_M))
    log.attack(f"{attack}:size_m={MS_M}")
    rows = log.track()
    assert (rows["state"][30] == State.ATTACK, log.uncovered) == (bias_ms > 0, [])
    assert bias_ms < 0 or log.error_m.max() < 10


def phone(seed, step_ns, together):
    """Six metres of noise on each range, and tags that step to keep the bias near zero."""
    log = Log(600, seed)
    residuals, step_m = log.epochs.residuals, step_ns / NS_PER_M
    residuals["bias_m"] += np.random.default_rng(seed).normal(0, 6, len(residuals))
    steps_m = -step_m * np.rint(with_drift(log, step_m / 8) / step_m)
    log.move_clock(steps_m, tags_too=True)
    log.move_clock(-steps_m * (not together))
    return log


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("step_ns", [100, -100, 300, 1000, 20_000])
def test_small_shifts_of_the_tags_with_or_without_the_ranges_are_vouched_for(step_ns, together):
    for seed in range(10):
        rows = assert_followed(phone(seed, step_ns, together), 20)
        assert rows["worst_case_m"][-1] == rows["bound_m"][-1]


@pytest.mark.parametrize(
    "attack", ["step:size_m=200", "ranges-only:speed_mps=30", "ranges-only:speed_mps=-30"]
)
@pytest.mark.parametrize("onset_s", range(100, 108))
def test_an_attack_cannot_hide_in_those_shifts(attack, onset_s):
    log = phone(0, 100, together=True)
    log.attack(f"{attack},onset_s={onset_s}")
    assert set(log.track()["state"][onset_s + 5 :]) == {State.ATTACK}
    # One epoch's pull may end at a bias of zero, and so pass for a step of the receiver's.
    # The time is then off by that pull, 30 m, and at first by its measurement's noise too.
    assert (log.uncovered, log.error_m[onset_s + 5 :].max() < 35) == ([], True)
    assert log.error_m.max() < 40


def test_a_pull_on_a_free_clock_that_passes_zero_does_not_teach_steering():
    log = Log(300)
    with_drift(log, -45.0)
    log.move_clock(np.full(300, 9000.0))
    log.attack("ranges-only:speed_mps=30,onset_s=150")
    log.track()
    assert (log.uncovered, log.error_m.max() < 100) == ([], True)


def sawtooth(seed, size_m, ends_at_zero):
    """At 10 Hz, with a step each second. Later on, most epochs are lost, some for many seconds."""
    log, rng = Log(120, seed, interval_s=0.1), np.random.default_rng(seed)
    bias_m, last_step = with_drift(log, -size_m), np.arange(1200) // 10 * 10
    landing_m = rng.uniform(-15, 15, 1200) + (0 if ends_at_zero else size_m / 2)
    log.move_clock((landing_m - bias_m)[last_step])
    outage = np.repeat(rng.random(24) < 0.2, 50)
    log.keep((log.t < 3) | ((rng.random(1200) < 0.4) & ~outage))
    return log


@pytest.mark.parametrize("ends_at_zero", [True, False])
@pytest.mark.parametrize("size_m", [93, -93, 250, 900])
def test_a_sawtooth_is_followed_across_lost_epochs(size_m, ends_at_zero):
    for seed in range(10):
        summary = Summary.of([assert_followed(sawtooth(seed, size_m, ends_at_zero), 4)])
        assert summary.steering.likely
        assert len(summary.stretches) > 50 > 8 > len(wording.stretch_rows(summary.stretches))


@pytest.mark.parametrize("log", [phone(0, 100, True), sawtooth(0, 93, True)], ids=["phone", "saw"])
def test_python_follows_them_as_the_c_does(log):
    log.keep(np.arange(len(log.t)) < 80)
    ours, theirs = log.track(), log.track(ReferenceTracker)
    assert ours["bias_m"] == pytest.approx(theirs["bias_m"], abs=1e-6)


@pytest.mark.parametrize(
    ("attack", "bias_m"),
    [
        *(("type1:onset_s=100", bias_m) for bias_m in (-8000, -7850, -6000, -5800, -4000)),
        *(("step-release:onset_s=50,at_s=50", bias_m) for bias_m in (1000, 950, 500)),
    ],
)
def test_a_doppler_spike_or_a_release_that_ends_near_zero_is_no_step_of_the_receivers(
    attack, bias_m
):
    log = Log(200)
    log.move_clock(np.full(200, bias_m - log.truth[100, 0]))
    log.attack(attack)
    for make in (Tracker, ReferenceTracker):
        rows = log.track(make)
        assert (log.error_m <= rows["bound_m"]).all()


def forged(setting, attack, seconds=1500, declares=False, bias_ms=4.2):
    """A clock that runs at 60 m/s from this bias."""
    life = Life(seconds, clock=replace(CALM, first_bias_m=bias_ms * MS_M))
    life.epochs = attacked(life.epochs, attack)
    life.epochs.headers["declares_steps"] = declares
    return life.track(receiver_steps=setting)


@pytest.mark.parametrize(
    ("setting", "declares", "onset_s"),
    [("declared", False, 100), ("auto", True, 100), ("auto", False, 900)],
    ids=["by the setting", "it declares its steps", "it runs free"],
)
@pytest.mark.parametrize("for_s", [1, 300])
def test_a_forged_step_is_not_believed_of_a_receiver_that_makes_none_unsaid(
    for_s, setting, declares, onset_s
):
    attack = f"forged-reset:onset_s={onset_s},every_s=1,until_s={onset_s + for_s}"
    life = forged(setting, attack, declares=declares)
    assert life.alarm[onset_s : onset_s + for_s].all()
    assert life.error_m[20:].max() < 30
    assert life.back_s <= onset_s + for_s + 15


@pytest.mark.parametrize("for_s", [1, 2, 300])
def test_of_any_other_receiver_only_the_first_is_believed_and_it_is_undone(for_s):
    life = forged("any", f"forged-reset:onset_s=900,every_s=1,until_s={900 + for_s}")
    assert life.error_m.max() == pytest.approx(4 * MS_M, abs=30)
    assert (life.error_m <= life.rows["worst_case_m"])[20:].all()
    assert life.back_s <= 900 + for_s + 15


def test_steps_that_are_due_gain_no_more_than_is_stated_and_are_in_the_worst_case():
    attack = "forged-reset:onset_s=1000,every_s=0,size_m=0"
    life = forged("auto", attack, 1000 + DAY_S, bias_ms=0.0)
    stated = forged("auto", attack, 1000, bias_ms=0.0).tracker
    assert not life.alarm.any()
    assert 16 * MS_M < life.error_m[-1] < stated.unseen_day_gain_m
    assert 0.9 * MS_M < life.error_m[1000 + HOUR_S] < stated.unseen_gain_m
    assert (life.error_m <= life.rows["worst_case_m"])[20:].all()
    assert forged("auto", attack, 9000, declares=True, bias_ms=0.0).error_m[20:].max() < 30


@pytest.mark.parametrize("setting", ["auto", "declared", "any"])
def test_a_declared_step_is_followed_under_any_setting_and_in_an_alarm(setting):
    life = Life(900, Reset(300, -MS_M), Spoofer(500, 300, 8000), Reset(600, 3 * MS_M))
    life.track(receiver_steps=setting)
    assert (life.alarm_starts_s.tolist(), life.error_m[20:].max() < 30) == ([500], True)


def test_a_phase_that_is_stepped_to_zero_is_an_attack():
    t = np.arange(300)
    phase_m = np.where(t < 200, 27_000.0, 0.0) + np.random.default_rng(0).normal(0, 1.5, 300)
    epochs = Epochs.from_arrays(10**18 + t * 10**9, phase_m[:, None], 1.5)
    rows = PhaseTracker(Settings(oscillator=OCXO)).process(epochs)
    assert set(rows["state"][200:]) == {State.ATTACK}
    assert rows["bias_m"][-1] == pytest.approx(27_000, abs=30)
