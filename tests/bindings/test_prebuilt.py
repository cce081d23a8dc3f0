"""The committed tree, the package's libraries, and which library a tracker gets by default."""

import os
import re
import sys
from dataclasses import replace

import pytest
from editing import Package
from helpers import TOP, attacked, residual_text, shell

from tsarm import Library, Settings, Spec, Tracker
from tsarm.bindings import build, interface
from tsarm.bindings.library import PREBUILT
from tsarm.codegen.manifest import Manifest
from tsarm.sim.receiver import Receiver

COMMITTED = TOP / "generated_c" / PREBUILT.name
# The files that another release of cvxpy or cvxpygen may write in another way.
FROM_CVXPYGEN = r"cpg_|CVXPYgen|tsarm_sparse_(rows|newton|sizes|offsets)|tsarm_solver_names"


def tracked(library):
    return Tracker(library=library).process(attacked(Receiver().take(150).epochs, "two-attacks"))


def test_the_committed_tree_is_not_stale():
    fresh = build.tree_for(PREBUILT)
    found, right = Manifest.read(COMMITTED), Manifest.read(fresh)
    present = {p.relative_to(COMMITTED).as_posix() for p in COMMITTED.rglob("*") if p.is_file()}
    assert (found.differences(COMMITTED), present) == ({}, {"manifest.json", *right.files})
    if found.is_current and found.versions != right.versions:
        theirs = {name: sha for name, sha in found.files.items() if re.search(FROM_CVXPYGEN, name)}
        right = replace(right, versions=found.versions, files=right.files | theirs)
        rows, right_rows = (tracked(Library.open(tree)) for tree in (COMMITTED, fresh))
        assert rows["gps_ns"].tolist() == right_rows["gps_ns"].tolist()
    assert found == right, "run make regenerate"


def test_its_readme_gives_the_origin_of_every_source_once():
    table = (COMMITTED / "README.md").read_text().partition("| origin |")[2]
    named = re.findall(r"`(\w+\.[ch])`", table)
    assert sorted(named) == sorted(path.name for path in (COMMITTED / "src").iterdir())


@pytest.mark.parametrize("solver", ["sparse", "banded"])
def test_the_packages_library_is_that_of_the_generated_tree(solver):
    spec = replace(PREBUILT, solver=solver)
    compiled = Library.open(COMMITTED) if spec == PREBUILT else Library.build(spec)
    assert tracked(Library._prebuilt(spec)).tolist() == tracked(compiled).tolist()


@pytest.mark.parametrize(
    "command",
    ["demo", "run in.csv --window 17", "run in.csv --solver sparse", "run in.csv --solver banded"],
)
def test_needs_neither_a_compiler_nor_cvxpy(command, tmp_path):
    (tmp_path / "in.csv").write_text(residual_text(Receiver().take(30).epochs))
    code = "import sys; sys.modules['cvxpy'] = None; import tsarm.__main__"
    env = os.environ | {"CC": "none", "PATH": "", "TSARM_CACHE": str(tmp_path / "cache")}
    shell(sys.executable, "-c", code, *command.split(), cwd=tmp_path, env=env)
    assert not (tmp_path / "cache").exists()


def test_a_spec_that_the_package_holds_needs_no_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert Library.build(Spec(solver="banded")).spec == Spec(solver="banded")


@pytest.mark.parametrize(
    ("window", "has_cvxpygen", "solver"),
    [(200, True, "sparse"), (201, True, "banded"), (51, False, "banded")],
)
def test_a_long_window_gets_a_solver_that_can_be_built(window, has_cvxpygen, solver, monkeypatch):
    monkeypatch.setattr(Library, "build", lambda spec: spec)
    if not has_cvxpygen:
        monkeypatch.setitem(sys.modules, "cvxpygen", None)
    assert Library.default(window) == Spec(window, solver=solver)
    assert Tracker(Settings(window=50)).library.spec == PREBUILT


def test_a_library_has_one_lock_however_it_is_loaded(tmp_path):
    path = build.library_for(COMMITTED)
    (tmp_path / "link.so").symlink_to(path)
    load = interface.load.__wrapped__  # as two threads do that both miss the cache
    assert load(path, "tsarm")[1] is load(tmp_path / "link.so", "tsarm")[1]


@pytest.mark.slow
def test_the_commands_follow_a_changed_qp_with_no_flag(tmp_path):
    """Only the standard QP has a test that spares a clean window its solve."""
    package = Package(tmp_path).edit_qp(("cp.abs(s) @ mu)", "cp.abs(s) @ mu) / 20"))
    (tmp_path / "log.csv").write_text(residual_text(Receiver().take(90).epochs))
    code = """
import tsarm
from tsarm.sim.receiver import Receiver
assert tsarm.Tracker().process(Receiver().take(30).epochs)["iterations"][15:].all()
"""
    assert package.python("-c", code) == (0, "")
    for command in ("run", "audit --trials 3", "evaluate --out ."):
        status, out = package.tsarm(*command.split(), "log.csv")
        assert status == 0, out
    assert "Where tsarm_chosen differs" in out
