"""`tsarm demo`."""

from argparse import Namespace

from tsarm.bindings.library import Library
from tsarm.bindings.tracker import default_settings
from tsarm.cli.main import DONE
from tsarm.evaluation import demo
from tsarm.formats.output_csv import Writer
from tsarm.report import page, wording
from tsarm.report.digest import Digest


def main(arguments: Namespace) -> int:
    """Print the error with and without protection."""
    library = Library.open(arguments.library) if arguments.library else Library.default()
    print(
        f"A simulated receiver for {demo.EPOCHS} s, attacked from {demo.ONSET_S:.0f} s, "
        f"through the C library {library.spec.name}.\n"
    )
    rows, out = [["RMS time error", "unprotected", "protected"]], arguments.out
    outcomes = {label: demo.run(library, name) for label, name in demo.ATTACKS.items()}
    for label, outcome in outcomes.items():
        errors = (outcome.rms_m(column) for column in ("measured_bias_m", "bias_m"))
        rows.append([label, *(f"{wording.duration(e)} ({e:,.1f} m)" for e in errors)])
    print(wording.table(rows))

    out.mkdir(parents=True, exist_ok=True)
    for outcome, report in zip(
        outcomes.values(), ("report-type1.html", "report.html"), strict=True
    ):
        with Writer(out / f"{outcome.scenario.name}.csv") as writer:
            writer.write(outcome.rows)
        about = {
            "input": "simulated",
            "injected": outcome.scenario.about,
            "solver": library.spec.solver,
        }
        page.write(out / report, Digest.of(outcome.rows), default_settings(library.spec), about)
    print(f"\nWrote each attack's CSV and report in {out}; open {out / 'report.html'}.")
    return DONE
