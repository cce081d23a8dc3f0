"""A satellite system that is in the input and does not check the time is named, with the reason."""

import pytest
import synthetic

from tsarm import Tracker
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.model.epoch import Epochs, System
from tsarm.model.units import NS_PER_M
from tsarm.sim.constellation import ANTENNA
from tsarm.tracking.left_out import LeftOut

ORBITS, EPOCHS = synthetic.observe(30, systems=3)
NAMES = ["GPS", "Galileo", "BeiDou"]
POSITION = "--position=" + ",".join(map(str, ANTENNA))


def changed(system, change):
    """The epochs, with one system's signals passed through `change`."""
    for epoch in EPOCHS:
        own = [s for s in epoch.signals if s.prn // 100 == system]
        yield epoch._replace(signals=[s for s in epoch.signals if s not in own] + change(own))


def moved(signals, by_m):
    return [s._replace(pseudorange_m=s.pseudorange_m + by_m(n)) for n, s in enumerate(signals)]


FAULTS = {
    "its time is far": lambda own: moved(own, lambda n: 5000),
    "its satellites disagree": lambda own: moved(own, lambda n: 7000 * (n + 1) ** 2),
    "fewer than": lambda own: own[:2],
}


def named(err):
    return [line for line in err.splitlines() if "was left out" in line]


@pytest.mark.parametrize("system", System)
@pytest.mark.parametrize("reason", FAULTS)
def test_a_fault_in_the_signals(run_on, system, reason):
    log = synthetic.rinex_obs(list(changed(system, FAULTS[reason])))
    rows, err = run_on(log, "--nav", synthetic.rinex_nav(ORBITS), POSITION)
    (line,) = named(err)
    assert f"{NAMES[system]} was left out" in line
    assert reason in line
    assert abs(float(rows[-1]["bias_ns"]) / NS_PER_M - (3000 + 60 * 29)) < 5


@pytest.mark.parametrize("system", System)
@pytest.mark.parametrize("reason", ["no valid ephemeris", "unhealthy"])
def test_a_fault_in_the_ephemerides(system, reason):
    orbits = [orbit for orbit in ORBITS if orbit.prn // 100 != system]
    if reason == "unhealthy":
        orbits += [o._replace(healthy=False) for o in ORBITS if o not in orbits]
    warnings = []
    notes = Notes(warnings.append)
    converter, left_out = Converter(notes, ANTENNA), LeftOut(notes, System)
    for record in (*orbits, *EPOCHS):
        converter.add(record)
    epochs = Epochs.join([converter.take()])
    left_out.add(epochs, Tracker().process(epochs))
    left_out.warn(finished=False)
    assert warnings == []  # a live receiver needs a while to collect them
    left_out.warn(finished=True)
    (line,) = warnings
    assert line.startswith(f"{NAMES[system]} was left out of 30 of the 30 epochs")
    assert reason in line


def test_a_signal_that_is_not_read(run_on):
    log = synthetic.rinex_obs(EPOCHS).replace("C2I D2I S2I", "C7I D7I S7I")
    (line,) = named(run_on(log, "--nav", synthetic.rinex_nav(ORBITS))[1])
    assert "BeiDou was left out: the input has no pseudoranges of its B1I signal" in line


def test_a_system_that_the_user_left_out_or_that_is_sound_is_not_named(run_on):
    nav = synthetic.rinex_nav(ORBITS)
    assert named(run_on(synthetic.rinex_obs(EPOCHS), "--nav", nav)[1]) == []
    log = synthetic.rinex_obs(list(changed(System.BEIDOU, FAULTS["its time is far"])))
    rows, err = run_on(log, "--nav", nav, "--systems", "GE")
    assert (len(rows), named(err)) == (30, [])
