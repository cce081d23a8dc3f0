"""A tree as a library of PlatformIO, ESP-IDF and Zephyr, and under cppcheck."""

import json
import os
import shutil
import sys
import tarfile

import pytest
from helpers import TOP, need, shell

from tsarm import Spec
from tsarm.bindings import build

PREFIXES = ["tsarm", "gps"]


def tree_of(prefix):
    return build.tree_for(Spec(10, 4, "banded", prefix=prefix))


def firmware_sources(tree):
    return {*tree.glob("src/*.c"), *tree.glob("ubx/*.c")}


@pytest.mark.slow
@pytest.mark.parametrize("prefix", PREFIXES)
def test_platformio_packs_a_library_that_builds(prefix, tmp_path):
    need("pio")
    offline = {
        "PLATFORMIO_CORE_DIR": str(tmp_path / "core"),
        "PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no",
        "PLATFORMIO_DISABLE_UPGRADE_CHECK": "true",
    }
    tree, packed = shutil.copytree(tree_of(prefix), tmp_path / "tree"), tmp_path / "packed"
    shell("pio", "pkg", "pack", tree, "--output", tmp_path / "a.tar.gz", env=os.environ | offline)
    with tarfile.open(tmp_path / "a.tar.gz") as archive:
        archive.extractall(packed, filter="data")
    folders = {path.name for path in packed.iterdir() if path.is_dir()}
    assert folders == {"include", "src", "ubx", "licenses"}
    library = json.loads((packed / "library.json").read_text())
    assert (library["name"], library["headers"][0]) == (prefix, f"{prefix}.h")
    how = library["build"]
    sources = {path for rule in how["srcFilter"] for path in packed.glob(rule.strip("+<>"))}
    assert (sources, "-ffp-contract=off" in how["flags"]) == (firmware_sources(packed), True)
    flags = [*how["flags"], f"-I{how['includeDir']}"]
    shell("cc", *flags, *sources, tree / "example/example.c", "-lm", cwd=packed)
    shell(packed / "a.out")


@pytest.mark.parametrize("prefix", PREFIXES)
@pytest.mark.parametrize("folder", [".", "zephyr"], ids=["esp-idf", "zephyr"])
def test_esp_idf_and_zephyr_are_given_the_firmwares_files_and_flags(folder, prefix, tmp_path):
    """Neither is installed: their commands are stand-ins that print their arguments."""
    need("cmake")
    tree = tree_of(prefix)
    commands = ["idf_component_register", "target_compile_options", "zephyr_include_directories"]
    commands += [f"zephyr_library_{name}" for name in ("named", "sources", "compile_options")]
    script = [f'function({name})\nmessage(STATUS "${{ARGV}}")\nendfunction()' for name in commands]
    script += ["set(ESP_PLATFORM 1)", f'set(COMPONENT_DIR "{tree}")']
    script += [f'include("{tree / folder / "CMakeLists.txt"}")']
    (tmp_path / "script.cmake").write_text("\n".join(script) + "\n")
    words = shell("cmake", "-P", tmp_path / "script.cmake").replace(";", " ").split()
    paths = {(tree / folder / word).resolve() for word in words}
    assert {path for path in paths if path.suffix == ".c"} == firmware_sources(tree.resolve())
    assert ("-ffp-contract=off" in words, tree.resolve() / "include" in paths) == (True, True)


@pytest.mark.slow
def test_the_manual_names_every_rule_that_cppcheck_finds_broken():
    need("cppcheck")
    found = {
        line.split()[0] for line in shell(sys.executable, TOP / "benchmarks/misra.py").splitlines()
    }
    rows = [
        row.split("|")[1]
        for row in (TOP / "docs/misra.md").read_text().splitlines()
        if row.startswith("|")
    ]
    named = {word.strip("`,") for row in rows for word in row.split()}
    assert "12.1" in found
    assert found <= named
