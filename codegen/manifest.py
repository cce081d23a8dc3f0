"""manifest.json: what a tree was generated from, and which of its files the generator wrote."""

import hashlib
import json
import math
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from tsarm.model.errors import BuildError, InputError
from tsarm.model.file_version import require_version
from tsarm.model.oscillator import NAMED, Oscillator
from tsarm.model.parameters import Parameter
from tsarm.model.spec import Spec
from tsarm.model.standard import STANDARD
from tsarm.model.version import __version__

NAME = "manifest.json"
_FORMAT = "tsarm-tree"
# Version 1 had no prefix and no declaration, and gets the defaults of both. Versions 1 and 2 had no
# envelope. Versions 1 to 3 had no range, no waits and no parameters. An infinite wait is stored as
# null.
_VERSION = 4
_WAITS = ("hold_s", "longest_attack_s")
LIBRARY_FOLDERS = ("include", "src", "host")


def digest(content: bytes) -> str:
    """The checksum that the manifest keeps for a file."""
    return hashlib.sha256(content).hexdigest()


def _is_inside(name: str) -> bool:
    """Whether a listed name stays in the tree. Windows has the most ways to leave it."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


@contextmanager
def copy_of(tree: Path, names: Sequence[str]) -> Iterator[Path]:
    """A temporary folder with only these files of `tree`. A build there can take in no other file,
    not even a header that would hide a listed one. Its errors name the files in `tree`."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        for name in names:
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(tree / name, copy / name)
        try:
            yield copy
        except BuildError as error:
            said = str(error).replace(scratch, str(tree))
            raise BuildError(
                f"{said}\nOnly the files that {tree / NAME} lists are built."
            ) from None


def _as_named(stored: Oscillator, version: int) -> Oscillator:
    """A tree that was generated for a named oscillator is generated again for the same."""
    for named in NAMED.values():
        envelope_m = named.envelope_m if version > 2 else None
        if replace(named, envelope_m=envelope_m, range_mps=0.0) == stored:
            return named
    return stored


@dataclass(frozen=True)
class Manifest:
    """A tree's spec, the versions of its generators, and a checksum for each file."""

    spec: Spec
    versions: dict[str, str]
    files: dict[str, str]
    declaration: str = STANDARD
    """Which QP the solver was made from, as `standard.declaration` names it."""
    parameters: tuple[Parameter, ...] = ()
    """Those of the declaration that can be set at run time."""

    @property
    def is_current(self) -> bool:
        """Whether this release of tsarm wrote the tree."""
        return self.versions.get("tsarm") == __version__

    def text(self) -> str:
        """The file's content."""
        fields: dict[str, Any] = {"format": _FORMAT, "version": _VERSION, **asdict(self)}
        fields["spec"] |= {name: None for name in _WAITS if getattr(self.spec, name) == math.inf}
        if not self.parameters:
            del fields["parameters"]
        return json.dumps(fields, indent=2) + "\n"

    def c_files(self, tree: Path, folders: Sequence[str] = LIBRARY_FOLDERS) -> list[str]:
        """The C files and headers listed in `folders`; `BuildError` if `tree` lacks one."""
        paths = sorted(map(PurePosixPath, self.files))
        names = [str(p) for p in paths if p.parts[0] in folders and p.suffix in (".c", ".h")]
        if not names:
            raise BuildError(f"{tree / NAME} lists no C files; generate the tree again")
        if missing := [name for name in names if not (tree / name).is_file()]:
            raise BuildError(
                f"{tree} lacks {', '.join(missing)}, which its {NAME} lists; put that back, or "
                "generate the tree again"
            )
        return names

    def differences(self, tree: Path) -> dict[str, str]:
        """The files of `tree` that are `changed` or `missing`, and C that was `added` to it,
        which is not built."""
        found = {}
        for name, checksum in self.files.items():
            if not (tree / name).is_file():
                found[name] = "missing"
            # Git on Windows changes the line endings, which no compiler minds.
            elif digest((tree / name).read_bytes().replace(b"\r\n", b"\n")) != checksum:
                found[name] = "changed"
        paths = (p for folder in LIBRARY_FOLDERS for p in sorted((tree / folder).glob("*.[ch]")))
        present = (path.relative_to(tree).as_posix() for path in paths)
        return found | {name: "added" for name in present if name not in self.files}

    @classmethod
    def read(cls, tree: Path) -> "Manifest":
        """The manifest of `tree`; `InputError` if tsarm did not write that folder."""
        path = tree / NAME
        if not path.is_file():
            raise InputError(f"{tree} is not a tree from tsarm generate: it has no {NAME}")
        try:
            fields = json.loads(path.read_bytes())
            if fields["format"] != _FORMAT:
                raise ValueError("its format field names something else")
            require_version(fields["version"], _VERSION)
            oscillator = Oscillator(**fields["spec"]["oscillator"])
            if fields["version"] < 4:
                oscillator = _as_named(oscillator, fields["version"])
            spec = fields["spec"] | {"oscillator": oscillator}
            spec |= {name: math.inf for name in _WAITS if spec.get(name, 0) is None}
            files = dict(fields["files"])
            if outside := [name for name in files if not _is_inside(name)]:
                raise ValueError(f"it lists a file outside the tree, {outside[0]!r}")
            return cls(
                Spec(**spec),
                dict(fields["versions"]),
                files,
                str(fields.get("declaration", STANDARD)),
                tuple(Parameter(**given) for given in fields.get("parameters", ())),
            )
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path} is not a manifest that tsarm can read: {error}") from None
