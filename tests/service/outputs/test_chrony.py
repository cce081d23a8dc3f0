import os
import pwd
import shutil
import socket
import struct
import subprocess
import time

import numpy as np
import pytest
import synthetic
from serving import listening, pulse, serving, wait_for

from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_M
from tsarm.service.outputs.chrony import Chrony

S = 10**9
NOON = 1_800_000_000 * S


def test_a_sample_is_laid_out_as_chrony_has_it_and_a_restarted_chronyd_is_found(folder):
    chrony = Chrony(str(folder / "sock"))
    assert not chrony.send(NOON, NOON, 0)
    for leap, code in ((0, 0), (1, 1), (-1, 2)):
        with listening(folder / "sock") as server:
            assert chrony.send(NOON + 250_123, NOON, leap)
            fields = struct.unpack("=qqdiiii", server.recv(100))
        assert fields == (NOON // S, 250, -250_123e-9, 0, code, 0, 0x534F434B)


@pytest.mark.slow
def test_a_real_chronyd_sees_no_step_where_the_raw_pulse_has_one(folder):
    chronyd = shutil.which("chronyd", path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(
        "no chronyd"
    )
    (folder / "conf").write_text(
        f"port 0\ncmdport 0\nbindcmdaddress /\npidfile {folder}/pid\nlogdir "
        f"{folder}\nlog refclocks\n"
        + "".join(
            f"refclock SOCK {folder}/{name} refid {name} noselect\n" for name in ("SAFE", "RAW")
        )
    )
    command = [
        chronyd,
        "-x",
        "-d",
        "-U",
        "-u",
        pwd.getpwuid(os.getuid()).pw_name,
        "-f",
        folder / "conf",
    ]
    options = ["--chrony", folder / "SAFE", "--pps", folder / "assert", "--state", folder / "state"]
    (folder / "state").write_text("")  # its rejection tells when the service is up
    with (
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon,
        serving(folder, "-", *options) as service,
    ):
        try:
            wait_for((folder / "RAW").exists, "chronyd")
            service.wait_for_log("set aside")
            first_s, attack_m = int(time.time()) - 14, 8000.0 * (np.arange(24) >= 20)
            orbits, epochs = synthetic.observe(
                24, first_s - GPS_EPOCH_UNIX_S + 18, 60.0 * np.arange(24) + attack_m
            )
            service.feed(synthetic.ubx(orbits, epochs[:15]))
            for n in range(15, 24):
                time.sleep(max(first_s + n + 0.05 - time.time(), 0))
                late_ns = round(attack_m[n] * NS_PER_M)
                pulse(folder / "assert", (first_s + n) * S + late_ns)
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as raw:
                    raw.sendto(
                        struct.pack(
                            "=qqdiiii",
                            first_s + n,
                            late_ns // 1000,
                            -late_ns / 1e9,
                            0,
                            0,
                            0,
                            0x534F434B,
                        ),
                        str(folder / "RAW"),
                    )
                service.feed(synthetic.ubx_epoch(epochs[n]))
                service.wait_for_rows(n + 1)
            service.stop()
        finally:
            daemon.terminate()

    lines = [line.split() for line in (folder / "refclocks.log").read_text().splitlines()]
    safe, raw = (
        [float(f[6]) for f in lines if f[2:3] == [name] and f[3] != "-"] for name in ("SAFE", "RAW")
    )
    print(f"moved by {np.ptp(safe) * 1e9:.1f} ns, against {np.ptp(raw) * 1e9:.0f} ns")
    assert (len(safe) >= 7, len(raw)) == (True, 9)
    assert np.ptp(safe) < 1e-6
    assert np.ptp(raw) == pytest.approx(26.7e-6, abs=0.1e-6)
