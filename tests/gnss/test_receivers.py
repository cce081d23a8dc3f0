"""Position, and what receivers do to their own clocks."""

import re

import numpy as np
import pytest
import synthetic
from helpers import attacked, column, read_csv, residual_text
from synthetic import ANTENNA, observe

from tsarm import ClockEvent, ReferenceTracker, Settings, State, Tracker, load_oscillator
from tsarm.gnss.geodesy import to_ecef, to_geodetic
from tsarm.gnss.gps_time import calendar_ns
from tsarm.gnss.leap_table import leap_seconds
from tsarm.model.oscillator import PAPER, TCXO
from tsarm.model.units import MS_M
from tsarm.sim.receiver import Receiver
from tsarm.tracking.calibrate import NOISE_MARGIN, calibrate
from tsarm.tracking.pipeline import track_all


@pytest.fixture
def run(cli, tmp_path):
    def run(content, *options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        status, _, err = cli("run", tmp_path / "log", "--out", tmp_path / "out.csv", *options)
        return read_csv(tmp_path / "out.csv") if status == 0 else None, err

    return run


def position(ecef_m):
    return "--position=" + ",".join(map(str, ecef_m))


def test_geodetic_coordinates():
    assert to_ecef(90, 0, 0) == pytest.approx([0, 0, 6_356_752.314], abs=1e-3)
    latitude, longitude, height_m = to_geodetic(to_ecef(-33.5, 151.25, 80))
    assert (np.degrees(latitude), np.degrees(longitude), height_m) == pytest.approx(
        (-33.5, 151.25, 80)
    )


def test_leap_seconds():
    times = [
        (1980, 6, 1, 0, 0, 0),
        (2008, 5, 26, 0, 0, 0),
        (2017, 1, 1, 0, 0, 17),
        (2017, 1, 1, 0, 0, 18),
    ]
    assert [leap_seconds(calendar_ns(*time)) for time in times] == [0, 14, 17, 18]


def test_surveyed_and_given_positions_agree(run):
    log = synthetic.ubx(*observe(60))
    results = [run(log, *options) for options in ([], [position(ANTENNA)], ["--llh=47,8,500"])]
    for rows, err in results:
        assert "position" not in err
        assert column(rows, "bias_ns")[20:] * 0.299792458 == pytest.approx(
            3000 + 60 * np.arange(20, 60), abs=2
        )


def test_a_row_uses_no_later_epoch_even_while_surveying(run):
    orbits, epochs = observe(40)
    assert run(synthetic.ubx(orbits, epochs[:13]))[0] == run(synthetic.ubx(orbits, epochs))[0][:13]


def test_a_wrong_position_is_said_and_gives_no_time(run):
    rows, err = run(synthetic.ubx(*observe(30)), position(ANTENNA + [0, 300, 0]))
    assert rows is None
    assert re.search("the given position is (29|30). m", err)
    assert "Earth's surface" in run(b"", "--position=47,8,500")[1]


def test_a_wrong_header_position_is_said_and_not_used(run, tmp_path):
    orbits, epochs = observe(30)
    (tmp_path / "nav").write_text(synthetic.rinex_nav(orbits))
    text = synthetic.rinex_obs(epochs)
    rows, err = run(
        text.replace(f"{ANTENNA[0]:.4f}", f"{ANTENNA[0] + 5e4:.4f}"), "--nav", tmp_path / "nav"
    )
    assert re.search("line 2: the stated position is (49,99|50,00). m", err)
    assert rows == run(text, "--nav", tmp_path / "nav")[0]


def test_a_moving_antenna_is_said_and_is_no_attack(run):
    orbits, still = observe(60)
    rows, err = run(synthetic.ubx(orbits, still[:30] + observe(60, velocity_mps=1.5)[1][30:]))
    assert "the antenna is moving at 1.5 m/s" in err
    assert {row["state"] for row in rows[30:]} == {"holdover"}


def test_a_steered_clock_gets_a_warning(run):
    assert "steered" in run(synthetic.ubx(*observe(150, drift_mps=0.0)))[1]
    assert "steered" not in run(synthetic.ubx(*observe(150)))[1]


def test_a_reset_that_ubx_declares_is_followed(run):
    orbits, epochs = observe(40, bias_m=60.0 * np.arange(40) + 3 * MS_M * (np.arange(40) >= 25))
    for status, state in ((3, "nominal"), (1, "attack")):
        frames = (synthetic.ubx_epoch(e, status if n == 25 else 1) for n, e in enumerate(epochs))
        assert run(synthetic.ubx_orbits(orbits) + b"".join(frames))[0][-1]["state"] == state


@pytest.mark.parametrize(
    ("bias_ms", "jump_ms", "event", "followed"),
    [
        (0.5, -1, ClockEvent.NONE, True),
        (-0.49, 1, ClockEvent.NONE, True),
        (1.0, -1, ClockEvent.NONE, True),
        (0.5, 1, ClockEvent.NONE, False),
        (0.5, -2, ClockEvent.NONE, False),
        (0.1, -1, ClockEvent.NONE, False),
        (0.75, -1, ClockEvent.NONE, True),
        (-1.447, 1, ClockEvent.NONE, True),
        (-1.6, 1, ClockEvent.NONE, False),
        (-15.0, 1, ClockEvent.NONE, False),
        (0.5, -1.001, ClockEvent.NONE, False),
        (0.1, 7, ClockEvent.RESET, True),
        (0.1, 0.4, ClockEvent.RESET, False),
    ],
)
@pytest.mark.parametrize("doppler", [True, False])
def test_which_millisecond_jumps_are_the_receivers_own(bias_ms, jump_ms, event, followed, doppler):
    simulated = Receiver(doppler=doppler).take(36)
    epochs, jumped = simulated.epochs, np.arange(36) >= 30
    added_m = bias_ms * MS_M - simulated.truth[30, 0] + jump_ms * MS_M * jumped
    epochs.residuals["bias_m"] += added_m[epochs._owner]
    epochs.headers["clock_event"][30] = event
    for make in (Tracker, ReferenceTracker):
        rows = make().process(epochs)
        assert (State.ATTACK not in rows["state"]) == followed
        assert not followed or abs(rows["bias_m"] - simulated.truth[:, 0] - added_m)[20:].max() < 5


@pytest.mark.parametrize("make", [Tracker, ReferenceTracker])
@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_a_known_step_moves_the_bias_and_nothing_else(profile, make):
    settings, epochs = Settings(profile=profile, window=20), Receiver().take(45).epochs
    plain = track_all(make(settings), epochs)
    epochs.headers["known_step_m"][25] = 5000
    epochs.residuals["bias_m"] += 5000 * (epochs._owner >= 25)
    stepped = track_all(make(settings), epochs)
    assert stepped["bias_m"] - plain["bias_m"] == pytest.approx(
        5000 * (np.arange(45) >= 25), abs=1e-3
    )
    assert (stepped["state"] == plain["state"]).all()


@pytest.mark.parametrize("seed", range(5))
def test_doppler_noise_that_all_satellites_share_is_no_attack(seed):
    epochs = Receiver(seed).take(300).epochs
    epochs.residuals["drift_mps"] += np.random.default_rng(seed).normal(size=300)[epochs._owner]
    rows = Tracker().process(attacked(epochs, "step:size_m=100,onset_s=250"))
    assert np.argmax(rows["state"] == State.ATTACK) == 250
    assert ReferenceTracker().process(epochs[:60])["bias_m"] == pytest.approx(
        rows["bias_m"][:60], abs=1e-6
    )


@pytest.mark.parametrize("oscillator", [PAPER, TCXO])
@pytest.mark.parametrize("doppler", [True, False])
def test_calibration_finds_the_wander_and_raises_no_alarm(oscillator, doppler):
    receiver = Receiver(1, oscillator, doppler=doppler)
    found = calibrate([receiver.take(4000).epochs]).oscillator
    assert 0.5 < found.h_minus2 / oscillator.h_minus2 / NOISE_MARGIN < 3
    assert (
        State.ATTACK
        not in Tracker(Settings(oscillator=found)).process(receiver.take(50_000).epochs)["state"]
    )


def test_calibrate_writes_a_file_that_run_and_generate_take(cli, tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "clock.toml"
    epochs = Receiver(0, TCXO).take(600).epochs
    log.write_text(residual_text(epochs))
    assert cli("calibrate", log, "--out", out)[0] == 0
    assert cli("run", log, "--oscillator", out, "--attack", "gentle", "--fail-on-attack")[0] == 3
    assert (
        cli("generate", "--solver", "banded", "--oscillator", out, "--out", tmp_path / "tree")[0]
        == 0
    )
    assert (
        repr(load_oscillator(out).h_minus2)
        in (tmp_path / "tree/include/tsarm_config.h").read_text()
    )
    before = out.read_text()
    for bad, message in ((epochs[:50], "too few"), (attacked(epochs, "step"), "clock jumps")):
        log.write_text(residual_text(bad))
        status, _, err = cli("calibrate", log, "--out", out)
        assert (status, message in err, out.read_text()) == (2, True, before)
