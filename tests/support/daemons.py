"""Runs Debian's daemons on sockets of a test's own, and plays a receiver in real time."""

import os
import pty
import pwd
import subprocess
import time
import tty
from contextlib import contextmanager

import synthetic
from helpers import need
from serving import pulse, wait_for

from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_M

S = 10**9


@contextmanager
def daemon(*command):
    with subprocess.Popen(
        map(str, command), stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def terminal():
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    name = os.ttyname(theirs)
    os.close(theirs)
    try:
        yield ours, name
    finally:
        os.close(ours)


@contextmanager
def chronyd(folder, *more_lines, launcher=()):
    """It steers nothing, and has two reference clocks."""
    need("chronyd", "chronyc")
    lines = ["port 0", "cmdport 0", f"bindcmdaddress {folder}/command", f"pidfile {folder}/pid"]
    lines += [
        f"refclock SOCK {folder}/{n} refid {n} poll 0 filter 1 precision 1e-7 noselect"
        for n in ("TSRM", "REF")
    ]
    (folder / "conf").write_text("\n".join([*lines, *more_lines]) + "\n")
    user = "root" if launcher else pwd.getpwuid(os.getuid()).pw_name
    with daemon(*launcher, "chronyd", "-x", "-d", "-U", "-u", user, "-f", folder / "conf"):
        wait_for(lambda: (folder / "REF").exists() and (folder / "command").exists(), "chronyd")
        yield


def live(folder, send, bias_m, late_m=0.0):
    """Fifteen epochs of the past at once, and then one each second, with its pulse."""
    first_s = int(time.time()) - 14
    orbits, epochs = synthetic.observe(len(bias_m), first_s - GPS_EPOCH_UNIX_S + 18, bias_m)
    send(synthetic.ubx(orbits, epochs[:15]))
    for n in range(15, len(epochs)):
        time.sleep(max(first_s + n + 0.05 - time.time(), 0))
        pulse(folder / "assert", (first_s + n) * S + round(late_m * NS_PER_M))
        send(synthetic.ubx_epoch(epochs[n]))
        yield n


def wired_to_chrony(folder):
    paths = {"--chrony": "TSRM", "--pps": "assert", "--control": "control"}
    return [word for flag, name in paths.items() for word in (flag, folder / name)]
