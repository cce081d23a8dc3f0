"""The automatic oscillator: doubt, slow pulls, and jumps of the crystal's own frequency."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OUTDOORS, attacked, load, residual_text, rms

from tsarm import Cause, Oscillator, ReferenceTracker, Settings, State, Tracker
from tsarm.model.oscillator import AUTO, OCXO, PAPER, TCXO
from tsarm.model.units import LIGHT_MPS
from tsarm.sim.receiver import Receiver
from tsarm.tracking.calibrate import calibrate
from tsarm.tracking.summary import Summary

STABLE_SHARE = ["rinex3-ublox-25min", "rinex3-ublox-46min"]


def track(epochs, oscillator=AUTO):
    return Tracker(Settings(oscillator=oscillator)).process(epochs)


def with_rate(rate_mps, seed=0, oscillator=TCXO):
    """A simulated receiver whose own crystal also does this."""
    own = Receiver(seed, oscillator).take(len(rate_mps)).truth
    return Receiver(seed).observe(own + np.c_[np.cumsum(rate_mps), rate_mps])


@pytest.mark.parametrize("name", OUTDOORS)
def test_a_board_in_the_wind_raises_no_alarm_and_still_sees_a_step(name, data):
    epochs = load(*(data / "rinex3-outdoors").glob(f"{name}.*"))
    rows = track(epochs)
    print(f"{np.mean(rows['state'] == State.NOMINAL):.1%} nominal")
    assert State.ATTACK not in rows["state"]
    assert np.mean(rows["state"] == State.NOMINAL) >= 0.85
    assert np.mean(abs(rows["bias_m"] - rows["measured_bias_m"]) > rows["bound_m"]) <= 0.005
    for onset_s in range(50, 850, 100):
        stepped = track(attacked(epochs, f"step:size_m=300,onset_s={onset_s}"))
        first = np.argmax(stepped["measured_bias_m"] - rows["measured_bias_m"] > 200)
        assert stepped["state"][first] == State.ATTACK


@pytest.fixture(scope="module", params=STABLE_SHARE)
def calm(request, data):
    epochs = load(*(data / request.param).iterdir())
    rows = track(epochs)
    return epochs, rows, (rows["time_ns"] - rows["time_ns"][rows["satellites"] > 0][0]) / 1e9


@pytest.mark.parametrize(
    ("attack", "within_s", "last_m"),
    [
        ("slow-drag:speed_mps=1.2", 10, 150),
        ("slow-drag:speed_mps=-1.2", 10, 150),
        ("slow-ranges:speed_mps=0.3", 300, 60),
        ("slow-ranges:speed_mps=-1.2", 60, 60),
        ("slow-ranges:speed_mps=2", 60, 60),
        ("stairs:size_m=15", 120, 60),
        ("gentle:accel_mps2=0.1", 30, None),
        ("drag:speed_mps=40", 0.1, 150),
    ],
)
def test_slow_pulls_on_calm_receivers(attack, within_s, last_m, calm):
    epochs, clean, seconds = calm
    rows = track(attacked(epochs, f"{attack},onset_s=600"))
    onset, heard = np.argmax(seconds > 599.9), rows["satellites"] > 0
    left = np.argmax((seconds > 599.9) & heard & (rows["state"] != State.NOMINAL))
    error = abs(rows["bias_m"] - clean["bias_m"])
    coasted = clean["bias_m"][onset] + clean["drift_mps"][onset] * (seconds[-1] - seconds[onset])
    print(
        f"left nominal after {seconds[left] - seconds[onset]:.0f} s; last error {error[-1]:.0f} m"
    )
    assert 0 <= seconds[left] - seconds[onset] <= within_s
    assert error[-1] <= (last_m or 1.5 * abs(coasted - clean["bias_m"][-1]))
    assert rows["state"][heard][-1] == State.ATTACK
    assert np.mean((error <= rows["bound_m"])[left:]) >= 0.995
    assert (rows["worst_case_m"] >= rows["bound_m"]).all()
    if attack.startswith("drag"):
        tight = rows["bound_m"] < 1e-6 * LIGHT_MPS
        print(f"the bound is under 1 us for {seconds[tight][-1] - seconds[onset]:.0f} s")
        assert tight[(seconds > 599.9) & (seconds < 950)].all()


@pytest.mark.parametrize("oscillator", [AUTO, PAPER, TCXO], ids=["auto", "paper", "tcxo"])
@pytest.mark.parametrize("ppb", [2, -5, 12, 20])
@pytest.mark.parametrize("lasts_s", [600, 2000])
def test_a_jump_of_the_crystal_stays_inside_the_bound(lasts_s, ppb, oscillator):
    k = np.arange(2000)
    simulated = with_rate(ppb * 1e-9 * LIGHT_MPS * ((k >= 400) & (k < 400 + lasts_s)))
    rows = track(simulated.epochs, oscillator)
    assert (abs(rows["bias_m"] - simulated.truth[:, 0]) <= rows["bound_m"]).all()


def test_an_ocxo_cannot_jump_so_its_bound_stays_tight_under_a_small_drag():
    epochs = attacked(Receiver(0, OCXO).take(300).epochs, "drag:speed_mps=3")
    crystal = Oscillator(OCXO.h0, OCXO.h_minus2, OCXO.max_drift_rate_mps2)
    assert (
        track(epochs, OCXO)["bound_m"][-1] < 100 < 3 * 270 < track(epochs, crystal)["bound_m"][-1]
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("every_s", [150, 700])
def test_a_calm_clock_that_turns_gusty_ends_with_no_alarm(every_s, seed):
    rng, k, rate_mps = np.random.default_rng(seed), np.arange(5000), np.zeros(5000)
    for start in range(1500, 4600, every_s):
        age = np.maximum(k - start - rng.integers(60), 0) / rng.uniform(15, 50)
        rate_mps += rng.choice([-1, 1]) * rng.uniform(5, 18) * age * np.exp(1 - age)
    simulated = with_rate(rate_mps, seed)
    rows = track(simulated.epochs)
    assert (rows["state"][-1], Cause.DOUBT in rows["cause"]) == (State.NOMINAL, True)
    assert np.mean(abs(rows["bias_m"] - simulated.truth[:, 0]) <= rows["bound_m"]) >= 0.995


def test_only_auto_doubts():
    epochs = attacked(Receiver().take(100).epochs, "accel")
    doubted = track(epochs)[track(epochs)["cause"] == Cause.DOUBT]
    assert set(doubted["state"]) == {State.HOLDOVER}
    assert (doubted["bound_m"] > abs(doubted["measured_bias_m"] - doubted["bias_m"])).all()
    assert State.HOLDOVER not in track(epochs, PAPER)["state"]


def test_what_is_learnt_is_the_clock_and_survives_a_snapshot():
    epochs = Receiver(1, TCXO).take(1200).epochs
    tracker, resumed, reference = Tracker(), Tracker(), ReferenceTracker()
    tracker.process(epochs[:200]), reference.process(epochs[:200])
    assert tracker.oscillator.h_minus2 == pytest.approx(reference.oscillator.h_minus2, 1e-9, 0)
    tracker.process(epochs[200:1000])
    assert TCXO.h_minus2 < tracker.oscillator.h_minus2 < 4 * TCXO.h_minus2
    resumed._restore(tracker._snapshot())
    assert resumed.oscillator == tracker.oscillator
    rest = attacked(epochs[1000:], "slow-drag:speed_mps=2")
    assert resumed.process(rest).tolist() == (rows := tracker.process(rest)).tolist()
    assert rows["state"][-1] == State.ATTACK


def test_the_report_gives_what_was_learnt(cli, tmp_path):
    (tmp_path / "in.csv").write_text(residual_text(Receiver(1, TCXO).take(300).epochs))
    files = tmp_path / "in.csv", "--out", tmp_path / "out.csv", "--report", tmp_path / "r.html"
    gain = cli("run", *files)[1].splitlines()[-1]
    page = (tmp_path / "r.html").read_text()
    assert ("learnt by the end" in page, "in an hour unseen" in gain, gain in page) == (True,) * 3
    assert "<td>envelope</td><td>the clock over minutes and hours</td><td>ok</td>" in page


@pytest.mark.parametrize(
    "spec",
    [
        "accel:accel_mps2=0.4,onset_s=600+sine:speed_mps=4,every_s=24,onset_s=600",
        *(f"type2:least_mps2=-1,most_mps2=2,onset_s=600,seed={seed}" for seed in range(5)),
    ],
)
def test_a_pull_that_wobbles_as_it_grows_is_an_attack_for_good(spec, calm):
    epochs, _, seconds = calm
    rows = track(attacked(epochs, spec))
    assert set(rows["state"][(seconds > 780) & (rows["satellites"] > 0)]) == {State.ATTACK}


@pytest.mark.parametrize("speed_mps", [5, 15, -30])
def test_a_pull_on_the_ranges_alone_leaves_no_lasting_error(speed_mps, calm):
    epochs, clean, seconds = calm
    rows = track(attacked(epochs, f"ranges-only:speed_mps={speed_mps},onset_s=600"))
    assert rms((rows["bias_m"] - clean["bias_m"])[seconds > 600]) < 10


@pytest.mark.parametrize("oscillator", [TCXO, PAPER], ids=["calm", "noisy"])
@pytest.mark.parametrize("settles_s", [None, 300, 600])
def test_a_crystal_that_warms_by_0_3_ppm_raises_no_alarm(settles_s, oscillator):
    t = np.arange(7200)
    share = 1 - np.exp(-t / settles_s) if settles_s else np.minimum(t / 1800, 1)
    for seed in range(5):
        epochs = with_rate((-1) ** seed * 0.3e-6 * LIGHT_MPS * share, seed, oscillator).epochs
        assert State.ATTACK not in track(epochs)["state"]


def test_texbat_s_time_push_is_not_vouched_for_even_if_the_signals_show_nothing(data):
    """The receiver has an external reference, so its true bias stands still."""
    epochs = load(*sorted(data.glob("texbat/[bd]*")))
    epochs.headers["signal_test_ratio"] = 0
    rows = track(epochs)
    after = rows[np.argmax(rows["cause"] == Cause.DOUBT) :]
    assert Summary.of([rows]).stretches[0].causes == [Cause.FOLLOWED]
    assert (abs(after["bias_m"] - np.median(rows["bias_m"][:100])) <= after["worst_case_m"]).all()


def test_calibrate_fits_an_envelope_that_the_clock_keeps_and_a_gentle_pull_does_not():
    receiver = Receiver(3, TCXO)
    fitted = calibrate([receiver.take(3600).epochs]).oscillator
    assert [limit_m > 0 for limit_m in fitted.envelope_m] == [True] * 6 + [False] * 2
    epochs = receiver.take(7200).epochs
    assert 0.1 < track(epochs, fitted)["envelope_test_ratio"].max() < 0.8
    pulled = attacked(epochs, "accel:accel_mps2=0.01,onset_s=3600")
    assert track(pulled, fitted)["state"][-1] == State.ATTACK
    assert track(pulled, replace(fitted, envelope_m=None))["state"][-1] == State.NOMINAL


def test_the_unseen_gain_falls_as_a_calm_clock_is_learnt():
    settings, epochs = Settings(receiver_steps="declared"), Receiver(1, TCXO).take(3000).epochs
    tracker, reference = Tracker(settings), ReferenceTracker(settings)
    tracker.process(epochs[:150]), reference.process(epochs[:150])
    early_m = tracker.unseen_gain_m
    tracker.process(epochs[150:])
    assert tracker.unseen_gain_m < early_m / 2
    assert reference.unseen_gain_m == pytest.approx(early_m)
    assert Tracker(Settings(profile="paper")).unseen_gain_m == np.inf
