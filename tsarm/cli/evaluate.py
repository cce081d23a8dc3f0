"""`tsarm evaluate`."""

from argparse import Namespace

from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs
from tsarm.cli.main import DONE
from tsarm.evaluation import compare
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.model import standard
from tsarm.model.spec import Settings
from tsarm.report import wording

_HEADINGS = [
    "scenario",
    "method",
    "RMS m",
    "worst m",
    "alarm after s",
    "false alarms",
    "bound holds",
]
_FORMS = ["", "", ",.1f", ",.1f", ".3g", "", ".1%"]


def main(arguments: Namespace) -> int:
    """Print the table, and write it as JSON and CSV."""
    out, oscillator = arguments.out, load_oscillator(arguments.oscillator or "auto")
    inputs.refuse_overwriting(arguments, out / "results.csv", out / "results.json")
    settings = Settings(oscillator=oscillator, **inputs.waits(arguments))
    chosen = None
    if arguments.solver or arguments.library or not standard.is_standard():
        chosen = inputs.receiver_tracker(arguments)
    assert chosen is None or isinstance(chosen, Tracker)
    if arguments.inputs:
        with inputs.reading(arguments) as (batches, _):
            comparison = compare.Comparison(settings, batches, chosen)
    else:
        comparison = compare.Comparison(settings, chosen=chosen)
    outcomes = list(comparison.outcomes())
    out.mkdir(parents=True, exist_ok=True)
    compare.write(outcomes, out)

    print(_table(outcomes))
    if chosen and (differing := compare.differences(outcomes)):
        print(f"\nWhere {compare.CHOSEN} differs from the standard tracker:\n{_table(differing)}")
    elif chosen:
        print(f"\n{compare.CHOSEN} does as the standard tracker does in every scenario.")
    truth = "a Kalman filter on the clean input" if arguments.inputs else "the simulated clock"
    print(
        f"\n{len(comparison.clean)} epochs, onset at {comparison.onset_s:.0f} s, "
        f"errors against {truth}. "
        f"The rival's gate is {comparison.gate_sigmas:g} sigma.\nWrote results.json "
        f"and results.csv in {out}."
    )
    return DONE


def _table(outcomes: list[compare.Outcome]) -> str:
    rows = [_HEADINGS + [f"{us:g} us" for us in compare.LIMITS_US.values()]]
    for outcome in outcomes:
        values = list(outcome.fields().values())
        figures = [
            "-" if v is None else format(v, form) for v, form in zip(values, _FORMS, strict=False)
        ]
        rows.append(
            figures + ["-" if v is None else "pass" if v else "FAIL" for v in values[len(_FORMS) :]]
        )
    return wording.table(rows)
