"""What the user says of a phase record."""

from dataclasses import dataclass

from tsarm.bindings.phase import STEERING_ERROR
from tsarm.model.errors import InputError

INTERVALS_S = (0.05, 3600.0)
_WRAPS_S = (1e-8, 1e4)  # under the least, a pulse's own noise could not be unwrapped


@dataclass(frozen=True)
class PhaseOptions:
    """Each stands for a flag."""

    interval_s: float | None = None
    unit: str | None = None
    nominal_hz: float | None = None
    wrap_s: float = 1.0
    reverse_sign: bool = False
    channel: str | None = None
    steering: float | None = None
    """The fractional frequency for each unit of the last column, if that is the steering."""
    steering_error: float = STEERING_ERROR
    columns: str | None = None
    """VALUE, TIME,VALUE or TIME,VALUE,STEERING: each a number from 1, or a title."""

    def __post_init__(self) -> None:
        for flag, given_s, (least_s, most_s) in (
            ("--wrap", self.wrap_s, _WRAPS_S),
            ("--interval", self.interval_s or 1.0, INTERVALS_S),
        ):
            if not least_s <= given_s <= most_s:
                raise InputError(
                    f"{flag} must be from {least_s:g} to {most_s:g} s, not {given_s:g}"
                )
