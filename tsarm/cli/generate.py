"""`tsarm generate`."""

import shlex
from argparse import Namespace
from pathlib import Path

from tsarm.cli.main import DONE, warn
from tsarm.codegen.tree import generate
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.model.spec import Spec


def main(arguments: Namespace) -> int:
    """Write the tree and say what to do next."""
    oscillator = load_oscillator(arguments.oscillator or "paper")
    spec = Spec(
        arguments.window, arguments.satellites, arguments.solver, arguments.unfused, oscillator
    )
    out = arguments.out or Path("generated_c", spec.name)
    for path in generate(spec, out):
        warn(f"a generated file had been edited; the edited copy is now {path}")
    print(f"Wrote {out}: {spec.solver}, window {spec.window}, up to {spec.satellites} satellites.")
    print(f"Check it with: tsarm verify {shlex.quote(str(out))}")
    return DONE
