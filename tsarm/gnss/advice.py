"""What to tell the user of each format about a log that gives nothing."""

from typing import NamedTuple


class Advice(NamedTuple):
    """Each is the end of a sentence."""

    observations: str
    signals: str
    ephemeris: str = ""


BINARY = Advice(
    "log UBX-RXM-RAWX, or else UBX-NAV-CLOCK with UBX-NAV-TIMEGPS, or RTCM MSM4 to MSM7 or 1001 "
    "to 1004",
    "enable that signal in the receiver",
    ", or log UBX-RXM-SFRBX or RTCM 1019 too. If the log has UBX-NAV-CLOCK, --nav-clock needs none",
)
RINEX = Advice(
    "give a RINEX observation file with epochs after its header",
    "the file needs values for C1C, C1W, C1, P1, C1X or C2I",
)
ANDROID = Advice(
    'switch on "Measurements" in GnssLogger, so that the file has Raw lines, '
    "and log until the phone has a fix",
    "see the columns ConstellationType, CarrierFrequencyHz and State, and log under an open sky",
    ', or switch on "Navigation Messages" in GnssLogger',
)
CSV = Advice("the file needs a row for each satellite and epoch below its header", "")
