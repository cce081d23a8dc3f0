"""The C that stands in front of the tracker for a pulse's phase."""

from enum import IntEnum
from typing import NamedTuple

from tsarm.bindings.interface import ffi
from tsarm.bindings.library import own_library

STEERING_ERROR = 0.1
"""The usual tolerance of an OCXO's tuning slope."""


class Phase(NamedTuple):
    """One pulse against a local clock. `tsarm_phase_t` describes the fields."""

    time_ns: int
    phase_s: float = 0.0
    sigma_s: float = 0.0
    steering: float = 0.0
    steering_sigma: float = 0.0
    wrap_s: float = 0.0
    missing: bool = False
    restarted: bool = False
    leap_s: int = 0
    signal_test_ratio: float = 0.0
    known_step_s: float = 0.0


class Verdict(IntEnum):
    """On one pulse, as in tsarm_phase.h."""

    FITS = 0
    """It is on its course, so any pulse that waited was a glitch."""
    WAITS = 1
    """It is off its course, and only the next one can tell why."""
    MOVED = 2
    """It is off, and so was the one before: both are real."""
    MISSING = 3


class Pulses:
    """Unwraps a phase, learns its noise and finds its glitches, as `tsarm_step_phase` does."""

    def __init__(self) -> None:
        self._c = own_library()._c
        self._state = ffi.new("int64_t[]", self._c.tsarm_host_pulses_size() // 8 + 1)
        self._sample = ffi.new("tsarm_phase_t *")

    def judge(self, sample: Phase) -> tuple[Verdict, float, float]:
        """The verdict, the unwrapped phase and its sigma."""
        given = self._sample
        given[0] = sample
        verdict = self._c.tsarm_host_judge_pulse(self._state, given)
        return _VERDICTS[verdict], given.phase_s, given.sigma_s

    def fits(self, sample: Phase) -> bool:
        """Whether a sample would be on its course. It is not taken."""
        state = ffi.new("int64_t[]", list(self._state))
        verdict = self._c.tsarm_host_judge_pulse(state, ffi.new("tsarm_phase_t *", sample))
        return bool(verdict == Verdict.FITS)


_VERDICTS = tuple(Verdict)
