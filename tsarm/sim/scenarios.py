"""The named scenarios, and the `--attack` syntax that picks and adjusts one."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from tsarm.model.epoch import systems_named
from tsarm.model.errors import InputError, require_integer, require_number


@dataclass(frozen=True)
class Move:
    """One thing that a spoofer or the sky does. `tsarm.sim.injector` defines the kinds."""

    kind: str
    at_s: float = 0.0
    for_s: float = 1e12
    size_m: float = 0.0
    speed_mps: float = 0.0
    accel_mps2: float = 0.0
    least_mps2: float = 0.0
    most_mps2: float = 0.0
    spike: bool = False
    every_s: float = 0.0
    rates_mps: Sequence[float] = ()


@dataclass(frozen=True)
class Scenario:
    """Moves that start `onset_s` after a recording's first epoch with a satellite."""

    name: str
    about: str
    moves: tuple[Move, ...]
    onset_s: float = 30.0
    ranges_only: bool = False
    """Leave Doppler untouched."""
    seed: int = 0
    expect: str = "alarm"
    """`alarm`; `quiet` where there is no attack; `unseen` for an attack that the method may
    miss; `outlasts` for one that is seen, and then escapes the bound but not the worst case."""
    systems: str = "G,E,C"
    """Those that are attacked."""
    until_s: float = 1e12
    """When the spoofer leaves and every move ends. It counts from where `onset_s` does."""


_SCENARIO_KEYS = ("onset_s", "ranges_only", "seed", "systems", "until_s")


@cache
def _table() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name("scenarios.toml").read_text("utf-8"))


def names() -> list[str]:
    """Every scenario's name."""
    return list(_table())


def scenario(name: str, **changes: Any) -> Scenario:
    """A named scenario. A change to a move's key applies to every move that sets that key."""
    if name not in _table():
        raise InputError(f"no attack is named {name!r}; choose from {', '.join(names())}")
    entry = _table()[name]
    move_keys = sorted({key for move in entry["moves"] for key in move} - {"kind"})
    for key, value in changes.items():
        if key not in (*_SCENARIO_KEYS, *move_keys):
            known = ", ".join((*_SCENARIO_KEYS, *move_keys))
            raise InputError(f"attack {name} has no setting {key!r}; it has {known}")
        _check(key, value)
    moves = tuple(Move(**{k: changes.get(k, v) for k, v in m.items()}) for m in entry["moves"])
    named = replace(Scenario(name, **entry), moves=moves)
    return replace(named, **{k: v for k, v in changes.items() if k in _SCENARIO_KEYS})


def _check(key: str, value: object) -> None:
    kind = next(f.type for f in (*fields(Move), *fields(Scenario)) if f.name == key)
    if kind is bool and not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {value!r}")
    if key == "rates_mps":
        if not isinstance(value, list | tuple):
            raise InputError(f"{key} must be numbers with / between, not {value!r}")
        for rate in value:
            require_number(key, rate, -1e12, 1e12)
    if kind is str:
        systems_named(str(value))
    if kind is int:
        require_integer(key, value, 0, 2**63 - 1)
    if kind is float:
        require_number(key, value, 0.0 if key.endswith("_s") else -1e12, 1e12)


def parse_all(spec: str) -> list[Scenario]:
    """From scenarios as `parse` takes them, with `+` between."""
    return [parse(part.strip()) for part in re.split(r"\+(?= *[a-z])", spec)]


def parse(spec: str) -> Scenario:
    """From `NAME` or `NAME:KEY=VALUE,...`. A key alone means `KEY=true`."""
    name, _, settings = spec.partition(":")
    changes: dict[str, Any] = {}
    if named := re.search(r"\bsystems *=([^,]*(?:, *[A-Za-z](?![^,]))*)", settings):
        changes["systems"], settings = named[1], settings.replace(named[0], "")
    for setting in filter(None, settings.split(",")):
        key, equals, text = setting.partition("=")
        text = f"[{text.replace('/', ',')}]" if key.strip() == "rates_mps" else text
        try:
            changes[key.strip()] = tomllib.loads(f"v = {text}")["v"] if equals else True
        except tomllib.TOMLDecodeError:
            raise InputError(f"--attack: {text!r} is not a number, true or false") from None
    return scenario(name, **changes)
