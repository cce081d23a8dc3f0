"""`tsarm run`."""

import sys
from argparse import Namespace

from tsarm import pipeline, wording
from tsarm.cli.main import ATTACK_SEEN, DONE, warn
from tsarm.formats import recording
from tsarm.formats.notes import Notes
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.formats.output_csv import Writer
from tsarm.model.errors import InputError
from tsarm.sim import scenarios
from tsarm.sim.injector import Injector
from tsarm.summary import Summary


def main(arguments: Namespace) -> int:
    """Track the inputs, write the CSV and print the summary."""
    out = arguments.out
    if out and out.exists() and any(out.samefile(path) for path in arguments.inputs):
        raise InputError(f"{out} is also an input; choose another --out")
    if arguments.lag is not None and arguments.profile != "paper":
        raise InputError("--lag belongs to --profile paper; the robust profile has no lag")
    notes, summary = Notes(warn), Summary()
    batches = recording.read(arguments.inputs, notes, arguments.attack == "authors")
    if arguments.attack not in (None, "authors"):
        injector = Injector(scenarios.parse(arguments.attack))
        batches = (injector.apply(batch)[0] for batch in batches)
    tracker = pipeline.make_tracker(
        arguments.solver,
        arguments.library,
        profile=arguments.profile,
        window=arguments.window,
        lag=arguments.lag,
        oscillator=arguments.oscillator and load_oscillator(arguments.oscillator),
    )

    with Writer(out) as writer:
        for rows in pipeline.track(tracker, batches):
            writer.write(rows)
            summary.add(rows)
    if not summary.epochs:
        raise InputError(f"{arguments.inputs[0]} holds no epochs")
    if notes.skipped:
        warn(f"skipped {notes.skipped_text()}")
    if summary.unconverged:
        warn(
            f"the solver did not converge for {summary.unconverged:,} epochs; they are in holdover"
        )
    print(wording.summary_text(summary), file=sys.stderr if str(out) == "-" else sys.stdout)
    return ATTACK_SEEN if arguments.fail_on_attack and summary.events else DONE
