"""Galileo and BeiDou as witnesses."""

from functools import cache

import numpy as np
import pytest
from helpers import attacked, library, load, read_csv, slow

from tsarm import (
    Cause,
    Epoch,
    Epochs,
    InputError,
    Residual,
    Settings,
    State,
    Status,
    System,
    Tracker,
)
from tsarm.model.epoch import systems_named
from tsarm.model.units import LIGHT_MPS
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import parse

PULLS = [
    "accel:accel_mps2=0.001", "accel:accel_mps2=-0.03", "accel:accel_mps2=0.5", "type2:seed=0",
    "drag:speed_mps=0.15", "drag:speed_mps=-3", "drag:speed_mps=20", "slow-ranges:speed_mps=1",
    "step:size_m=-65", "step:size_m=8000", "step-1ms:seed=0", "step-1s:seed=0",
]  # fmt: skip
CAUSES = {"G": Cause.GPS, "E": Cause.GALILEO, "C": Cause.BEIDOU}


def track(epochs):
    return Tracker().process(epochs)


@cache
def recording(data, pattern):
    if pattern == "day":
        simulated = Receiver(1, systems=3).take(86_400)
        return simulated.epochs, simulated.truth[:, 0]
    epochs = load(*sorted(data.glob(pattern)))
    return epochs, track(epochs)["bias_m"]


def pulled(epochs, true_m, spec, by_m):
    """Rows, errors, and the epochs at which the pull is past `by_m`."""
    spoofed, added = Injector(parse(spec)).apply(epochs)
    rows = track(spoofed)
    return rows, abs(rows["bias_m"] - true_m), abs(added[:, 0]) > by_m


@pytest.mark.parametrize("system", "GEC")
@pytest.mark.parametrize("pattern", ["rinex3-steered/*", "rinex3-day-30s/*", slow("day")])
def test_two_systems_outvote_a_third(pattern, system, data):
    epochs, true_m = recording(data, pattern)
    onset_s = 200 if "steered" in pattern else 3000
    for pull in PULLS[:: 3 if pattern == "day" else 1]:
        spec = f"{pull},onset_s={onset_s},systems={system}"
        rows, error, past = pulled(epochs, true_m, spec, 50)
        heard = np.isfinite(rows[f"{CAUSES[system]._word}_bias_m"]) & past
        print(f"{spec}: error {error[past].max():.2f} m, bound {rows['bound_m'][past].max():.1f} m")
        assert rows["state"][past][0] == State.ATTACK, spec
        assert np.mean(rows["cause"][heard] == CAUSES[system]) > 0.9, spec
        assert set(rows["distrusted"][past]) == {1 << "GEC".index(system)}, spec
        assert error[past].max() < 10, spec
        assert rows["bound_m"][past].max() < 100e-9 * LIGHT_MPS, spec


@pytest.mark.parametrize("system", "GE")
@pytest.mark.parametrize(
    "pattern", ["rinex3-outdoors/hdl2_0m.*", "rinex3-outdoors/hdl1_2m.*", "ubx-coldstart/*ubx.gz"]
)
def test_of_two_systems_the_oscillator_chooses_or_the_bound_covers_both(pattern, system, data):
    epochs, true_m = recording(data, pattern)
    for pull in PULLS:
        spec = f"{pull},onset_s=100,systems={system}"
        rows, error, past = pulled(epochs, true_m, spec, 60)
        past &= rows["satellites"] > 0
        assert set(rows["state"][past]) == {State.ATTACK}, spec
        assert (error <= rows["bound_m"])[past].all(), spec
        # Nothing is learnt in an alarm, so a gust may be doubted. The time then coasts.
        followed = (rows["distrusted"] > 0) & (rows["oscillator_status"] == Status.OK)
        chosen = past & (rows["distrusted"] > 0)
        for name, these in (("following", past & followed), ("coasting", chosen & ~followed)):
            print(f"{spec}: error {error[these].max(initial=0):.1f} m while {name}")
        assert error[past & followed].max(initial=0) < 25, spec
        assert followed[past].sum() >= 0.95 * chosen.sum(), spec
        if pull.startswith(("step", "type2", "drag:speed_mps=20")):
            assert set(rows["cause"][past]) == {CAUSES[system]}, spec


@pytest.mark.slow
def test_a_poor_sky_has_no_more_holdover_than_with_gps_alone(data):
    paths = sorted(data.glob("ubx-f9t-poor-sky/*"))
    every, gps = (track(load(*paths, systems=systems_named(s)))["state"] for s in ("GEC", "G"))
    assert State.ATTACK not in every
    assert np.sum(every == State.HOLDOVER) <= np.sum(gps == State.HOLDOVER)


@pytest.mark.parametrize("attack", ["step", "type2", "ranges-only", "pull-and-hold", "two-attacks"])
def test_a_spoofer_of_all_systems_is_handled_as_with_gps_alone(attack):
    simulated = Receiver(2, systems=3).take(300)
    epochs = attacked(simulated.epochs, attack)
    every, gps = track(epochs), track(epochs._keeping(epochs.residuals["system"] == System.GPS))
    errors = [abs(rows["bias_m"] - simulated.truth[:, 0]) for rows in (every, gps)]
    assert np.argmax(every["state"] == State.ATTACK) <= np.argmax(gps["state"] == State.ATTACK) + 2
    assert errors[0].max() < 1.2 * errors[1].max() + 10
    assert (errors[0] <= every["bound_m"]).all()


@pytest.mark.parametrize("onset_s", [0, 100])
def test_the_bias_stays_against_gps_time_while_gps_is_jammed(onset_s):
    simulated = Receiver(3, systems=3).take(400)
    rows = track(attacked(simulated.epochs, f"jam-then-step:size_m=0,onset_s={onset_s},systems=G"))
    assert set(rows["state"][20:]) == {State.NOMINAL}
    assert abs(rows["bias_m"] - simulated.truth[:, 0])[100:].max() < 5


def test_a_system_is_trusted_again_when_its_spoofer_leaves():
    rows = track(attacked(Receiver(4, systems=3).take(200).epochs, "step-release:systems=E,C"))
    assert (rows["distrusted"][100], rows["distrusted"][-1], rows["state"][-1]) == (
        6,
        0,
        State.NOMINAL,
    )


def test_a_snapshot_keeps_the_distrust():
    epochs = attacked(Receiver(5, systems=2).take(120).epochs, "drag:systems=G")
    tracker, resumed = Tracker(), Tracker()
    tracker.process(epochs[:80])
    resumed._restore(tracker._snapshot())
    assert (
        resumed.process(epochs[80:]).tobytes() == (rows := tracker.process(epochs[80:])).tobytes()
    )
    assert set(rows["cause"]) == {Cause.GPS}


def test_a_small_library_gets_the_best_of_each_system():
    residuals = [Residual(0.0, 9.0 - n, system=System(n // 4)) for n in range(9)]
    (kept,) = Epochs.of([Epoch(0, residuals)])._best(5)
    assert [r.bias_sigma_m for r in kept.residuals] == [7, 6, 3, 2, 1]
    epochs = attacked(Receiver(systems=3).take(60).epochs, "step:systems=G")
    assert Tracker(Settings(window=20), library("banded")).process(epochs)["cause"][-1] == Cause.GPS


def test_an_unknown_system_is_refused():
    with pytest.raises(InputError, match="system 3 is unknown"):
        Tracker().step(Epoch(0, [Residual(0.0, 1.0, system=3)]))
    with pytest.raises(InputError, match="systems are G"):
        parse("step:systems=R")


def test_the_csv_the_events_and_the_report_name_the_system(cli, tmp_path):
    lines = ["time_s,sv,bias_m,bias_sigma_m"]
    for second, epoch in enumerate(Receiver(systems=3).take(60).epochs):
        names = (["", "E", "C"][r.system] + str(n + 1) for n, r in enumerate(epoch.residuals))
        lines += [
            f"{second},{sv},{r[0]},{r[1]}" for sv, r in zip(names, epoch.residuals, strict=True)
        ]
    (tmp_path / "in.csv").write_text("\n".join(lines) + "\n")
    run = ["run", tmp_path / "in.csv", "--attack", "step:systems=E", "--out", tmp_path / "out.csv"]
    assert "galileo" in cli(*run, "--report", tmp_path / "r.html")[1]
    assert read_csv(tmp_path / "out.csv")[-1]["cause"] == "galileo"
    assert "Each system against the corrected clock" in (tmp_path / "r.html").read_text()
    assert "No attack seen" in cli(*run, "--systems", "G")[1]
