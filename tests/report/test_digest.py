import pickle

import numpy as np
import pytest
from helpers import attacked

from tsarm import State, Tracker
from tsarm.gnss.signs import Signs
from tsarm.report.digest import Digest
from tsarm.report.page import witness_cells
from tsarm.sim.receiver import Receiver


def test_the_batches_make_no_difference():
    rows = Tracker().process(attacked(Receiver(systems=2).take(250).epochs, "two-attacks"))
    whole, parts = Digest.of(rows), Digest()
    for start in range(0, len(rows), 7):
        parts.add(rows[start : start + 7])
    assert witness_cells(parts) == witness_cells(whole)
    for name in ("measured_bias_m", "bias_m", "attack_m", "galileo_bias_m", "attack"):
        np.testing.assert_allclose(parts.line(name), whole.line(name), atol=1e-6)


def test_a_long_run_is_held_in_bounded_room_and_keeps_what_lasted_one_epoch():
    quiet = np.repeat(Tracker().process(Receiver().take(60).epochs)[-1:], 2000)
    run, sizes = Digest(), []
    for batch in range(60):
        rows = quiet.copy()
        for name in ("time_ns", "gps_ns"):
            rows[name] += (2000 * batch + np.arange(2000)) * 10**9
        signs = [Signs(cn0_rise=0.1)] * 2000
        if batch == 1:
            rows["state"][1234], rows["attack_m"][1234] = State.ATTACK, -900.0
            signs[1234] = Signs(cn0_rise=4.0)
        for each in signs:
            run.add_signs(each)
        run.add(rows)
        sizes.append(len(pickle.dumps(run)))
    assert max(sizes[30:]) < 1.2 * max(sizes[:30])
    for name, spike in (("attack", 1), ("attack_m", -900), ("cn0_rise", 4)):
        time_s, values = run.line(name)
        assert time_s[values == spike] == pytest.approx([3234])
        assert len(values) <= 3000
