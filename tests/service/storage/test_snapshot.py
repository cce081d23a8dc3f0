import json
from dataclasses import replace

import numpy as np
import pytest
import synthetic
from helpers import attacked, column, library
from restarting import EPOCHS, ORBITS, serve

from tsarm import ClockEvent, InputError, Settings, State, Tracker
from tsarm.gnss.survey import Fix
from tsarm.model.result import as_rows
from tsarm.model.robust.ledger import ENTRIES
from tsarm.model.units import NS_PER_M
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


@pytest.mark.parametrize(
    ("attack", "systems", "referenced"),
    [
        ("drag:speed_mps=5,onset_s=80,until_s=300", 1, False),
        ("stairs:size_m=500,every_s=30", 1, False),
        ("step+forged-reset:onset_s=60", 1, False),
        ("step:systems=G,until_s=200", 3, False),
        ("jam-then-nudge:size_m=3000", 1, True),
    ],
)
def test_a_snapshot_at_any_epoch_holds_all_the_state(attack, systems, referenced):
    simulated = Receiver(systems=systems).take(400)
    epochs = attacked(simulated.epochs, attack)
    if referenced:
        true_ns = epochs.headers["time_ns"] - np.int64(simulated.truth[:, 0] * NS_PER_M)
        epochs.headers["reference_ns"][::7] = true_ns[::7]
        epochs.headers["reference_error_s"] = 1e-6
    settings = Settings(hold_s=40, longest_attack_s=100)
    expected, tracker, results = Tracker(settings).process(epochs), Tracker(settings), []
    for epoch in epochs:
        results.append(tracker.step(epoch))
        numbers, tracker = tracker._snapshot(), Tracker(settings)
        tracker._restore(numbers)
    rows = as_rows(results)
    assert {State.ATTACK, State.NOMINAL} <= {*rows["state"]}
    for field in set(rows.dtype.names) - {"iterations"}:  # the solver starts cold
        np.testing.assert_array_equal(rows[field], expected[field], field)


@pytest.mark.parametrize("window", [3, 50])
def test_a_snapshot_has_room_for_a_full_ledger(window):
    tracker = Tracker(Settings(window=window))
    epochs = Receiver().take(200).epochs
    epochs.headers["clock_event"][100::10] = ClockEvent.RESET
    tracker.process(epochs[:100])
    empty = len(tracker._snapshot())
    tracker.process(epochs[100:])
    assert len(tracker._snapshot()) == empty + ENTRIES * 6  # a time takes two numbers
