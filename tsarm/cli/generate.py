"""`tsarm generate`."""

import shlex
from argparse import Namespace
from pathlib import Path

from tsarm.cli.main import CHECK_FAILED, DONE, warn
from tsarm.codegen.tree import generate
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.model.spec import Spec
from tsarm.targets import harness
from tsarm.targets.processors import KIB, Processor, of_target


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
    size = harness.footprint(tree, processor)
    stack = f"{size.stack_bytes / KIB:,.1f} KiB for the stack"
    besides = stack if processor.bare_metal else f"a tsarm_t and {stack}"
    print(
        f"On {processor.name}: {size.flash_bytes / KIB:,.1f} KiB of flash, and "
        f"{size.static_bytes / KIB:,.1f} KiB of RAM besides {besides}."
    )
    if any(size.excess):
        other = harness.spec_that_fits(spec, processor)
        print(
            f"It does not fit: {size.excess_text()}. --solver {other.solver} "
            f"--window {other.window} does."
        )
    return not any(size.excess)
