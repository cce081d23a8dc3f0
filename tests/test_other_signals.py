"""Galileo's and BeiDou's messages. Other programs decode the same bytes, and must agree."""

import math
import struct

import numpy as np
import pytest
import synthetic
from helpers import need, shell
from pyrtcm import RTCMMessage, calc_crc24q

from tsarm.formats import android, beidou, broadcast, galileo, rinex_nav, rtcm_orbits
from tsarm.formats.binary import Decoder
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import WEEK_NS, WEEK_S
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Ephemeris, Observed
from tsarm.sim.constellation import START_S

DATING = Dating(Notes(), None)
TOE_S = 2 * 86_400
WEEK = START_S // WEEK_S


def made_up(layouts, **fixed):
    """Every field with a value of its own, and a function that writes a layout's bits."""
    rng, values = np.random.default_rng(0), dict(fixed)
    for name, width, scale in broadcast.parts(",".join(layouts)):
        raw = (
            int(rng.integers(1, 2 ** (abs(width) - 4)))
            if 5 < abs(width) < 40 and name != "_"
            else 0
        )
        values.setdefault(name, raw * scale * (rng.choice([-1, 1]) if width < 0 else 1))

    def bits(layout):
        raws = ((round(values[n] / s), abs(w)) for n, w, s in broadcast.parts(layout))
        return "".join(f"{raw % 2**width:0{width}b}" for raw, width in raws)

    return values, bits


def sfrbx(system, number, words):
    head = struct.pack("<8B", system, number, 0, 0, len(words), 0, 2, 0)
    return synthetic.ubx_frame(b"\x02\x13", head + struct.pack(f"<{len(words)}I", *words))


def galileo_log():
    fixed = {"toe": TOE_S, "toc": TOE_S, "sqrt_a": 5440.5, "week": WEEK - 1024}
    _, bits = made_up(galileo.LAYOUT.values(), **fixed)
    words = [f"{0:06b}10{0:088b}{WEEK - 1024:012b}{TOE_S + 600:020b}"]
    words += [f"{kind:06b}{bits(layout)}" for kind, layout in galileo.LAYOUT.items()]
    words[4] = f"{words[4][:16]}{11:06b}{words[4][22:]}"
    words[5] += f"{TOE_S + 600:020b}"
    words.insert(5, f"{6:06b}")  # RTKLIB wants the word for UTC too
    log = b""
    for word in (word.ljust(128, "0") for word in words):
        even, odd = f"00{word[:112]}", f"10{word[112:]}{0:064b}"
        odd += f"{calc_crc24q(int(even + odd, 2).to_bytes(25)):024b}"
        page = even.ljust(128, "0") + odd.ljust(128, "0")
        log += sfrbx(2, 11, [int(page[n : n + 32], 2) for n in range(0, 256, 32)] + [0])
    return log


def beidou_log(number, message):
    _, bits = made_up([message.layout], toe=TOE_S, toc=TOE_S, sqrt_a=5282.5, week=WEEK - 1356)
    rest, log = bits(message.layout).ljust(600, "0"), b""
    for part, (first, count) in message.spans.items():
        second, is_d1 = TOE_S + 600 + (part - 1) * message.spacing_s, message is beidou.D1
        head = f"{beidou.PREAMBLE:011b}0000{part if is_d1 else 1:03b}{second:020b}"
        data = (head + f"{part:04b}" * (not is_d1)).ljust(first, "0") + rest[:count]
        data, rest = data.ljust(beidou.DATA_BITS, "0"), rest[count:]
        words = [
            int(data[:26], 2) << 4,
            *(int(data[n : n + 22], 2) << 8 for n in range(26, 224, 22)),
        ]
        log += sfrbx(3, number, words)
    return log


def decoded(log, kind):
    pieces, decoder = iter([log]), Decoder(Notes(), START_S * 10**9)
    records = [*decoder.read(lambda _: next(pieces, b""), "log"), *decoder.finish()]
    return [record for record in records if isinstance(record, kind)]


@pytest.mark.parametrize(
    "log",
    [galileo_log(), beidou_log(20, beidou.D1), beidou_log(3, beidou.D2)],
    ids=["inav", "d1", "d2"],
)
def test_subframes_give_the_ephemeris_that_rtklib_finds(log, tmp_path):
    need("convbin")
    first, second = map(synthetic.ubx_epoch, synthetic.observe(2)[1])
    (tmp_path / "a.ubx").write_bytes(log := first + log + second)
    shell("convbin", "-r", "ubx", "-v", "3.03", "-n", "a.nav", "-o", "a.obs", "a.ubx", cwd=tmp_path)
    lines = enumerate((tmp_path / "a.nav").read_text().splitlines(keepends=True))
    (theirs,) = (
        r for r in rinex_nav.read(lines, "a.nav", Notes(), DATING) if isinstance(r, Ephemeris)
    )
    (ours,) = decoded(log, Ephemeris)
    assert ours[:4] == theirs[:4]
    assert ours[4:] == pytest.approx(theirs[4:], rel=1e-10, abs=0)


def test_a_page_with_a_wrong_check_and_a_broken_frame_give_nothing():
    epoch = synthetic.ubx_epoch(synthetic.observe(1)[1][0])
    pages = galileo_log()
    payload = bytearray(pages[52 + 6 : 104 - 2])
    payload[14] ^= 1
    damaged = pages[:52] + synthetic.ubx_frame(b"\x02\x13", bytes(payload)) + pages[104:]
    assert not decoded(damaged + beidou_log(3, beidou.D2)[56:] + epoch, Ephemeris)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (1045, {"i_dot": 292, "af0": 296, "sqrt_a": 303, "omega_dot": 311, "tgd": 312}),
        (1046, {"i_dot": 292, "af0": 296, "sqrt_a": 303, "omega_dot": 311, "tgd": 313}),
        (1042, {"i_dot": 491, "af0": 496, "crs": 498, "cus": 503, "omega_dot": 512, "tgd": 513}),
    ],
)
def test_rtcm_ephemerides_are_as_pyrtcm_reads_them(kind, names):
    system, layout = rtcm_orbits.MESSAGES[kind]
    text = f"{kind:012b}{7:06b}{made_up([layout])[1](layout)}".ljust(512, "0")
    payload = int(text, 2).to_bytes(64)
    ours, theirs = rtcm_orbits.read(payload)[kind, 100 * system + 7], RTCMMessage(payload)
    for name, number in names.items():
        unit = math.pi if name.endswith("dot") else 1e-9 if number == 513 else 1
        assert ours[name] == pytest.approx(
            getattr(theirs, f"DF{number}") * unit, rel=1e-9, abs=0
        ), name


def test_beidou_observations_are_dated_in_its_own_time():
    _, (epoch,) = synthetic.observe(1)
    signal, tow_ns = epoch.signals[0], epoch.time_ns % WEEK_NS
    frame = synthetic.rtcm_epoch(epoch._replace(time_ns=epoch.time_ns - 14 * 10**9), first=1120)
    (from_rtcm,) = decoded(frame, Observed)
    text = synthetic.android([epoch]).splitlines()[0]
    text += f"\nRaw,0,0,{-epoch.time_ns},0,{signal.prn},0,16399,"
    text += (
        f"{tow_ns - 14 * 10**9 - round(signal.pseudorange_m / 0.299792458)},5,45,0,1,1561098000,5\n"
    )
    (from_android,) = android.read(
        enumerate(text.splitlines(keepends=True)), "log", Notes(), DATING
    )
    for found in (from_rtcm, from_android):
        assert (found.time_ns, found.signals[0].prn) == (epoch.time_ns, 200 + signal.prn)
        assert found.signals[0].pseudorange_m == pytest.approx(signal.pseudorange_m, abs=0.2)
