"""The service's loop. One thread reads the source; this one judges and passes on."""

import logging
import queue
import threading
import time
from dataclasses import dataclass, field

from tsarm.bindings.tracker import Tracker
from tsarm.formats.binary import Decoder
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed, Record
from tsarm.model.epoch import Result, Rows, State
from tsarm.model.units import NS_PER_S
from tsarm.report import wording
from tsarm.service.chrony import Arrival, Chrony
from tsarm.service.csv_log import CsvLog
from tsarm.service.memory import Memory
from tsarm.service.source import Source
from tsarm.service.trouble import Trouble
from tsarm.tracking.summary import Steering

log = logging.getLogger("tsarm")
_TICK_S = 0.1
_BACKLOG = 1000  # records; a replay then waits for the tracker
_LOST_INTERVALS, _LOST_S = 2.5, 2.5  # both must pass with no epoch
_PATIENCE_S = 90.0  # for the first ephemerides, before saying what is missing


@dataclass
class Guard:
    """Runs until `stop` is set or standard input ends."""

    source: Source
    decoder: Decoder
    converter: Converter
    tracker: Tracker
    notes: Notes
    csv: CsvLog
    chrony: Chrony | None
    memory: Memory | None
    stop: threading.Event
    now: Result = field(default=Result(0), init=False)
    """The last result, or its coast if the source has gone quiet."""
    epochs: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self._queue: queue.Queue[tuple[Record, Arrival] | Exception | None] = queue.Queue(_BACKLOG)
        self._arrivals: dict[int, Arrival] = {}
        self._last, self._last_ns = self.now, -1
        self._started = self._heard = time.monotonic()
        self._interval_s = 1.0
        self._steering = Steering()
        self._backwards = Trouble("the receiver's time runs forward again")

    @property
    def silence_s(self) -> float:
        """Since the last epoch was judged."""
        return time.monotonic() - self._heard

    def run(self) -> None:
        """Raises what the reader raised, such as `InputError` for RTCM without a date."""
        threading.Thread(target=self._read, daemon=True).start()
        try:
            while self._gather():
                self._judge()
                self._tick()
        finally:
            self._judge()
            if self.memory:
                self.memory.save(self._last, now=True)

    def _read(self) -> None:
        def put(record: Record) -> None:
            self._queue.put((record, Arrival(time.time_ns(), time.monotonic_ns())))

        try:
            for read in self.source.stretches():
                for record in self.decoder.read(read, self.source.name):
                    put(record)
            for record in self.decoder.finish():
                put(record)
            self._queue.put(None)
        except Exception as error:
            self._queue.put(error)

    def _gather(self) -> bool:
        """Take what has come, waiting a tick if nothing has. False at the end."""
        stopping = self.stop.is_set()
        for count in range(_BACKLOG):
            try:
                item = self._queue.get(block=not count, timeout=_TICK_S)
            except queue.Empty:
                break
            if isinstance(item, Exception):
                raise item
            if item is None:
                return False
            self._take(*item)
        return not stopping

    def _take(self, record: Record, arrival: Arrival) -> None:
        if not isinstance(record, Observed):
            self.converter.add(record)
        elif record.time_ns <= self._last_ns:
            self.notes.skip("epochs that do not move forward in time")
            if record.time_ns < self._last_ns:
                self._backwards.report(
                    "the receiver's time has run backwards, as in a replay; "
                    "its epochs are passed over"
                )
        else:
            self._backwards.clear()
            self._last_ns, self._arrivals[record.time_ns] = record.time_ns, arrival
            self.converter.add(record)
            if self.memory and self.memory.undecided:
                resumed_ns = self.memory.meet(record.time_ns) or -1
                if resumed_ns >= record.time_ns:
                    self.converter.take()
                self._last_ns = max(self._last_ns, resumed_ns)

    def _judge(self) -> None:
        rows = self.tracker.process(self.converter.take())
        arrivals, self._arrivals = self._arrivals, {}
        if not len(rows):
            return
        self._heard, self.epochs = time.monotonic(), self.epochs + len(rows)
        for result in map(Result._from_row, rows):
            self._interval_s = min(
                (result.time_ns - self._last.time_ns) / NS_PER_S, 30.0, 10 * self._interval_s
            )
            self._last = result
            self._become(result)
            if self.chrony:
                self.chrony.offer(result, arrivals[result.time_ns])
        if self.memory:  # before the CSV, so that whoever has seen a row can count on it
            self.memory.save(self._last)
        self.csv.write(rows)
        self._watch_steering(rows)

    def _watch_steering(self, rows: Rows) -> None:
        self._steering.add(rows)
        if self.notes.steered or self._steering.likely:
            self.notes.warn("steered", wording.STEERED)

    def _tick(self) -> None:
        if self.chrony and self.chrony.pulses:
            self.chrony.pulses.poll()
        lost = not self.source.connected or self.silence_s > max(
            _LOST_S, _LOST_INTERVALS * self._interval_s
        )
        if lost and self.epochs and self._queue.empty():
            self._become(
                self.tracker._coasted(self._last.time_ns + 1 + round(self.silence_s * NS_PER_S))
            )
        if time.monotonic() - self._started > _PATIENCE_S:
            silent = (
                f"{self.source.name}: no raw measurements yet; check the baud rate, and that "
                "UBX-RXM-RAWX or RTCM MSM is on"
            )
            if reason := self.converter.why_empty() if self.epochs else silent:
                self.notes.warn("waiting", reason)

    def _become(self, result: Result) -> None:
        if result.state != self.now.state:
            pull = f", pulled by {wording.duration(result.attack_m)}" if result.attack_m else ""
            level = (
                logging.WARNING if result.state in (State.ATTACK, State.HOLDOVER) else logging.INFO
            )
            log.log(
                level,
                "state %s at time_s %.3f%s, bound %s",
                result.state.name.lower(),
                result.time_ns / NS_PER_S,
                pull,
                wording.duration(result.bound_m),
            )
        self.now = result
