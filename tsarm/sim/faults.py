"""Named faults of a receiver, its line and its host, for testing `tsarm serve`."""

import tomllib
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

ONSET_S = 90.0  # after the simulation starts
_AT_THEIR_LIMIT = ("latency", "backlog")  # a mix does not scale these


@dataclass(frozen=True)
class Incident:
    """One thing that happens. `faults.toml` says what each kind does."""

    kind: str
    at_s: float = 0.0
    for_s: float = 1e12
    size: float = 0.0
    rate: float = 0.0
    silent: bool = False
    pulse: str = "follows"
    reset_after_s: float = 7.0
    every_s: float = 0.0
    scatter: float = 0.0

    def covers(self, time_s: float) -> bool:
        """Whether it is under way, this long after the simulation started."""
        since_s = time_s - ONSET_S - self.at_s
        return 0 <= since_s < self.for_s and not (self.every_s and since_s // self.every_s % 2)

    @property
    def end_s(self) -> float:
        """After the simulation started."""
        return ONSET_S + self.at_s + self.for_s


@dataclass(frozen=True)
class Fault:
    """Incidents, and the day on which they happen."""

    name: str
    about: str
    incidents: tuple[Incident, ...]
    day: date = date(2024, 2, 6)
    start_s: int = 600
    """Into that day of the GPS calendar."""
    leap_day: date | None = None
    """The first day after a leap second that no table has."""
    group: str = "receiver"
    """Or `host`, if it tries the host's own timing of pulses and messages."""

    def during(self, kind: str, time_s: float) -> Incident | None:
        """The incident of a kind that is under way."""
        return next((i for i in self.incidents if i.kind == kind and i.covers(time_s)), None)

    @property
    def over_s(self) -> float:
        """When the last incident ends, after the simulation started."""
        return max((incident.end_s for incident in self.incidents), default=ONSET_S)


@cache
def named() -> dict[str, Fault]:
    """Every fault of `faults.toml`."""
    table = tomllib.loads(Path(__file__).with_name("faults.toml").read_text("utf-8"))
    return {
        name: Fault(name, **entry | {"incidents": tuple(Incident(**i) for i in entry["incidents"])})
        for name, entry in table.items()
    }


def mixed(seed: int, count: int = 4, groups: tuple[str, ...] = ("receiver",)) -> Fault:
    """Faults drawn at random, each after the last or during it, with their sizes scaled."""
    rng, incidents, start_s = np.random.default_rng(seed), [], 0.0
    usual = [
        fault for fault in named().values() if fault.day == Fault.day and fault.group in groups
    ]
    names = []
    for index in rng.integers(len(usual), size=count):
        fault, stretch, scale = usual[index], rng.uniform(0.5, 1.5), rng.choice([-3, -1, 1, 1, 2])
        for incident in fault.incidents:
            times = {"at_s": start_s + incident.at_s * stretch, "for_s": incident.for_s * stretch}
            scales = abs(incident.size) < 1e6 and incident.kind not in _AT_THEIR_LIMIT
            size = incident.size * (scale if scales else 1)
            incidents.append(Incident(**vars(incident) | times | {"size": float(size)}))
        names.append(fault.name)
        start_s += (fault.over_s - ONSET_S) * stretch * rng.choice([0.5, 1, 1]) + rng.uniform(5, 90)
    return Fault(f"mixed-{seed}", ", ".join(names), tuple(incidents))
