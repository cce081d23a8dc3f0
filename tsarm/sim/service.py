"""Runs the service's judgement against a simulated receiver and host, on a virtual clock."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tsarm.bindings.tracker import Tracker
from tsarm.formats.binary import Decoder
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.model.result import Result
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_MS, NS_PER_S
from tsarm.service.checks.integrity import IntegrityCheck
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.checks.sample_gate import SampleGate
from tsarm.service.checks.withheld import Withheld
from tsarm.service.inputs.pulses import Pulses
from tsarm.service.storage.persistence import Persistence
from tsarm.service.storage.snapshot import StateFile
from tsarm.sim import ublox
from tsarm.sim.chronyd import NETWORKS, Network
from tsarm.sim.constellation import ANTENNA
from tsarm.sim.daemon import Chronyc, Listing
from tsarm.sim.faults import ONSET_S, Fault
from tsarm.sim.host import Host

_LATENCY_MS = (40, 90)  # of a message after its epoch
_POLL_AFTER_NS = 20 * NS_PER_MS


@dataclass
class Outcome:
    """Times are seconds after the simulation started."""

    samples: list[tuple[float, float, int]] = field(default_factory=list)
    """When each was sent, its error in seconds, and the leap second that it announced."""
    stamp_errors_s: list[float] = field(default_factory=list)
    """For each sample, its error as the time server sees it: with the stamp's own latency."""
    results: list[tuple[float, Result, Withheld | None]] = field(default_factory=list)

    def worst_error_s(self) -> float:
        """Of any sample."""
        return max((abs(error_s) for _, error_s, _ in self.samples), default=0.0)

    def resumed_after_s(self, time_s: float) -> float:
        """From a time to the last hole of over ten seconds in the samples after it."""
        sent_s = np.array(
            [time_s, *(t for t, *_ in self.samples if t > time_s), self.results[-1][0]]
        )
        return float(sent_s[1:][np.diff(sent_s) > 10].max(initial=sent_s[1]) - time_s)


class SimulatedService:
    """One fault, one seed. The snapshot is kept in `folder`."""

    def __init__(
        self,
        fault: Fault,
        folder: Path,
        seed: int = 0,
        jitter_ns: float = 300.0,
        pps: bool = True,
        feeds_in_holdover: bool = False,
        network: Network = NETWORKS["none"],
        by_worst_case: bool = False,
    ) -> None:
        """With a `network`, its servers are the reference. They do not steer the host."""
        self._gating, self._network = (by_worst_case, feeds_in_holdover), network
        self._fault, self._folder, self._seed, self._pps = fault, folder, seed, pps
        self._start_ns = ublox.start_ns(fault)
        ahead_ns = sum(round(i.size * NS_PER_S) for i in fault.incidents if i.kind == "host-ahead")
        self._host = Host(self._start_ns, self._utc_ns(self._start_ns) + ahead_ns, jitter_ns, seed)
        self._rng = np.random.default_rng([seed, 1])
        self._outcome, self._stamp_ns = Outcome(), 0
        # For each system time that may be sent: the true time, and how late it was stamped.
        self._truths: dict[int, tuple[int, int]] = {}
        self._integrity: IntegrityCheck | None = None

    def run(self, after_s: float = 100.0) -> Outcome:
        """Until this long after the last incident."""
        rng, events, last_ns = np.random.default_rng(self._seed), [], 0
        for second in ublox.Ublox(self._fault, self._seed).run(self._fault.over_s + after_s):
            arrives_ns = second.epoch_ns + round(rng.uniform(*_LATENCY_MS) * NS_PER_MS)
            if stall := self._fault.during("stall", self._seconds(arrives_ns)):
                arrives_ns = self._start_ns + round(stall.end_s * NS_PER_S)
            time_s = max(self._seconds(second.epoch_ns), 0.0)
            if backlog := self._fault.during("backlog", time_s):
                late_s = backlog.size - backlog.rate * (time_s - ONSET_S - backlog.at_s)
                arrives_ns += round(max(late_s, 0.0) * NS_PER_S)
            last_ns = max(arrives_ns, last_ns)  # a line keeps its order
            events.append((last_ns, second.messages))
            if second.pulse_ns is not None:
                events += [(second.pulse_ns, b"pulse"), (second.pulse_ns + _POLL_AFTER_NS, b"")]
        for true_ns, what in sorted(events, key=lambda event: event[0]):
            heat = self._fault.during("heat", self._seconds(true_ns))
            self._host.run_to(true_ns, heat.rate if heat else 0.0)
            self._happen(what)
        return self._outcome

    name = "the simulated receiver"

    def send(self, system_ns: int, utc_ns: int, leap: int) -> bool:
        """Take the time server's place."""
        true_ns, late_ns = self._truths[system_ns]
        error_s = (utc_ns - self._utc_ns(true_ns)) / NS_PER_S
        self._outcome.stamp_errors_s.append(error_s - late_ns / NS_PER_S)
        self._outcome.samples.append((self._seconds(self._host.true_ns), error_s, leap))
        self._host.steer((utc_ns - system_ns) / NS_PER_S)
        return True

    def _seconds(self, true_ns: int) -> float:
        return (true_ns - self._start_ns) / NS_PER_S

    def _utc_ns(self, true_ns: int) -> int:
        return true_ns + (GPS_EPOCH_UNIX_S - ublox.true_leap_s(self._fault, true_ns)) * NS_PER_S

    def _happen(self, what: bytes) -> None:
        host, time_s = self._host, self._seconds(self._host.true_ns)
        if what == b"pulse":
            late_ns = host.latency_ns()
            if load := self._fault.during("latency", time_s):
                late_ns += round((load.size + self._rng.uniform(0, load.scatter)) * NS_PER_S)
            self._stamp_ns = host.now().system_ns + late_ns
            self._truths[self._stamp_ns] = host.true_ns, late_ns
            return
        if self._fault.during("service-down", time_s):
            self._integrity = None
            return
        integrity = self._integrity = self._integrity or self._start_service()
        assert integrity.sample_gate is not None
        if self._chronyc:
            self._chronyc.poll(host.now())
        if self._fault.during("unplug", time_s):
            integrity.note_lost_line()
        elif what:
            self._truths[host.now().system_ns] = host.true_ns, 0
            for record in self._decoder.read(io.BytesIO(what).read, "simulated"):
                integrity.take(record)
            self._outcome.results += [
                (time_s, r, integrity.sample_gate.withheld) for r in integrity.results()
            ]
        integrity.sample_gate.poll()

    def _start_service(self) -> IntegrityCheck:
        now, notes, tracker = self._host.now, Notes(), Tracker()
        converter, self._decoder = Converter(notes, ANTENNA), Decoder(notes, None, now)
        witness = PulseWitness(Pulses(lambda: self._stamp_ns, now)) if self._pps else None
        persistence = Persistence(
            StateFile(self._folder / "state"), tracker, converter, ANTENNA, "boot", now
        )
        gate = SampleGate([self], 1e-6, witness, now, 0.0, *self._gating)
        integrity = IntegrityCheck(converter, tracker, notes, gate, persistence, lambda: True)
        self._chronyc = Chronyc(self._listing) if self._network.servers else None
        integrity.reference = self._chronyc.reference if self._chronyc else None
        return integrity

    def _listing(self) -> Listing:
        host, path = self._host, self._network
        true_s = (self._utc_ns(host.true_ns) - host.now().system_ns) / NS_PER_S
        return [(f"{n}", *path.exchange(true_s, self._rng), 0.0) for n in range(path.servers)]
