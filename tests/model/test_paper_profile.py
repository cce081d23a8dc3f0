import numpy as np
import pytest
from helpers import attacked, column, kalman_bias, library, load, read_csv, rms, slow

from tsarm import Epoch, Epochs, ReferenceTracker, Residual, Settings, State, Tracker
from tsarm.model.units import NS_PER_M
from tsarm.sim.receiver import Receiver
from tsarm.tracking.pipeline import track_all


def paper(**settings):
    return Settings(profile="paper", **settings)


@pytest.mark.parametrize("solver", ["sparse", "osqp", "banded", slow("qocogen")])
@pytest.mark.parametrize("price", [5e-10, 10.0])
def test_c_follows_python_over_the_utsa_recording(solver, price, data):
    epochs = load(data / "utsa" / "SatState.mat", authors_attack=True)
    settings = paper(window=50, lag=10, paper_lambda=price)
    in_c = track_all(Tracker(settings, library(solver, 50, 12)), epochs)
    in_python = track_all(ReferenceTracker(settings), epochs)
    assert len(in_c) == 386
    assert abs(in_c["bias_m"] - in_python["bias_m"]).max() < (1e-5 if price < 1 else 0.01)
    assert (in_c["state"] == in_python["state"]).all()


@pytest.mark.slow
def test_beats_the_papers_figure_by_its_formula(cli, data, tmp_path):
    mat, out = data / "utsa" / "SatState.mat", tmp_path / "out.csv"
    options = ["--profile", "paper", "--solver", "osqp", "--window", 50, "--lag", 10]
    assert cli("run", mat, *options, "--attack", "authors", "--out", out)[0] == 0
    truth, rows = kalman_bias(load(mat)), read_csv(out)
    assert np.linalg.norm(column(rows, "bias_ns") / NS_PER_M - truth) / 386 < 258
    assert np.linalg.norm(column(rows, "measured_bias_ns") / NS_PER_M - truth) / 386 > 3000


@pytest.mark.parametrize(
    ("count", "lag"), [(1, 5), (2, 5), (19, 5), (20, 1), (47, 1), (47, 7), (47, 19)]
)
@pytest.mark.parametrize("doppler", [True, False])
def test_every_epoch_is_corrected_once_at_any_lag(count, lag, doppler):
    epochs = attacked(Receiver(4, doppler=doppler).take(count).epochs, "type1:onset_s=12")
    settings = paper(window=20, lag=lag)
    in_c, in_python = (
        track_all(Tracker(settings, library()), epochs),
        track_all(ReferenceTracker(settings), epochs),
    )
    assert in_c["time_ns"].tolist() == epochs.headers["time_ns"].tolist()
    for name in ("bias_m", "measured_bias_m", "attack_m", "bound_m"):
        assert in_c[name] == pytest.approx(in_python[name], abs=1e-5)
    assert np.ptp(in_c["drift_mps"]) < 1e-3  # at the paper's lambda it coasts


def test_empty_epochs_and_gaps_are_holdover():
    simulated = Receiver(5).take(80)
    epochs = [
        e._replace(residuals=()) if i < 2 or 30 <= i < 55 else e
        for i, e in enumerate(simulated.epochs)
    ]
    kept = np.r_[0:60, 70:80]
    epochs = Epochs.of(epochs[i] for i in kept)
    for tracker in (Tracker(paper(window=20), library()), ReferenceTracker(paper(window=20))):
        rows = track_all(tracker, epochs)
        assert ((rows["state"] == State.HOLDOVER) == (epochs.headers["count"] == 0)).all()
        assert (abs(rows["bias_m"] - simulated.truth[kept, 0]) < rows["bound_m"]).all()


@pytest.mark.slow
def test_unfused_tracker_gives_the_same_times():
    epochs = attacked(Receiver(6).take(40).epochs, "type2:onset_s=15")
    epochs = Epochs.of(e._replace(residuals=e.residuals[: 2 + i % 3]) for i, e in enumerate(epochs))
    settings = paper(window=10, lag=2, paper_lambda=10.0)
    fused, unfused = (
        track_all(Tracker(settings, library("osqp", 10, 4, u)), epochs) for u in (False, True)
    )
    assert rms(fused["bias_m"] - unfused["bias_m"]) < 0.01


def test_corrected_time_is_exact_in_nanoseconds():
    tag_ns = 1_400_000_000_123_456_789
    result = Tracker(paper(window=20), library()).step(
        Epoch(tag_ns, [Residual(299.792458, 1.0)], 18)
    )
    assert result.gps_ns == tag_ns - 1000
    assert str(np.datetime64(result.utc_ns, "ns")) == "2024-05-17T16:53:02.123455789"
