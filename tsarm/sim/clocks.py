"""Honest clocks whose frequency follows the temperature around them, for weeks.

The slopes and temperatures are typical values, not a data sheet's. For scale: a real TCXO indoors
swings by 30 ppb in a day, and a bare receiver outdoors by 98 ppb in 15 minutes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from tsarm.model.units import DAY_S, LIGHT_MPS, Floats

PPB_MPS = LIGHT_MPS * 1e-9
_YEAR_S = 365 * DAY_S
_CALM_START_S = 7200  # before which no daily event comes
_WANDER_S = 600.0  # with `Clock.wander_mps`, as measured on a u-blox receiver indoors
_SETTLING_S = 1800.0  # in which the frequency returns from where a spliced recording left it

Site = Callable[[Floats, Generator], Floats]
"""Gives the oscillator's temperature at each second, in kelvin from the usual."""


def _lagged(values: Floats, tau_s: float) -> Floats:
    """Through a first-order lag that starts settled."""
    kept = math.exp(-1 / tau_s)
    return np.asarray(values[0] + lfilter([1 - kept], [1, -kept], values - values[0]))


def _gauss_markov(count: int, tau_s: float, rng: Generator) -> Floats:
    """Noise of unit variance with this correlation time."""
    kept = math.exp(-1 / tau_s)
    return np.asarray(lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(count)))


def _once_a_day(count: int, rng: Generator) -> list[tuple[int, float]]:
    """A random second of each day, each with a number from 0 to 1 that sizes its event."""
    found = []
    for midnight_s in range(0, count, DAY_S):
        at_s = int(rng.integers(max(midnight_s, _CALM_START_S), midnight_s + DAY_S))
        found.append((at_s, rng.random()))
    return [(at_s, size) for at_s, size in found if at_s < count]


def _daily_spells(count: int, usual_s: float, rng: Generator) -> Floats:
    """1 once a day, for half to one and a half times `usual_s`, and otherwise 0."""
    on = np.zeros(count)
    for at_s, size in _once_a_day(count, rng):
        on[at_s : at_s + round(usual_s * (0.5 + size))] = 1.0
    return on


def room(t: Floats, _: Generator) -> Floats:
    """A swing of 1 K either way each day, and a thermostat that cycles every 20 minutes."""
    heating = np.where(t % 1200 < 600, 0.5, -0.5)
    return np.asarray(np.sin(2 * np.pi * t / DAY_S) + _lagged(heating, 300))


def setback(t: Floats, rng: Generator) -> Floats:
    """A room whose heating is set 4 K apart for day and night."""
    return room(t, rng) + _lagged(_lagged(np.where(t % DAY_S > DAY_S / 2, 4.0, 0.0), 1800), 300)


def loaded_host(t: Floats, rng: Generator) -> Floats:
    """Inside a computer that is 5 K warmer for about 20 minutes a day."""
    return room(t, rng) + _lagged(_lagged(5 * _daily_spells(len(t), 1200, rng), 60), 180)


def door(t: Floats, rng: Generator) -> Floats:
    """By a door that lets in air 8 K colder for about 5 minutes a day."""
    return room(t, rng) + _lagged(_lagged(-8 * _daily_spells(len(t), 300, rng), 120), 300)


def sun(t: Floats, rng: Generator) -> Floats:
    """In a box outdoors. The air swings by 5 K, and the sun adds up to 15 K between clouds."""
    height = -np.cos(2 * np.pi * t / DAY_S)
    light = np.where(_gauss_markov(len(t), 3600, rng) > 0, 1.0, 0.3) * np.maximum(height, 0)
    return np.asarray(5 * height + _lagged(15 * light, 600))


@dataclass(frozen=True)
class Clock:
    """An oscillator at a site. The defaults are a receiver's TCXO."""

    site: Site
    ppb_per_kelvin: float = 20.0
    """The slope at the usual temperature."""
    curve_ppb: float = 500.0
    """The most by which temperature moves the frequency."""
    ageing_ppb_per_year: float = 1000.0
    wander_mps: float = 0.2
    first_drift_mps: float = 60.0
    first_bias_m: float = 50_000.0
    jumps_ppb: tuple[float, float] | None = None
    """The least and the largest size of a daily jump of the frequency."""
    recordings_mps: Sequence[Floats] = ()
    """Real clocks' drift at 1 Hz. Once a day, the changes of one of them are spliced in."""

    def truth(self, seconds: int, seed: int = 0) -> Floats:
        """(bias m, drift m/s) at each second. With one seed, a longer life begins as a shorter."""
        t = np.arange(seconds, dtype=float)
        weather, noise, jumps, splices = np.random.default_rng(seed).spawn(4)
        linear_ppb = self.ppb_per_kelvin * self.site(t, weather)
        ppb = self.curve_ppb * np.sin(linear_ppb / self.curve_ppb)
        ppb += self.ageing_ppb_per_year * t / _YEAR_S + self._jumped_ppb(seconds, jumps)
        drift_mps = self.first_drift_mps + PPB_MPS * ppb + self._spliced_mps(seconds, splices)
        drift_mps += self.wander_mps * _gauss_markov(seconds, _WANDER_S, noise)
        bias_m = self.first_bias_m + cumulative_trapezoid(drift_mps, initial=0)
        return np.stack([bias_m, drift_mps], axis=1)

    def _jumped_ppb(self, count: int, rng: Generator) -> Floats:
        jumps_ppb = np.zeros(count)
        if self.jumps_ppb:
            least_ppb, most_ppb = self.jumps_ppb
            for at_s, size in _once_a_day(count, rng):
                signed = 2 * size - 1
                size_ppb = least_ppb * (most_ppb / least_ppb) ** abs(signed)
                jumps_ppb[at_s] = math.copysign(size_ppb, signed)
        return np.cumsum(jumps_ppb)

    def _spliced_mps(self, count: int, rng: Generator) -> Floats:
        added_mps = np.zeros(count)
        for at_s, choice in _once_a_day(count, rng) if self.recordings_mps else ():
            recorded_mps = self.recordings_mps[int(choice * len(self.recordings_mps))]
            moved_mps = recorded_mps - recorded_mps[0]
            # Critically damped, so that the return starts with no kink of its own.
            since = np.arange(1, 20 * _SETTLING_S) / _SETTLING_S
            whole_mps = np.r_[moved_mps, moved_mps[-1] * (1 + since) * np.exp(-since)]
            added_mps[at_s : at_s + len(whole_mps)] += whole_mps[: count - at_s]
        return added_mps


SHELTERED = Clock(setback)
TCXOS = {
    "sheltered": SHELTERED,
    "loaded host": Clock(loaded_host),
    "door": Clock(door),
    "sun": Clock(sun),
    "jumps": Clock(room, ppb_per_kelvin=10.0, jumps_ppb=(1.0, 10.0)),
}
OCXO = replace(
    SHELTERED, ppb_per_kelvin=0.1, ageing_ppb_per_year=50.0, wander_mps=0.002, first_drift_mps=6.0
)
CRYSTAL = replace(
    SHELTERED,
    ppb_per_kelvin=300.0,
    curve_ppb=20_000.0,
    ageing_ppb_per_year=3000.0,
    first_drift_mps=1500.0,
)
