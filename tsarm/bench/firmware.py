"""Builds the firmware harness around a tree, runs it, and reads what it reports."""

import os
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from tsarm import firmware_harness
from tsarm.bench.workload import Workload
from tsarm.bindings import build
from tsarm.bindings.library import Library
from tsarm.bindings.tracker import Tracker
from tsarm.codegen.manifest import Manifest
from tsarm.model.errors import BuildError, InputError
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.spec import Spec
from tsarm.targets.processors import KIB, Processor, find_tool

_HARNESS = Path(firmware_harness.__file__).parent
_RUN_HEADER = struct.Struct("<4sIII16s")  # run_t in replay.c
_TIMEOUT_S = 1800
# The stack is this and the largest frame, which in QOCOGEN's unrolled code grows with the window.
_OTHER_FRAMES_BYTES = 3 * KIB
_LEAST_STACK_BYTES = 4 * KIB  # what the linker scripts keep free


@dataclass(frozen=True)
class Footprint:
    """Bare metal: the library, what it takes from libm and libgcc, one tracker and the harness,
    without the recording or the stack. Linux: the library alone."""

    processor: Processor
    flash_bytes: int
    static_bytes: int
    stack_bytes: int
    """What to keep free for the stack."""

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


def _library_build(tree: Path, processor: Processor) -> Path:
    """A cached folder with the cross-compiled library and what needs no recording."""
    compiler = processor.compiler()
    harness = [p for p in sorted(_HARNESS.rglob("*")) if p.is_file() and p.suffix != ".pyc"]
    files = [*build.tree_sources(tree), tree / "CMakeLists.txt", *harness]
    key = build.content_key(files, build.run_tool([compiler, "--version"]))

    def fill(out: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            _build(tree, processor, Path(scratch))
            for name in ("tsarm/libtsarm.a", "footprint.elf" if processor.bare_metal else "replay"):
                shutil.copy(Path(scratch, name), out)
            frames = (path.read_bytes() for path in Path(scratch, "tsarm").rglob("*.su"))
            (out / "frames.su").write_bytes(b"".join(frames))

    return build.cached(f"{processor.name}-{Manifest.read(tree).spec.name}-{key}", fill)


def _build(tree: Path, processor: Processor, out: Path, *options: str) -> None:
    toolchain = _HARNESS / "toolchains" / f"{processor.name}.cmake"
    _cmake(
        "-S",
        _HARNESS,
        "-B",
        out,
        f"-DCMAKE_TOOLCHAIN_FILE={toolchain}",
        f"-DTSARM_TREE={tree.absolute()}",
        *options,
    )
    _cmake("--build", out, "--parallel", os.cpu_count() or 1)


def footprint(tree: Path, processor: Processor) -> Footprint:
    """Cross-compile `tree` and size it."""
    folder = _library_build(tree, processor)
    built = folder / ("footprint.elf" if processor.bare_metal else "libtsarm.a")
    size = find_tool(f"{processor.prefix}size", processor.compiler_package)
    text, data, bss = map(
        int, build.run_tool([size, "--totals", str(built)]).splitlines()[-1].split()[:3]
    )
    frames = (int(line.split()[-2]) for line in (folder / "frames.su").read_bytes().splitlines())
    stack = max(_OTHER_FRAMES_BYTES + max(frames), _LEAST_STACK_BYTES)
    return Footprint(processor, text + data, data + bss, stack)


def spec_that_fits(spec: Spec, processor: Processor) -> Spec:
    """The banded solver, at the same window or as near as fits."""
    spec = replace(spec, solver="banded", unfused=False)
    while spec.window > MIN_WINDOW and any(
        (found := footprint(build.tree_for(spec), processor)).excess
    ):
        spec = replace(
            spec, window=int(spec.window * (0.99 - found.excess[1] / found.static_bytes))
        )
    return spec


def recording(tree: Path, workloads: Mapping[str, Workload]) -> bytes:
    """The harness's input: epochs, and what the same tree makes of them on this machine."""
    library, parts = Library.open(tree), []
    for name, (epochs, measured) in workloads.items():
        epochs = epochs._limited(library.spec.satellites)
        header = _RUN_HEADER.pack(
            b"TRP1", len(epochs), len(epochs.residuals), measured.start, name.encode()[:15]
        )
        results = Tracker(library=library).process(epochs)
        parts += [header, epochs.headers.tobytes(), epochs.residuals.tobytes(), results.tobytes()]
    return b"".join(parts)


def make_programs(tree: Path, processor: Processor, content: bytes, out: Path) -> None:
    """Write recording.bin and the programs that replay it into `out`."""
    built = _library_build(tree, processor)
    room = (processor.flash_bytes or 0) - footprint(tree, processor).flash_bytes - KIB
    if processor.bare_metal and len(content) > room:
        raise InputError(
            f"the recording takes {len(content) // KIB:,} KiB, and {processor.name} has "
            f"{room // KIB:,} KiB of flash left; use a shorter one"
        )
    out.mkdir(parents=True, exist_ok=True)
    (out / "recording.bin").write_bytes(content)
    if not processor.bare_metal:
        shutil.copy(built / "replay", out)
        return
    with tempfile.TemporaryDirectory() as scratch:
        options = (
            f"-DTSARM_RECORDING={out.absolute() / 'recording.bin'}",
            f"-DTSARM_ARCHIVE={built / 'libtsarm.a'}",
        )
        _build(tree, processor, Path(scratch), *options)
        for name in ("board.elf", "board.bin", "qemu.elf", "qemu.bin"):
            shutil.copy(Path(scratch, name), out)


def run(processor: Processor, folder: Path) -> list[dict[str, str]]:
    """The fields of each run's line."""
    program = (
        [folder / "qemu.elf"]
        if processor.bare_metal
        else [folder / "replay", folder / "recording.bin"]
    )
    command = [
        *processor.launcher(),
        *(str(p.absolute()) for p in program),
        *["--time"] * processor.native,
    ]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        raise BuildError(
            f"the harness did not finish on {processor.name} in {_TIMEOUT_S} s"
        ) from None
    said = done.stdout + done.stderr
    if not {"PASS", "FAIL"} & set(said.split()):
        raise BuildError(f"the harness stopped on {processor.name}: {said.strip()[-500:]}")
    return [
        dict(f.split("=") for f in line.split())
        for line in said.splitlines()
        if line.startswith("run=")
    ]


def measure(
    tree: Path, processor: Processor, workloads: Mapping[str, Workload], out: Path | None = None
) -> Iterator[dict[str, object]]:
    """A row for each workload. The programs are kept in `out`, if given."""
    processor.launcher()  # say so before the slow part if the emulator is missing
    spec, size = Manifest.read(tree).spec, footprint(tree, processor)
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
        yield from (row | {"scenario": name} for name in workloads)
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = out / f"{processor.name}-{spec.name}" if out else Path(scratch)
        make_programs(tree, processor, recording(tree, workloads), folder)
        runs = run(processor, folder)
    for fields in runs:
        count = {key: int(value) for key, value in fields.items() if value.isdigit()}
        costs: dict[str, dict[str, object]] = {
            "instructions": {"mean_instructions": count["mean"], "max_instructions": count["max"]},
            "ns": {"mean_us": count["mean"] / 1000, "max_us": count["max"] / 1000},
        }
        if processor.ram_bytes and size.static_bytes + count["stack"] >= processor.ram_bytes:
            raise BuildError(f"the stack overflowed on {processor.name}; choose a shorter window")
        tracker_bytes = 0 if processor.bare_metal else count["tracker"]
        yield (
            row
            | costs.get(fields["unit"], {})
            | {
                "scenario": fields["run"],
                "ram_bytes": size.static_bytes + tracker_bytes + count["stack"],
                "stack_bytes": count["stack"],
                "identical": count["identical"] == count["epochs"],
                "wrong_epochs": count["wrong"],
                "error_m": count["error_pm"] / 1e12,
            }
        )
