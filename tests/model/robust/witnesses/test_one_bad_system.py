"""The property: whatever is done to one system of three, the time stays within its bound."""

import numpy as np
import pytest
import synthetic
from helpers import slow
from logs import Log

from tsarm import Cause, Epochs, ReferenceTracker, State, System, Tracker
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.model.units import MS_M
from tsarm.sim.constellation import ANTENNA, measure

COUNT = 100
ORBITS, EPOCHS = synthetic.observe(COUNT, systems=3)
TRUE_M = 3000 + 60.0 * np.arange(COUNT)
FAULTS = ["step", "drag", "ranges only", "each range", "noise", "another place", "released"]


def lines_of_sight():
    tags = np.full(len(ORBITS), EPOCHS[0].time_ns)
    lines = measure(tags, ORBITS, np.zeros((len(ORBITS), 2)))[1].line
    return {orbit.prn: line for orbit, line in zip(ORBITS, lines, strict=True)}


LINES = lines_of_sight()


def spoiled(seed):
    """The epochs with one fault of a random size, and what was done. The systems also rise in a
    random order, and each has a small delay of its own in the receiver."""
    rng = np.random.default_rng(seed)
    system, fault = System(rng.integers(3)), FAULTS[seed % len(FAULTS)]
    onset = int(rng.choice([0, 0, rng.integers(1, 12), rng.integers(12, 70)]))
    size_m = rng.choice([-1, 1]) * rng.choice([10 ** rng.uniform(1, 3), 10 ** rng.uniform(3, 6.5)])
    rises = rng.integers(0, 8, 3) * rng.integers(2)
    delays_m = [0, *rng.uniform(-2, 2, 2)]
    own_m, direction = dict(zip(LINES, rng.uniform(-1, 1, 72), strict=True)), rng.normal(size=3)

    def change(prn, t):
        """Of the range and of its rate."""
        speed_mps = size_m / 100 if abs(size_m) < 1e5 else size_m / 1e4
        return {
            "step": (size_m, 0),
            "drag": (speed_mps * t, speed_mps),
            "ranges only": (speed_mps * t, 0),
            "each range": (size_m * own_m[prn], 0),
            "noise": (size_m * rng.normal(), 0),
            "another place": (size_m / 2 * (LINES[prn] @ direction), 0),
            "released": (size_m * (t < 25), 0),
        }[fault]

    epochs = []
    for n, epoch in enumerate(EPOCHS):
        signals = []
        for s in (s for s in epoch.signals if n >= rises[s.prn // 100]):
            by_m, by_mps = (
                change(s.prn, n - onset) if s.prn // 100 == system and n >= onset else (0, 0)
            )
            range_m = s.pseudorange_m + by_m + delays_m[s.prn // 100]
            signals.append(s._replace(pseudorange_m=range_m, rate_mps=s.rate_mps + by_mps))
        epochs.append(epoch._replace(signals=signals))
    return epochs, f"{system.name} {fault} of {size_m:.0f} m from {onset}, rising at {rises}"


def track(epochs, position_m, make=Tracker):
    converter = Converter(Notes(), position_m)
    for record in (*ORBITS, *epochs):
        converter.add(record)
    return make().process(Epochs.join([converter.take()]))


@pytest.mark.parametrize("position_m", [None, ANTENNA], ids=["surveyed", "given"])
@pytest.mark.parametrize("seeds", [range(21), *(slow(range(n, n + 70)) for n in (21, 91, 161))])
def test_the_time_stays_within_its_bound(seeds, position_m):
    for seed in seeds:
        epochs, done = spoiled(seed)
        rows = track(epochs, position_m)
        error_m, given = abs(rows["bias_m"] - TRUE_M), rows["state"] != State.WARMUP
        assert not (error_m > rows["bound_m"])[given].any(), (seed, done)
        # A bound that covered everything would be of no use.
        assert rows["bound_m"][-1] < 120, (seed, done)


@pytest.mark.parametrize("seed", [69, *map(slow, (25, 90, 185, 387, 786, 884, 1217))])
def test_c_and_python_agree_where_a_system_goes_wrong_as_another_rises(seed):
    epochs, _ = spoiled(seed)
    in_c, in_python = (track(epochs, ANTENNA, make) for make in (Tracker, ReferenceTracker))
    assert in_c["cause"].tolist() == in_python["cause"].tolist()
    for name in ("bias_m", "bound_m"):
        assert in_c[name] == pytest.approx(in_python[name], abs=1e-6)


@pytest.mark.parametrize("alone_s", [0, 5, 40])
@pytest.mark.parametrize("system", System)
def test_the_first_system_is_outvoted_and_a_time_already_given_goes_into_the_ledger(
    system, alone_s
):
    log = Log(100, systems=3)
    log.epochs.residuals["bias_m"] -= np.array([0, -8, 45])[log.epochs.residuals["system"]]
    log.attack(f"step:size_m={MS_M},onset_s=0,systems={'GEC'[system]}")
    log.silence(0, alone_s, [other for other in System if other != system])
    rows = log.track()
    assert log.error_m[alone_s:].max() < 10
    assert (rows["state"][-1], set(rows["distrusted"][alone_s:])) == (State.NOMINAL, {1 << system})
    assert (Cause.FOLLOWED in rows["cause"], rows["worst_case_m"][-1] > MS_M) == (alone_s > 10,) * 2


@pytest.mark.parametrize("system", "GE")
def test_of_two_systems_that_are_far_apart_from_the_start_the_bound_covers_both(system):
    log = Log(60, systems=2)
    log.attack(f"step:size_m=5000,onset_s=0,systems={system}")
    rows = log.track()
    assert (log.error_m <= rows["bound_m"]).all()
    assert 4990 < rows["bound_m"][-1] < 5020


def test_two_systems_carry_on_if_the_first_goes_before_their_offsets_are_learnt():
    log = Log(60, systems=3)
    log.silence(3, 60, [System.GPS])
    assert set(log.track()["state"][20:]) == {State.NOMINAL}
    assert log.error_m.max() < 10


@pytest.mark.parametrize("release_s", [1, 5])
@pytest.mark.parametrize("system", "GE")
def test_the_bound_holds_when_one_of_two_systems_returns_from_a_slow_drag(system, release_s):
    log = Log(1300, systems=2)
    t = log.t[log.epochs._owner]
    dragged = log.epochs.residuals["system"] == "GE".index(system)
    since_s, left = np.clip(t - 100, 0, 1000), np.clip(1 - (t - 1100) / release_s, 0, 1)
    log.epochs.residuals["bias_m"] += dragged * left * 2e-4 * since_s**2
    log.epochs.residuals["drift_mps"] += dragged * left * 4e-4 * since_s
    rows = log.track()
    assert (log.error_m <= rows["bound_m"]).all()
