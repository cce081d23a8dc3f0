"""What a u-blox receiver gives its host, second by second and for weeks: residuals and a pulse.

It keeps time as `ublox.py` does, but has no orbits and no messages, which would cost too much.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from tsarm.model.epoch import ClockEvent, Epoch, Residual
from tsarm.model.units import LIGHT_MPS, NS_PER_M, NS_PER_MS, NS_PER_S, Floats
from tsarm.sim.clocks import PPB_MPS, SHELTERED, Clock
from tsarm.sim.life import Outage, Spoofer
from tsarm.sim.receiver import LEAP_S, START_NS, Receiver

_STRETCH_S = 3600  # that are made at a time
_RESET_ABOVE_M, _RESET_AFTER_S = 8e-3 * LIGHT_MPS, 7
_PULSE_NOISE_NS, _DRIFT_NOISE_MPS = 4.0, 0.02  # of the receiver's own solution
_CASE_S, _BOARD_S = 60.0, 180.0  # the two lags by which warmth reaches a crystal


@dataclass(frozen=True)
class _Spell:
    start_s: float
    for_s: float

    @property
    def end_s(self) -> float:
        """The first second after it."""
        return self.start_s + self.for_s


class Coasting(_Spell):
    """During an outage, the receiver goes on pulsing on its own crystal."""


class PowerOff(_Spell):
    """The receiver is silent, and then starts with a new phase of its clock."""


class ServiceDown(_Spell):
    """The service is killed, and then started again."""


class Signs(_Spell):
    """The signals show a take-over, as TEXBAT's do by their power."""


@dataclass(frozen=True)
class Warming(_Spell):
    """The receiver and its host get warmer."""

    kelvin: float = 5.0

    def felt(self, t: Floats) -> Floats:
        """By the crystals, at these times."""
        since_s = np.maximum([t - self.start_s, t - self.end_s], 0)
        left = _BOARD_S * np.exp(-since_s / _BOARD_S) - _CASE_S * np.exp(-since_s / _CASE_S)
        return np.asarray(self.kelvin * (left[1] - left[0]) / (_BOARD_S - _CASE_S))


Happening = Outage | Spoofer | Coasting | PowerOff | ServiceDown | Signs | Warming


class Second(NamedTuple):
    """Times are true GPS time."""

    true_ns: int
    """Of the second by the receiver's solution, at which it pulses."""
    said_ns: int
    """The time that the receiver takes that for."""
    pulses: bool
    epoch: Epoch | None
    is_honest: bool
    """There are satellites, and none is forged."""
    service_runs: bool
    warming: float
    """In kelvin a second."""


def _conditions(happenings: Sequence[Happening], t: Floats) -> Iterator[tuple[float, ...]]:
    during = {kind: np.zeros(len(t), bool) for kind in get_args(Happening)}
    added, kelvin = np.zeros((len(t), 2)), np.zeros(len(t) + 1)
    for each in happenings:
        now = (t >= each.start_s) & (t < each.end_s)
        if isinstance(each, Spoofer):
            jammed = now & (t < each.start_s + each.jam_s)
            during[Outage] |= jammed
            now &= ~jammed
            added[now] += each.added(t[now])
        elif isinstance(each, Warming):
            kelvin += each.felt(np.r_[t[0] - 1, t])
        during[type(each)] |= now
    flags = [during[kind] for kind in (Outage, Spoofer, Coasting, PowerOff, ServiceDown, Signs)]
    columns = [*added.T, kelvin[1:], np.diff(kelvin), *flags]
    return zip(*(column.tolist() for column in columns), strict=True)


def seconds(
    happenings: Sequence[Happening], count: int, seed: int = 0, clock: Clock = SHELTERED
) -> Iterator[Second]:
    """The life of one seeded receiver."""
    truth, sky, rng = clock.truth(count, seed), Receiver(seed), np.random.default_rng([seed, 3])
    moved_m = 0.0  # the bias, by warmings, resets and restarts
    solved_m = solved_mps = 0.0  # the bias and drift, by the receiver's own solution
    too_large_s = 0
    for first in range(0, count, _STRETCH_S):
        stretch = truth[first : first + _STRETCH_S]
        t = first + np.arange(len(stretch))
        errors = sky.observe(np.zeros_like(stretch)).epochs
        rows, ends = (
            errors.residuals.tolist(),
            np.r_[0, np.cumsum(errors.headers["count"])].tolist(),
        )
        noise = (rng.normal(size=(len(t), 2)) * [_PULSE_NOISE_NS, _DRIFT_NOISE_MPS]).tolist()
        each = zip(stretch.tolist(), noise, _conditions(happenings, t.astype(float)), strict=True)
        for n, ((bias_m, drift_mps), (noise_ns, noise_mps), conditions) in enumerate(each):
            attack_m, attack_mps, kelvin, warming, jammed, forged, coasts, off, down, signs = (
                conditions
            )
            warmed_mps = clock.ppb_per_kelvin * PPB_MPS * (kelvin - warming / 2)
            moved_m += warmed_mps
            drift_mps += clock.ppb_per_kelvin * PPB_MPS * kelvin + attack_mps
            if off:
                moved_m = rng.uniform(-3e-3, 3e-3) * LIGHT_MPS - bias_m
            bias_m, event = bias_m + moved_m, ClockEvent.NONE
            if jammed and not off:
                solved_m += solved_mps
            else:
                solved_m, solved_mps = bias_m + attack_m, drift_mps + noise_mps
                too_large_s = too_large_s + 1 if abs(solved_m) > _RESET_ABOVE_M else 0
            if too_large_s > _RESET_AFTER_S:
                step_m = round(solved_m * NS_PER_M, -6) / NS_PER_M
                moved_m, bias_m, solved_m = moved_m - step_m, bias_m - step_m, solved_m - step_m
                too_large_s, event = 0, ClockEvent.RESET
            late_ns = round((solved_m - bias_m) * NS_PER_M + noise_ns)
            said_ns = START_NS + (first + n) * NS_PER_S - round(late_ns, -9)
            residuals = [
                Residual(solved_m + m, sigma_m, drift_mps + mps, sigma_mps)
                for m, sigma_m, mps, sigma_mps, _, _ in rows[ends[n] : ends[n + 1]]
                if not jammed
            ]
            tag_ns = said_ns + round(solved_m * NS_PER_M / NS_PER_MS) * NS_PER_MS
            epoch = Epoch(
                tag_ns, residuals, LEAP_S, event, 0.0, 0, np.inf, 2.0 * signs, declares_steps=True
            )
            yield Second(
                said_ns + late_ns,
                said_ns,
                not off and bool(coasts or not jammed),
                None if off else epoch,
                not (jammed or forged or off),
                not down,
                warming,
            )
