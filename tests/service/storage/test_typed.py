import copy
import json
from dataclasses import asdict
from functools import reduce
from operator import getitem

import pytest
from helpers import TOP

from tsarm import InputError
from tsarm.service.checks.host_clock import HostClock
from tsarm.service.checks.pulse_ledger import PulseLedger
from tsarm.service.storage.snapshot import Snapshot, _digest

WHOLE = json.loads((TOP / "tests/stored/snapshot-3.json").read_text())
STATE = WHOLE["state"] | {
    "tracker": [1.0, 2.0],
    "ephemerides": WHOLE["state"]["ephemerides"][:1],
    "leap": {"leap_s": 18, "confirmed_ns": 5, "coming": [7, 19], "heard": True},
    "count": [1, 2, 3, False],
    "pulses": {
        "clocks": [asdict(HostClock(1, 2)), asdict(HostClock(3, 4))],
        "jitter_s": 1e-6,
        "ledger": asdict(PulseLedger()),
    },
    "phase_line": {"time_ns": 1, "count_ns": 2, "phase_m": 0.5, "system_ns": 3, "raw_ns": 4},
}


def parsed(state):
    return Snapshot.parse(json.dumps(WHOLE | {"state": state, "sha256": _digest(state)}))


def places(value, path=()):
    if isinstance(value, dict | list) and path != ("setup",):  # which is only compared
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key), value[key]
            yield from places(value[key], (*path, key))


@pytest.mark.parametrize(
    "wrong", ["3", [["3"]], {"a": 1}, 2.5, 10**400], ids=lambda w: type(w).__name__
)
def test_a_wrong_type_in_any_field_is_named_although_the_checksum_is_right(wrong):
    assert parsed(STATE).count.system_ns == 3
    for path, right in places(STATE):
        if type(right) is type(wrong) and (type(wrong) in (str, float) or path == ("setup",)):
            continue
        state = copy.deepcopy(STATE)
        reduce(getitem, path[:-1], state)[path[-1]] = wrong
        with pytest.raises(InputError, match=f"damaged: state.{path[0]}"):
            parsed(state)


@pytest.mark.parametrize(
    "wrong",
    [
        {"time_ns": None},
        {"attack_m": float("nan")},
        {"ionosphere": [[], []]},
        {"fix": {"ecef_m": [1.0], "sigma_m": 1.0}},
        {"pulses": {"clocks": STATE["pulses"]["clocks"][:1], "jitter_s": 1e-6}},
    ],
)
def test_so_is_a_missing_number_or_a_wrong_length(wrong):
    with pytest.raises(InputError, match=f"damaged: state.{next(iter(wrong))}"):
        parsed(STATE | wrong)
