"""Where the antenna is taken to be, and what to say when the satellites disagree."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss.geodesy import on_earth
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import StatedPosition
from tsarm.gnss.survey import Fix, Survey
from tsarm.model.units import Floats

# A position contradicts the survey if it is further off than both of these.
_CONTRADICTION_M, _CONTRADICTION_SIGMAS = 100.0, 5.0
_MISPLACED_EPOCHS = 5  # in a row, before that is said
_RECENT_EPOCHS = 20  # a walk is seldom clear in one epoch, but it is likely in most of these
_WALKING_MPS = 5.0  # anything faster shows in every epoch, unless it is a false lock


def _contradiction_m(surveyed: Fix, claimed: Fix) -> float:
    off_m = float(np.linalg.norm(claimed.ecef_m - surveyed.ecef_m))
    limit_m = max(_CONTRADICTION_M, _CONTRADICTION_SIGMAS * (surveyed.sigma_m + claimed.sigma_m))
    return off_m if off_m > limit_m else 0.0


class Antenna:
    """The given position, else the surveyed one. The survey runs either way, as a check."""

    def __init__(self, notes: Notes, given_m: Floats | None) -> None:
        self._notes = notes
        self.given = None if given_m is None else Fix(given_m, 0.0)
        self.survey = Survey()
        self.resumed: Fix | None = None
        """From before a restart."""
        self.stated: StatedPosition | None = None
        self._recent: deque[bool] = deque(maxlen=_RECENT_EPOCHS)  # whether each was at a walk
        self._in_a_row = 0  # of epochs that were misplaced

    @property
    def fix(self) -> Fix | None:
        """A given position that the survey contradicts is kept, but doubted by that much."""
        if self.given is not None:
            return Fix(self.given.ecef_m, self.contradicts(self.given))
        sound = self.resumed if self.resumed and not self.contradicts(self.resumed) else None
        return min(filter(None, (sound, self.survey.fix)), key=lambda f: f.sigma_m, default=None)

    @property
    def roughly(self) -> Floats | None:
        """The fix, or else what a file states."""
        stated_m = np.array(self.stated.ecef_m) if self.stated else np.zeros(3)
        return fix.ecef_m if (fix := self.fix) else stated_m if on_earth(stated_m) else None

    def contradicts(self, claimed: Fix) -> float:
        """How far a claim is from the survey; zero unless that is more than both can explain."""
        return _contradiction_m(self.survey.fix, claimed) if self.survey.fix else 0.0

    @property
    def contradicted(self) -> Fix | None:
        """The given position, or else the stated one, if the survey contradicts it."""
        claim = self.given or self._stated_fix
        return claim if claim and self.contradicts(claim) else None

    def is_confirmed_by(self, fresh: Survey) -> bool:
        """Whether a new survey sides with the contradicted position, and against the old survey."""
        claim, fix = self.contradicted, fresh.fix
        return bool(claim and fix and self.contradicts(fix) and not _contradiction_m(fix, claim))

    @property
    def _stated_fix(self) -> Fix | None:
        sound = self.stated is not None and 0 < sum(map(abs, self.stated.ecef_m)) < 1e12
        return Fix(np.array(self.stated.ecef_m), 0.0) if self.stated and sound else None

    def check_claims(self) -> None:
        """Say if the given or the stated position contradicts the survey."""
        if self.given is not None:
            advice = "Check it, or leave it out. Tracking begins once the two agree."
            self._check("given", self.given, "the given position", advice)
        if self.stated and (stated := self._stated_fix):
            what = f"{self.stated.place}: the stated position"
            self._check("stated", stated, what, "It is not used while the two disagree.")

    def _check(self, topic: str, claimed: Fix, what: str, advice: str) -> None:
        if self.survey.fix and (off_m := self.contradicts(claimed)):
            surveyed = ",".join(f"{value:.0f}" for value in self.survey.fix.ecef_m)
            self._notes.warn(
                topic,
                f"{what} is {off_m:,.0f} m from where the satellites put the antenna ({surveyed}). "
                f"Either it is wrong, or the signals are spoofed. {advice}",
            )

    def at_rest(self, misplacement: Floats, places: Sequence[str]) -> NDArray[np.bool_]:
        """Which epochs can be used, from a row of `tsarm_motion_t` for each."""
        at_rest = np.asarray(~misplacement[:, :2].any(axis=1))
        for at, (off_m, speed_mps, likely_mps) in enumerate(misplacement.tolist()):
            self._in_a_row = self._in_a_row + 1 if off_m or speed_mps else 0
            self._recent.append(0 < likely_mps < _WALKING_MPS)
            if walking := sum(self._recent) > _RECENT_EPOCHS / 2:
                at_rest[at], speed_mps = False, likely_mps
            explained = not speed_mps and "given" in self._notes.warnings
            if (speed_mps if walking else self._in_a_row == _MISPLACED_EPOCHS) and not explained:
                place = places[at]
                moving, moved = f"is moving at {speed_mps:.1f} m/s", f"has moved {off_m:,.0f} m"
                self._notes.warn(
                    "moving",
                    f"{place}: the antenna {moving if speed_mps else moved}, or its position is "
                    "being spoofed. tsarm needs a stationary antenna, and holds over meanwhile.",
                )
        self._notes.skip("epochs with the antenna out of place", int((~at_rest).sum()))
        return at_rest
