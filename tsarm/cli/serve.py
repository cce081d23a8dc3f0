"""`tsarm serve`."""

import logging
import select
import signal
import threading
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs, serve_check
from tsarm.cli.main import DONE, printable
from tsarm.formats.binary import Decoder
from tsarm.formats.phase.options import PhaseOptions
from tsarm.formats.phase.reader import PhaseReader
from tsarm.formats.recording import Recording
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.model.errors import InputError
from tsarm.model.units import Floats
from tsarm.service.acceptance import Acceptance
from tsarm.service.checks.integrity import IntegrityCheck
from tsarm.service.checks.phase_gate import PhaseGate
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.checks.reference import Reference
from tsarm.service.checks.sample_gate import SampleGate, TimeServer
from tsarm.service.inputs import host
from tsarm.service.inputs.chronyc import Chronyc
from tsarm.service.inputs.phase_line import PhaseLine
from tsarm.service.inputs.pulses import Pulses, sysfs_reader
from tsarm.service.inputs.source import Source
from tsarm.service.main_loop import Service
from tsarm.service.outputs import control, metrics
from tsarm.service.outputs.changes import Changes
from tsarm.service.outputs.chrony import TIME_BITS, Chrony
from tsarm.service.outputs.csv_log import CsvLog
from tsarm.service.outputs.history import History
from tsarm.service.outputs.hook import Hook
from tsarm.service.outputs.recorder import Recorder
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
    if arguments.check:
        return serve_check.main(arguments)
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
    if service.integrity.sample_gate and not arguments.pps:
        log.warning(
            "without --pps only coarse time is served: a message's arrival is "
            "good to milliseconds at best"
        )
    commands: dict[str, control.Command] = {
        "status": service.status,
        "accept": service.accept,
        "vouch": partial(service.accept, vouch=True),
    }
    with control.listening(arguments.control, commands) if arguments.control else nullcontext():
        try:
            service.run()
        finally:
            if service.recorder:
                service.recorder.finish()
    if service.integrity.notes.skipped:
        log.warning("skipped %s", service.integrity.notes.skipped_text())
    log.info("stopped after %d epochs", service.epochs)
    return DONE


def _assemble(arguments: Namespace, stop: threading.Event) -> Service:
    if faults := [*serve_check.contradictions(arguments)]:
        raise InputError("\n".join(faults))
    inputs.refuse_overwriting(
        arguments, arguments.out, arguments.state, arguments.control, arguments.record
    )
    phase, sample_gate = inputs.phase_options(arguments), _sample_gate(arguments)
    if arguments.source is None:
        assert phase is not None
        service = _of_phase(arguments, phase, stop, sample_gate, arguments.state)
    else:
        service = _of_receiver(arguments, stop, sample_gate)
    if arguments.source and phase:
        state = arguments.state and Path(f"{arguments.state}.phase")
        service.phase = beside = _of_phase(arguments, phase, threading.Event(), None, state)
        service.integrity.phase = lambda: beside.now
    hook = None if arguments.on_change is None else Hook(arguments.on_change)
    if arguments.reference:
        chronyc = Chronyc(arguments.reference, arguments.chronyc_host)
        if arguments.source:  # a phase alone has no date to check
            service.integrity.reference = Reference()
            chronyc.start(service.integrity.reference, stop)
    service.csv = CsvLog(arguments.out)
    history = History(arguments.state and Path(f"{arguments.state}.history"))
    service.changes = Changes(sample_gate, history, hook, arguments.on_change_every)
    service.acceptance = Acceptance(service.integrity, history, arguments.gate == "worst-case")
    if arguments.record:
        service.recorder = Recorder(arguments.record, arguments.record_limit)
    return service


def _of_receiver(
    arguments: Namespace, stop: threading.Event, sample_gate: SampleGate | None
) -> Service:
    options, notes = inputs.input_options(arguments), Notes(log.warning)
    source = Source(arguments.source, arguments.baud, stop, arguments.enable_messages)
    # Beside a phase, --oscillator describes the local clock, and the receiver's own is learnt.
    own = Namespace(**vars(arguments) | {"oscillator": None}) if arguments.phase else arguments
    tracker = inputs.receiver_tracker(own)
    assert isinstance(tracker, Tracker)
    recording = Recording([], notes, options)
    recording.load_navigation()
    converter = recording.converter
    decoder = Decoder(notes, options.near_ns, lambda: source.arrival, options.nav_clock)
    persistence = _persistence(arguments.state, tracker, converter, options.position_m)
    integrity = IntegrityCheck(
        converter, tracker, notes, sample_gate, persistence, lambda: decoder.has_ubx
    )
    return Service(source, decoder, integrity, None, stop)


def _of_phase(
    arguments: Namespace,
    options: PhaseOptions,
    stop: threading.Event,
    sample_gate: SampleGate | None,
    state: Path | None,
) -> Service:
    source, notes = (
        Source(arguments.phase, arguments.phase_baud, stop),
        Notes(log.warning, log.info),
    )
    tracker, converter = inputs.chosen_tracker(arguments), Converter(notes, None)
    assert isinstance(tracker, Tracker)
    persistence = _persistence(state, tracker, converter, None)
    line = PhaseLine(options)
    if isinstance(sample_gate, PhaseGate):
        sample_gate.line = line
    integrity = IntegrityCheck(
        converter, tracker, notes, sample_gate, persistence, lambda: False, line
    )
    return Service(
        source, PhaseReader(options, notes, lambda: source.arrival), integrity, None, stop
    )


def _persistence(
    path: Path | None, tracker: Tracker, converter: Converter, position_m: Floats | None
) -> Persistence | None:
    if path is None:
        return None
    return Persistence(StateFile(path), tracker, converter, position_m, host.boot_id(), host.now)


def _sample_gate(arguments: Namespace) -> SampleGate | None:
    servers: list[TimeServer] = []
    pulses_only = arguments.source is None
    if arguments.chrony:
        time_bits = int(arguments.chrony_time_bits or TIME_BITS)
        servers.append(Chrony(arguments.chrony, time_bits, pulses_only))
    if arguments.shm is not None:
        servers.append(Shm(arguments.shm, precise=bool(arguments.pps)))
    if not servers:
        return None
    witness = None
    if arguments.pps:
        pulses = Pulses(sysfs_reader(arguments.pps), host.now)
        witness = PulseWitness(pulses, arguments.latency_allowance)
    by_worst_case = arguments.gate == "worst-case"
    return (PhaseGate if pulses_only else SampleGate)(
        servers,
        arguments.max_error,
        witness,
        host.now,
        arguments.cable_delay,
        by_worst_case,
        arguments.holdover == "feed",
    )
