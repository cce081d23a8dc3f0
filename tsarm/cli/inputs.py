"""What the commands that read recordings share."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from tsarm.bindings.phase import STEERING_ERROR
from tsarm.bindings.tracker import Tracker
from tsarm.cli.main import tell, warn
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.formats.phase import reader
from tsarm.formats.phase.options import PhaseOptions
from tsarm.formats.recording import InputOptions, Recording
from tsarm.gnss import geodesy
from tsarm.gnss.notes import Notes
from tsarm.model.epoch import Epochs, System, systems_named
from tsarm.model.errors import InputError
from tsarm.service.outputs import recorder
from tsarm.sim.injector import Attack
from tsarm.tracking import pipeline
from tsarm.tracking.phase_tracker import PhaseTracker

_TRACKER_FLAGS = ("profile", "window", "lag", "receiver_steps")
_PHASE_FLAGS = (
    "interval",
    "phase_unit",
    "nominal",
    "wrap",
    "reverse_sign",
    "channel",
    "columns",
    "steering",
    "steering_error",
)


def input_options(arguments: Namespace) -> InputOptions:
    """From --nav, --position, --llh, --date, --systems and --nav-clock."""
    position_m = None if arguments.position is None else np.array(arguments.position)
    if arguments.llh is not None:
        if abs(arguments.llh[0]) > 90 or abs(arguments.llh[1]) > 360:
            raise InputError("--llh takes latitude and longitude in degrees, then height in metres")
        position_m = geodesy.to_ecef(*arguments.llh)
    authors = getattr(arguments, "attack", None) == "authors"
    return InputOptions(
        arguments.nav or (),
        position_m,
        arguments.date,
        authors,
        systems_named(arguments.systems),
        arguments.nav_clock,
    )


def phase_options(arguments: Namespace) -> PhaseOptions | None:
    """From --phase and its flags. None without it."""
    if not getattr(arguments, "phase", None):
        for flag in _PHASE_FLAGS:
            if getattr(arguments, flag, None):
                raise InputError(f"--{flag.replace('_', '-')} belongs to --phase")
        return None
    if arguments.nominal and arguments.phase_unit:
        raise InputError("--nominal means a frequency in Hz; leave --phase-unit out")
    if arguments.steering_error is not None and not arguments.steering:
        raise InputError("--steering-error belongs to --steering")
    return PhaseOptions(
        interval_s=arguments.interval,
        unit=arguments.phase_unit,
        nominal_hz=arguments.nominal,
        wrap_s=arguments.wrap or PhaseOptions.wrap_s,
        reverse_sign=arguments.reverse_sign,
        channel=arguments.channel,
        columns=arguments.columns,
        steering=arguments.steering,
        steering_error=STEERING_ERROR
        if arguments.steering_error is None
        else arguments.steering_error,
    )


def chosen_tracker(arguments: Namespace) -> pipeline.BatchTracker:
    """For the input, which may be a phase."""
    tracker = receiver_tracker(arguments)
    if not (options := phase_options(arguments)):
        return tracker
    if not isinstance(tracker, Tracker) or tracker.settings.profile != "robust":
        raise InputError("--phase needs the robust profile, and a solver in C")
    if arguments.receiver_steps and not getattr(arguments, "source", None):
        raise InputError("a local clock makes no steps of its own; leave --receiver-steps out")
    return PhaseTracker(tracker.settings, tracker.library, options.steering_error)


def receiver_tracker(arguments: Namespace) -> pipeline.BatchTracker:
    """From the tracker flags that the command has."""
    chosen = {name: getattr(arguments, name, None) for name in _TRACKER_FLAGS}
    if chosen["lag"] is not None and chosen["profile"] != "paper":
        raise InputError("--lag belongs to --profile paper; the robust profile has no lag")
    if chosen["profile"] == "paper" and (waits(arguments) or chosen["receiver_steps"]):
        raise InputError(
            "--hold, --longest-attack and --receiver-steps belong to the robust profile; "
            "leave them out with --profile paper"
        )
    if chosen["profile"] == "paper" and System.GPS not in systems_named(arguments.systems):
        raise InputError("--profile paper uses GPS alone; add G to --systems")
    oscillator = None if arguments.oscillator is None else load_oscillator(arguments.oscillator)
    return pipeline.make_tracker(
        arguments.solver, arguments.library, oscillator=oscillator, **chosen, **waits(arguments)
    )


def waits(arguments: Namespace) -> dict[str, Any]:
    """From --hold and --longest-attack, as far as they are given."""
    given = {"hold_s": arguments.hold, "longest_attack_s": arguments.longest_attack}
    return {name: wait_s for name, wait_s in given.items() if wait_s is not None}


def about(arguments: Namespace, tracker: pipeline.BatchTracker) -> dict[str, str]:
    """The inputs and the solver, for a report."""
    solver = tracker.library.spec.solver if isinstance(tracker, Tracker) else arguments.solver
    return {
        "input": ", ".join(map(str, [*arguments.inputs, *(arguments.nav or ())])),
        "solver": str(arguments.library or solver),
    }


def refuse_overwriting(arguments: Namespace, *outputs: Path | None) -> None:
    """Stop before an output replaces an input or another output."""
    read = [*getattr(arguments, "inputs", ()), *(arguments.nav or ())]
    read += [Path(getattr(arguments, name, None) or "") for name in ("oscillator", "config")]
    given = [out for out in outputs if out is not None]
    for number, out in enumerate(given):
        same_input = out.is_file() and any(path.exists() and out.samefile(path) for path in read)
        if same_input or any(out.resolve() == other.resolve() for other in given[:number]):
            raise InputError(f"{out} is also an input or another output; choose another name")


@contextmanager
def reading(arguments: Namespace) -> Iterator[tuple[Iterable[Epochs], Notes]]:
    """The inputs with any --attack, a progress bar on a terminal and a last word on what was
    skipped."""
    attack = getattr(arguments, "attack", None)
    injector = None if attack in (None, "authors") else Attack(str(attack))
    paths = recorder.readable(arguments.inputs, bool(getattr(arguments, "phase", None)))
    total = sum(path.stat().st_size for path in paths)
    bar = tqdm(
        total=total,
        unit="B",
        unit_scale=True,
        delay=1,
        leave=False,
        disable=not sys.stderr.isatty(),
    )

    def say(message: str) -> None:
        bar.clear()
        warn(message)

    notes = Notes(say, tell)
    try:
        with bar:
            recording: Iterable[Epochs]
            if options := phase_options(arguments):
                recording = reader.batches(paths, notes, options, bar.update)
            else:
                recording = Recording(paths, notes, input_options(arguments), bar.update)
            yield (injector.apply(b)[0] if injector else b for b in recording), notes
    finally:
        if notes.skipped:
            warn(f"skipped {notes.skipped_text()}")
