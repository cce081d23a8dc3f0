"""A time from outside the receiver is present evidence, both ways."""

import math

import numpy as np
import pytest
from lives import Life

from tsarm import Cause, Epoch, InputError, ReferenceTracker, State, Status, Tracker
from tsarm.model.units import LIGHT_MPS, MS_M
from tsarm.sim.life import Outage, Spoofer

SHORT = {"hold_s": 120, "longest_attack_s": 300}


@pytest.mark.parametrize("off_s", [0.0, 0.00099, -0.00099])
def test_an_honest_reference_changes_nothing(off_s):
    alone, referred = Life(600).track(), Life(600).refer(1e-3, off_s=off_s).track()
    for field in ("state", "cause", "bias_m", "bound_m"):
        assert referred.rows[field].tolist() == alone.rows[field].tolist()
    assert referred.rows["reference_status"][-1] == Status.OK
    assert referred.rows["reference_test_ratio"][-1] == pytest.approx(abs(off_s) / 1e-3, abs=1e-3)
    assert alone.rows["reference_status"][-1] == Status.UNAVAILABLE


@pytest.mark.parametrize("every_s", [1, 64])
@pytest.mark.parametrize("size_m", [5 * MS_M, -2 * LIGHT_MPS])
def test_a_spoofer_at_start_up_is_an_alarm_for_as_long_as_he_stays(size_m, every_s):
    life = Life(1500, Spoofer(0, 1000, size_m)).refer(1e-3, slice(0, None, every_s)).track(**SHORT)
    assert life.alarm[:1000].all()
    assert set(life.rows["cause"][:1000]) == {Cause.REFERENCE}
    assert (life.error_m <= life.rows["bound_m"])[:1000].all()
    assert life.back_s <= 1000 + every_s + 15


def test_nothing_expires_while_the_reference_contradicts_the_satellites():
    life = Life(5000, Spoofer(500, math.inf, 2 * MS_M)).refer(1e-3).track(**SHORT)
    assert life.alarm[500:].all()
    assert np.isinf(life.rows["alarm_ends_s"][500:]).all()
    assert life.error_m[20:].max() < 30
    assert life.rows["bound_m"][-1] < 300


def test_an_output_outside_it_is_given_up_at_once_however_long_the_wait():
    """The spoofer is there at start-up, and the reference comes only after he has left."""
    life = Life(1500, Spoofer(0, 500, 0.2 * LIGHT_MPS)).refer(0.01, slice(1000, None))
    life.track(hold_s=math.inf, longest_attack_s=math.inf)
    assert life.alarm[500:1000].all()
    assert life.back_s <= 1002


def test_it_caps_the_worst_case():
    events = Outage(1000, 4000)
    assert Life(6000, events).track().rows["worst_case_m"][-1] > 3 * MS_M / 10
    life = Life(6000, events).refer(1e-5, off_s=5e-6).track()
    assert life.rows["worst_case_m"][-1] == pytest.approx(1.5e-5 * LIGHT_MPS, abs=30)
    assert (life.error_m <= life.rows["worst_case_m"])[20:].all()


def test_a_wrong_reference_raises_the_alarm_but_never_moves_the_time():
    life = Life(2000).refer(1e-3, slice(500, 800), off_s=0.5).refer(1e-3, slice(1000, 1001)).track()
    assert life.alarm[500:1000].all()
    assert life.error_m[20:].max() < 30
    assert life.back_s == 1000


def test_the_verdict_of_a_reference_that_has_gone_expires():
    life = Life(1500).refer(1e-3, slice(500, 600), off_s=0.5).track(**SHORT)
    assert life.back_s == pytest.approx(900, abs=2)
    assert 700 + life.rows["alarm_ends_s"][700] == pytest.approx(900, abs=2)


@pytest.mark.parametrize("make", [Tracker, ReferenceTracker])
@pytest.mark.parametrize("error_s", [-1.0, math.nan])
def test_a_bad_error_is_refused_by_name(error_s, make):
    with pytest.raises(InputError, match="reference_error_s"):
        make().step(Epoch(10**18, reference_ns=10**18, reference_error_s=error_s))
    assert (
        make().step(Epoch(10**18, reference_ns=10**18, reference_error_s=1)).state != State.ATTACK
    )
