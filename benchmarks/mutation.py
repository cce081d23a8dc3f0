"""Does `tsarm verify` notice a wrong tracker? python benchmarks/mutation.py [--seed S] [--count N]

Each mutant is the committed tree with one change: a tuning constant halved or doubled, or one
seeded change of an operator or a number in the tracker's C. It is caught if the harness, playing
the runs of `verify`, does not print PASS. Survivors are listed.
"""

import argparse
import random
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from pathlib import Path
from typing import NamedTuple

from tsarm import firmware_harness
from tsarm.bindings import build
from tsarm.codegen import constants
from tsarm.model import tuning
from tsarm.model.spec import Spec
from tsarm.verification.runs import runs
from tsarm.verification.tree import encoded

# Only the tracker is mutated, and the banded solver takes each mutant through the runs soonest.
SPEC = Spec(solver="banded")
TREE = build.tree_for(SPEC)
BACK_ENDS = Path(constants.__file__).parent / "backends"
HARNESS = Path(firmware_harness.__file__).parent
# The solver is held to the declaration on windows, and the checks of input have tests of their own.
NOT_TRACKER = ("tsarm.c", "tsarm_residual.c", *(path.name for path in BACK_ENDS.glob("*.c")))
# The banded tree does not use the first two, and verify reads the third from the default config.
NOT_PLAYED = ("KINK_REACH", "LEAST_COST", "PAPER_LAMBDA")
SWAPS = {
    " + ": " - ", " - ": " + ", " * ": " / ", " / ": " * ", " += ": " -= ", " -= ": " += ",
    " < ": " > ", " > ": " < ", " <= ": " > ", " >= ": " < ", " == ": " != ", " != ": " == ",
    " && ": " || ", " || ": " && ", "tsarm_min(": "tsarm_max(", "tsarm_max(": "tsarm_min(",
    "[BIAS]": "[DRIFT]", "[DRIFT]": "[BIAS]", "0.5 ": "0.6 ", "2.0 ": "3.0 ", "fabs(": "(",
}  # fmt: skip
NOT_COMPILED = re.compile(r"(?s)/\*.*?\*/|#if TSARM_UNFUSED.*?#endif")


class Mutant(NamedTuple):
    file: str
    start: int
    end: int
    text: str

    def __str__(self) -> str:
        source = (TREE / "src" / self.file).read_text()
        before = source[: self.start].split("\n")
        line = f"{before[-1]}<<{self.text}>>{source[self.end :].splitlines()[0]}"
        return f"{self.file}:{len(before)}: {line.strip()}"


def constant_mutants() -> Iterator[Mutant]:
    source = (TREE / "src" / "tsarm_tuning.h").read_text()
    for name, _ in constants.documented(tuning):
        line = re.search(rf"#define {name}( .*)", source)
        assert line is not None
        numbers = re.compile(r"\d[\d.]*(?:e[-+]\d+)?").finditer(source, *line.span(1))
        for number in () if name in NOT_PLAYED else numbers:
            kind = int if number[0].isdigit() else float
            for factor in (0.5, 2):
                yield Mutant(
                    "tsarm_tuning.h", *number.span(), repr(kind(float(number[0]) * factor))
                )


def operator_mutants() -> Iterator[Mutant]:
    for path in sorted((TREE / "src").glob("*.c")):
        code = NOT_COMPILED.sub(lambda found: "#" * len(found[0]), path.read_text())
        for old, new in () if path.name in NOT_TRACKER else SWAPS.items():
            for found in re.finditer(re.escape(old), code):
                yield Mutant(path.name, *found.span(), new)


class Rig:
    """Builds the harness around mutants, compiling only what each one changes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sources = [*TREE.glob("src/*.c"), HARNESS / "replay.c", HARNESS / "linux/main.c"]
        (folder / "recording.bin").write_bytes(b"".join(encoded(TREE, runs(SPEC))))
        self._cc(folder, "-c", *self._sources)

    @staticmethod
    def _cc(folder: Path, *arguments: object) -> bool:
        names = (
            "PREFIX=tsarm",
            "HEADER=<tsarm.h>",
            "REVISION=TSARM_REVISION",
            "MAX_SATELLITES=TSARM_MAX_SATELLITES",
        )
        command = ["cc", f"-I{TREE}/include", "-ffp-contract=off", *(f"-DTREE_{n}" for n in names)]
        done = subprocess.run([*command, *map(str, arguments)], cwd=folder, capture_output=True)
        return done.returncode == 0

    def passes(self, mutant: Mutant) -> bool | None:
        """None if the mutant does not compile."""
        with tempfile.TemporaryDirectory() as name:
            folder = Path(shutil.copytree(TREE / "src", Path(name, "src")))
            source = (folder / mutant.file).read_text()
            before, after = source[: mutant.start], source[mutant.end :]
            (folder / mutant.file).write_text(before + mutant.text + after)
            changed = mutant.file if mutant.file.endswith(".c") else before.split("#define ")[-1]
            parts = [
                path.name
                if path.name == changed or changed.split()[0] in path.read_text()
                else self._folder / f"{path.stem}.o"
                for path in self._sources
            ]
            if not self._cc(folder, *parts, "-lm", "-pthread"):
                return None
            command = ["timeout", "20", str(folder / "a.out"), str(self._folder / "recording.bin")]
            return subprocess.run(command, capture_output=True).returncode == 0


def survivors(mutants: list[Mutant]) -> tuple[list[Mutant], int]:
    """Those that pass, and how many were built."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(cpu_count()) as pool:
        rig = Rig(Path(folder))
        assert rig.passes(Mutant("tsarm.c", 0, 0, "")), "the tree fails as it is"
        outcomes = list(pool.map(rig.passes, mutants))
    alive = [mutant for mutant, passed in zip(mutants, outcomes, strict=True) if passed]
    return alive, len(mutants) - outcomes.count(None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=300, help="of operator mutants")
    arguments = parser.parse_args()
    operators = list(operator_mutants())
    chosen = random.Random(arguments.seed).sample(operators, min(arguments.count, len(operators)))
    for kind, mutants in (("constants", list(constant_mutants())), ("operators", sorted(chosen))):
        alive, built = survivors(mutants)
        print(f"{kind}: {built - len(alive)} of {built} caught", *alive, sep="\n  ")
