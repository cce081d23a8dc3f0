"""Messages that come seconds late never give the time server a wrong second."""

from dataclasses import replace

import pytest
from helpers import slow

from tsarm import State
from tsarm.sim import faults
from tsarm.sim.faults import ONSET_S, Incident
from tsarm.sim.service import SimulatedService


def simulate(folder, size_s, rate, at_s=-ONSET_S, host_ahead_s=0.0, pps=True):
    backlog = Incident("backlog", at_s, size_s / rate, size_s, rate)
    host = Incident("host-ahead", -ONSET_S, 0.0, host_ahead_s)
    fault = replace(faults.named()["quiet"], incidents=(backlog, host))
    outcome = SimulatedService(fault, folder, 3, pps=pps).run(80)
    assert outcome.resumed_after_s(fault.over_s) < 60
    assert outcome.results[-1][1].state == State.NOMINAL
    return outcome


@pytest.mark.parametrize(
    ("size_s", "rate", "host_ahead_s"),
    [
        (1.3, 0.25, 0),
        (1.3, 0.04, -1),
        (10, 0.1, -86_400.3),
        (10, 0.95, 0),
        slow(3, 0.01, 7.4),
        slow(1.5, 0.002, -86_400.3),
        slow(1.2, 0.0005, 0),
    ],
)
def test_a_backlog_at_the_start(size_s, rate, host_ahead_s, tmp_path):
    assert simulate(tmp_path, size_s, rate, host_ahead_s=host_ahead_s).worst_error_s() < 1e-6


@pytest.mark.parametrize(("size_s", "rate"), [(1.3, 0.04), (10, 0.9), slow(10, 0.01)])
def test_a_backlog_later_on(size_s, rate, tmp_path):
    assert simulate(tmp_path, size_s, rate, at_s=0.0).worst_error_s() < 1e-6


@pytest.mark.parametrize("rate", [0.25, 0.04])
def test_a_backlog_with_no_pulse(rate, tmp_path):
    assert simulate(tmp_path, 3, rate, pps=False).worst_error_s() < 0.35


def test_a_pairing_that_began_wrong_is_undone_by_the_later_messages(tmp_path):
    """A steady delay shows nothing to a host that has no time of its own."""
    incidents = (
        Incident("backlog", -ONSET_S, ONSET_S, 1.3),
        Incident("backlog", 0.0, 26.0, 1.3, 0.05),
        Incident("host-ahead", -ONSET_S, 0.0, -86_400.3),
    )
    outcome = SimulatedService(
        replace(faults.named()["quiet"], incidents=incidents), tmp_path
    ).run()
    errors_s = [round(error_s) for _, error_s, _ in outcome.samples]
    assert (errors_s[0], set(errors_s[-30:])) == (-1, {0})
    assert State.ATTACK not in {result.state for _, result, _ in outcome.results}
