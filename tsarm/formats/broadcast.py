"""Fields of navigation messages, and the ephemerides that they make.

A layout lists fields in order: a name, the bits (negative if signed), and the power of two of the
last bit, or `x` and its value. A name that starts with * is in semicircles, and _ is passed over.
"""

import math
from functools import cache

from tsarm.formats.bits import Bits
from tsarm.gnss.gps_time import WEEK_NS, WEEK_S, nearest
from tsarm.gnss.records import Ephemeris
from tsarm.gnss.systems import FACTS, PER_SYSTEM
from tsarm.model.units import NS_PER_S

WEEK_CYCLE = 1024
_NO_ACCURACY = 255  # Galileo gives this index for a signal that it does not vouch for


@cache
def parts(layout: str) -> list[tuple[str, int, float]]:
    """Each field's name, bits and scale."""
    return [
        (
            name.lstrip("*"),
            int(width),
            (float(unit[1:]) if unit[0] == "x" else 2.0 ** int(unit))
            * (math.pi if name[0] == "*" else 1),
        )
        for name, width, unit in map(str.split, layout.split(","))
    ]


def decode(layout: str, bits: Bits) -> dict[str, float]:
    """The next fields."""
    return {
        name: (bits.signed(-width) if width < 0 else bits.unsigned(width)) * scale
        for name, width, scale in parts(layout)
    }


def gps_week(prn: int, fields: dict[str, float], near_week: int) -> int:
    """The week that the fields state, as GPS counts it."""
    return nearest(int(fields["week"]) + FACTS[prn // PER_SYSTEM].first_week, WEEK_CYCLE, near_week)


def ephemeris(prn: int, fields: dict[str, float], now_ns: int) -> Ephemeris | None:
    """From broadcast fields, dated by the receiver's time; None if they are of another week."""
    week, behind_s = now_ns // WEEK_NS, FACTS[prn // PER_SYSTEM].behind_s
    if abs(gps_week(prn, fields, week) - week) > 1:
        return None
    toe_s, toc_s = (
        nearest(int(fields[key]) + behind_s, WEEK_S, now_ns // NS_PER_S) for key in ("toe", "toc")
    )
    faults = fields["health"], fields.get("invalid"), fields.get("accuracy") == _NO_ACCURACY
    fit_hours = 6.0 if fields.get("long_fit") else 4.0
    rest = (fields[key] for key in Ephemeris._fields[5:])
    return Ephemeris(prn, toe_s, toc_s, not any(faults), fit_hours, *rest)
