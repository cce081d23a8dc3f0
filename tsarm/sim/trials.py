"""What the closed loop plays: two hours of one trouble, and a month of many."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tsarm.model.result import State
from tsarm.model.units import DAY_S, LIGHT_MPS
from tsarm.sim.chronyd import Network
from tsarm.sim.host import PC
from tsarm.sim.life import Outage, Spoofer
from tsarm.sim.loop import Feed, Loop, Served
from tsarm.sim.site import Coasting, Happening, PowerOff, ServiceDown, Signs, Warming, seconds

ONSET_S, TROUBLE_S = 3600, 7200
_LASTING = math.inf


def push(start_s: float, for_s: float = _LASTING, sign: int = 1) -> list[Happening]:
    """TEXBAT's: the power rises, and 20 s later the time is pushed by 2.05 us, at up to 5 m/s."""
    return [
        Signs(start_s, 30),
        Spoofer(start_s + 20, for_s - 20, accel_mps2=0.1 * sign, ramp_s=50),
        Spoofer(start_s + 143, for_s - 143, accel_mps2=-0.1 * sign, ramp_s=50),
    ]


def ramp(start_s: float, for_s: float = _LASTING) -> list[Happening]:
    """The paper's Type II, at its mean acceleration."""
    return [Spoofer(start_s, for_s, accel_mps2=2.5, ramp_s=160)]


TROUBLES: dict[str, Sequence[Happening]] = {
    "none": [],
    "TEXBAT's push": push(ONSET_S),
    "the push, with no sign": push(ONSET_S)[1:],
    "the push, to and fro": [
        each for n in range(20) for each in push(ONSET_S + 360 * n, sign=(-1) ** n)
    ],
    "the push, during a warming": [*push(ONSET_S), Warming(ONSET_S, 1200)],
    "a drag within a TCXO's limits": [Spoofer(ONSET_S, 1800, accel_mps2=0.2, ramp_s=250)],
    "Type I": [Spoofer(ONSET_S, _LASTING, step_m=8000)],
    "Type II": ramp(ONSET_S),
    "a spoofer who leaves": ramp(ONSET_S, 1200),
    "jamming, no pulse": [Outage(ONSET_S, _LASTING)],
    "jamming, pulse goes on": [Outage(ONSET_S, _LASTING), Coasting(ONSET_S, _LASTING)],
    "warming by 5 K": [Warming(ONSET_S, _LASTING)],
    "10 K for 20 min": [Warming(ONSET_S, 1200, 10.0)],
}


def worst_error_s(
    happenings: Sequence[Happening],
    feed: Feed,
    network: Network,
    seed: int = 0,
    for_s: int = TROUBLE_S,
) -> float:
    """Of the system clock, from the onset on. No stamp has a spike, which would hide the rest."""
    loop = Loop(feed, network, seed, PC._replace(spikes=0.0))
    played = enumerate(loop.play(seconds(happenings, ONSET_S + for_s, seed)))
    return max(abs(served.error_s) for n, served in played if n >= ONSET_S)


def month(day_s: int = DAY_S, days: int = 30, seed: int = 0) -> list[Happening]:
    """A warming each day, one other trouble on most days, and three attacks. A shorter `day_s`
    brings the same troubles closer together, and cuts each to a quarter of that day."""
    rng, found = np.random.default_rng([seed, 5]), list[Happening]()
    attacks = {days // 4: 0, days // 2: 1, 3 * days // 4: 2}
    for day in range(days):
        warm_s, at_s = (day * day_s + rng.uniform(0.1, 0.7, 2) * day_s).round().tolist()
        found.append(Warming(warm_s, min(rng.uniform(600, 1800), day_s / 4)))
        hours_s = min(7200, day_s // 4)
        outage_s = min(round(10 ** rng.uniform(1, 3.9)), day_s // 4)
        if day in attacks:
            second = Spoofer(at_s, min(400, hours_s), step_m=2 * LIGHT_MPS, jam_s=140)
            kinds: list[list[Happening]] = [push(at_s, hours_s), ramp(at_s, hours_s), [second]]
            found += kinds[attacks[day]]
        elif day:
            troubles: list[list[Happening]] = [
                [ServiceDown(at_s, 10)],
                [Outage(at_s, outage_s)],
                [PowerOff(at_s, 45)],
                [Outage(at_s, outage_s), Coasting(at_s, outage_s)],
            ]
            found += troubles[day % len(troubles)]
    return found


@dataclass
class Account:
    """Of the pulses that had an honest sky."""

    pulses: int = 0
    withheld: Counter[str] = field(default_factory=Counter)
    worst_sample_s: float = 0.0
    past_1us: int = 0
    longest_hole_s: int = 0
    alarm_s: int = 0
    _hole_s: int = 0

    @property
    def fed_share(self) -> float:
        """On which chronyd got a sample."""
        return 1 - self.withheld.total() / self.pulses

    def add(self, played: Iterable[Served]) -> None:
        """Take the next seconds."""
        for second, _, error_s, reason, result in played:
            if not second.is_honest:
                continue
            self.pulses += 1
            self.alarm_s += result is not None and result.state == State.ATTACK
            if error_s is None:
                self.withheld[reason] += 1
                self._hole_s += 1
                self.longest_hole_s = max(self.longest_hole_s, self._hole_s)
            else:
                self._hole_s, self.worst_sample_s = 0, max(self.worst_sample_s, abs(error_s))
                self.past_1us += abs(error_s) > 1e-6
