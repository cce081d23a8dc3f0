"""`tsarm generate`."""

import shlex
from argparse import Namespace
from pathlib import Path

from tsarm.bench import firmware, workload
from tsarm.cli import inputs
from tsarm.cli.main import CHECK_FAILED, DONE, warn
from tsarm.codegen.tree import generate
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.model.errors import BuildError, InputError
from tsarm.model.spec import Spec
from tsarm.targets import harness
from tsarm.targets.processors import KIB, Processor, of_target

# Other attacks can cost twice as much as the one measured, and an instruction about 1.5 cycles.
_HEADROOM = 3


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
    elif processor.clock_hz:
        print(_pace(spec, tree, processor, processor.clock_hz))
    return not any(size.excess)


def _pace(spec: Spec, tree: Path, processor: Processor, clock_hz: int) -> str:
    """Whether the tree keeps up with an epoch each second while it is under attack."""
    try:
        cost = firmware.costliest_epoch(tree, processor, workload.onset_of_a_step(spec))
    except (BuildError, InputError) as error:
        return f"Whether it keeps 1 Hz is not known: {error}."
    said = f"Under a step attack an epoch takes {cost / 1e6:,.1f} M instructions, as emulated."
    if cost * _HEADROOM < clock_hz:
        return f"{said} That leaves room for 1 Hz at {clock_hz // 10**6} MHz."
    verdict = "cannot" if cost > clock_hz else "may not"
    advice = "--solver sparse" if spec.solver in ("osqp", "qocogen") else "a shorter --window"
    return f"{said} It {verdict} keep 1 Hz at {clock_hz // 10**6} MHz; try {advice}."
