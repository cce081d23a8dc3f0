import os
import pty
import select
import socket

import pytest
from serving import free_port, listening, pulse, scrape, serving, wait_for

from tsarm.formats.output_csv import FIRST_HEADER


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_it_says_what_it_would_use_and_changes_nothing(cli, folder):
    (folder / "state").write_text("damaged")
    (folder / "out.csv").write_text(FIRST_HEADER)
    pulse(folder / "assert", 10**18)
    names = {"state": "state", "out": "out.csv", "pps": "assert", "record": "r", "control": "c"}
    options = [f"--{flag}={folder / name}" for flag, name in (names | {"chrony": "s"}).items()]
    options += ["--enable-messages", "--on-change", f"touch {folder}/ran", "--metrics", free_port()]
    ours, theirs = pty.openpty()
    with listening(folder / "s") as chronyd, open(ours) as receiver, open(theirs):
        before = contents(folder)
        code, out, _ = cli("serve", os.ttyname(theirs), "--check", *options)
        assert select.select([chronyd, receiver], [], [], 0.1)[0] == []
    assert (code, contents(folder)) == (1, before)
    (warning,) = (line for line in out.splitlines() if not line.startswith("ok"))
    assert "would be set aside: it is damaged" in warning
    assert ("would be renamed" in out, "max error 1 us" in out) == (True, True)


def test_it_names_every_fault_at_once(cli, folder):
    (folder / "mine").write_text("mine")
    options = [f"--{flag}={folder}/mine" for flag in ("pps", "oscillator", "record")]
    options += [f"--{flag}={folder}/no/{flag}" for flag in ("out", "state", "control")]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options += ["--metrics", taken.getsockname()[1], "--on-change=none", "--reference=ntp"]
        code, out, _ = cli("serve", "udp://127.0.0.1:1", "--check", *options)
    faults = [line.split()[1][:-1] for line in out.splitlines() if line.startswith("fault")]
    expected = "settings source tracker pps reference out state record control metrics on_change"
    assert (code, " ".join(faults)) == (2, expected)
    (folder / "c.toml").write_text('crony = "x"\nrecord_limit = "1kB"\n')
    code, _, said = cli("serve", "--check", "--config", folder / "c.toml")
    assert (code, "mean chrony" in said, "not a size" in said) == (2, True, True)


def test_it_leaves_a_running_service_and_a_serial_server_alone(cli, folder):
    options = ["--control", folder / "c", "--metrics", port := free_port()]
    options += ["--record", folder / "r"]
    with serving(folder, "-", *options) as service, socket.create_server(("127.0.0.1", 0)) as line:
        wait_for((folder / "c").exists, "the service")
        code, out, _ = cli("serve", f"tcp://127.0.0.1:{line.getsockname()[1]}", "--check", *options)
        assert (code, out.count("running service")) == (0, 2)
        line.setblocking(False)
        with pytest.raises(BlockingIOError):
            line.accept()
        assert (cli("status", *options[:2])[0], scrape(port)["tsarm_epochs_total"]) == (0, 0)
        service.stop()
