"""The service with Debian's gpsd, chronyd and ntpd, each on sockets of the test's own."""

import os
import pwd
import re
import select
import subprocess
import sys
import time

import numpy as np
import pytest
import serial
from daemons import S, chronyd, daemon, live, terminal, wired_to_chrony
from helpers import TOP, need, read_csv, shell
from pyubx2 import SET, UBXReader
from serving import free_port, pulse, serving, wait_for

from tsarm.formats import frames
from tsarm.gnss.notes import Notes
from tsarm.model.units import NS_PER_M
from tsarm.service.outputs import control


@pytest.mark.slow
def test_from_a_receiver_through_gpsd_to_a_status_that_shows_chrony_being_fed(cli, folder):
    need("gpsd")
    options = wired_to_chrony(folder)
    # Namespaces of its own keep gpsd from the machine's shared memory.
    with (
        terminal() as (receiver, name),
        chronyd(folder),
        daemon(
            "unshare",
            "--ipc",
            *["-r"] * bool(os.getuid()),
            "gpsd",
            "-N",
            "-n",
            "-b",
            "-S",
            port := free_port(),
            name,
        ),
        serving(folder, f"gpsd://127.0.0.1:{port}", *options) as service,
    ):
        service.wait_for_log("connected")
        time.sleep(1)  # for gpsd to take the request
        for _ in live(folder, lambda content: os.write(receiver, content), 60.0 * np.arange(45)):
            listed = shell("chronyc", "-c", "-h", folder / "command", "sources").split(",")
            if int(listed[5]):
                break
        assert "chrony:      being fed" in cli("status", "--control", folder / "control")[1]
        assert (listed[2], abs(float(listed[8])) < 1e-6) == ("TSRM", True)
        service.stop()
    assert read_csv(service.csv)[-1]["state"] == "nominal"


@pytest.mark.slow
def test_a_real_chronyd_takes_the_corrected_pulses_of_a_ticc_through_an_attack(folder):
    """The host is 200 us behind, and from the 22nd pulse on a spoofer makes each 40 us late."""
    options = ["--chrony", folder / "TICC", "--pps", folder / "assert", "--oscillator", "ocxo"]
    clock = f"refclock SOCK {folder}/TICC refid TICC poll 0 filter 1 precision 1e-7 noselect"
    with (
        terminal() as (ticc, name),
        chronyd(folder, "local stratum 1", clock),
        serving(folder, f"--phase={name}", *options, "--control", folder / "control") as service,
    ):
        service.wait_for_log("connected")
        first_s, seen_s = int(time.time()) - 11, {}
        for n in range(30):
            late_ns = 40_000 * (n >= 22)
            if n >= 12:
                time.sleep(max(first_s + n + 0.05 - time.time(), 0))
                pulse(folder / "assert", (first_s + n) * S + late_ns - 200_000)
            os.write(ticc, f"{n + 5}.{629_367_692 + 40 * n + late_ns:09}000 chA\r\n".encode())
            listed = shell("chronyc", "-c", "-h", folder / "command", "sources").splitlines()
            *_, reach, age_s, _, measured_s, _ = listed[-1].split(",")
            if int(reach) and int(age_s) < 4:
                seen_s[n] = float(measured_s)
        status = control.ask(folder / "control", "status")
        service.stop()
    assert (status["state"], status["attack_ns"]) == ("attack", pytest.approx(40_000, abs=20))
    assert (min(seen_s) < 22, max(seen_s) > 27) == (True, True)
    assert [*seen_s.values()] == pytest.approx([-200e-6] * len(seen_s), abs=1e-6)


@pytest.mark.slow
def test_a_real_ntpd_takes_the_samples(folder):
    need("ntpd", "unshare", "ipcrm")
    used = shell("ipcs", "-m")
    unit = next(n for n in range(200 + os.getpid() % 50, 256) if f"{0x4E545030 + n:x}" not in used)
    lines = [
        "disable ntp kernel",
        f"refclock shm unit {unit} refid TSRM minpoll 0 maxpoll 0 noselect",
    ]
    lines += [f"statsdir {folder}/", "filegen peerstats file peers type none enable"]
    (folder / "conf").write_text("\n".join(lines) + "\n")
    # In namespaces of its own it has no network, and no right to set the clock.
    alone = ["unshare", "--map-root-user", "--net", "ntpd", "-n", "-c", folder / "conf"]
    try:
        with serving(
            folder, "-", "--shm", unit, "--pps", folder / "assert", "--control", folder / "control"
        ) as service:
            wait_for((folder / "control").exists, "the service")
            with daemon(*alone):
                for _ in live(folder, service.feed, 60.0 * np.arange(60), late_m=3e5):
                    if (folder / "peers").exists() and (folder / "peers").read_text().endswith(
                        "\n"
                    ):
                        break
            service.stop()
    finally:
        subprocess.run(["ipcrm", "-M", hex(0x4E545030 + unit)], check=False)
    assert float((folder / "peers").read_text().split()[4]) == pytest.approx(
        -3e5 * NS_PER_M / S, abs=1e-6
    )


@pytest.mark.parametrize("ntpd_first", [False, True])
def test_ntpd_and_the_service_share_the_segment_in_either_order(ntpd_first, folder):
    """Mode 1 makes ntpd's own segment private. It runs without `ipc_owner`, as under AppArmor."""
    need("ntpd", "unshare", "ipcrm")
    user = pwd.getpwnam("nobody") if os.getuid() == 0 else pwd.getpwuid(os.getuid())
    used = shell("ipcs", "-m")
    unit = next(n for n in range(140 + os.getpid() % 50, 200) if f"{0x4E545030 + n:x}" not in used)
    (folder / "conf").write_text(f"disable ntp kernel\nrefclock shm unit {unit} mode 1 noselect\n")
    (prepare,) = re.findall(r"ExecStartPre=\+\S+ (.*)", (TOP / "deploy/tsarm.service").read_text())
    prepare = [*prepare.replace("/etc", str(TOP / "deploy")).split()[:-1], user.pw_name]
    service = (
        "import os; from tsarm.service.outputs.shm import Shm; "
        f"os.setuid({user.pw_uid}); Shm({unit}, True).send(1, 1, 0)"
    )

    def start_service():
        shell(sys.executable, "-m", "tsarm", *prepare, "--shm", unit)
        shell(sys.executable, "-c", service)

    def attached():
        rows = [row.split() for row in shell("ipcs", "-m").splitlines()]
        return (
            next((row for row in rows if row[:1] == [hex(0x4E545030 + unit)]), [""] * 6)[5] == "1"
        )

    try:
        if not ntpd_first:
            start_service()
        with daemon("unshare", "--map-root-user", "--net", "ntpd", "-n", "-c", folder / "conf"):
            assert wait_for(attached, "ntpd to attach")
            start_service()
    finally:
        subprocess.run(["ipcrm", "-M", hex(0x4E545030 + unit)], check=False)


@pytest.mark.slow
def test_the_guides_packages_exist_and_its_line_suits_chronyd(folder):
    need("chronyd")
    guide = (TOP / "docs/service.md").read_text()
    (folder / "conf").write_text(re.search(r"(?m)^ *(refclock SOCK .*)", guide)[1] + "\n")
    assert "poll 2" in shell("chronyd", "-p", "-f", folder / "conf")
    for package in re.search(r"apt install (.*)", guide)[1].split():
        assert shell("apt-cache", "show", package)


def test_a_port_of_our_own_is_locked_and_its_receiver_is_set_up_in_ram(folder):
    with terminal() as (receiver, name), serving(folder, name, "--enable-messages") as service:
        service.wait_for_log("connected")
        with pytest.raises(serial.SerialException):
            serial.Serial(name, exclusive=True)
        assert select.select([receiver], [], [], 30)[0]
        sent = frames.frames(
            lambda size: (
                os.read(receiver, size) if select.select([receiver], [], [], 0.5)[0] else b""
            ),
            Notes(),
        )
        messages = [UBXReader.parse(frame, msgmode=SET) for _, frame in sent]
        service.stop()
    assert {message.identity for message in messages} == {"CFG-MSG", "CFG-ITFM", "CFG-VALSET"}
    assert {b"\x02\x15\x01", b"\x02\x13\x01", b"\x01\x22\x01"} <= {m.payload for m in messages}
    assert {(m.ram, m.bbr, m.flash) for m in messages if m.identity == "CFG-VALSET"} == {(1, 0, 0)}
    assert any(getattr(m, "CFG_MSGOUT_UBX_RXM_RAWX_USB", 0) for m in messages)
