"""The shipped files and the guide's lines, with real daemons that steer no clock."""

import os
import pwd
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import synthetic
from daemons import daemon
from helpers import TOP, need, read_csv, shell
from serving import free_port, serving, wait_for

from tsarm.service.outputs.chrony import Chrony

SCRIPT, GUIDE = TOP / "deploy/ptp4l_quality.py", (TOP / "docs/service.md").read_text()
OWN_NETWORK = ["unshare", "--map-root-user", "--net", "--mount", "sh", "-ec"]
OTHER_FIELDS = (
    "offsetScaledLogVariance 0x4e5d currentUtcOffset 38 leap61 1 leap59 0 currentUtcOffsetValid 1 "
    "ptpTimescale 1 timeTraceable 1 frequencyTraceable 0 timeSource 0x20"
)


@pytest.fixture
def ptp4l(folder):
    """Gives a function that reads the class and the accuracy, and checks the other fields."""
    need("ptp4l", "pmc", "unshare", "ip")
    settings = f"free_running 1\ntime_stamping software\ndomainNumber 24\nuds_address {folder}/ptp"
    (folder / "conf").write_text(f"[global]\n{settings}\n")

    def pmc(request):
        command = "pmc", "-u", "-b", "0", "-f", folder / "conf", "-i", folder / "pmc", request
        return wait_for(lambda: shell(*command).partition("clockClass")[2].split(), "ptp4l")

    def quality():
        clock_class, _, accuracy, *others = pmc("GET GRANDMASTER_SETTINGS_NP")
        assert " ".join(others) == OTHER_FIELDS
        return int(clock_class), int(accuracy, 16)

    with daemon(*OWN_NETWORK, 'ip link set lo up; exec ptp4l -q -i lo -f "$0"', folder / "conf"):
        wait_for((folder / "ptp").exists, "ptp4l")
        pmc(f"SET GRANDMASTER_SETTINGS_NP clockClass 135 clockAccuracy 0xfe {OTHER_FIELDS}")
        yield quality


@pytest.mark.slow
def test_the_script_sets_the_class_and_the_accuracy_and_keeps_the_rest(ptp4l, folder):
    fed = {"STATE": "nominal", "BOUND_NS": "28.7", "FEEDING": "1", "TIME_SERVERS": "chrony"}
    attack = {"STATE": "attack", "ATTACK_NS": "-26000"}
    for facts, flags, expected in [
        ({}, [], (6, 0x21)),
        ({"BOUND_NS": "25"}, [], (6, 0x20)),
        ({}, ["--best-ns", "1000"], (6, 0x23)),
        (attack, [], (7, 0x21)),
        (attack | {"TIME_SERVERS": "", "FEEDING": "0"}, [], (52, 0x27)),
        (attack | {"EVERY_S": "0"}, [], (52, 0xFE)),
        ({"STATE": "holdover", "BOUND_NS": "1001"}, ["--degraded-class", "187"], (187, 0x24)),
        ({"STATE": "holdover", "BOUND_NS": "2e9"}, [], (52, 0x30)),
        ({"STATE": "holdover", "BOUND_NS": "2e10"}, [], (52, 0x31)),
        ({"FEEDING": "0"}, [], (52, 0xFE)),
        ({"STATE": "warmup"}, [], (248, 0xFE)),
    ]:
        told = {f"TSARM_{name}": value for name, value in (fed | facts).items()}
        shell(SCRIPT, "-f", folder / "conf", *flags, env=os.environ | told)
        assert ptp4l() == expected, facts
    shell(SCRIPT, "-s", folder / "ptp", "-d", "24")
    assert ptp4l() == (52, 0xFE)
    wrong_domain = subprocess.run([SCRIPT, "-s", folder / "ptp"], capture_output=True, text=True)
    assert (wrong_domain.returncode, "does not answer" in wrong_domain.stderr) == (1, True)


@pytest.mark.slow
def test_the_accuracy_follows_the_bound_through_one_holdover(ptp4l, folder):
    orbits, epochs = synthetic.observe(900)
    hook = ["--on-change", f"{SCRIPT} -f {folder}/conf", "--on-change-every", "1h"]
    with serving(folder, "-", *hook, "--control", folder / "control") as service:
        service.feed(synthetic.ubx(orbits, epochs[:60]))
        wait_for(lambda: ptp4l() == (6, 0x21), "a locked clock")
        seen = []
        for first, count in ((60, 70), (70, 200), (200, 900)):
            service.feed(synthetic.ubx([], [e._replace(signals=[]) for e in epochs[first:count]]))
            service.wait_for_rows(count)
            bound_ns = float(read_csv(service.csv)[-1]["bound_ns"])
            limits_ns = np.outer(10.0 ** np.arange(8), [25, 100]).ravel()
            seen.append((7 if bound_ns <= 1000 else 52, 0x20 + int(sum(limits_ns < bound_ns))))
            wait_for(lambda: ptp4l() == seen[-1], f"{seen[-1]} for {bound_ns} ns")
        service.stop()
    assert (len(set(seen)), service.log.count("state holdover")) == (3, 1)
    assert ptp4l() == (52, 0xFE)


@contextmanager
def chronyd(folder, lines):
    """Gives a function that asks it for the time as a client does: stratum and root dispersion."""
    need("chronyd", "chronyc")
    port, user = free_port(), pwd.getpwuid(os.getuid()).pw_name
    own = [f"port {port}", "bindaddress 127.0.0.1", "allow 127.0.0.1", "cmdport 0"]
    own += [f"bindcmdaddress {folder}/command", f"pidfile {folder}/pid"]
    (folder / "conf").write_text("\n".join([*own, lines.replace("/run", str(folder))]))

    def claim():
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.settimeout(30)
            client.sendto(b"\x23" + bytes(39) + b"anything", ("127.0.0.1", port))
            reply = client.recv(100)
        return reply[1], int.from_bytes(reply[8:12]) / 2**16

    with daemon("chronyd", "-x", "-d", "-U", "-u", user, "-f", folder / "conf"):
        wait_for((folder / "chrony.tsarm.sock").exists, "chronyd")
        yield claim


@pytest.mark.slow
def test_the_trials_line_is_never_selected_and_the_switch_is_but_outlives_its_samples(folder):
    trial, switch = re.findall(r"(?ms)^ *```text\n(.*?)^ *```", GUIDE)
    places = [folder / name for name in ("trial", "switch", "plain")]
    for place in places:
        place.mkdir(0o700)
    with (
        chronyd(places[0], trial) as on_trial,
        chronyd(places[1], switch) as switched,
        chronyd(places[2], switch.replace("maxclockerror", "#")) as plain,
    ):
        servers = [Chrony(str(place / "chrony.tsarm.sock")) for place in places]

        def is_synchronised():
            assert all(server.send(now := time.time_ns(), now, 0) for server in servers)
            time.sleep(0.5)
            return switched()[0] == plain()[0] == 1

        wait_for(is_synchronised, "chronyd to take the samples")
        listed = shell("chronyc", "-c", "-h", places[0] / "command", "sources").split(",")
        assert (listed[2], listed[5] != "0", on_trial()[0]) == ("TSRM", True, 0)
        wait_for(
            lambda: (
                shell("chronyc", "-c", "-h", places[1] / "command", "sources").split(",")[5] == "0"
            ),
            "the reference clock to be unreachable",
        )
        assert (switched()[0], plain()[0]) == (1, 1)
        assert switched()[1] > 400e-6 > 4 * plain()[1]


@pytest.mark.slow
def test_chronyc_reaches_chronyd_with_no_rights_and_no_socket(folder):
    """As under the unit: no capability, and nothing to write to in chronyd's folder."""
    need("chronyd", "chronyc", "unshare", "setpriv", "ip", "mount")
    unit = (TOP / "deploy/tsarm.service").read_text()
    assert "AF_INET" in re.findall(r"RestrictAddressFamilies=(.*)", unit)[0].split()
    assert not re.search("PrivateNetwork|IPAddressDeny", unit)
    lines = ["port 0", f"bindcmdaddress {folder}/command", f"pidfile {folder}/pid"]
    (folder / "conf").write_text("\n".join([*lines, "server 127.0.0.2 noselect\n"]))
    script = """ip link set lo up; mount -t tmpfs -o ro none /run
        chronyd -x -d -u root -f "$0/conf" & trap "kill $!" EXIT
        until [ -S "$0/command" ]; do kill -0 $!; sleep 0.1; done
        setpriv --no-new-privs --bounding-set=-all "$1" -m tsarm serve - --check --reference chrony
    """
    assert "reference: 127.0.0.2" in shell(*OWN_NETWORK, script, folder, sys.executable)
