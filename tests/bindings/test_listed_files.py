import json
import shutil

import pytest
from helpers import need

from tsarm import BuildError, InputError, Library, Spec
from tsarm.bindings import build
from tsarm.codegen.tree import generate
from tsarm.targets import harness
from tsarm.targets.processors import of_target

# Companion files of macOS, a copy, and headers that would hide one of the tree's or the system's.
STRAYS = (
    "src/._tsarm_clean.c",
    "include/._tsarm_config.h",
    "ubx/._tsarm_ubx.h",
    "host/old copy.c",
    "src/tsarm.h",
    "include/math.h",
)


@pytest.fixture
def tree(tmp_path):
    generate(Spec(4, 4, "banded"), tmp_path / "tree")
    for name in STRAYS:
        (tmp_path / "tree" / name).write_bytes(b"\0\5\26\7Mac OS X")
    return tmp_path / "tree"


@pytest.mark.slow
def test_only_listed_files_are_built_and_as_they_are_edited(tree, tmp_path, monkeypatch):
    monkeypatch.setenv("TSARM_CACHE", str(tmp_path / "cache"))
    assert Library.open(tree).spec.window == 4
    built = build.library_for(tree)
    (tree / STRAYS[0]).unlink()
    assert build.library_for(tree) == built
    largest = max(tree.glob("src/*.c"), key=lambda path: path.stat().st_size)
    largest.write_text(largest.read_text() + "#error edited\n")
    with pytest.raises(BuildError, match=rf"{largest}:\d+.*edited"):
        Library.open(tree)


@pytest.mark.slow
def test_the_harness_builds_only_listed_files(tree, tmp_path, monkeypatch):
    need("cmake", "arm-none-eabi-gcc")
    monkeypatch.setenv("TSARM_CACHE", str(tmp_path / "cache"))
    assert harness.footprint(tree, of_target("stm32f405")[0]).stack_bounds["tsarm_step"]


def test_a_missing_file_is_named(tree):
    (tree / "src/tsarm_clean.c").unlink()
    with pytest.raises(BuildError, match=r"lacks src/tsarm_clean\.c, which its manifest"):
        Library.open(tree)
    shutil.rmtree(tree / "include")
    with pytest.raises(BuildError, match=r"lacks include/tsarm\.h"):
        Library.open(tree)


@pytest.mark.parametrize(
    "name", ["../a.c", "/a.c", "src/../../a.c", "src\\..\\..\\a.c", "C:a.c", ""]
)
def test_a_manifest_cannot_name_a_file_outside_its_tree(name, tree):
    fields = json.loads((tree / "manifest.json").read_text())
    fields["files"][name] = ""
    (tree / "manifest.json").write_text(json.dumps(fields))
    with pytest.raises(InputError, match="outside the tree"):
        Library.open(tree)
