"""An operator's side of the service: settings, status, accept, the hook and unruly clients."""

import json
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from helpers import TOP, need, read_csv, shell
from serving import free_port, listening, scrape, serving, wait_for

from tsarm import Result, Settings, State
from tsarm.cli.config import with_config
from tsarm.cli.inputs import receiver_tracker
from tsarm.cli.parser import make_parser
from tsarm.formats.binary import Decoder
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival
from tsarm.model.oscillator import CRYSTAL
from tsarm.service.checks.pulse_witness import Sample
from tsarm.service.checks.sample_gate import LeapState, Offer, SampleGate
from tsarm.service.outputs import control, hook
from tsarm.service.outputs.chrony import Chrony
from tsarm.service.storage.snapshot import StateFile
from tsarm.sim.faults import Incident, named
from tsarm.sim.service import SimulatedService


def stepped(count=80, onset=40):
    n = np.arange(count)
    return synthetic.observe(count, bias_m=3000 + 60.0 * n + 8000 * (n >= onset))


def status(cli, folder):
    code, out, _ = cli("status", "--control", folder / "control", "--json")
    return json.loads(out) if code == 0 else {}


def test_status_gives_the_alarm_and_accept_ends_it_for_good(cli, folder):
    (folder / "tsarm.toml").write_text(
        'version = 1\ncontrol = "control"\nstate = "state"\nmax-error = "2us"\n'
        'longest_attack = "2h"\n'
    )
    orbits, epochs = stepped()
    with serving(
        folder, "-", "--config", folder / "tsarm.toml", "--chrony", folder / "no"
    ) as service:
        service.feed(synthetic.ubx(orbits, epochs[:60]))
        service.wait_for_rows(60)
        now = status(cli, folder)
        assert (now["state"], now["cause"], now["feeding"]) == ("attack", "step", False)
        assert (now["attack_ns"], now["utc"][:10]) == (pytest.approx(26_685, abs=20), "2024-02-06")
        assert now["bound_ns"] < 100 < now["worst_case_ns"]
        assert (now["witnesses"]["oscillator"]["status"], now["unseen_gain_ns"] > 1e5) == (
            "failed",
            True,
        )
        text = " ".join(cli("status", "--control", folder / "control")[1].split())
        assert now["alarm_ends_s"] == 7200 - 19
        assert now["unseen_day_gain_ns"] > now["unseen_gain_ns"]
        ratio = now["witnesses"]["oscillator"]["test_ratio"]
        assert ratio > 100
        for part in (
            *("not being fed: ", f"oscillator: failed {ratio:.2f}", "reference: unavailable"),
            *("alarm: ends by itself in 119.7 min", "ms in an hour and", "s in a day"),
            *(f"onset: {now['onset_utc']}, 19 s ago", "attack: 26.6", "run `tsarm accept`"),
        ):
            assert part in text
        assert (folder / "control").stat().st_mode & 0o777 == 0o600

        assert "pulled by 26.6" in cli("accept", "--control", folder / "control")[1]
        assert not (folder / "state").exists()
        service.feed(b"".join(map(synthetic.ubx_epoch, epochs[60:])))
        service.wait_for_rows(80)
        now = status(cli, folder)
        assert (now["state"], now["worst_case_ns"] > 26_000) == ("nominal", True)
        assert "alarm:" not in cli("status", "--control", folder / "control")[1]
        service.stop()
    assert f"accepted the receiver's time as true, as user {os.getuid()} asked" in service.log
    assert not StateFile(folder / "state").load().under_attack
    assert "is tsarm serve running" in cli("status", "--control", folder / "control")[2]


def test_the_control_socket_refuses_other_users_and_is_not_taken_from_a_live_service(
    folder, monkeypatch
):
    with control.listening(folder / "control", {"status": lambda user: {"user": user}}):
        assert control.ask(folder / "control", "status") == {"user": os.getuid()}
        with (
            pytest.raises(Exception, match="another service"),
            control.listening(folder / "control", {}),
        ):
            pass
        monkeypatch.setattr(control, "_CREDENTIALS", Stranger())
        with pytest.raises(Exception, match="only root and the service"):
            control.ask(folder / "control", "status")


class Stranger:
    size = 12

    def unpack(self, _):
        return 1, os.getuid() + 1, 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "newer tsarm"),
        ('crony = "x"', "did you mean chrony"),
        ('baud = "fast"', "baud: 'fast' is not a baud rate"),
        ('gate = "tight"', "must be one of bound, worst-case"),
        ('hold = "soon"', "hold: 'soon' is not a time"),
        ('receiver_steps = "none"', "must be one of auto, declared, any"),
        ("nav_clock = 1", "true or false"),
        ("cable_delay = 25", "give a unit"),
        ("source = ", "Invalid value"),
        ("baud = 9600", "give a SOURCE"),
    ],
)
def test_a_bad_setting_is_named(text, message, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    done = subprocess.run(
        [sys.executable, "-m", "tsarm", "serve", "--config", tmp_path / "c.toml"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_the_shipped_settings_are_read_and_flags_win():
    argv = ["serve", "--config", str(TOP / "deploy/tsarm.toml"), "--metrics", "9000"]
    found = with_config(make_parser(), argv)
    assert (found.source, found.metrics[1]) == ("gpsd://localhost:2947", 9000)
    assert found.control == make_parser().parse_args(["status"]).control
    assert (found.holdover, found.reference) == ("feed", "chrony")
    (writable,) = re.findall(r"StateDirectory=(.*)", (TOP / "deploy/tsarm.service").read_text())
    assert str(found.record.parent) == f"/var/lib/{writable}"


@pytest.mark.parametrize("release", ["012f35a", "cfd099a"])
def test_the_settings_that_a_release_shipped_still_open(release, tmp_path):
    shown = subprocess.run(
        ["git", "show", f"{release}:deploy/tsarm.toml"], cwd=TOP, capture_output=True, text=True
    )
    if shown.returncode:
        pytest.skip("git's history is not here")
    (tmp_path / "c.toml").write_text(re.sub(r"(?m)^# (\w+ =)", r"\1", shown.stdout))
    found = with_config(make_parser(), ["serve", "--config", str(tmp_path / "c.toml")])
    assert (found.metrics[1], found.holdover, found.record) == (9464, "withhold", None)


def test_the_settings_reach_the_tracker(tmp_path):
    (tmp_path / "c.toml").write_text(
        'hold = 600\nlongest-attack = inf\nreceiver_steps = "declared"\noscillator = "crystal"\n'
    )
    found = with_config(make_parser(), ["serve", "--config", str(tmp_path / "c.toml")])
    assert receiver_tracker(found).settings == Settings(
        oscillator=CRYSTAL, hold_s=600, longest_attack_s=np.inf, receiver_steps="declared"
    )


def test_the_hook_gets_the_facts_with_no_shell_and_cannot_stall_the_service(folder):
    script = 'echo "$TSARM_PREVIOUS_STATE $TSARM_STATE $TSARM_CAUSE $1" >> "$2"\n'
    (folder / "hook").write_text(f'#!/bin/sh\n{script}[ "$TSARM_STATE" != attack ] || sleep 20\n')
    (folder / "hook").chmod(0o700)
    orbits, epochs = stepped()
    with serving(folder, "-", "--on-change", f"{folder}/hook $HOME;x {folder}/told") as service:
        service.feed(synthetic.ubx(orbits, epochs[:50]))
        wait_for(
            lambda: (folder / "told").exists() and "attack" in (folder / "told").read_text(),
            "the hook",
        )
        service.feed(b"".join(map(synthetic.ubx_epoch, epochs[50:])))
        service.wait_for_rows(80)
        service.stop()
    assert (folder / "told").read_text().splitlines()[-1] == "nominal attack step $HOME;x"


def test_a_hook_that_hangs_is_killed(monkeypatch, caplog):
    monkeypatch.setattr(hook, "_LONGEST_S", 0.1)
    monkeypatch.setattr(hook.log, "propagate", True)
    hook.Hook("sleep 60").tell({})
    assert wait_for(lambda: "was killed" in caplog.text, "the kill")


def test_a_stalled_reader_and_idle_connections_hold_nothing_up():
    port, (orbits, epochs) = free_port(), synthetic.observe(1500)
    command = [sys.executable, "-m", "tsarm", "serve", "-", "--metrics", str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            process.stdin.write(synthetic.ubx(orbits, epochs[:1000]))
            process.stdin.flush()
            idle = []
            for _ in range(1000):
                idle.append(socket.create_connection(("127.0.0.1", port), 30))
                idle[: -500 or None] = [line for line in idle[:-500] if line.close()]
            process.stdin.write(b"".join(map(synthetic.ubx_epoch, epochs[1000:])))
            process.stdin.flush()
            wait_for(lambda: scrape(port)["tsarm_epochs_total"] == 1500, "every epoch")
            assert len(os.listdir(f"/proc/{process.pid}/fd")) < 50
            for line in idle:
                line.close()
            assert process.communicate(timeout=60)[0].count(b"\n") == 1501
        finally:
            process.kill()


def test_a_32_bit_chronyd_gets_32_bytes(folder):
    with listening(folder / "sock") as server:
        Chrony(str(folder / "sock"), 32).send(1_800_000_000_000_250_000, 1_800_000_000 * 10**9, 0)
        assert struct.unpack("=iidiiii", server.recv(100)) == (
            1_800_000_000,
            250,
            -250e-6,
            0,
            0,
            0,
            0x534F434B,
        )


class Server:
    name = "test"

    def send(self, _system_ns, utc_ns, _leap):
        self.utc_ns = utc_ns
        return True


@pytest.mark.parametrize(
    ("flags", "second", "early_ns"), [(0, 600, 7), (1, 582, 7), (16, 600, 0), (0, 601, 0)]
)
def test_the_quantisation_error_and_the_cable_delay_are_applied(flags, second, early_ns):
    now_ns = (2300 * 604_800 + 600) * 10**9
    feed = SampleGate(
        [server := Server()], 1e-6, object(), lambda: Arrival(0, 0), cable_delay_s=50e-9
    )
    frame = synthetic.ubx_frame(
        b"\x0d\x01", struct.pack("<IIiHBB", second * 1000, 0, 7000, 2300, flags, 0)
    )
    pieces = iter([frame])
    feed.pulse_errors.extend(Decoder(Notes(), None).read(lambda _: next(pieces, b""), "log"))
    result = Result(now_ns, bound_m=9.0, state=State.NOMINAL)._stamped(18)
    feed._send(Offer(result, Arrival(0, 0), LeapState(True, None, True)), Sample(0, now_ns))
    assert server.utc_ns - result.utc_ns == 50 - early_ns


@pytest.mark.parametrize("by_worst_case", [False, True])
def test_either_bound_can_gate_the_samples(by_worst_case):
    feed = SampleGate([Server()], 1e-6, None, lambda: Arrival(0, 0), by_worst_case=by_worst_case)
    result = Result(0, bound_m=9.0, worst_case_m=900.0, state=State.ATTACK, satellites=8)
    offer = Offer(result, Arrival(0, 0), LeapState(True, None, True))
    assert bool(feed._too_uncertain(offer, Sample(0, 0))) == by_worst_case


@pytest.mark.slow
def test_a_long_alarm_writes_under_50_mb_a_day(tmp_path, monkeypatch):
    sizes, save = [], StateFile.save
    monkeypatch.setattr(StateFile, "save", lambda *given: sizes.append(save(*given)) or sizes[-1])
    fault = replace(named()["quiet"], incidents=(Incident("spoof", for_s=3000, size=3e-5),))
    seconds = SimulatedService(fault, tmp_path).run(-100).results[-1][0]
    print(f"{len(sizes)} saves of {max(sizes)} bytes in {seconds:.0f} s")
    assert len(sizes) > seconds / 70
    assert (sum(sizes) - 2e6) / seconds * 86_400 + 2e6 < 50e6


def test_the_alert_rules_fire_on_metrics_that_exist(folder):
    need("promtool")
    series = {
        "TsarmAttack": 'tsarm_state{state="attack"}',
        "TsarmSignals": 'tsarm_witness_status{status="suspect",witness="signals"}',
        "TsarmSystemDistrusted": 'tsarm_distrusted{system="gps"}',
        "TsarmPulseMoved": 'tsarm_witness_status{status="failed",witness="pulse"}',
        "TsarmAcceptedPull": "tsarm_accepted_pull",
        "TsarmNotRecording": "tsarm_record_failing",
    }
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": name, "values": "0x10 1x10"}],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": at,
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] * fires,
                }
                for at, fires in (("9m", False), ("19m", True))
            ],
        }
        for alert, name in series.items()
    ]
    rules = {"rule_files": [str(TOP / "deploy/alerts.yml")], "tests": tests}
    (folder / "test.yml").write_text(json.dumps(rules))
    shell("promtool", "test", "rules", folder / "test.yml")
    with serving(
        folder, "-", "--metrics", port := free_port(), "--chrony", folder / "no"
    ) as service:
        service.wait_for_log("coarse time")
        scraped = scrape(port)
    served = {name.partition("{")[0] for name in scraped}
    assert set(series.values()) <= set(scraped)
    assert set(re.findall(r"tsarm_\w+", (TOP / "deploy/alerts.yml").read_text())) <= served


def test_the_drop_in_cannot_fail_chrony():
    commands = re.findall(r"(?m)^Exec\w+=(.*)", (TOP / "deploy/chrony-tsarm.conf").read_text())
    assert [command[0] for command in commands] == ["-", "-"]


@pytest.mark.slow
def test_the_small_install_serves_and_other_commands_name_what_they_lack(tmp_path):
    shutil.copytree(
        TOP, tmp_path / "clone", ignore=shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info")
    )
    shell(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, tsarm = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/tsarm"
    shell(pip, "install", "-r", TOP / "deploy/requirements.txt")
    shell(pip, "install", "--no-deps", tmp_path / "clone")
    megabytes = int(shell("du", "-sm", tmp_path / "venv").split()[0])
    print(f"{megabytes} MiB")
    assert megabytes * 2**20 < 150e6
    options = [
        "--out",
        "out.csv",
        "--state",
        "state",
        "--control",
        "control",
        "--metrics",
        str(free_port()),
    ]
    subprocess.run(
        [tsarm, "serve", "-", *options], input=synthetic.ubx(*stepped()), cwd=tmp_path, check=True
    )
    assert read_csv(tmp_path / "out.csv")[-1]["state"] == "attack"
    done = subprocess.run(
        [tsarm, "generate", "--out", "tree"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "needs the Python package" in done.stderr) == (2, True), done.stderr
