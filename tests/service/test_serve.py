import os
import pty
import re
import socket
import tty

import numpy as np
import pytest
import synthetic
from helpers import column, read_csv
from serving import free_port, in_odd_pieces, scrape, serving, wait_for

from tsarm import Tracker
from tsarm.formats.output_csv import FIRST_HEADER, HEADER, format_rows
from tsarm.service.outputs.csv_log import CsvLog
from tsarm.sim.receiver import Receiver

SECONDS = np.arange(90)
ORBITS, EPOCHS = synthetic.observe(90, bias_m=60.0 * SECONDS + 8000 * (SECONDS >= 40))
LOG = synthetic.ubx(ORBITS, EPOCHS)


@pytest.fixture(
    params=[
        "ubx",
        "rtcm",
        "jumps",
        "ubx-m8t/base.ubx",
        "rtcm3-week-rollover/week-rollover-STR17.rtcm3",
    ]
)
def replay(request, cli, tmp_path):
    """A recording, its options, and what run makes of it."""
    made = {"ubx": LOG, "rtcm": synthetic.rtcm(ORBITS, EPOCHS)}
    made["jumps"] = synthetic.ubx(ORBITS, EPOCHS[:30] + EPOCHS[35:50] + EPOCHS[5:20] + EPOCHS[65:])
    content = (
        made.get(request.param) or (request.getfixturevalue("data") / request.param).read_bytes()
    )
    options = ["--date", "2018-07-14" if "rollover" in request.param else synthetic.DATE]
    (tmp_path / "recording").write_bytes(content)
    assert cli("run", tmp_path / "recording", *options, "--out", tmp_path / "run.csv")[0] == 0
    return content, options, (tmp_path / "run.csv").read_text()


def test_live_rtcm_takes_its_week_from_the_ephemerides(tmp_path):
    with serving(tmp_path, "-") as service:
        service.process.communicate(synthetic.rtcm(ORBITS, EPOCHS), 60)
    assert (service.process.returncode, "--date" in service.log) == (0, False)
    assert read_csv(service.csv)[-1]["utc"].startswith(synthetic.DATE)


def test_over_tcp_it_gives_the_rows_of_run(replay, tmp_path):
    content, options, expected = replay
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        serving(tmp_path, f"tcp://127.0.0.1:{server.getsockname()[1]}", *options) as service,
    ):
        server.settimeout(60)
        with server.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            in_odd_pieces(content, client.sendall)
            service.wait_for_rows(expected.count("\n") - 1)
            service.stop()
    assert service.csv.read_text() == expected


@pytest.mark.slow
def test_over_a_pseudo_terminal_it_gives_the_rows_of_run(replay, tmp_path):
    content, options, expected = replay
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    with open(ours, "wb") as line, serving(tmp_path, os.ttyname(theirs), *options) as service:
        service.wait_for_log("connected")
        in_odd_pieces(content, lambda piece: (line.write(piece), line.flush()))
        service.wait_for_rows(expected.count("\n") - 1)
        service.stop()
    os.close(theirs)
    assert service.csv.read_text() == expected


def test_epoch_by_epoch_on_standard_input_through_noise(cli, tmp_path):
    (tmp_path / "recording").write_bytes(LOG)
    expected, rng = cli("run", tmp_path / "recording", "--out", "-")[1], np.random.default_rng(1)
    with serving(tmp_path, "-") as service:
        service.feed(synthetic.ubx_orbits(ORBITS))
        for count, epoch in enumerate(EPOCHS, 1):
            service.feed(rng.bytes(40).replace(b"\xd3", b"") + synthetic.ubx_epoch(epoch))
            service.wait_for_rows(count)
        service.feed(synthetic.ubx([], EPOCHS[-1:]) + b"\xb5\x62\x02\x15\x00\x10")
        service.process.stdin.close()
        assert service.process.wait(30) == 0
    assert service.csv.read_text() == expected
    assert re.findall(r"state (\w+) at", service.log)[:3] == ["warmup", "nominal", "attack"]
    assert "repeated epochs: 1" in service.log


def test_a_lost_source_is_holdover_until_it_comes_back(tmp_path):
    port, metrics = free_port(), free_port()
    with serving(tmp_path, f"tcp://127.0.0.1:{port}", "--metrics", metrics) as service:
        service.wait_for_log("reconnecting")
        with socket.create_server(("127.0.0.1", port)) as server:
            server.settimeout(60)
            with server.accept()[0] as client:
                client.sendall(synthetic.ubx(ORBITS, EPOCHS[:60]))
        service.wait_for_rows(60)
        service.wait_for_log("state holdover")
        lost = scrape(metrics)
        assert (lost['tsarm_state{state="holdover"}'], lost['tsarm_state{state="attack"}']) == (
            1,
            0,
        )
        assert lost['tsarm_witness_status{status="failed",witness="oscillator"}'] == 1
        assert lost['tsarm_witness_test_ratio{witness="oscillator"}'] >= 1
        assert 1e-4 < lost["tsarm_unseen_gain_seconds"] < 1e-2
        growth = lost["tsarm_unseen_day_gain_seconds"] / lost["tsarm_unseen_gain_seconds"]
        assert 24 <= growth <= 24**2  # between that of a steady pull and of a steady acceleration
        assert lost["tsarm_alarm_ends_seconds"] == pytest.approx(86_400, abs=100)
        assert lost['tsarm_witness_status{status="unavailable",witness="reference"}'] == 1
        assert lost["tsarm_attack_seconds"] == pytest.approx(26.685e-6, abs=2e-8)
        wait_for(
            lambda: scrape(metrics)["tsarm_bound_seconds"] > lost["tsarm_bound_seconds"],
            "the bound to grow",
        )
        assert (
            scrape(metrics)["tsarm_last_epoch_age_seconds"] > lost["tsarm_last_epoch_age_seconds"]
        )

        with socket.create_server(("127.0.0.1", port)) as server:
            server.settimeout(60)
            with server.accept()[0] as client:
                client.sendall(synthetic.ubx([], EPOCHS[60:]))
                service.wait_for_rows(90)
                assert scrape(metrics)["tsarm_epochs_total"] == 90
                with open("/proc/net/tcp") as table:  # it listens on loopback alone
                    assert re.findall(rf"(\w+):{metrics:04X} 0+:0+ 0A", table.read()) == [
                        "0100007F"
                    ]
                service.stop()
    assert column(read_csv(service.csv), "attack_ns")[40:] == pytest.approx(26_685, abs=20)


def test_a_full_disk_and_a_missing_chronyd_do_not_stop_it(tmp_path):
    (tmp_path / "state.draft").symlink_to("/dev/full")
    options = ["--out", "/dev/full", "--state", tmp_path / "state", "--chrony", tmp_path / "none"]
    with serving(tmp_path, "-", *options) as service:
        service.feed(LOG)
        service.wait_for_log("No space left", 2)
        service.wait_for_log("state attack")
        service.stop()
    assert service.log.count("is chronyd running?") == service.log.count("only coarse time") == 1


def test_a_csv_with_the_first_releases_columns_is_kept_whole(tmp_path):
    (tmp_path / "out.csv").write_text(FIRST_HEADER + "1,,0,holdover,,,,,\n")
    CsvLog(tmp_path / "out.csv").write(Tracker().process(Receiver().take(1).epochs))
    assert (tmp_path / "out-earlier-1.csv").read_text() == FIRST_HEADER + "1,,0,holdover,,,,,\n"
    assert (tmp_path / "out.csv").read_text().startswith(HEADER)


def test_the_csv_survives_a_full_disk_a_crash_and_rotation(tmp_path):
    rows, path = Tracker().process(Receiver().take(4).epochs), tmp_path / "out.csv"
    path.symlink_to("/dev/full")
    log = CsvLog(path)
    log.write(rows[:1])
    path.unlink()
    log.write(rows[1:2])
    assert path.read_text() == HEADER + format_rows(rows[:2])
    path.write_text(HEADER + "14")
    CsvLog(path).write(rows[2:])
    assert path.read_text() == HEADER + "14\n" + format_rows(rows[2:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["udp://127.0.0.1:1"], "is no source"),
        (["tcp://127.0.0.1"], "is no source"),
        (["mine"], "use tsarm run"),
        (["-", "--out", "mine"], "not a CSV from tsarm"),
        (["-", "--pps", "mine"], "give both"),
        (["-", "--state", "no/such/folder"], "--state"),
        (["-", "--metrics", "99999"], "not PORT"),
        (["-", "--max-error", "soon"], "not a time"),
        (["-", "--latency-allowance=-1us"], "negative"),
        (["-", "--shm", "250", "--share-shm-with", "no such user"], "there is no user"),
    ],
)
def test_bad_usage_exits_2(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").write_text("mine")
    with serving(tmp_path, *options) as service:
        service.process.communicate(b"", 60)
    assert (service.process.returncode, message in service.log) == (2, True)
    assert (tmp_path / "mine").read_text() == "mine"
