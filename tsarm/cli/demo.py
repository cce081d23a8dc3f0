"""`tsarm demo`."""

from argparse import Namespace

from tsarm import demo, wording
from tsarm.bindings.library import Library
from tsarm.cli.main import DONE
from tsarm.formats.output_csv import Writer


def main(arguments: Namespace) -> int:
    """Print the error with and without protection."""
    library = Library.open(arguments.library) if arguments.library else Library.default()
    print(
        f"A simulated receiver for {demo.EPOCHS} s, attacked from {demo.ONSET_S:.0f} s, "
        f"through the C library {library.spec.name}.\n"
    )
    rows = [["RMS time error", "unprotected", "protected"]]
    for label, name in (("Type I (step)", "type1"), ("Type II (ramp)", "type2")):
        outcome = demo.run(library, name)
        errors = (outcome.rms_m(column) for column in ("measured_bias_m", "bias_m"))
        rows.append([label, *(f"{wording.duration(e)} ({e:,.1f} m)" for e in errors)])
        if arguments.out:
            arguments.out.mkdir(parents=True, exist_ok=True)
            with Writer(arguments.out / f"{name}.csv") as writer:
                writer.write(outcome.rows)
    print(wording.table(rows))
    return DONE
