"""Runs tsarm serve as its own process, against servers that the tests set up on this machine."""

import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPConnection

import numpy as np


def wait_for(condition, what):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def in_odd_pieces(content, send):
    rng, at = np.random.default_rng(0), 0
    while at < len(content):
        size = int(rng.choice([1, 2, 7, 61, 509, 1999]))
        send(content[at : at + size])
        at += size


class Service:
    def __init__(self, process, folder):
        self.process, self.csv, self._log = process, folder / "served.csv", folder / "log"

    @property
    def log(self):
        return self._log.read_text()

    def feed(self, content):
        self.process.stdin.write(content)
        self.process.stdin.flush()

    def wait_for_log(self, text, times=1):
        wait_for(lambda: self.log.count(text) >= times or self.process.poll() is not None, text)
        assert self.log.count(text) >= times, self.log

    def wait_for_rows(self, count):
        def has_them():
            return self.csv.exists() and self.csv.read_text().count("\n") > count

        wait_for(lambda: has_them() or self.process.poll() is not None, f"{count} rows")
        assert has_them(), self.log

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(30) == 0, self.log
        assert "Traceback" not in self.log


@contextmanager
def serving(folder, source, *options):
    command = [
        sys.executable,
        "-m",
        "tsarm",
        "serve",
        source,
        "--out",
        folder / "served.csv",
        *options,
    ]
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(map(str, command), stdin=subprocess.PIPE, stderr=log) as process,
    ):
        try:
            yield Service(process, folder)
        finally:
            process.kill()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def pulse(path, system_ns):
    """As the kernel's sysfs file has it."""
    seconds, ns = divmod(system_ns, 10**9)
    path.with_suffix(".new").write_text(f"{seconds}.{ns:09}#{seconds % 1000}\n")
    path.with_suffix(".new").replace(path)


def listening(path):
    """A socket in chronyd's place."""
    path.unlink(missing_ok=True)
    server = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    server.bind(str(path))
    server.setblocking(False)
    return server


def scrape(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", "/metrics")
    lines = connection.getresponse().read().decode().splitlines()
    connection.close()
    pairs = (line.rpartition(" ") for line in lines if line[0] != "#")
    return {name: float(value) for name, _, value in pairs}
