"""Receiver logs of a made-up constellation, in each format that tsarm reads."""

import io
import math
import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
from pyrtcm import crc2bytes

from tsarm.formats import frames
from tsarm.gnss.gps_time import WEEK_NS, WEEK_S
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed, Signal
from tsarm.gnss.systems import FACTS
from tsarm.model.epoch import System
from tsarm.model.units import LIGHT_MPS, NS_PER_M
from tsarm.sim.constellation import ANTENNA, START_S, constellation, measure
from tsarm.sim.ubx_frames import broadcast, pack
from tsarm.sim.ubx_frames import frame as ubx_frame  # noqa: F401
from tsarm.sim.ubx_frames import orbits as ubx_orbits
from tsarm.sim.ubx_frames import rawx as ubx_epoch

DATE = "2024-02-06"


def observe(
    count,
    start_s=START_S,
    bias_m=None,
    drift_mps=60.0,
    velocity_mps=0.0,
    seed=0,
    orbits_s=None,
    systems=1,
):
    """One-second epochs under one set of ephemerides. The bias defaults to a steady drift."""
    orbits = [e for s in range(systems) for e in constellation(orbits_s or start_s, System(s))]
    seconds, each, rng = np.arange(count), len(orbits), np.random.default_rng(seed)
    bias_m = 3000 + drift_mps * seconds if bias_m is None else bias_m
    tags = np.repeat((start_s + seconds) * 10**9, each)
    clock = np.repeat(np.c_[bias_m, np.full(count, drift_mps)], each, axis=0)
    measured, view = measure(tags, orbits * count, clock)
    moved = np.c_[np.repeat(seconds, each), np.ones(each * count)]
    measured -= view.line[:, :1] * velocity_mps * moved
    measured += rng.normal(size=measured.shape) * [0.5, 0.02]
    epochs = [Observed((start_s + n) * 10**9, [], "") for n in range(count)]
    for row in np.flatnonzero(view.visible).tolist():
        signal = Signal(orbits[row % each].prn, *measured[row].tolist(), 45.0)
        epochs[row // each].signals.append(signal)
    return orbits, epochs


def of_system(epoch, system):
    """One system's part of an epoch, with each satellite's number in that system."""
    own = [s._replace(prn=s.prn % 100) for s in epoch.signals if s.prn // 100 == system]
    return epoch._replace(signals=own)


def name(prn):
    return f"{'GEC'[prn // 100]}{prn % 100:02}"


def ubx(orbits, epochs):
    return ubx_orbits(orbits) + b"".join(map(ubx_epoch, epochs))


def rtcm_frame(*fields):
    payload = pack(*fields)
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + crc2bytes(body)


def rtcm_orbit(orbit):
    b = broadcast(orbit)
    m0, omega0, i0 = (round(b[key] / math.pi * 2**31) for key in ("m0", "omega0", "i0"))
    return rtcm_frame(
        (1019, 12), (orbit.prn, 6), (b["week"], 10), (0, 28), (b["toc"] // 16, 16), (0, 24),
        (b["af0"] * 2**31, 22), (0, 42), (m0, 32), (0, 16), (b["e"] * 2**33, 32), (0, 16),
        (b["sqrt_a"] * 2**19, 32), (b["toe"] // 16, 16), (0, 16), (omega0, 32), (0, 16),
        (i0, 32), (0, 88),
    )  # fmt: skip


def rtcm_epoch(epoch, msm=7, more=False, first=1070):
    signals, extended, has_rate = epoch.signals, msm >= 6, msm in (5, 7)
    ms = [s.pseudorange_m / LIGHT_MPS * 1000 for s in signals]
    rough = [round(value * 1024) for value in ms]
    scale, width = (2**29, 20) if extended else (2**24, 15)
    fields = [
        (first + msm, 12),
        (0, 12),
        (epoch.time_ns % WEEK_NS // 10**6, 30),
        (more, 1),
        (0, 18),
    ]
    fields += [(sum(1 << 64 - s.prn for s in signals), 64), (1 << 30, 32), (-1, len(signals))]
    fields += (
        [(r >> 10, 8) for r in rough]
        + [(0, 4 * len(signals))] * has_rate
        + [(r, 10) for r in rough]
    )
    fields += [(round(s.rate_mps), 14) for s in signals] * has_rate
    fields += [
        (round((value - r / 1024) * scale), width) for value, r in zip(ms, rough, strict=True)
    ]
    fields += [(0, (35 if extended else 27) * len(signals))] + [
        (720, 10) if extended else (45, 6)
    ] * len(signals)
    fields += [(round((s.rate_mps - round(s.rate_mps)) * 1e4), 15) for s in signals] * has_rate
    return rtcm_frame(*fields)


def rtcm_legacy(epoch, kind, station=0):
    fields = [(kind, 12), (station, 12), (epoch.time_ns % WEEK_NS // 10**6, 30), (0, 1)]
    fields += [(len(epoch.signals), 5), (0, 4)]
    for s in epoch.signals:
        whole, rest_m = divmod(s.pseudorange_m, LIGHT_MPS / 1000)
        fields += [(s.prn, 6), (0, 1), (round(rest_m / 0.02), 24), (0x80000, 20), (0, 7)]
        fields += [(whole, 8), (180, 8)] * (kind % 2 == 0) + [
            (0, {1003: 43, 1004: 51}.get(kind, 0))
        ]
    return rtcm_frame(*fields)


def android_nav(orbits):
    lines = []
    for _, frame in frames.frames(io.BytesIO(ubx_orbits(orbits)).read, Notes()):
        data = struct.unpack("40b", struct.pack(">10I", *struct.unpack("<10I", frame[14:-2])))
        lines.append(f"Nav,{frame[7]},257,1,-1,0,{','.join(map(str, data))}\n")
    return "".join(lines)


def rtcm(orbits, epochs, msm=7):
    return b"".join([*map(rtcm_orbit, orbits), *(rtcm_epoch(epoch, msm) for epoch in epochs)])


def calendar(time_s):
    return datetime(1980, 1, 6) + timedelta(seconds=time_s)


def header(*lines):
    return "".join(f"{text:60}{label}\n" for text, label in [*lines, ("", "END OF HEADER")])


def rinex_nav(orbits, version=3, lines=(), system=" ", changed=()):
    """`lines` go into the header. `changed` gives the text of some cells, by their place."""
    text = header((f"{version:9.2f}{'':11}N{'':19}{system}", "RINEX VERSION / TYPE"), *lines)
    for o in orbits:
        toe_s = o.toe_s - FACTS[o.prn // 100].behind_s
        values = [o.af0, 0, 0, 1, 0, 0, o.m0, 0, o.e, 0, o.sqrt_a, toe_s % WEEK_S, 0, o.omega0, 0]
        values += [o.i0, 0, 0, 0, 0, 0, toe_s // WEEK_S, 0, 2, not o.healthy, 0, 1e-9, 0, 4]
        cells = [f"{dict(changed).get(n, f'{v:.12E}'):>19}" for n, v in enumerate(values)]
        when = calendar(toe_s)
        first = f"{name(o.prn)} {when:%Y %m %d %H %M %S}"
        first = f"{o.prn:2} {when:%y %m %d %H %M}  0.0" if version == 2 else first
        text += f"> EPH G{o.prn:02} LNAV\n" * (version == 4) + first + "".join(cells[:3]) + "\n"
        text += "".join(
            " " * min(int(version) + 1, 4) + "".join(cells[i : i + 4]) + "\n"
            for i in range(3, 29, 4)
        )
    return text


def rinex_obs(epochs, version=3):
    """With enough other observation types and satellites to need continued lines."""
    if version == 2:
        types = [
            (
                "    10" + "    L1    L2    P1    P2    C2    D2    S2    C1    D1",
                "# / TYPES OF OBSERV",
            ),
            ("          S1", "# / TYPES OF OBSERV"),
        ]
    else:
        types = [
            ("R    1 C1C", "SYS / # / OBS TYPES"),
            ("G   15" + " L2W" * 12 + " C1C", "SYS / # / OBS TYPES"),
            ("       D1C S1C", "SYS / # / OBS TYPES"),
        ]
        if any(s.prn > 100 for epoch in epochs for s in epoch.signals):
            types += [(t, types[0][1]) for t in ("E    3 C1C D1C S1C", "C    3 C2I D2I S2I")]
    place = "".join(f"{value:14.4f}" for value in ANTENNA)
    text = header(
        (f"{version:9.2f}           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        (place, "APPROX POSITION XYZ"),
        *types,
    )
    for epoch in epochs:
        when, blank = calendar(epoch.time_ns // 10**9), " " * 16
        rows = {f"R{n:02}": f"{2e7:14.3f}  " for n in range(1, 7)}
        for s in epoch.signals:
            values = (s.pseudorange_m, -s.rate_mps / FACTS[s.prn // 100].wavelength_m, s.cn0_dbhz)
            unused = blank * (7 if version == 2 else 12) * (s.prn < 100)
            rows[name(s.prn)] = unused + "".join(f"{v:14.3f}  " for v in values)
        second = when.second + epoch.time_ns % 10**9 / 1e9
        stamp = f"{when:%m %d %H %M}{second:11.7f}  0{len(rows):3}"
        if version == 2:
            names = "".join(rows)
            text += (
                f" {when:%y} {stamp}"
                + f"\n{'':32}".join(names[i : i + 36] for i in range(0, len(names), 36))
                + "\n"
            )
            text += "".join(f"{row[:80].rstrip()}\n{row[80:].rstrip()}\n" for row in rows.values())
        else:
            text += f"> {when:%Y} {stamp}\n" + "".join(
                f"{sv}{row.rstrip()}\n" for sv, row in rows.items()
            )
    return text


def android(epochs, restarts=lambda n: 0):
    text = (
        "# Raw,utcTimeMillis,TimeNanos,FullBiasNanos,HardwareClockDiscontinuityCount, "
        "Svid,TimeOffsetNanos,State,"
        "ReceivedSvTimeNanos,ReceivedSvTimeUncertaintyNanos,Cn0DbHz,PseudorangeRateMetersPerSecond,"
        "PseudorangeRateUncertaintyMetersPerSecond,CarrierFrequencyHz,ConstellationType\n"
    )
    start_ns = epochs[0].time_ns
    for n, epoch in enumerate(epochs):
        for s in epoch.signals:
            sent_ns = (epoch.time_ns - round(s.pseudorange_m * NS_PER_M)) % WEEK_NS
            clock = f"Raw,0,{epoch.time_ns - start_ns},{-start_ns + 200 * n},{restarts(n)}"
            clock += f",{s.prn},0.0,16399"
            text += f"{clock},{sent_ns},5,45.0,{s.rate_mps},0.05,1575420030,1\n"
            text += f"{clock},{sent_ns - 900},5,45.0,0,0.05,1176450050,1\n"
        text += "Fix,GPS,47.0,8.0\n"
    return text


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()
