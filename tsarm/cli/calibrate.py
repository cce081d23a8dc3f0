"""`tsarm calibrate`."""

from argparse import Namespace

from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs
from tsarm.cli.main import DONE, warn
from tsarm.formats.oscillator_file import oscillator_text
from tsarm.report import wording
from tsarm.tracking import pipeline
from tsarm.tracking.calibrate import calibrate
from tsarm.tracking.summary import Summary


def main(arguments: Namespace) -> int:
    """Fit, and write the file."""
    inputs.refuse_overwriting(arguments, arguments.out)
    with inputs.reading(arguments) as (recording, notes):
        batches = list(recording)
    found = calibrate(batches)

    by_default = Summary.of(pipeline.track(Tracker(), batches))
    if by_default.events:
        warn(
            "the default settings see an attack in this log; if it is one, these "
            "settings will hide its like"
        )
    if notes.steered or by_default.steering.likely:
        warn(wording.STEERED)
    what = "Doppler" if found.from_doppler else "ranges"
    source = f"{found.epochs} epochs of {what} over {found.span_s:.0f} s"
    text = oscillator_text(
        found.oscillator, f"Fitted by tsarm calibrate, with margin, to {source}."
    )
    arguments.out.write_text(text, "ascii")
    print(f"{text}\nWrote {arguments.out}. It covers only the temperatures that this log saw.")
    return DONE
