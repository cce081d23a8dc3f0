"""A u-blox on a pseudo-terminal, which answers commands as the interface descriptions say."""

import os
import pty
import select
import threading
import time
import tty
from contextlib import contextmanager, suppress

import synthetic
from pyubx2 import UBX_CONFIG_DATABASE

from tsarm.formats import frames
from tsarm.gnss.notes import Notes
from tsarm.service.inputs.ublox_setup import WANTED

NMEA = b"$GNRMC,000000.00,V,,,,,,,060224,,,N*61\r\n"
KEYS = {number: name for name, (number, _) in UBX_CONFIG_DATABASE.items()}
NAMES = {bytes(kind): name for name, kind in WANTED.items()} | {b"\x0a\x09": "MON_HW"}
OF_AN_M8 = {*NAMES.values()} - {"SEC_SIG", "MON_RF"}


class Receiver:
    """An "m8" has only the old commands, and an "x20" only the keys, with no SPI port. A "locked"
    one refuses all, and a "deaf" one hears nothing. It runs five times as fast as real time."""

    def __init__(self, model, port="USB", speaks_ubx=True):
        self.model, self.port, self.speaks_ubx = model, port, speaks_ubx
        self.on, self.monitors_jamming, self.layers = set(), False, set()

    def answer(self, frame):
        if frame[2] != 6 or self.model == "deaf":
            return b""
        taken = self.model != "locked" and self._take(frame[3], frame[6:-2])
        return synthetic.ubx_frame(bytes([5, taken]), frame[2:4]) * self.speaks_ubx

    def _take(self, command, payload):
        if self.model == "m8" and command == 0x01 and NAMES.get(payload[:2]) in OF_AN_M8:
            self.on.add(NAMES[payload[:2]])
            return True
        if self.model == "m8" and command == 0x39:
            self.monitors_jamming = bool(payload[3] & 0x80)
            return True
        if self.model != "x20" or command != 0x8A:
            return False
        key = KEYS.get(int.from_bytes(payload[4:8], "little"), "SPI")
        self.layers.add(payload[1])
        self.speaks_ubx |= key == f"CFG_{self.port}OUTPROT_UBX"
        self.monitors_jamming |= key == "CFG_ITFM_ENABLE"
        if key.startswith("CFG_MSGOUT_UBX_") and key.endswith(self.port) and payload[8] == 1:
            self.on.add(key.removeprefix("CFG_MSGOUT_UBX_").removesuffix(f"_{self.port}"))
        return "SPI" not in key

    @contextmanager
    def plugged_in(self):
        """Gives its terminal's name."""
        ours, theirs = pty.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        name, stop = os.ttyname(theirs), threading.Event()
        os.close(theirs)
        threads = [
            threading.Thread(target=job, args=(ours, stop)) for job in (self._hear, self._talk)
        ]
        for thread in threads:
            thread.start()
        try:
            yield name
        finally:
            stop.set()
            for thread in threads:
                thread.join()
            os.close(ours)

    def _hear(self, line, stop):
        def read(size):
            while not stop.is_set():
                with suppress(OSError):  # nobody has the terminal open
                    if select.select([line], [], [], 0.05)[0]:
                        return os.read(line, size)
                time.sleep(0.01)
            return b""

        for _, frame in frames.frames(read, Notes()):
            with suppress(OSError):
                os.write(line, self.answer(frame))

    def _talk(self, line, stop):
        orbits, epochs = synthetic.observe(300)
        while epochs and not stop.wait(0.2):
            said = NMEA
            if self.speaks_ubx and {"RXM_RAWX", "RXM_SFRBX"} <= self.on:
                said += synthetic.ubx(orbits, [epochs.pop(0)])
                orbits = []
            with suppress(OSError):
                while said and select.select([], [line], [], 1)[1]:
                    said = said[os.write(line, said) :]
