"""Turns a stream of records into epochs of residuals.

An epoch's residuals depend only on the records up to it, and not on how the stream is batched.
"""

import bisect
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsarm.bindings.raw import find_motions
from tsarm.gnss import atmosphere
from tsarm.gnss.advice import BINARY, Advice
from tsarm.gnss.antenna import Antenna
from tsarm.gnss.gps_time import calendar_text
from tsarm.gnss.leap import LeapKeeper
from tsarm.gnss.notes import Notes
from tsarm.gnss.orbits import Ephemerides
from tsarm.gnss.rates import Rates
from tsarm.gnss.records import (
    OTHER_SIGNALS,
    Ephemeris,
    Klobuchar,
    LeapSeconds,
    Observed,
    PulseError,
    ReceiverWarning,
    Record,
    Signal,
    StatedPosition,
)
from tsarm.gnss.signs import Monitor
from tsarm.gnss.sky import Sky, View
from tsarm.gnss.survey import SOUND_SIGMA_M, Fix, Survey
from tsarm.gnss.systems import NAMES, PER_SYSTEM, SATELLITES, SIGNAL_NAMES
from tsarm.gnss.unwrap import unwrapped
from tsarm.model.epoch import EPOCH, RESIDUAL, Epoch, Epochs, System
from tsarm.model.units import NS_PER_S, Floats, Rows

_NO_EPHEMERIS = "it has no valid ephemeris; give a navigation file that has one with --nav"
_UNHEALTHY = "its ephemerides mark its satellites as unhealthy"
_WRAPPED = "ranges without whole milliseconds, before a position was known"
_ENOUGH, _LONG_WAIT_S = 4, 60.0  # satellites; a wait of half a minute is usual
_RECONSIDER_NS = 5 * NS_PER_S
_MAX_PSEUDORANGE_M, _MAX_RATE_MPS = 1e12, 1e9


class _Waiting(NamedTuple):
    """An epoch with only the signals that have an ephemeris."""

    observed: Observed
    ephemerides: list[Ephemeris]
    signal_test_ratio: float = 0.0

    def of_systems(self, systems: Collection[System]) -> "_Waiting":
        signals = [s for s in self.observed.signals if s.prn // PER_SYSTEM in systems]
        ephemerides = [e for e in self.ephemerides if e.prn // PER_SYSTEM in systems]
        return _Waiting(self.observed._replace(signals=signals), ephemerides)


def _sky(epochs: Sequence[_Waiting]) -> Sky:
    return Sky.of(
        np.array([e.observed.time_ns for e in epochs for _ in e.ephemerides], np.int64),
        [signal for e in epochs for signal in e.observed.signals],
        [ephemeris for e in epochs for ephemeris in e.ephemerides],
    )


def _residuals(sky: Sky, view: View) -> Rows:
    residuals = np.zeros(len(sky.system), RESIDUAL)
    residuals["bias_m"], residuals["drift_mps"] = np.nan_to_num(view.residual).T
    residuals["bias_sigma_m"], residuals["drift_sigma_mps"] = view.sigma.T
    residuals["has_drift"] = np.isfinite(view.residual[:, 1])
    residuals["system"] = sky.system
    return residuals


class Converter:
    """Give it records with `add`, and collect epochs with `take` as often as suits."""

    def __init__(
        self,
        notes: Notes,
        position_m: Floats | None = None,
        systems: Collection[System] = tuple(System),
    ) -> None:
        self._notes, self.systems = notes, frozenset(systems)
        self.antenna = Antenna(notes, position_m)
        self._first_surveys = [Survey() for _ in System]
        self._ephemerides = Ephemerides()
        self._ionosphere = atmosphere.TYPICAL_IONOSPHERE
        self._coming: list[Klobuchar] = []
        self.leaps = LeapKeeper(notes)
        self._rates, self._monitor = Rates(notes), Monitor()
        self._waiting: list[_Waiting] = []
        self._ready: list[Epochs] = []
        self._model: tuple[Floats, Klobuchar] | None = None
        """The position and ionosphere of the last residuals."""
        self._first: Observed | None = None
        self._waited_ns: int | None = 0  # since when; None once the wait is over
        self._late_orbits, self._reconsidered_ns = False, 0
        self._signals = self._with_ephemeris = 0

    def add(self, record: Record) -> None:
        """Take the next record."""
        if isinstance(record, PulseError):
            return
        if isinstance(record, ReceiverWarning):
            self._monitor.hear(record)
        elif isinstance(record, Observed) and record.solution is not None:
            self._convert()
            leap_s = self.leaps.count(record.time_ns, record.leap_s, record.place)
            declared = record.clock_event, record.known_step_m
            epoch = Epoch(record.time_ns, record.solution, leap_s, *declared, 0, np.inf)
            ratio = self._signal_test_ratio(record)
            self._ready.append(Epochs.of([epoch._replace(signal_test_ratio=ratio)]))
        elif isinstance(record, Observed):
            self._observe(record)
        elif isinstance(record, LeapSeconds):
            self.leaps.hear(record)
        elif isinstance(record, StatedPosition):
            self.antenna.stated = record
            self.antenna.check_claims()
        elif isinstance(record, Klobuchar):
            if record.plausible:
                bisect.insort(self._coming, record, key=lambda k: k.time_ns or 0)
        elif record.plausible:
            self._ephemerides.add(record)
            self._late_orbits |= self._first is not None
        else:
            self._notes.damaged(
                f"an ephemeris for satellite {record.prn}", "no orbit has such values"
            )

    def take(self) -> Epochs:
        """The epochs since the last call."""
        self._convert()
        ready, self._ready = self._ready, []
        return Epochs.join(ready)

    def knowledge(self) -> tuple[Fix | None, list[Ephemeris], Klobuchar]:
        """What would take minutes to learn again after a restart."""
        return self.antenna.fix, self._ephemerides.in_use(), self._ionosphere

    def resume(self, fix: Fix | None, ionosphere: Klobuchar) -> None:
        """Carry on from an earlier `knowledge`, before the first `take`."""
        self.antenna.resumed, self._ionosphere = fix, ionosphere
        self._model = (fix.ecef_m, ionosphere) if fix else None

    def why_empty(self, advice: Advice = BINARY) -> str | None:
        """If no epoch has had a residual, the cause and the mend."""
        if self._model is not None or self._first is None:
            return None
        where, span_s = self._first.place, self._ephemerides.span_s
        if not self._signals:
            wanted = " or ".join(f"{NAMES[s]} {SIGNAL_NAMES[s]}" for s in sorted(self.systems))
            return f"{where} onward: no {wanted} pseudoranges; {advice.signals}"
        day = calendar_text(self._first.time_ns)
        if span_s is None:
            return (
                f"{where} onward: no GPS ephemeris; give a navigation file for {day[:10]} "
                f"with --nav{advice.ephemeris}"
            )
        if self._notes.skipped[_WRAPPED]:
            return (
                f"{where} onward: RTCM 1001 and 1003 need the antenna's position, and no 1005 "
                "gives it; use --position or --llh"
            )
        if not self._with_ephemeris:
            first, last = (calendar_text(s * NS_PER_S) for s in span_s)
            return (
                f"{where} onward: the observations start at {day}, but the ephemeris is for "
                f"{first} to {last}, or for other satellites; give that day's with --nav"
            )
        if self.antenna.given is not None:
            return (
                f"{where} onward: the satellites do not fit the given position; either it is "
                "wrong, or they are spoofed"
            )
        return (
            f"{where} onward: too few consistent satellites to survey the antenna from; "
            "give its position with --position or --llh"
        )

    def _observe(self, observed: Observed) -> None:
        self._first = self._first or observed
        epoch = self._usable(observed)._replace(signal_test_ratio=self._signal_test_ratio(observed))
        unknown = self._ionosphere is atmosphere.TYPICAL_IONOSPHERE
        while self._coming and (unknown or (self._coming[0].time_ns or 0) <= observed.time_ns):
            self._convert()
            self._ionosphere, unknown = self._coming.pop(0), False
        if self.antenna.survey.fix is not None:
            self._reconsider(epoch)
            self._survey(epoch)
        else:
            self._find_first_fix(epoch)
        self._waiting.append(epoch)
        self._note_wait(observed, len(epoch.ephemerides))

    def _signal_test_ratio(self, observed: Observed) -> float:
        signs, test_ratio = self._monitor.signs(observed)
        self._notes.signs.add(observed.time_ns, signs)
        return test_ratio

    def _reconsider(self, epoch: _Waiting) -> None:
        """A spoofer may have moved the survey. Start it again if the satellites now agree with a
        position that it contradicts."""
        time_ns = epoch.observed.time_ns
        if not self.antenna.contradicted or 0 <= time_ns - self._reconsidered_ns < _RECONSIDER_NS:
            return
        self._reconsidered_ns, fresh = time_ns, Survey()
        if fresh.wants(time_ns, len(epoch.ephemerides)):
            fresh.add(_sky([epoch]), self._ionosphere)
        if self.antenna.is_confirmed_by(fresh):
            self._convert()
            self.antenna.survey = fresh

    def _note_wait(self, observed: Observed, usable: int) -> None:
        """Say if a log's ephemerides came long after its observations began."""
        if observed.arrival or len(observed.signals) < _ENOUGH or self._waited_ns is None:
            return
        self._waited_ns = self._waited_ns or observed.time_ns
        if usable >= _ENOUGH:
            waited_s, self._waited_ns = (observed.time_ns - self._waited_ns) / NS_PER_S, None
            if waited_s > _LONG_WAIT_S and self._late_orbits:
                self._notes.warn(
                    "wait",
                    f"{observed.place}: the first {waited_s:,.0f} s waited for ephemerides that "
                    "come later in the log; give the log as its own --nav too, and they are used "
                    "from the start",
                )

    def _survey(self, epoch: _Waiting) -> None:
        if self.antenna.survey.wants(epoch.observed.time_ns, len(epoch.ephemerides)):
            self._convert()
            self.antenna.survey.add(_sky([epoch]), self._ionosphere)
            self.antenna.check_claims()

    def _find_first_fix(self, epoch: _Waiting) -> None:
        """Each system tries alone, so that a poor one holds no other back. The others then check
        the first that succeeds."""
        for system, survey in zip(System, self._first_surveys, strict=True):
            own, rest = epoch.of_systems({system}), epoch.of_systems({*System} - {system})
            if survey.wants(epoch.observed.time_ns, len(own.ephemerides)):
                survey.add(_sky([own]), self._ionosphere)
            if survey.fix is not None:
                self._convert()
                if rest.ephemerides:
                    survey.add_other_systems(_sky([rest]), self._ionosphere)
                self.antenna.survey = survey
                self.antenna.check_claims()
                return

    def _usable(self, observed: Observed) -> _Waiting:
        signals: dict[int, Signal] = {}
        ephemerides = []
        refused: dict[int, str] = {}  # by system, a reason
        for signal in observed.signals:
            if (
                not (
                    signal.prn in SATELLITES and 0 < abs(signal.pseudorange_m) < _MAX_PSEUDORANGE_M
                )
                or abs(signal.rate_mps) > _MAX_RATE_MPS
                or signal.prn in signals
            ):
                self._notes.skip("invalid or repeated observations")
                continue
            if signal.prn // PER_SYSTEM not in self.systems:
                self._notes.skip(OTHER_SIGNALS)
                continue
            self._signals += 1
            if (ephemeris := self._ephemerides.choose(signal.prn, observed.time_ns)) is None:
                self._notes.skip("observations without a valid ephemeris")
                refused.setdefault(signal.prn // PER_SYSTEM, _NO_EPHEMERIS)
            elif not ephemeris.healthy:
                self._notes.skip("observations of unhealthy satellites")
                refused[signal.prn // PER_SYSTEM] = _UNHEALTHY
            else:
                signals[signal.prn] = signal
                ephemerides.append(ephemeris)
        self._with_ephemeris += len(signals)
        for system in refused.keys() - {prn // PER_SYSTEM for prn in signals}:
            self._notes.left_out[system][refused[system]] += 1
        leap_s = self.leaps.count(observed.time_ns, observed.leap_s, observed.place)
        usable = observed._replace(signals=list(signals.values()), leap_s=leap_s)
        if any(signal.wrapped for signal in usable.signals):
            if (near_m := self.antenna.roughly) is None:
                self._notes.skip(_WRAPPED, len(signals))
                return _Waiting(usable._replace(signals=[]), [])
            usable = usable._replace(
                signals=unwrapped(usable.time_ns, usable.signals, ephemerides, near_m)
            )
        return _Waiting(self._rates.mended(usable), ephemerides)

    def _convert(self) -> None:
        """Make residuals of the waiting epochs, which share one position and ionosphere."""
        if not self._waiting:
            return
        waiting, self._waiting = self._waiting, []
        # A log has no count of elapsed time but its own cadence.
        rows = [
            (o.time_ns, 0, o.leap_s, o.clock_event, 0, 0, np.inf, ratio, 0, 0, o.declares_steps)
            for o, _, ratio in waiting
        ]
        headers = np.array(rows, EPOCH)
        owner = np.repeat(np.arange(len(waiting)), [len(e.ephemerides) for e in waiting])
        if (fix := self.antenna.fix) is None or not len(owner):
            self._ready.append(Epochs(headers, np.zeros(0, RESIDUAL)))
            return
        sky = _sky(waiting)
        view = sky.view(fix.ecef_m, self._ionosphere)
        residuals = _residuals(sky, view)
        counts = np.bincount(owner[view.visible], minlength=len(waiting))
        misplacement = find_motions(counts, residuals[view.visible], view.line[view.visible])
        used = (
            view.visible
            & self.antenna.at_rest(misplacement, [e.observed.place for e in waiting])[owner]
        )
        self._notes.skip("observations below the elevation mask", int((~view.visible).sum()))
        headers["count"] = np.bincount(owner[used], minlength=len(waiting))
        if used.any():
            first = owner[used][0]
            headers["known_step_m"][first] = self._model_step_m(sky, view, used & (owner == first))
            self._model = fix.ecef_m, self._ionosphere

        residuals = residuals[used]
        # The position's uncertainty goes into the sigmas, and so into the bound.
        position_error_m = max(fix.sigma_m - SOUND_SIGMA_M, 0.0)
        residuals["bias_sigma_m"] = np.hypot(residuals["bias_sigma_m"], position_error_m)
        self._ready.append(Epochs(headers, residuals))

    def _model_step_m(self, sky: Sky, view: View, rows: NDArray[np.bool_]) -> float:
        """How far a better position or a new ionosphere has just moved the bias."""
        if self._model is None:
            return 0.0
        rows = rows & (sky.system == np.bincount(sky.system[rows]).argmax())
        change_m = view.residual[rows, 0] - sky[rows].view(*self._model).residual[:, 0]
        return float(np.average(change_m, weights=view.sigma[rows, 0] ** -2))
