"""The commands and their flags. It imports nothing heavy."""

import argparse
from collections.abc import Callable
from pathlib import Path

from tsarm import __version__
from tsarm.cli import service_flags
from tsarm.cli.shared_flags import (
    SOLVERS,
    attack_flag,
    input_flags,
    library_flag,
    oscillator_flags,
    phase_flags,
    results_flag,
    tracker_flags,
)

_TARGETS = ["host", "stm32f405", "cortex-m7", "rpi", "cortex-m0plus", "cortex-m33", "rv32imac"]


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


def _demo(parser: argparse.ArgumentParser) -> None:
    purpose = "folder for the CSV files and reports (default: tsarm-demo)"
    parser.add_argument("--out", type=Path, default=Path("tsarm-demo"), metavar="DIR", help=purpose)
    library_flag(parser)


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
    add("--solver", choices=SOLVERS, default="sparse", help="back end (default: sparse)")
    add("--unfused", action="store_true", help="emit the literal N-satellite solver")
    add("--prefix", default="tsarm", metavar="NAME", help="of every C name (default: tsarm)")
    add("--target", choices=_TARGETS, default="host", help="report the size, stack and speed on it")
    oscillator_flags(parser)


def _verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", type=Path, metavar="DIR", help="a tree from tsarm generate")
    purpose = "also run it cross-compiled for this processor, under QEMU"
    parser.add_argument("--target", choices=_TARGETS, default="host", help=purpose)


def _run(parser: argparse.ArgumentParser) -> None:
    input_flags(parser)
    phase_flags(parser)
    tracker_flags(parser, [*SOLVERS[:3], "reference", *SOLVERS[3:]])
    add = parser.add_argument
    add("--profile", choices=["robust", "paper"], help="default: robust")
    add("--lag", type=int, metavar="T", help="paper profile: epochs between solves (default: 10)")
    attack_flag(parser)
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
    input_flags(parser)
    phase_flags(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE.toml", help="for --oscillator")
    add("--plot", type=Path, metavar="FILE.png", help="draw the Allan deviation; or .svg or .pdf")


def _audit(parser: argparse.ArgumentParser) -> None:
    input_flags(parser)
    phase_flags(parser)
    tracker_flags(parser, SOLVERS)
    add = parser.add_argument
    purpose = "clean seconds before each attack (default: 900, or a third of a shorter log)"
    add("--onset", type=float, metavar="S", help=purpose)
    purpose = "seconds that each attack lasts (default: the rest of the log, up to 3600)"
    add("--duration", type=float, metavar="S", help=purpose)
    add("--trials", type=int, default=1000, metavar="N", help="attacks to try (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="of the search (default: 0)")
    add("--json", action="store_true", help="print an object instead of text")
    add("--report", type=Path, metavar="FILE.html", help="write a page with the worst attacks")


def _reproduce(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="SatState.mat", help="the authors' data")
    results_flag(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    input_flags(parser, "*")
    purpose = "also score this back end, beside the standard tracker"
    parser.add_argument("--solver", choices=SOLVERS, help=purpose)
    parser.add_argument("--library", type=Path, metavar="DIR", help="or this generated tree")
    oscillator_flags(parser)
    results_flag(parser)


def _bench(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", choices=_TARGETS, default="host", help="default: host")
    add("--solver", choices=SOLVERS, action="append", help="may be repeated (default: all)")
    add("--window", type=int, action="append", metavar="L", help="may be repeated (default: 50)")
    add("--json", action="store_true", help="print a list of objects instead of a table")
    library_flag(parser)
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="keep the .elf and .bin files and the recording here",
    )
    input_flags(parser, "*")
    attack_flag(parser)


_COMMANDS: dict[str, tuple[str, Callable[[argparse.ArgumentParser], None]]] = {
    "demo": ("protect a simulated receiver from the paper's two attacks", _demo),
    "run": ("take attacks out of a recording", _run),
    "calibrate": ("fit the oscillator settings to a clean recording", _calibrate),
    "audit": ("search for the attack that does most harm to a clean recording", _audit),
    "serve": ("guard a live receiver, and feed chrony", service_flags.serve),
    "status": ("say how a running service is doing", service_flags.status),
    "accept": (
        "have a running service take the receiver's present time as true",
        service_flags.accept,
    ),
    "generate": ("write a fixed-size C library", _generate),
    "verify": ("check a generated library against the QP and the Python tracker", _verify),
    "bench": ("measure what each back end costs", _bench),
    "reproduce": ("redo the paper's experiments on its recording", _reproduce),
    "evaluate": (
        "compare with other methods on every scenario, simulated or on a clean log",
        _evaluate,
    ),
}
