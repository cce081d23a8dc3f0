"""`--reference`: asks chronyc what chrony's other sources say."""

import csv
import math
import shutil
import subprocess
import threading

from tsarm.gnss.records import Arrival
from tsarm.model.errors import InputError
from tsarm.model.units import NS_PER_S
from tsarm.service.checks.reference import Reference, Source
from tsarm.service.fault_log import FaultLog
from tsarm.service.inputs import host

_URGENT_S, _USUAL_TURNS = 2.0, 8  # between two questions, and how many of those when all is calm
_FASTEST_SLEW = 0.1  # of the system clock by chronyd, while chronyc runs
_ROUNDING = 2.0**-23  # of the numbers that chronyd sends, which have 24 bits
_PATIENCE = 4  # answers in a row with no time, before that is logged


class Chronyc:
    """Passes chrony's listing to a `Reference`, from a thread of its own."""

    def __init__(self, spec: str, address: str | None) -> None:
        kind, _, names = spec.partition(":")
        if kind != "chrony":
            raise InputError(f"--reference takes chrony or chrony:NAME,NAME, not {spec!r}")
        if not (chronyc := shutil.which("chronyc")):
            raise InputError("--reference needs chronyc, which is not installed")
        where = ["-h", address] if address else []
        self._command = [chronyc, "-c", "-N", *where, "-m", "tracking", "sources"]
        self._names = set(filter(None, names.split(",")))
        self._fault_log, self._misses = FaultLog("the reference answers again"), 0

    def start(self, reference: Reference, stop: threading.Event) -> None:
        """Ask until `stop` is set."""

        def ask_again_and_again() -> None:
            turn = 0
            while not stop.is_set():
                if reference.is_urgent or turn % _USUAL_TURNS == 0:
                    self.tell(reference)
                turn += 1
                stop.wait(_URGENT_S)

        threading.Thread(target=ask_again_and_again, daemon=True).start()

    def tell(self, reference: Reference) -> None:
        """Ask once."""
        try:
            sources, now = self.ask()
            agree = reference.hear(sources, now)
            fault = "chrony's sources have no recent sample, or no majority of them agrees"
            if not sources:
                fault = "chrony has no " + ("such source" if self._names else "network source")
        except InputError as error:
            agree, fault = False, str(error)
        self._misses = 0 if agree else self._misses + 1
        if agree:
            self._fault_log.clear()
        elif self._misses >= _PATIENCE:
            self._fault_log.report(f"--reference checks nothing: {fault}")

    def ask(self) -> tuple[list[Source], Arrival]:
        """The sources that count, and when they said so. Raises `InputError`."""
        before = host.now()
        try:
            done = subprocess.run(
                self._command, capture_output=True, text=True, errors="replace", timeout=10
            )
            now = host.now()
            if done.returncode:
                raise ValueError((done.stderr + done.stdout).strip()[:100])
            took_s = (now.raw_ns - before.raw_ns) / NS_PER_S
            stepped_s = abs((now.system_ns - before.system_ns) / NS_PER_S - took_s)
            return self._sources(done.stdout, took_s, stepped_s), now
        except (OSError, ValueError, IndexError, csv.Error, subprocess.SubprocessError) as error:
            raise InputError(f"chronyc gives no listing ({error})") from None

    def _sources(self, listing: str, took_s: float, stepped_s: float) -> list[Source]:
        """chronyd gives each offset from its own idea of the time, which is ahead of the system's
        by what it has yet to slew. A reference clock counts only if it is named."""
        tracking, *rows = csv.reader(listing.splitlines())
        to_slew_s, found = float(tracking[4]), []
        for mode, _, name, _, _, reach, age_s, ahead_s, _, error_s in rows:
            if name in self._names if self._names else mode != "#":
                own_s = stepped_s + min(abs(to_slew_s), _FASTEST_SLEW * took_s)
                own_s += _ROUNDING * (abs(to_slew_s) + abs(float(ahead_s)))
                offset_s, age = to_slew_s - float(ahead_s), float(age_s) if int(reach) else math.inf
                if not math.isfinite(offset_s + float(error_s)):
                    raise ValueError(f"the offset of {name} is no number")
                found.append(Source(name, offset_s, float(error_s) + own_s, age))
        return found
