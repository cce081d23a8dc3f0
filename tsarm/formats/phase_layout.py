"""Works out from a phase record's first lines what its numbers are, or says which flag must."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from itertools import pairwise
from statistics import median

from tsarm.bindings.phase import STEERING_ERROR
from tsarm.formats.phase_lines import Reading
from tsarm.model.errors import InputError
from tsarm.model.units import DAY_S

UNITS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "ratio": 0}
"""Each with its power of ten. `ratio` is a fractional frequency."""
_INTERVALS_S = (0.05, 3600.0)
_MJD = (15_000, 100_000)
_FASTEST = 1e-3  # of a clock against the pulse: ten times what a crystal may be off
_ROUGHEST_S = 1e-5  # of a pulse from one sample to the next


@dataclass(frozen=True)
class PhaseOptions:
    """What the user knows beyond the record."""

    interval_s: float | None = None
    unit: str | None = None
    nominal_hz: float | None = None
    wrap_s: float = 1.0
    reverse_sign: bool = False
    channel: str | None = None
    steering: float | None = None
    """The fractional frequency for each unit of the last column, if that is the steering."""
    steering_error: float = STEERING_ERROR


class Kind(Enum):
    """What a record's values are."""

    PHASE = "phase"
    FREQUENCY = "frequency"
    TIMESTAMPS = "timestamps"
    SERVO = "ts2phc"


@dataclass(frozen=True)
class Layout:
    """A value, less `origin` and times `scale`, is seconds or a fractional frequency."""

    kind: Kind
    interval_s: float
    time_unit_s: float
    scale: Decimal
    origin: Decimal = Decimal(0)


def layout_of(
    head: Sequence[Reading], options: PhaseOptions, stated_s: float | None, name: str
) -> Layout:
    """`stated_s` is the interval that the record's header gives."""
    times = [r.time for r in head if r.time is not None]
    time_step = median([b - a for a, b in pairwise(times)] or [0.0])
    in_days = bool(times) and _MJD[0] < times[0] < _MJD[1] and 0 < time_step < _INTERVALS_S[0] * 0.9
    time_unit_s = DAY_S if in_days else 1.0
    steps = [float(b.value - a.value) for a, b in pairwise(head)] or [0.0]
    step, scale = median(steps), Decimal(10) ** UNITS[options.unit or "s"]
    interval_s = options.interval_s or stated_s or _round_interval_s(time_step * time_unit_s)

    if head[0].servo:
        return Layout(Kind.SERVO, options.interval_s or 1.0, 1.0, Decimal("1e-9"))
    given = options.unit or options.nominal_hz
    if not given and step > 0.5 and abs(step / round(step) - 1) < _FASTEST:
        return Layout(Kind.TIMESTAMPS, options.interval_s or round(step), time_unit_s, scale)
    if not _INTERVALS_S[0] <= interval_s <= _INTERVALS_S[1]:
        raise InputError(
            f"{name}: its samples seem {interval_s:g} s apart, and tsarm takes from "
            f"{_INTERVALS_S[0]} to {_INTERVALS_S[1]:,.0f} s; give --interval"
        )
    if options.nominal_hz or options.unit == "ratio":
        origin = Decimal(repr(options.nominal_hz or 0))
        scale = 1 / (origin or Decimal(1))
        if abs((median(r.value for r in head) - origin) * scale) > _FASTEST:
            raise InputError(
                f"{name}: {head[0].value:.9g} is no frequency of a clock; give its nominal value "
                "in Hz with --nominal, or --phase-unit ratio for a fractional frequency"
            )
        return Layout(Kind.FREQUENCY, interval_s, time_unit_s, scale, origin)
    roughness_s = median(abs(each - step) for each in steps) * float(scale)
    too_fast = abs(step) * float(scale) > _FASTEST * interval_s
    if not given and (abs(head[0].value) > 1 or too_fast or roughness_s > _ROUGHEST_S):
        raise InputError(
            f"{name}: values such as {head[0].value:.9g} do not look like a phase in seconds; give "
            "their unit with --phase-unit, or for a frequency its nominal value with --nominal"
        )
    return Layout(Kind.PHASE, interval_s, time_unit_s, scale)


def _round_interval_s(seen_s: float) -> float:
    """A host's times jitter, and a day's fraction is written with few digits."""
    if seen_s <= 0:
        return 1.0
    return round(seen_s) if seen_s > 0.7 else 1 / round(min(1 / seen_s, 1e9))
