"""`tsarm bench`."""

import json
from argparse import Namespace

from tsarm import wording
from tsarm.bench import host
from tsarm.cli.main import DONE
from tsarm.model.spec import MAX_WINDOW

# Heading and number format of each key.
_COLUMNS = {
    "solver": ("solver", ""),
    "window": ("L", ""),
    "scenario": ("scenario", ""),
    "mean_us": ("step us", ",.2f"),
    "max_us": ("worst", ",.2f"),
    "error_m": ("error m", ".0e"),
    "solve_mean_us": ("bare solve us", ",.1f"),
    "solve_max_us": ("worst", ",.1f"),
    "solve_error_m": ("error m", ".0e"),
}


def main(arguments: Namespace) -> int:
    """Print a row for each window, scenario and back end."""
    solvers = arguments.solver or list(MAX_WINDOW)
    rows = [row for window in arguments.window or [50] for row in host.measure(solvers, window)]
    if arguments.json:
        print(json.dumps(rows, indent=2))
        return DONE
    keys = [key for key in _COLUMNS if any(key in row for row in rows)]
    cells = [[format(row[key], _COLUMNS[key][1]) for key in keys] for row in rows]
    print(wording.table([[_COLUMNS[key][0] for key in keys], *cells]))
    return DONE
