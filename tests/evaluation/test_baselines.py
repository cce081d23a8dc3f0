"""The rivals and the scoring, against answers worked out by hand."""

import numpy as np
import pytest
from helpers import attacked, kalman_bias, rms
from scipy.linalg import solve_discrete_are

from tsarm import Epoch, Epochs, Residual
from tsarm.evaluation import baselines
from tsarm.evaluation.score import Trial, score
from tsarm.model.oscillator import PAPER
from tsarm.model.units import BIAS
from tsarm.paper import rivals
from tsarm.paper.experiments import accumulate_as_printed
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import parse
from tsarm.tracking.measured import Measured

TRUE_M = 100 + 60.0 * np.arange(300)
EXACT = Epochs.of(Epoch(n * 10**9, [Residual(b, 2.0, 60.0, 0.1)]) for n, b in enumerate(TRUE_M))


def measured(spec="clean"):
    return Measured.of(attacked(EXACT, spec), screened=False)


def test_kalman_is_the_textbook_filter_and_reaches_the_riccati_solution():
    noisy = Receiver().take(100).epochs
    assert baselines.kalman(Measured.of(noisy, screened=False), PAPER).bias_m == pytest.approx(
        kalman_bias(noisy), abs=1e-6
    )
    noise = np.diag([4.0, 0.01])
    prior = solve_discrete_are(
        np.array([[1.0, 0], [1, 1]]), np.eye(2), PAPER.covariance(1.0), noise
    )
    steady = np.linalg.inv(np.linalg.inv(prior) + np.linalg.inv(noise))
    assert baselines.kalman(measured(), PAPER).bound_m[-1] == pytest.approx(3 * steady[0, 0] ** 0.5)


def test_the_gate_holds_over_until_its_covariance_covers_the_step():
    gated = baselines.kalman(measured("step:size_m=100"), PAPER, gate_sigmas=4)
    rejected = np.flatnonzero(gated.rejected)
    # With the drift known at both ends, the variance is 0.036 t + 0.0355 t^3 / 12: 25^2 at 59 s.
    assert (rejected[0], len(rejected)) == (30, pytest.approx(58, abs=2))
    assert gated.bias_m[rejected] == pytest.approx(TRUE_M[rejected])
    assert gated.bias_m[-1] == pytest.approx(TRUE_M[-1] + 100, abs=0.01)


def test_the_gate_is_tuned_to_just_pass_the_clean_recording():
    clean = Measured.of(Receiver().take(2000).epochs)
    gate = baselines.tightest_gate(clean, PAPER)
    assert not baselines.kalman(clean, PAPER, gate).rejected.any()
    assert baselines.kalman(clean, PAPER, gate - 1).rejected.any()


def test_coasting_ignores_everything_from_the_onset():
    assert baselines.kalman(measured("type2"), PAPER, coast_from=30).bias_m == pytest.approx(TRUE_M)


@pytest.mark.parametrize(
    ("monitor", "spec", "alarms"),
    [
        (baselines.epsilon, "step:size_m=43", []),
        (baselines.epsilon, "step:size_m=44", range(30, 60)),
        (baselines.epsilon, "ranges-only:speed_mps=2", range(51, 300)),  # 22 epochs make 44 m
        (baselines.epsilon, "accel", []),
        (baselines.pnt_integrity, "step:size_m=149", []),
        (baselines.pnt_integrity, "step:size_m=151", [30]),
        (baselines.pnt_integrity, "accel-back", []),
    ],
)
def test_monitors_alarm_at_their_limits(monitor, spec, alarms):
    assert np.flatnonzero(monitor(measured(spec))).tolist() == list(alarms)


def test_the_clock_signature_sees_only_an_inconsistent_attack():
    assert rivals.clock_signature(measured("type1")) == pytest.approx(np.zeros(300))
    assert rivals.clock_signature(measured("step")) == pytest.approx(
        8000.0 * (np.arange(300) >= 30)
    )


def test_the_particle_filter_ignores_one_satellite_and_follows_them_all():
    simulated = Receiver().take(120)
    truth_m = simulated.truth[:, BIAS]
    assert (
        rms(
            rivals.particle_filter(list(attacked(simulated.epochs, "wild-satellite:speed_mps=0")))
            - truth_m
        )
        < 3
    )
    assert (rivals.particle_filter(list(attacked(simulated.epochs, "drag"))) - truth_m)[
        -1
    ] == pytest.approx(1800, abs=10)


@pytest.mark.parametrize("solve", [rivals.least_squares, rivals.five_state_ekf])
def test_position_solvers_recover_a_known_antenna_and_clock(solve):
    antenna = np.array([6.378e6, 1e5, -2e5])
    lines = np.array([[1, 0, 0], [0.6, 0.8, 0], [0.6, -0.8, 0], [0.6, 0, 0.8], [0.8, 0, -0.6]])
    tables = np.zeros((20, 5, 11))
    tables[:, :, 3:6], tables[:, :, 7:10] = antenna + 2e7 * lines, 100 * lines
    tables[:, :, 1], tables[:, :, 2] = 2e7 + TRUE_M[:20, None], 160
    states = solve(list(tables), [np.full((5, 2), 0.5)] * 20)
    assert states[-1] == pytest.approx([*antenna, TRUE_M[19], 60], abs=1e-3)


def test_the_correction_as_printed():
    s = np.array([[1.0, 2], [10, 0], [100, 0]])
    assert accumulate_as_printed(s, np.ones(3)).tolist() == [[1, 2], [9, 2], [109, 2], [209, 2]]


def test_scoring():
    trial = Trial.of(parse("step-release:onset_s=100"), EXACT, TRUE_M)
    error_m, alarm = np.zeros(300), np.zeros(300, bool)
    error_m[:3], alarm[[5, 6, 104, 210, 290]] = 10, True
    found = score(trial, TRUE_M + error_m, alarm, np.full(300, 9.0))
    assert (
        found.rms_m,
        found.worst_m,
        found.alarm_after_s,
        found.false_alarms,
        found.coverage,
    ) == (1, 10, 4, 2, 0.99)
