"""The witness of the other constellations.

It fuses each system apart and learns the offsets between them. When they part, the oscillator says
which one moved if it can, and otherwise two outvote a third. If neither can, the bound covers both.
"""

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tsarm.model.epoch import Residual, System
from tsarm.model.fuse import Fused
from tsarm.model.habits import Habits
from tsarm.model.oscillator import Oscillator
from tsarm.model.result import Cause, Result
from tsarm.model.robust.refit import SHOWN, Refit
from tsarm.model.robust.screen import Screen
from tsarm.model.robust.slot import Slot
from tsarm.model.tuning import (
    AGREED_SIGMAS,
    COURSE_SIGMAS,
    COURSE_SLACK_MPS,
    FIRST_SYSTEM_WEIGHT,
    LARGEST_OFFSET_M,
    OFFSET_SAMPLES,
    OFFSET_WEIGHT,
    ON_COURSE_SHARE,
    PARTED_SIGMAS,
    QUIET_EPOCHS,
    WITNESS_SATELLITES,
)
from tsarm.model.units import BIAS, DRIFT, Floats

_ALL = set(System)


class _Voice:
    """What is known of one system, and what it says in this epoch."""

    def __init__(self) -> None:
        self.screen = Screen()
        self.offset_m = 0.0  # what it usually says, less what GPS says
        self.weight, self.samples = 0.0, 0  # the summed precision of the samples of that
        self.off_course_m = 0.0  # from the tracker's clock, when the systems last agreed
        self.calm = 0  # epochs for which it has agreed with the measurement
        self.fused: Fused
        self.variance: Floats

    def hear(self, residuals: Sequence[Residual], others: int) -> None:
        self.fused = self.screen.fuse(residuals, others)
        self.variance = np.array([1 / p if p else math.inf for p in self.fused.precision])

    def is_apart(self, other: "_Voice", k: int, sigmas: float) -> bool:
        difference = (self.fused.z[k] - other.fused.z[k]) / sigmas
        return bool(difference**2 > self.variance[k] + other.variance[k])


@dataclass
class Hearing:
    """One epoch's outcome."""

    fused: Fused = field(default_factory=lambda: Fused(np.zeros(2), np.zeros(2), 0))
    """The measurement, from the systems that can be trusted."""
    said_m: list[float] = field(default_factory=lambda: [math.inf] * len(System))
    """Each system's bias, less its offset."""
    cause: Cause = Cause.NONE
    """Of the alarm that this witness raises, if it does."""
    agreed: bool = False
    misled: bool = False
    """The tracker has followed a system that is now suspect."""
    other_m: float = 0.0
    """How far from the measurement a system is that may be the right one."""
    pull: Floats = field(default_factory=lambda: np.zeros(2))
    """How far from it the system is that raises the alarm."""


class Systems:
    """Call `hear` for every epoch, and `mark` after one in which the systems agreed."""

    def __init__(self, habits: Habits) -> None:
        self._habits = habits
        self._voices = [_Voice() for _ in System]
        self.agreed: tuple[Refit, Slot] | None = None
        """The refit and its newest slot when the systems last agreed."""
        self._since = 0  # epochs since then
        self._suspect: set[System] = set()  # have left the oscillator's course since then
        self.distrusted: set[System] = set()

    def hear(self, residuals: Sequence[Residual], time_ns: int, oscillator: Oscillator) -> Hearing:
        """Fuse each system apart, and give one measurement from those that can be trusted."""
        voices, hearing = self._voices, Hearing()
        for system, voice in zip(System, voices, strict=True):
            own = [residual for residual in residuals if residual.system == system]
            voice.hear(own, len(residuals) - len(own))
        heard = {s for s in System if voices[s].fused.satellites}
        strong = {s for s in heard if voices[s].fused.satellites >= WITNESS_SATELLITES}
        known = self._learn_offsets(heard, strong)
        for system in heard:
            voice = voices[system]
            hearing.said_m[system] = voice.fused.z[BIAS] = voice.fused.z[BIAS] - voice.offset_m
            if system in known:  # the errors in its samples last, so they do not average out
                voice.variance[BIAS] += voice.samples / voice.weight / 2

        trusted = (strong & known) - self.distrusted
        pairs = [*itertools.combinations((voices[s] for s in trusted), 2)]
        differing = {k for a, b in pairs for k in (BIAS, DRIFT) if a.is_apart(b, k, AGREED_SIGMAS)}
        hearing.agreed, self._since = bool(pairs) and not differing, self._since + 1
        if hearing.agreed:
            self._suspect = set()
        elif differing and self.agreed and not (self._suspect and DRIFT in differing):
            # A suspect stays one for as long as its drift differs, though the course grows vague.
            before = self._suspect
            self._suspect = self._off_course(trusted, self.agreed[0], time_ns, oscillator)
            newly = min(trusted) in self._suspect - before
            hearing.misled = self._since > 1 and trusted != _ALL and newly

        # With no witness left, GPS or the first system may stand alone on few satellites.
        alone = {
            s for s in heard & known if s == System.GPS or voices[s].weight == FIRST_SYSTEM_WEIGHT
        }
        if pool := trusted - self._suspect or trusted or alone - self.distrusted:
            source = self._middle(BIAS) if pool == _ALL else voices[min(pool)]
            hearing.fused = copy.deepcopy(source.fused)
            if pool == _ALL and all(voice.fused.precision[DRIFT] for voice in voices):
                hearing.fused.z[DRIFT] = self._middle(DRIFT).fused.z[DRIFT]
            if trusted:
                self._judge(source, strong & known, pool == _ALL, hearing)
            hearing.fused.satellites = sum(
                voices[s].fused.satellites for s in pool - self.distrusted
            )
        return hearing

    def mark(self, head: Refit, slot: Slot, hearing: Hearing, result: Result) -> None:
        """Note the tracker's course."""
        self.agreed, self._since = copy.deepcopy((head, slot)), 0
        for voice, said_m in zip(self._voices, hearing.said_m, strict=True):
            shown_m = (
                result.measured_bias_m if math.isinf(said_m) else said_m - self._habits.offset_m
            )
            voice.off_course_m = shown_m - result.bias_m

    def _learn_offsets(self, heard: set[System], strong: set[System]) -> set[System]:
        """Gives the systems whose offsets were known. The first to be heard has none."""
        voices = self._voices
        known = {s for s in System if voices[s].samples >= OFFSET_SAMPLES}
        if heard and not known:
            known = {first := min(heard if System.GPS in heard or not strong else strong)}
            voices[first].weight, voices[first].samples = FIRST_SYSTEM_WEIGHT, OFFSET_SAMPLES
        if not strong & known or self.distrusted or self._suspect:
            return known
        base = voices[min(strong & known)]
        for voice in (voices[s] for s in strong if voices[s] is not base):
            weight = 1 / (voice.variance[BIAS] + base.variance[BIAS])
            offset_m = voice.fused.z[BIAS] - base.fused.z[BIAS] + base.offset_m
            if voice.weight < OFFSET_WEIGHT * weight and abs(offset_m) <= LARGEST_OFFSET_M:
                voice.weight, voice.samples = voice.weight + weight, voice.samples + 1
                voice.offset_m += (offset_m - voice.offset_m) * weight / voice.weight
        # The bias is against GPS time, also when GPS was not the first.
        gps_m = voices[System.GPS].offset_m
        self._habits.offset_m += gps_m
        for voice in voices:
            voice.offset_m -= gps_m
        return known

    def _off_course(
        self, trusted: set[System], agreed: Refit, time_ns: int, oscillator: Oscillator
    ) -> set[System]:
        """The systems that have left the course on which the oscillator was when they agreed."""
        clock, t = (
            agreed.clock.coasted(time_ns, oscillator),
            (time_ns - agreed.clock.time_ns) * 1e-9,
        )
        bound_m, limits = clock.bound_m(oscillator) + COURSE_SLACK_MPS * t, {}
        for system in trusted:
            voice = self._voices[system]
            # Without Doppler the course may have taken in a whole drag, so only a step can be told.
            if not voice.fused.precision[DRIFT] and self._since > 1:
                return set()
            off_m = voice.fused.z[BIAS] - self._habits.offset_m - clock.x[BIAS] - voice.off_course_m
            sigma_mps = math.sqrt(oscillator._drift_density_m2ps3 * t + voice.variance[DRIFT])
            bound_mps = (
                COURSE_SLACK_MPS + oscillator.max_drift_rate_mps2 * t + COURSE_SIGMAS * sigma_mps
            )
            limits[system] = max(
                abs(off_m) / (bound_m + AGREED_SIGMAS * math.sqrt(voice.variance[BIAS])),
                abs(voice.fused.z[DRIFT] - agreed.x[SHOWN + DRIFT]) / bound_mps,
            )
        return {s for s in trusted if limits[s] > 1 and min(limits.values()) < ON_COURSE_SHARE}

    def _middle(self, k: int) -> _Voice:
        z = sorted(voice.fused.z[k] for voice in self._voices)[1]
        return next(voice for voice in self._voices if voice.fused.z[k] == z)

    def _judge(self, source: _Voice, witnesses: set[System], three: bool, hearing: Hearing) -> None:
        """Hold each witness to the source of the measurement."""
        voices = self._voices
        parted = {s for s in witnesses if voices[s].is_apart(source, BIAS, PARTED_SIGMAS)}
        for system in witnesses:
            voice = voices[system]
            voice.calm = 0 if voice.is_apart(source, BIAS, AGREED_SIGMAS) else voice.calm + 1
            if voice.calm >= QUIET_EPOCHS:
                self.distrusted.discard(system)
        # Two systems outvote a third, but not if they have parted too.
        self.distrusted |= parted if three and len(parted) < 2 else parted & self._suspect
        parted -= self.distrusted
        if parted or not three:
            others = (voices[s].fused.z[BIAS] for s in witnesses - self.distrusted)
            hearing.other_m = max((abs(z - source.fused.z[BIAS]) for z in others), default=0.0)
        if accused := parted or witnesses & self.distrusted:
            hearing.cause = Cause.SYSTEMS if parted else Cause(Cause.GPS + min(accused))
            voice = voices[min(accused)]
            hearing.other_m += bool(parted) * AGREED_SIGMAS * math.sqrt(voice.variance[BIAS])
            known = np.isfinite(voice.variance + source.variance)
            hearing.pull = np.where(known, voice.fused.z - source.fused.z, 0.0)
