"""What the readers of receiver logs give, whatever the format."""

import math
from typing import NamedTuple

from tsarm.gnss.systems import FACTS, SATELLITES
from tsarm.model.epoch import ClockEvent, Residual
from tsarm.model.units import LIGHT_MPS

L1_HZ = FACTS[0].carrier_hz
L1_WAVELENGTH_M = LIGHT_MPS / L1_HZ
UNKNOWN = math.nan
OTHER_SIGNALS = "observations of signals that are not used"
CUT_RECORDS = "cut last records"
REPEATED_EPOCHS = "repeated epochs"
DAMAGED_RECORDS = "damaged records"


class Signal(NamedTuple):
    """One measurement."""

    prn: int
    """With its system, as `tsarm.gnss.systems` numbers satellites."""
    pseudorange_m: float
    rate_mps: float = UNKNOWN
    cn0_dbhz: float = UNKNOWN
    pseudorange_sigma_m: float = UNKNOWN
    rate_sigma_mps: float = UNKNOWN
    rate_age_s: float = 0.0
    """How long before the epoch the rate held."""
    phase_m: float = UNKNOWN
    lock: int = 0
    """Is 0, or lower than at the epoch before, if the phase may have slipped since."""
    wrapped: bool = False
    """The range and the phase lack their whole milliseconds."""
    band_gap_m: float = UNKNOWN
    """The range on a second band, less this one."""


class Arrival(NamedTuple):
    """A moment on the host's two clocks."""

    system_ns: int
    """Unix time, which chrony steers."""
    raw_ns: int
    """The host's own crystal, which nothing steers."""


class Observed(NamedTuple):
    """One epoch, tagged by the receiver's clock."""

    time_ns: int
    signals: list[Signal]
    place: str
    """The file, and the line or byte."""
    clock_event: ClockEvent = ClockEvent.NONE
    leap_s: int | None = None
    """If the receiver says that it knows GPS minus UTC."""
    arrival: Arrival | None = None
    """Of its first byte, in a live stream."""
    solution: list[Residual] | None = None
    """In place of signals: the receiver's own solution for its clock, if it has one now."""
    declares_steps: bool = False
    """This kind of message flags every step of the receiver's clock."""
    known_step_m: float = 0.0
    """With a solution: what the clock's steering has added since the epoch before."""
    interval_ns: int = 0
    """Of a live phase: the time from one sample to the next."""
    count_ns: int | None = None
    """Of a live phase: the source's own count of time, if its lines have one."""
    is_a_sum: bool = False
    """Of a live phase: it is added up from the lines, and so is lost with any of them."""

    def repeats(self, last: "Observed") -> bool:
        """Whether this is the epoch before once more, and not a tag that has jumped onto its
        own."""
        ranges = {signal.prn: signal.pseudorange_m for signal in last.signals}
        moved = (abs(s.pseudorange_m - ranges.get(s.prn, s.pseudorange_m)) for s in self.signals)
        same_event = self.clock_event in (ClockEvent.NONE, last.clock_event)
        return self.time_ns == last.time_ns and same_event and not any(m > 1.0 for m in moved)


class Ephemeris(NamedTuple):
    """A broadcast orbit and clock, in the symbols of IS-GPS-200 with angles in radians."""

    prn: int
    toe_s: int
    """In GPS time since its epoch, as is `toc_s`."""
    toc_s: int
    healthy: bool
    fit_hours: float
    af0: float
    af1: float
    af2: float
    tgd: float
    sqrt_a: float
    e: float
    m0: float
    delta_n: float
    omega: float
    omega0: float
    omega_dot: float
    i0: float
    i_dot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float

    @property
    def plausible(self) -> bool:
        """Whether this can be a navigation satellite."""
        finite = all(abs(value) < 1e4 for value in self[4:])
        clock = max(abs(self.af0), abs(self.tgd), abs(self.af1) * 1e4, abs(self.af2) * 1e8) < 0.07
        return (
            finite
            and clock
            and self.prn in SATELLITES
            and 4500 < self.sqrt_a < 6600
            and 0 <= self.e < 0.2
        )


class FnavEphemeris(Ephemeris):
    """From Galileo's F/NAV message, which gives the health of E5a and not that of E1. It is used
    only where there is none from the I/NAV message."""


class Klobuchar(NamedTuple):
    """The broadcast ionosphere's coefficients."""

    alpha: tuple[float, ...]
    beta: tuple[float, ...]
    time_ns: int | None = None
    """When they were current, if a file says."""

    @property
    def plausible(self) -> bool:
        """Whether the broadcast fields can hold these, and they are not the zeros of "unknown"."""
        limits = (2**-23, 2**-20, 2**-17, 2**-17, 2**18, 2**21, 2**23, 2**23)
        values = self.alpha + self.beta
        within = all(abs(v) <= 1.01 * limit for v, limit in zip(values, limits, strict=True))
        return within and any(self.alpha)


class StatedPosition(NamedTuple):
    """Where a file says that its antenna is."""

    ecef_m: tuple[float, ...]
    place: str


class LeapSeconds(NamedTuple):
    """GPS minus UTC, as a file or a satellite gives it."""

    leap_s: int
    future_s: int | None = None
    """The count after the end of `day` (1 is Sunday) of `week` (modulo 256), if that is given."""
    week: int = 0
    day: int = 0
    place: str = ""
    """The file and line, if it is from a header."""


class PulseError(NamedTuple):
    """How early the receiver says that its next pulse will be, since it must fall on a clock
    edge."""

    second_of_week: int
    on_utc: bool
    """That second is of UTC, and not of GPS time."""
    early_ns: float


class ReceiverWarning(NamedTuple):
    """The receiver's own word on spoofing or jamming."""

    message: str
    of_spoofing: bool
    level: int
    """0 unknown, 1 none seen, 2 seen, 3 seen strongly."""


Record = (
    ReceiverWarning | PulseError | Observed | Ephemeris | Klobuchar | StatedPosition | LeapSeconds
)
