"""Everything that `tsarm verify` checks about a tree."""

import shlex
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tsarm.bindings.earlier import SETTINGS_SINCE
from tsarm.bindings.library import Library
from tsarm.bindings.tracker import default_settings
from tsarm.codegen.manifest import Manifest
from tsarm.model import standard
from tsarm.model.errors import BuildError, InputError
from tsarm.targets import harness, recording
from tsarm.targets.processors import Processor, of_target, own_build
from tsarm.targets.recording import Run
from tsarm.verification import earlier, expected, windows
from tsarm.verification.expected import Agreement
from tsarm.verification.runs import runs


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What `verify` found. It is true if the tree passed, and prints as the verdict."""

    differences: dict[str, str]
    """Each file that is not as the manifest has it: `changed`, `missing` or `added`."""
    failures: list[str]
    """One sentence for each check that failed."""
    _windows: list[windows.Case] = field(default_factory=list, repr=False)
    _runs: dict[str, list[Agreement]] = field(default_factory=dict, repr=False)

    @property
    def passed(self) -> bool:
        """Whether every check passed. An edited file that changes no result does not fail it."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        lines = [f"Differs from the manifest: {n} ({how})" for n, how in self.differences.items()]
        lines += [f"FAILED: {failure}" for failure in self.failures]
        if self.passed:
            runs_ = " and ".join(f"{len(found)} runs on {on}" for on, found in self._runs.items())
            lines.append(f"Passed: {len(self._windows)} windows, and every field of {runs_}.")
        return "\n".join(lines)


def verify(
    tree: str | Path,
    target: str = "host",
    *,
    toolchain: str | Path | None = None,
    emulator: str | Sequence[str] = (),
) -> Verification:
    """Hold a generated tree to the declared QP and to the Python tracker.

    The tree is always checked on this machine. A `target` of `tsarm verify` also runs it
    cross-compiled under QEMU. So does a CMake `toolchain` file for Linux, through the command
    `emulator`.
    """
    tree = Path(tree)
    manifest = Manifest.read(tree)
    processors = of_target(target)
    if toolchain is not None:
        command = shlex.split(emulator) if isinstance(emulator, str) else emulator
        processors = [*processors, own_build(Path(toolchain), command)]
    elif emulator:
        raise InputError("an emulator runs what a toolchain builds; give both")
    for processor in processors:  # say what is missing before the slow part
        processor.require_tools()

    differences = manifest.differences(tree)
    if manifest.declaration != standard.declaration():
        failure = "the tree was generated from another QP than model/qp.py now declares"
        return Verification(differences=differences, failures=[f"{failure}; generate it again"])
    try:
        library = Library.open(tree)
    except BuildError as error:
        if not differences:
            raise
        return Verification(differences=differences, failures=[f"it does not build: {error}"])

    cases, chosen = list(windows.verify(library)), runs(manifest.spec)
    if manifest.is_current:
        found = {"the host": [_on_host(library, run) for run in chosen]}
    else:
        found = {"the host, against the truth": list(earlier.against_the_truth(library))}
    found |= {p.name: list(_on_target(tree, p, chosen)) for p in processors}
    failures = [*_setting_failures(library), *windows.failures(cases, manifest.spec)]
    failures += [f"run {a.name} on {on}: {a.fault}" for on in found for a in found[on] if a.fault]
    return Verification(differences=differences, failures=failures, _windows=cases, _runs=found)


def _setting_failures(library: Library) -> Iterator[str]:
    config = library._c.tsarm_default_config()
    for name, value in library._config_fields(default_settings(library.spec)).items():
        if library._revision < SETTINGS_SINCE.get(name, 1):
            continue
        found = list(getattr(config, name)) if isinstance(value, list) else getattr(config, name)
        if found != value:
            yield f"the default config's {name} is {found}, not {value}"


def _on_host(library: Library, run: Run) -> Agreement:
    try:
        found = expected.from_library(library, run)
    except InputError as error:
        return Agreement(run.name, float("inf"), f"it was refused: {error}")
    right = expected.from_reference(library.spec, run)
    return expected.compare(run.name, found, right, expected.tolerance_m(library.spec, run))


def encoded(tree: Path, chosen: Sequence[Run]) -> list[bytes]:
    """Runs for the harness, with the results to expect. These are the Python tracker's, or for a
    tree from an earlier release, the tree's own on this machine."""
    manifest = Manifest.read(tree)
    spec = manifest.spec
    if manifest.is_current:
        right = partial(expected.from_reference, spec)
    else:
        right = partial(expected.from_library, Library.open(tree))
    return [recording.encode(run, right(run), expected.tolerance_m(spec, run)) for run in chosen]


def _on_target(tree: Path, processor: Processor, chosen: list[Run]) -> Iterator[Agreement]:
    with tempfile.TemporaryDirectory() as scratch:
        for report in harness.replay(tree, processor, encoded(tree, chosen), Path(scratch)):
            fault = f"{report.wrong} results are not the expected ones" * bool(report.wrong)
            yield Agreement(report.name, report.error_m, fault)
