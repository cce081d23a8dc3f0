"""`tsarm run`."""

import sys
from argparse import Namespace

from tsarm.cli import inputs
from tsarm.cli.main import ATTACK_SEEN, DONE, NOT_VOUCHED_FOR
from tsarm.formats.output_csv import Writer
from tsarm.model.epoch import systems_named
from tsarm.model.errors import InputError
from tsarm.model.result import State
from tsarm.report import wording
from tsarm.report.digest import Digest
from tsarm.tracking import pipeline
from tsarm.tracking.left_out import LeftOut
from tsarm.tracking.summary import Summary


def main(arguments: Namespace) -> int:
    """Track the inputs, write the CSV and print the summary."""
    out, digest = arguments.out, Digest() if arguments.report else None
    summary = digest.summary if digest else Summary()
    inputs.refuse_overwriting(arguments, out, arguments.report)
    tracker = inputs.chosen_tracker(arguments)

    with inputs.reading(arguments) as (batches, notes), Writer(out, notes.leaps) as writer:
        notes.signs.listener = digest.add_signs if digest else None
        left_out = LeftOut(notes, systems_named(arguments.systems))
        by_system = tracker.settings.profile == "robust" and not arguments.phase
        for rows in pipeline.track(tracker, batches, left_out if by_system else None):
            writer.write(rows)
            (digest or summary).add(rows)
    if not summary.measured:
        raise InputError(
            f"{arguments.inputs[0]}: no epoch has two satellites that agree, or a fix; "
            "check the position, the ephemeris and the antenna's view"
        )
    if by_system:
        left_out.warn(finished=True)
    if notes.steered or (summary.steering.likely and not arguments.phase):
        notes.warn("steered", wording.STEERED)
    if summary.unconverged:
        notes.warn(
            "unconverged",
            f"the solver did not converge for {summary.unconverged:,} epochs; they are in holdover",
        )
    remarks = wording.signs_text(notes.signs.sightings)
    if summary.events and summary.events[-1].end is None and summary.alarm_ends_s:
        remarks.append(f"The alarm that is still on {wording.ending_text(summary.alarm_ends_s)}.")
    remarks += wording.unseen_text(tracker.unseen_gain_m, tracker.unseen_day_gain_m)
    text = wording.summary_text(summary, remarks)
    print(text, file=sys.stderr if str(out) == "-" else sys.stdout)
    if digest:
        from tsarm.report import page  # imports matplotlib

        about = inputs.about(arguments, tracker) | {
            "injected": arguments.attack or "nothing",
            "skipped": notes.skipped_text() or "nothing",
        }
        if tracker.settings.oscillator._learns and tracker.settings.profile == "robust":
            about["learnt by the end"] = wording.oscillator_text(tracker.oscillator)
        page.write(
            arguments.report,
            digest,
            tracker.settings,
            about,
            list(notes.warnings.values()),
            remarks,
        )
    if summary.events and (arguments.fail_on_attack or arguments.fail_on_doubt):
        return ATTACK_SEEN
    vouched_for = summary.counts[State.NOMINAL] and not summary.stretches
    return NOT_VOUCHED_FOR if arguments.fail_on_doubt and not vouched_for else DONE
