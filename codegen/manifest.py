"""manifest.json: what a tree was generated from, and which of its files the generator wrote."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from tsarm.model.errors import InputError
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


def digest(content: bytes) -> str:
    """The checksum that the manifest keeps for a file."""
    return hashlib.sha256(content).hexdigest()


def c_files(tree: Path) -> list[Path]:
    """The C files and headers of a tree's library, as they are now on disk."""
    return [p for part in ("include", "src", "host") for p in sorted((tree / part).glob("*.[ch]"))]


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

    def differences(self, tree: Path) -> dict[str, str]:
        """The files of `tree` that are `changed` or `missing`, and C that was `added` to it."""
        found = {}
        for name, checksum in self.files.items():
            if not (tree / name).is_file():
                found[name] = "missing"
            # Git on Windows changes the line endings, which no compiler minds.
            elif digest((tree / name).read_bytes().replace(b"\r\n", b"\n")) != checksum:
                found[name] = "changed"
        present = (path.relative_to(tree).as_posix() for path in c_files(tree))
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
            if fields["version"] not in range(1, _VERSION + 1):
                raise ValueError(f"format version {fields['version']} needs a newer tsarm")
            oscillator = Oscillator(**fields["spec"]["oscillator"])
            if fields["version"] < 4:
                oscillator = _as_named(oscillator, fields["version"])
            spec = fields["spec"] | {"oscillator": oscillator}
            spec |= {name: math.inf for name in _WAITS if spec.get(name, 0) is None}
            files = dict(fields["files"])
            if any(p.is_absolute() or ".." in p.parts for p in map(PurePosixPath, files)):
                raise ValueError("it lists a file outside the tree")
            return cls(
                Spec(**spec),
                dict(fields["versions"]),
                files,
                str(fields.get("declaration", STANDARD)),
                tuple(Parameter(**given) for given in fields.get("parameters", ())),
            )
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path} is not a manifest that tsarm can read: {error}") from None
