"""The flags of `serve`, `status` and `accept`."""

import argparse
from pathlib import Path

from tsarm.cli import values
from tsarm.cli.shared_flags import (
    SOLVERS,
    input_flags,
    phase_flags,
    tracker_flags,
)

_CONTROL = Path("/run/tsarm/control.sock")


def serve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    purpose = "a device or FIFO, gpsd://HOST:PORT, tcp://HOST:PORT, or - for standard input"
    add("source", nargs="?", metavar="SOURCE", help=purpose)
    add("--config", type=Path, metavar="FILE", help="TOML with any of these settings; flags win")
    purpose = "say what would be used and name each fault, then exit; this changes nothing"
    add("--check", action="store_true", help=purpose)
    purpose = "ask the u-blox, also through gpsd, for the messages that are needed, in its RAM only"
    add("--enable-messages", action="store_true", help=purpose)
    add("--baud", type=values.baud, default=115_200, help="of the serial port (default: 115200)")
    input_flags(parser, None)
    phase_flags(parser, live=True)
    tracker_flags(parser, SOLVERS)
    add(
        "--out",
        type=Path,
        default=Path("-"),
        metavar="FILE.csv",
        help="append here (default: standard output)",
    )
    add("--chrony", metavar="SOCKET", help="send corrected samples to this SOCK refclock")
    add(
        "--pps",
        type=Path,
        metavar="FILE",
        help="time them by this pulse: /sys/class/pps/pps0/assert",
    )
    add(
        "--max-error",
        type=values.seconds,
        default=1e-6,
        metavar="TIME",
        help="send none while the bound is above this (default: 1us)",
    )
    add(
        "--metrics",
        type=values.endpoint,
        metavar="[HOST:]PORT",
        help="for Prometheus; on loopback unless HOST is given",
    )
    add(
        "--state",
        type=Path,
        metavar="FILE",
        help="keep a snapshot here, to carry on after a restart",
    )
    add("--shm", type=values.unit, metavar="UNIT", help="send samples to ntpsec's shared memory")
    purpose = "of chronyd's time_t, if that is not this system's"
    add("--chrony-time-bits", choices=["32", "64"], help=purpose)
    add(
        "--cable-delay",
        type=values.delay,
        default=0.0,
        metavar="TIME",
        help="by which the pulse is late",
    )
    purpose = "by which the host's interrupt latency may shift under load (default: 10us)"
    add("--latency-allowance", type=values.allowance, default=10e-6, metavar="TIME", help=purpose)
    purpose = "as root: only make the segment of --shm, for both ntpsec and this user"
    add("--share-shm-with", metavar="USER", help=purpose)
    purpose = "which of the two bounds --max-error applies to (default: bound)"
    add("--gate", choices=["bound", "worst-case"], default="bound", help=purpose)
    purpose = "past --max-error: withhold samples (the default), or feed them for as long as they "
    purpose += "are better than the host's own coasting"
    add("--holdover", choices=["withhold", "feed"], default="withhold", help=purpose)
    add("--control", type=Path, metavar="SOCKET", help="answer tsarm status and tsarm accept here")
    purpose = "run this, with no shell, when the state changes and when feeding stops or resumes"
    add("--on-change", metavar="COMMAND", help=purpose)
    purpose = "also run it this often, as the bound grows, and at the exit"
    add("--on-change-every", type=values.wait, metavar="TIME", help=purpose)
    add("--record", type=Path, metavar="DIR", help="keep the raw input here, for tsarm run")
    purpose = "of all that --record keeps (default: 500MB)"
    add("--record-limit", type=values.size, default=500 * 10**6, metavar="SIZE", help=purpose)
    purpose = "check the satellites' time against chrony's network sources, or those named"
    add("--reference", metavar="chrony[:NAME,...]", help=purpose)
    add(
        "--chronyc-host", metavar="HOST|SOCKET", help="where chronyc finds chronyd, for --reference"
    )


def _control_flag(parser: argparse.ArgumentParser) -> None:
    purpose = f"the service's (default: {_CONTROL})"
    parser.add_argument("--control", type=Path, default=_CONTROL, metavar="SOCKET", help=purpose)


def accept(parser: argparse.ArgumentParser) -> None:
    _control_flag(parser)
    parser.add_argument("--yes", action="store_true", help="ask no question, even on a terminal")
    purpose = "also clear the worst case: you know that any pull is the clock's own"
    parser.add_argument("--vouch", action="store_true", help=purpose)


def status(parser: argparse.ArgumentParser) -> None:
    _control_flag(parser)
    parser.add_argument("--json", action="store_true", help="for programs")
    purpose = "print one line, and exit as a Nagios plugin: 0 ok, 1 warning, 2 critical, 3 unknown"
    parser.add_argument("--monitor", action="store_true", help=purpose)
