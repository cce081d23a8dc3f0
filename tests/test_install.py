"""Each way of installing gives a package that runs the demo away from the checkout."""

import os
import shutil
import site
import sys

import pytest
from helpers import TOP, need, shell

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of what git tracks or would track."""
    need("git")
    copy = tmp_path_factory.mktemp("source")
    for name in shell("git", "ls-files", "-co", "--exclude-standard", cwd=TOP).splitlines():
        if (TOP / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(TOP / name, copy / name)
    shell("git", "init", cwd=copy)
    shell("git", "add", ".", cwd=copy)
    shell("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "test", cwd=copy)
    return copy


@pytest.mark.parametrize("way", ["wheel", "sdist", "git"])
def test_demo_runs_once_installed(way, source, tmp_path):
    if way == "git":
        package = f"git+{source.as_uri()}"
    else:
        shell(sys.executable, "-m", "build", f"--{way}", "--outdir", tmp_path / "dist", source)
        (package,) = (tmp_path / "dist").iterdir()
    target = tmp_path / "site"
    shell(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, package)
    assert {p.name.split("-")[0] for p in target.iterdir()} == {"bin", "tsarm"}

    # -S leaves out the checkout's editable install, and keeps the dependencies.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    env = os.environ | {"PYTHONPATH": path, "TSARM_CACHE": str(tmp_path / "cache")}
    tsarm = [sys.executable, "-S", "-m", "tsarm"]
    assert "Type II" in shell(*tsarm, "demo", cwd=tmp_path, env=env | {"CC": "none"})
    shell(*tsarm, "generate", "--window", 10, "--out", "tree", cwd=tmp_path, env=env)
    assert "Type II" in shell(*tsarm, "demo", "--library", "tree", cwd=tmp_path, env=env)
