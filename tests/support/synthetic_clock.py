"""Logs of a u-blox with no raw output. pyubx2 writes them, apart from tsarm's reader."""

from datetime import datetime, timedelta

from pyubx2 import GET, UBXMessage
from synthetic import ubx_frame

WEEK, FIRST_S = 2300, 604_770  # the week ends half a minute in


OTHER_WEEKS = ["RXM-RAWX", "RXM-RAW", "RXM-SVSI", "TIM-TP"]
OTHER_WEEKS += [f"NAV-TIME{system}" for system in ("GLO", "BDS", "GAL", "QZSS")]


def rest_ns(n, step_ns=0):
    """fTOW: the true time less iTOW, which is within half a millisecond."""
    return 500_000 - (496_010 + 200 * n + step_ns + 500_000) % 1_000_000


def messages(n, dated_by, step_ns=0, fix=True, whole_ms=0):
    """A message with the date, and NAV-CLOCK. Receivers differ in the bias's whole milliseconds."""
    week, second = divmod(WEEK * 604_800 + FIRST_S + n, 604_800)
    rest = rest_ns(n, step_ns)
    utc = datetime(1980, 1, 6) + timedelta(weeks=week, seconds=second - 18)
    minute = {"year": utc.year, "month": utc.month, "day": utc.day, "hour": utc.hour}
    minute |= {"min": utc.minute, "nano": rest}
    gps = {"week": week, "fTOW": rest}
    beidou_week, beidou_s = divmod((week - 1356) * 604_800 + second - 14, 604_800)
    moscow_day = (utc + timedelta(hours=3) - datetime(2024, 1, 1)).days + 1
    fields = {
        "NAV-TIMEGPS": {**gps, "leapS": 18, "towValid": 1, "weekValid": 1, "leapSValid": 1},
        "NAV-PVT": {**minute, "validDate": 1, "validTime": 1, "fixType": 3 * fix, "gnssFixOk": fix},
        "NAV-SOL": {**gps, "wknSet": 1, "towSet": 1, "gpsFix": 5 * fix, "gpsfixOK": fix},
        "NAV-TIMEUTC": {**minute, "validTOW": 1, "validWKN": 1},
        "NAV-TIMEGLO": {"Nt": moscow_day, "N4": 8, "todValid": 1, "dateValid": 1},
        "NAV-TIMEBDS": {"SOW": beidou_s, "week": beidou_week, "sowValid": 1, "weekValid": 1},
        "NAV-TIMEGAL": {
            "galTow": second,
            "galWno": week - 1024,
            "galTowValid": 1,
            "galWnoValid": 1,
        },
        "NAV-TIMEQZSS": {"qzssTow": second, "qzssWno": week, "qzssTowValid": 1, "qzssWnoValid": 1},
        "RXM-RAWX": {"rcvTow": float(second), "week": week, "numMeas": 9},
        "RXM-RAW": {"week": week, "numSV": 9},
        "RXM-SVSI": {"week": week, "numSV": 30},
        "TIM-TP": {"towMS": second * 1000, "week": week},
        "NAV-CLOCK": {"clkB": whole_ms * 10**6 - rest, "clkD": 200, "tAcc": 8, "fAcc": 400},
    }
    return b"".join(
        UBXMessage(name[:3], name, GET, iTOW=second * 1000, **fields[name]).serialize()
        for name in filter(None, (dated_by, "NAV-CLOCK"))
    )


def sec_sig(version, spoofing, jamming):
    """Each is a level, or None for a detector that is off, whose level bits then mean nothing."""
    spoofed, jammed = (0b110 if level is None else level << 1 | 1 for level in (spoofing, jamming))
    if version == 1:
        return ubx_frame(b"\x27\x09", bytes([1, 0, 0, 0, jammed, 0, 0, 0, spoofed, 0, 0, 0]))
    bands = (1_575_420).to_bytes(4, "little") * 7
    return ubx_frame(b"\x27\x09", bytes([version, spoofed << 3 | jammed, 0, 7]) + bands)
