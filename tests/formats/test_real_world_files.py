"""Logs as people really have them: misdated, mixed, miscounted or saved again."""

import re
import struct
from datetime import date

import numpy as np
import pytest
import synthetic

from tsarm.formats import android_nav
from tsarm.gnss.gps_time import WEEK_S, day_start_s
from tsarm.gnss.records import LeapSeconds
from tsarm.model.units import LIGHT_MPS
from tsarm.sim import ubx_frames
from tsarm.sim.constellation import ANTENNA, START_S

ORBITS, EPOCHS = synthetic.observe(40)
UBX, NAV = synthetic.ubx(ORBITS, EPOCHS), synthetic.rinex_nav(ORBITS)
OBS, ANDROID = synthetic.rinex_obs(EPOCHS), synthetic.android(EPOCHS)
DATE = ["--date", synthetic.DATE]


def assert_right(rows, count=40):
    """The last epoch is at 00:10:21 UTC by the receiver's clock, which is 5,340 m ahead."""
    assert (len(rows), rows[-1]["state"]) == (count, "nominal")
    assert rows[-1]["utc"][:23] == "2024-02-06T00:10:20.999"
    assert int(rows[-1]["utc"][20:29]) == pytest.approx(1e9 - 5340 / LIGHT_MPS * 1e9, abs=30)


def test_a_week_that_the_ephemerides_leave_open_is_said_to_be(run_on):
    end_s = (START_S // WEEK_S + 1) * WEEK_S
    orbits, epochs = synthetic.observe(40, end_s - 20)
    rows, err = run_on(synthetic.rtcm(orbits, epochs), "--date", "2024-02-17")
    assert "the week is open" in err
    later = synthetic.rtcm(orbits, epochs[:30]) + synthetic.rtcm(orbits, epochs[30:])
    assert "favour 2024-02-10;" in run_on(later, "--date", "2024-02-17")[1]
    rows, err = run_on(later, "--date", "2024-02-10")
    assert (rows[0]["utc"][:10], "warning" in err) == ("2024-02-10", False)


@pytest.mark.parametrize("patience", [1800, 20])
def test_a_late_ephemeris_corrects_the_date_and_the_wait_has_a_mend(patience, run_on, monkeypatch):
    monkeypatch.setattr("tsarm.formats.rtcm_time._PATIENCE", patience)
    orbits, epochs = synthetic.observe(170, START_S - 130)
    log = synthetic.rtcm([], epochs[:130]) + synthetic.rtcm(orbits, epochs[130:])
    rows, err = run_on(log, "--date", "2024-02-01")
    assert (rows[-1]["utc"][:19], rows[-1]["state"]) == ("2024-02-06T00:10:20", "nominal")
    assert ("not of --date" in err, "as its own --nav" in err) == (True, True)
    assert run_on(log, "--nav", log, *DATE)[0][20]["state"] == "nominal"


def test_rinex_that_is_1024_weeks_early(run_on):
    early = [text.replace("2024 02 06", "2004 06 22") for text in (OBS, NAV)]
    assert_right(run_on(*early, *DATE)[0])
    assert "may be 1,024 weeks early for 2024-02-06" in run_on(*early)[1]


def test_rawx_that_is_1024_weeks_early(run_on):
    rows, err = run_on(
        synthetic.ubx_orbits(ORBITS)
        + b"".join(ubx_frames.rawx(e, week=2300 - 1024) for e in EPOCHS)
    )
    assert_right(rows)
    assert "--date" in err


@pytest.mark.parametrize(("year", "before_s"), [(2017, 17), (2040, 18)])
def test_a_leap_second_is_second_60(year, before_s, run_on):
    start_s = day_start_s(date(year, 1, 1)) + before_s - 20
    orbits, epochs = synthetic.observe(40, start_s)
    week, day = divmod(start_s // 86_400 - (start_s % 86_400 < 100), 7)
    log = synthetic.ubx_orbits(orbits) + ubx_frames.utc_page(
        LeapSeconds(before_s, before_s + 1, week % 256, day + 1)
    )
    rows, _ = run_on(
        log + b"".join(ubx_frames.rawx(e, leap_s=before_s + (n > 20)) for n, e in enumerate(epochs))
    )
    assert [row["utc"][11:19] for row in rows[20:23]] == ["23:59:59", "23:59:60", "00:00:00"]


def test_a_step_in_the_applied_clock_offsets_is_seen(run_on):
    n = np.arange(40)
    steered = synthetic.rinex_obs(synthetic.observe(40, bias_m=0.0 * n, drift_mps=60.0)[1])
    offsets = iter((3000 + 60.0 * n + 8000 * (n >= 30)) / LIGHT_MPS)
    text = re.sub(r"(?m)^>.*", lambda line: f"{line[0]:41}{next(offsets):15.12f}", steered)
    rows, _ = run_on(text.replace("R    1", f"{'     1':60}RCV CLOCK OFFS APPL\nR    1"), NAV)
    assert [row["state"] for row in rows[29:31]] == ["nominal", "attack"]


def test_the_ephemeris_on_the_air_decides_the_health(run_on):
    newer = [o._replace(healthy=False, toe_s=o.toe_s + 7200, toc_s=o.toc_s + 7200) for o in ORBITS]
    ill = next(o for o in newer if o.prn == EPOCHS[0].signals[0].prn)
    rows, err = run_on(synthetic.ubx([*ORBITS, ill], EPOCHS))
    assert ("unhealthy" in err, int(rows[-1]["satellites"])) == (True, len(EPOCHS[-1].signals) - 1)


def with_count_bit(epoch):
    payload = bytearray(synthetic.ubx_epoch(epoch)[6:-2])
    payload[11] |= 128
    return synthetic.ubx_frame(b"\x02\x15", bytes(payload))


def one_too_many(text):
    return re.sub(r"(?m)(?<=\.0000000  0) *(\d+)", lambda count: f"{int(count[1]) + 1:3}", text)


def coarse_at_first(text):
    first = text.splitlines()[1].split(",")
    first[2:4] = "-1000000000", str(int(first[3]) + 3600 * 10**9)
    return text.replace("\n", f"\n{','.join(first)}\n", 1)


OTHER = synthetic.observe(80, bias_m=np.full(80, 9e4))[1]
HALVES = [
    e._replace(signals=e.signals[part]) for e in EPOCHS for part in (slice(3), slice(3, None))
]
P1_ONLY = synthetic.rinex_obs(EPOCHS, 2).replace(
    "P1    P2    C2    D2    S2    C1", "C1    P2    C2    D2    S2    P1"
)
PLACE = ["--position", ",".join(map(str, ANTENNA))]
READABLE = {
    "nmea-first": [b"$GNGGA,000000.00,,,,,0,00,99.99,,,,,,*78\r\n" * 2000 + UBX],
    "rtcm-first": [synthetic.rtcm(ORBITS, OTHER) + UBX],
    "two-stations": [
        synthetic.rtcm(ORBITS, [])
        + b"".join(
            synthetic.rtcm_legacy(e, 1004) + synthetic.rtcm_legacy(o, 1004, 7)
            for e, o in zip(EPOCHS, OTHER, strict=False)
        ),
        *DATE,
    ],
    **{
        f"rtcm-{kind}": [
            synthetic.rtcm(ORBITS, []) + b"".join(synthetic.rtcm_legacy(e, kind) for e in EPOCHS),
            *DATE,
            *PLACE,
        ]
        for kind in range(1001, 1005)
    },
    "rawx-count": [synthetic.ubx_orbits(ORBITS) + b"".join(map(with_count_bit, EPOCHS))],
    "rinex-3-count": [one_too_many(OBS), NAV],
    "rinex-2-count": [one_too_many(synthetic.rinex_obs(EPOCHS, 2)), NAV],
    "overlap": [synthetic.rinex_obs(EPOCHS[:25]), synthetic.rinex_obs(EPOCHS[15:]), NAV],
    "split-rinex": [synthetic.rinex_obs(HALVES), NAV],
    "split-ubx": [synthetic.ubx(ORBITS, HALVES)],
    "p1-alone": [P1_ONLY, NAV],
    "c1w-alone": [OBS.replace(" C1C", " C1W").replace("D1C S1C", "D1W S1W"), NAV],
    "stale-leap": [OBS.replace("R    1", f"{'    17':60}LEAP SECONDS\nR    1"), NAV],
    "android-coarse": [coarse_at_first(ANDROID), NAV],
    "android-carrier": [ANDROID.replace("1575420030", "23.0"), NAV],
    "android-megahertz": [
        ANDROID.replace("1575420030", "1575.42").replace("1176450050", "1176.45"),
        NAV,
    ],
    "android-spaces": [ANDROID.replace(",", ", "), NAV],
    "android-semicolons": [ANDROID.replace(",", ";").replace(".", ","), NAV],
    "android-quotes": [re.sub(r"[^,\n]+", r'"\g<0>"', ANDROID), NAV],
    "android-nav-lines": [synthetic.android_nav(ORBITS) + ANDROID],
}


@pytest.mark.parametrize("name", READABLE)
def test_nothing_sound_is_lost(name, run_on):
    rows, err = run_on(*READABLE[name])
    assert rows, err
    assert_right(rows)
    assert int(rows[-1]["satellites"]) == len(EPOCHS[-1].signals)


def test_words_that_a_phone_leaves_inverted_are_put_right():
    words, before, data = [], 0, np.random.default_rng(0).bytes(30)
    for source in (int.from_bytes(data[n : n + 3]) << 6 for n in range(0, 30, 3)):
        whole = (before & 3) << 30 | source
        parity = sum(
            ((whole & m).bit_count() & 1) << 5 - n for n, m in enumerate(android_nav._PARITY)
        )
        words.append(before := (source ^ 0x3FFFFFC0 * (before & 1)) | parity)
    assert any(word & 1 for word in words[:-1])
    assert b"".join(word.to_bytes(3) for word in android_nav._gps_words(tuple(words))) == data


def noise(start):
    rng = np.random.default_rng(0)
    return b"".join(start + rng.bytes(200) + b"$GPGGA,1*00\r\n" for _ in range(30))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([noise(b"$@ab" + struct.pack("<HH", 4027, 208))], "Septentrio SBF.*convbin -r sbf"),
        ([noise(b"\xaa\x44\x12")], "NovAtel.*RINEX"),
        ([noise(b"~~005")], "Javad.*RINEX"),
        ([noise(b"\x03\x02\x00\x57")], "Trimble.*RINEX"),
        ([noise(b"$BIN")], "Hemisphere.*convbin"),
        ([noise(b"")], "convbin"),
        ([b"$GPGGA,1*00\r\n" * 50], "NMEA alone"),
        ([ANDROID], 'no GPS ephemeris.*"Navigation Messages"'),
        ([ANDROID.splitlines(keepends=True)[0]], "Raw lines"),
        ([re.sub(r",-\d{19},", ",-1.39121E+18,", ANDROID), NAV], "FullBiasNanos has been rounded"),
        ([ANDROID.replace("16399", "x"), NAV], "the first: .*line 2: State is 'x'"),
        (["time_s,sv,bias_m,bias_sigma_m\n"], "a row for each satellite"),
        ([READABLE["rtcm-1001"][0], *DATE], "need the antenna's position"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause_in_the_formats_terms(given, words, run_on):
    rows, err = run_on(*given)
    assert (rows, bool(re.search(words, err)), "RXM-RAWX" in err) == (None, True, False), err


def test_a_blank_bias_is_a_missing_satellite(run_on):
    lines = [f"{t},G{n},{['', 'NaN', 5, 6][n]},3" for t in range(20) for n in range(4)]
    rows, _ = run_on("time_s,sv,bias_m,bias_sigma_m\n" + "\n".join(lines) + "\n")
    assert {row["satellites"] for row in rows} == {"2"}


@pytest.mark.parametrize("seed", range(4))
def test_a_walking_phone_gets_the_warning_about_motion(seed, run_on):
    orbits, epochs = synthetic.observe(200, velocity_mps=1.3, seed=seed)
    rng = np.random.default_rng(seed)
    noisy = [
        e._replace(
            signals=[s._replace(rate_mps=s.rate_mps + rng.normal(0, 0.15)) for s in e.signals]
        )
        for e in epochs
    ]
    rows, err = run_on(synthetic.android(noisy), synthetic.rinex_nav(orbits), *PLACE)
    assert "is moving at" in err
    assert "attack" not in {row["state"] for row in rows or ()}
