"""Says from a receiver's last bytes why it gives no epochs or has not taken the set-up."""

import io
import re
from typing import NamedTuple

from tsarm.formats import frames
from tsarm.formats.rtcm import holds_observations
from tsarm.formats.ubx import RAW_KINDS
from tsarm.gnss.notes import Notes
from tsarm.service.inputs import gpsd

_ACK, _NAK, _NAV_CLOCK, _CFG = b"\x05\x01", b"\x05\x00", b"\x01\x22", b"\x06"
_NMEA = re.compile(rb"\$[A-Z]{4,6},[ -~]*\*[0-9A-F]{2}\r?\n")
_NEEDED = "UBX-RXM-RAWX, UBX-NAV-CLOCK or RTCM observations"
_OTHER_MAKES = "Another make must send RTCM MSM, or be guarded by its pulse with --phase"


class Heard(NamedTuple):
    """What a stretch of bytes holds."""

    anything: bool
    nmea: bool
    ubx: bool
    rtcm: bool
    measurements: bool
    taken: bool
    """Some command was acknowledged."""
    refused: bool
    gpsd_error: str

    @classmethod
    def of(cls, content: bytes) -> "Heard":
        """The bytes may begin and end within a message."""
        found = [frame for _, frame in frames.frames(io.BytesIO(content).read, Notes())]
        ubx = [frame for frame in found if frame[0] == frames.UBX_SYNC]
        rtcm = [frame for frame in found if frame[0] != frames.UBX_SYNC]
        answers = {frame[2:4] for frame in ubx if frame[6:7] == _CFG}
        return cls(
            bool(gpsd.REPLY.sub(b"", content)),
            bool(_NMEA.search(content)),
            bool(ubx),
            bool(rtcm),
            any(frame[2:4] in (*RAW_KINDS, _NAV_CLOCK) for frame in ubx)
            or any(map(holds_observations, rtcm)),
            _ACK in answers,
            _NAK in answers,
            gpsd.error(content),
        )


def of_setup(heard: Heard, through_gpsd: bool) -> str:
    """Empty if it was taken. Every model refuses some of it, so one acknowledgement is enough."""
    if heard.taken:
        return ""
    if heard.refused:
        return (
            "the receiver refuses every command of the set-up (UBX-ACK-NAK). Its configuration "
            "may be locked (CFG-SEC-CFG_LOCK); unlock it, or have the messages saved in it"
        )
    if heard.gpsd_error:
        return (
            f'gpsd does not pass the set-up on, and says "{heard.gpsd_error}". Start gpsd '
            "without -b, or set the receiver up on its own port"
        )
    checks = "the wire to its RX pin, and that UBX is on for this port in both directions"
    if through_gpsd:  # one that may not write need not say so
        checks = f"that gpsd runs without -b, {checks}"
    if heard.ubx or heard.rtcm:
        return f"the receiver does not answer the set-up. If it is a u-blox, check {checks}"
    if heard.nmea:
        return (
            "the receiver speaks only NMEA, and does not answer the set-up. If it is a u-blox, "
            f"check {checks}. {_OTHER_MAKES}"
        )
    return f"the receiver does not answer the set-up: {of_silence(heard, True)}"


def of_silence(heard: Heard, was_set_up: bool) -> str:
    """Why no epochs come. Empty if the measurements for them do."""
    if heard.measurements:
        return ""
    if not heard.anything:
        return "nothing comes from it; check its power and its cable, and that this is its port"
    if not (heard.nmea or heard.ubx or heard.rtcm):
        return "its bytes are not UBX, RTCM 3 or NMEA; check the baud rate"
    if not (heard.ubx or heard.rtcm):
        return (
            "the receiver speaks only NMEA, which has no measurements of its clock. For a u-blox, "
            f"give --enable-messages or set it up by hand. {_OTHER_MAKES}"
        )
    mend = (
        "check that the line is fast enough: raw output needs 115200 baud"
        if was_set_up
        else "switch one on, for a u-blox with --enable-messages"
    )
    return f"the receiver sends no {_NEEDED}; {mend}"
