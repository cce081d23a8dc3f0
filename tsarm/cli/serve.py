"""`tsarm serve`."""

import logging
import select
import signal
import threading
from argparse import Namespace
from contextlib import nullcontext

from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs
from tsarm.cli.main import DONE, printable
from tsarm.formats.binary import Decoder
from tsarm.formats.recording import Recording
from tsarm.gnss.notes import Notes
from tsarm.model.errors import InputError
from tsarm.service import control, host, metrics
from tsarm.service.chrony import TIME_BITS, Chrony
from tsarm.service.csv_log import CsvLog
from tsarm.service.feed import Feed, TimeServer
from tsarm.service.guard import Guard
from tsarm.service.hook import Hook
from tsarm.service.judge import Judge
from tsarm.service.memory import Memory
from tsarm.service.pulse_witness import PulseWitness
from tsarm.service.pulses import Pulses, sysfs_reader
from tsarm.service.reference import Reference
from tsarm.service.shm import Shm
from tsarm.service.snapshot import StateFile
from tsarm.service.source import Source

log = logging.getLogger("tsarm")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        return f"tsarm: {prefix}{printable(record.getMessage())}"


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    """A line that nobody reads is dropped, and never holds the service up."""

    def emit(self, record: logging.LogRecord) -> None:
        if select.select([], [2], [], 0)[1]:
            super().emit(record)


def main(arguments: Namespace) -> int:
    """Serve until SIGTERM, SIGINT or the end of standard input."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread: the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    handler = _Handler()
    handler.setFormatter(_Formatter())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)

    guard = _assemble(arguments, stop)
    if arguments.metrics:
        metrics.serve(guard, *arguments.metrics)
    if guard.judge.feed and not arguments.pps:
        log.warning(
            "without --pps only coarse time is served: a message's arrival is "
            "good to milliseconds at best"
        )
    commands = {"status": guard.status, "accept": guard.accept}
    with control.listening(arguments.control, commands) if arguments.control else nullcontext():
        guard.run()
    if guard.judge.notes.skipped:
        log.warning("skipped %s", guard.judge.notes.skipped_text())
    log.info("stopped after %d epochs", guard.epochs)
    return DONE


def _assemble(arguments: Namespace, stop: threading.Event) -> Guard:
    if arguments.source is None:
        raise InputError("give a SOURCE, or a --config file that sets source")
    if arguments.pps and not arguments.chrony and arguments.shm is None:
        raise InputError("--pps times the samples for --chrony or --shm; give both")
    inputs.refuse_overwriting(arguments, arguments.out, arguments.state, arguments.control)
    options, notes = inputs.input_options(arguments), Notes(log.warning)
    source = Source(arguments.source, arguments.baud, stop, arguments.enable_messages)
    hook = None if arguments.on_change is None else Hook(arguments.on_change)
    reference = arguments.reference and Reference(arguments.reference, arguments.chronyc_host)
    csv, tracker = CsvLog(arguments.out), inputs.chosen_tracker(arguments)
    assert isinstance(tracker, Tracker)
    recording = Recording([], notes, options)
    recording.load_navigation()
    converter, feed = recording.converter, _feed(arguments)
    decoder = Decoder(notes, options.near_ns, lambda: source.arrival, options.nav_clock)
    memory = arguments.state and Memory(
        StateFile(arguments.state), tracker, converter, options.position_m, host.boot_id(), host.now
    )
    judge = Judge(converter, tracker, notes, feed, memory, lambda: decoder.has_ubx)
    return Guard(source, decoder, judge, csv, stop, hook, reference)


def _feed(arguments: Namespace) -> Feed | None:
    servers: list[TimeServer] = []
    if arguments.chrony:
        servers.append(Chrony(arguments.chrony, int(arguments.chrony_time_bits or TIME_BITS)))
    if arguments.shm is not None:
        servers.append(Shm(arguments.shm, precise=bool(arguments.pps)))
    if not servers:
        return None
    witness = arguments.pps and PulseWitness(Pulses(sysfs_reader(arguments.pps), host.now))
    by_worst_case = arguments.gate == "worst-case"
    return Feed(
        servers, arguments.max_error, witness, host.now, arguments.cable_delay, by_worst_case
    )
