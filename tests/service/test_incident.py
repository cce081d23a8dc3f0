"""An incident as the operator meets it: status, accept and its mark, and the record."""

import json
import os
import pty
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import datetime

import numpy as np
import pytest
import synthetic
from helpers import column, read_csv, shell
from serving import free_port, listening, pulse, scrape, serving, wait_for

from tsarm import Tracker
from tsarm.cli.status import text
from tsarm.model.result import Cause, Result
from tsarm.model.units import GPS_EPOCH_UNIX_S
from tsarm.service.outputs import advice, control
from tsarm.service.outputs.history import History
from tsarm.service.pull import Pull
from tsarm.sim.injector import Attack
from tsarm.sim.receiver import Receiver


class Night:
    """A service whose receiver is stepped by 27 us at epoch 40, and then pulled at `pull_mps`."""

    def __init__(self, folder, pull_mps=0.0):
        n, self.folder, self.fed = np.arange(200), folder, 0
        bias_m = 3000 + 60.0 * n + (n >= 40) * (8000 + pull_mps * (n - 40))
        self.orbits, honest = synthetic.observe(200, bias_m=bias_m)
        pulled = synthetic.observe(200, bias_m=bias_m, drift_mps=60.0 + pull_mps)[1]
        self.epochs, self.control = honest[:40] + pulled[40:], ["--control", folder / "control"]

    @contextmanager
    def running(self, *options):
        state = ["--state", self.folder / "state"]
        with serving(self.folder, "-", *self.control, *state, *options) as self.service:
            wait_for((self.folder / "control").exists, "the service")
            yield self.service
            self.service.stop()

    def until(self, count):
        self.service.feed(synthetic.ubx(self.orbits, self.epochs[self.fed : count]))
        self.service.wait_for_rows(count)
        self.fed = count
        return control.ask(self.folder / "control", "status")


def test_status_gives_the_onset_across_a_restart_and_a_monitor_gets_its_exit_status(cli, folder):
    night = Night(folder)
    monitor = ["status", *night.control, "--monitor"]
    with night.running() as service:
        night.until(5)
        assert cli(*monitor)[0] == 1
        night.until(30)
        code, line, _ = cli(*monitor)
        assert (code, line[:38]) == (0, "TSARM OK - nominal | attack=0.00000000")
        first = night.until(60)
    onset = datetime.fromisoformat(read_csv(service.csv)[40]["utc"])
    assert abs(datetime.fromisoformat(first["onset_utc"]) - onset).total_seconds() < 0.01
    assert cli(*monitor)[0] == 2
    with night.running():
        now = night.until(70)
        code, out, _ = cli(*monitor, "--json")
        assert (code, json.loads(out)["health"]) == (2, "critical")
        assert cli("status", *night.control)[0] == 0
    assert (now["onset_utc"], now["alarm_age_s"]) == (first["onset_utc"], 29)
    assert now["alarm_ends_utc"] == first["alarm_ends_utc"] > now["utc"]
    said = [change["what"].split()[0] for change in now["changes"]]
    assert said == ["warmup", "nominal", "attack", "the", "attack"]

    released = [key for key in now if key not in History().facts(Result(0))]
    earlier = {k: now[k] for k in released if not k.startswith(("alarm", "record", "pull", "fed"))}
    assert "state:       attack" in text(earlier | advice.of(earlier))


def test_accept_during_a_pull_warns_stays_covered_and_leaves_a_lasting_mark(cli, folder):
    night, port = Night(folder, pull_mps=300.0), free_port()
    options = ["--gate", "worst-case", "--metrics", port]
    with night.running(*options):
        assert night.until(60)["pull_ns_per_s"] == pytest.approx(1000, rel=0.02)
        code, _, warning = cli("accept", *night.control)
        assert (code, "still going on" in warning) == (0, True)
        night.until(90)
        assert "nothing was changed" in cli("accept", *night.control)[1]
        now = night.until(105)
        assert now["state"] == "nominal"
        assert now["worst_case_ns"] > 26_685 + 1000 * 64  # the true error by now
    with night.running(*options) as service:
        assert night.until(120)["worst_case_ns"] > 26_685 + 1000 * 79
        assert "still moving by" in service.log
        assert "last accept: at 20" in cli("status", *night.control)[1]
        assert cli("status", *night.control, "--monitor")[0] == 1
        assert (scrape(port)["tsarm_accepts_total"], scrape(port)["tsarm_accepted_pull"]) == (1, 1)
        cli("accept", *night.control, "--vouch")
        now = night.until(140)
        assert (now["worst_case_ns"] < 100, now["accepted"]["count"]) == (True, 2)
        assert cli("status", *night.control, "--monitor")[0] == 0


@pytest.mark.parametrize("restarts", [False, True])
def test_one_accept_of_a_pull_that_has_stopped_opens_the_worst_case_gate(restarts, cli, folder):
    night = Night(folder)
    with night.running("--gate", "worst-case"):
        assert night.until(60)["worst_case_ns"] > 100
        assert cli("accept", *night.control)[::2] == (0, "")
        now = night.until(65 if restarts else 90)
    if restarts:
        with night.running("--gate", "worst-case"):
            now = night.until(90)
    assert (now["state"], now["worst_case_ns"] < 100) == ("nominal", True)
    assert now["accepted"]["count"] == 1


@pytest.mark.slow
def test_live_samples_stop_at_the_worst_case_and_one_accept_brings_them_back(cli, folder):
    """At epoch 24 the receiver's clock steps by 27 us of itself, and its pulse stays true."""
    n, first_s, told = np.arange(100), int(time.time()) - 11, folder / "told"
    bias_m = 60.0 * n + 8000 * (n >= 24)
    orbits, epochs = synthetic.observe(100, first_s - GPS_EPOCH_UNIX_S + 18, bias_m)
    hook = f"""sh -c 'echo $TSARM_EVENT $TSARM_FEEDING $TSARM_WITHHELD >> "$0"' {told}"""
    options = ["--chrony", folder / "s", "--pps", folder / "assert", "--control", folder / "c"]
    options += ["--gate", "worst-case", "--max-error", "150ns", "--on-change", hook]
    accepted = False
    told.touch()
    with listening(folder / "s") as chronyd, serving(folder, "-", *options) as service:
        service.feed(synthetic.ubx(orbits, epochs[:12]))
        for k in n[12:].tolist():
            time.sleep(max(first_s + k + 0.05 - time.time(), 0))
            pulse(folder / "assert", (first_s + k) * 10**9)
            service.feed(synthetic.ubx_epoch(epochs[k]))
            with suppress(BlockingIOError):
                chronyd.recv(100)
            if not accepted and "feeding 0 bound" in told.read_text():
                accepted = cli("accept", "--control", folder / "c")[0] == 0
            if accepted and told.read_text().endswith("feeding 1\n"):
                break
        service.stop()
    assert accepted, told.read_text() + service.log
    assert told.read_text().endswith("feeding 1\nexit 0\n"), told.read_text() + service.log


def test_on_a_terminal_accept_asks_first(folder):
    night, (ours, theirs) = Night(folder, pull_mps=300.0), pty.openpty()
    command = [sys.executable, "-m", "tsarm", "accept", *night.control]
    with night.running(), open(ours, "wb", buffering=0) as keys, open(theirs) as terminal:
        night.until(60)
        for answer, code in ((b"\n", 1), (b"y\n", 0)):
            keys.write(answer)
            assert subprocess.run(command, stdin=terminal, stderr=terminal).returncode == code
            assert bool(control.ask(folder / "control", "status")["accepted"]) == (code == 0)


@pytest.mark.parametrize("kind", ["", ",ranges_only"])
@pytest.mark.parametrize("speed_mps", [8, -8, 300])
def test_a_pull_counts_while_it_goes_on_and_not_once_it_has_stopped(kind, speed_mps):
    drags = (
        f"drag:speed_mps={s},onset_s={t}{kind}" for s, t in ((speed_mps, 100), (-speed_mps, 150))
    )
    attack = Attack("+".join(["step:onset_s=60", *drags]))
    pull, rates = Pull(), []
    for row in Tracker().process(attack.apply(Receiver().take(220).epochs)[0]):
        pull.add(Result._from_row(row))
        rates.append(pull.rate_mps)
    assert not any(rates[:100] + rates[165:])
    assert rates[112:150] == pytest.approx([speed_mps] * 38, rel=0.3)


def test_a_pull_counts_while_it_is_still_only_in_doubt():
    pull = Pull()
    for n in range(3):
        pull.add(Result(0, n * 10**9, measured_bias_m=2.0 * n + 1, satellites=8, cause=Cause.DOUBT))
    assert pull.rate_mps > 0


@pytest.mark.parametrize(
    "content",
    [
        b"\xff",
        b"[]",
        b'{"format": "tsarm-history", "version": 2}',
        b'{"format": "tsarm-history", "version": 1, "changes": [], "mark": null, "onset_s": 1e99}',
    ],
)
def test_a_history_that_cannot_be_read_is_kept_under_another_name(content, tmp_path):
    (tmp_path / "h").write_bytes(content)
    History(tmp_path / "h").leave_mark("accepted", 0.0, False)
    assert (tmp_path / "h.rejected-1").read_bytes() == content
    assert History(tmp_path / "h").mark.count == 1


def test_run_reads_the_record_of_a_receiver_and_a_phase_across_a_restart(cli, folder):
    night, record = Night(folder), folder / "record"
    ours, theirs = pty.openpty()
    lines = [f"{n + 5}.{629_367_692 + 40 * n:09}000 chA\n".encode() for n in range(200)]
    options = ["--record", record, "--record-limit", "400kB", "--phase", os.ttyname(theirs)]
    with open(ours, "wb", buffering=0) as ticc, open(theirs):
        for first, count in ((0, 60), (60, 100)):
            with night.running(*options) as service:
                service.wait_for_log("connected")
                ticc.write(b"".join(lines[first:count]))
                assert night.until(count)["record"] == f"{record}/*"
                last = lines[count - 1]
                wait_for(
                    lambda last=last: any(last in p.read_bytes() for p in record.glob("*.phase")),
                    "the phase",
                )
    parts = sorted(record.iterdir())
    assert len(parts) > 8
    assert cli("run", *parts, "--out", folder / "again.csv")[0] == 0
    again = column(read_csv(folder / "again.csv"), "attack_ns")
    assert again == pytest.approx(column(read_csv(service.csv), "attack_ns"), abs=5)
    assert "100 epochs over 99 s" in cli("run", *parts, "--phase")[1]


@pytest.mark.slow
def test_the_onset_outlives_a_long_alarm_and_its_report_can_be_drawn(folder):
    n = np.arange(1500)
    orbits, epochs = synthetic.observe(1500, bias_m=3000 + 60.0 * n + 8000 * (n >= 500))
    content = b"".join(synthetic.ubx(orbits, epochs[k : k + 10]) for k in range(0, 1500, 10))
    with serving(folder, "-", "--record", folder / "r", "--record-limit", "600kB") as service:
        service.process.communicate(content, 120)
    assert sum(p.stat().st_size for p in (folder / "r").glob("tsarm*")) <= 600_000 < len(content)
    script = '"$0" -m tsarm run r/* --report r.html --out r.csv'
    shell("sh", "-c", script, sys.executable, cwd=folder)
    onsets = [
        next(row["time_s"] for row in read_csv(path) if row["state"] == "attack")
        for path in (service.csv, folder / "r.csv")
    ]
    assert (onsets[0], (folder / "r.html").exists()) == (onsets[1], True)
