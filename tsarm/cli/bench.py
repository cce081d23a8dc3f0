"""`tsarm bench`."""

import json
from argparse import Namespace
from collections.abc import Callable

from tsarm.bench import firmware, host, workload
from tsarm.bindings import build
from tsarm.bindings.library import Library
from tsarm.cli import inputs
from tsarm.cli.main import CHECK_FAILED, DONE, warn
from tsarm.codegen.manifest import Manifest
from tsarm.model.epoch import Epochs
from tsarm.model.errors import InputError
from tsarm.model.spec import MAX_WINDOW, Spec
from tsarm.report import wording
from tsarm.targets.processors import of_target
from tsarm.targets.recording import Run

# Heading and number format of each key.
_COLUMNS = {
    "processor": ("processor", ""),
    "solver": ("solver", ""),
    "window": ("L", ""),
    "scenario": ("scenario", ""),
    "flash_bytes": ("flash B", ","),
    "ram_bytes": ("RAM B", ","),
    "stack_bytes": ("of it stack", ","),
    "stack_bound_bytes": ("stack bound", ","),
    "mean_instructions": ("instructions", ","),
    "max_instructions": ("worst", ","),
    "mean_us": ("step us", ",.2f"),
    "max_us": ("worst", ",.2f"),
    "error_m": ("error m", ".0e"),
    "solve_mean_us": ("bare solve us", ",.1f"),
    "solve_max_us": ("worst", ",.1f"),
    "solve_error_m": ("error m", ".0e"),
    "note": ("does not fit", ""),
}


def main(arguments: Namespace) -> int:
    """Print a row for each window, scenario and back end."""
    rows = [{"target": arguments.target} | row for row in _measure(arguments)]
    if arguments.json:
        print(json.dumps(rows, indent=2))
    else:
        keys = [key for key in _COLUMNS if any(row.get(key) is not None for row in rows)]
        cells = [
            ["" if r.get(k) is None else format(r[k], _COLUMNS[k][1]) for k in keys] for r in rows
        ]
        print(wording.table([[_COLUMNS[key][0] for key in keys], *cells]))
        if "mean_instructions" in keys:
            print(
                "Instructions for each epoch are counted under emulation; they "
                "are not a board's timing."
            )
        elif "mean_us" not in keys and arguments.target == "rpi":
            print("Emulated, so there are no times. Run this on the Raspberry Pi for those.")
    if wrong := [row for row in rows if row.get("wrong_epochs")]:
        warn(f"{len(wrong)} runs gave other results than expected; tsarm verify says more")
    return CHECK_FAILED if wrong else DONE


def _measure(arguments: Namespace) -> list[dict[str, object]]:
    if arguments.library and (arguments.solver or arguments.window):
        raise InputError(
            "a --library has its own solver and window; leave --solver and --window out"
        )
    if arguments.out and arguments.target == "host":
        raise InputError("--out keeps the firmware images, so it needs a --target")
    processors = of_target(arguments.target)
    for processor in processors:  # say what is missing before the slow part
        processor.require_tools()
    specs = [
        Spec(w, solver=s) for w in arguments.window or [50] for s in arguments.solver or MAX_WINDOW
    ]
    workloads = _workloads(arguments)
    trees = [arguments.library] if arguments.library else [build.tree_for(spec) for spec in specs]
    if not processors:
        return list(host.measure([Library.open(tree) for tree in trees], workloads))
    return [
        row
        for processor in processors
        for tree in trees
        for row in firmware.measure(
            tree, processor, workloads(Manifest.read(tree).spec), arguments.out
        )
    ]


def _workloads(arguments: Namespace) -> Callable[[Spec], list[Run]]:
    if not arguments.inputs:
        return workload.standard
    with inputs.reading(arguments) as (batches, _):
        own = [Run("recording", Epochs.join(batches))]
    return lambda _: own
