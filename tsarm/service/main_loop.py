"""The service's loop. One thread reads the source; this one has the records checked and passed
on."""

import queue
import shlex
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tsarm.formats.binary import Decoder
from tsarm.formats.phase.reader import PhaseReader
from tsarm.gnss.records import Record
from tsarm.model.evidence import Evidence, Witness
from tsarm.model.result import Cause, Result, State, as_rows
from tsarm.model.units import NS_PER_S, Rows
from tsarm.report import wording
from tsarm.service.acceptance import UNCHANGED, Acceptance
from tsarm.service.checks.integrity import IntegrityCheck
from tsarm.service.checks.withheld import Withheld
from tsarm.service.inputs.source import Source
from tsarm.service.outputs import status
from tsarm.service.outputs.changes import Changes
from tsarm.service.outputs.csv_log import CsvLog
from tsarm.service.outputs.history import History, is_alarm
from tsarm.service.outputs.recorder import PHASE, RECEIVER, Recorder
from tsarm.service.pull import Pull
from tsarm.tracking.summary import Steering

_TICK_S = 0.1
_BACKLOG = 1000  # records; a replay then waits for the tracker
_LOST_INTERVALS, _LOST_S = 2.5, 2.5  # both must pass with no epoch
_GREET_S = 10.0  # with no epoch, after which the source is asked for its messages again
_ACCEPT_S = 5.0
_PATIENCE_S = 90.0  # for the first ephemerides, before saying what is missing


@dataclass
class Service:
    """Runs until `stop` is set or standard input ends."""

    source: Source
    decoder: Decoder | PhaseReader
    integrity: IntegrityCheck
    csv: CsvLog | None
    stop: threading.Event
    recorder: Recorder | None = None
    phase: "Service | None" = None
    """Compares the receiver's pulse with a local clock, on a thread of its own."""
    now: Result = field(default=Result(0), init=False)
    """The last result, or its holdover if the source has gone quiet."""
    epochs: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self.changes = Changes(self.integrity.sample_gate, History())
        self.acceptance = Acceptance(self.integrity, self.changes.history, False)
        # Each record comes with the number of the connection that brought it. For the recorder,
        # the bytes come this way too, so that it gets them in step with the results.
        self._queue: queue.Queue[tuple[Record, int] | bytes | Exception | None]
        self._queue = queue.Queue(_BACKLOG)
        self._raw, self._pull = bytearray(), Pull()
        self._kind = RECEIVER if isinstance(self.decoder, Decoder) else PHASE
        self._connection = 1
        self._copy_for_other_threads()
        self._started = self._heard = time.monotonic()
        self._interval_s = 1.0
        self._steering = Steering()
        self._greeted = self._started
        self._accepts: queue.SimpleQueue[tuple[str, bool, Future[str]]] = queue.SimpleQueue()

    def _copy_for_other_threads(self) -> None:
        self.unseen_gain_m = self.integrity.tracker.unseen_gain_m
        self.unseen_day_gain_m = self.integrity.tracker.unseen_day_gain_m
        self._own_evidence = self.integrity.evidence()

    @property
    def silence_s(self) -> float:
        """Since the last epoch was checked."""
        return time.monotonic() - self._heard

    @property
    def _pull_mps(self) -> float:
        return max(self._pull.rate_mps, self.phase._pull.rate_mps if self.phase else 0.0, key=abs)

    def run(self) -> None:
        """Raises what the reader raised."""
        threading.Thread(target=self._read, daemon=True).start()
        beside = threading.Thread(target=self._run_beside, args=(self.phase,), daemon=True)
        if self.phase:
            self.phase.recorder = self.recorder
            beside.start()
        try:
            while self._gather():
                self._pass_on()
                self._tick()
        finally:
            self._pass_on()
            self.integrity.save(now=True)
            if self.phase:
                self.phase.stop.set()
                beside.join()
            if self.csv:
                self.csv.finish()
            self.changes.finish(self.now)

    def evidence(self) -> dict[str, Evidence]:
        """From every witness, the tracker's and the service's own, by name."""
        names = (witness.name.lower() for witness in Witness)
        return dict(zip(names, self.now.evidence, strict=True)) | self._own_evidence

    def status(self, _user: int) -> dict[str, Any]:
        """For `tsarm status`, from another thread."""
        now, recorder = self.now, self.recorder
        record = recorder and shlex.quote(str(recorder.folder.absolute())) + "/*"
        return {
            **status.of(now, self.integrity.sample_gate),
            **self.changes.history.facts(now),
            "fed_lately": self.changes.fed,
            "pull_ns_per_s": wording.nanoseconds(self._pull_mps),
            "record": record and record + " --phase" * (self._kind == PHASE),
            "record_fault": recorder.fault if recorder else "",
            "unseen_gain_ns": wording.nanoseconds(self.unseen_gain_m),
            "unseen_day_gain_ns": wording.nanoseconds(self.unseen_day_gain_m),
            "witnesses": status.witnesses(self.evidence()),
            "source": self.source.name,
            "connected": self.source.connected,
            "epochs": self.epochs,
            "last_epoch_age_s": round(self.silence_s, 3),
            "warnings": [
                *self.integrity.notes.warnings.values(),
                *filter(None, [self.source.dialogue.fault]),
            ],
        }

    def accept(self, user: int, vouch: bool = False) -> dict[str, Any]:
        """For `tsarm accept`, from another thread."""
        self._accepts.put((f"as user {user} asked", vouch, done := Future[str]()))
        try:
            return {"message": done.result(_ACCEPT_S)}
        except TimeoutError:
            return {"error": "the service is busy, and will accept when it can; see its log"}

    def _accept(self, why: str, vouch: bool) -> str:
        message = self.acceptance.accept(self.now, self._pull_mps, why, vouch)
        if message == UNCHANGED:
            return message
        if self.phase:
            self.phase._accepts.put((why, vouch, done := Future[str]()))
            wait([done], _ACCEPT_S / 2)
        self._warm_up()
        return message

    def _warm_up(self) -> None:
        self._pull = Pull()
        self._become(Result(0, state=State.WARMUP, cause=Cause.WARMUP))

    def _run_beside(self, other: "Service") -> None:
        try:
            other.run()
        except Exception as error:
            self._queue.put(error)

    def _read(self) -> None:
        try:
            for read in self.source.stretches():
                for record in self.decoder.read(partial(self._copied, read), self.source.name):
                    self._queue.put((record, self.source.connections))
            for record in self.decoder.finish():
                self._queue.put((record, self.source.connections))
            self._queue.put(None)
        except Exception as error:
            self._queue.put(error)

    def _copied(self, read: Callable[[int], bytes], size: int) -> bytes:
        if not self.recorder:
            return read(size)
        self._queue.put(content := read(min(size, self.recorder.part_bytes)))
        return content

    def _gather(self) -> bool:
        """Take what has come, waiting a tick if no record has. False at the end."""
        stopping, until_s = self.stop.is_set(), time.monotonic() + _TICK_S
        for _ in range(_BACKLOG):
            try:
                item = self._queue.get(timeout=max(until_s - time.monotonic(), 0.0))
            except queue.Empty:
                break
            if isinstance(item, bytes):
                if self.recorder and len(self._raw) >= self.recorder.part_bytes:
                    self._pass_on()
                self._raw += item
                continue
            until_s = 0.0
            if isinstance(item, Exception):
                raise item
            if item is None:
                return False
            if item[1] != self._connection:
                self._pass_on()
                self._connection = item[1]
                self.integrity.note_lost_line()
            self.integrity.take(item[0])
            if self.acceptance.is_clearing:  # it must not miss the warm-up's end
                self._pass_on()
        return not stopping

    def _pass_on(self) -> None:
        self._check()
        if self.recorder:
            self.recorder.keep(self._kind, bytes(self._raw))
            self._raw.clear()

    def _check(self) -> None:
        # The snapshot is saved first, so whoever has seen an alarm's row can count on it.
        before = self.integrity.last
        if not (results := self.integrity.results()):
            return
        self._heard, self.epochs = time.monotonic(), self.epochs + len(results)
        self.source.dialogue.note_epochs()
        self._copy_for_other_threads()
        for result in results:
            step_s = abs(result.gps_ns - before.gps_ns) / NS_PER_S
            self._interval_s, before = min(step_s, 30.0, 10 * max(self._interval_s, 0.05)), result
            self._pull.add(result)
            self._become(result)
        if self.acceptance.after(self.now):
            self._warm_up()
        rows = as_rows(results)
        if self.csv:
            self.csv.write(rows, self.integrity.notes.leaps)
        if isinstance(self.decoder, Decoder):
            self._watch_steering(rows)

    def _watch_steering(self, rows: Rows) -> None:
        self._steering.add(rows)
        if self.integrity.notes.steered or self._steering.likely:
            self.integrity.notes.warn("steered", wording.STEERED)

    def _tick(self) -> None:
        sample_gate, now_s = self.integrity.sample_gate, time.monotonic()
        if sample_gate:
            sample_gate.poll()
        while not self._accepts.empty():
            why, vouch, done = self._accepts.get()
            done.set_result(self._accept(why, vouch))
        silent = self.silence_s > max(_LOST_S, _LOST_INTERVALS * self._interval_s)
        if min(self.silence_s, now_s - self._greeted) > _GREET_S:
            if silent and self.source.connected and isinstance(self.decoder, Decoder):
                self.source.dialogue.explain_silence()
            self.source.greet_again, self._greeted = True, now_s
        if (
            (silent or not self.source.connected)
            and self.integrity.last.time_ns
            and self._queue.empty()
        ):
            self._become(self.integrity.coasted(self.silence_s))
            if sample_gate and sample_gate.withheld != Withheld.NO_EPOCHS:
                sample_gate.note(Withheld.NO_EPOCHS)
        self.changes.tick(self.now, now_s, self._interval_s)
        if time.monotonic() - self._started > _PATIENCE_S and not self.source.dialogue.fault:
            nothing = (
                f"{self.source.name}: no epochs yet; check that the receiver is connected, and "
                "that its antenna sees the sky"
                if isinstance(self.decoder, Decoder)
                else f"{self.source.name}: no phase yet; check the baud rate, and --channel"
            )
            if reason := self.integrity.converter.why_empty() if self.epochs else nothing:
                self.integrity.notes.warn("waiting", reason)

    def _become(self, result: Result) -> None:
        before, self.now = self.now, result
        if self.recorder and is_alarm(result) and not is_alarm(before):
            self.recorder.note_onset()
        self.changes.note(before, result)
