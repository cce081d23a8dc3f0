"""`tsarm calibrate`."""

from argparse import Namespace
from contextlib import ExitStack

from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs
from tsarm.cli.main import DONE, warn
from tsarm.formats.oscillator_file import oscillator_text
from tsarm.model.errors import InputError
from tsarm.report import wording
from tsarm.tracking import pipeline
from tsarm.tracking.calibrate import calibrate
from tsarm.tracking.phase_tracker import PhaseTracker
from tsarm.tracking.spool import spooled
from tsarm.tracking.summary import Summary


def main(arguments: Namespace) -> int:
    """Fit, and write the file."""
    inputs.refuse_overwriting(arguments, arguments.out, arguments.plot)
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {arguments.plot}: the name must end in .png, .svg or .pdf")
    with ExitStack() as stack:
        with inputs.reading(arguments) as (recording, notes):
            batches = stack.enter_context(spooled(recording))
        found = calibrate(batches, arguments.phase)
        by_default = Summary.of(
            pipeline.track(PhaseTracker() if arguments.phase else Tracker(), batches)
        )
    if by_default.events:
        warn(
            "the default settings see an attack in this log; if it is one, these "
            "settings will hide its like"
        )
    if notes.steered or (by_default.steering.likely and not arguments.phase):
        warn(wording.STEERED)
    what = "Doppler" if found.from_doppler else "phase" if arguments.phase else "ranges"
    source = f"{found.epochs} epochs of {what} over {found.span_s:.0f} s"
    if found.warm_up_s:
        source += f", after a warm-up of {found.warm_up_s:.0f} s"
    text = oscillator_text(
        found.oscillator, f"Fitted by tsarm calibrate, with margin, to {source}."
    )
    arguments.out.write_text(text, "ascii")
    if arguments.plot:
        from tsarm.report import allan  # imports matplotlib

        allan.write(arguments.plot, *found.allan)
    print(f"{text}\nWrote {arguments.out}. It covers only the temperatures that this log saw.")
    return DONE
