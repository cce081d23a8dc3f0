"""Galileo's and BeiDou's messages. Other programs decode the same bytes, and must agree."""

import math

import pytest
import synthetic
from helpers import need, shell
from pyrtcm import RTCMMessage
from synthetic_subframes import beidou_log, galileo_log, made_up

from tsarm.formats import android, beidou, rinex_nav, rtcm_orbits
from tsarm.formats.binary import Decoder
from tsarm.gnss.dating import Dating
from tsarm.gnss.gps_time import WEEK_NS
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Ephemeris, Observed
from tsarm.sim.constellation import START_S

DATING = Dating(Notes(), None)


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
