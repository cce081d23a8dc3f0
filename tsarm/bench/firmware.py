"""What a tree costs on an emulated target."""

import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tsarm.bindings.library import Library
from tsarm.codegen.manifest import Manifest
from tsarm.model.result import RESULT
from tsarm.targets import harness, recording
from tsarm.targets.processors import Processor
from tsarm.targets.recording import Run
from tsarm.verification import expected
from tsarm.verification.tree import encoded


def costliest_epoch(tree: Path, processor: Processor, run: Run) -> int:
    """The most instructions that a measured epoch takes. The results are not checked."""
    limited = run._replace(epochs=run.epochs._limited(Manifest.read(tree).spec.satellites))
    content = recording.encode(limited, np.zeros(0, RESULT), 0.0)
    with tempfile.TemporaryDirectory() as scratch:
        return harness.replay(tree, processor, [content], Path(scratch))[0].worst


def measure(
    tree: Path, processor: Processor, runs: Sequence[Run], out: Path | None = None
) -> Iterator[dict[str, object]]:
    """A row for each run. The programs are kept in `out`, if given."""
    spec, size = Manifest.read(tree).spec, harness.footprint(tree, processor)
    row: dict[str, object] = {
        "processor": processor.name,
        "solver": spec.solver,
        "window": spec.window,
        "fits": not any(size.excess),
        "mean_instructions": None,
        "max_instructions": None,
        "flash_bytes": size.flash_bytes,
    }
    if any(size.excess):
        row |= {"ram_bytes": size.static_bytes + size.stack_bytes, "note": size.excess_text()}
        yield from (row | {"scenario": run.name} for run in runs)
        return
    runs = [run._replace(epochs=run.epochs._limited(spec.satellites)) for run in runs]
    with tempfile.TemporaryDirectory() as scratch:
        folder = out / f"{processor.name}-{spec.name}" if out else Path(scratch)
        reports = harness.replay(tree, processor, encoded(tree, runs), folder)
    for run, report in zip(runs, reports, strict=True):
        costs: dict[str, dict[str, object]] = {
            "instructions": {"mean_instructions": report.mean, "max_instructions": report.worst},
            "ns": {"mean_us": report.mean / 1000, "max_us": report.worst / 1000},
        }
        on_host = recording.comparable(expected.from_library(Library.open(tree), run))
        tracker_bytes = 0 if processor.bare_metal else report.tracker_bytes
        yield (
            row
            | costs.get(report.unit, {})
            | {
                "scenario": run.name,
                "ram_bytes": size.static_bytes + tracker_bytes + report.stack_bytes,
                "stack_bytes": report.stack_bytes,
                "stack_bound_bytes": size.stack_bytes if size.stack_is_bounded else None,
                "identical": report.crc == zlib.crc32(on_host.tobytes()),
                "wrong_epochs": report.wrong,
                "error_m": report.error_m,
            }
        )
