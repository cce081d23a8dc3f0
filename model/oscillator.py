"""The receiver's oscillator: how far its bias and drift wander on their own."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tsarm.model.errors import InputError, require_flag, require_number
from tsarm.model.limits import (
    DRIFT_RATE_RANGE_MPS2,
    H0_RANGE,
    H_MINUS2_RANGE,
    JUMP_RANGE_MPS,
    MAX_ENVELOPE_M,
    MAX_RANGE_MPS,
)
from tsarm.model.tuning import (
    AUTO_START,
    CRYSTAL_FLOOR_M,
    DERIVED_SIGMAS,
    SHORTEST_HORIZON_S,
    SUDDEN_S,
    THERMAL_S,
    TRANSIENT_SHARE,
    USUAL_JUMP_MPS,
    USUAL_RANGES_MPS,
)
from tsarm.model.units import BIAS, LIGHT_MPS, Floats

HORIZONS_S: tuple[float, ...] = tuple(
    SHORTEST_HORIZON_S * 2**k for k in range(len(CRYSTAL_FLOOR_M))
)
"""Of the envelope."""


def transition(dt_s: float) -> Floats:
    """F: how (bias m, drift m/s) moves over `dt_s` with no noise."""
    return np.array([[1.0, dt_s], [0.0, 1.0]])


def loop_gains(length_s: Any, dt_s: float) -> tuple[Any, Any]:
    """The parts of an innovation that go into the bias and the drift of the envelope's loop."""
    gain = dt_s / (length_s + dt_s)
    return gain * (2 - gain), gain / (length_s + dt_s)


@dataclass(frozen=True)
class Oscillator:
    """Power-law noise of a clock, and the fastest that its frequency moves without an attack."""

    h0: float
    """White frequency noise, in seconds."""
    h_minus2: float
    """Random-walk frequency noise, in 1/s."""
    max_drift_rate_mps2: float
    """Largest sustained natural drift rate (warming, ageing), times the speed of light."""
    max_jump_mps: float = USUAL_JUMP_MPS
    """Largest natural jump of the frequency, times the speed of light."""
    learn: bool = False
    """The tracker learns the clock, starting from these numbers. Only `AUTO`'s numbers will do."""
    envelope_m: Sequence[float] | None = None
    """The most by which the bias leaves a loop that follows it with a time constant of 32, 64 and
    so on to 4,096 s. Without it, or where one is 0, that is all that the numbers above allow."""
    range_mps: float = 0.0
    """How far from its mean any clock of this class can get, times the speed of light. Where it is
    0, it is in proportion to `max_jump_mps` as a TCXO's is, and at least an OCXO's."""

    def __post_init__(self) -> None:
        require_number("h0", self.h0, *H0_RANGE)
        require_number("h_minus2", self.h_minus2, *H_MINUS2_RANGE)
        require_number("max_drift_rate_mps2", self.max_drift_rate_mps2, *DRIFT_RATE_RANGE_MPS2)
        require_number("max_jump_mps", self.max_jump_mps, *JUMP_RANGE_MPS)
        require_number("range_mps", self.range_mps, 0, MAX_RANGE_MPS)
        require_flag("learn", self.learn)
        if self.envelope_m is None:
            return
        listed = isinstance(self.envelope_m, Sequence | np.ndarray)
        if not listed or len(self.envelope_m) != len(HORIZONS_S):
            raise InputError(
                f"envelope_m must be {len(HORIZONS_S)} lengths, for the horizons from "
                f"{HORIZONS_S[0]:.0f} to {HORIZONS_S[-1]:,.0f} s, not {self.envelope_m!r}"
            )
        for limit_m in self.envelope_m:
            require_number("each of envelope_m", limit_m, 0, MAX_ENVELOPE_M)
        object.__setattr__(self, "envelope_m", tuple(map(float, self.envelope_m)))

    def _config_fields(self) -> dict[str, Any]:
        """As `tsarm_config_t` has them."""
        return asdict(self) | {"envelope_m": list(self.envelope_m or [0.0] * len(HORIZONS_S))}

    @property
    def _learns(self) -> bool:
        """Numbers that the user has set are taken at their word."""
        return self.learn and (self.h0, self.h_minus2, self.max_drift_rate_mps2) == AUTO_START

    @property
    def _range_mps(self) -> float:
        least_mps, usual_mps = USUAL_RANGES_MPS
        jump_mps = self.max_jump_mps or USUAL_JUMP_MPS
        return self.range_mps or max(usual_mps * jump_mps / USUAL_JUMP_MPS, least_mps)

    @property
    def _rate_mps2(self) -> float:
        """The steepest drift rate of any clock of this class."""
        return self._range_mps / THERMAL_S

    @property
    def _transient_mps(self) -> float:
        """The most that its frequency moves in one quick thermal transient."""
        return self._range_mps * TRANSIENT_SHARE

    def _change_mps(self, span_s: float) -> float:
        """The most that its frequency can move in a span."""
        steady_mps = self.max_jump_mps + self._rate_mps2 * span_s
        return min(max(steady_mps, self._transient_mps * (span_s > SUDDEN_S)), self._range_mps)

    def _reach_m(self, span_s: float) -> float:
        """The most that its bias can leave a steady course in a span."""
        return self._change_mps(span_s) * span_s

    @property
    def _envelope_limits_m(self) -> list[float]:
        """At each horizon. Where it states none, it gets what its noise allows."""
        return [
            stated_m
            or DERIVED_SIGMAS * math.sqrt(self.covariance(h)[BIAS, BIAS])
            + h * (self.max_jump_mps + h * self.max_drift_rate_mps2)
            for h, stated_m in zip(HORIZONS_S, self.envelope_m or itertools.repeat(0), strict=False)
        ]

    @property
    def _bias_density_m2ps(self) -> float:
        """Variance that white frequency noise adds to the bias each second."""
        return LIGHT_MPS * LIGHT_MPS * 0.5 * self.h0

    @property
    def _drift_density_m2ps3(self) -> float:
        """Variance that random-walk noise adds to the drift each second."""
        return LIGHT_MPS * LIGHT_MPS * 2.0 * math.pi * math.pi * self.h_minus2

    def covariance(self, dt_s: float) -> Floats:
        """Q: the covariance of the noise that enters (bias m, drift m/s) over `dt_s`."""
        drift = self._drift_density_m2ps3 * dt_s
        cross = drift * dt_s / 2
        bias = self._bias_density_m2ps * dt_s + drift * dt_s * dt_s / 3
        return np.array([[bias, cross], [cross, drift]])

    def _midstep_variances(self, dt_s: Floats) -> Floats:
        """Q's two independent parts, as if the drift changed at mid-step; a row for each `dt_s`.

        Q = U diag(row) U' with U = [[1, dt/2], [0, 1]].
        """
        drift = self._drift_density_m2ps3 * dt_s
        return np.stack([self._bias_density_m2ps * dt_s + drift * dt_s * dt_s / 12, drift], axis=-1)


# The noise is the paper's. The drift rate leaves room over the 0.06 m/s^2 of a warming tablet. The
# envelope is where `auto` fails on the most unstable clock.
PAPER = Oscillator(*AUTO_START, envelope_m=(460, 920, 1800, 3700, 7400, 20_000, 58_000, 160_000))
AUTO = Oscillator(*AUTO_START, learn=True)
# A timing receiver's TCXO at a steady temperature: Allan deviation 2e-10 at 1 s, 6e-10 at 100 s.
# The envelope allows a jump of 50 ppb, or 45 ppb an hour.
TCXO = Oscillator(8e-20, 5e-22, 0.02, envelope_m=(180, 360, 720, 1400, 2800, 5600, 15_000, 60_000))
# A small OCXO: 1e-10 at 1 s, 8e-11 at 1,000 s, and room to settle after a change of temperature.
# The envelope allows a jump of 2 ppb, or 2 ppb an hour, and 100 ns for the satellites' errors.
OCXO = Oscillator(2e-20, 1e-24, 0.002, 0.3, envelope_m=(30, 30, 40, 60, 120, 250, 700, 2800))
# A rubidium standard: 3e-11 at 1 s, and 1e-11 of wander in an hour as the room's temperature moves.
# Its range is 1 ppb.
RUBIDIUM = Oscillator(2e-21, 1e-27, 2e-5, 0.03, envelope_m=(*[30] * 6, 40, 80), range_mps=0.3)
# A caesium standard or a hydrogen maser. Its envelope is the satellites' own errors, and its range
# 3e-11.
CAESIUM = Oscillator(3e-22, 1e-29, 2e-6, 0.003, envelope_m=(30,) * 8, range_mps=0.01)
# A plain crystal, which moves by 0.3 ppm for each kelvin and by 20 ppm in all. The envelope allows
# 1.5 m/s^2, up to a change of 3 ppm.
_CRYSTAL_ENVELOPE_M = (2000, 6000, 24_000, 90_000, 180_000, 360_000, 720_000, 1_440_000)
CRYSTAL = Oscillator(8e-19, 2e-19, 1.5, 30.0, envelope_m=_CRYSTAL_ENVELOPE_M, range_mps=6000.0)
NAMED = {
    "auto": AUTO,
    "paper": PAPER,
    "tcxo": TCXO,
    "ocxo": OCXO,
    "rubidium": RUBIDIUM,
    "caesium": CAESIUM,
    "crystal": CRYSTAL,
}
