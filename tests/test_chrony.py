import os
import pwd
import shutil
import socket
import struct
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import synthetic
from serving import serving, wait_for

from tsarm import Result, State
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_M
from tsarm.service.chrony import Arrival, Chrony
from tsarm.service.pulses import Pulses

S = 10**9
NOON = 1_800_000_000 * S
AHEAD_NS = 250_123  # the system clock, of true time


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory() as short:  # a socket's path must be short
        yield Path(short)


def pulse(path, system_ns):
    path.with_suffix(".new").write_text(
        f"{system_ns // S}.{system_ns % S:09}#{system_ns // S % 1000}\n"
    )
    path.with_suffix(".new").replace(path)


class Rig:
    """A Chrony, its pulse file and the socket that it sends to."""

    def __init__(self, folder, pps=True):
        self.folder, self.path = folder, folder / "assert"
        self.chrony = Chrony(str(folder / "sock"), 1e-6, Pulses(self.path) if pps else None)
        self.listen()

    def listen(self):
        (self.folder / "sock").unlink(missing_ok=True)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(str(self.folder / "sock"))
        self.socket.setblocking(False)

    def pulse(self, second, attack_m=0.0):
        pulse(self.path, NOON + second * S + round(attack_m * NS_PER_M) + AHEAD_NS)
        self.chrony.pulses.poll()

    def epoch(self, second, arrives=None, **fields):
        """The offsets that it sends, in nanoseconds."""
        true_ns = NOON + second * S - 8_000_000
        result = Result(0, true_ns, true_ns, bound_m=10.0, state=State.NOMINAL)._replace(**fields)
        at_ns = NOON + (second if arrives is None else arrives) * S + 90_000_000
        self.chrony.offer(result, Arrival(at_ns, at_ns))
        try:
            data = self.socket.recv(100)
        except BlockingIOError:
            return []
        *self.timeval, offset_s, is_pulse, leap, _, magic = struct.unpack("=qqdiiii", data)
        assert (len(data), is_pulse, leap, magic) == (40, 0, 0, 0x534F434B)
        return [round(offset_s * 1e9)]

    def second(self, second, **fields):
        self.pulse(second, fields.get("attack_m", 0.0))
        return self.epoch(second, **fields)


def test_the_attack_is_taken_out_of_each_pulse(folder):
    rig = Rig(folder)
    assert [rig.second(n) for n in range(3)] == [[], [-AHEAD_NS], [-AHEAD_NS]]
    assert rig.timeval == [NOON // S + 2, 250]
    for n, attack_m in enumerate([8000.0, -300.0], 3):
        assert rig.second(n, attack_m=attack_m, state=State.ATTACK) == [-AHEAD_NS]


@pytest.mark.parametrize(
    "fields", [{"state": State.WARMUP}, {"state": State.HOLDOVER}, {"bound_m": 301.0}], ids=str
)
def test_nothing_doubtful_is_sent(fields, folder):
    rig = Rig(folder)
    assert [rig.second(n, **fields) for n in range(3)] == [[]] * 3
    assert rig.second(3) == [-AHEAD_NS]


def test_no_pulse_goes_to_another_second(folder):
    rig, sent = Rig(folder), []
    sent += rig.second(0) + rig.second(1)
    rig.pulse(2), rig.pulse(3), rig.pulse(4)  # their messages come late, together
    sent += [offset for n in (2, 3, 4) for offset in rig.epoch(n, arrives=4)]
    rig.pulse(5)  # its message is lost, and then two pulses are
    sent += rig.epoch(6) + rig.epoch(7) + rig.second(8)
    assert sent == [-AHEAD_NS] * 5


def test_time_tags_that_leap_ahead_of_the_host_are_not_served(folder):
    rig = Rig(folder, pps=False)
    assert [rig.epoch(n) for n in range(25)] == [[-98_000_000]] * 25
    assert [rig.epoch(n + 3600, arrives=n) for n in range(25, 60)] == [[]] * 35
    assert rig.epoch(60) == [-98_000_000]


def test_a_restarted_chronyd_is_found_again(folder):
    rig = Rig(folder, pps=False)
    rig.socket.close()
    rig.chrony.offer(Result(0, bound_m=1.0, state=State.NOMINAL), Arrival(0, 0))
    rig.listen()
    assert (len(rig.epoch(0)), rig.chrony.sent) == (1, 1)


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
