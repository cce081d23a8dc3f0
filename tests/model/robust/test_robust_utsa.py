"""The robust profile on the paper's recording, against the same tracker on the clean one."""

import numpy as np
import pytest
from helpers import attacked, kalman_bias, load, rms

from tsarm import Settings, State, Tracker
from tsarm.evaluation.score import Trial, score_rows
from tsarm.model.oscillator import PAPER
from tsarm.model.units import NS_PER_M
from tsarm.sim import scenarios

ONSET = 30


def track(epochs):
    return Tracker().process(epochs)


@pytest.fixture(scope="module")
def clean(data):
    epochs = load(data / "utsa" / "SatState.mat")
    return epochs, track(epochs)


def play(clean, spec):
    trial = Trial.of(scenarios.parse(spec), clean[0], clean[1]["bias_m"])
    rows = track(trial.epochs)
    return rows, score_rows(trial, rows)


def test_clean(clean):
    epochs, rows = clean
    assert set(rows["state"][20:]) == {State.NOMINAL}
    assert State.ATTACK not in rows["state"]
    assert rms(rows["bias_m"] - kalman_bias(epochs)) < 10
    assert not rows["iterations"].any()


@pytest.mark.parametrize(
    "size_m", [100, -100, 300, 8000, 299792.458, -299792.458, 299792458, -299792458]
)
@pytest.mark.parametrize("name", ["step", "type1"])
def test_steps(name, size_m, clean):
    _, score = play(clean, f"{name}:size_m={size_m}")
    assert (score.alarm_after_s, score.coverage) == (0, 1)
    assert score.rms_m <= 5


@pytest.mark.parametrize("onset", [21, 75, 160, 290])
def test_other_onsets(onset, clean):
    _, score = play(clean, f"step:size_m=100,onset_s={onset}")
    assert score.alarm_after_s == 0
    assert score.rms_m <= 5


def test_the_authors_attack(clean, data):
    rows = track(load(data / "utsa" / "SatState.mat", authors_attack=True))
    error = abs(rows["bias_m"] - clean[1]["bias_m"])
    assert ONSET <= np.argmax(rows["state"] == State.ATTACK) <= ONSET + 2
    assert rms(error) <= 100
    assert error.max() * NS_PER_M <= 1000
    assert np.mean(error <= rows["bound_m"]) >= 0.99


@pytest.mark.parametrize("accel", [0.5, -0.5])
def test_half_a_metre_per_second_squared(accel, clean):
    rows, score = play(clean, spec := f"accel:accel_mps2={accel}")
    assert State.NOMINAL not in rows["state"][ONSET + 5 :]
    assert score.alarm_after_s <= 60
    named = Tracker(Settings(oscillator=PAPER)).process(attacked(clean[0], spec))
    assert set(named["state"][ONSET + 5 :]) == {State.ATTACK}
    assert score.rms_m <= 100


@pytest.mark.parametrize(
    ("name", "limit_m"), [("pull-and-hold", 20), ("ranges-only", 10), ("random-ramp", 100)]
)
def test_ramps(name, limit_m, clean):
    assert play(clean, name)[1].rms_m <= limit_m


def test_release(clean):
    rows, _ = play(clean, "ramp-release")
    cleared = np.flatnonzero(rows["state"] == State.ATTACK)[-1] + 1
    assert ONSET + 100 <= cleared <= ONSET + 130
    assert abs(rows["bias_m"] - clean[1]["bias_m"])[cleared:].max() <= 5


@pytest.mark.parametrize("name", scenarios.names())
def test_every_scenario_turns_out_as_its_entry_says(name, clean):
    rows, score = play(clean, name)
    expect = scenarios.scenario(name).expect
    assert (State.ATTACK in rows["state"]) == (expect in ("alarm", "outlasts"))
    assert score.false_alarms == 0
    assert (score.coverage >= 0.99) == (expect in ("alarm", "quiet"))
    if expect == "outlasts":
        assert (abs(rows["bias_m"] - clean[1]["bias_m"]) <= rows["worst_case_m"]).all()
    assert rows["bound_m"][rows["state"] == State.NOMINAL].max() * NS_PER_M < 100
    if expect == "quiet":
        assert score.worst_m < 5
