import json
import os
import re
import sys
from importlib import metadata

import pytest
from helpers import STRICT, need, shell, slow

from tsarm import BuildError, InputError, Spec, generate
from tsarm.bindings import build
from tsarm.codegen import embed

SOLVERS = ["sparse", slow("osqp"), slow("qocogen"), "banded"]


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("solver", SOLVERS)
def test_same_spec_same_bytes(solver, tmp_path):
    options = ["--solver", solver, "--window", 10, "--satellites", 4]
    other = os.environ | {"PYTHONHASHSEED": "7", "TZ": "Asia/Tokyo"}
    shell(sys.executable, "-m", "tsarm", "generate", *options, cwd=tmp_path, env=other)
    made = contents(tmp_path / "generated_c" / f"{solver}_L10_N4")
    assert made == contents(build.tree_for(Spec(10, 4, solver)))
    assert not any(re.search(rb"\d\d:\d\d:\d\d|Python\.h", text) for text in made.values())
    assert {path.suffix for path in made} <= {".c", ".h", ".txt", ".md", ".json", ".yml"}


@pytest.mark.parametrize("solver", SOLVERS)
def test_builds_with_cc_alone_and_needs_no_heap_or_stdio(solver, tmp_path):
    need("nm")
    tree, program = build.tree_for(Spec(10, 4, solver)), tmp_path / "example"
    sources = [*tree.glob("src/*.c"), tree / "example" / "example.c"]
    shell("cc", "-std=c99", f"-I{tree}/include", *sources, "-lm", "-o", program)
    shell(program)
    imported = shell("nm", "--undefined-only", program)
    assert "sqrt" in imported
    assert not re.search(r"alloc|free|printf|puts|fopen|fwrite|stdout", imported)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_builds_with_cmake(solver, tmp_path):
    need("cmake")
    shell("cmake", "-S", build.tree_for(Spec(10, 4, solver)), "-B", tmp_path)
    shell("cmake", "--build", tmp_path)
    shell(tmp_path / "tsarm_example")


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        Spec(10, 4),
        Spec(10, 4, "banded"),
        Spec(10, 4, "sparse"),
        Spec(10, 4, "qocogen"),
        Spec(10, 4, unfused=True),
    ],
    ids=lambda s: s.name,
)
def test_our_c_has_no_warnings(spec, tmp_path):
    tree = build.tree_for(spec)
    ours = [*tree.glob("*/tsarm*.c"), tree / "example" / "example.c"]
    assert len(ours) > 6
    for source in ours:  # copied, so that the solver's headers are found as system headers
        (tmp_path / "src").mkdir(exist_ok=True)
        (tmp_path / "src" / source.name).write_text(source.read_text())
    for header in tree.glob("*/tsarm*.h"):
        (tmp_path / "src" / header.name).write_text(header.read_text())
    copies = (tmp_path / "src").glob("*.c")
    shell("cc", "-std=c99", "-O2", *STRICT, "-isystem", tree / "src", "-c", *copies, cwd=tmp_path)


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_never_overwrites_a_folder_that_it_did_not_write(name, cli, tmp_path):
    (tmp_path / name).write_text("{}")
    status, _, err = cli("generate", "--out", tmp_path)
    assert status == 2
    assert "will not overwrite" in err
    assert list(contents(tmp_path).values()) == [b"{}"]


def test_generating_again_loses_nothing_of_the_users(tmp_path):
    generate(Spec(5, 2, "qocogen"), tmp_path)
    (tmp_path / "src" / "mine.txt").write_text("mine")
    (tmp_path / "src" / "tsarm.c").write_text("edited")
    (moved,) = generate(Spec(5, 2, "osqp"), tmp_path)
    assert moved.read_text() == "edited"
    assert (tmp_path / "src" / "mine.txt").read_text() == "mine"
    assert "tsarm_step" in (tmp_path / "src" / "tsarm.c").read_text()
    assert not (tmp_path / "src" / "qoco_custom.c").exists()


def test_a_manifest_cannot_reach_outside_its_tree(tmp_path):
    manifest = json.loads((build.tree_for(Spec(10, 4)) / "manifest.json").read_text())
    (tmp_path / "tree").mkdir()
    (tmp_path / "tree" / "manifest.json").write_text(
        json.dumps(manifest | {"files": {"../a": "0"}})
    )
    with pytest.raises(InputError, match="outside the tree"):
        generate(Spec(10, 4), tmp_path / "tree")


@pytest.mark.parametrize("package", ["cvxpygen", "osqp"])
def test_a_generator_of_another_series_is_refused(package, monkeypatch, tmp_path):
    installed = metadata.version
    monkeypatch.setattr(
        metadata, "version", lambda name: "9.0" if name == package else installed(name)
    )
    with pytest.raises(BuildError, match=rf"output of {package} .*not 9\.0"):
        generate(Spec(5, 4), tmp_path / "tree")
    assert not (tmp_path / "tree").exists()


def test_generated_text_that_has_changed_is_refused():
    with pytest.raises(BuildError, match="workspace"):
        embed._make_constant({"workspace.c": "int renamed[2];"}, "workspace.c", "table")
