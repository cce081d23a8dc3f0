"""A seeded evolution strategy over the families of attack.

The harm is a cliff: it grows up to the edge of what is seen, and is next to nothing past it. So the
search uses no slopes. It draws attacks at random, and then varies the best of each family.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tsarm.audit.families import DIMENSIONS, Family, families
from tsarm.audit.trial import Harm, Outcome, Subject
from tsarm.model.errors import require_integer
from tsarm.model.units import DAY_S, HOUR_S, Floats

_DRAWN_SHARE = 0.4  # of the trials; the rest vary an earlier attack
_LEADER_SHARE = 0.3  # a family is chosen with this chance if no better one was
_STEP_RANGE = (0.005, 0.3)  # of a coordinate, drawn on a log scale


@dataclass(frozen=True)
class Finding:
    """The most harmful attack of one family, for one kind of harm."""

    harm_m: float
    family: Family
    point: Floats
    spec: str


@dataclass(frozen=True)
class Claim:
    """The unseen gain that the tracker states for an attack's first `span_s`, and the largest that
    an attack reached in that time."""

    span_s: float
    stated_m: float
    found_m: float = 0.0
    spec: str | None = None

    @property
    def beaten(self) -> bool:
        """Whether an attack gained more than was stated."""
        return self.found_m > self.stated_m

    def tried(self, outcome: Outcome) -> "Claim":
        """After one more attack."""
        found_m = outcome.unseen_m(self.span_s)
        return replace(self, found_m=found_m, spec=outcome.spec) if found_m > self.found_m else self


@dataclass(frozen=True)
class Audit:
    """What a search found."""

    subject: Subject
    trials: int
    seed: int
    findings: dict[Harm, list[Finding]]
    """Each family's worst, the worst first. A family that did no such harm is left out."""
    first_hour: Claim
    first_day: Claim

    def worst(self) -> dict[Harm, Outcome]:
        """The run of the worst attack, for each kind of harm that some attack did."""
        return {h: self.subject.play(found[0].spec) for h, found in self.findings.items() if found}


def search(
    subject: Subject, trials: int, seed: int = 0, progress: Callable[[], object] = lambda: None
) -> Audit:
    """Try this many attacks. `progress` is called after each."""
    require_integer("--trials", trials, 1, 10**7)
    require_integer("--seed", seed, 0, 2**63 - 1)
    rng, choices = np.random.default_rng(seed), families(subject.systems, subject.pull_gain_m)
    best: dict[Harm, dict[Family, Finding]] = {harm: {} for harm in Harm}
    hour, day = Claim(HOUR_S, subject.unseen_gain_m), Claim(DAY_S, subject.unseen_day_gain_m)
    for trial in range(trials):
        parents = _ranked(best[[*Harm][trial % len(Harm)]])
        if trial < _DRAWN_SHARE * trials or not parents:
            family, point = choices[trial % len(choices)], rng.random(DIMENSIONS)
        else:
            parent = parents[(rng.geometric(_LEADER_SHARE) - 1) % len(parents)]
            family, point = parent.family, _varied(parent.point, rng)
        duration_s = subject.stay_s if family.leaves else subject.duration_s
        outcome = subject.play(family.spec(point.tolist(), subject.onset_s, duration_s))
        hour, day = hour.tried(outcome), day.tried(outcome)
        for harm, found in best.items():
            harm_m = outcome.harm_m(harm)
            if harm_m > (found[family].harm_m if family in found else 0.0):
                found[family] = Finding(harm_m, family, point, outcome.spec)
        progress()
    findings = {harm: _ranked(found) for harm, found in best.items()}
    return Audit(subject, trials, seed, findings, hour, day)


def _ranked(found: dict[Family, Finding]) -> list[Finding]:
    return sorted(found.values(), key=lambda finding: -finding.harm_m)


def _varied(point: Floats, rng: np.random.Generator) -> Floats:
    """Half of the coordinates move, all by steps of one size."""
    step = np.exp(rng.uniform(*np.log(_STEP_RANGE)))
    moves = rng.normal(0, step, len(point)) * (rng.random(len(point)) < 0.5)
    return np.asarray(np.clip(point + moves, 0.0, 1.0))
