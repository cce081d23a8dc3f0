"""Whether a tree keeps up with an epoch each second on a chip, and if not, which tree does."""

from dataclasses import replace
from pathlib import Path

from tsarm.bench import firmware, workload
from tsarm.bindings import build
from tsarm.model.errors import InputError
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.spec import Spec
from tsarm.targets import harness
from tsarm.targets.processors import Processor

# Cycles to allow for each instruction measured. With no FPU, the costliest attacks that
# benchmarks/worst_epoch.py finds take up to three times the step, and an instruction 1.5 cycles.
_HEADROOM = 5
# The cost falls more slowly than the window, so each shorter try aims at this part of the limit.
_AIM = 0.9


def cost(spec: Spec, tree: Path, processor: Processor) -> int:
    """The instructions of the costliest epoch under a step attack."""
    return firmware.costliest_epoch(tree, processor, workload.onset_of_a_step(spec))


def limit(processor: Processor) -> int:
    """The highest such cost that leaves room for 1 Hz."""
    return (processor.clock_hz or 0) // _HEADROOM


def spec_that_keeps_up(spec: Spec, processor: Processor) -> tuple[Spec, int] | None:
    """A spec that was built and run, and both fits and keeps 1 Hz, with its cost. It gives up the
    solver before any of the window, since the window is what finds an attack."""
    spec = harness.spec_that_fits(spec, processor)
    while (found := cost(spec, build.tree_for(spec), processor)) > limit(processor):
        if spec.solver != "banded" and _has_banded(spec):
            spec = replace(spec, solver="banded")
        elif spec.window > MIN_WINDOW:
            window = int(spec.window * _AIM * limit(processor) / found)
            spec = replace(spec, window=max(window, MIN_WINDOW))
        else:
            return None
    return spec, found


def _has_banded(spec: Spec) -> bool:
    """The banded solver is the cheapest, but is refused for a changed QP."""
    try:
        build.tree_for(replace(spec, solver="banded"))
    except InputError:
        return False
    return True
