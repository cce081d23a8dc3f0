import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import STRICT, TOP, attacked, library, need, shell, slow

from tsarm import InputError, Library, Settings, Spec, Tracker
from tsarm.bindings import build
from tsarm.model.oscillator import NAMED
from tsarm.model.spec import PROFILES
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import scenario
from tsarm.verification import windows

BANDED = Spec(solver="banded")


def banded(settings=None):
    return Tracker(settings, Library._prebuilt(BANDED))


@pytest.mark.parametrize("window", [slow(3), slow(4), 50, slow(120)])
def test_matches_the_reference_to_a_millimetre(window):
    solver = library("banded", window, 8)
    cases = list(windows.verify(solver))
    assert [c for c in cases if c[0] != "hard" and not c[-1].passes(0.001)] == []
    assert list(windows.failures(cases, solver.spec)) == []


@pytest.mark.parametrize("first", [0, slow(100)])
def test_hard_windows(first):
    for seed in range(first, first + 100):
        errors = windows.compare(banded().library, windows.make_hard_window(seed, 50))
        assert errors.passes(0.001), (seed, errors)


@pytest.mark.parametrize("doppler", [True, False])
@pytest.mark.parametrize(
    ("h0", "h_minus2", "interval_s"),
    [
        (1e-26, 1e-30, 1),
        (1e-14, 1e-30, 1),
        (1e-26, 1e-15, 1),
        (1e-22, 1e-28, 30),
        (8e-19, 2e-20, 300),
    ],
)
def test_single_precision_holds_for_the_quietest_and_wildest_clocks(
    h0, h_minus2, interval_s, doppler
):
    oscillator = replace(NAMED["ocxo"], h0=h0, h_minus2=h_minus2)
    clean = Receiver(1, oscillator, interval_s=interval_s, doppler=doppler).take(130).epochs
    most = []
    for name, profile in itertools.product(["type2", "step-1s", "step-back-1s"], PROFILES):
        epochs = Injector(scenario(name, onset_s=60 * interval_s)).apply(clean)[0]
        rows = banded(Settings(oscillator=oscillator, profile=profile)).process(epochs)
        assert rows["iterations"].min() >= 0, (name, profile)
        most.append(rows["iterations"].max())
    assert 0 < max(most) <= 50


@pytest.mark.parametrize("seed", [0, 8, 20, 28])
def test_an_unmeasured_drift_can_travel_a_light_second(seed):
    """In a short window the cheapest account of a step may be a drift of that size."""
    clean = Receiver(seed, NAMED["ocxo"], doppler=False).take(80).epochs
    for name in ("step-1s", "step-back-1s"):
        rows = banded().process(Injector(scenario(name, onset_s=20)).apply(clean)[0])
        assert rows["iterations"].min() >= 0 and 0 < rows["iterations"].max() <= 35


def test_the_arithmetic_for_processors_without_doubles_is_right(tmp_path):
    source = TOP / "tests" / "c" / "soft_doubles.c"
    shell(
        "cc",
        "-O2",
        *STRICT,
        f"-I{TOP}/codegen/runtime/src",
        source,
        "-lm",
        "-o",
        tmp_path / "check",
    )
    assert shell(tmp_path / "check").split() == ["0"] * 3


def test_a_short_window_in_a_large_library_is_that_window():
    epochs, settings = attacked(Receiver().take(90).epochs, "accel"), Settings(window=12)
    small = Tracker(settings, library("banded", 12, 16)).process(epochs)
    assert banded(settings).process(epochs).tolist() == small.tolist()


def test_it_cannot_be_unfused():
    with pytest.raises(InputError, match="always fuses"):
        Spec(solver="banded", unfused=True)


def test_it_keeps_no_state_outside_the_tracker(tmp_path):
    need("nm")
    tree = build.tree_for(BANDED)
    shell(
        "cc",
        "-O2",
        "-fno-pic",
        f"-I{tree}/include",
        "-c",
        *tree.glob("src/*.c"),
        cwd=tmp_path,
    )
    symbols = [
        line.split()[-2:]
        for line in shell("nm", "--defined-only", *tmp_path.glob("*.o")).splitlines()
    ]
    symbols = [symbol for symbol in symbols if len(symbol) == 2]
    assert {kind for kind, _ in symbols} <= set("TtRr")
    assert all(name.startswith("tsarm_") for kind, name in symbols if kind.isupper())


@pytest.mark.slow
@pytest.mark.parametrize("options", ["-std=c99 -O2", "-std=c11 -Os", "-std=c99 -O3"])
def test_no_warnings(options, tmp_path):
    tree = build.tree_for(BANDED)
    sources = tree.glob("*/*.c")
    shell("cc", *options.split(), *STRICT, f"-I{tree}/include", "-c", *sources, cwd=tmp_path)


def test_the_header_works_from_cpp(tmp_path):
    need("c++")
    tree = build.tree_for(BANDED)
    (tmp_path / "main.cpp").write_text(
        '#include "tsarm.h"\nstatic tsarm_t t;\n'
        "int main() { const auto c = tsarm_default_config(); return tsarm_init(&t, &c); }\n"
    )
    shell("cc", f"-I{tree}/include", "-c", *tree.glob("src/*.c"), cwd=tmp_path)
    shell(
        "c++",
        "-std=c++11",
        *STRICT,
        f"-I{tree}/include",
        "main.cpp",
        *tmp_path.glob("*.o"),
        cwd=tmp_path,
    )
    shell(tmp_path / "a.out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "seeds"),
    [
        (BANDED, 1500),
        (Spec(5, 1, "banded"), 1500),
        (Spec(10, 4), 20),
        (Spec(10, 4, "sparse"), 200),
        (Spec(solver="sparse"), 200),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_damaged_input_under_the_sanitizers(spec, seeds, tmp_path):
    tree = build.tree_for(spec)
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = [*tree.glob("src/*.c"), TOP / "tests" / "c" / "fuzz_step.c"]
    shell("cc", "-O1", *checks, f"-I{tree}/include", *sources, "-lm", "-o", tmp_path / "fuzz")
    counts = np.array(shell(tmp_path / "fuzz", 1, seeds).split(), int)
    assert (counts > 0).all()  # every state was reached, and some epochs were refused
