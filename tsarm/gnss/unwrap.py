"""Gives back their whole milliseconds to ranges that came without them."""

from collections.abc import Sequence

import numpy as np

from tsarm.gnss.atmosphere import TYPICAL_IONOSPHERE
from tsarm.gnss.records import Ephemeris, Signal
from tsarm.gnss.sky import Sky
from tsarm.model.units import MS_M, Floats

_USUAL_MS = 75  # from a satellite


def unwrapped(
    time_ns: int, signals: list[Signal], ephemerides: Sequence[Ephemeris], antenna_m: Floats
) -> list[Signal]:
    """The position need only be right to some kilometres. The bias comes out within half a
    millisecond of zero, as a receiver's own does."""
    guesses = [
        s._replace(pseudorange_m=s.pseudorange_m + _USUAL_MS * MS_M * s.wrapped) for s in signals
    ]
    sky = Sky.of(np.full(len(signals), time_ns), guesses, ephemerides)
    residual_ms = sky.view(antenna_m, TYPICAL_IONOSPHERE).residual[:, 0] / MS_M
    bias_ms = np.angle(np.exp(2j * np.pi * residual_ms).sum()) / (2 * np.pi)
    added_m = (_USUAL_MS - np.round(residual_ms - bias_ms)) * MS_M
    return [
        s._replace(pseudorange_m=s.pseudorange_m + m, phase_m=s.phase_m + m, wrapped=False)
        if s.wrapped
        else s
        for s, m in zip(signals, added_m.tolist(), strict=True)
    ]
