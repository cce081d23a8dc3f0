"""A compiler that would round the tracker's doubles to floats is stopped."""

import subprocess

import pytest
from helpers import need

from tsarm import Spec
from tsarm.bindings import build

# What avr-gcc and -fshort-double tell <float.h>.
SHORT_DOUBLE = ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-fsingle-precision-constant"], "without_fsingle_precision_constant"),
        (SHORT_DOUBLE, "needs a 64-bit double"),
    ],
)
def test_the_build_stops_and_names_the_cause(flags, message):
    need("gcc")
    tree = build.tree_for(Spec(solver="banded"))
    command = ["gcc", "-fsyntax-only", *flags, f"-I{tree}/include", tree / "src/tsarm.c"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, message in done.stderr) == (1, True)
