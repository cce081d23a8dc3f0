"""Why an epoch has the state that it has."""

from enum import IntEnum


class Cause(IntEnum):
    """Why the state is not nominal, or the time is unchecked. `tsarm_cause_t` says
    more."""

    NONE = 0
    WARMUP = 1
    NO_SIGNAL = 2
    DISAGREEMENT = 3
    UNCONVERGED = 4
    STEP = 5
    DRAG = 6
    TIME_JUMP = 7
    GAP = 8
    RESET = 9
    UNCHECKED = 10
    PULSE = 11
    DOUBT = 12
    RANGES = 13
    GPS = 14
    GALILEO = 15
    BEIDOU = 16
    SYSTEMS = 17
    ENVELOPE = 18
    FOLLOWED = 19
    SIGNALS = 20
    REFERENCE = 21

    @property
    def _word(self) -> str:
        """As the CSV has it."""
        return self.name.lower().replace("_", "-") if self else ""
