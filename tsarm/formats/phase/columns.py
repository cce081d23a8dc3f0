"""Finds which columns of a phase record hold the time, the value and the steering."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

import numpy as np

from tsarm.formats.phase import header
from tsarm.formats.phase.lines import Form, Line
from tsarm.formats.phase.options import PhaseOptions
from tsarm.model.errors import InputError
from tsarm.model.units import DAY_S, Floats

FASTEST = 1e-3
"""Of a clock against the pulse: ten times what a crystal may be off."""
_ROUGHEST_S = 1e-5  # of a pulse from one sample to the next
_MJD = (15_000, 100_000)
_UNIX_S = (1e9, 5e9)
_LONGEST_ROUGH_S = 30.0  # a slower column with no date must be evenly spaced to be a time
_TICC_DEBUG_CELLS = 8
_CHOOSE = "choose with --columns VALUE or --columns TIME,VALUE"


class Columns(NamedTuple):
    """Each counts from 0."""

    time: int | None
    value: int
    steering: int | None = None


def column(rows: Sequence[Line], at: int) -> list[Decimal]:
    """Its numbers."""
    return [cell for row in rows if (cell := row.cells[at]) is not None]


def steps_of(values: Sequence[Decimal]) -> Floats:
    """From each to the next, or one 0."""
    return np.array([float(b - a) for a, b in pairwise(values)] or [0.0])


def advances(values: Sequence[Decimal]) -> bool:
    """Whether they go up by whole seconds, as a pulse's timestamps do."""
    step = float(np.median(steps_of(values)))
    return step > 0.5 and abs(step / round(step) - 1) < FASTEST


def looks_like_a_phase(values: Sequence[Decimal], interval_s: float = 1.0) -> bool:
    """In seconds."""
    steps = steps_of(values)
    step, size = np.median(steps), abs(median_high(values))
    smooth = np.median(abs(steps - step)) <= _ROUGHEST_S
    return bool(size <= 1 and abs(step) <= FASTEST * interval_s and smooth)


def time_unit_s(values: Sequence[Decimal], title: str = "") -> float:
    """Of a column of times."""
    middle = float(median_high(values))
    if unit := header.unit_in(title):
        return 10.0 ** header.UNITS[unit]
    if "mjd" in title or (_MJD[0] < middle < _MJD[1] and np.median(steps_of(values)) < 0.045):
        return DAY_S
    return next((u for u in (1e-3, 1e-6, 1e-9) if _UNIX_S[0] < middle * u < _UNIX_S[1]), 1.0)


def is_even(values: Sequence[Decimal]) -> bool:
    """Whether most go up by exactly the same."""
    steps = steps_of(values)
    step = np.median(steps)
    return bool(step > 0 and np.mean(steps == step) > 0.6)


def _is_a_time(rows: Sequence[Line], at: int, title: str) -> bool:
    values = column(rows, at)
    if rows[0].date_at == at or len(values) < 2:
        return len(values) > 0
    steps = steps_of(values)
    if np.sum(steps < 0) > 1 + 0.03 * len(steps) or not np.any(steps > 0):
        return False
    unit_s, step = time_unit_s(values, title), float(np.median(steps))
    has_a_date = unit_s != 1.0 or _UNIX_S[0] < values[len(values) // 2] < _UNIX_S[1]
    is_steady = 0.01 < step < _LONGEST_ROUGH_S and np.median(abs(steps - step)) < 0.2 * step
    return has_a_date or (is_even(values) and step > 1e-5) or bool(is_steady)


def choose(rows: Sequence[Line], titles: Sequence[str], options: PhaseOptions) -> Columns:
    """`titles` has one for each column, or is empty. Raises `InputError` if it cannot be told."""
    form, width = rows[0].form, len(rows[0].cells)
    if form != Form.COLUMNS:
        if options.columns or options.steering:
            raise InputError(f"it is {form.value}; leave --columns and --steering out")
        return Columns(None, 0) if width == 1 else Columns(0, 1)
    if options.columns:
        return _named(options, titles, width)
    if width == _TICC_DEBUG_CELLS and rows[0].channel:
        return Columns(None, width - 1)

    titles = titles or [""] * width
    left = [at for at in range(width) if 2 * len(column(rows, at)) > len(rows)]
    steering = left.pop() if options.steering and len(left) > 1 else None
    if options.steering and steering is None:
        raise InputError("it has no column of steering; leave --steering out")
    if steering is None and any("steer" in title for title in titles):
        raise InputError("it has a column of steering; give its unit with --steering")
    if len(left) == 1 and rows[0].date_at not in left:
        return Columns(None, left[0], steering)
    titled = [at for at in left if header.names_a_value(titles[at]) and at != rows[0].date_at]
    # With no title to say otherwise, a time stands first.
    places = [at for at in left if at not in titled] if titled else left[:1]
    times = [at for at in places if _is_a_time(rows, at, titles[at])]
    time = rows[0].date_at if rows[0].date_at is not None else next(iter(times), None)
    values = titled or [at for at in left if at != time]
    if len(values) > 1 and not (titled or options.unit or options.nominal_hz):
        values = [at for at in values if _could_be_the_value(column(rows, at))]
    elif time is None and not titled:
        raise InputError(
            f"its first column does not go forward steadily, as a time does; {_CHOOSE}"
        )
    if len(values) != 1:
        raise InputError(f"it is not clear which of its {width} columns holds the value; {_CHOOSE}")
    return Columns(time, values[0], steering)


def _could_be_the_value(values: Sequence[Decimal]) -> bool:
    """A pulse's noise makes it vary, and an index is too even to be a timestamp."""
    if advances(values):
        return not is_even(values)
    return looks_like_a_phase(values) and bool(np.median(abs(steps_of(values))) > 0)


def _named(options: PhaseOptions, titles: Sequence[str], width: int) -> Columns:
    places: list[int | None] = []
    for name in (word.strip().lower() for word in (options.columns or "").split(",")):
        if name in titles:
            places.append(titles.index(name))
        elif name.isascii() and name.isdigit() and len(name) < 6 and 0 < int(name) <= width:
            places.append(int(name) - 1)
        elif name in ("", "none") and not places:
            places.append(None)
        else:
            known = f", or by their titles ({', '.join(titles)})" * bool(titles)
            raise InputError(f"--columns has {name!r}; name columns from 1 to {width}{known}")
    time, value, *rest = [None, *places] if len(places) == 1 else places
    steering = rest[0] if rest else width - 1 if options.steering else None
    used = [at for at in (time, value, steering) if at is not None]
    if value is None or len(rest) > bool(options.steering) or len(set(used)) < len(used):
        raise InputError(
            "--columns takes VALUE or TIME,VALUE, and with --steering also TIME,VALUE,STEERING"
        )
    return Columns(time, value, steering)
