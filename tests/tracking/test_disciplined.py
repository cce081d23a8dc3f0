"""tsarm_step_phase on a free and on a steered oscillator."""

import math

import numpy as np
import pytest
from disciplined import Gpsdo, by_the_estimate, free_ocxo_s, proportional_integral, real_ocxo_s
from helpers import column, read_csv, slow

from tsarm import Epoch, Epochs, InputError, Phase, PhaseTracker, Residual, Settings, State, Tracker
from tsarm.model.oscillator import OCXO, RUBIDIUM
from tsarm.model.units import LIGHT_MPS
from tsarm.tracking.calibrate import calibrate

N = np.arange(2000)
FREE_S, NOISE_S = free_ocxo_s(len(N))
STEP_S = NOISE_S + 1e-6 * (N >= 1200)


def is_held(run, onset):
    """The alarm begins with the second pulse of the step, and lasts."""
    lasts = run.alarms == [*range(onset + 1, len(run.state))]
    return lasts and run.is_covered and abs(run.error_s[onset:]).max() < 100e-9


def resetting(gpsdo, at, seconds, count_restarts=False):
    def edit(n, sample):
        if n == at:
            block, gpsdo.tracker = gpsdo.tracker.save(), gpsdo.new_tracker()
            gpsdo.tracker.restore(block)
        if at <= n < at + seconds:
            return None
        if count_restarts and n >= at:
            time_ns = (n - at - seconds) * 10**9
            return sample._replace(time_ns=time_ns, restarted=not time_ns)
        return sample

    return edit


@pytest.mark.slow
@pytest.mark.parametrize("loop", [by_the_estimate, proportional_integral])
@pytest.mark.parametrize("oscillator", ["ocxo", "auto", "calibrated"])
def test_the_real_ocxo_in_a_loop(oscillator, loop, data):
    free_s, noise_s = real_ocxo_s(data)
    n = np.arange(len(free_s))
    if oscillator == "calibrated":
        first_m = (free_s + noise_s)[:14_400, None] * LIGHT_MPS
        oscillator = calibrate([Epochs.from_arrays(n[:14_400] * 10**9, first_m, 1.2)], True)
        oscillator = oscillator.oscillator
    clean = Gpsdo(oscillator, loop(), gain=0.95).run(free_s, noise_s + 300e-9 * (n % 2000 == 1999))
    assert (clean.alarms, clean.is_covered) == ([], True)
    gpsdo = Gpsdo(oscillator, loop())
    run = gpsdo.run(free_s[:7000], noise_s + 1e-6 * (n >= 3400), resetting(gpsdo, 4000, 30))
    print(f"clean {abs(clean.error_s[10:]).max():.1e} s, held {abs(run.true_s[3400:]).max():.1e} s")
    assert is_held(run, 3400)
    assert abs(run.true_s[3400:]).max() < 100e-9


def test_a_gain_that_is_wrong_needs_its_uncertainty():
    def alarms(stated_error):
        gpsdo = Gpsdo(loop=proportional_integral(), steers_from=300, stated_error=stated_error)
        return gpsdo.run(FREE_S, NOISE_S).alarms

    assert (alarms(0.05), bool(alarms(0.0))) == ([], True)


@pytest.mark.parametrize("first", [0, *(slow(seed) for seed in range(20, 200, 20))])
def test_any_loop_raises_an_alarm_for_a_step_and_for_nothing_else(first):
    """The tuning curve is bent, and each thing may happen while the loop pulls in."""
    for seed in range(first, first + 20):
        rng, n = np.random.default_rng(seed), N[:1500]
        slope, bend, width = *rng.uniform(-0.05, 0.05, 2), 10 ** rng.uniform(-7, -6)
        gpsdo = Gpsdo(
            oscillator=rng.choice(["ocxo", "auto"]),
            loop=rng.choice([by_the_estimate, proportional_integral])(10 ** rng.uniform(1, 2.7)),
            start_s=rng.choice([-1, 1]) * 10 ** rng.uniform(-6, -4),
            gain=lambda u, a=slope, b=bend, w=width: u * (1 + a + b * math.tanh(u / w)),
            steers_from=rng.choice([0, 20, 300]),
        )
        free_s, noise_s = free_ocxo_s(len(n), seed, rng.uniform(-3e-7, 3e-7))
        at, lost = rng.integers(100, 800), 10 ** rng.uniform(0, 2.8)
        if seed % 2:
            step_s = rng.choice([-1, 1]) * 10 ** rng.uniform(-6.5, -3)
            assert is_held(gpsdo.run(free_s, noise_s + step_s * (n >= at)), at), seed
        else:
            missing = (n > at + 50) & (n < at + 50 + lost)
            seen_s = noise_s + 300e-9 * (n == at)
            run = gpsdo.run(free_s, seen_s, lambda k, s, m=missing: s._replace(missing=bool(m[k])))
            assert (run.alarms, run.is_covered) == ([], True), seed


@pytest.mark.parametrize(("loop", "seconds"), [(by_the_estimate, 100), (proportional_integral, 10)])
def test_a_steered_clock_sees_a_drag_as_soon_as_a_free_one(loop, seconds):
    seen_s = NOISE_S + 5e-11 * np.maximum(N - 1200, 0) ** 2.0
    steered = Gpsdo(loop=loop(seconds)).run(FREE_S, seen_s)
    free = Gpsdo(steers_from=len(N)).run(FREE_S, seen_s)
    assert steered.alarms[0] - 1200 < 1.15 * (free.alarms[0] - 1200) < 100
    assert (abs(steered.error_s) < steered.bound_s)[steered.alarms].all()


@pytest.mark.parametrize("step_s", [1e-6, 1e-3, 0.3])
def test_a_timestamp_that_moves_with_the_pulse_hides_no_step(step_s):
    def stamped(_, sample):
        return sample._replace(time_ns=sample.time_ns + round(sample.phase_s * 1e9))

    assert is_held(Gpsdo().run(FREE_S, NOISE_S + step_s * (N >= 1200), stamped), 1200)


def test_a_step_to_zero_is_an_attack():
    gpsdo = Gpsdo(start_s=90e-6, steers_from=len(N))
    assert is_held(gpsdo.run(FREE_S, NOISE_S - (90e-6 + FREE_S[1200]) * (N >= 1200)), 1200)


def test_a_restored_tracker_goes_on_as_the_saved_one():
    gpsdo = Gpsdo()
    run = gpsdo.run(FREE_S, STEP_S, resetting(gpsdo, 100, 0))
    assert run.error_s.tolist() == Gpsdo().run(FREE_S, STEP_S).error_s.tolist()


def test_an_alarm_outlasts_a_count_that_starts_again():
    """The new count is 0.37 s from the old, so the loop must not steer."""
    gpsdo = Gpsdo(steers_from=len(N))
    free_s = FREE_S + 0.37 * (N >= 1500)
    run = gpsdo.run(free_s, STEP_S, resetting(gpsdo, 1500, 20, count_restarts=True))
    assert is_held(run, 1200)
    assert run.results[-1].worst_case_m == math.inf


def test_a_declared_restart_and_a_known_step_raise_no_alarm():
    gpsdo = Gpsdo(steers_from=len(N))

    def edit(n, sample):
        return sample._replace(known_step_s=-0.2 * (n == 300), missing=n == 900, restarted=n == 900)

    run = gpsdo.run(FREE_S - 0.2 * (N >= 300) + 0.41 * (N >= 900), NOISE_S, edit)
    assert run.alarms == []
    assert abs(np.delete(run.error_s, 900)).max() < 30e-9
    assert run.results[899].worst_case_m < 30 < run.results[-1].worst_case_m


def test_accept_takes_the_step_as_true():
    gpsdo = Gpsdo()
    run = gpsdo.run(
        FREE_S, STEP_S, lambda n, sample: (n == 1300 and gpsdo.tracker.accept()) or sample
    )
    assert (run.alarms[-1], run.state[-1]) == (1299, State.NOMINAL)
    assert run.true_s[-1] == pytest.approx(-1e-6, abs=30e-9)


def test_a_phase_is_unwrapped():
    def wrapped(_, sample):
        return sample._replace(phase_s=sample.phase_s % 1e-6, wrap_s=1e-6)

    run = Gpsdo(start_s=5e-7, steers_from=len(N)).run(FREE_S, NOISE_S, wrapped)
    assert (run.alarms, run.is_covered, run.true_s[-1] > 30e-6) == ([], True, True)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"time_ns": 0}, "backwards"),
        ({"time_ns": 2**62 + 2**61}, "out of range"),
        ({"time_ns": 1.5}, "does not fit"),
        ({"phase_s": math.nan}, "NaN"),
        ({"sigma_s": -1e-9}, "sigma"),
        ({"steering": 0.5}, "out of range"),
        ({"steering_sigma": -1e-9}, "out of range"),
        ({"wrap_s": 1e-300}, "out of range"),
        ({"known_step_s": math.inf}, "infinite"),
        ({"leap_s": 5000, "time_ns": 0, "restarted": True}, "out of range"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(fault, cause):
    gpsdo = Gpsdo()
    gpsdo.run(FREE_S[:30], NOISE_S)
    before = gpsdo.tracker.save()
    with pytest.raises(InputError, match=cause):
        gpsdo.tracker.step_phase(Phase(30 * 10**9, 5e-5)._replace(**fault))
    assert gpsdo.tracker.save() == before


def test_a_receivers_state_takes_no_phase():
    receiver, tracker = Tracker(Settings(receiver_steps="declared")), PhaseTracker()
    receiver.step(Epoch(0, [Residual(0.0, 1.0)]))
    tracker.restore(receiver.save())
    with pytest.raises(InputError, match="setting"):
        tracker.step_phase(Phase(10**9))


@pytest.mark.parametrize("oscillator", [OCXO, RUBIDIUM])
@pytest.mark.parametrize("gap", [20, 60, 95])
def test_gaps_inside_the_window_raise_no_alarm(gap, oscillator):
    """A real pulse's error wanders, as this one's does."""
    rng, n = np.random.default_rng(0), np.arange(12_000)
    wander = np.convolve(rng.normal(size=len(n)), np.exp(-np.arange(100) / 20), "same")
    kept = n % (gap + 130) < 130
    bias_m = (rng.normal(0, 1.1, len(n)) + 0.5 * wander)[kept, None]
    rows = PhaseTracker(Settings(oscillator=oscillator)).process(
        Epochs.from_arrays(n[kept] * 10**9, bias_m, 1.1)
    )
    assert not (rows["state"] == State.ATTACK).any()


def test_run_reads_a_column_of_steering(cli, tmp_path):
    """The logged loop had no protection, and followed the spoofer."""
    lines, phase_s, steering, integral = [], 50e-6, 0.0, 0.0
    for n in N:
        phase_s += 1.05 * steering
        true_s = phase_s + FREE_S[n]
        seen_s = true_s + STEP_S[n] + 300e-9 * (n == 100)
        lines.append((f"{n} {seen_s:.12e} {steering * 1e9:.5f}\n", true_s))
        integral += seen_s / 1e4
        steering = -seen_s / 50 - integral
    (tmp_path / "log").write_text("".join(line for line, _ in lines))
    flags = tmp_path / "log", "--phase", "--steering", "1e-9", "--oscillator", "ocxo"
    assert cli("run", *flags, "--out", tmp_path / "out.csv", "--fail-on-doubt")[0] == 3
    rows = read_csv(tmp_path / "out.csv")
    assert [row["state"] for row in rows[10:]] == ["nominal"] * 1189 + ["attack"] * 800
    true_ns = np.delete([true_s for _, true_s in lines], 100) * 1e9
    assert abs(column(rows, "bias_ns") - true_ns).max() < 50
    assert cli("calibrate", *flags[:2], "--steering-error", "5%", "--out", tmp_path / "x")[0] == 2
