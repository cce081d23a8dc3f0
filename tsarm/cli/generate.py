"""`tsarm generate`."""

import re
import shlex
from argparse import Namespace
from pathlib import Path

from tsarm.bench import pace
from tsarm.cli import inputs
from tsarm.cli.main import CHECK_FAILED, DONE, warn
from tsarm.codegen.tree import generate
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.model.errors import BuildError, InputError
from tsarm.model.spec import Spec
from tsarm.report import wording
from tsarm.targets import harness
from tsarm.targets.processors import KIB, Processor, of_target

# The library's name for tsarm_init ends with the tree's sizes, which a header hides.
_WITH_SIZES = re.compile(r"(?<=_init)_L\d+_N\d+\w*$")


def main(arguments: Namespace) -> int:
    """Write the tree and say what to do next."""
    oscillator = load_oscillator(arguments.oscillator or "auto")
    spec = Spec(
        arguments.window,
        arguments.satellites,
        arguments.solver,
        arguments.unfused,
        oscillator,
        arguments.prefix.rstrip("_"),
        **inputs.waits(arguments),
    )
    out = arguments.out or Path("generated_c", spec.name)
    processors = of_target(arguments.target)
    for path in generate(spec, out):
        warn(f"a generated file had been edited; the edited copy is now {path}")
    print(f"Wrote {out}: {spec.solver}, window {spec.window}, up to {spec.satellites} satellites.")
    print(f"Check it with: tsarm verify {shlex.quote(str(out))}")
    fits = [_fits(spec, out, processor) for processor in processors]
    return DONE if all(fits) else CHECK_FAILED


def _fits(spec: Spec, tree: Path, processor: Processor) -> bool:
    """Say what the tree takes there, and what to choose if it is too large or too slow."""
    size = harness.footprint(tree, processor)
    stack = f"{size.stack_bytes / KIB:,.1f} KiB for the stack"
    besides = stack if processor.bare_metal else f"a tsarm_t and {stack}"
    print(
        f"On {processor.name}: {size.flash_bytes / KIB:,.1f} KiB of flash, and "
        f"{size.static_bytes / KIB:,.1f} KiB of RAM besides {besides}."
    )
    if not processor.bare_metal:
        return True
    rows = [
        [_WITH_SIZES.sub("", name), "no bound" if most is None else f"{most:,}"]
        for name, most in size.stack_bounds.items()
    ]
    print(wording.table([["function", "most stack B"], *rows]))
    fits = not any(size.excess)
    if not fits:
        print(f"It does not fit the {processor.chip}: {size.excess_text()}.")
    try:
        if not (fits and _keeps_up(spec, tree, processor)):
            print(_advice(spec, processor))
    except (BuildError, InputError) as error:
        if not fits:
            print(f"{_options(harness.spec_that_fits(spec, processor))} fits.")
        print(f"Whether it keeps 1 Hz is not known: {error}.")
    return fits


def _keeps_up(spec: Spec, tree: Path, processor: Processor) -> bool:
    """Say whether the tree keeps up with an epoch each second while it is under attack."""
    cost, clock_hz = pace.cost(spec, tree, processor), processor.clock_hz or 0
    chip = f"1 Hz on the {processor.chip} at {clock_hz // 10**6} MHz"
    print(f"Under a step attack an epoch takes {cost / 1e6:,.1f} M instructions, as emulated.")
    if cost <= pace.limit(processor):
        print(f"That leaves room for {chip}.")
        return True
    print(
        f"It {'cannot' if cost > clock_hz else 'may not'} keep {chip}: above "
        f"{pace.limit(processor) / 1e6:,.1f} M, costlier attacks have no room."
    )
    return False


def _advice(spec: Spec, processor: Processor) -> str:
    if not (found := pace.spec_that_keeps_up(spec, processor)):
        return "No solver keeps 1 Hz there at any window; choose a faster chip."
    other, cost = found
    return f"{_options(other)} fits and keeps 1 Hz: it takes {cost / 1e6:,.1f} M instructions."


def _options(spec: Spec) -> str:
    return f"--solver {spec.solver} --window {spec.window}"
