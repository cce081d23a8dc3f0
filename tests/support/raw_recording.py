"""Writes logs as firmware_harness/timing_example/play.c reads them.

It does only what a receiver's own navigation code would: the orbits, the atmosphere and the sigmas.
"""

import math
import struct

import numpy as np

from tsarm.formats.recording import Recording
from tsarm.gnss import atmosphere, geodesy, orbits
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Ephemeris, Klobuchar, Observed, ReceiverWarning
from tsarm.gnss.signs import signal_fields
from tsarm.gnss.sky import Sky, _turned
from tsarm.model.units import LIGHT_MPS

SITE, RECEIVER = struct.Struct("<3dq"), struct.Struct("<qqd6i")
SIGNAL, SATELLITE = struct.Struct("<2i4di4x"), struct.Struct("<4di4x9di4x")


def records_of(*paths):
    """What the readers find in some logs, with the navigation files first."""
    records, recording = [], Recording(paths, Notes())
    recording.converter.add = records.append
    list(recording)
    return records


def satellite(time_ns, signal, ephemeris, antenna_m, ionosphere):
    if ephemeris is None:
        return bytes(SATELLITE.size)
    tags = np.array([time_ns])
    view = Sky.of(tags, [signal], [ephemeris]).view(antenna_m, ionosphere)
    state = orbits.satellites([ephemeris], tags, np.array([signal.pseudorange_m]))
    turn = orbits.EARTH_RADPS / LIGHT_MPS * np.linalg.norm(state.position_m - antenna_m, axis=1)
    (position_m,), (velocity_mps,) = (
        _turned(v, turn) for v in (state.position_m, state.velocity_mps)
    )
    (elevation,), _ = geodesy.look_angles(view.line, *geodesy.to_geodetic(antenna_m)[:2])
    # The range less the atmosphere's delay, which the view has taken out.
    range_m = view.residual[0, 0] + np.linalg.norm(position_m - antenna_m) - state.clock_m[0]
    return SATELLITE.pack(
        *(range_m, view.sigma[0, 0], signal.rate_mps, view.sigma[0, 1]),
        math.isfinite(signal.rate_mps),
        *(*position_m, *velocity_mps, state.clock_m[0] / LIGHT_MPS, state.clock_mps[0] / LIGHT_MPS),
        *(math.degrees(elevation), ephemeris.healthy),
    )


def encoded(records, antenna_m, leap_s=18, timer_ns=None):
    """`timer_ns` has a count for each epoch, if there is a timer."""
    antenna_m, ephemerides = np.array(antenna_m), orbits.Ephemerides()
    ionosphere, levels, epochs = atmosphere.TYPICAL_IONOSPHERE, {True: 0, False: 0}, []
    for record in records:
        if isinstance(record, Ephemeris) and record.plausible:
            ephemerides.add(record)
        elif isinstance(record, Klobuchar) and record.plausible:
            ionosphere = record
        elif isinstance(record, ReceiverWarning):
            levels[record.of_spoofing] = record.level
        elif isinstance(record, Observed):
            tag_ns, signals = record.time_ns, record.signals
            timer = (timer_ns[len(epochs)], 1e-3) if timer_ns else (0, 0.0)
            said = record.clock_event, record.declares_steps, record.leap_s or 0, *levels.values()
            parts = [RECEIVER.pack(tag_ns, *timer, *said, len(signals))]
            parts += [SIGNAL.pack(*signal_fields(s)) for s in signals]
            parts += [
                satellite(tag_ns, s, ephemerides.choose(s.prn, tag_ns), antenna_m, ionosphere)
                for s in signals
            ]
            epochs.append(b"".join(parts))
    return SITE.pack(*antenna_m, leap_s) + b"".join(epochs)
