"""Bounds the stack that each public function of a tree needs, from a linked image.

The calls and frames are read from the image's own instructions, so that they include what the C
library and the compiler's software floating point add. A function's bound is its frame and the
largest bound among those that it calls.
"""

import re
import tempfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from tsarm.bindings.build import run_tool
from tsarm.targets.processors import Processor

_PUBLIC_FOLDERS = ("include", "ubx")
_SPILLED_ARGUMENT_BYTES = 16  # ARM's four argument registers, which -fstack-usage may leave out
_SAVED_REGISTER_BYTES = 64  # the most that RISC-V's __riscv_save_N leaves on its caller's stack

# These match an instruction as objdump prints it for Thumb or RISC-V, with single spaces.
_BRANCH = re.compile(r"(?:c?b|j)[^<]*[ ,]([0-9a-f]+) <")
_CALL_BY_POINTER = re.compile(r"(blx\w*|jalr) ")
_JUMP_BY_POINTER = re.compile(r"bx\w* (?!lr)|jr ")
_LEAVES = re.compile(r"(b|b\.[nw]|bx|j|jr|ret)( |$)|(pop|ldm|ldr)\S* (pc,|.*pc\})")
_PUSH = re.compile(r"(?:v?push\S*|v?stmdb\S* sp!,) \{(.*)\}")
_LOWERS = re.compile(r"sub\S* sp, (?:sp, )?#(\d+)|addi? sp,sp,-(\d+)|.*\[sp, #-(\d+)\]!")
_RAISES = re.compile(r"add\S* sp, ?(sp, ?)?#?\d+")
_LOADS_CONSTANT = re.compile(r"ldr (r\d), \[pc, #\d+\] . \(([0-9a-f]+) ")
_WRITES_SP = re.compile(r"(?!str|cmp|sw)\S+ sp,")


@dataclass
class _Function:
    name: str
    code: list[str] = field(default_factory=list)
    """Its instructions."""


class _NoBoundError(Exception):
    """A function calls itself, or has a frame whose size is known only as it runs."""


def entry_points(tree: Path, processor: Processor) -> list[str]:
    """The functions that the tree's public headers declare, by their names in the library."""
    headers = [
        h for folder in _PUBLIC_FOLDERS for h in sorted(tree.absolute().glob(f"{folder}/*.h"))
    ]
    headers.sort(key=lambda header: len(header.name))  # tsarm.h first: it includes its own parts
    with tempfile.TemporaryDirectory() as scratch:
        source, listing = Path(scratch, "empty.c"), Path(scratch, "declared.txt")
        source.touch()
        options = ["-ffreestanding", "-fsyntax-only", f"-I{tree / 'include'}"]
        options += [word for header in headers for word in ("-include", str(header))]
        run_tool([processor.compiler(), *options, "-aux-info", str(listing), str(source)])
        return list(dict.fromkeys(re.findall(r"\*/ extern [^(]*?(\w+) \(", listing.read_text())))


def bounds(
    image: Path, names: Iterable[str], build: Path, processor: Processor
) -> dict[str, int | None]:
    """Bytes of stack for each function named, or None if it has no bound. The folder `build` holds
    the archives of the tree, and the files of -fstack-usage."""
    objdump = processor.tool("objdump")
    functions = _functions(run_tool([objdump, "-d", "--no-show-raw-insn", str(image)]))
    relocations = run_tool([objdump, "-r", *map(str, build.rglob("*.a"))])
    graph = _Graph(functions, compiled_frames(build), _addressed(relocations))
    starts = {function.name: start for start, function in functions.items()}
    symbols = (line.split() for line in run_tool([processor.tool("nm"), str(image)]).splitlines())
    starts |= {row[2]: int(row[0], 16) for row in symbols if row[1] == "T"}  # two may share code
    return {name: graph.bound(starts[name]) if name in starts else None for name in names}


def compiled_frames(build: Path) -> dict[str, int | None]:
    """Each function's frame as the compiler states it, or None if it varies. Of two functions with
    one name, the larger counts."""
    frames: dict[str, int | None] = {}
    for path in build.rglob("*.su"):
        for line in path.read_text(errors="replace").splitlines():
            place, size, kind = line.rsplit("\t", 2)
            name = _source_name(place.rsplit(":", 1)[-1])
            known = frames.get(name, 0)
            frames[name] = None if known is None or kind == "dynamic" else max(known, int(size))
    return frames


def _source_name(symbol: str) -> str:
    """Without the suffix of a copy that the compiler made, such as `.constprop.0`."""
    return symbol.split(".")[0]


def _functions(disassembly: str) -> dict[int, _Function]:
    """By address, in order."""
    functions, current = {}, _Function("")
    words = dict(re.findall(r"([0-9a-f]+):\t\.word\t(0x\w+)", disassembly))
    for line in disassembly.splitlines():
        if label := re.fullmatch(r"([0-9a-f]+) <(.+)>:", line):
            current = functions[int(label[1], 16)] = _Function(label[2])
        elif instruction := re.match(r" *[0-9a-f]+:\t(?!nop)([a-z]\S*(\t.*)?)$", line):
            text = " ".join(instruction[1].split())
            if (load := _LOADS_CONSTANT.match(text)) and load[2] in words:
                text = f"ldr {load[1]}, ={words[load[2]]}"
            current.code.append(text)
    return functions


def _addressed(relocations: str) -> set[str]:
    """The symbols that the tree uses for anything but a call. A pointer can hold only these."""
    found = re.findall(r" (R_\w+) +(?:\.text\.)?([\w.]+)", relocations)
    return {name for kind, name in found if not re.search("CALL|JUMP|JAL|BRANCH|PREL31", kind)}


def _pushed_bytes(registers: str) -> int:
    """Of a list such as `r4, r5, lr` or `d8-d11`."""
    total = 0
    for item in registers.split(", "):
        first, last = map(int, re.findall(r"\d+", item)) if "-" in item else (0, 0)
        total += (last - first + 1) * (8 if item.startswith("d") else 4)
    return total


def _large_frame_bytes(code: list[str], place: int) -> int | None:
    """ARMv6-M takes a large frame by adding a negative constant to sp, and gives it back by adding
    a positive one. This is what the instruction at `place` takes, or None if it is neither."""
    if not (added := re.fullmatch(r"add sp, (r\d)", code[place])):
        return None
    register = added[1]
    source = next((i for i in reversed(code[:place]) if f" {register}, " in i), "")
    if source.startswith(f"ldr {register}, ="):
        value = int(source.split("=")[1], 16)
        return 2**32 - value if value >= 2**31 else 0
    return 0 if source.startswith(f"lsls {register}, {register}, #") else None


class _Graph:
    """Who calls whom. A function is known by its address."""

    def __init__(
        self, functions: dict[int, _Function], frames: dict[str, int | None], addressed: set[str]
    ) -> None:
        self._functions, self._frames, self._starts = functions, frames, list(functions)
        self._pointed_to = {start for start, f in functions.items() if f.name in addressed}
        self._open: set[tuple[int, frozenset[int]]] = set()
        self._depth = cache(self._deepest)

    def bound(self, start: int) -> int | None:
        try:
            return self._depth(start, frozenset())
        except _NoBoundError:
            return None

    def _deepest(self, start: int, entered: frozenset[int]) -> int:
        """A call through a pointer may reach any function whose address is taken, other than those
        already `entered` that way: no function of a tree is handed a pointer to itself."""
        if (start, entered) in self._open:
            raise _NoBoundError
        self._open.add((start, entered))
        try:
            below = [self._depth(callee, entered) for callee in set(self._callees(start))]
            if self._calls_by_pointer(self._functions[start]):
                below += [self._depth(to, entered | {to}) for to in self._pointed_to - entered]
        finally:
            self._open.remove((start, entered))
        return self._frame(self._functions[start]) + max(below, default=0)

    def _is_ours(self, function: _Function) -> bool:
        return _source_name(function.name) in self._frames

    def _callees(self, start: int) -> Iterator[int]:
        """A jump into another function counts as a call, and so does running on into the next, as
        the compiler's routines in assembly do."""
        function = self._functions[start]
        for instruction in function.code:
            if (branch := _BRANCH.match(instruction)) and "<__riscv_" not in instruction:
                target = int(branch[1], 16)
                callee = self._starts[bisect_right(self._starts, target) - 1]
                if callee != start or (target == start and re.match("(bl|jal) ", instruction)):
                    yield callee
        if not self._is_ours(function) and function.code and not _LEAVES.match(function.code[-1]):
            yield from self._starts[bisect_right(self._starts, start) :][:1]

    def _calls_by_pointer(self, function: _Function) -> bool:
        """In the C library and the compiler's routines, a jump by a pointer is a `switch`."""
        return any(
            _CALL_BY_POINTER.match(instruction)
            or (_JUMP_BY_POINTER.match(instruction) and self._is_ours(function))
            for instruction in function.code
            if "<" not in instruction
        )

    def _frame(self, function: _Function) -> int:
        """All that it takes from the stack, as if no path skipped any of it."""
        if self._frames.get(_source_name(function.name), 0) is None:
            raise _NoBoundError
        total = 0
        for place, instruction in enumerate(function.code):
            if pushed := _PUSH.match(instruction):
                total += _pushed_bytes(pushed[1])
            elif lowered := _LOWERS.match(instruction):
                total += int(lowered[1] or lowered[2] or lowered[3])
            elif "<__riscv_save_" in instruction:
                total += _SAVED_REGISTER_BYTES
            elif (large := _large_frame_bytes(function.code, place)) is not None:
                total += large
            elif _WRITES_SP.match(instruction) and not _RAISES.match(instruction):
                # The size is worked out in a register, so the compiler's word is taken for it.
                if (stated := self._frames.get(_source_name(function.name))) is None:
                    raise _NoBoundError
                return stated + _SPILLED_ARGUMENT_BYTES
        return total
