"""The receiver's oscillator: how far its bias and drift wander on their own."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tsarm.model.errors import InputError, require_number
from tsarm.model.limits import (
    DRIFT_RATE_RANGE_MPS2,
    H0_RANGE,
    H_MINUS2_RANGE,
    JUMP_RANGE_MPS,
    MAX_ENVELOPE_M,
)
from tsarm.model.tuning import AUTO_START, CRYSTAL_FLOOR_M, SHORTEST_HORIZON_S, USUAL_JUMP_MPS
from tsarm.model.units import LIGHT_MPS, Floats

HORIZONS_S: tuple[float, ...] = tuple(
    SHORTEST_HORIZON_S * 2**k for k in range(len(CRYSTAL_FLOOR_M))
)
"""Of the envelope."""


def transition(dt_s: float) -> Floats:
    """F: how (bias m, drift m/s) moves over `dt_s` with no noise."""
    return np.array([[1.0, dt_s], [0.0, 1.0]])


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

    def __post_init__(self) -> None:
        require_number("h0", self.h0, *H0_RANGE)
        require_number("h_minus2", self.h_minus2, *H_MINUS2_RANGE)
        require_number("max_drift_rate_mps2", self.max_drift_rate_mps2, *DRIFT_RATE_RANGE_MPS2)
        require_number("max_jump_mps", self.max_jump_mps, *JUMP_RANGE_MPS)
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
RUBIDIUM = Oscillator(2e-21, 1e-27, 2e-5, 0.03, envelope_m=(30, 30, 30, 30, 30, 30, 40, 80))
# A caesium standard or a hydrogen maser. Its envelope is the satellites' own errors.
CAESIUM = Oscillator(3e-22, 1e-29, 2e-6, 0.003, envelope_m=(30,) * len(HORIZONS_S))
NAMED = {
    "auto": AUTO,
    "paper": PAPER,
    "tcxo": TCXO,
    "ocxo": OCXO,
    "rubidium": RUBIDIUM,
    "caesium": CAESIUM,
}
