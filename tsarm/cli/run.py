"""`tsarm run`."""

import sys
from argparse import Namespace

from tsarm import pipeline, wording
from tsarm.cli import inputs
from tsarm.cli.main import ATTACK_SEEN, DONE, warn
from tsarm.formats.output_csv import Writer
from tsarm.model.errors import InputError
from tsarm.summary import Summary


def main(arguments: Namespace) -> int:
    """Track the inputs, write the CSV and print the summary."""
    out, summary = arguments.out, Summary()
    inputs.refuse_overwriting(arguments, out)
    tracker = inputs.chosen_tracker(arguments)

    with inputs.reading(arguments) as (batches, notes), Writer(out) as writer:
        for rows in pipeline.track(tracker, batches):
            writer.write(rows)
            summary.add(rows)
    if not summary.measured:
        raise InputError(
            f"{arguments.inputs[0]}: no epoch has two satellites that agree; "
            "check the position, the ephemeris and the antenna's view"
        )
    if notes.steered or summary.looks_steered:
        warn(wording.STEERED)
    if summary.unconverged:
        warn(
            f"the solver did not converge for {summary.unconverged:,} epochs; they are in holdover"
        )
    print(wording.summary_text(summary), file=sys.stderr if str(out) == "-" else sys.stdout)
    return ATTACK_SEEN if arguments.fail_on_attack and summary.events else DONE
