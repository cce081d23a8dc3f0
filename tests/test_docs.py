"""Runs every `sh`, `python` and `c` block of the docs, and follows their links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import synthetic
from helpers import STRICT, TOP, need, shell

from tsarm.bindings.library import PREBUILT

PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def pages_with(language):
    slow = {
        "README.md",
        "comparison.md",
        "figures.md",
        "verifying.md",
        "firmware.md",
        "targets.md",
        "gpsdo.md",
    }
    return [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in slow))
        for page in PAGES
        if blocks(page, language)
    ]


@pytest.fixture
def folder(tmp_path):
    """Holds the logs that the docs name."""
    orbits, epochs = synthetic.observe(150)
    (tmp_path / "receiver.ubx").write_bytes(synthetic.ubx(orbits, epochs))
    (tmp_path / "site.obs").write_text(synthetic.rinex_obs(epochs))
    (tmp_path / "site.nav").write_text(synthetic.rinex_nav(orbits))
    return tmp_path


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands(page, folder, request):
    script = "".join(blocks(page, "sh"))
    if "SatState.mat" in script:
        (folder / "SatState.mat").symlink_to(request.getfixturevalue("data") / "utsa/SatState.mat")
    if "--target" in script:
        need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell(
        "sh",
        "-ex",
        "-c",
        script,
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
    )


@pytest.mark.parametrize("page", pages_with("python"))
def test_python(page, folder):
    if "qemu-i386" in page.read_text():
        need("i686-linux-gnu-gcc", "qemu-i386", "cmake")
    shell(sys.executable, "-c", "".join(blocks(page, "python")), cwd=folder)


@pytest.mark.parametrize("page", pages_with("c"))
def test_c(page, tmp_path):
    """A block is taken from one of the tree's examples, which their own tests run, or else it
    compiles by itself."""
    tree = TOP / "generated_c" / PREBUILT.name
    for block in blocks(page, "c"):
        (source := tmp_path / "block.c").write_text(block)
        source = next((p for p in tree.glob("example/*") if block in p.read_text()), source)
        shell("cc", "-std=c99", *STRICT, f"-I{tree}/include", "-c", source, "-o", tmp_path / "o")


def test_the_loop_for_raw_measurements_is_shown_whole():
    files = (TOP / "codegen/runtime/example" / f"raw_timing.{kind}" for kind in "hc")
    assert blocks(TOP / "docs/raw-measurements.md", "c") == [path.read_text() for path in files]


def test_the_residual_csv_that_is_shown_can_be_read(cli, tmp_path):
    (shown,) = blocks(TOP / "docs/formats.md", "text")
    (tmp_path / "shown.csv").write_text(shown)
    assert cli("run", tmp_path / "shown.csv", "--out", tmp_path / "out.csv")[0] == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 3


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    links = {
        page: {
            (page.parent / link).resolve() for link in re.findall(r"\]\(([^)#]+)", page.read_text())
        }
        for page in PAGES
    }
    assert [link for found in links.values() for link in found if not link.exists()] == []
    assert links[PAGES[0]] >= {page.resolve() for page in PAGES[1:]}


def test_a_pytest_command_for_a_figure_runs_its_slow_tests():
    """Without --slow, pytest leaves out every test that reads a real recording."""
    text = "".join(page.read_text() for page in PAGES)
    commands = [found.split() for found in re.findall(r"`(pytest [^`]*tests/[^`]*)`", text)]
    assert commands
    for words in commands:
        assert "--slow" in words
        assert all((TOP / word).exists() for word in words if word.startswith("tests/")), words
