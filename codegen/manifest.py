"""manifest.json: what a tree was generated from, and which of its files the generator wrote."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath

from tsarm.model.errors import InputError
from tsarm.model.oscillator import Oscillator
from tsarm.model.spec import Spec

NAME = "manifest.json"
_FORMAT = "tsarm-tree"
_VERSION = 1


def digest(content: bytes) -> str:
    """The checksum that the manifest keeps for a file."""
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Manifest:
    """A tree's spec, the versions of its generators, and a checksum for each file."""

    spec: Spec
    versions: dict[str, str]
    files: dict[str, str]

    def text(self) -> str:
        """The file's content."""
        return json.dumps({"format": _FORMAT, "version": _VERSION, **asdict(self)}, indent=2) + "\n"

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
            if fields["version"] != _VERSION:
                raise ValueError(f"format version {fields['version']} needs a newer tsarm")
            spec = fields["spec"] | {"oscillator": Oscillator(**fields["spec"]["oscillator"])}
            files = dict(fields["files"])
            if any(p.is_absolute() or ".." in p.parts for p in map(PurePosixPath, files)):
                raise ValueError("it lists a file outside the tree")
            return cls(Spec(**spec), dict(fields["versions"]), files)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path} is not a manifest that tsarm can read: {error}") from None
