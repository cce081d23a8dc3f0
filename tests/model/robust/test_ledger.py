"""The ledger alone."""

import numpy as np
import pytest

from tsarm import Cause
from tsarm.model.oscillator import TCXO
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.ledger import ENTRIES, Entry, Ledger

S = 10**9


def clock(time_s, bias_m, drift_mps=0.0):
    return Clock(time_s * S, np.array([bias_m, drift_mps]), systematic_m=10.0)


def total_m(ledger, time_s):
    return ledger.worst_case_m(clock(time_s, 0), 0.0, TCXO)


def test_entries_add_up_and_a_frequency_offset_keeps_growing():
    ledger = Ledger()
    ledger.enter(Entry(0, 100.0, 2.0), Cause.FOLLOWED)
    ledger.enter(Entry(50 * S, 30.0), Cause.GAP)
    assert ledger.worst_case_m(clock(200, 0), 5.0, TCXO) == pytest.approx(5 + 130 + 2 * 200)
    assert [ledger.report(), ledger.report()] == [Cause.FOLLOWED, Cause.NONE]


def test_many_moves_inside_the_bound_are_entered_if_they_go_one_way():
    to_and_fro, one_way = Ledger(), Ledger()
    for n in range(100):
        to_and_fro.note_move(clock(n, 0), clock(n, 6 * (-1) ** n), TCXO, coasts=True)
        one_way.note_move(clock(n, 0), clock(n, 6), TCXO, coasts=True)
    assert not to_and_fro.entries
    assert total_m(one_way, 100) >= 600


def test_the_earliest_alarm_anchors_the_worst_case_until_the_last_has_expired():
    ledger = Ledger()
    ledger.note_alarm(10 * S, clock(10, 0), 0.0)
    ledger.note_alarm(20 * S, clock(20, 5000), 0.0)
    ledger.expire(25 * S, 8)
    assert 5000 < ledger.worst_case_m(clock(25, 5000), 10.0, TCXO) < 5050
    ledger.expire(29 * S, 8)
    assert ledger.worst_case_m(clock(29, 5000), 10.0, TCXO) == 10


def test_a_full_ledger_forgets_nothing_early():
    ledger, sizes_m = Ledger(), np.random.default_rng(0).uniform(1, 1000, 200)
    for n, size_m in enumerate(sizes_m):
        ledger.enter(Entry(n * S, size_m), Cause.GAP)
        ledger.expire(n * S, 20)
        assert len(ledger.entries) <= ENTRIES
        assert total_m(ledger, n) >= sizes_m[max(n - 20, 0) : n + 1].sum() - 1e-6
    ledger.expire(220 * S, 20)
    assert not ledger.entries


@pytest.mark.parametrize(
    ("step_m", "undoes"), [(-1000, True), (-760, True), (-1240, True), (-740, False), (1000, False)]
)
def test_a_step_undoes_a_move_once_if_it_ends_within_a_quarter_of_it(step_m, undoes):
    ledger = Ledger()
    ledger.enter(Entry(0, 1200.0, step_m=1000.0), Cause.FOLLOWED)
    assert not ledger.undone_by(step_m, pull_mps=1.0)
    assert ledger.undo(step_m) == undoes
    assert not ledger.undo(step_m)
    assert total_m(ledger, 10) == 1200
