"""Android GnssLogger text files, versions 1 to 3."""

import math
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

from tsarm.formats import android_nav
from tsarm.formats.navigation import Collector
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import WEEK_NS, nearest
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import CUT_RECORDS, Observed, Record, Signal
from tsarm.gnss.systems import FACTS, PER_SYSTEM, satellite
from tsarm.model.epoch import ClockEvent, System
from tsarm.model.errors import InputError
from tsarm.model.limits import MAX_TIME_NS
from tsarm.model.units import NS_PER_M, NS_PER_S

_HEADER = re.compile(r'(?im)^"?#? *"?Raw"? *[,;\t].*TimeNanos')
_LINE = re.compile(r'(?i)"?(?P<comment>#?) *"?(?P<kind>Raw|Nav)"? *(?P<delimiter>[,;\t])')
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
_PHASE_VALID, _PHASE_SLIPPED = 1, 2 | 4  # GnssMeasurement.ADR_STATE_VALID, _RESET and _CYCLE_SLIP
_MAX_UNCERTAINTY_NS = 500
_COARSE_NS = 1e7  # a phone that is less sure of the time has not yet had it from the satellites
_FIRST_YEAR = 2016  # of raw measurements on Android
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
        with suppress(ArithmeticError):
            if (value := Decimal(self.text(name) or 0)).copy_abs() < MAX_TIME_NS // 2:
                return int(value)
        raise ValueError(f"{name} is {self.text(name)[:40]!r}")

    def real(self, name: str, blank: float = math.nan) -> float:
        return float(self.text(name) or blank)


def read(
    lines: Iterator[tuple[int, str]], name: str, notes: Notes, dating: Dating
) -> Iterator[Record]:
    """The file's epochs and ephemerides.

    The phone's own estimate of GPS time (FullBiasNanos) follows a spoofer, so only its first sound
    value is used, and the hardware clock counts on from there.
    """
    epoch: Observed | None = None
    full_bias_ns, discontinuities, count, messages = 0, None, 0, Collector()
    restarts: deque[int] = deque(maxlen=_RESTARTS)
    second_m: dict[int, float] = {}  # the epoch's ranges on another band
    for place, row in _rows(lines, name, notes):
        try:
            if isinstance(row, list):
                yield from android_nav.read(row, messages)
                continue
            hardware_ns, restarted = (
                row.whole("TimeNanos"),
                row.whole("HardwareClockDiscontinuityCount"),
            )
            if restarted != discontinuities and not _knows_the_time(row, place):
                notes.skip("observations from before the phone knew the time")
                continue
            anchor_ns = full_bias_ns if restarted == discontinuities else row.whole("FullBiasNanos")
            now_ns, leap_s = (
                dating.era(hardware_ns - anchor_ns, place, _FIRST_YEAR, native=True),
                row.whole("LeapSecond") or None,
            )
            same = epoch is not None and abs(now_ns - epoch.time_ns) < _SAME_EPOCH_NS
            signal = _signal(row, now_ns, epoch.time_ns if epoch and same else now_ns, notes)
            first_band = signal is None or _is_first_band(row, place, notes)
        except InputError:
            raise
        except (ValueError, ArithmeticError) as error:
            notes.damaged(place, error)
            continue
        if epoch is None or not same:
            event, count = ClockEvent.NONE, count + 1
            if epoch is not None:
                yield _with_second_band(epoch, second_m)
                if restarted != discontinuities:
                    event = ClockEvent.RESTART
                    restarts.append(count)
                    _report_restart(place, restarts, notes)
            yield from messages.ephemerides(now_ns)
            epoch, second_m = Observed(now_ns, [], place, event, leap_s), {}
            full_bias_ns, discontinuities = anchor_ns, restarted
        if signal and not first_band:
            notes.skip_signals(signal.prn // PER_SYSTEM)
            second_m[signal.prn] = signal.pseudorange_m
        elif signal and len(epoch.signals) < 1000:
            epoch.signals.append(signal)
    if epoch is not None:
        yield _with_second_band(epoch, second_m)
        yield from messages.ephemerides(epoch.time_ns)


def _with_second_band(epoch: Observed, second_m: dict[int, float]) -> Observed:
    signals = [
        s._replace(band_gap_m=second_m[s.prn] - s.pseudorange_m) if s.prn in second_m else s
        for s in epoch.signals
    ]
    return epoch._replace(signals=signals)


def _knows_the_time(row: _Row, place: str) -> bool:
    """At first a phone has the time only from the network. A signal's own time is the best
    check."""
    if re.fullmatch(r"-\d[.,]\d{0,12}[eE]\+?18", row.text("FullBiasNanos")):
        raise InputError(
            f"{place}: FullBiasNanos has been rounded, as a spreadsheet does; use the file that "
            "the phone wrote"
        )
    if (full_bias_ns := row.whole("FullBiasNanos")) >= 0:
        return False
    if row.whole("ConstellationType") in _SYSTEMS and _has_time_of_week(row):
        return abs(_flight_ns(row, row.whole("TimeNanos") - full_bias_ns)) < NS_PER_S
    return row.real("BiasUncertaintyNanos") < _COARSE_NS


def _has_time_of_week(row: _Row) -> bool:
    state, sigma_ns = row.whole("State"), row.real("ReceivedSvTimeUncertaintyNanos")
    unsure = state & _MSEC_AMBIGUOUS or sigma_ns > _MAX_UNCERTAINTY_NS
    return bool(state & (_TOW_DECODED | _TOW_KNOWN) and not unsure)


def _flight_ns(row: _Row, now_ns: int) -> int:
    behind_s = FACTS[_SYSTEMS[row.whole("ConstellationType")]].behind_s
    return nearest(now_ns - row.whole("ReceivedSvTimeNanos") - behind_s * NS_PER_S, WEEK_NS, 0)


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


def _rows(
    lines: Iterator[tuple[int, str]], name: str, notes: Notes
) -> Iterator[tuple[str, _Row | list[str]]]:
    """Each Raw line as a row, and each Nav line as its cells."""
    columns: dict[str, int] = {}
    for number, line in lines:
        place = f"{name}, line {number}"
        if not (found := _LINE.match(line)):
            continue
        cells = line.replace('"', "").replace("\u2212", "-").split(found["delimiter"])
        cells = cells if found["delimiter"] == "," else [cell.replace(",", ".") for cell in cells]
        if found["kind"].lower() == "nav":
            if not found["comment"]:
                yield place, cells[1:]
        elif _HEADER.match(line):
            columns = {cell.strip().lower(): i for i, cell in enumerate(cells) if cell.strip()}
            if missing := [needed for needed in _NEEDED if needed.lower() not in columns]:
                raise InputError(
                    f"{place}: the header lacks {missing[0]}; log with GnssLogger 1.4 or later"
                )
        elif found["comment"]:
            continue
        elif not columns:
            raise InputError(f'{place}: no "# Raw,..." header line names the columns; restore it')
        elif len(cells) > max(columns.values()):
            yield place, _Row(cells, columns)
        elif line.endswith("\n"):
            notes.damaged(
                place, f"it has {len(cells)} fields, and the header {max(columns.values()) + 1}"
            )
        else:
            notes.skip(CUT_RECORDS)


def _carrier_hz(row: _Row, place: str, notes: Notes) -> float:
    """NaN if it is not given, which means the first band."""
    given = row.real("CarrierFrequencyHz")
    hz = next((given * unit for unit in (1, 1e3, 1e6) if 1e9 < given * unit < 3e9), math.nan)
    if math.isnan(hz) and not math.isnan(given):
        notes.warn(
            "carrier",
            f"{place}: CarrierFrequencyHz is {given:g}, which is no GNSS band; taking such "
            "signals for L1",
        )
    return hz


def _is_first_band(row: _Row, place: str, notes: Notes) -> bool:
    first_hz = FACTS[_SYSTEMS[row.whole("ConstellationType")]].carrier_hz
    return not abs(_carrier_hz(row, place, notes) - first_hz) > 1e6


def _signal(row: _Row, now_ns: int, tag_ns: int, notes: Notes) -> Signal | None:
    if (system := _SYSTEMS.get(row.whole("ConstellationType"))) is None:
        notes.skip_signals(None)
        return None
    if not _has_time_of_week(row):
        notes.skip("observations without a sure time of week")
        return None
    offset_ns, rate_mps = (
        row.real("TimeOffsetNanos", 0.0),
        row.real("PseudorangeRateMetersPerSecond"),
    )
    phase_state = row.whole("AccumulatedDeltaRangeState")
    late_s = (now_ns - tag_ns + offset_ns) * 1e-9
    return Signal(
        satellite(system, row.whole("Svid")),
        (_flight_ns(row, now_ns) + offset_ns) / NS_PER_M
        - (rate_mps * late_s if math.isfinite(rate_mps) else 0.0),
        rate_mps,
        row.real("Cn0DbHz"),
        row.real("ReceivedSvTimeUncertaintyNanos") / NS_PER_M,
        row.real("PseudorangeRateUncertaintyMetersPerSecond"),
        phase_m=row.real("AccumulatedDeltaRangeMeters") if phase_state & _PHASE_VALID else math.nan,
        lock=int(not phase_state & _PHASE_SLIPPED),
    )
