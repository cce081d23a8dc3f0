import json
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from helpers import attacked, column, library
from restarting import EPOCHS, ORBITS, serve

from tsarm import InputError, Settings, Tracker
from tsarm.gnss.survey import Fix
from tsarm.service.storage.snapshot import Snapshot
from tsarm.sim.receiver import Receiver


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    rows, _ = serve(folder, synthetic.ubx(ORBITS, EPOCHS[:60]), 60)
    return (folder / "state").read_text(), rows[-1]


@pytest.mark.parametrize("resume", [55, 60, 75])
def test_killed_in_mid_attack_it_carries_on_with_the_same_correction(resume, saved, tmp_path):
    (tmp_path / "state").write_text(saved[0])
    count = 90 - max(resume, 60)
    rows, log = serve(tmp_path, synthetic.ubx([], EPOCHS[resume:]), count)
    assert (len(rows), {row["state"] for row in rows}, saved[1]["state"]) == (
        count,
        {"attack"},
        "attack",
    )
    assert column(rows, "attack_ns") == pytest.approx(float(saved[1]["attack_ns"]), abs=2)
    assert "carrying on from snapshot" in log


def changed(**fields):
    return lambda text: replace(Snapshot.parse(text), **fields).text()


@pytest.mark.parametrize(
    ("spoil", "options", "reason"),
    [
        (lambda text: text[:500], [], "damaged"),
        (
            lambda text: text.replace('"under_attack": true', '"under_attack": false'),
            [],
            "checksum",
        ),
        (lambda text: "[1, 2]", [], "not a tsarm snapshot"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), [], "format version 99"),
        (changed(tracker=[1.0] * 50), [], "no tracker's state"),
        (changed(time_ns=(synthetic.START_S - 86_400) * 10**9), [], "stale"),
        (changed(boot_id="another", under_attack=False), [], "stale"),
        (changed(fix=Fix(synthetic.ANTENNA + 5000, 3.0)), [], "foreign"),
        (str, ["--oscillator", "tcxo"], "foreign"),
    ],
)
def test_an_unfit_snapshot_is_set_aside_with_the_reason(spoil, options, reason, saved, tmp_path):
    (tmp_path / "state").write_text(spoiled := spoil(saved[0]))
    (tmp_path / "state.rejected-1").write_text("an earlier one")
    rows, log = serve(tmp_path, synthetic.ubx(ORBITS, EPOCHS[60:]), 30, *options)
    assert reason in log
    assert (rows[0]["state"], rows[-1]["state"]) == ("warmup", "nominal")
    assert [(tmp_path / f"state.rejected-{n}").read_text() for n in (1, 2)] == [
        "an earlier one",
        spoiled,
    ]


@pytest.mark.parametrize("name", ["two-attacks", "ranges-only", "jam-then-step"])
def test_a_restored_tracker_is_the_same_tracker_on_any_back_end(name):
    epochs, settings = attacked(Receiver().take(230).epochs, name), Settings(window=20)
    epochs.residuals["drift_mps"] += 2 + np.random.default_rng(0).normal(0, 0.4, 230)[epochs._owner]
    expected, numbers = Tracker(settings).process(epochs), None
    for start in range(0, 230, 23):
        tracker = Tracker(settings, library("osqp") if start == 69 else None)
        if numbers:
            tracker._restore(numbers)
        rows, numbers = tracker.process(epochs[start : start + 23]), tracker._snapshot()
        for field in ("state", "bias_m", "attack_m", "bound_m"):
            assert rows[field].tolist() == expected[field][start : start + 23].tolist()
    for bad in (numbers[:-1], [*numbers, 0.0], [np.nan, *numbers[1:]], [1e300] * len(numbers)):
        with pytest.raises(InputError):
            Tracker(settings)._restore(bad)
