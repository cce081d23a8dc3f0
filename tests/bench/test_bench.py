import json

import pytest

from tsarm import Library, Spec, State, Tracker
from tsarm.bench.workload import standard
from tsarm.model.oscillator import OCXO


@pytest.mark.slow
def test_host_rows_give_an_error_beside_each_time(cli):
    status, out, _ = cli(
        "bench", "--solver", "banded", "--solver", "osqp", "--window", 12, "--json"
    )
    rows = json.loads(out)
    assert status == 0
    assert [(r["target"], r["window"], r["scenario"], r["solver"]) for r in rows] == [
        ("host", 12, scenario, solver)
        for scenario in ("clean", "step", "ramp")
        for solver in ("banded", "osqp")
    ]
    for row in rows:
        assert 0 < row["mean_us"] <= row["max_us"]
        assert 0 < row["solve_mean_us"] <= row["solve_max_us"]
        assert max(row["error_m"], row["solve_error_m"]) < 0.01


@pytest.mark.slow
def test_the_clean_run_is_on_the_trees_own_oscillator():
    spec = Spec(50, 16, "banded", oscillator=OCXO)
    rows = Tracker(library=Library.build(spec)).process(standard(spec)[0].epochs)
    assert not rows["iterations"].any()
    assert State.ATTACK not in rows["state"]
