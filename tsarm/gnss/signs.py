"""The signs of a take-over in the signals themselves, which the clock does not show.

While a spoofer's signals and the true ones fight for a receiver's tracking loops, the code moves
against the carrier, and the signals get stronger. A spoofer of one band leaves the other behind.
Each measure is a median over satellites, so one satellite's slip or reflection does not move it.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from tsarm.gnss.records import UNKNOWN, Observed, ReceiverWarning, Signal
from tsarm.model.epoch import ClockEvent
from tsarm.model.tuning import LARGEST_RATIO, MAD_TO_SIGMA, SLOT_SPACING_NS
from tsarm.model.units import NS_PER_S

_LEAST_SATELLITES = 4  # for a median
_PAST = 300  # samples, about a second apart, that a measure is compared with
_BLOCK = 10  # samples. What is known of the past is brought up to date so often.

_SPAN_NS = 30 * NS_PER_S  # over which code minus carrier is compared
_DIVERGENCE_M, _DIVERGENCE_SIGMAS = 5.0, 6.0  # clean logs reach 2.2 m, and TEXBAT's attacks 15
_STEP_M = 15.0  # more in one sample is a slip, or a step of the receiver's clock in the code alone
_LONGEST_STEP_NS = 35 * NS_PER_S

_RISE_DB, _RISE_SAMPLES = 0.5, 5  # clean logs pass this for 2 s, and TEXBAT's attacks for 11
_KNOWN_BLOCKS = 5  # before a satellite's highest C/N0 counts
_COVERED_DB = -6.0  # so far down, the antenna is covered or jammed, and the past is kept as it was
_FORGOTTEN_NS = 1800 * NS_PER_S  # by then the satellites have moved on

_BAND_CHANGE_M = 50.0  # twice the largest difference between two bands in a clean log
_BAND_OFFSET_M = 10_000.0  # a phone may have some kilometres between its bands from the start
_WARNING_LASTS_NS = 60 * NS_PER_S  # unless the receiver sends that message again


class Signs(NamedTuple):
    """One epoch's test ratios. Each is suspect from 1 on, and NaN if nothing was measured."""

    code_minus_carrier: float = UNKNOWN
    cn0_rise: float = UNKNOWN
    bands: float = UNKNOWN
    spoofing_flag: float = UNKNOWN
    jamming_flag: float = UNKNOWN

    @property
    def test_ratio(self) -> float:
        """As `tsarm_epoch_t` takes it: the largest, and 0 only if there is none."""
        known = (min(max(ratio, 1e-3), LARGEST_RATIO) for ratio in self if not math.isnan(ratio))
        return max(known, default=0.0)


def _median(values: list[float]) -> float:
    return median(values) if len(values) >= _LEAST_SATELLITES else UNKNOWN


class _CodeMinusCarrier:
    """Its change over half a minute, less what that change has lately been."""

    def __init__(self) -> None:
        self._last: dict[int, Signal] = {}
        # For each sample, what each satellite has gained in its steps with no slip.
        self._gained: deque[tuple[int, dict[int, float]]] = deque()
        self._changes_m: deque[float] = deque(maxlen=_PAST)
        self._samples, self._usual_m, self._limit_m = 0, UNKNOWN, UNKNOWN

    def ratio(self, observed: Observed) -> float:
        signals = {s.prn: s for s in observed.signals if math.isfinite(s.phase_m + s.pseudorange_m)}
        last, self._last, gained = self._last, signals, self._gained
        unbroken = gained and 0 < observed.time_ns - gained[-1][0] <= _LONGEST_STEP_NS
        if not unbroken or observed.clock_event == ClockEvent.RESTART:
            gained.clear()
            gained.append((observed.time_ns, dict.fromkeys(signals, 0.0)))
            return UNKNOWN
        steps_m = {
            prn: (s.pseudorange_m - s.phase_m) - (last[prn].pseudorange_m - last[prn].phase_m)
            for prn, s in signals.items()
            if prn in last and s.lock >= max(last[prn].lock, 1)
        }
        if abs(_median([*steps_m.values()])) > _STEP_M:
            steps_m = {}
        now = {prn: gained[-1][1].get(prn, 0.0) for prn in signals}
        now |= {prn: now[prn] + m for prn, m in steps_m.items() if abs(m) <= _STEP_M}
        gained.append((observed.time_ns, now))
        while observed.time_ns - gained[1][0] > _SPAN_NS - SLOT_SPACING_NS // 2:
            gained.popleft()
        then_ns, then = gained[0]
        if observed.time_ns - then_ns < _SPAN_NS - SLOT_SPACING_NS // 2:
            return UNKNOWN
        change_m = _median([now[prn] - then[prn] for prn in now.keys() & then.keys()])
        ratio = abs(change_m - self._usual_m) / self._limit_m
        if math.isfinite(change_m):
            self._learn(change_m)
        return ratio

    def _learn(self, change_m: float) -> None:
        self._changes_m.append(change_m)
        self._samples += 1
        if self._samples % _BLOCK == 0 and self._samples > _BLOCK:
            self._usual_m = median(self._changes_m)
            sigma_m = MAD_TO_SIGMA * median(abs(m - self._usual_m) for m in self._changes_m)
            self._limit_m = max(_DIVERGENCE_M, _DIVERGENCE_SIGMAS * sigma_m)


class _Rise:
    """How far C/N0 has stayed above each satellite's own highest of the minutes before."""

    def __init__(self) -> None:
        self._blocks: deque[dict[int, float]] = deque(maxlen=_PAST // _BLOCK + 1)
        self._block: dict[int, float] = {}  # each satellite's highest in the present block
        self._highest: dict[int, float] = {}
        self._rises_db: deque[float] = deque([UNKNOWN] * _RISE_SAMPLES, _RISE_SAMPLES)
        self._samples = self._learnt_ns = 0

    def ratio(self, observed: Observed) -> float:
        cn0 = {s.prn: s.cn0_dbhz for s in observed.signals if 0 < s.cn0_dbhz < 100}
        if abs(observed.time_ns - self._learnt_ns) > _FORGOTTEN_NS:
            self._blocks.clear()
            self._block, self._highest = {}, {}
        highest = self._highest
        rise_db = _median([db - highest[prn] for prn, db in cn0.items() if prn in highest])
        self._rises_db.append(rise_db)
        if len(cn0) >= _LEAST_SATELLITES and not rise_db < _COVERED_DB:
            self._learn(cn0, observed.time_ns)
        known = math.isfinite(sum(self._rises_db))
        return max(min(self._rises_db), 0.0) / _RISE_DB if known else UNKNOWN

    def _learn(self, cn0: dict[int, float], time_ns: int) -> None:
        self._block |= {prn: db for prn, db in cn0.items() if db > self._block.get(prn, 0.0)}
        self._samples, self._learnt_ns = self._samples + 1, time_ns
        if self._samples % _BLOCK == 0:  # the newest block is left out, as a rise may begin in it
            seen = {prn: [b[prn] for b in self._blocks if prn in b] for prn in self._block}
            self._highest = {prn: max(db) for prn, db in seen.items() if len(db) >= _KNOWN_BLOCKS}
            self._blocks.append(self._block)
            self._block = {}


class _Bands:
    """How far the second band's range has moved from the first's."""

    def __init__(self) -> None:
        self._usual_m: dict[int, float] = {}
        self._last = UNKNOWN

    def ratio(self, observed: Observed) -> float:
        gaps_m = {s.prn: s.band_gap_m for s in observed.signals if math.isfinite(s.band_gap_m)}
        ratios = {
            prn: abs(gap_m - self._usual_m[prn]) / _BAND_CHANGE_M
            if prn in self._usual_m
            else abs(gap_m) / _BAND_OFFSET_M
            for prn, gap_m in gaps_m.items()
        }
        ratio = _median([*ratios.values()])
        if not ratio >= 1:
            for prn, gap_m in gaps_m.items():
                usual_m = self._usual_m.get(prn, gap_m) if ratios[prn] < 1 else gap_m
                self._usual_m[prn] = usual_m + (gap_m - usual_m) / _PAST
        # It must last for two samples, since satellites are often wild at the edge of a gap.
        last, self._last = self._last, ratio
        return min(ratio, last) if math.isfinite(ratio + last) else UNKNOWN


class Monitor:
    """Takes one receiver's epochs and warnings in order."""

    def __init__(self) -> None:
        self._measures = _CodeMinusCarrier(), _Rise(), _Bands()
        self._ratios, self._sampled_ns = [UNKNOWN] * len(self._measures), 0
        self._warnings: dict[tuple[str, bool], tuple[int, int | None]] = {}

    def hear(self, warning: ReceiverWarning) -> None:
        """It holds from the next epoch on."""
        self._warnings[warning.message, warning.of_spoofing] = warning.level, None

    def signs(self, observed: Observed) -> Signs:
        """Above 1 Hz, an epoch between two samples gets the measures of the last."""
        now_ns = observed.time_ns
        if not 0 <= now_ns - self._sampled_ns < SLOT_SPACING_NS:
            self._ratios = [measure.ratio(observed) for measure in self._measures]
            self._sampled_ns = now_ns
        levels = {True: 0, False: 0}
        for key, (level, since_ns) in self._warnings.items():
            self._warnings[key] = level, (since_ns := since_ns or now_ns)
            if abs(now_ns - since_ns) <= _WARNING_LASTS_NS:
                levels[key[1]] = max(levels[key[1]], level)
        return Signs(*self._ratios, *(level / 2 or UNKNOWN for level in levels.values()))


class Sighting(NamedTuple):
    """Of one sign, over a whole run."""

    first_ns: int
    epochs: int
    largest_ratio: float


class History:
    """Which signs were seen. It keeps every epoch's only if asked, for a plot."""

    def __init__(self) -> None:
        self.sightings: dict[str, Sighting] = {}
        """By the names of `Signs`."""
        self.series: list[Signs] | None = None

    def add(self, time_ns: int, signs: Signs) -> None:
        """Take the next epoch's."""
        if self.series is not None:
            self.series.append(signs)
        for name, ratio in zip(Signs._fields, signs, strict=True):
            if ratio >= 1:
                first_ns, epochs, largest = self.sightings.get(name, (time_ns, 0, 0.0))
                self.sightings[name] = Sighting(first_ns, epochs + 1, max(largest, ratio))
