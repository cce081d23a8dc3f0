"""`tsarm reproduce`."""

import json
from argparse import Namespace

from tsarm.cli.main import DONE
from tsarm.formats import utsa
from tsarm.paper.experiments import PUBLISHED_M, Experiments
from tsarm.paper.figures import all_figures
from tsarm.report import wording


def main(arguments: Namespace) -> int:
    """Write the figures and results.json, and print the table."""
    with open(arguments.recording, "rb") as file:
        experiments = Experiments(utsa.load(file, str(arguments.recording)))
    results = experiments.results()
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "results.json").write_text(json.dumps(results, indent=2) + "\n", "ascii")
    for name, figure in all_figures(experiments):
        figure.savefig(arguments.out / f"{name}.png", dpi=110)

    rows = [["Type II error, m", "published", "ours, the paper's formula", "ours, true RMS"]]
    for method, errors in results.items():
        published = f"{PUBLISHED_M[method]:,}" if method in PUBLISHED_M else "-"
        rows.append([method, published, *(f"{error:,.1f}" for error in errors.values())])
    print(f"{wording.table(rows)}\n\nWrote the figures and results.json in {arguments.out}.")
    return DONE
