"""`tsarm serve`."""

import logging
import signal
import threading
from argparse import Namespace

from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs
from tsarm.cli.main import DONE, printable
from tsarm.formats.binary import Decoder
from tsarm.formats.recording import Recording
from tsarm.gnss.notes import Notes
from tsarm.model.errors import InputError
from tsarm.service import host, metrics
from tsarm.service.chrony import Chrony
from tsarm.service.csv_log import CsvLog
from tsarm.service.feed import Feed
from tsarm.service.guard import Guard
from tsarm.service.judge import Judge
from tsarm.service.memory import Memory
from tsarm.service.pulse_witness import PulseWitness
from tsarm.service.pulses import Pulses, sysfs_reader
from tsarm.service.snapshot import StateFile
from tsarm.service.source import Source

log = logging.getLogger("tsarm")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        return f"tsarm: {prefix}{printable(record.getMessage())}"


def main(arguments: Namespace) -> int:
    """Serve until SIGTERM, SIGINT or the end of standard input."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread: the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)

    guard = _assemble(arguments, stop)
    if arguments.metrics:
        metrics.serve(guard, *arguments.metrics)
    if arguments.chrony and not arguments.pps:
        log.warning(
            "without --pps only coarse time is served: a message's arrival is "
            "good to milliseconds at best"
        )
    guard.run()
    if guard.judge.notes.skipped:
        log.warning("skipped %s", guard.judge.notes.skipped_text())
    log.info("stopped after %d epochs", guard.epochs)
    return DONE


def _assemble(arguments: Namespace, stop: threading.Event) -> Guard:
    if arguments.pps and not arguments.chrony:
        raise InputError("--pps times the samples for --chrony; give both")
    inputs.refuse_overwriting(arguments, arguments.out, arguments.state)
    options, notes = inputs.input_options(arguments), Notes(log.warning)
    source, csv = Source(arguments.source, arguments.baud, stop), CsvLog(arguments.out)
    tracker = inputs.chosen_tracker(arguments)
    assert isinstance(tracker, Tracker)
    recording = Recording([], notes, options)
    recording.load_navigation()
    witness = arguments.pps and PulseWitness(Pulses(sysfs_reader(arguments.pps), host.now))
    feed = arguments.chrony and Feed(
        [Chrony(arguments.chrony)], arguments.max_error, witness, host.now
    )
    converter, decoder = (
        recording.converter,
        Decoder(notes, options.near_ns, lambda: source.arrival),
    )
    memory = arguments.state and Memory(
        StateFile(arguments.state), tracker, converter, options.position_m, host.boot_id(), host.now
    )
    judge = Judge(converter, tracker, notes, feed, memory, lambda: decoder.has_ubx)
    return Guard(source, decoder, judge, csv, stop)
