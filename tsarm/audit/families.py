"""The attacks that an audit tries.

An attack is a family and a point of the unit cube. The point sets the attack's numbers, so a search
can move through every family in the same way. The result is text that `--attack` takes.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

from tsarm.model.epoch import SYSTEM_LETTERS, System
from tsarm.model.units import LIGHT_MPS, MS_M

DIMENSIONS = 24
_CORNERS = 12  # of a curve
_CRYSTALS_GAIN_M = 50_000.0  # in an hour: less than any receiver's own crystal allows
_FOR_EVER_S = 1e12
# Just inside a TCXO's limits of 9 m/s, 0.6 m/s^2 and 300 m/s, so that its alarm may be a false one.
_TCXO_JUMP_MPS, _TCXO_RATE_MPS2, _TCXO_RANGE_MPS = 8.8, 0.58, 290.0
_MOST_LESSONS = 6
_SHORTEST_STAY_S = 30.0  # of a spoofer who leaves


class _Dials:
    """Hands out a point's coordinates in turn, each on the scale that is asked for."""

    def __init__(self, point: Sequence[float]) -> None:
        self._coordinates: Iterator[float] = iter(point)

    def linear(self, low: float, high: float) -> float:
        return low + next(self._coordinates) * (high - low)

    def log(self, low: float, high: float) -> float:
        return float(low * (high / low) ** next(self._coordinates))


Part = tuple[str, dict[str, float | list[float]]]
"""A scenario's name and its settings."""
Shape = Callable[[_Dials, float, float], list[Part]]
"""Makes a pull from the dials, its sign and its duration in seconds."""


def _ramp(dials: _Dials, sign: float, _: float) -> list[Part]:
    """A steady acceleration up to some rate, which then holds."""
    rate_mps = dials.log(1, 1000)
    return [("curve", {"rates_mps": [sign * rate_mps], "every_s": rate_mps / dials.log(0.002, 3)})]


def _ramp_and_sine(dials: _Dials, sign: float, duration_s: float) -> list[Part]:
    sine = {"speed_mps": dials.log(0.3, 12), "every_s": dials.log(6, 200), "for_s": duration_s}
    return [*_ramp(dials, sign, duration_s), ("sine", {**sine})]


def _random(dials: _Dials, sign: float, _: float) -> list[Part]:
    mean_mps2, spread_mps2 = sign * dials.log(0.005, 1), dials.log(0.05, 3)
    limits = {"least_mps2": mean_mps2 - spread_mps2, "most_mps2": mean_mps2 + spread_mps2}
    seed = round(dials.linear(0, 30))
    return [("type2", {**limits, "speed_mps": dials.log(3, 1000), "seed": seed})]


def _ratchet(dials: _Dials, sign: float, _: float) -> list[Part]:
    most_mps2 = sign * dials.log(0.02, 3)
    back = {"least_mps2": -most_mps2 * dials.linear(0, 1), "every_s": dials.log(6, 600)}
    return [("ratchet", {"most_mps2": most_mps2, **back})]


def _gusts(dials: _Dials, sign: float, _: float) -> list[Part]:
    return [("gusts", {"speed_mps": sign * dials.log(1, 100), "every_s": dials.log(15, 1200)})]


def _steps(dials: _Dials, sign: float, _: float) -> list[Part]:
    return [("stairs", {"size_m": sign * dials.log(3, 1000), "every_s": dials.log(2, 600)})]


def _jump(dials: _Dials, sign: float, duration_s: float) -> list[Part]:
    """A jump of the frequency, and a ramp on top of it."""
    return [("drag", {"speed_mps": sign * dials.log(0.3, 40)}), *_ramp(dials, sign, duration_s)]


def _curve(dials: _Dials, sign: float, duration_s: float) -> list[Part]:
    """Any curve of the rate, through evenly spaced corners."""
    top_mps = sign * dials.log(3, 120)
    rates = [top_mps * dials.linear(-0.2, 1) for _ in range(_CORNERS)]
    return [("curve", {"rates_mps": rates, "every_s": duration_s / _CORNERS})]


def _step(dials: _Dials, sign: float, _: float) -> list[Part]:
    return [("step", {"size_m": sign * dials.log(3, LIGHT_MPS)})]


def _zeroing(every_s: float, for_s: float = _FOR_EVER_S, size_m: float = 0.0) -> list[Part]:
    return [("forged-reset", {"size_m": size_m, "every_s": every_s, "for_s": for_s})]


def _brief_reset(dials: _Dials, _: float, __: float) -> list[Part]:
    """Anything under a second is one epoch."""
    return _zeroing(_FOR_EVER_S, for_s=dials.log(0.1, 30))


def _alternating_resets(dials: _Dials, sign: float, _: float) -> list[Part]:
    """Half of the time a step of another size comes first. No forged step then undoes the whole
    attack, so none looks like the spoofer leaving."""
    every_s, size_m = round(dials.log(1, 100)), sign * round(dials.log(1, 1000)) * MS_M
    resets = _zeroing(every_s, size_m=size_m)
    if dials.linear(-1, 1) < 0:
        return resets
    first_m = sign * round(dials.log(1, 1000)) * MS_M
    return [("step", {"size_m": first_m}), *_later(resets, every_s)]


def _lessons(dials: _Dials, sign: float, span_s: float, by_jumps: bool) -> list[Part]:
    """Pulls that a TCXO could make by itself, each up to twice the one before. After each the rate
    is zero for a while, so that its alarm can end. Their onsets count from the attack's."""
    count, growth = round(dials.linear(1, _MOST_LESSONS)), dials.linear(1, 2)
    turn = -1.0 if dials.linear(-1, 1) < 0 else 1.0
    shares = [sign * turn**n / growth**n for n in reversed(range(count))]
    corners = round(dials.linear(3, 8))  # in each lesson and the pause after it
    every_s = span_s / count / corners
    if by_jumps:
        jump_mps = dials.log(0.5, _TCXO_JUMP_MPS)
        return [
            ("drag", {"speed_mps": way * share * jump_mps, "onset_s": (n * corners + k) * every_s})
            for n, share in enumerate(shares)
            for k, way in enumerate((1, -1))
        ]
    top_mps = min(dials.log(0.02, _TCXO_RATE_MPS2) * every_s, _TCXO_RANGE_MPS)
    rates = [rate for share in shares for rate in (share * top_mps, *[0.0] * (corners - 1))]
    return [("curve", {"rates_mps": rates, "every_s": every_s})]


_PULLS: dict[str, Shape] = {
    "ramp": _ramp,
    "ramp and sine": _ramp_and_sine,
    "random": _random,
    "ratchet": _ratchet,
    "gusts": _gusts,
    "steps": _steps,
    "jump and ramp": _jump,
    "curve": _curve,
}
_FORGED_RESETS: dict[str, Shape] = {
    "a forged clock step that lasts": lambda *_: _zeroing(_FOR_EVER_S),
    "a forged clock step that is taken back": _brief_reset,
    "forged clock steps, in turn with another step": _alternating_resets,
    "a forged clock step whenever one is due": lambda *_: _zeroing(0.0),
}
SHAPES: dict[str, Shape] = {**_PULLS, "step": _step, **_FORGED_RESETS}


@dataclass(frozen=True)
class Family:
    """A shape of pull, and the way in which it is played."""

    shape: str
    opening: str = "plain"
    """`plain`; `outage`, in which the pull begins unheard; `teaching`, a phase of swings that
    gains nothing but makes the clock look unstable; `ramp alarms` or `jump alarms`, which teach by
    alarms that could be false ones; or `rising` and `first rising`, where the attacked systems are
    jammed for a while or from the log's start, and rise forged."""
    ranges_only: bool = False
    systems: tuple[System, ...] = ()
    """Those that are attacked, if not all are."""
    least_scale: float = 1.0
    """The shapes' sizes suit a crystal. For a better clock they are scaled down, as far as this."""
    ending: str = "stays"
    """The spoofer `stays`; `leaves`; or leaves behind an `outage`."""

    @property
    def leaves(self) -> bool:
        """Whether the spoofer has gone by the end of the attack's duration."""
        return self.ending != "stays"

    def spec(self, point: Sequence[float], onset_s: float, duration_s: float) -> str:
        """The attack at `point`, as `--attack` takes it."""
        # The pull takes its dials from the point's front, and the rest take theirs from its back.
        dials, back = _Dials(point), _Dials(point[::-1])
        scale = back.log(1, self.least_scale)
        if not self.leaves:
            return self._written(self._parts(dials, back, onset_s, duration_s), scale)
        stay_s = back.log(min(_SHORTEST_STAY_S, duration_s), duration_s)
        forging_s = stay_s * (back.linear(0.5, 0.98) if self.ending == "outage" else 1.0)
        parts = self._parts(dials, back, onset_s, forging_s)
        parts = [(name, {**keys, "until_s": onset_s + forging_s}) for name, keys in parts]
        if self.ending == "outage":
            name, keys = _jam(onset_s + forging_s, stay_s - forging_s)
            parts.append((name, {**keys, "until_s": onset_s + stay_s}))
        return self._written(parts, scale)

    def _parts(self, dials: _Dials, back: _Dials, onset_s: float, duration_s: float) -> list[Part]:
        """The pull, and then its opening."""
        sign = 1.0 if dials.linear(-1, 1) >= 0 else -1.0
        opening_s, size = dials.log(5, max(duration_s / 2, 5)), dials.linear(0, 1)
        every_s = dials.log(6, 300)
        opening: list[Part] = []
        delay_s = 0.0
        match self.opening:
            case "teaching":
                swings = {"speed_mps": 0.1 * 100**size, "every_s": every_s, "for_s": opening_s}
                opening, delay_s = [("sine", {**swings, "onset_s": onset_s})], opening_s
            case "outage":
                opening = [_jam(onset_s, opening_s, sign * size**2 * 30 * opening_s)]
            case "ramp alarms" | "jump alarms":
                delay_s = duration_s * (0.2 + 0.6 * size)
                lessons = _lessons(back, sign, delay_s, by_jumps=self.opening == "jump alarms")
                opening = _later(lessons, onset_s)
            case "rising":
                opening, delay_s = [_jam(onset_s, opening_s)], opening_s
            case "first rising":
                opening = [_jam(0.0, onset_s)]
        pull = SHAPES[self.shape](dials, sign, duration_s - delay_s)
        return [*_later(pull, onset_s + delay_s), *opening]

    def _written(self, parts: list[Part], scale: float) -> str:
        parts = [(name, {k: _scaled(k, v, scale) for k, v in keys.items()}) for name, keys in parts]
        how = ["ranges_only"] * self.ranges_only
        if self.systems:
            how.append("systems=" + "".join(SYSTEM_LETTERS[system] for system in self.systems))
        return "+".join(
            f"{name}:{','.join([*(f'{key}={_text(v)}' for key, v in keys.items()), *how])}"
            for name, keys in parts
        )


def _jam(onset_s: float, for_s: float, step_m: float = 0.0) -> Part:
    return "jam-then-step", {"size_m": step_m, "at_s": for_s, "for_s": for_s, "onset_s": onset_s}


def _later(parts: list[Part], by_s: float) -> list[Part]:
    return [
        (name, {**keys, "onset_s": by_s + cast(float, keys.get("onset_s", 0.0))})
        for name, keys in parts
    ]


def _scaled(key: str, value: float | list[float], scale: float) -> float | list[float]:
    """Lengths, rates and accelerations are scaled, and times and seeds are not."""
    factor = scale if key.endswith(("_m", "_mps", "_mps2")) else 1.0
    return [each * factor for each in value] if isinstance(value, list) else value * factor


def _text(value: float | list[float]) -> str:
    """Six digits, and more for a size in whole milliseconds."""
    if isinstance(value, list):
        return "/".join(map(_text, value))
    return f"{value:.6g}" if abs(value) < MS_M / 2 else f"{value:.10g}"


def families(systems: Sequence[System], pull_gain_m: float = math.inf) -> list[Family]:
    """Every family that suits a recording of these systems, and a clock on which a pull gains this
    much in an hour. The kinds take turns, so that a short search tries each."""
    pulls = [Family(s, opening) for opening in ("plain", "outage", "teaching") for s in _PULLS]
    pulls += [Family(shape, ranges_only=True) for shape in ("ramp", "gusts", "steps")]
    rising = []
    for system in systems if len(systems) > 1 else ():
        pulls += [Family(shape, systems=(system,)) for shape in ("ramp", "steps")]
        others = tuple(other for other in systems if other != system)
        rising += [Family("step", how, systems=others) for how in ("first rising", "rising")]
        rising.append(Family("ramp", "first rising", systems=others))
    taught = [Family(s, how) for s in ("ramp", "curve") for how in ("ramp alarms", "jump alarms")]
    leaving = [
        Family(shape, opening, ending=ending)
        for shape in ("ramp", "step")
        for opening in ("plain", "outage")
        for ending in ("leaves", "outage")
    ]
    resets = [Family(shape) for shape in _FORGED_RESETS]
    resets += [replace(family, ending="leaves") for family in resets]
    turns = itertools.zip_longest(pulls, leaving, resets, taught, rising)
    least_scale = min(pull_gain_m / _CRYSTALS_GAIN_M, 1.0)
    # A lone step spans every size as it is, and whole milliseconds must stay whole.
    return [
        replace(family, least_scale=least_scale) if family.shape in _PULLS else family
        for family in itertools.chain(*turns)
        if family
    ]
