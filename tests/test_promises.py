"""What programs and files made with a release rely on. Add to tests/stored; change nothing
there."""

import shutil

import pytest
import synthetic
from helpers import TOP, column
from surface import surface
from test_snapshot import EPOCHS, serve

from tsarm import Oscillator, Spec, load_oscillator
from tsarm.codegen.manifest import Manifest

STORED = TOP / "tests" / "stored"


def test_the_public_surface_is_the_promised_one():
    promised, present = set((STORED / "surface.txt").read_text().splitlines()), set(surface())
    assert promised - present == set(), "these promises are broken"
    assert present - promised == set(), "make these private, or promise them in surface.txt"


def test_an_oscillator_file_of_version_1_opens():
    assert load_oscillator(STORED / "oscillator-1.toml") == Oscillator(1.5e-19, 2.5e-22, 0.03)


def test_a_manifest_of_version_1_opens(tmp_path):
    shutil.copy(STORED / "manifest-1.json", tmp_path / "manifest.json")
    manifest = Manifest.read(tmp_path)
    assert (manifest.spec, list(manifest.files)) == (
        Spec(50, 32, "banded"),
        ["CMakeLists.txt", "README.md"],
    )


def test_a_snapshot_of_version_1_carries_on_its_attack(tmp_path):
    shutil.copy(STORED / "snapshot-1.json", tmp_path / "state")
    rows, _ = serve(tmp_path, synthetic.ubx([], EPOCHS[60:]), 30)
    assert {row["state"] for row in rows} == {"attack"}
    assert column(rows, "attack_ns") == pytest.approx(26_685.5, abs=2)
