"""The flags that several commands have."""

import argparse
from pathlib import Path

from tsarm.cli import values

SOLVERS = ["osqp", "qocogen", "banded", "sparse"]


def library_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--library", type=Path, metavar="DIR", help="use this generated tree")


def oscillator_flags(parser: argparse.ArgumentParser) -> None:
    purpose = "auto (the default), which learns the clock; paper, tcxo, ocxo, rubidium, caesium, "
    purpose += "crystal, or a TOML file"
    parser.add_argument("--oscillator", metavar="NAME|FILE", help=purpose)
    purpose = "end an alarm that the clock itself could have caused after this long, or inf "
    parser.add_argument("--hold", type=values.wait, metavar="TIME", help=f"{purpose}(default: 1h)")
    purpose = "end any other after this long, once the clock could have run so far, or inf "
    purpose += "(default: 24h)"
    parser.add_argument("--longest-attack", type=values.wait, metavar="TIME", help=purpose)


def input_flags(parser: argparse.ArgumentParser, inputs: str | None = "+") -> None:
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
        type=values.triple,
        metavar="X,Y,Z",
        help="antenna in ECEF metres; write --position=... (default: surveyed)",
    )
    place(
        "--llh",
        type=values.triple,
        metavar="LAT,LON,H",
        help="the same in degrees and ellipsoidal metres",
    )
    add(
        "--date",
        type=values.day,
        metavar="YYYY-MM-DD",
        help="day of the recording; RTCM 3 needs it",
    )


def phase_flags(parser: argparse.ArgumentParser, live: bool = False) -> None:
    add = parser.add_argument_group("a pulse's phase against a local clock").add_argument
    if live:
        add("--phase", metavar="SOURCE", help="a serial port, tcp://HOST:PORT or -")
        add(
            "--phase-baud", type=values.baud, default=115_200, help="of that port (default: 115200)"
        )
    else:
        purpose = "INPUT is a phase or a frequency: in columns, or from a TICC, ts2phc, ppstest, "
        purpose += "testptp or chrony"
        add("--phase", action="store_true", help=purpose)
    purpose = "between samples (default: by the time column or the header, or else 1 s)"
    add("--interval", type=values.seconds, metavar="TIME", help=purpose)
    purpose = "of a column (default: s); the last three are for a fractional frequency"
    add("--phase-unit", choices=["s", "ms", "us", "ns", "ps", "ratio", "ppm", "ppb"], help=purpose)
    add(
        "--nominal",
        type=values.positive,
        metavar="HZ",
        help="the column is a frequency near this one",
    )
    add(
        "--wrap", type=values.seconds, metavar="TIME", help="at which the phase wraps (default: 1s)"
    )
    add("--reverse-sign", action="store_true", help="the column is the pulse less the local clock")
    add("--channel", metavar="NAME", help="such as chB of a TICC, or a device in ts2phc's log")
    purpose = "which columns hold what, each by its number from 1 or by its title"
    add("--columns", metavar="[TIME,]VALUE", help=purpose)
    purpose = "the last column is the steering since the line before, in units of this fractional "
    purpose += "frequency: 1, 1e-9 for ppb, or a DAC's gain"
    add("--steering", type=values.gain, metavar="UNIT", help=purpose)
    purpose = "by which the steering's gain may be wrong (default: 0.1)"
    add("--steering-error", type=values.share, metavar="SHARE", help=purpose)


def tracker_flags(parser: argparse.ArgumentParser, solvers: list[str]) -> None:
    add = parser.add_argument
    add("--solver", choices=solvers, help="back end (default: sparse)")
    library_flag(parser)
    oscillator_flags(parser)
    add("--window", type=int, metavar="L", help="epochs in a solve (default: 50, or the library's)")
    purpose = "which steps of its clock the receiver makes: only those that it declares, any that "
    purpose += "bring its bias toward zero, or as it shows (default: auto)"
    add("--receiver-steps", choices=["auto", "declared", "any"], help=purpose)


def attack_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--attack",
        metavar="SPEC",
        help="inject NAME[:KEY=VALUE,...], such as type2:seed=1,ranges_only, or several with + "
        "between; or authors, with SatState.mat",
    )


def results_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
