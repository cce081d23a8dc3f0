"""Every change of behaviour must show in the diff of tests/behaviour/."""

import re

import behaviour
import pytest

SIZE = r"\d\.\d\de[+-]\d+"


def assert_as_stored(name, entries):
    """Another machine may round a size's last digit the other way."""
    stored, present = (behaviour.FOLDER / name).read_text(), "".join(entries)
    mend = "if this change is meant, run python tests/support/behaviour.py and read the diff"
    assert re.sub(SIZE, "", present).splitlines() == re.sub(SIZE, "", stored).splitlines(), mend
    sizes = [[float(size) for size in re.findall(SIZE, text)] for text in (present, stored)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.011), mend


def test_scenarios():
    assert_as_stored("scenarios.txt", behaviour.of_scenarios())


def test_recordings(data):
    assert_as_stored("recordings.txt", behaviour.of_recordings(data))
