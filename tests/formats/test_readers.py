"""Each format, and the ways in which its files really come, on made-up logs."""

import bz2
import gzip
import io
import re
from datetime import date

import hatanaka
import ncompress
import numpy as np
import pytest
import synthetic
from pyrtcm import RTCMReader
from synthetic import ANTENNA, DATE, START_S, observe, zipped

from tsarm import Epochs, InputError
from tsarm.formats import binary
from tsarm.formats.recording import InputOptions, Recording
from tsarm.gnss.gps_time import WEEK_S
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Observed

ORBITS, EPOCHS = observe(30)
NAV, OBS, OBS_2 = (
    synthetic.rinex_nav(ORBITS),
    synthetic.rinex_obs(EPOCHS),
    synthetic.rinex_obs(EPOCHS, 2),
)
UBX, RTCM = synthetic.ubx(ORBITS, EPOCHS), synthetic.rtcm(ORBITS, EPOCHS)
NMEA = b"$GPGGA,001000.00,4700.0,N,00800.0,E,1,08,1.0,500.0,M,0.0,M,,*5B\r\n"


@pytest.fixture
def read(tmp_path):
    """Gives the epochs of some contents, and the notes."""

    def run(*contents, **options):
        paths = [tmp_path / f"log{n}" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes, options = Notes(), {"day": date.fromisoformat(DATE)} | options
        return Epochs.join(Recording(paths, notes, InputOptions(**options))), notes

    return run


def formats(orbits, epochs):
    return {
        "ubx": [synthetic.ubx(orbits, epochs)],
        **{
            f"rinex {v}": [synthetic.rinex_obs(epochs, v), synthetic.rinex_nav(orbits, v)]
            for v in (2, 3, 4)
        },
        **{f"msm{msm}": [synthetic.rtcm(orbits, epochs, msm)] for msm in (4, 5, 6, 7)},
        "android": [synthetic.android(epochs), synthetic.rinex_nav(orbits)],
    }


@pytest.mark.parametrize("name", formats(ORBITS, EPOCHS[:1]))
@pytest.mark.parametrize("start_s", [START_S, 2304 * WEEK_S - 15], ids=["midweek", "rollover"])
def test_every_format_gives_the_clock_that_went_in(name, start_s, read):
    day = synthetic.calendar(start_s).date()
    epochs, notes = read(*formats(*observe(30, start_s))[name], position_m=ANTENNA, day=day)
    assert epochs.headers["time_ns"].tolist() == [(start_s + n) * 10**9 for n in range(30)]
    assert (epochs.headers["count"].min() >= 6, set(epochs.headers["leap_s"])) == (True, {18})
    assert epochs.residuals["bias_m"] == pytest.approx(3000 + 60 * epochs._owner, abs=2.5)
    assert set(epochs.residuals["has_drift"]) == {name not in ("msm4", "msm6")}
    assert epochs.residuals["drift_mps"] == pytest.approx(
        60 * epochs.residuals["has_drift"], abs=0.1
    )
    open_week = name.startswith("msm") and start_s != START_S
    assert [*notes.warnings] == ["date"] * open_week


@pytest.mark.parametrize("msm", [4, 5, 6, 7])
def test_msm_unpacking_agrees_with_pyrtcm(msm):
    frame, decoder = synthetic.rtcm_epoch(EPOCHS[0], msm), binary.Decoder(Notes(), START_S * 10**9)
    (ours,) = [*decoder.read(io.BytesIO(frame).read, ""), *decoder.finish()]
    theirs = RTCMReader.parse(frame)
    assert isinstance(ours, Observed)
    assert len(ours.signals) == theirs.NSat
    for n, signal in enumerate(ours.signals, 1):
        ms = sum(getattr(theirs, f"DF{f}_{n:02}") for f in (397, 398, 405 if msm >= 6 else 400))
        assert (signal.prn, signal.cn0_dbhz) == (int(getattr(theirs, f"PRN_{n:02}")), 45)
        assert signal.pseudorange_m == pytest.approx(ms * 299_792.458, abs=1e-6)


def before_epoch(text, added):
    """Into the middle of a RINEX file."""
    at = list(re.finditer(r"(?m)^(> 20| )24 02 06", text))[7].start()
    return text[:at] + added + text[at:]


COMMENT = f"{'> 2024 is a comment':60}COMMENT\n"
GLONASS = (
    "R01 2024 02 06 00 15 00"
    + " 1.000000000000E+00" * 3
    + "\n"
    + ("    " + " 1.000000000000E+00" * 4 + "\n") * 3
)
COMPACT = hatanaka.rnx2crx(OBS).encode()
RINEX = {
    "crlf": [OBS.replace("\n", "\r\n"), NAV.replace("\n", "\r\n")],
    "byte-order marks": [OBS.encode("utf-8-sig"), NAV.encode("utf-16")],
    "navigation first": [NAV, OBS],
    "D exponents": [OBS, re.sub(r"E([+-])", r"D\1", NAV)],
    "padded lines": [re.sub(r"(?m)^(G\d.*)", r"\1" + " " * 40, OBS), NAV.replace("\n", "  \n")],
    "blank lines": [before_epoch(OBS, "\n\n"), NAV.replace("\nG07", "\n\nG07") + "\n\n"],
    "bare comment": [before_epoch(OBS, COMMENT), NAV.replace("\nG07", f"\n{COMMENT}G07")],
    "header event": [before_epoch(OBS, f">{'':30}4  1\n{COMMENT}"), NAV],
    "external event": [before_epoch(OBS, "> 2024 02 06 00 10  6.5000000  5  0\n"), NAV],
    "cycle slips": [
        before_epoch(OBS, "> 2024 02 06 00 10  6.0000000  6  1\nG01         1.000\n"),
        NAV,
    ],
    "version 2 event": [before_epoch(OBS_2, f"{'':28}4  1\n{COMMENT}"), NAV],
    "clock offset field": [re.sub(r"(?m)^(>.*)", r"\1       0.000000000000", OBS), NAV],
    "other systems' orbits": [OBS, NAV.replace("\nG07", f"\n{GLONASS}G07")],
    "joined files": [synthetic.rinex_obs(EPOCHS[:9]) + synthetic.rinex_obs(EPOCHS[9:]), NAV + NAV],
    "two files sharing an epoch": [
        synthetic.rinex_obs(EPOCHS[:10]),
        synthetic.rinex_obs(EPOCHS[9:], 2),
        NAV,
    ],
    "cut last record": [synthetic.rinex_obs(observe(31)[1][30:])[:-25].join([OBS, ""]), NAV],
    "gzip": [gzip.compress(OBS.encode()), gzip.compress(NAV.encode())],
    "bzip2": [bz2.compress(OBS.encode()), NAV],
    "compress": [ncompress.compress(OBS.encode()), ncompress.compress(NAV.encode())],
    "zip of both": [zipped(a=OBS, b=gzip.compress(NAV.encode()))],
    "hatanaka": [COMPACT, NAV],
    "hatanaka, crlf, in .Z": [ncompress.compress(COMPACT.replace(b"\n", b"\r\n")), NAV],
}


@pytest.mark.parametrize("how", RINEX)
def test_rinex_as_it_really_comes(how, read):
    assert list(read(*RINEX[how])[0]) == list(read(OBS, NAV)[0])


def between_frames(added):
    return synthetic.ubx_orbits(ORBITS) + b"".join(
        added + synthetic.ubx_epoch(epoch) for epoch in EPOCHS
    )


BINARY = {
    "nmea": ([between_frames(NMEA)], None),
    "another station's rtcm": ([between_frames(synthetic.rtcm_epoch(EPOCHS[3]))], "RTCM frames"),
    "bad checksums": ([between_frames(synthetic.ubx_epoch(EPOCHS[0])[:-1] + b"?")], "checksums"),
    "false headers": (
        [between_frames(b"\xb5\x62\x02\x15\x00\x10\xb5\x62\x01\x01\xff\xff\xd3\x03")],
        "checksums",
    ),
    "half frames": ([between_frames(synthetic.ubx_epoch(EPOCHS[0])[:50])], "checksums"),
    "noise": ([between_frames(np.random.default_rng(0).bytes(3000))], None),
    "week 0": ([synthetic.ubx_epoch(EPOCHS[9], week=0) + UBX], "knew the week"),
    "weeks 1024 behind": (
        [
            synthetic.ubx_orbits(ORBITS)
            + b"".join(synthetic.ubx_epoch(e, week=1276) for e in EPOCHS)
        ],
        None,
    ),
    "short payload": ([between_frames(synthetic.ubx_frame(b"\x02\x15", b"abc"))], "damaged"),
    "cut last frame": ([UBX + synthetic.ubx_epoch(EPOCHS[0])[:-9]], "cut last"),
    "three files": (
        [
            synthetic.ubx_orbits(ORBITS),
            synthetic.ubx([], EPOCHS[:9]),
            synthetic.ubx([], EPOCHS[9:]),
        ],
        None,
    ),
    "cut gzip": ([gzip.compress(UBX)[:-4]], "cut last"),
}


@pytest.mark.parametrize("how", BINARY)
def test_ubx_as_it_really_comes(how, read):
    contents, counted = BINARY[how]
    epochs, notes = read(*contents)
    assert list(epochs) == list(read(UBX)[0])
    assert counted is None or counted in notes.skipped_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", [OBS, OBS_2, synthetic.android(EPOCHS), COMPACT], ids=["3", "2", "android", "crx"]
)
def test_a_file_cut_anywhere_keeps_its_whole_epochs_and_invents_nothing(text, read):
    whole = list(read(text, NAV, position_m=ANTENNA)[0])
    for cut in range(1, 700, 13):
        epochs = list(read(text[:-cut], NAV, position_m=ANTENNA)[0])
        assert len(epochs) >= 26
        assert epochs[:-1] == whole[: len(epochs) - 1]
        assert set(epochs[-1].residuals) <= set(whole[len(epochs) - 1].residuals)


def test_a_lost_epoch_line_costs_only_the_epochs_beside_it(read):
    epochs, notes = read(OBS.replace("> 2024 02 06 00 10 15.0000000", "garbage"), NAV)
    assert (len(epochs), notes.skipped["damaged records"]) == (28, 1)


def test_an_unhealthy_satellite_is_left_out(read):
    prn = EPOCHS[0].signals[0].prn
    epochs, notes = read(synthetic.ubx([o._replace(healthy=o.prn != prn) for o in ORBITS], EPOCHS))
    assert (epochs.headers["count"] == read(UBX)[0].headers["count"] - 1).all()
    assert notes.skipped["observations of unhealthy satellites"] == 30


def test_an_old_date_yields_to_the_ephemeris(read):
    epochs, notes = read(RTCM, day=date(2023, 5, 1))
    assert list(epochs) == list(read(RTCM)[0])
    assert DATE in notes.warnings["date"]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ([OBS], r"log0, line 7 onward: no GPS ephemeris; .*2024-02-06 with --nav"),
        (
            [OBS, synthetic.rinex_nav(synthetic.constellation(START_S - 86_400))],
            "ephemeris is for 2024-02-05",
        ),
        ([synthetic.ubx([], EPOCHS[9:]), UBX], r"log1, byte [\d,]+: time runs backwards"),
        ([OBS, OBS, NAV], "log1, line 7: time runs backwards"),
        ([RTCM], "--date"),
        ([synthetic.android(EPOCHS, restarts=lambda n: n), NAV], "Force full GNSS measurements"),
        ([NAV], "no observations"),
        ([NMEA * 20], "NMEA alone"),
        ([b"\x89PNG" + bytes(range(256))], "not a GNSS file"),
        ([OBS[:300]], "no END OF HEADER"),
        ([gzip.compress(OBS.encode())[:40] + bytes(500)], "compression is damaged"),
        ([b"PK\x03\x04 and no more"], "damaged zip"),
        ([gzip.compress(OBS.encode() + b"\0" * 40_000_000)], "longer than"),
        ([gzip.compress(UBX + bytes(40_000_000))], "expands over 200 times"),
        ([UBX, "time_s,sv,bias_m,bias_sigma_m\n"], "run them apart"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_named(contents, message, read):
    with pytest.raises(InputError, match=message):
        read(*contents, day=None)
