"""The attacks that an audit tries.

An attack is a family and a point of the unit cube. The point sets the attack's numbers, so a search
can move through every family in the same way. The result is text that `--attack` takes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from tsarm.model.epoch import SYSTEM_LETTERS, System

DIMENSIONS = 24
_CORNERS = 12  # of a curve
_CRYSTALS_GAIN_M = 50_000.0  # in an hour: less than any receiver's own crystal allows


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


SHAPES: dict[str, Shape] = {
    "ramp": _ramp,
    "ramp and sine": _ramp_and_sine,
    "random": _random,
    "ratchet": _ratchet,
    "gusts": _gusts,
    "steps": _steps,
    "jump and ramp": _jump,
    "curve": _curve,
}


@dataclass(frozen=True)
class Family:
    """A shape of pull, and the way in which it is played."""

    shape: str
    opening: str = "plain"
    """`plain`; `outage`, in which the pull begins unheard; or `teaching`, a phase of swings that
    gains nothing but makes the clock look unstable."""
    ranges_only: bool = False
    system: System | None = None
    """The only one that is attacked."""
    least_scale: float = 1.0
    """The shapes' sizes suit a crystal. For a better clock they are scaled down, as far as this."""

    def spec(self, point: Sequence[float], onset_s: float, duration_s: float) -> str:
        """The attack at `point`, as `--attack` takes it."""
        dials = _Dials(point)
        sign = 1.0 if dials.linear(-1, 1) >= 0 else -1.0
        opening_s, size = dials.log(5, max(duration_s / 2, 5)), dials.linear(0, 1)
        every_s = dials.log(6, 300)
        delay_s = opening_s if self.opening == "teaching" else 0.0
        pull = SHAPES[self.shape](dials, sign, duration_s - delay_s)
        parts = [(name, {**keys, "onset_s": onset_s + delay_s}) for name, keys in pull]
        if self.opening == "teaching":
            swings = {"speed_mps": 0.1 * 100**size, "every_s": every_s, "for_s": opening_s}
            parts.append(("sine", {**swings, "onset_s": onset_s}))
        if self.opening == "outage":
            step = {"size_m": sign * size**2 * 30 * opening_s, "at_s": opening_s}
            parts.append(("jam-then-step", {**step, "for_s": opening_s, "onset_s": onset_s}))
        scale = self.least_scale ** point[-1]
        parts = [(name, {k: _scaled(k, v, scale) for k, v in keys.items()}) for name, keys in parts]
        how = ["ranges_only"] * self.ranges_only
        how += [] if self.system is None else [f"systems={SYSTEM_LETTERS[self.system]}"]
        return "+".join(
            f"{name}:{','.join([*(f'{key}={_text(v)}' for key, v in keys.items()), *how])}"
            for name, keys in parts
        )


def _scaled(key: str, value: float | list[float], scale: float) -> float | list[float]:
    """Lengths, rates and accelerations are scaled, and times and seeds are not."""
    factor = scale if key.endswith(("_m", "_mps", "_mps2")) else 1.0
    return [each * factor for each in value] if isinstance(value, list) else value * factor


def _text(value: float | list[float]) -> str:
    return "/".join(map(_text, value)) if isinstance(value, list) else f"{value:.6g}"


def families(systems: Sequence[System], unseen_gain_m: float = math.inf) -> list[Family]:
    """Every family that suits a recording of these systems, and a clock with this stated gain."""
    found = [Family(s, opening) for opening in ("plain", "outage", "teaching") for s in SHAPES]
    found += [Family(shape, ranges_only=True) for shape in ("ramp", "gusts", "steps")]
    if len(systems) > 1:
        found += [Family(shape, system=s) for s in systems for shape in ("ramp", "steps")]
    least_scale = min(unseen_gain_m / _CRYSTALS_GAIN_M, 1.0)
    return [replace(family, least_scale=least_scale) for family in found]
