"""Time tags that jump, in a log and against a caller's count."""

import math

import numpy as np
import pytest
import synthetic
from helpers import attacked, read_csv

from tsarm import Cause, Epoch, InputError, ReferenceTracker, State, Tracker
from tsarm.sim.receiver import Receiver

S = 10**9
ORBITS, EPOCHS = synthetic.observe(90)


def ahead(first, last, seconds):
    """Epochs from a sky that shows another time, with its ephemerides."""
    bias_m = 3000 + 60.0 * np.arange(first, last)
    return synthetic.ubx(
        *synthetic.observe(last - first, synthetic.START_S + first + seconds, bias_m)
    )


@pytest.fixture
def run(cli, tmp_path):
    def run(content, *options):
        (tmp_path / "log").write_bytes(content)
        status, out, _ = cli(
            "run", tmp_path / "log", "--out", tmp_path / "out.csv", "--fail-on-doubt", *options
        )
        return status, out, read_csv(tmp_path / "out.csv")

    return run


def seconds_of(rows):
    utc = np.array([row["utc"][:-1] for row in rows], "datetime64[ns]")
    return np.round((utc - utc[0]).astype(float) / 1e9).tolist()


@pytest.mark.parametrize("seconds", [10 * 365 * 86_400, -3500, -20 * 3600, -2])
def test_time_goes_on_through_a_jump_and_is_nominal_after_it(seconds, run):
    log = (
        synthetic.ubx(ORBITS, EPOCHS[:40])
        + ahead(40, 45, seconds)
        + synthetic.ubx(ORBITS, EPOCHS[45:])
    )
    status, out, rows = run(log)
    assert (status, "No attack seen" in out, "time-jump" in out) == (3, False, True)
    assert [row["state"] for row in rows[39:]] == ["nominal"] + ["attack"] * 5 + ["nominal"] * 45
    assert seconds_of(rows) == list(range(90))


@pytest.mark.parametrize("seconds", [1, 20 * 3600])
def test_a_jump_ahead_is_doubted_as_a_gap_and_is_an_attack_once_it_is_undone(seconds, run):
    start = synthetic.ubx(ORBITS, EPOCHS[:40]) + ahead(40, 60, seconds)
    status, out, rows = run(start)
    assert (status in (3, 4), "No attack seen" in out, rows[-1]["worst_case_ns"]) == (
        True,
        False,
        "inf",
    )
    status, _, rows = run(start + synthetic.ubx(ORBITS, EPOCHS[60:]))
    assert (status, rows[-1]["state"], seconds_of(rows)[-1]) == (3, "nominal", 89)


def test_a_gap_is_listed_in_the_summary_and_the_report(run, tmp_path):
    status, out, rows = run(
        synthetic.ubx(ORBITS, EPOCHS[:40] + EPOCHS[50:]), "--report", tmp_path / "page"
    )
    assert [row["cause"] for row in rows[39:42]] == ["", "gap", "unchecked"]
    for text in (out, (tmp_path / "page").read_text()):
        assert ("No attack seen" in text, "a gap in the epochs" in text) == (False, True)
        assert "2024-02-06T00:10:21Z" in text
    assert status == 4


def test_a_clean_log_is_vouched_for(run):
    status, out, rows = run(synthetic.ubx(ORBITS, EPOCHS))
    assert (status, "No attack seen." in out) == (0, True)
    assert {(row["cause"], row["worst_case_ns"] == row["bound_ns"]) for row in rows[10:]} == {
        ("", True)
    }


def test_files_out_of_order_are_still_refused(cli, tmp_path):
    (tmp_path / "a").write_bytes(synthetic.ubx(ORBITS, EPOCHS[:40]))
    (tmp_path / "b").write_bytes(synthetic.ubx(ORBITS, EPOCHS[40:]))
    status, _, err = cli("run", tmp_path / "b", tmp_path / "a")
    assert (status, "give files in time order" in err) == (2, True)


@pytest.mark.parametrize("make", [Tracker, ReferenceTracker])
def test_a_callers_count_sees_a_jump_that_hides_in_a_gap(make):
    simulated = Receiver().take(70)
    index, headers = np.arange(70), simulated.epochs.headers
    true_ns = headers["time_ns"] - np.round(simulated.truth[:, 0] / 0.299792458).astype(np.int64)
    headers["elapsed_ns"], headers["elapsed_error_s"] = np.round(index * 1.00005 * S), 0.01
    headers["time_ns"] += S * ((index >= 40) & (index < 55))
    arrives = (index < 30) | (index >= 40)
    rows = make().process(simulated.epochs[arrives])
    assert rows["cause"][30:45].tolist() == [Cause.TIME_JUMP] * 15
    assert rows["state"][30:].tolist() == [State.ATTACK] * 15 + [State.NOMINAL] * 15
    assert (abs(rows["gps_ns"] - true_ns[arrives]) * 0.299792458 <= rows["bound_m"]).all()


@pytest.mark.parametrize("make", [Tracker, ReferenceTracker])
@pytest.mark.parametrize("error_s", [-1.0, math.nan, 1e7])
def test_a_bad_count_is_refused(error_s, make):
    with pytest.raises(InputError, match="elapsed_error_s"):
        make().step(Epoch(0, elapsed_error_s=error_s))


@pytest.mark.parametrize(
    "creep", ["drag:speed_mps=0.2", "accel:accel_mps2=0.05", "accel:accel_mps2=-0.1"]
)
@pytest.mark.parametrize("alarm", ["step", "step-release", "drag"])
def test_the_worst_case_holds_whatever_follows_an_alarm(alarm, creep):
    simulated = Receiver().take(1500)
    rows = Tracker().process(attacked(attacked(simulated.epochs, alarm), f"{creep},onset_s=60"))
    assert (abs(rows["bias_m"] - simulated.truth[:, 0]) <= rows["worst_case_m"]).all()
    assert np.isfinite(rows["worst_case_m"]).all()
