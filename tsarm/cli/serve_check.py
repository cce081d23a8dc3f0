"""`tsarm serve --check`: says what the service would use, and what stands in its way.

It only looks. No device is opened, since that can reset it or take it from a running service.
"""

import errno
import os
import socket
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Event
from urllib.parse import urlsplit

from tsarm.cli import inputs
from tsarm.cli.main import BAD_INPUT, CHECK_FAILED, DONE, printable
from tsarm.formats.recording import Recording
from tsarm.gnss.notes import Notes
from tsarm.model.errors import InputError, TsarmError
from tsarm.model.units import LIGHT_MPS
from tsarm.report import wording
from tsarm.service.inputs import gpsd
from tsarm.service.inputs.chronyc import Chronyc
from tsarm.service.inputs.source import Source
from tsarm.service.outputs import chrony, control, csv_log, hook
from tsarm.service.storage.snapshot import Snapshot, StateFile

_PATIENCE_S = 5.0


class _NotReadyError(Exception):
    """The service would start, but could not do this part of its work yet."""


def contradictions(arguments: Namespace) -> Iterator[str]:
    """Settings that do not go together."""
    if arguments.source is None and not arguments.phase:
        yield "give a SOURCE or --phase, or a --config file that sets source"
        return
    if arguments.pps and not arguments.chrony and arguments.shm is None:
        yield "--pps times the samples for --chrony or --shm; give both"
    if arguments.source == arguments.phase:
        yield "--phase needs a source of its own, apart from the receiver's"
    if arguments.source is None and arguments.shm is not None:
        yield "a phase alone gives no date, which --shm needs; use --chrony"
    if arguments.source is None and arguments.chrony and not arguments.pps:
        yield "a phase alone can only correct pulses; give --pps"
    if arguments.on_change_every and arguments.on_change is None:
        yield "--on-change-every repeats the command of --on-change; give both"


def main(arguments: Namespace) -> int:
    """Print a line for each setting."""
    lines = [("settings", BAD_INPUT, fault) for fault in contradictions(arguments)]
    for name, look in _looks(arguments).items():
        if getattr(arguments, name, True) is None:
            continue
        try:
            lines.append((name, DONE, look()))
        except _NotReadyError as error:
            lines.append((name, CHECK_FAILED, str(error)))
        except (TsarmError, OSError) as error:
            lines.append((name, BAD_INPUT, str(error)))
    for name, status, said in lines:
        print(printable(f"{('ok', 'warning', 'fault')[status]:8}{name + ':':11}{said}"))
    return max(status for _, status, _ in lines)


def _looks(given: Namespace) -> dict[str, Callable[[], str]]:
    return {
        "source": lambda: _source(given.source, given.baud, given.enable_messages),
        "phase": lambda: _source(given.phase, given.phase_baud, False),
        "antenna": lambda: _antenna(given),
        "tracker": lambda: _tracker(given),
        "samples": lambda: _samples(given),
        "chrony": lambda: _chrony(given.chrony),
        "shm": lambda: f"unit {given.shm}; its segment is not opened",
        "pps": lambda: _pps(given.pps),
        "reference": lambda: _reference(given.reference, given.chronyc_host),
        "out": lambda: _out(given),
        "state": lambda: _state(given.state),
        "record": lambda: _record(given.record, given.record_limit),
        "control": lambda: _control(given.control),
        "metrics": lambda: _metrics(given.metrics, given.control),
        "on_change": lambda: f"would run {hook.words_of(given.on_change)}",
    }


def _source(name: str, baud: int, enable_messages: bool) -> str:
    Source(name, baud, Event(), enable_messages)  # it opens nothing until it is read
    if name == "-":
        return "standard input"
    if "://" not in name:
        if not os.access(name, os.R_OK):
            why = "may not be read by this user" if Path(name).exists() else "does not exist"
            raise _NotReadyError(f"{name} {why}")
        return f"{name} at {baud} baud; it is not opened"
    url = urlsplit(name)
    try:
        if url.scheme != "gpsd":  # a serial server may drop its client for a new one
            socket.getaddrinfo(url.hostname, url.port)
            return f"{name}; no connection is made"
        socket.create_connection((url.hostname, url.port or gpsd.PORT), _PATIENCE_S).close()
    except (OSError, UnicodeError) as error:
        raise _NotReadyError(f"{name} cannot be reached: {error}") from None
    return f"{name} answers"


def _antenna(given: Namespace) -> str:
    options = inputs.input_options(given)
    Recording([], Notes(), options).load_navigation()
    if options.position_m is None:
        return "its position is surveyed" if given.source else "no position is needed"
    return "at ECEF " + ", ".join(f"{each:.1f}" for each in options.position_m)


def _tracker(given: Namespace) -> str:
    settings = inputs.chosen_tracker(given).settings
    return (
        f"oscillator {given.oscillator or 'auto'}, window {settings.window}, hold "
        f"{wording.wait(settings.hold_s)}, longest attack {wording.wait(settings.longest_attack_s)}"
    )


def _samples(given: Namespace) -> str:
    if not given.chrony and given.shm is None:
        return "none: neither --chrony nor --shm is given"
    timing = "timed by the pulse" if given.pps else "good only to milliseconds, without --pps"
    limit = wording.duration(given.max_error * LIGHT_MPS)
    return f"{timing}; gate {given.gate}, max error {limit}, holdover {given.holdover}"


def _chrony(path: str) -> str:
    chrony.check_path(path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        if code := line.connect_ex(path):
            raise _NotReadyError(
                f"cannot send to {path}: {os.strerror(code)}; is chronyd running, with that "
                "refclock line and the drop-in?"
            )
    return f"{path} would take samples"


def _pps(path: Path) -> str:
    if not os.access(path, os.R_OK):
        raise _NotReadyError(f"{path} does not exist, or may not be read by this user")
    said = b""
    if path.is_file():
        with path.open("rb") as file:
            said = file.read(64)
    if b"#" not in said:
        raise InputError(f"{path} is not a pulse's file, such as /sys/class/pps/pps0/assert")
    if said.startswith(b"0."):
        raise _NotReadyError(f"{path} has seen no pulse yet")
    return f"{path} has seen a pulse"


def _reference(spec: str, address: str | None) -> str:
    chronyc = Chronyc(spec, address)
    try:
        names = {source.name for source in chronyc.ask()[0]}
    except InputError as error:
        raise _NotReadyError(f"{error}; is chronyd running, and without `cmdport 0`?") from None
    if lacking := set(filter(None, spec.partition(":")[2].split(","))) - names:
        raise _NotReadyError(f"chronyd has no source named {', '.join(sorted(lacking))}")
    return ", ".join(sorted(names)) or "none, since chronyd has no network source"


def _writable(path: Path, error: type[Exception]) -> None:
    if not os.access(path, os.W_OK):
        raise error(f"{path} may not be written by this user")


def _out(given: Namespace) -> str:
    path = given.out
    inputs.refuse_overwriting(given, path, given.state, given.control, given.record)
    if str(path) == "-":
        return "standard output"
    is_earlier = csv_log.is_of_earlier_release(path)
    _writable(path if path.exists() else path.parent, _NotReadyError)
    return f"{path}" + "; it has an earlier release's columns, and would be renamed" * is_earlier


def _state(path: Path) -> str:
    StateFile(path)
    _writable(path.parent, _NotReadyError)
    if not path.exists():
        return f"{path}; there is no snapshot yet"
    try:
        snapshot = Snapshot.parse(path.read_bytes())
    except (InputError, OSError) as error:
        raise _NotReadyError(f"{path} would be set aside: {error}") from None
    return f"{path} holds a snapshot" + ", made under an alarm" * snapshot.under_attack


def _record(folder: Path, limit_bytes: int) -> str:
    if not (home := folder if folder.exists() else folder.parent).is_dir():
        raise InputError(f"{home} is not a folder; choose another --record")
    _writable(home, InputError)
    return f"{folder}, up to {limit_bytes / 1e6:,g} MB"


def _control(path: Path) -> str:
    if control.is_in_use(path):
        return f"{path}; a running service has it now"
    if not path.parent.is_dir() or (path.exists() and not path.is_socket()):
        raise InputError(f"{path} is another file, or in no folder that exists")
    if len(bytes(path)) > chrony.LONGEST_PATH:
        raise InputError(f"a socket's path is at most {chrony.LONGEST_PATH} bytes")
    _writable(path.parent, InputError)
    return str(path)


def _metrics(endpoint: tuple[str, int], control_path: Path | None) -> str:
    host, port = endpoint
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family) as probe:
            # Bound in this way, and never listening, it keeps nobody else from the port.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except (OSError, UnicodeError) as error:
        is_taken = isinstance(error, OSError) and error.errno == errno.EADDRINUSE
        if is_taken and control_path and control.is_in_use(control_path):
            return f"{host}:{port}; it is in use, presumably by the running service"
        raise InputError(f"cannot serve metrics on {host}:{port} ({error})") from None
    return f"{host}:{port}"
