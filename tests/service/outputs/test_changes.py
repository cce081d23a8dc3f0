from types import SimpleNamespace

from tsarm.model.result import Result, State
from tsarm.model.units import NS_PER_M
from tsarm.service.checks.withheld import Withheld
from tsarm.service.outputs.changes import Changes
from tsarm.service.outputs.history import History

NOMINAL = Result(0, bound_m=9.0, state=State.NOMINAL)


def told(seconds, every_s=None, bound_ns=lambda _: 30):
    """Each letter is a second: a sample, a lost pulse, or a lost pulse and a change of state."""
    gate, calls = SimpleNamespace(sent=0, withheld=None, servers=[]), []
    hook = SimpleNamespace(is_idle=True, finish=lambda: None)
    hook.tell = lambda facts: calls.append((second, facts["event"], facts["feeding"]))
    changes = Changes(gate, History(), hook, every_s)
    for second, letter in enumerate(seconds):
        gate.sent += letter == "+"
        gate.withheld = None if letter == "+" else Withheld.NO_PULSE
        now = NOMINAL._replace(bound_m=bound_ns(second) / NS_PER_M)
        if letter == "!":
            changes.note(Result(0), now)
        changes.tick(now, second, 1.0)
    changes.finish(now)
    return calls


def test_the_hook_hears_when_feeding_begins_stops_and_ends_with_the_service():
    assert told("+" * 10 + "-" * 30 + "+" * 10) == [
        (2, "feeding", True),
        (20, "feeding", False),
        (42, "feeding", True),
        (49, "exit", False),
    ]


def test_passing_reasons_and_stray_samples_raise_no_storm():
    assert len(told("+++" + "-+" * 100 + "---------+" * 20)) == 2
    assert told(("-" * 11 + "+") * 20) == []


def test_a_hook_that_heard_of_a_passing_reason_hears_of_its_end():
    assert told("++++!++")[1:3] == [(4, "state", False), (5, "feeding", True)]


def test_feeding_that_stops_with_a_change_of_state_is_an_event_of_its_own():
    assert told("++++!" + "-" * 20)[1:] == [(4, "state", False), (14, "feeding", False)]


def test_only_on_request_does_it_run_as_the_bound_grows():
    def bound_ns(second):
        return 30 + 10 * second

    assert len(told("+" * 200, None, bound_ns)) == 2
    refreshed = [at for at, event, _ in told("+" * 200, 100, bound_ns) if event == "refresh"]
    assert refreshed == [0, 8, 23, 98, 198]  # past 100, 250 and 1000 ns, and then by the clock
