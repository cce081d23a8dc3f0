"""`--reference` with Debian's chronyd, on sockets of the test's own and in real time."""

import os
import pwd
import select
import socket
import struct
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import synthetic
from daemons import S, chronyd, daemon, live, wired_to_chrony
from helpers import need, shell
from serving import free_port, pulse, serving, wait_for

from tsarm import InputError
from tsarm.model.units import GPS_EPOCH_UNIX_S
from tsarm.service.checks.reference import agreed
from tsarm.service.inputs.chronyc import Chronyc
from tsarm.service.outputs import control


def say_system_is_right(folder):
    seconds, ns = divmod(time.time_ns(), S)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.sendto(
            struct.pack("=qqdiiii", seconds, ns // 1000, 0, 0, 0, 0, 0x534F434B),
            str(folder / "REF"),
        )


@contextmanager
def ntp_servers(ahead_s):
    """One on each of 127.0.0.2 and up, with its clock that far ahead. Gives their port."""
    lines, port, stop = [], 0, threading.Event()
    for n in range(len(ahead_s)):
        lines.append(socket.socket(type=socket.SOCK_DGRAM))
        lines[n].bind((f"127.0.0.{n + 2}", port))
        port = lines[n].getsockname()[1]

    def answer():
        while not stop.is_set():
            for line in select.select(lines, [], [], 0.05)[0]:
                request, client = line.recvfrom(512)
                seconds = time.time() + ahead_s[lines.index(line)] + 2_208_988_800
                now = struct.pack(">Q", int(seconds * 2**32) % 2**64)
                head = struct.pack(">BBBbII4s", 0x24, 1, 0, -20, 0, 0, b"TEST")
                line.sendto(head + now + request[40:48] + now + now, client)

    (thread := threading.Thread(target=answer)).start()
    try:
        yield port
    finally:
        stop.set()
        thread.join()
        for line in lines:
            line.close()


@contextmanager
def real_server(folder):
    """A second chronyd, which serves the system's time on loopback. Gives its port."""
    port, user = free_port(), pwd.getpwuid(os.getuid()).pw_name
    lines = [f"port {port}", "bindaddress 127.0.0.1", "allow 127.0.0.1", "local stratum 1"]
    lines += ["cmdport 0", "bindcmdaddress /", f"pidfile {folder}/server.pid"]
    with daemon("chronyd", "-4", "-x", "-d", "-U", "-u", user, *lines):
        yield port


def statuses(folder, service, off_s, most_s):
    """Plays a receiver whose time is that far ahead, and gives the status after each epoch."""
    first_s = int(time.time()) + 2
    start_s = first_s + off_s - GPS_EPOCH_UNIX_S + 18
    orbits, epochs = synthetic.observe(most_s, start_s, np.full(most_s, 3000.0))
    for n, epoch in enumerate(epochs):
        time.sleep(max(first_s + n + 0.05 - time.time(), 0))
        pulse(folder / "assert", (first_s + n) * S)
        service.feed(synthetic.ubx_epoch(epoch) if n else synthetic.ubx(orbits, [epoch]))
        time.sleep(0.3)
        yield control.ask(folder / "control", "status")


@pytest.mark.slow
@pytest.mark.parametrize("off_s", [1, -1, 180])
def test_a_receiver_that_is_off_from_its_first_epoch(off_s, folder):
    need("chronyd")
    options = *wired_to_chrony(folder), "--reference", "chrony", "--holdover", "feed"
    with (
        real_server(folder) as port,
        chronyd(folder, f"server 127.0.0.1 port {port} minpoll 0 maxpoll 0"),
        serving(folder, "-", *options, "--chronyc-host", folder / "command") as service,
    ):
        wait_for((folder / "control").exists, "the service")
        *_, spoofed = statuses(folder, service, off_s, 20)
        after = enumerate(statuses(folder, service, 0, 115))
        seconds = next(n for n, status in after if status["samples"] > 2)
        listed = shell("chronyc", "-c", "-h", folder / "command", "sources")
        service.stop()
    print(f"served {seconds} s after its return")
    assert (spoofed["state"], spoofed["cause"], spoofed["samples"]) == ("attack", "reference", 0)
    (ours,) = (row.split(",") for row in listed.splitlines() if "TSRM" in row)
    assert (ours[5] != "0", abs(float(ours[7])) < 0.01) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("ahead_s", [(5, 5, 5), (0, 0, 5), (5, 0, 0)])
def test_every_server_of_a_pool_counts(ahead_s, folder):
    need("unshare", "mount")
    (folder / "hosts").write_text("".join(f"127.0.0.{n} pool.test\n" for n in (2, 3, 4)))
    # In a mount namespace of its own, chronyd finds the pool's name in that file.
    script = 'mount --bind "$0" /etc/hosts && exec "$@"'
    launcher = "unshare", "--map-root-user", "--mount", "sh", "-c", script, folder / "hosts"

    def reached():
        listed = shell("chronyc", "-c", "-N", "-h", folder / "command", "sources")
        return sum(row.split(",")[5] != "0" for row in listed.splitlines() if "pool.test" in row)

    with ntp_servers(ahead_s) as port:
        pool = f"pool pool.test port {port} minpoll -2 maxpoll -2 noselect"
        with chronyd(folder, pool, launcher=launcher):
            wait_for(lambda: reached() == 3, "three servers")
            sources, _ = Chronyc("chrony", str(folder / "command")).ask()
    assert sum(agreed(sources)) / 2 == pytest.approx(sorted(ahead_s)[1], abs=0.05)


@pytest.mark.slow
def test_an_offset_includes_what_chronyd_has_yet_to_slew(folder):
    """This chronyd follows its server, and so lists it with no offset, but sets no clock."""
    with (
        ntp_servers([5]) as port,
        chronyd(folder, f"server 127.0.0.2 port {port} minpoll -2 maxpoll -2"),
    ):
        chronyc = "chronyc", "-c", "-h", folder / "command", "tracking"
        wait_for(lambda: float(shell(*chronyc).split(",")[4]) > 4, "the server to be chosen")
        (source,), _ = Chronyc("chrony", str(folder / "command")).ask()
    assert source.offset_s == pytest.approx(5, abs=0.05)


def test_a_reference_clock_counts_only_if_it_is_named(folder):
    def names(spec):
        return [source.name for source in Chronyc(spec, str(folder / "command")).ask()[0]]

    with chronyd(folder):
        assert (names("chrony"), names("chrony:REF")) == ([], ["REF"])
    with pytest.raises(InputError, match="chronyc gives no listing"):
        names("chrony")


@pytest.mark.slow
def test_the_reference_ends_an_alarm_that_the_receivers_own_clock_raised(folder):
    options = wired_to_chrony(folder)
    options += ["--reference", "chrony:REF", "--chronyc-host", folder / "command"]
    n, states = np.arange(100), []
    with chronyd(folder), serving(folder, "-", *options) as service:
        wait_for((folder / "control").exists, "the service")
        for _ in live(folder, service.feed, 60.0 * n + 50_000 * (n >= 25)):
            say_system_is_right(folder)
            states.append(control.ask(folder / "control", "status")["state"])
            if "state attack" in service.log and states[-1] == "nominal":
                break
        service.stop()
    assert ("state attack" in service.log, states[-1]) == (True, "nominal")
