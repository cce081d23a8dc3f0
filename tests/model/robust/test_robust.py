"""The robust profile on simulated receivers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import attacked, library, rms, slow

from tsarm import (
    ConvergenceWarning,
    InputError,
    ReferenceTracker,
    Settings,
    State,
    Tracker,
    load_oscillator,
)
from tsarm.evaluation.score import Trial, score_rows
from tsarm.formats.oscillator_file import oscillator_text
from tsarm.model import reference
from tsarm.model.oscillator import NAMED, TCXO
from tsarm.model.robust import locate
from tsarm.sim import scenarios
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.tracking.summary import Summary
from tsarm.verification.expected import ROUNDING_M, compare
from tsarm.verification.windows import make_window

QUICK = ("type1", "random-ramp", "ranges-only", "jam-then-step")


def track(epochs, **settings):
    return Tracker(Settings(**settings)).process(epochs)


def play(spec, count=200, settings=None, **receiver):
    simulated = Receiver(**receiver).take(count)
    trial = Trial.of(scenarios.parse(spec), simulated.epochs, simulated.truth[:, 0])
    rows = track(trial.epochs, **(settings or {}))
    return rows, score_rows(trial, rows)


@pytest.fixture
def solvers(pytestconfig):
    """OSQP is slow to run and QOCOGEN to compile, so they wait for --slow."""
    return ["sparse", "banded"] + ["osqp", "qocogen"] * pytestconfig.getoption("--slow")


def assert_c_is_python(solvers, epochs, settings):
    epochs = epochs._limited(8)
    expected = ReferenceTracker(settings).process(epochs)
    for solver in solvers:
        rows = Tracker(settings, library(solver, 20, 8)).process(epochs)
        assert compare(solver, rows, expected, ROUNDING_M).fault == "", solver


@pytest.mark.parametrize(
    "name",
    [n if n in QUICK else slow(n) for n in scenarios.names()],
)
def test_c_and_python_agree(name, solvers):
    assert_c_is_python(solvers, attacked(Receiver(7).take(240).epochs, name), Settings(window=20))


@pytest.mark.parametrize(
    "receiver", [{"doppler": False}, {"interval_s": 0.2}, {"interval_s": 30.0}], ids=str
)
@pytest.mark.parametrize("name", ["step", "accel-back"])
def test_c_and_python_agree_on_other_receivers(name, receiver, solvers):
    onset_s = 30 * receiver.get("interval_s", 1)
    epochs = attacked(Receiver(8, **receiver).take(70).epochs, f"{name}:onset_s={onset_s}")
    assert_c_is_python(solvers, epochs, Settings(window=20))


def test_the_shortcut_says_clean_exactly_when_the_solver_gives_no_attack():
    rng, verdicts = np.random.default_rng(0), []
    for fault in ["none", "doppler", "gaps"] * 40:
        window = make_window(rng, 15, 3, "clean", fault, "lambda+mu")
        scale = rng.uniform(0.15, 0.6)
        window = replace(window, lam=window.lam * scale, mu=window.mu * scale)
        verdicts.append(abs(reference.solve(window).s).max() < 1e-7)
        assert locate.is_clean(window) == library()._is_clean(window) == verdicts[-1]
    assert 20 < sum(verdicts) < 100


def test_it_is_causal():
    epochs = attacked(Receiver(1).take(90).epochs, "accel")
    assert track(epochs[:45]).tolist() == track(epochs)[:45].tolist()


@pytest.mark.parametrize("name", NAMED)
def test_clean_hours_raise_no_alarm_and_skip_the_solver(name):
    simulated = Receiver(2, NAMED[name]).take(20_000)
    rows = track(simulated.epochs, oscillator=NAMED[name])
    assert set(rows["state"][20:]) == {State.NOMINAL}
    assert not rows["iterations"].any()
    assert rms((rows["bias_m"] - simulated.truth[:, 0])[-2000:]) < 2


@pytest.mark.parametrize(
    "name", ["step-100m", "type2", "pull-and-hold", "ramp-release", "long-gap"]
)
def test_the_bound_holds_on_a_warming_clock(name):
    rows, score = play(name, seed=3, drift_rate_mps2=0.06)
    assert (score.coverage >= 0.99, score.false_alarms) == (True, 0)
    assert (rows["state"][-1] == State.NOMINAL) == (name in ("ramp-release", "long-gap"))


@pytest.mark.parametrize("interval_s", [0.05, 0.2, 5.0, 30.0])
@pytest.mark.parametrize("doppler", [True, False])
def test_any_interval_with_or_without_doppler(interval_s, doppler):
    onset_s, receiver = max(20, 60 * interval_s), {"interval_s": interval_s, "doppler": doppler}
    count = round(2 * onset_s / interval_s)
    assert State.ATTACK not in play("clean", count, **receiver)[0]["state"]
    _, score = play(f"step:onset_s={onset_s}", count, **receiver)
    assert (score.alarm_after_s, score.coverage >= 0.99) == (0, True)


def test_a_better_oscillator_sees_a_gentler_attack():
    assert play("gentle", oscillator=TCXO)[1].alarm_after_s is None
    assert play("gentle", oscillator=TCXO, settings={"oscillator": TCXO})[1].alarm_after_s <= 15


@pytest.mark.parametrize("divergence_mps", [-0.9, 2.0, 300.0])
def test_doppler_that_steadily_disagrees_with_the_ranges_is_no_attack(divergence_mps):
    simulated = Receiver(4).take(400)
    simulated.epochs.residuals["drift_mps"] += divergence_mps
    rows = track(simulated.epochs)
    assert State.ATTACK not in rows["state"]
    assert rms((rows["bias_m"] - simulated.truth[:, 0])[100:]) < 2


def test_a_slow_drag_is_never_taken_for_the_clock():
    rows, score = play("drag:speed_mps=5", 3000)
    assert State.NOMINAL not in rows["state"][30:]
    assert (set(rows["state"][60:]), score.coverage) == ({State.ATTACK}, 1)


def test_satellites_that_split_into_two_camps_are_no_measurement():
    epochs = Receiver(5).take(60).epochs._limited(6)
    epochs.residuals["bias_m"][6 * 40 :: 2] += 5000
    assert set(track(epochs)["state"][40:]) == {State.HOLDOVER}


def test_warmup_ends_even_if_the_clock_never_settles():
    epochs = Receiver(6).take(40).epochs
    epochs.residuals["bias_m"] += 1000 * (epochs._owner // 3 % 2)
    assert (track(epochs)["state"] == State.WARMUP).sum() == 20


def test_an_unconverged_solve_coasts_in_holdover():
    with pytest.warns(ConvergenceWarning):
        rows, score = play("type2", settings={"max_iterations": 1})
    assert set(rows["state"][rows["iterations"] < 0]) == {State.HOLDOVER}
    assert ((rows["iterations"] < 0).sum() > 50, score.coverage) == (True, 1)


def test_events_have_onset_end_kind_and_size():
    rows, summary = play("two-attacks", 260, {"oscillator": NAMED["paper"]})[0], Summary()
    for part in np.array_split(rows, 7):
        summary.add(part)
    start_ns = rows["time_ns"][0]
    assert [(e.kind, (e.onset.time_ns - start_ns) / 1e9) for e in summary.events] == [
        ("step", 30),
        ("ramp", 150),
    ]
    assert [e.size_m for e in summary.events] == pytest.approx([3000, -5490], rel=0.05)
    assert [(e.end.time_ns - start_ns) / 1e9 for e in summary.events] == pytest.approx(
        [100, 220], abs=5
    )


def test_oscillator_files(tmp_path):
    path = tmp_path / "clock.toml"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_text(oscillator_text(TCXO, "a test"), encoding, newline="\r\n")
        assert load_oscillator(path) == load_oscillator("tcxo") == TCXO
    for old, new, message in [
        ("h0", "h1", "must set exactly"),
        ("= 8", "= -8", "h0 must be"),
        ("version = 4", "version = 5", "newer tsarm"),
        ("=", ":", "line 2"),
        ("180.0, ", "", "envelope_m must be 8 lengths"),
        ("180.0", "-1.0", "each of envelope_m must be"),
        ("180.0", '"180"', "each of envelope_m must be"),
    ]:
        path.write_text(oscillator_text(TCXO, "a test").replace(old, new))
        with pytest.raises(InputError, match=f"clock.toml.*{message}"):
            load_oscillator(path)
    with pytest.raises(InputError, match="paper, tcxo, ocxo"):
        load_oscillator("quartz")


def test_an_injected_onset_counts_from_the_first_satellite():
    silent = attacked(Receiver().take(100).epochs, "jam-then-step:onset_s=0,for_s=40,size_m=0")
    injector = Injector(scenarios.parse("step"))
    added = np.concatenate([injector.apply(part)[1] for part in (silent[:20], silent[20:])])
    assert np.flatnonzero(added[:, 0]).tolist() == list(range(70, 100))
