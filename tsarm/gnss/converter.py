"""Turns a stream of records into epochs of residuals.

An epoch's residuals depend only on the records up to it, and not on how the stream is batched.
"""

import numpy as np
from numpy.typing import NDArray

from tsarm.gnss import atmosphere, motion
from tsarm.gnss.gps_time import TABLE_KNOWN_UNTIL_NS, calendar_text, leap_seconds
from tsarm.gnss.notes import Notes
from tsarm.gnss.orbits import Ephemerides
from tsarm.gnss.records import (
    DAMAGED_RECORDS,
    MAX_PRN,
    Ephemeris,
    Klobuchar,
    LeapSeconds,
    Observed,
    Record,
    Signal,
    StatedPosition,
)
from tsarm.gnss.sky import Sky, View
from tsarm.gnss.survey import SOUND_SIGMA_M, Fix, Survey
from tsarm.model.epoch import EPOCH, RESIDUAL, Epochs
from tsarm.model.units import NS_PER_S, Floats

# A position contradicts the survey if it is further off than both of these.
_CONTRADICTION_M, _CONTRADICTION_SIGMAS = 100.0, 5.0
_MISPLACED_EPOCHS = 5  # in a row, before that is said
_MAX_PSEUDORANGE_M, _MAX_RATE_MPS = 1e12, 1e9
_MAX_NEW_LEAP_S = 5


class Converter:
    """Give it records with `add`, and collect epochs with `take` as often as suits."""

    def __init__(self, notes: Notes, position_m: Floats | None = None) -> None:
        self._notes = notes
        self._given_m = position_m
        self._ephemerides = Ephemerides()
        self._survey = Survey()
        self._resumed: Fix | None = None
        self._stated: StatedPosition | None = None
        self._ionosphere = atmosphere.TYPICAL_IONOSPHERE
        self._coming: list[Klobuchar] = []
        self._leap_s: int | None = None
        self._waiting: list[tuple[Observed, list[Signal], list[Ephemeris], int]] = []
        self._ready: list[Epochs] = []
        self._model: tuple[Floats, Klobuchar] | None = None
        """The position and ionosphere of the last residuals."""
        self._misplaced = 0
        self._first: Observed | None = None
        self._signals = self._with_ephemeris = 0

    def add(self, record: Record) -> None:
        """Take the next record."""
        if isinstance(record, Observed):
            self._observe(record)
        elif isinstance(record, LeapSeconds):
            self._leap_s = record.leap_s
        elif isinstance(record, StatedPosition):
            self._stated = record if any(record.ecef_m) else None
            self._check_positions()
        elif isinstance(record, Klobuchar):
            if record.plausible:
                self._coming = sorted([*self._coming, record], key=lambda k: k.time_ns or 0)
        elif record.plausible:
            self._ephemerides.add(record)
        else:
            self._notes.skip(DAMAGED_RECORDS)

    def take(self) -> Epochs:
        """The epochs since the last call."""
        self._convert()
        ready, self._ready = self._ready, []
        return Epochs.join(ready)

    @property
    def _fix(self) -> Fix | None:
        """The better of the survey's and the one resumed with."""
        return min(
            filter(None, (self._resumed, self._survey.fix)), key=lambda f: f.sigma_m, default=None
        )

    def knowledge(self) -> tuple[Fix | None, list[Ephemeris], Klobuchar]:
        """What would take minutes to learn again after a restart."""
        return self._fix, self._ephemerides.in_use(), self._ionosphere

    def resume(self, fix: Fix | None, ionosphere: Klobuchar) -> None:
        """Carry on from an earlier `knowledge`, before the first `take`."""
        self._resumed, self._ionosphere = fix, ionosphere
        if (
            position_m := self._given_m if self._given_m is not None or not fix else fix.ecef_m
        ) is not None:
            self._model = position_m, ionosphere

    def contradicts(self, claimed: Fix) -> float:
        """How far a claim is from the survey; zero unless that is more than both can explain."""
        if (fix := self._survey.fix) is None:
            return 0.0
        off_m = float(np.linalg.norm(claimed.ecef_m - fix.ecef_m))
        return off_m * (
            off_m > max(_CONTRADICTION_M, _CONTRADICTION_SIGMAS * (fix.sigma_m + claimed.sigma_m))
        )

    def why_empty(self) -> str | None:
        """If no epoch has had a residual, the cause and the mend."""
        if self._model is not None or self._first is None:
            return None
        where, span_s = self._first.place, self._ephemerides.span_s
        if not self._signals:
            return f"{where} onward: no GPS L1 C/A pseudoranges; enable that signal in the receiver"
        day = calendar_text(self._first.time_ns)
        if span_s is None:
            return (
                f"{where} onward: no GPS ephemeris; give a navigation file for {day[:10]} with "
                "--nav, or log UBX-RXM-SFRBX or RTCM 1019 too"
            )
        if not self._with_ephemeris:
            first, last = (calendar_text(s * NS_PER_S) for s in span_s)
            return (
                f"{where} onward: the observations start at {day}, but the "
                f"ephemeris is for {first} "
                f"to {last} or for other satellites; give that day's navigation file with --nav"
            )
        if self._given_m is not None:
            return f"{where} onward: the satellites do not fit the given position; check it"
        return (
            f"{where} onward: too few consistent satellites to survey the antenna from; "
            "give its position with --position or --llh"
        )

    def _observe(self, observed: Observed) -> None:
        self._first = self._first or observed
        time_ns, signals, ephemerides = observed.time_ns, {}, []
        for signal in observed.signals:
            sound = (
                1 <= signal.prn <= MAX_PRN and 0 < abs(signal.pseudorange_m) < _MAX_PSEUDORANGE_M
            )
            if not sound or signal.prn in signals or abs(signal.rate_mps) > _MAX_RATE_MPS:
                self._notes.skip("invalid or repeated observations")
                continue
            self._signals += 1
            ephemeris = self._ephemerides.choose(signal.prn, time_ns)
            if ephemeris is None or not ephemeris.healthy:
                reason = (
                    "without a valid ephemeris" if ephemeris is None else "of unhealthy satellites"
                )
                self._notes.skip(f"observations {reason}")
                continue
            signals[signal.prn] = signal
            ephemerides.append(ephemeris)
        self._with_ephemeris += len(signals)

        while self._coming and (
            (self._coming[0].time_ns or 0) <= time_ns
            or self._ionosphere is atmosphere.TYPICAL_IONOSPHERE
        ):
            self._convert()
            self._ionosphere = self._coming.pop(0)
        if self._survey.wants(time_ns, len(signals)):
            self._convert()
            epoch = Sky.of(np.full(len(signals), time_ns), list(signals.values()), ephemerides)
            self._survey.add(epoch, self._ionosphere)
            self._check_positions()
        self._waiting.append(
            (
                observed._replace(signals=[]),
                list(signals.values()),
                ephemerides,
                self._leap(observed),
            )
        )

    def _leap(self, observed: Observed) -> int:
        """The table is history and cannot be forged. Only after its end is the log believed."""
        table_s = leap_seconds(observed.time_ns)
        said_s = self._leap_s if observed.leap_s is None else observed.leap_s
        if said_s is None or said_s == table_s or observed.time_ns < TABLE_KNOWN_UNTIL_NS:
            return table_s
        used_s = said_s if abs(said_s - table_s) <= _MAX_NEW_LEAP_S else table_s
        self._notes.warn(
            "leap",
            f"{observed.place}: the log puts GPS {said_s} s ahead of UTC, and "
            f"tsarm's table {table_s} s; "
            f"using {used_s} s. Check that a leap second was announced.",
        )
        return used_s

    def _check_positions(self) -> None:
        if (fix := self._survey.fix) is None:
            return
        if self._resumed and self.contradicts(self._resumed):
            self._resumed = None
        claims = [("given", self._given_m, "the given position", "Check it, or leave it out.")]
        if self._stated:
            what = f"{self._stated.place}: the stated position"
            claims.append(("stated", np.array(self._stated.ecef_m), what, "It is not used."))
        for topic, claimed_m, what, advice in claims:
            if claimed_m is not None and (off_m := self.contradicts(Fix(claimed_m, 0.0))):
                surveyed = ",".join(f"{value:.0f}" for value in fix.ecef_m)
                self._notes.warn(
                    topic,
                    f"{what} is {off_m:,.0f} m from where the satellites put the "
                    f"antenna ({surveyed}). {advice}",
                )

    def _convert(self) -> None:
        """Make residuals of the waiting epochs, which share one position and ionosphere."""
        if not self._waiting:
            return
        waiting, self._waiting = self._waiting, []
        headers = np.array(
            [(o.time_ns, 0, leap_s, o.clock_event, 0.0) for o, _, _, leap_s in waiting], EPOCH
        )
        owner = np.repeat(np.arange(len(waiting)), [len(signals) for _, signals, _, _ in waiting])
        fix = self._fix if self._given_m is None else Fix(self._given_m, 0.0)
        if fix is None or not len(owner):
            self._ready.append(Epochs(headers, np.zeros(0, RESIDUAL)))
            return
        sky = Sky.of(
            headers["time_ns"][owner],
            [signal for _, signals, _, _ in waiting for signal in signals],
            [ephemeris for _, _, ephemerides, _ in waiting for ephemeris in ephemerides],
        )
        view = sky.view(fix.ecef_m, self._ionosphere)
        at_rest = self._at_rest(
            motion.misplacement(view, owner, len(waiting)), [o for o, *_ in waiting]
        )
        used = view.visible & at_rest[owner]
        self._notes.skip("observations below the elevation mask", int((~view.visible).sum()))
        headers["count"] = np.bincount(owner[used], minlength=len(waiting))
        if used.any():
            first = owner[used][0]
            headers["known_step_m"][first] = self._model_step_m(sky, view, used & (owner == first))
            self._model = fix.ecef_m, self._ionosphere

        residuals, has_drift = (
            np.zeros(int(used.sum()), RESIDUAL),
            np.isfinite(view.residual[used, 1]),
        )
        residuals["bias_m"], residuals["drift_mps"] = np.nan_to_num(view.residual[used]).T
        residuals["bias_sigma_m"], residuals["drift_sigma_mps"] = view.sigma[used].T
        # A loose survey goes into the sigmas, and so into the bound.
        doubt_m = max(fix.sigma_m - SOUND_SIGMA_M, 0.0)
        residuals["bias_sigma_m"] = np.hypot(residuals["bias_sigma_m"], doubt_m)
        residuals["has_drift"] = has_drift
        self._ready.append(Epochs(headers, residuals))

    def _model_step_m(self, sky: Sky, view: View, rows: NDArray[np.bool_]) -> float:
        """How far a better position or a new ionosphere has just moved the bias."""
        if self._model is None:
            return 0.0
        change_m = view.residual[rows, 0] - sky[rows].view(*self._model).residual[:, 0]
        return float(np.average(change_m, weights=view.sigma[rows, 0] ** -2))

    def _at_rest(self, misplacement: Floats, observed: list[Observed]) -> NDArray[np.bool_]:
        for epoch, (off_m, speed_mps) in zip(observed, misplacement.tolist(), strict=True):
            self._misplaced = self._misplaced + 1 if off_m or speed_mps else 0
            if self._misplaced == _MISPLACED_EPOCHS and (
                speed_mps or "given" not in self._notes.warnings
            ):
                what = (
                    f"is moving at {speed_mps:.1f} m/s"
                    if speed_mps
                    else f"has moved {off_m:,.0f} m"
                )
                self._notes.warn(
                    "moving",
                    f"{epoch.place}: the antenna {what}, or its position is "
                    "being spoofed. tsarm needs "
                    "a stationary antenna, and holds over on such epochs.",
                )
        at_rest = ~misplacement.any(axis=1)
        self._notes.skip("epochs with the antenna out of place", int((~at_rest).sum()))
        return np.asarray(at_rest)
