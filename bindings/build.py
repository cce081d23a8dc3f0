"""Turns specs into trees and trees into shared libraries, each once.

An entry is made under a lock and renamed into place whole, so processes may race for it or die.
"""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from filelock import FileLock

from tsarm.codegen import tree as trees
from tsarm.codegen.manifest import Manifest, copy_of
from tsarm.model.errors import BuildError
from tsarm.model.spec import Spec

# Every library has the same names, and each must call its own.
_LINK_FLAGS = ["-shared", "-lm"] + (["-Wl,-Bsymbolic"] if sys.platform == "linux" else [])


def cache_folder() -> Path:
    """`TSARM_CACHE`, or tsarm's folder in the user's cache."""
    if chosen := os.environ.get("TSARM_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tsarm").absolute()


def cached(name: str, fill: Callable[[Path], object]) -> Path:
    """The cache's folder `name`, which `fill` writes if it is not there yet."""
    entry = cache_folder() / name
    if entry.is_dir():
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        held = FileLock(f"{entry}.lock").acquire()
    except OSError as error:
        raise BuildError(
            f"cannot write the cache: {error}; set TSARM_CACHE to another folder"
        ) from None
    with held:
        if not entry.is_dir():
            with tempfile.TemporaryDirectory(prefix=".building-", dir=entry.parent) as scratch:
                made = Path(scratch, entry.name)
                made.mkdir()
                fill(made)
                made.rename(entry)
    return entry


def tree_for(spec: Spec) -> Path:
    """The cached tree of `spec`."""
    return cached(f"{spec.name}-{trees.fingerprint(spec)}", lambda out: trees.generate(spec, out))


def compiler() -> list[str]:
    """The host's C compiler: `CC`, else the first of cc, gcc and clang."""
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise BuildError(
        f"no C compiler found (looked for {chosen[0] if chosen else 'cc, gcc and clang'}); "
        "install one, such as Debian's gcc, or name it in CC"
    )


def run_tool(command: list[str]) -> str:
    """Run a build tool and give its output; `BuildError` with its complaint if it fails."""
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise BuildError(f"{command[0]} failed:\n{(done.stderr or done.stdout).strip()[-2000:]}")
    return done.stdout


def content_key(paths: list[Path], *extra: object) -> str:
    """A short hash of some files' names and contents."""
    state = hashlib.sha256(repr(extra).encode())
    for path in paths:
        state.update(path.name.encode() + b"\0" + path.read_bytes())
    return state.hexdigest()[:20]


def library_for(tree: Path) -> Path:
    """The shared library of the files that the manifest of `tree` lists. The key is their content,
    so an edit is never missed."""
    tree = tree.absolute()
    manifest = Manifest.read(tree)
    spec, cc, names = manifest.spec, compiler(), manifest.c_files(tree)
    files = [tree / name for name in names]
    flags = [
        "-std=c99",
        trees.optimisation(spec),
        "-fPIC",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-fno-semantic-interposition",
    ]
    key = content_key(files, cc, run_tool([*cc, "--version"]), flags, platform.machine())

    def fill(out: Path) -> None:
        def compile_one(source: Path) -> Path:
            target = out / f"{source.stem}.o"
            run_tool([*cc, *flags, f"-I{copy / 'include'}", "-c", str(source), "-o", str(target)])
            return target

        with copy_of(tree, names) as copy:
            sources = [copy / name for name in names if name.endswith(".c")]
            sources.sort(key=lambda p: -p.stat().st_size)
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                objects = list(pool.map(compile_one, sources))
        run_tool([*cc, *map(str, objects), *_LINK_FLAGS, "-o", str(out / "libtsarm.so")])
        for target in objects:
            target.unlink()

    return cached(f"lib-{spec.name}-{key}", fill) / "libtsarm.so"
