"""The real recordings."""

import re

import hatanaka
import numpy as np
import pytest
from helpers import CLEAN, attacked, column, load, need, read_csv, rms, shell, slow

from tsarm import Settings, State, Tracker
from tsarm.gnss.records import L1_WAVELENGTH_M
from tsarm.model.units import NS_PER_M
from tsarm.sim.injector import Injector
from tsarm.sim.scenarios import parse
from tsarm.tracking.calibrate import calibrate

NAV = "jammertest-2024/brdc.rnx"


@pytest.fixture
def run(cli, data, tmp_path):
    def run(pattern, *options):
        date = ["--date", "2018-07-14"] * pattern.startswith("rtcm")
        status, _, err = cli(
            "run", *sorted(data.glob(pattern)), *date, *options, "--out", tmp_path / "out.csv"
        )
        return (
            status,
            read_csv(tmp_path / "out.csv") if (tmp_path / "out.csv").exists() else [],
            err,
        )

    return run


def by_second(rows, name="measured_bias_ns"):
    return {round(float(row["time_s"])): float(row[name]) for row in rows if row[name]}


def median_difference(ours, theirs):
    shared = ours.keys() & theirs.keys()
    assert len(shared) > 0.7 * min(len(ours), len(theirs)) > 10
    return np.median([abs(ours[second] - theirs[second]) for second in shared])


@pytest.mark.parametrize("pattern", CLEAN)
def test_no_clean_recording_raises_an_alarm(pattern, run):
    status, rows, err = run(pattern, "--fail-on-attack")
    assert status == 0
    assert [row["state"] for row in rows].count("nominal") > 0.45 * len(rows)
    assert "position" not in err
    if re.search("steered|rinex2-doppler|ublox|ubx|android|jumps", pattern):
        assert ("steered to" in err) == bool(re.search("steered|rinex2-doppler", pattern))


@pytest.mark.parametrize(
    ("pattern", "message", "rows_kept"),
    [
        ("android-duty-cycled/*", "Force full GNSS measurements", True),
        ("android-no-nav/*", "no GPS ephemeris", False),
        ("ubx-no-nav/*", "no GPS ephemeris", False),
    ],
)
def test_unusable_recordings_say_why(pattern, message, rows_kept, run):
    status, rows, err = run(pattern)
    assert (status, bool(rows)) == (2, rows_kept)
    assert re.search(message, err)


def test_time_that_goes_back_within_a_log_is_an_attack(run):
    status, rows, err = run("rinex3-time-reverses/*", "--fail-on-attack")
    assert (status, "stated position is 1,4" in err) == (3, True)
    assert "time-jump" in {row["cause"] for row in rows}


@pytest.mark.parametrize("name", ["2_3_10_restored.obs", "2_3_10_restored.ubx", "2_3_10.obs"])
def test_the_jammertest_take_over_is_an_attack_across_the_receivers_reset(name, run, data):
    status, rows, _ = run(f"jammertest-2024/{name}", "--nav", data / NAV, "--fail-on-doubt")
    utc = np.array([row["utc"][:-1] for row in rows[-35:]], "datetime64[ns]")
    steps_s = np.diff(utc).astype(float) / 1e9
    assert (status, {row["state"] for row in rows[-35:]}) == (3, {"attack"})
    assert steps_s == pytest.approx(np.round(steps_s), abs=2e-6)
    assert set(np.round(steps_s)) == ({1} if "restored" in name else {1, 3})
    assert column(rows, "attack_ns")[-1] == pytest.approx(2e9, abs=2000)


@pytest.mark.parametrize("name", ["2_3_10.obs", "2_3_10_late_reset.ubx"])
def test_the_worst_case_covers_what_the_jammertest_logs_cannot_show(name, run, data):
    status, rows, _ = run(f"jammertest-2024/{name}", "--nav", data / NAV, "--fail-on-doubt")
    assert status in (3, 4)
    assert (column(rows, "worst_case_ns")[-27:] > 2.1e9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "status"),
    [
        ("jammertest-2024/[2b][_r][3d][_c][5.]*", 4),
        ("rinex3-ublox-46min/*", 4),
        ("ubx-coldstart/*ubx.gz", 4),  # the receiver's own flags are up throughout
        *((pattern, 0) for pattern in CLEAN if not re.search("ublox|poor|coldstart", pattern)),
    ],
)
def test_only_logs_with_a_gap_or_a_spell_of_disagreement_are_doubted(pattern, status, run):
    assert run(pattern, "--fail-on-doubt")[0] == status


def test_false_locks_are_holdover(run):
    rows = run("ubx-coldstart/*[sv].gz")[1]
    assert {row["state"] for row in rows[1115:]} == {"holdover"}


def test_rtcm_crosses_the_end_of_its_week(run):
    rows = run("rtcm3-week-rollover/*")[1]
    assert set(np.diff(column(rows, "time_s"))) == {1}
    assert (rows[100]["utc"][:13], rows[-1]["utc"][:13]) == ("2018-07-14T23", "2018-07-15T00")


def test_ubx_and_rinex_of_one_recording_agree(run, data):
    """The UBX part ends before the satellites send the ionosphere, which the RINEX file has."""
    rinex, (nav,) = by_second(run("ubx-coldstart/*[sv].gz")[1]), data.glob("ubx-coldstart/*nav.gz")
    assert median_difference(by_second(run("ubx-coldstart/*ubx.gz", "--nav", nav)[1]), rinex) < 10
    assert median_difference(by_second(run("ubx-coldstart/*ubx.gz")[1]), rinex) < 30


def rtklib_clock_ns(paths, folder, system="G"):
    if paths[0].suffix == ".ubx":
        shell(
            "convbin", "-r", "ubx", "-oi", "-o", folder / "a.obs", "-n", folder / "a.nav", paths[0]
        )
    else:
        for path in paths:
            content = hatanaka.decompress(path)
            (folder / ("a.obs" if b"OBSERVATION" in content[:80] else "a.nav")).write_bytes(content)
    mask = {"G": 1, "E": 8, "C": 32}[system]
    (folder / "a.conf").write_text(
        f"pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys={mask}\nout-outstat=state\n"
    )
    shell("rnx2rtkp", "-k", "a.conf", "-p", 0, "-o", "a.pos", "a.obs", "a.nav", cwd=folder)
    lines = [
        line.split(",")
        for line in (folder / "a.pos.stat").read_text().splitlines()
        if line.startswith("$CLK")
    ]
    return {
        round(int(week) * 604_800 + float(tow)): sum(map(float, ns))
        for _, week, tow, _, _, *ns in lines
    }


@pytest.mark.parametrize(
    "pattern",
    [
        "rinex2-doppler/*",
        "rinex2-ms-jumps/*[on]",
        slow("rinex3-day-30s/*"),
        "rinex3-no-doppler/*",
        slow("rinex3-steered/*"),
        "rinex3-ublox-25min/*",
        "rinex3-ublox-46min/*",
        "ubx-legacy/*",
        "ubx-m8t/*",
    ],
)
def test_measured_bias_is_rtklibs(pattern, run, data, tmp_path):
    need("rnx2rtkp", "convbin")
    theirs = rtklib_clock_ns(sorted(data.glob(pattern)), tmp_path)
    difference_ns = median_difference(by_second(run(pattern)[1]), theirs)
    print(f"{pattern}: {difference_ns:.1f} ns")
    assert difference_ns < 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "systems"),
    [
        ("rinex3-steered/*", "EC"),
        ("rinex3-day-30s/*", "EC"),
        ("rinex3-no-doppler/*", "E"),
        ("ubx-m8t/*", "E"),
        ("rinex3-outdoors/hdl2_0m.*", "E"),
        ("rinex3-outdoors/hdl1_2m.*", "E"),
    ],
)
def test_each_systems_clock_alone_is_rtklibs(pattern, systems, run, data, tmp_path):
    need("rnx2rtkp", "convbin")
    for system in systems:
        theirs = rtklib_clock_ns(sorted(data.glob(pattern)), tmp_path, system)
        difference_ns = median_difference(by_second(run(pattern, "--systems", system)[1]), theirs)
        print(f"{pattern} {system}: {difference_ns:.1f} ns")
        assert difference_ns < 30


def spoof_rinex(text, added):
    lines, epoch = text.splitlines(), -1
    for n, line in enumerate(lines):
        epoch += line.startswith(">")
        if epoch >= 0 and line.startswith("G") and line[3:17].strip():
            range_m, doppler_hz = (
                float(line[3:17]) + added[epoch, 0],
                float(line[35:49]) - added[epoch, 1] / L1_WAVELENGTH_M,
            )
            lines[n] = f"{line[:3]}{range_m:14.3f}{line[17:35]}{doppler_hz:14.3f}{line[49:]}"
    return "\n".join(lines) + "\n"


def spoof_android(text, added):
    lines, tags = text.splitlines(), {}
    for n, cells in enumerate(line.split(",") for line in lines):
        if cells[0] == "Raw":
            offset_m, rate_mps = added[tags.setdefault(cells[2], len(tags))]
            cells[14], cells[17] = (
                str(int(cells[14]) - round(offset_m * NS_PER_M)),
                str(float(cells[17]) + rate_mps),
            )
            lines[n] = ",".join(cells)
    return "\n".join(lines) + "\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "attack",
    [
        "step",
        "step-100m",
        "step-back-300m",
        "step-1ms",
        "type1",
        "type2",
        "random-ramp",
        "accel",
        "accel-back",
        "drag",
        "pull-and-hold",
        "ranges-only",
    ],
)
@pytest.mark.parametrize(
    ("name", "spoof", "onset"),
    [("rinex3-ublox-25min", spoof_rinex, 300), ("android-nexus9", spoof_android, 60)],
    ids=["u-blox", "nexus"],
)
def test_attacks_written_into_the_pseudoranges(name, spoof, onset, attack, data, tmp_path):
    nav, log = sorted((data / name).iterdir())
    epochs = load(log, nav)
    added = Injector(parse(f"{attack}:onset_s={onset}")).apply(epochs)[1]
    (tmp_path / "log").write_text(spoof(log.read_text(), added))
    clean, rows = Tracker().process(epochs), Tracker().process(load(tmp_path / "log", nav))

    last = np.flatnonzero(added[:, 0])[0] - 1
    error = (rows["bias_m"] - clean["bias_m"])[last:]
    since_s = (clean["time_ns"][last:] - clean["time_ns"][last]) / 1e9
    coasting = clean["bias_m"][last] + clean["drift_mps"][last] * since_s - clean["bias_m"][last:]
    limit_m = 5 if attack.startswith(("step", "type1")) else 1.5 * rms(coasting) + 15
    print(f"{name} {attack}: {rms(error):.1f} m of {limit_m:.1f}")
    assert rms(error) <= limit_m
    assert np.mean(abs(error) <= rows["bound_m"][last:]) >= 0.99
    assert State.ATTACK not in rows["state"][: last + 1]


def test_calibration_brings_a_gentle_attack_into_view(data):
    epochs = load(*(data / "rinex3-ublox-25min").iterdir())
    seconds = (epochs.headers["time_ns"] - epochs.headers["time_ns"][0]) / 1e9
    settings = Settings(oscillator=calibrate([epochs[seconds < 600]]).oscillator)
    assert State.ATTACK not in Tracker(settings).process(epochs)["state"]
    for onset_s, accel in [(650, 0.1), (900, -0.1), (1300, 0.1)]:
        rows = Tracker(settings).process(
            attacked(epochs, f"accel:accel_mps2={accel},onset_s={onset_s}")
        )
        assert 0 <= seconds[np.argmax(rows["state"] == State.ATTACK)] - onset_s <= 15
