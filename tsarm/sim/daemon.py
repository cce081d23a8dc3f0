"""The service's own checks, on residuals in place of messages, and with its state in memory."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from tsarm.bindings.tracker import Tracker
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival, Observed, Record
from tsarm.model.epoch import Epoch, Epochs
from tsarm.model.result import Result
from tsarm.model.units import NS_PER_S, Rows
from tsarm.service.checks.integrity import IntegrityCheck
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.checks.reference import Reference, Source
from tsarm.service.checks.sample_gate import SampleGate, TimeServer
from tsarm.service.inputs.pulses import Pulses
from tsarm.service.storage.persistence import Persistence
from tsarm.service.storage.snapshot import Snapshot, StateFile
from tsarm.tracking.left_out import LeftOut

_MAX_ERROR_S = 1e-6  # the default
_SNAPSHOT_BYTES = 30_000
_ASKS_EVERY_S, _URGENTLY_EVERY_S = 16, 2

Listing = Sequence[tuple[str, float, float, float]]
"""The fields of each `Source`."""


class Chronyc:
    """Asks for chrony's listing as often as the service does."""

    def __init__(self, listing: Callable[[], Listing]) -> None:
        self.reference, self._listing = Reference(), listing
        self._asked_ns = 0

    def poll(self, now: Arrival) -> None:
        """Ask, if that is due."""
        every_s = _URGENTLY_EVERY_S if self.reference.is_urgent else _ASKS_EVERY_S
        if now.raw_ns - self._asked_ns >= every_s * NS_PER_S:
            self._asked_ns = now.raw_ns
            self.reference.hear([Source(*fields) for fields in self._listing()], now)


class _Residuals(Converter):
    def __init__(self, notes: Notes) -> None:
        super().__init__(notes)
        self.epoch = Epoch(0)
        self._epochs: list[Epoch] = []

    def add(self, record: Record) -> None:
        self._epochs.append(self.epoch)

    def take(self) -> Epochs:
        epochs, self._epochs = self._epochs, []
        return cast(Epochs, epochs)


class _NoWarnings(LeftOut):
    def add(self, epochs: Epochs, rows: Rows) -> None:
        pass

    def warn(self, finished: bool) -> None:
        pass


class _Memory(StateFile):
    def __init__(self) -> None:
        self.path = Path("memory")
        self._snapshot: Snapshot | None = None

    def load(self) -> Snapshot | None:
        return self._snapshot and Snapshot.parse(self._snapshot.text().encode())

    def set_aside(self, reason: str) -> None:
        self.remove()

    def remove(self) -> None:
        self._snapshot = None

    def save(self, snapshot: Snapshot) -> int:
        self._snapshot = snapshot
        return _SNAPSHOT_BYTES


class Daemon:
    """`tsarm serve --pps --state`. Call `second` once a second, when the message is due."""

    def __init__(
        self,
        server: TimeServer,
        stamp_ns: Callable[[], int],
        now: Callable[[], Arrival],
        feeds_in_holdover: bool,
        listing: Callable[[], Listing] | None,
    ) -> None:
        """`listing` gives chrony's sources, for `--reference`."""
        self._server, self._stamp_ns, self._now = server, stamp_ns, now
        self._feeds, self._memory, self._listing = feeds_in_holdover, _Memory(), listing
        self._integrity: IntegrityCheck | None = None
        self.withheld = ""

    def kill(self) -> None:
        """Only the last snapshot is left."""
        self._integrity, self.withheld = None, "service-down"

    def second(self, epoch: Epoch | None) -> Result | None:
        """Take the receiver's epoch, if it sent one."""
        integrity = self._integrity = self._integrity or self._start()
        gate, result = integrity.sample_gate, None
        assert gate is not None
        if self._chronyc:
            self._chronyc.poll(self._now())
        if epoch:
            self._converter.epoch = epoch
            record = Observed(epoch.time_ns, [], "", epoch.clock_event, epoch.leap_s, self._now())
            integrity.take(record)
            result = next(iter(integrity.results()), None)
        gate.poll()
        self.withheld = gate.withheld.word if gate.withheld else ""
        return result

    def _start(self) -> IntegrityCheck:
        now, notes, tracker = self._now, Notes(), Tracker()
        self._converter = converter = _Residuals(notes)
        witness = PulseWitness(Pulses(self._stamp_ns, now))
        gate = SampleGate([self._server], _MAX_ERROR_S, witness, now, feeds_in_holdover=self._feeds)
        persistence = Persistence(self._memory, tracker, converter, None, "boot", now)
        integrity = IntegrityCheck(converter, tracker, notes, gate, persistence, lambda: True)
        integrity._left_out = _NoWarnings(notes, ())
        self._chronyc = Chronyc(self._listing) if self._listing else None
        integrity.reference = self._chronyc.reference if self._chronyc else None
        return integrity
