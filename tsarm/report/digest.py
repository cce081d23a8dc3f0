"""All that the report shows of a run, gathered as the rows come. Its size does not grow with quiet
epochs."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tsarm.gnss.signs import Signs
from tsarm.model.evidence import Status, Witness, column
from tsarm.model.result import SYSTEM_BIASES, Cause, State
from tsarm.model.units import MS_M, NS_PER_M, Floats, Rows
from tsarm.report.thinning import Line
from tsarm.tracking.summary import Summary

STATE_NAMES = (*(state.name.lower() for state in State), "doubt")
_BIASES = ("measured_bias_m", "bias_m")
_TREND_EPOCHS = 100  # through which the straight line goes
_LEAST_STEP_S = 1e-3  # of the time axis from one epoch to the next
_SIGNS_AT_ONCE = 1000  # epochs


class Tally:
    """What one witness has said."""

    def __init__(self) -> None:
        self.statuses = np.zeros(len(Status), int)
        """Epochs with each status."""
        self.last_status = Status(0)
        self.last_ratio, self.largest_ratio = 0.0, -np.inf

    def add(self, statuses: Floats, ratios: Floats) -> None:
        """Take the next epochs'."""
        self.statuses += np.bincount(statuses.astype(int), minlength=len(Status))
        self.last_status, self.last_ratio = Status(int(statuses[-1])), float(ratios[-1])
        self.largest_ratio = float(ratios.max(initial=self.largest_ratio))


class _Trend:
    """Takes a straight line out of the biases, and the receiver's own jumps. The line goes through
    the bias before the first alarm or doubt. It does not bend, so a corrected time that goes wrong
    shows as leaving it."""

    def __init__(self) -> None:
        self._last: Floats = np.zeros((0, 2))  # the time and bias of the epoch before
        self._jumps_m = 0.0
        self._held = np.zeros((0, 5))  # number, time, both biases, and 1 if alarmed or in doubt
        self._line: Floats | None = None

    def add(self, numbers: Floats, time_s: Floats, rows: Rows) -> None:
        """Take the next epochs that have a time; at least one."""
        course = np.c_[time_s, rows["bias_m"]]
        before = self._last if len(self._last) else course[:1]
        dt_s, change_m = np.diff(course, axis=0, prepend=before).T
        steps = np.round((change_m - rows["drift_mps"] * dt_s) / MS_M)
        jumps_m = self._jumps_m + np.cumsum(steps) * MS_M
        self._last, self._jumps_m = course[-1:], jumps_m[-1]
        upset = (rows["state"] == State.ATTACK) | (rows["cause"] == Cause.DOUBT)
        biases_m = np.transpose([rows[name] - jumps_m for name in _BIASES])
        self._held = np.r_[self._held, np.c_[numbers, time_s, biases_m, upset]]

    def take(self, ended: bool) -> Floats:
        """The epochs that are ready, as rows of the number, the time and both biases."""
        held = self._held
        if self._line is None:
            if len(held) < (1 if ended else _TREND_EPOCHS):
                return held[:0, :4]
            calm = np.cumsum(held[:_TREND_EPOCHS, 4]) == 0
            calm[: _TREND_EPOCHS // 10] = True
            first = held[:_TREND_EPOCHS][calm]
            self._line = np.polyfit(first[:, 1], first[:, 3], min(len(first) - 1, 1))
        self._held = held[:0]
        held[:, 2:4] -= np.polyval(self._line, held[:, 1])[:, None]
        return held[:, :4]


def _plain_lines(rows: Rows) -> Iterator[tuple[str, Floats]]:
    """The lines that need nothing from other epochs, by name."""
    known = np.isfinite(rows["bound_m"])
    for name in SYSTEM_BIASES:
        yield name, np.where(np.isfinite(rows[name]), rows[name] - rows["bias_m"], np.nan)
    yield "attack_m", rows["attack_m"]
    yield "bound_m", np.where(known, rows["bound_m"], np.nan)
    drift_ppb = np.where(known, rows["drift_mps"], np.nan) * NS_PER_M
    yield "drift_ppb", drift_ppb
    yield "measured_drift_ppb", drift_ppb + rows["attack_drift_mps"] * NS_PER_M
    yield "satellites", rows["satellites"]
    shown = np.where(rows["cause"] == Cause.DOUBT, len(State), rows["state"])
    for state, name in enumerate(STATE_NAMES):
        yield name, (shown == state).astype(float)


class Digest:
    """A run's summary, its witnesses' tallies and the thinned lines of its charts."""

    def __init__(self) -> None:
        self.summary = Summary()
        self.witnesses = {witness: Tally() for witness in Witness}
        self.doubted = 0
        """Epochs in doubt."""
        self.nominal_bound_m = 0.0
        """The largest bound of a nominal epoch."""
        self.span_s = -_LEAST_STEP_S
        """The time of the last epoch on the charts' axis."""
        self._lines: defaultdict[str, Line] = defaultdict(Line)
        self._trend = _Trend()
        self._signs: list[Signs] = []  # that are not in their lines yet
        self._signs_taken = 0

    @classmethod
    def of(cls, rows: Rows) -> "Digest":
        """Of a whole run."""
        digest = cls()
        digest.add(rows)
        return digest

    def add(self, rows: Rows) -> None:
        """Take the next rows."""
        if not len(rows):
            return
        numbers = self.summary.epochs + np.arange(len(rows), dtype=float)
        # The tags may jump, so time is the corrected one, kept moving forward.
        before_ns = self.summary.last.gps_ns if self.summary.epochs else rows["gps_ns"][0]
        steps_s = np.maximum(np.diff(rows["gps_ns"], prepend=before_ns) / 1e9, _LEAST_STEP_S)
        time_s = self.span_s + np.cumsum(steps_s)
        self.span_s = float(time_s[-1])

        self.summary.add(rows)
        self.doubted += int((rows["cause"] == Cause.DOUBT).sum())
        nominal_m = rows["bound_m"][rows["state"] == State.NOMINAL]
        self.nominal_bound_m = float(nominal_m.max(initial=self.nominal_bound_m))
        for witness, tally in self.witnesses.items():
            tally.add(rows[column(witness, "status")], rows[column(witness, "test_ratio")])

        for name, values in (("time_s", time_s), *_plain_lines(rows)):
            self._lines[name].add(numbers, time_s, values)
        known = np.isfinite(rows["bound_m"])
        for name in _BIASES:
            self._lines[name].add(numbers[~known], time_s[~known], time_s[~known] * np.nan)
        if known.any():
            self._trend.add(numbers[known], time_s[known], rows[known])
        self._take_biases(ended=False)

    def add_signs(self, signs: Signs) -> None:
        """Take the next epoch's. They may come long before its row."""
        self._signs.append(signs)
        if len(self._signs) >= _SIGNS_AT_ONCE:
            self._take_signs()

    def line(self, name: str) -> tuple[Floats, Floats]:
        """After the last row: the times and values to draw. A sign's line is empty unless every
        row had its signs."""
        self._take_biases(ended=True)
        self._take_signs()
        numbers, time_s, values = self._lines[name].points().T
        if name not in Signs._fields:
            return time_s, values
        if self._signs_taken != self.summary.epochs:
            return time_s[:0], values[:0]
        axis = self._lines["time_s"].points()
        return np.interp(numbers, axis[:, 0], axis[:, 1]), values

    def _take_biases(self, ended: bool) -> None:
        numbers, time_s, *biases_m = self._trend.take(ended).T
        for name, values in zip(_BIASES, biases_m, strict=True):
            self._lines[name].add(numbers, time_s, values)

    def _take_signs(self) -> None:
        ratios = np.array(self._signs, float).reshape(-1, len(Signs._fields))
        numbers = self._signs_taken + np.arange(len(ratios), dtype=float)
        for name, values in zip(Signs._fields, ratios.T, strict=True):
            self._lines[name].add(numbers, numbers * np.nan, values)
        self._signs, self._signs_taken = [], self._signs_taken + len(ratios)
