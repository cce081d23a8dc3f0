"""Works out from the head of a phase record what its numbers are, or says which flag must."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from statistics import median_high
from typing import NamedTuple

import numpy as np

from tsarm.formats.phase import columns, header, lines
from tsarm.formats.phase.columns import FASTEST, Columns
from tsarm.formats.phase.header import RATIOS, UNITS, Header, Kind
from tsarm.formats.phase.lines import Form, Line
from tsarm.formats.phase.options import INTERVALS_S, PhaseOptions
from tsarm.model.errors import InputError
from tsarm.model.units import DAY_S, Floats

_ONE_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?(?:\s+ch\S)?")
# Each times a power of ten, the likeliest first.
_ROUND_INTERVALS = (1, 2, 5, 3, 4, 6, 1.5, 2.5, 8, 1.25)
_COARSEST_S = 1.01  # to which times are rounded
_MJD_TICK_S = 0.864  # its fifth place, by which most steps of a second are written
_SAMPLES_TO_TELL = 200  # a frequency from a phase, by its noise


class Chosen(NamedTuple):
    """The series that is read, of those in a record."""

    rows: list[Line]
    others: list[str]
    """The channels that are left."""
    decimal_comma: bool
    first: int
    """Its first line's place in the head."""


@dataclass(frozen=True)
class Layout:
    """A value, less `origin` and times `scale`, is seconds or a fractional frequency."""

    shape: tuple[Form, int, str, bool]
    decimal_comma: bool
    columns: Columns
    kind: Kind
    unit: str
    scale: Decimal
    origin: Decimal
    interval_s: float
    time_unit_s: float
    is_rough: bool
    """The times are rounded or late by a good part of an interval."""
    modulus_s: int | None
    usual: Decimal
    """The median value of the head."""
    digits: int | None
    """What `lines.digits` gives for every line, if it is the same."""
    never_repeats: bool
    """Two equal values in a row can only be a line that was repeated."""
    has_zeros: bool
    """They come so near 0 that a 0 may be a true one."""

    @property
    def is_a_sum(self) -> bool:
        """Whether the phase is added up from the lines, so that it cannot do without one."""
        return self.kind in (Kind.FREQUENCY, Kind.PERIOD, Kind.SERVO)

    def __str__(self) -> str:
        (form, width, channel, _), (time, value, steering) = self.shape, self.columns
        if self.kind == Kind.TIMESTAMPS:
            by = "the timestamps"
        elif time is None:
            by = "counting lines"
        else:
            by = f"column {time + 1}" + " as an MJD" * (self.time_unit_s == DAY_S)
            by = by if form == Form.COLUMNS else "the log's own"
        where = f"column {value + 1} of {width}" if form == Form.COLUMNS else form.value
        where += f", channel {channel}" * bool(channel)
        steered = f"; steering: column {steering + 1}" if steering is not None else ""
        return (
            f"time: {by}; value: {where}, as {self.kind.value}; unit: {self.unit}; "
            f"interval: {self.interval_s:g} s{steered}"
        )


def choose_series(texts: Sequence[str], channel: str | None) -> Chosen | None:
    """The commonest shape of line. Of several channels it is the first, or the one asked for."""
    parsed = [lines.parse(text) for text in texts]
    decimal_comma = False
    if 2 * sum(bool(_ONE_COMMA.fullmatch(t.strip())) for t in texts) > sum(map(bool, parsed)):
        pairs = [line for line in parsed if line and len(line.cells) == 2]
        decimal_comma = bool(pairs[0].channel) or not columns.is_even(columns.column(pairs, 0))
        parsed = [lines.parse(text, decimal_comma) for text in texts]
    found = [line for line in parsed if line]
    # A log's other lines hold numbers too, and so may a header's.
    for is_better in (
        lambda line: channel in (None, line.channel),
        lambda line: line.form != Form.COLUMNS,
        lambda line: not line.is_second_choice,
        lambda line: line.cells[0] is not None,
    ):
        found = [*filter(is_better, found)] or found
    counts = Counter(line.shape for line in found if channel in (None, line.channel))
    common = [shape for shape, count in counts.items() if 3 * count > max(counts.values())]
    if not common:
        return None
    shape = max((each for each in common if each[2] == common[0][2]), key=counts.__getitem__)
    names = Counter(line.channel for line in parsed if line and not line.is_second_choice)
    others = [name for name, count in names.items() if name not in ("", shape[2]) and count > 1]
    first = next(at for at, line in enumerate(parsed) if line and line.shape == shape)
    return Chosen([line for line in found if line.shape == shape], others, decimal_comma, first)


def layout_of(texts: Sequence[str], chosen: Chosen, options: PhaseOptions) -> Layout:
    """Raises `InputError` if no reading of the head fits, or several do."""
    rows, said, titles = chosen.rows, Header(), list[str]()
    for text in texts[: chosen.first]:
        said.read(text)
        if len(found := header.titles(text)) == len(rows[0].cells) and not lines.parse(text):
            is_a_title = re.search("[a-z]", found[0]) and not lines.marks_a_gap(text)
            titles = found if is_a_title else titles
    at = columns.choose(rows, titles, options)
    if titles and rows[0].form == Form.COLUMNS:
        stated = said.unit
        said.read_title(titles[at.value])
        if stated not in (None, said.unit) and not (options.unit or options.nominal_hz):
            raise InputError(
                f"its header says {stated} and its title {said.unit}; give --phase-unit"
            )
    if not (values := columns.column(rows, at.value)):
        raise InputError(f"column {at.value + 1} holds no numbers; choose another with --columns")

    time_unit_s, seen_s, is_rough = 1.0, None, False
    if at.time is not None and len(times := columns.column(rows, at.time)) > 1:
        time_unit_s = columns.time_unit_s(times, titles[at.time] if titles else "")
        steps_s = columns.steps_of(times) * time_unit_s
        seen_s, is_rough = _interval_s(steps_s)
        if options.interval_s and seen_s == time_unit_s == 1 and times[0] < 1e6:
            time_unit_s = seen_s = options.interval_s  # the column only counts the samples
        whole = rows[0].date_at == at.time or times[0] > 1e9
        is_rough |= whole and seen_s < 2 and all(time == int(time) for time in times)
    interval_s = options.interval_s or seen_s or said.interval_s or 1.0
    kind, unit = _kind_and_unit(rows[0], values, said, options, interval_s)
    usual = median_high(values)
    if kind == Kind.TIMESTAMPS:
        interval_s = options.interval_s or round(float(np.median(columns.steps_of(values)))) or 1
    elif kind == Kind.PERIOD:
        interval_s = max(round(usual * Decimal(10) ** UNITS[unit]), 1)
    elif seen_s and interval_s > 1.5 * seen_s:
        raise InputError(f"its times are {seen_s:g} s apart; leave --interval out")
    if not INTERVALS_S[0] <= interval_s <= INTERVALS_S[1]:
        raise InputError(
            f"its samples seem {interval_s:g} s apart, and tsarm takes from {INTERVALS_S[0]} to "
            f"{INTERVALS_S[1]:,.0f} s; give --interval, and with --columns leave the time out"
        )

    origin = Decimal(repr(options.nominal_hz)) if unit == "Hz" else Decimal(0)
    scale = 1 / origin if origin else Decimal(10) ** UNITS[unit]
    if kind == Kind.FREQUENCY and abs((usual - origin) * scale) > FASTEST:
        raise InputError(
            f"{usual:.9g} is no frequency of a clock; give its nominal value in Hz with --nominal, "
            "or --phase-unit ratio for a fractional frequency"
        )
    if kind == Kind.PERIOD and abs(float(usual * scale) / interval_s - 1) > FASTEST:
        raise InputError(f"a period of {usual:.9g} {unit} is not that of a pulse on whole seconds")
    scale *= -1 if rows[0].form == Form.CHRONY else 1  # its offset is positive for a slow clock
    return Layout(
        rows[0].shape, chosen.decimal_comma, at, kind, unit, scale, origin, interval_s, time_unit_s,
        is_rough, said.modulus_s, usual, _common_digits(texts, chosen, at),
        _never_repeats(values),
        abs(float(usual)) <= 6 * float(np.median(abs(columns.steps_of(values)))),
    )  # fmt: skip


def _never_repeats(values: Sequence[Decimal]) -> bool:
    """The values are fine, and move on by a good part of their noise from one to the next."""
    steps = np.sort(columns.steps_of(values))
    steps = steps[len(steps) // 20 : len(steps) - len(steps) // 20]
    are_fine = len(values) > 20 and len(values) - len(set(values)) <= 1
    return are_fine and bool(abs(steps.mean()) > 0.3 * steps.std())


def _common_digits(texts: Sequence[str], chosen: Chosen, at: Columns) -> int | None:
    row = chosen.rows[0]
    ends_in_the_value = row.form == Form.COLUMNS and at.value == len(row.cells) - 1
    if row.form != Form.SERVO and (row.channel or not ends_in_the_value):
        return None
    parsed = ((text, lines.parse(text, chosen.decimal_comma)) for text in texts[chosen.first :])
    counts = Counter(
        lines.digits(text) for text, line in parsed if line and line.shape == row.shape
    )
    ((digits, count),) = counts.most_common(1)
    shorter = sum(lines_with for fewer, lines_with in counts.items() if fewer < digits)
    return digits if shorter <= 2 and count >= max(0.8 * counts.total(), 6) else None


def _interval_s(steps_s: Floats) -> tuple[float, bool]:
    """The roundest interval that fits a column's steps, and whether its times are rough.

    Rounding and lateness cancel in the sum of several steps, and a gap spoils only a few sums.
    """
    span = max(min(len(steps_s) // 5, 32), 1)
    sums_s = np.convolve(steps_s, np.ones(span), "valid")
    usual_s = np.sort(sums_s)[len(sums_s) // 2]
    near = abs(sums_s - usual_s) <= max(_COARSEST_S, 0.02 * usual_s)
    step_s, mean_s = float(np.median(steps_s)), float(sums_s[near].mean()) / span
    if step_s > 0 and mean_s > 0.9 * step_s:  # lost lines lengthen the sums, but no single step
        fits = abs(steps_s / step_s - np.round(steps_s / step_s)) < 0.05
        if (
            np.mean(fits & (steps_s > 0.5 * step_s)) > 0.9
            and abs(np.log(step_s / _MJD_TICK_S)) > 0.01
        ):
            return _rounded_s(step_s, 0.02), False
    if not mean_s > 0:
        return 0.0, False
    interval_s = _rounded_s(mean_s, min(1.1 / span, 0.3))
    return interval_s, bool(np.mean(abs(steps_s / interval_s - 1) > 0.3) > 0.02)


def _rounded_s(seen_s: float, share: float) -> float:
    powers = [10.0 ** (math.floor(math.log10(seen_s)) + more) for more in (0, 1)]
    round_s = (float(f"{digits * power:.6g}") for digits in _ROUND_INTERVALS for power in powers)
    near_s = (s for s in (*round_s, float(round(seen_s))) if abs(s / seen_s - 1) <= share)
    return next(near_s, float(f"{seen_s:.6g}"))


def _kind_and_unit(
    row: Line, values: Sequence[Decimal], said: Header, options: PhaseOptions, interval_s: float
) -> tuple[Kind, str]:
    if row.form in (Form.SERVO, Form.CHRONY):
        return (Kind.SERVO, "ns") if row.form == Form.SERVO else (Kind.PHASE, "s")
    unit = "Hz" if options.nominal_hz else options.unit or said.unit
    is_a_rate = unit == "Hz" or unit in RATIOS
    is_ticc = row.channel.startswith("ch")
    stamps = columns.advances(values) or (is_ticc and said.kind == Kind.TIMESTAMPS)
    if row.form != Form.COLUMNS or (stamps and (is_ticc or unit in (None, "s"))):
        if not stamps and len(values) > 1:
            raise InputError("its timestamps are not whole seconds apart; capture one edge only")
        if row.form == Form.COLUMNS and not is_ticc and all(v == int(v) for v in values):
            raise InputError("it holds a count or a time, and no phase; see --columns")
        return Kind.TIMESTAMPS, "s"
    if said.kind == Kind.PERIOD or (is_ticc and not is_a_rate):
        return Kind.PERIOD, "s" if is_a_rate or unit is None else unit
    if said.kind == Kind.FREQUENCY and unit and not is_a_rate:
        raise InputError("it says that it holds a frequency; give --phase-unit ratio, or --nominal")
    if said.kind == Kind.PHASE and is_a_rate:
        raise InputError("it says that it holds a phase; give its unit of time with --phase-unit")
    if is_a_rate or said.kind == Kind.FREQUENCY:
        return Kind.FREQUENCY, unit or "ratio"
    if unit is None:
        _require_a_phase(values, interval_s, is_stated=said.kind == Kind.PHASE or bool(row.channel))
    return Kind.PHASE, unit or "s"


def _require_a_phase(values: Sequence[Decimal], interval_s: float, is_stated: bool) -> None:
    """In seconds, with nothing to say so but the values themselves."""
    usual = median_high(values)
    if not is_stated and abs(usual - 1) < FASTEST / 10:
        raise InputError(
            "values so near 1 may be a period or a phase; give --nominal 1 for a period, or "
            "--phase-unit s for a phase"
        )
    if not columns.looks_like_a_phase(values, interval_s):
        raise InputError(
            f"values such as {usual:.9g} do not look like a phase in seconds; give their unit with "
            "--phase-unit, or for a frequency its nominal value with --nominal"
        )
    if not is_stated and _sums_to_a_phase(np.array([float(value - usual) for value in values])):
        raise InputError(
            "its noise is that of a frequency; give --phase-unit ratio, or s for a phase"
        )


def _sums_to_a_phase(values: Floats) -> bool:
    """A frequency's errors undo each other, as each is the difference of two pulses' errors. So
    their sum stays small, while that of a phase's errors grows with the root of their number."""
    limit = 6 * np.median(abs(values))
    if len(values) < _SAMPLES_TO_TELL or not limit:
        return False
    usual = values[abs(values) < limit]
    return bool(np.cumsum(usual - usual.mean()).std() < 0.1 * math.sqrt(len(usual)) * usual.std())
