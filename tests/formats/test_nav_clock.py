"""Receivers with no raw output."""

import gzip
from datetime import date

import numpy as np
import pytest
import synthetic
from helpers import attacked, column, load, read_csv, rms
from serving import serving
from synthetic_clock import FIRST_S, OTHER_WEEKS, WEEK, messages, rest_ns

from tsarm import State, Tracker
from tsarm.formats import frames
from tsarm.gnss.notes import Notes
from tsarm.model.units import NS_PER_M


def true_times(log, tmp_path, **options):
    (tmp_path / "log").write_bytes(log)
    epochs = load(tmp_path / "log", nav_clock=True, **options)
    return [e.time_ns - round(e.residuals[0].bias_m * NS_PER_M) for e in epochs]


def right_time_ns(n, step_ns=0):
    return (WEEK * 604_800 + FIRST_S + n) * 10**9 + rest_ns(n, step_ns)


@pytest.mark.parametrize(
    "dated_by", ["NAV-TIMEGPS", "NAV-PVT", "NAV-SOL", "NAV-TIMEUTC", *OTHER_WEEKS]
)
@pytest.mark.parametrize("whole_ms", [0, 1, -1, 15])
def test_the_time_is_itow_plus_ftow_in_the_week_of_any_message(dated_by, whole_ms, tmp_path):
    """At epoch 20 the bias is within nanoseconds of half a millisecond, and only fTOW can tell."""
    log = b"".join(messages(n, dated_by, whole_ms=whole_ms) for n in range(40))
    told = [n for n in range(40) if n != 20 or dated_by not in OTHER_WEEKS]
    assert true_times(log, tmp_path) == [right_time_ns(n) for n in told]


def test_with_no_week_in_any_message_the_date_gives_it(cli, tmp_path):
    log = b"".join(messages(n, None, 9000) for n in range(40))
    found = true_times(log, tmp_path, day=date(2024, 2, 9))
    assert found == [right_time_ns(n, 9000) for n in range(40)]
    status, _, err = cli("run", tmp_path / "log")
    assert (status, "any other message or --date" in err) == (2, True)


@pytest.mark.parametrize("dated_by", ["NAV-TIMEGPS", "NAV-PVT", "NAV-SOL", "NAV-TIMEUTC"])
def test_a_wrap_and_the_weeks_end_pass_and_a_step_is_taken_out(dated_by, cli, tmp_path):
    (tmp_path / "log").write_bytes(
        b"".join(messages(n, dated_by, 9000 * (n >= 50)) for n in range(70))
    )
    _, _, err = cli("run", tmp_path / "log", "--out", tmp_path / "out.csv")
    rows = read_csv(tmp_path / "out.csv")
    assert [row["state"] for row in rows[10:]] == ["nominal"] * 40 + ["attack"] * 20
    assert column(rows, "bias_ns")[-1] == pytest.approx(496_010 + 200 * 69 - 1e6, abs=15)
    assert rows[-1]["utc"].startswith("2024-02-11T00:00:21.00049")
    assert "Lost are the other constellations" in err


def test_no_fix_is_holdover_and_the_service_gives_the_same_rows(cli, tmp_path):
    log = b"".join(messages(n, "NAV-PVT", fix=not 40 <= n < 45) for n in range(60))
    (tmp_path / "log").write_bytes(log)
    cli("run", tmp_path / "log", "--out", tmp_path / "out.csv")
    assert {row["cause"] for row in read_csv(tmp_path / "out.csv")[40:45]} == {"no-signal"}
    with serving(tmp_path, "-", "--state", tmp_path / "state") as service:
        service.feed(log)
        service.wait_for_rows(60)
        service.stop()
    assert service.csv.read_text() == (tmp_path / "out.csv").read_text()


def test_raw_measurements_are_preferred(tmp_path):
    orbits, epochs = synthetic.observe(20)
    log = (messages(n, "NAV-PVT") + synthetic.ubx_epoch(e) for n, e in enumerate(epochs))
    (tmp_path / "log").write_bytes(synthetic.ubx_orbits(orbits) + b"".join(log))
    assert load(tmp_path / "log").headers["count"].min() > 4
    assert set(load(tmp_path / "log", nav_clock=True).headers["count"]) == {1}


@pytest.mark.parametrize("pattern", ["ubx-coldstart/*ubx.gz", "ubx-no-nav/*"])
def test_real_solutions_raise_no_alarm_and_show_a_step(pattern, data, tmp_path):
    with gzip.open(next(data.glob(pattern))) as file:
        kept = [frame for _, frame in frames.frames(file.read, Notes()) if frame[2] != 2]
    (tmp_path / "log").write_bytes(b"".join(kept))
    epochs = load(tmp_path / "log")
    clean, rows = Tracker().process(epochs), Tracker().process(attacked(epochs, "step:onset_s=100"))
    assert State.ATTACK not in clean["state"]
    assert np.mean(clean["state"] == State.NOMINAL) > 0.9
    print(f"{pattern}: {rms(rows['bias_m'] - clean['bias_m']):.1f} m")
    assert (rows["state"][-1], rms(rows["bias_m"] - clean["bias_m"]) < 10) == (State.ATTACK, True)
