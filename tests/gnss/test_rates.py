"""Rates from the carrier phase, Doppler with the wrong sign, and receivers that set their
clocks."""

import numpy as np
import pytest
import synthetic
from helpers import load, read_csv

from tsarm import Epochs, State, Tracker
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import UNKNOWN
from tsarm.model.units import MS_M
from tsarm.sim.constellation import ANTENNA
from tsarm.tracking.measured import Measured


def convert(orbits, epochs):
    converter = Converter(notes := Notes(), np.array(ANTENNA))
    for record in (*orbits, *epochs):
        converter.add(record)
    return Epochs.join([converter.take()]), notes


def changed(epochs, change):
    return [e._replace(signals=[change(n, s) for s in e.signals]) for n, e in enumerate(epochs)]


def test_the_phase_gives_the_rate_but_not_across_a_slip_or_a_jump():
    orbits, epochs = synthetic.observe(30)
    phase_m = {}

    def without_doppler(n, signal):
        last_m, last_mps = phase_m.get(signal.prn, (0.0, signal.rate_mps))
        now_m = last_m + (last_mps + signal.rate_mps) / 2 + 3 * (n == 10) + MS_M * (n == 20)
        phase_m[signal.prn] = now_m, signal.rate_mps
        return signal._replace(rate_mps=UNKNOWN, phase_m=now_m, lock=int(n != 10))

    drift_mps = Measured.of(convert(orbits, changed(epochs, without_doppler))[0]).z[:, 1]
    assert np.flatnonzero(np.isnan(drift_mps)).tolist() == [0, 1, 10, 11, 20, 21]
    assert np.nanmax(abs(drift_mps - 60)) < 0.03


def test_a_real_phase_agrees_with_its_ranges(data):
    epochs = load(*(data / "rinex3-no-doppler").iterdir())
    bias_m, drift_mps = Measured.of(epochs).z.T
    assert np.mean(np.isfinite(drift_mps)) > 0.99
    assert np.nanmean(drift_mps) == pytest.approx(np.diff(bias_m).mean(), abs=0.01)
    assert np.std(epochs[100:101].residuals["drift_mps"]) < 0.01


def test_doppler_with_the_wrong_sign_is_named_and_reversed():
    orbits, epochs = synthetic.observe(30)
    right, notes = convert(orbits, epochs)
    assert not notes.warnings
    wrong, notes = convert(orbits, changed(epochs, lambda _, s: s._replace(rate_mps=-s.rate_mps)))
    assert "wrong sign" in notes.warnings["doppler-sign"]
    assert wrong[1:].residuals.tolist() == right[1:].residuals.tolist()


@pytest.mark.parametrize("habit", ["sawtooth", "zeroed", "reset"])
def test_a_receiver_that_sets_its_own_clock_raises_no_alarm(habit, cli, tmp_path):
    n = np.arange(60)
    bias_m = {
        "sawtooth": (9.0 * n + 26) % 52.5 - 26,
        "zeroed": np.where(n < 30, 40.3 * MS_M + 9.0 * n, 9.0 * (n - 30)),
        "reset": 3000 + 9.0 * n,
    }[habit]
    orbits, epochs = synthetic.observe(60, bias_m=bias_m, drift_mps=9.0)
    if habit == "reset":  # the tag and the ranges move together, with no flag
        epochs[30:] = changed(
            [e._replace(time_ns=e.time_ns - 8_000_000) for e in epochs[30:]],
            lambda _, s: s._replace(pseudorange_m=s.pseudorange_m - 8 * MS_M),
        )
    (tmp_path / "log.ubx").write_bytes(synthetic.ubx(orbits, epochs))
    (tmp_path / "log.obs").write_text(synthetic.rinex_obs(epochs))
    (tmp_path / "log.nav").write_text(synthetic.rinex_nav(orbits))
    for log, *options in (
        ["log.obs", "--nav", tmp_path / "log.nav"],
        ["log.ubx", "--receiver-steps", "any"],
    ):
        _, _, err = cli("run", tmp_path / log, *options, "--out", tmp_path / "out.csv")
        assert {row["state"] for row in read_csv(tmp_path / "out.csv")[20:]} == {"nominal"}
        assert ("steered" in err) == (habit == "sawtooth")
    # RXM-RAWX declares its steps. Without that flag, only one that moves the tags too is believed.
    assert cli("run", tmp_path / "log.ubx", "--fail-on-attack")[0] == (0 if habit == "reset" else 3)


def test_a_step_that_does_not_end_at_zero_is_still_an_attack():
    n = np.arange(60)
    epochs, _ = convert(*synthetic.observe(60, bias_m=5000 - 4000 * (n >= 30), drift_mps=0.0))
    assert set(Tracker().process(epochs)["state"][30:]) == {State.ATTACK}
