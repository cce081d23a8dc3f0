"""Every command and flag. It imports nothing heavy."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

from tsarm import __version__

_TARGETS = ["host", "stm32f405", "cortex-m7", "rpi", "cortex-m0plus", "cortex-m33", "rv32imac"]
_CONTROL = Path("/run/tsarm/control.sock")
_WAIT_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_SOLVERS = ["osqp", "qocogen", "banded", "sparse"]


def make_parser() -> argparse.ArgumentParser:
    """The parser of the `tsarm` command."""
    parser = argparse.ArgumentParser(
        prog="tsarm",
        description="Take a spoofer's time attack out of a stationary GPS receiver's clock.",
        epilog="Exit status: 0 done, 1 a check failed, 2 bad input or usage, "
        "3 attack seen with --fail-on-attack or --fail-on-doubt, 4 some stretch unchecked with "
        "--fail-on-doubt.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tsarm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, add_flags) in _COMMANDS.items():
        add_flags(commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False))
    return parser


def _library_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--library", type=Path, metavar="DIR", help="use this generated tree")


def _oscillator_flags(parser: argparse.ArgumentParser) -> None:
    purpose = "auto (the default), which learns the clock; paper, tcxo, ocxo, rubidium, caesium, "
    purpose += "crystal, or a TOML file"
    parser.add_argument("--oscillator", metavar="NAME|FILE", help=purpose)
    purpose = "end an alarm that the clock itself could have caused after this long, or inf "
    parser.add_argument("--hold", type=_wait, metavar="TIME", help=f"{purpose}(default: 1h)")
    purpose = "end any other after this long, once the clock could have run so far, or inf "
    purpose += "(default: 24h)"
    parser.add_argument("--longest-attack", type=_wait, metavar="TIME", help=purpose)


def _demo(parser: argparse.ArgumentParser) -> None:
    purpose = "folder for the CSV files and reports (default: tsarm-demo)"
    parser.add_argument("--out", type=Path, default=Path("tsarm-demo"), metavar="DIR", help=purpose)
    _library_flag(parser)


def _generate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: generated_c/SOLVER_L<window>_N<satellites>",
    )
    add("--window", type=int, default=50, metavar="L", help="epochs in a solve (default: 50)")
    add("--satellites", type=int, default=32, metavar="N", help="most in one epoch (default: 32)")
    add("--solver", choices=_SOLVERS, default="sparse", help="back end (default: sparse)")
    add("--unfused", action="store_true", help="emit the literal N-satellite solver")
    add("--prefix", default="tsarm", metavar="NAME", help="of every C name (default: tsarm)")
    add("--target", choices=_TARGETS, default="host", help="report the size, stack and speed on it")
    _oscillator_flags(parser)


def _verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", type=Path, metavar="DIR", help="a tree from tsarm generate")
    purpose = "also run it cross-compiled for this processor, under QEMU"
    parser.add_argument("--target", choices=_TARGETS, default="host", help=purpose)


def _triple(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != 3 or not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers with commas between")
    return values


def _day(text: str) -> date:
    with suppress(ValueError):
        if date(1980, 1, 6) <= (day := date.fromisoformat(text)) < date(2090, 1, 1):
            return day
    raise argparse.ArgumentTypeError(f"{text!r} is not a YYYY-MM-DD of the GPS era")


def _input_flags(parser: argparse.ArgumentParser, inputs: str | None = "+") -> None:
    add = parser.add_argument
    if inputs:
        add(
            "inputs",
            nargs=inputs,
            type=Path,
            metavar="INPUT",
            help="UBX, RTCM 3, RINEX, GnssLogger, residual CSV or SatState.mat, in time order",
        )
    add("--nav", type=Path, action="append", metavar="FILE", help="ephemeris; may be repeated")
    purpose = "to use: G is GPS, E Galileo and C BeiDou (default: all)"
    add("--systems", default="G,E,C", metavar="G,E,C", help=purpose)
    add(
        "--nav-clock",
        action="store_true",
        help="use UBX-NAV-CLOCK even if there are raw measurements",
    )
    place = parser.add_mutually_exclusive_group().add_argument
    place(
        "--position",
        type=_triple,
        metavar="X,Y,Z",
        help="antenna in ECEF metres; write --position=... (default: surveyed)",
    )
    place(
        "--llh",
        type=_triple,
        metavar="LAT,LON,H",
        help="the same in degrees and ellipsoidal metres",
    )
    add("--date", type=_day, metavar="YYYY-MM-DD", help="day of the recording; RTCM 3 needs it")


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _gain(text: str) -> float:
    """A DAC's is negative if a higher code makes the clock slower."""
    return -_positive(text[1:]) if text.startswith("-") else _positive(text)


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (share := float(text.removesuffix("%")) / (100 if "%" in text else 1)) <= 0.25:
            return share
    raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 0.25, such as 0.05 or 5%")


def _phase_flags(parser: argparse.ArgumentParser, live: bool = False) -> None:
    add = parser.add_argument_group("a pulse's phase against a local clock").add_argument
    if live:
        add("--phase", metavar="SOURCE", help="a serial port, tcp://HOST:PORT or -")
        add("--phase-baud", type=_baud, default=115_200, help="of that port (default: 115200)")
    else:
        purpose = "INPUT is a column of phase or frequency, TICC timestamps or ts2phc's log"
        add("--phase", action="store_true", help=purpose)
    purpose = "between samples (default: by the time column or the header, or else 1 s)"
    add("--interval", type=_seconds, metavar="TIME", help=purpose)
    purpose = "of a column (default: s); ratio is a fractional frequency"
    add("--phase-unit", choices=["s", "ms", "us", "ns", "ps", "ratio"], help=purpose)
    add("--nominal", type=_positive, metavar="HZ", help="the column is a frequency near this one")
    add("--wrap", type=_seconds, metavar="TIME", help="at which the phase wraps (default: 1s)")
    add("--reverse-sign", action="store_true", help="the column is the pulse less the local clock")
    add("--channel", metavar="NAME", help="such as chB of a TICC, or a device in ts2phc's log")
    purpose = "the last column is the steering since the line before, in units of this fractional "
    purpose += "frequency: 1, 1e-9 for ppb, or a DAC's gain"
    add("--steering", type=_gain, metavar="UNIT", help=purpose)
    purpose = "by which the steering's gain may be wrong (default: 0.1)"
    add("--steering-error", type=_share, metavar="SHARE", help=purpose)


def _tracker_flags(parser: argparse.ArgumentParser, solvers: list[str]) -> None:
    add = parser.add_argument
    add("--solver", choices=solvers, help="back end (default: sparse)")
    _library_flag(parser)
    _oscillator_flags(parser)
    add("--window", type=int, metavar="L", help="epochs in a solve (default: 50, or the library's)")
    purpose = "which steps of its clock the receiver makes: only those that it declares, any that "
    purpose += "bring its bias toward zero, or as it shows (default: auto)"
    add("--receiver-steps", choices=["auto", "declared", "any"], help=purpose)


def _attack_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--attack",
        metavar="SPEC",
        help="inject NAME[:KEY=VALUE,...], such as type2:seed=1,ranges_only, or several with + "
        "between; or authors, with SatState.mat",
    )


def _run(parser: argparse.ArgumentParser) -> None:
    _input_flags(parser)
    _phase_flags(parser)
    _tracker_flags(parser, [*_SOLVERS[:3], "reference", *_SOLVERS[3:]])
    add = parser.add_argument
    add("--profile", choices=["robust", "paper"], help="default: robust")
    add("--lag", type=int, metavar="T", help="paper profile: epochs between solves (default: 10)")
    _attack_flag(parser)
    add(
        "--out",
        type=Path,
        metavar="FILE.csv",
        help="write a row for each epoch; - for standard output",
    )
    add("--report", type=Path, metavar="FILE.html", help="write a page with the verdict and charts")
    add("--fail-on-attack", action="store_true", help="exit with 3 if an attack is seen")
    add(
        "--fail-on-doubt",
        action="store_true",
        help="the same, or with 4 if some stretch could not be checked",
    )


def _calibrate(parser: argparse.ArgumentParser) -> None:
    _input_flags(parser)
    _phase_flags(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE.toml", help="for --oscillator")
    add("--plot", type=Path, metavar="FILE.png", help="draw the Allan deviation; or .svg or .pdf")


def _audit(parser: argparse.ArgumentParser) -> None:
    _input_flags(parser)
    _phase_flags(parser)
    _tracker_flags(parser, _SOLVERS)
    add = parser.add_argument
    purpose = "clean seconds before each attack (default: 900, or a third of a shorter log)"
    add("--onset", type=float, metavar="S", help=purpose)
    purpose = "seconds that each attack lasts (default: the rest of the log, up to 3600)"
    add("--duration", type=float, metavar="S", help=purpose)
    add("--trials", type=int, default=1000, metavar="N", help="attacks to try (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="of the search (default: 0)")
    add("--json", action="store_true", help="print an object instead of text")
    add("--report", type=Path, metavar="FILE.html", help="write a page with the worst attacks")


def _results_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )


def _reproduce(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="SatState.mat", help="the authors' data")
    _results_flag(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    _input_flags(parser, "*")
    purpose = "also score this back end, beside the standard tracker"
    parser.add_argument("--solver", choices=_SOLVERS, help=purpose)
    parser.add_argument("--library", type=Path, metavar="DIR", help="or this generated tree")
    _oscillator_flags(parser)
    _results_flag(parser)


def _bench(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", choices=_TARGETS, default="host", help="default: host")
    add("--solver", choices=_SOLVERS, action="append", help="may be repeated (default: all)")
    add("--window", type=int, action="append", metavar="L", help="may be repeated (default: 50)")
    add("--json", action="store_true", help="print a list of objects instead of a table")
    _library_flag(parser)
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="keep the .elf and .bin files and the recording here",
    )
    _input_flags(parser, "*")
    _attack_flag(parser)


def _endpoint(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", text)
    if not found or not 0 < int(found[2]) < 65_536:
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT or HOST:PORT")
    return found[1] or "127.0.0.1", int(found[2])


def _seconds(text: str) -> float:
    number, unit = re.findall(r"(?s)^(.*?) *([mun]?s|)$", text)[0]
    with suppress(ValueError):
        if 0 < float(number) < math.inf:
            return float(number) * {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(unit, 1.0)
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 500ns, 1us or 1e-6")


def _wait(text: str) -> float:
    number, unit = re.findall(r"(?s)^(.*?) *(s|min|m|h|d|)$", text)[0]
    with suppress(ValueError):
        if (wait_s := float(number) * _WAIT_UNITS_S[unit]) >= 1:
            return wait_s
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a time of a second or more, such as 90s, 30min, 12h, 7d or inf"
    )


def _delay(text: str) -> float:
    if re.fullmatch(r"0(\.0*)? *([mun]?s)?", text):
        return 0.0
    if (size_s := _seconds(text.removeprefix("-"))) > 1e-3:
        raise argparse.ArgumentTypeError(f"{text!r} is over a millisecond; give a unit, as in 50ns")
    return -size_s if text.startswith("-") else size_s


def _allowance(text: str) -> float:
    if (size_s := _delay(text)) < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is negative; it holds for both directions")
    return size_s


def _unit(text: str) -> int:
    if not (re.fullmatch("[0-9]{1,3}", text) and int(text) < 256):
        raise argparse.ArgumentTypeError(f"{text!r} is not a unit from 0 to 255")
    return int(text)


def _baud(text: str) -> int:
    if not re.fullmatch("[1-9][0-9]{2,6}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a baud rate")
    return int(text)


def _serve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    purpose = "a device or FIFO, gpsd://HOST:PORT, tcp://HOST:PORT, or - for standard input"
    add("source", nargs="?", metavar="SOURCE", help=purpose)
    add("--config", type=Path, metavar="FILE", help="TOML with any of these settings; flags win")
    purpose = "ask the u-blox, also through gpsd, for the messages that are needed, in its RAM only"
    add("--enable-messages", action="store_true", help=purpose)
    add("--baud", type=_baud, default=115_200, help="of the serial port (default: 115200)")
    _input_flags(parser, None)
    _phase_flags(parser, live=True)
    _tracker_flags(parser, _SOLVERS)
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
        type=_seconds,
        default=1e-6,
        metavar="TIME",
        help="send none while the bound is above this (default: 1us)",
    )
    add(
        "--metrics",
        type=_endpoint,
        metavar="[HOST:]PORT",
        help="for Prometheus; on loopback unless HOST is given",
    )
    add(
        "--state",
        type=Path,
        metavar="FILE",
        help="keep a snapshot here, to carry on after a restart",
    )
    add("--shm", type=_unit, metavar="UNIT", help="send samples to ntpsec's shared memory")
    purpose = "of chronyd's time_t, if that is not this system's"
    add("--chrony-time-bits", choices=["32", "64"], help=purpose)
    add(
        "--cable-delay", type=_delay, default=0.0, metavar="TIME", help="by which the pulse is late"
    )
    purpose = "by which the host's interrupt latency may shift under load (default: 10us)"
    add("--latency-allowance", type=_allowance, default=10e-6, metavar="TIME", help=purpose)
    purpose = "as root: only make the segment of --shm, for both ntpsec and this user"
    add("--share-shm-with", metavar="USER", help=purpose)
    purpose = "which of the two bounds --max-error applies to (default: bound)"
    add("--gate", choices=["bound", "worst-case"], default="bound", help=purpose)
    purpose = "past --max-error: withhold samples (the default), or feed them for as long as they "
    purpose += "are better than the host's own coasting"
    add("--holdover", choices=["withhold", "feed"], default="withhold", help=purpose)
    add("--control", type=Path, metavar="SOCKET", help="answer tsarm status and tsarm accept here")
    add("--on-change", metavar="COMMAND", help="run this, with no shell, when the state changes")
    purpose = "check the satellites' time against chrony's network sources, or those named"
    add("--reference", metavar="chrony[:NAME,...]", help=purpose)
    add(
        "--chronyc-host", metavar="HOST|SOCKET", help="where chronyc finds chronyd, for --reference"
    )


def _accept(parser: argparse.ArgumentParser) -> None:
    purpose = f"the service's (default: {_CONTROL})"
    parser.add_argument("--control", type=Path, default=_CONTROL, metavar="SOCKET", help=purpose)


def _status(parser: argparse.ArgumentParser) -> None:
    _accept(parser)
    parser.add_argument("--json", action="store_true", help="for programs")


_COMMANDS: dict[str, tuple[str, Callable[[argparse.ArgumentParser], None]]] = {
    "demo": ("protect a simulated receiver from the paper's two attacks", _demo),
    "run": ("take attacks out of a recording", _run),
    "calibrate": ("fit the oscillator settings to a clean recording", _calibrate),
    "audit": ("search for the attack that does most harm to a clean recording", _audit),
    "serve": ("guard a live receiver, and feed chrony", _serve),
    "status": ("say how a running service is doing", _status),
    "accept": ("have a running service take the receiver's present time as true", _accept),
    "generate": ("write a fixed-size C library", _generate),
    "verify": ("check a generated library against the QP and the Python tracker", _verify),
    "bench": ("measure what each back end costs", _bench),
    "reproduce": ("redo the paper's experiments on its recording", _reproduce),
    "evaluate": (
        "compare with other methods on every scenario, simulated or on a clean log",
        _evaluate,
    ),
}
