"""Builds the firmware harness around a tree, runs it, and reads what it reports."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from tsarm import firmware_harness
from tsarm.bindings import build
from tsarm.codegen.manifest import LIBRARY_FOLDERS, NAME, Manifest, copy_of
from tsarm.model.errors import BuildError, InputError
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.spec import Spec
from tsarm.targets import stack
from tsarm.targets.processors import KIB, Processor, find_tool

_HARNESS = Path(firmware_harness.__file__).parent
_TIMEOUT_S = 1800
# Where there is no bound, as on Linux, the stack is taken to be this and the largest frame, which
# in QOCOGEN's unrolled code grows with the window.
_OTHER_FRAMES_BYTES = 4608
_LEAST_STACK_BYTES = 4 * KIB  # what the linker scripts keep free
_INTERRUPT_BYTES = 108  # the most that a Cortex-M pushes for the harness's one interrupt


@dataclass(frozen=True)
class Footprint:
    """Bare metal: the library, what it takes from libm and libgcc, one tracker and the harness,
    without the recording or the stack. Linux: the library alone."""

    processor: Processor
    flash_bytes: int
    static_bytes: int
    stack_bytes: int
    """What to keep free for the stack. Bare metal: enough for the harness, or any function."""
    stack_bounds: dict[str, int | None]
    """Bare metal: the most that each public function can take, or None if that has no bound."""

    @property
    def stack_is_bounded(self) -> bool:
        """Whether `stack_bytes` is a bound, and not an estimate."""
        return bool(self.stack_bounds) and None not in self.stack_bounds.values()

    @property
    def excess(self) -> tuple[int, int]:
        """Bytes by which flash and RAM, with room for the stack, are over."""
        flash, ram = self.processor.flash_bytes, self.processor.ram_bytes
        if flash is None or ram is None:
            return 0, 0
        return max(self.flash_bytes - flash, 0), max(self.static_bytes + self.stack_bytes - ram, 0)

    def excess_text(self) -> str:
        """Empty if it fits."""
        pairs = zip(self.excess, ("flash", "RAM"), strict=True)
        return " and ".join(
            f"{over / KIB:,.1f} KiB too much {what}" for over, what in pairs if over
        )


def _cmake(*arguments: object) -> None:
    build.run_tool([find_tool("cmake", "cmake"), *map(str, arguments)])


def _built_files(tree: Path) -> list[str]:
    """All that CMake may read of a tree."""
    if not (tree / "CMakeLists.txt").is_file():
        raise BuildError(f"{tree} lacks CMakeLists.txt; put that back, or generate the tree again")
    return [*Manifest.read(tree).c_files(tree, (*LIBRARY_FOLDERS, "ubx")), "CMakeLists.txt", NAME]


def _library_build(tree: Path, processor: Processor) -> Path:
    """A cached folder with the cross-compiled library and what needs no recording."""
    compiler, spec = processor.compiler(), Manifest.read(tree).spec
    harness = [p for p in sorted(_HARNESS.rglob("*")) if p.is_file() and p.suffix != ".pyc"]
    listed = _built_files(tree)
    files = [*(tree / name for name in listed), *harness, Path(stack.__file__)]
    key = build.content_key(files, build.run_tool([compiler, "--version"]))

    def fill(out: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch, copy_of(tree, listed) as copy:
            names = stack.entry_points(copy, processor) if processor.bare_metal else []
            built = Path(scratch)
            _build(copy, processor, built, f"-DTSARM_ENTRY_POINTS={';'.join(names)}")
            shutil.copy(built / "tsarm" / f"lib{spec.prefix}.a", out / "library.a")
            shutil.copy(built / ("footprint.elf" if processor.bare_metal else "replay"), out)
            (out / "stack.json").write_text(json.dumps(_stack_needs(built, names, processor)))

    return build.cached(f"{processor.name}-{spec.name}-{key}", fill)


def _stack_needs(
    built: Path, names: list[str], processor: Processor
) -> tuple[int, dict[str, int | None]]:
    """The `stack_bytes` and `stack_bounds` of a footprint."""
    bounds = {}
    if processor.bare_metal:
        bounds = stack.bounds(built / "everything.elf", [*names, "reset"], built, processor)
        if whole := bounds.pop("reset"):
            deepest = max([whole, *filter(None, bounds.values())])
            return max(deepest + _INTERRUPT_BYTES, _LEAST_STACK_BYTES), bounds
    largest = max(size or 0 for size in stack.compiled_frames(built / "tsarm").values())
    return _OTHER_FRAMES_BYTES + largest, bounds


def _build(tree: Path, processor: Processor, out: Path, *options: str) -> None:
    chosen = f"-DCMAKE_TOOLCHAIN_FILE={processor.toolchain_file}", f"-DTSARM_TREE={tree.absolute()}"
    _cmake("-S", _HARNESS, "-B", out, *chosen, *options)
    _cmake("--build", out, "--parallel", os.cpu_count() or 1)


def footprint(tree: Path, processor: Processor) -> Footprint:
    """Cross-compile `tree` and size it."""
    folder = _library_build(tree, processor)
    built = folder / ("footprint.elf" if processor.bare_metal else "library.a")
    totals = build.run_tool([processor.tool("size"), "--totals", str(built)]).splitlines()[-1]
    text, data, bss = map(int, totals.split()[:3])
    stack_bytes, bounds = json.loads((folder / "stack.json").read_text())
    return Footprint(processor, text + data, data + bss, stack_bytes, bounds)


def spec_that_fits(spec: Spec, processor: Processor) -> Spec:
    """The smallest solver of the same kind, at the same window or as near as fits."""
    spec = replace(spec, solver="banded" if spec.solver == "banded" else "sparse", unfused=False)
    while spec.window > MIN_WINDOW and any(
        (found := footprint(build.tree_for(spec), processor)).excess
    ):
        spec = replace(
            spec, window=int(spec.window * (0.99 - found.excess[1] / found.static_bytes))
        )
    return spec


def _room_bytes(tree: Path, processor: Processor) -> int:
    """What is left for a recording."""
    if processor.flash_bytes is None:
        return sys.maxsize
    size = footprint(tree, processor)
    if any(size.excess):
        raise InputError(f"{tree} does not fit {processor.name}: {size.excess_text()}")
    return processor.flash_bytes - size.flash_bytes - KIB


def make_programs(tree: Path, processor: Processor, content: bytes, out: Path) -> None:
    """Write recording.bin and the programs that replay it into `out`."""
    if len(content) > (room := _room_bytes(tree, processor)):
        raise InputError(
            f"the recording takes {len(content) // KIB:,} KiB, and {processor.name} has "
            f"{room // KIB:,} KiB of flash left; use a shorter one"
        )
    out.mkdir(parents=True, exist_ok=True)
    (out / "recording.bin").write_bytes(content)
    options, programs = [], ["replay"]
    if processor.bare_metal:
        archive = _library_build(tree, processor) / "library.a"
        options = [
            f"-DTSARM_RECORDING={out.absolute()}/recording.bin",
            f"-DTSARM_ARCHIVE={archive}",
        ]
        programs = ["board.*", "qemu.*"]
    elif processor.prefix:  # a user's toolchain is never cached: nothing tells when it changes
        shutil.copy(_library_build(tree, processor) / "replay", out)
        return
    with tempfile.TemporaryDirectory() as scratch, copy_of(tree, _built_files(tree)) as copy:
        _build(copy, processor, Path(scratch), *options)
        for pattern in programs:
            for program in Path(scratch).glob(pattern):
                shutil.copy(program, out)


class Report(NamedTuple):
    """The harness's line for one run."""

    name: str
    wrong: int
    error_m: float
    crc: int
    unit: str
    """Of `mean` and `worst`, the cost of an epoch."""
    mean: int
    worst: int
    stack_bytes: int
    tracker_bytes: int

    @classmethod
    def parse(cls, line: str) -> "Report":
        """From the text that the harness prints."""
        text = dict(field.split("=") for field in line.split())
        wrong, error_pm, crc, *rest = (
            int(text[key])
            for key in ("wrong", "error_pm", "crc", "mean", "max", "stack", "tracker")
        )
        return cls(text["run"], wrong, error_pm / 1e12, crc, text["unit"], *rest)


def run(processor: Processor, folder: Path) -> list[Report]:
    """Run the programs that `make_programs` wrote."""
    program = ["qemu.elf"] if processor.bare_metal else ["replay", "recording.bin"]
    command = [*processor.launcher(), *(str(folder.absolute() / name) for name in program)]
    try:
        done = subprocess.run(
            command + ["--time"] * processor.native,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        raise BuildError(
            f"the harness did not finish on {processor.name} in {_TIMEOUT_S} s"
        ) from None
    said = done.stdout + done.stderr
    if not {"PASS", "FAIL"} & set(said.split()):
        raise BuildError(f"the harness stopped on {processor.name}: {said.strip()[-500:]}")
    return [Report.parse(line) for line in said.splitlines() if line.startswith("run=")]


def replay(tree: Path, processor: Processor, runs: Sequence[bytes], out: Path) -> list[Report]:
    """Play encoded runs, in as many images as the flash needs. They are kept in `out`."""
    room, images, reports = _room_bytes(tree, processor), [b""], []
    for encoded in runs:
        if images[-1] and len(images[-1]) + len(encoded) > room:
            images.append(b"")
        images[-1] += encoded
    for number, content in enumerate(images, 1):
        folder = out if number == 1 else out / f"part-{number}"
        make_programs(tree, processor, content, folder)
        reports += run(processor, folder)
    if processor.ram_bytes:
        free_bytes = processor.ram_bytes - footprint(tree, processor).static_bytes
        if any(report.stack_bytes >= free_bytes for report in reports):
            raise BuildError(f"the stack overflowed on {processor.name}; choose a shorter window")
    return reports
