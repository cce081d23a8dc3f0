"""Setting a receiver up, saying why it gives nothing, and reading devices that are no terminals."""

import errno
import math
import os
import re
import subprocess
import threading
from contextlib import contextmanager

import pytest
import synthetic
from helpers import TOP, need, read_csv
from serving import free_port, serving, wait_for
from synthetic_receiver import NMEA, OF_AN_M8, Receiver

from tsarm.service.inputs import gpsd
from tsarm.service.inputs.dialogue import Dialogue
from tsarm.service.inputs.source import Source
from tsarm.service.inputs.ublox_setup import WANTED
from tsarm.service.outputs import control

OTHER_UBX = synthetic.ubx_frame(b"\x01\x07", bytes(92))


def talk(dialogue, receiver, chatter=NMEA):
    dialogue.begin(0.0)
    while dialogue.due_s < math.inf:
        command = dialogue.say(dialogue.due_s)
        dialogue.hear(chatter + (receiver.answer(command) if command else b""))


@pytest.mark.parametrize("port", ["USB", "UART1", "UART2", "I2C"])
@pytest.mark.parametrize(("model", "messages"), [("m8", OF_AN_M8), ("x20", set(WANTED))])
def test_each_generation_is_set_up_on_any_port_and_what_it_lacks_is_no_fault(model, messages, port):
    talk(dialogue := Dialogue("port", True, None), receiver := Receiver(model, port))
    assert (receiver.on, receiver.monitors_jamming, dialogue.fault) == (messages, True, "")
    assert receiver.layers <= {1}


def test_gpsds_own_error_is_passed_on():
    dialogue = Dialogue("gpsd://host", True, "")
    said = b'{"class":"DEVICES","devices":[{"path":"/dev/a","driver":"u-blox"}]}\r\n'
    talk(dialogue, Receiver("deaf"), said + b'{"class":"ERROR","message":"Invalid DEVICE"}\r\n')
    assert 'says "Invalid DEVICE"' in dialogue.fault


def test_ubx_is_switched_on_only_after_a_set_up_with_no_answer():
    talk(dialogue := Dialogue("port", True, None), receiver := Receiver("x20", speaks_ubx=False))
    assert (receiver.speaks_ubx, "only NMEA" in dialogue.fault) == (False, True)
    talk(dialogue, receiver)
    assert (receiver.speaks_ubx, dialogue.fault) == (True, "")


@pytest.mark.parametrize(
    ("model", "chatter", "cause"),
    [
        ("locked", NMEA, "refuses every command"),
        ("deaf", NMEA, "speaks only NMEA, and does not answer"),
        ("deaf", NMEA + OTHER_UBX, "RX pin"),
        ("deaf", b"", "nothing comes"),
        ("deaf", b"\xf8\x80\x00\x78", "baud rate"),
    ],
)
def test_a_set_up_that_fails_has_its_cause(model, chatter, cause):
    talk(dialogue := Dialogue("port", True, None), Receiver(model), chatter)
    assert cause in dialogue.fault
    assert ("baud" in dialogue.fault) == ("baud" in cause)


@pytest.mark.parametrize(
    ("heard", "cause"),
    [
        (NMEA[9:] + NMEA, "speaks only NMEA"),
        (NMEA + OTHER_UBX, "sends no UBX-RXM-RAWX"),
        (synthetic.rtcm_orbit(synthetic.observe(1)[0][0]), "sends no UBX-RXM-RAWX"),
        (b'{"class":"VERSION","release":"3.22"}\r\n', "nothing comes"),
        (bytes(range(256)), "baud rate"),
    ],
)
def test_silence_has_its_cause_until_measurements_come(heard, cause):
    dialogue = Dialogue("port", False, None)
    dialogue.hear(heard)
    dialogue.explain_silence()
    assert cause in dialogue.fault
    dialogue.hear(synthetic.ubx_epoch(synthetic.observe(1)[1][0]))
    dialogue.explain_silence()
    assert dialogue.fault == ""


@pytest.mark.parametrize(
    ("named", "others", "written_to"),
    [("", "PPS", "/dev/a"), ("", "NMEA0183", None), ("/dev/b", "NMEA0183", "/dev/b")],
)
def test_gpsd_is_told_which_of_its_devices_to_write_to(named, others, written_to):
    listed = f'{{"path":"/dev/a","driver":"u-blox"}},{{"path":"/dev/b","driver":"{others}"}}'
    dialogue = Dialogue("gpsd://host", True, named)
    dialogue.begin(0.0)
    assert [dialogue.say(0.0), dialogue.say(1.0)] == [gpsd.watch(named), gpsd.LIST_DEVICES]
    dialogue.hear(f'{{"class":"DEVICES","devices":[{listed}]}}\r\n'.encode())
    assert (f'"path":"{written_to}"'.encode() in dialogue.say(2.0)) == bool(written_to)
    assert ("name one, as in gpsd://host/dev/a" in dialogue.fault) == (not written_to)


@contextmanager
def real_gpsd(name, *flags):
    """Gives its port. Namespaces of its own keep it from the machine's shared memory."""
    need("gpsd", "unshare")
    alone = ["unshare", "--ipc", *["-r"] * bool(os.getuid())]
    os.chmod(name, 0o666)  # gpsd gives up root
    command = [*alone, "gpsd", "-N", "-n", *flags, "-S", str(port := free_port()), name]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield port
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(("model", "messages"), [("m8", OF_AN_M8), ("x20", set(WANTED))])
def test_a_receiver_is_set_up_through_a_real_gpsd(model, messages, folder):
    with (
        (receiver := Receiver(model, "UART1")).plugged_in() as name,
        real_gpsd(name) as port,
        serving(folder, f"gpsd://127.0.0.1:{port}", "--enable-messages") as service,
    ):
        service.wait_for_log("state nominal")
        service.wait_for_rows(25)
        service.stop()
    assert (receiver.on, receiver.monitors_jamming) == (messages, True)
    assert "set-up" not in service.log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "flags", "cause"), [("x20", ["-b"], "without -b"), ("locked", [], "refuses every")]
)
def test_a_refusal_shows_through_a_real_gpsd(model, flags, cause, folder):
    with (
        Receiver(model).plugged_in() as name,
        real_gpsd(name, *flags) as port,
        serving(folder, f"gpsd://127.0.0.1:{port}", "--enable-messages") as service,
    ):
        service.wait_for_log("set-up")
        service.stop()
    assert cause in service.log


@pytest.mark.slow
def test_the_log_and_the_status_say_that_a_receiver_speaks_only_nmea(folder):
    with (
        (receiver := Receiver("m8")).plugged_in() as name,
        serving(folder, name, "--control", folder / "control") as service,
    ):
        service.wait_for_log("speaks only NMEA")
        assert "only NMEA" in str(control.ask(folder / "control", "status")["warnings"])
        receiver.on |= OF_AN_M8
        service.wait_for_log("measurements are coming")
        assert "only NMEA" not in str(control.ask(folder / "control", "status")["warnings"])
        service.stop()


def test_a_fifo_is_read_from_one_writer_after_another(folder):
    orbits, epochs = synthetic.observe(40)
    os.mkfifo(fifo := folder / "fifo")
    with serving(folder, fifo, "--enable-messages") as service:
        service.wait_for_log("cannot be written to it (a FIFO")
        fifo.write_bytes(synthetic.ubx(orbits, epochs[:20]))
        service.wait_for_rows(20)
        fifo.write_bytes(synthetic.ubx([], epochs[20:]))
        service.wait_for_rows(40)
        service.stop()
    assert (read_csv(service.csv)[-1]["state"], "ioctl" in service.log) == ("nominal", False)


@pytest.mark.parametrize("refused", [None, "open", "write"])
def test_a_device_that_is_no_terminal_is_read_and_set_up_if_it_takes_that(refused, monkeypatch):
    """A pseudo-terminal that denies being one stands in for /dev/gnss0."""
    real_open, real_write, ours = os.open, os.write, threading.current_thread()

    def opening(path, flags):
        if refused == "open" and flags & os.O_RDWR:
            raise OSError(errno.EACCES, "Permission denied")
        return real_open(path, flags)

    def writing(descriptor, content):
        if refused == "write" and threading.current_thread() is ours:
            raise OSError(errno.EIO, "Input/output error")
        return real_write(descriptor, content)

    with (receiver := Receiver("x20", "I2C")).plugged_in() as name, monkeypatch.context() as patch:
        for function, stand_in in {
            "isatty": lambda _: False,
            "open": opening,
            "write": writing,
        }.items():
            patch.setattr(os, function, stand_in)
        source = Source(name, 115_200, threading.Event(), enable_messages=True)
        read = next(stretches := source.stretches())
        wait_for(
            lambda: (b"\xb5\x62\x02\x15" if refused is None else NMEA) in read(65_536), "bytes"
        )
        stretches.close()
    assert ("cannot be written" in source.dialogue.fault) == bool(refused)
    assert ("RXM_RAWX" in receiver.on) == (not refused)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "model", "messages"), [("M8", "m8", OF_AN_M8), ("F9", "x20", set(WANTED))]
)
def test_the_manuals_commands_set_a_receiver_up(heading, model, messages):
    need("ubxtool")
    section = (TOP / "docs/receivers.md").read_text().split(f"\n### {heading}")[1].split("\n#")[0]
    commands = "\n".join(re.findall(r"(?m)^\$ (.*)", section))
    with (receiver := Receiver(model)).plugged_in() as name, open(name, "rb", buffering=0):
        # The manual's commands go through gpsd. These options send them straight to the port.
        options = {"UBXOPTS": f"-f {name} -w 0", "PATH": "/usr/bin:/bin"}
        subprocess.run(["sh", "-ec", commands], env=options, check=True, capture_output=True)
        wait_for(lambda: receiver.on == messages and receiver.monitors_jamming, "the set-up")
    assert receiver.layers <= {7}
