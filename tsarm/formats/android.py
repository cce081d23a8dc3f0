"""Android GnssLogger text files, versions 1 to 3."""

import math
import re
from collections import deque
from collections.abc import Iterator
from decimal import Decimal

from tsarm.gnss.gps_time import WEEK_NS, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import CUT_RECORDS, DAMAGED_RECORDS, OTHER_SIGNALS, Observed, Signal
from tsarm.gnss.systems import FACTS, satellite
from tsarm.model.epoch import ClockEvent, System
from tsarm.model.errors import InputError
from tsarm.model.limits import MAX_TIME_NS
from tsarm.model.units import NS_PER_M, NS_PER_S

_HEADER = re.compile(r"(?im)^#? *Raw *,.*TimeNanos")
_NEEDED = (
    "TimeNanos",
    "FullBiasNanos",
    "Svid",
    "State",
    "ReceivedSvTimeNanos",
    "ConstellationType",
)
_SYSTEMS = {1: System.GPS, 6: System.GALILEO, 5: System.BEIDOU}  # GnssStatus.CONSTELLATION_*
# GnssMeasurement.STATE_*
_TOW_DECODED, _MSEC_AMBIGUOUS, _TOW_KNOWN = 8, 16, 16384
_MAX_UNCERTAINTY_NS = 500
_SAME_EPOCH_NS = 1_000_000
# This many clock restarts within that many epochs is duty cycling.
_RESTARTS, _WITHIN_EPOCHS = 3, 20


def recognises(head: str) -> bool:
    """Whether a file that starts so is from GnssLogger."""
    return bool(_HEADER.search(head) or re.search(r"(?m)^Raw,\d", head))


class _Row:
    def __init__(self, cells: list[str], columns: dict[str, int]) -> None:
        self._cells, self._columns = cells, columns

    def text(self, name: str) -> str:
        place = self._columns.get(name.lower())
        return "" if place is None else self._cells[place].strip()

    def whole(self, name: str) -> int:
        """Exactly: a double cannot hold GPS nanoseconds. Blank is 0."""
        value = Decimal(self.text(name) or 0)
        if not value.copy_abs() < MAX_TIME_NS // 2:
            raise ValueError(name)
        return int(value)

    def real(self, name: str, blank: float = math.nan) -> float:
        return float(self.text(name) or blank)


def read(lines: Iterator[tuple[int, str]], name: str, notes: Notes) -> Iterator[Observed]:
    """The file's epochs.

    The phone's own estimate of GPS time (FullBiasNanos) follows a spoofer, so only its first value
    is used, and the hardware clock counts on from there.
    """
    epoch: Observed | None = None
    full_bias_ns, discontinuities, count = 0, None, 0
    restarts: deque[int] = deque(maxlen=_RESTARTS)
    for place, row in _rows(lines, name, notes):
        try:
            hardware_ns, restarted = (
                row.whole("TimeNanos"),
                row.whole("HardwareClockDiscontinuityCount"),
            )
            if restarted != discontinuities and row.whole("FullBiasNanos") >= 0:
                notes.skip("observations from before the phone knew the time")
                continue
            anchor_ns = full_bias_ns if restarted == discontinuities else row.whole("FullBiasNanos")
            now_ns, leap_s = hardware_ns - anchor_ns, row.whole("LeapSecond") or None
            same = epoch is not None and abs(now_ns - epoch.time_ns) < _SAME_EPOCH_NS
            signal = _signal(row, now_ns, epoch.time_ns if epoch and same else now_ns, notes)
        except (ValueError, ArithmeticError):
            notes.skip(DAMAGED_RECORDS)
            continue
        if epoch is None or not same:
            event, count = ClockEvent.NONE, count + 1
            if epoch is not None:
                yield epoch
                if restarted != discontinuities:
                    event = ClockEvent.RESTART
                    restarts.append(count)
                    _report_restart(place, restarts, notes)
            epoch = Observed(now_ns, [], place, event, leap_s)
            full_bias_ns, discontinuities = anchor_ns, restarted
        if signal and len(epoch.signals) < 1000:
            epoch.signals.append(signal)
    if epoch is not None:
        yield epoch


def _report_restart(place: str, restarts: deque[int], notes: Notes) -> None:
    if len(restarts) == _RESTARTS and restarts[-1] - restarts[0] < _WITHIN_EPOCHS:
        raise InputError(
            f"{place}: the phone duty-cycles its GNSS clock, which keeps "
            "restarting, so there is no clock "
            'to protect; turn on "Force full GNSS measurements" in Developer options and log again'
        )
    notes.warn(
        "restart", f"{place}: the phone's clock restarted; an attack at that moment cannot be seen"
    )


def _rows(lines: Iterator[tuple[int, str]], name: str, notes: Notes) -> Iterator[tuple[str, _Row]]:
    columns: dict[str, int] = {}
    for number, line in lines:
        place = f"{name}, line {number}"
        if line[:4] == "Raw," and line[4:5] in "0123456789,":
            if not columns:
                raise InputError(
                    f'{place}: no "# Raw,..." header line names the columns; restore it'
                )
            cells = line.split(",")
            if len(cells) > max(columns.values()):
                yield place, _Row(cells, columns)
            else:
                notes.skip(DAMAGED_RECORDS if line.endswith("\n") else CUT_RECORDS)
        elif _HEADER.match(line):
            columns = {
                cell.strip().lower(): i for i, cell in enumerate(line.split(",")) if cell.strip()
            }
            if missing := [needed for needed in _NEEDED if needed.lower() not in columns]:
                raise InputError(
                    f"{place}: the header lacks {missing[0]}; log with GnssLogger 1.4 or later"
                )


def _signal(row: _Row, now_ns: int, tag_ns: int, notes: Notes) -> Signal | None:
    system = _SYSTEMS.get(row.whole("ConstellationType"))
    facts = FACTS[system or 0]
    if system is None or abs(row.real("CarrierFrequencyHz") - facts.carrier_hz) > 1e6:
        notes.skip(OTHER_SIGNALS)
        return None
    state, sigma_ns = row.whole("State"), row.real("ReceivedSvTimeUncertaintyNanos")
    if (
        not state & (_TOW_DECODED | _TOW_KNOWN)
        or state & _MSEC_AMBIGUOUS
        or sigma_ns > _MAX_UNCERTAINTY_NS
    ):
        notes.skip("observations without a sure time of week")
        return None
    offset_ns, rate_mps = (
        row.real("TimeOffsetNanos", 0.0),
        row.real("PseudorangeRateMetersPerSecond"),
    )
    sent_ns = row.whole("ReceivedSvTimeNanos") + facts.behind_s * NS_PER_S
    flight_ns = nearest(now_ns - sent_ns, WEEK_NS, 0) + offset_ns
    late_s = (now_ns - tag_ns + offset_ns) * 1e-9
    return Signal(
        satellite(system, row.whole("Svid")),
        flight_ns / NS_PER_M - (rate_mps * late_s if math.isfinite(rate_mps) else 0.0),
        rate_mps,
        row.real("Cn0DbHz"),
        sigma_ns / NS_PER_M,
        row.real("PseudorangeRateUncertaintyMetersPerSecond"),
    )
