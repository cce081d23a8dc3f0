import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import attacked, library, slow

from tsarm import (
    BuildError,
    ConvergenceWarning,
    Epoch,
    Epochs,
    InputError,
    Library,
    ReferenceTracker,
    Residual,
    Settings,
    Spec,
    State,
    Tracker,
)
from tsarm.bindings.earlier import HOST_EPOCH
from tsarm.bindings.interface import ffi
from tsarm.model.epoch import RESIDUAL
from tsarm.model.evidence import Witness
from tsarm.model.result import RESULT, as_rows
from tsarm.sim.receiver import Receiver
from tsarm.tracking.pipeline import track_all

BINDING = Settings(profile="paper", window=20, lag=3, paper_lambda=10.0)
GOOD = Residual(10.0, 3.0, 1.0, 0.1)


def recording(seed, spec="type2"):
    return attacked(Receiver(seed).take(70).epochs, spec)


@pytest.mark.parametrize(
    ("dtype", "struct"),
    [
        (HOST_EPOCH, "tsarm_host_epoch_t"),
        (RESIDUAL, "tsarm_residual_t"),
        (RESULT, "tsarm_result_t"),
    ],
)
def test_array_layouts_are_the_c_structs(dtype, struct):
    assert dtype.itemsize == ffi.sizeof(struct)
    # A residual's system lies in the struct's padding, which C does not read.
    fields, one = [], ffi.typeof("tsarm_evidence_t")
    witnesses = {"evidence": list(Witness)[:-1], "reference": [Witness.REFERENCE]}
    for name, field in ffi.typeof(struct).fields:
        # An array of rows has a column for each field of each witness's evidence.
        fields += [
            (f"{witness.name.lower()}_{key}", field.offset + n * ffi.sizeof(one) + part.offset)
            for n, witness in enumerate(witnesses.get(name, ()))
            for key, part in one.fields
        ] or [(name, field.offset)]
    assert [(name, dtype.fields[name][1]) for name in dtype.names if name != "system"] == fields


def test_stepping_and_the_array_call_agree():
    epochs, tracker, stepped = recording(0), Tracker(BINDING, library()), []
    for epoch in epochs:
        assert tracker.step(epoch).provisional
        stepped += tracker.settled()
    stepped = np.concatenate([as_rows(stepped), tracker.finish()])
    assert stepped.tolist() == track_all(Tracker(BINDING, library()), epochs).tolist()


@pytest.mark.parametrize("solver", ["sparse", "osqp", slow("qocogen"), "banded"])
def test_trackers_never_disturb_each_other(solver):
    shared = library(solver, 20, 8)
    inputs = [recording(seed, spec)._limited(8) for seed, spec in enumerate(["type1", "type2"] * 2)]

    def alone(epochs):
        tracker = Tracker(BINDING, shared)
        return [tracker.step(epoch) for epoch in epochs]

    expected = [alone(epochs) for epochs in inputs]
    trackers = [Tracker(BINDING, shared) for _ in inputs]
    turns = [
        [t.step(e) for t, e in zip(trackers, row, strict=True)] for row in zip(*inputs, strict=True)
    ]
    assert [list(results) for results in zip(*turns, strict=True)] == expected
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(alone, inputs)) == expected


BAD = {
    "nan bias": ([GOOD._replace(bias_m=math.nan)], 1, "bias_m is nan"),
    "infinite drift": (
        [GOOD, GOOD._replace(drift_mps=math.inf)],
        1,
        "satellite 2: drift_mps is inf",
    ),
    "huge bias": ([GOOD._replace(bias_m=1e300)], 1, "bias_m"),
    "zero sigma": (
        [GOOD._replace(bias_sigma_m=0.0)],
        1,
        "bias_sigma_m is 0.0; it must be positive",
    ),
    "negative sigma": ([GOOD._replace(drift_sigma_mps=-1.0)], 1, "drift_sigma_mps"),
    "no sigma": ([GOOD._replace(drift_sigma_mps=None)], 1, "drift_sigma_mps"),
    "too many": ([GOOD] * 65, 1, "65 satellites"),
    "same time": ([GOOD], 0, "stands still"),
    "backwards": ([GOOD], -5, "backwards"),
    "far future": ([GOOD], 10**20, "time_ns"),
}


@pytest.mark.parametrize(
    "make",
    [lambda: Tracker(BINDING, library()), lambda: ReferenceTracker(BINDING)],
    ids=["c", "python"],
)
def test_a_refused_epoch_is_explained_and_changes_nothing(make):
    epochs, troubled, untroubled = recording(1)[:30], make(), make()
    for epoch in epochs:
        assert troubled.step(epoch) == untroubled.step(epoch)
        for residuals, later_ns, message in BAD.values():
            with pytest.raises(InputError, match=message):
                troubled.step(Epoch(epoch.time_ns + later_ns, residuals))


def test_a_batch_keeps_the_results_before_a_refused_epoch():
    epochs = recording(1)[:30]
    epochs.residuals["bias_sigma_m"][-1] = 0
    with pytest.raises(InputError, match="bias_sigma_m") as caught:
        Tracker(BINDING, library()).process(epochs)
    assert len(caught.value.results) == 29


def test_counts_that_overrun_the_residuals_never_reach_c():
    epochs = recording(1)
    with pytest.raises(InputError, match="add up"):
        Epochs(epochs.headers, epochs.residuals[:-1])
    epochs.headers["count"][-1] += 1
    with pytest.raises(InputError, match="add up"):
        Tracker(BINDING, library()).process(epochs)


@pytest.mark.parametrize("solver", ["sparse", "osqp", slow("qocogen"), "banded", "reference"])
def test_an_unconverged_solve_is_reported_and_not_used(solver):
    simulated = Receiver(2).take(45)
    epochs = attacked(simulated.epochs, "type1")._limited(8)
    settings = Settings(profile="paper", window=20, paper_lambda=10.0, max_iterations=2)
    tracker = (
        ReferenceTracker(settings)
        if solver == "reference"
        else Tracker(settings, library(solver, 20, 8))
    )
    with pytest.warns(ConvergenceWarning):
        rows = track_all(tracker, epochs)
    assert set(rows["iterations"]) == {-1}
    assert set(rows["state"]) == {State.HOLDOVER}
    assert np.ptp(rows["drift_mps"]) < 1e-6
    assert (abs(rows["bias_m"] - simulated.truth[:, 0]) < rows["bound_m"]).all()


def test_residual_helper():
    satellite = (
        [3e6, 4e6, 12e6],
        [130.0, 0.0, 0.0],
        1e-6,
        1e-9,
    )  # 13,000 km away, receding at 30 m/s
    made = library()._make_residual((13e6 + 50, 3.0), (32.0, 0.1), satellite, [0, 0, 0])
    assert made == pytest.approx((50 + 299.792458, 3.0, 2 + 0.299792458, 0.1))
    assert library()._make_residual((13e6, 3.0), None, satellite, [0, 0, 0]).drift_mps is None
    with pytest.raises(InputError, match="sigma"):
        library()._make_residual((13e6, 0.0), None, satellite, [0, 0, 0])
    with pytest.raises(InputError, match="NaN"):
        library()._make_residual((13e6, 3.0), (1.0, 0.1), satellite, satellite[0])


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(BuildError, match=r"no C compiler found.*no-such-compiler"):
        Library.build(Spec(7, 3))


@pytest.mark.slow
def test_two_processes_may_race_for_one_build(tmp_path):
    code = (
        "from tsarm import *; tracker = Tracker(library=Library.build(Spec(4, 2)));"
        "print(tracker.step(Epoch(0)).state.name)"
    )
    env = os.environ | {"TSARM_CACHE": str(tmp_path)}
    racers = [
        subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    assert [racer.communicate()[0] for racer in racers] == [b"HOLDOVER\n"] * 2
    assert len([path for path in tmp_path.iterdir() if path.is_dir()]) == 2  # one tree, one library
