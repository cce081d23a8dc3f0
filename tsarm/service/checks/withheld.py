"""Why the time server is not being fed."""

from enum import Enum


class Withheld(Enum):
    """Each value is the reason as the log gives it."""

    NO_EPOCHS = "the receiver is sending no epochs"
    WARMUP = "the tracker is warming up"
    NO_MEASUREMENT = "with no usable satellites, nothing says where the receiver has put its pulse"
    TIME_JUMP = "the receiver's time has jumped against the host's count"
    BOUND = "the bound is past --max-error"
    LEAP = "a leap second may have passed that neither the receiver nor leap-seconds.list confirms"
    LEAP_SECOND = "a leap second is under way"
    LATE = "the messages are late, or do not come in real time"
    NO_PULSE = "no pulse fits the epochs"
    PAIRING = "it is not yet sure which second each pulse belongs to, as the messages may be late"
    PULSE = "the pulse has left the true second, as measured on the host's own crystal"
    UNDECIDED = "it is not yet known whether the pulse has moved with the attack"
    REFERENCE = "the time is not that of chrony's other sources"
    NO_REFERENCE = "the time has yet to be checked against chrony's other sources"
    UNREACHABLE = "the time server does not take samples"

    @property
    def word(self) -> str:
        """As the metrics have it."""
        return self.name.lower().replace("_", "-")
