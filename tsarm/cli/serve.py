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
from tsarm.service.checks.feed import Feed, TimeServer
from tsarm.service.checks.judge import Judge
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.inputs import host
from tsarm.service.inputs.pulses import Pulses, sysfs_reader
from tsarm.service.inputs.reference import Reference
from tsarm.service.inputs.source import Source
from tsarm.service.main_loop import Service
from tsarm.service.outputs import control, metrics
from tsarm.service.outputs.chrony import TIME_BITS, Chrony
from tsarm.service.outputs.csv_log import CsvLog
from tsarm.service.outputs.hook import Hook
from tsarm.service.outputs.shm import Shm, share
from tsarm.service.storage.persistence import Persistence
from tsarm.service.storage.snapshot import StateFile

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
    if arguments.share_shm_with:
        if arguments.shm is not None:
            share(arguments.shm, arguments.share_shm_with)
        return DONE
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread: the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    handler = _Handler()
    handler.setFormatter(_Formatter())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)

    service = _assemble(arguments, stop)
    if arguments.metrics:
        metrics.serve(service, *arguments.metrics)
    if service.judge.feed and not arguments.pps:
        log.warning(
            "without --pps only coarse time is served: a message's arrival is "
            "good to milliseconds at best"
        )
    commands = {"status": service.status, "accept": service.accept}
    with control.listening(arguments.control, commands) if arguments.control else nullcontext():
        service.run()
    if service.judge.notes.skipped:
        log.warning("skipped %s", service.judge.notes.skipped_text())
    log.info("stopped after %d epochs", service.epochs)
    return DONE


def _assemble(arguments: Namespace, stop: threading.Event) -> Service:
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
    persistence = arguments.state and Persistence(
        StateFile(arguments.state), tracker, converter, options.position_m, host.boot_id(), host.now
    )
    judge = Judge(converter, tracker, notes, feed, persistence, lambda: decoder.has_ubx)
    return Service(source, decoder, judge, csv, stop, hook, reference)


def _feed(arguments: Namespace) -> Feed | None:
    servers: list[TimeServer] = []
    if arguments.chrony:
        servers.append(Chrony(arguments.chrony, int(arguments.chrony_time_bits or TIME_BITS)))
    if arguments.shm is not None:
        servers.append(Shm(arguments.shm, precise=bool(arguments.pps)))
    if not servers:
        return None
    witness = arguments.pps and PulseWitness(
        Pulses(sysfs_reader(arguments.pps), host.now), arguments.latency_allowance
    )
    by_worst_case = arguments.gate == "worst-case"
    return Feed(
        servers, arguments.max_error, witness, host.now, arguments.cable_delay, by_worst_case
    )
