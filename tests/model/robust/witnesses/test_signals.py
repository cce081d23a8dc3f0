"""The signs of a take-over in the signals, and what the tracker makes of them."""

import io
import struct

import numpy as np
import pytest
import synthetic
from helpers import attacked, column, load, read_csv
from pyubx2 import GET, UBXMessage

from tsarm import Cause, Epoch, InputError, State, Status, Tracker
from tsarm.formats import android, ubx_warnings
from tsarm.formats.binary import Decoder
from tsarm.formats.recording import InputOptions, Recording
from tsarm.gnss.dating import Dating
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import L1_WAVELENGTH_M, Observed
from tsarm.gnss.signs import History, Monitor
from tsarm.model.epoch import Epochs
from tsarm.model.oscillator import OCXO, TCXO
from tsarm.model.units import NS_PER_M
from tsarm.sim.receiver import Receiver
from tsarm.sim.takeover import Signals
from tsarm.tracking.summary import Summary


def seen(signals):
    monitor, history = Monitor(), History()
    for epoch in signals.epochs():
        history.add(epoch.time_ns, monitor.signs(epoch)[0])
    return set(history.sightings)


def tracked(signals, tmp_path):
    (tmp_path / "log.ubx").write_bytes(synthetic.ubx(signals.orbits, signals.epochs()))
    return Tracker().process(load(tmp_path / "log.ubx"))


def push_mps(signals, at_s):
    """As gentle as a gust: 0.15 m/s^2 up to 5 m/s, and back."""
    return np.interp(signals.t[:, 0] - at_s, [0, 33, 60, 93], [0, 5, 5, 0])


@pytest.mark.parametrize(
    ("gain_db", "code_m", "signs"),
    [(4, 0, {"cn0_rise"}), (0, 12, {"code_minus_carrier"}), (0, 0, set())],
)
def test_each_sign_is_seen_alone(gain_db, code_m, signs):
    (signals := Signals(300)).take_over(150, gain_db, code_m)
    assert seen(signals) == signs


def test_a_spoofer_of_one_band_leaves_the_other_behind():
    (signals := Signals(300)).push(push_mps(signals, 150), both_bands=False)
    assert seen(signals) == {"bands"}


def test_a_gentle_push_is_an_alarm_only_after_a_take_over(tmp_path):
    (signals := Signals(700)).push(push_mps(signals, 500))
    assert tracked(signals, tmp_path)["state"][-1] == State.NOMINAL
    signals.take_over(400)
    rows = tracked(signals, tmp_path)
    error_m = abs(rows["bias_m"] - signals.clock[:, 0])
    assert set(rows["state"][530:]) == {State.ATTACK}
    assert (error_m <= rows["worst_case_m"])[20:].all()


def test_a_take_over_alone_is_listed_and_costs_no_service(tmp_path):
    (signals := Signals(1000)).take_over(200)
    rows = tracked(signals, tmp_path)
    (stretch,) = Summary.of([rows]).stretches
    assert (set(rows["state"][20:]), stretch.causes) == ({State.NOMINAL}, [Cause.SIGNALS])
    assert (rows["bound_m"][200:].max() < 15, rows["cause"][-1]) == (True, Cause.NONE)


def rises(signals):
    signals.tracked[:300, np.flatnonzero(signals.tracked[0])[:3]] = False
    signals.cn0_dbhz += np.linspace(0, 4, len(signals.t))[:, None] * (np.arange(24) % 2)


def steps_its_code(signals):
    signals.range_m += 93.0 * (signals.t // 40 % 2)
    signals.second_m += 93.0 * (signals.t // 40 % 2)


NATURE = {
    "slips": lambda signals: signals.slip(0.03),
    "outage": lambda signals: signals.cover(300, 100, 40),
    "covered": lambda signals: signals.cover(150, 400, 12),
    "rises": rises,
    "ionosphere": lambda signals: signals.disturb_ionosphere(2.0),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("happens", [*NATURE.values(), steps_its_code], ids=[*NATURE, "steps"])
def test_nature_shows_no_sign(happens, seed):
    happens(signals := Signals(700, seed))
    assert seen(signals) == set()


def test_nature_raises_no_alarm_even_if_the_antenna_was_covered_from_the_start(tmp_path):
    (signals := Signals(900)).cover(0, 120, 10)
    for happens in NATURE.values():
        happens(signals)
    rows = tracked(signals, tmp_path)
    assert (State.ATTACK in rows["state"], Cause.SIGNALS in rows["cause"]) == (False, True)


@pytest.mark.parametrize(
    ("first", "last", "alarm"), [(700, 705, True), (100, 105, False), (0, 999, False)]
)
def test_a_sign_counts_for_ten_minutes_unless_it_was_there_in_warm_up(first, last, alarm):
    gust = "curve:rates_mps=5/0,every_s=15,onset_s=800"
    epochs = attacked(Receiver(0, TCXO).take(1000).epochs, gust)
    epochs.headers["signal_test_ratio"][first:last] = 1.0
    rows = Tracker().process(epochs)
    assert (rows["state"][-1] == State.ATTACK) == alarm
    assert set(rows["signals_status"][first:last]) == {Status.SUSPECT}


@pytest.mark.parametrize("ratio", [-1.0, np.nan, np.inf])
def test_a_test_ratio_that_is_no_number_is_refused(ratio):
    with pytest.raises(InputError, match="signal_test_ratio"):
        Tracker().step(Epoch(0, signal_test_ratio=ratio))


@pytest.mark.parametrize(
    ("name", "fields", "levels"),
    [
        ("NAV-STATUS", {"spoofDetState": 2, "psmState": 3, "carrSoln": 3}, [2]),
        ("MON-HW", {"jammingState": 3, "rtcCalib": 1, "xtalAbsent": 1}, [3]),
        ("MON-RF", {"nBlocks": 2, "jammingState_01": 1, "jammingState_02": 2}, [2]),
    ],
)
def test_the_receivers_flags_are_read_as_pyubx2_writes_them(name, fields, levels):
    frame = UBXMessage(name[:3], name, GET, **fields).serialize()
    assert [w.level for w in ubx_warnings.decode(frame[2:4], frame[6:-2])] == levels


@pytest.mark.parametrize(
    "payload", [struct.pack("<B3xB3xB3x", 1, 0b011, 0b0111), bytes([2, 0b0111_011, 0, 0])]
)
def test_both_versions_of_sec_sig_are_read(payload):
    found = ubx_warnings.decode(b"\x27\x09", payload)
    assert [(w.of_spoofing, w.level) for w in found] == [(True, 3), (False, 1)]


def test_the_receivers_flag_is_listed_and_named(cli, tmp_path):
    orbits, epochs = synthetic.observe(80)
    flag = UBXMessage("NAV", "NAV-STATUS", GET, spoofDetState=2).serialize()
    log = synthetic.ubx(orbits, epochs[:50]) + flag + synthetic.ubx([], epochs[50:])
    (tmp_path / "log.ubx").write_bytes(log)
    status, out, _ = cli("run", tmp_path / "log.ubx", "--fail-on-doubt", "--out", tmp_path / "o")
    assert (
        status,
        "In 30 epochs from 2024-02-06T00:10:32Z, the receiver reported spoofing" in out,
    ) == (4, True)


def msm_with_two_bands(gap_ms):
    fields = [
        (1077, 12),
        (0, 12),
        (1000, 30),
        (0, 19),
        (1 << 63, 64),
        (1 << 30 | 1 << 16, 32),
        (3, 2),
    ]
    fields += [(70, 8), (0, 4), (0, 10), (0, 14), (0, 20), (round(gap_ms * 2**29), 20)]
    fields += [(2**11, 24), (0, 24), (500, 10), (0, 10), (0, 2), (720, 10), (0, 10), (0, 30)]
    return synthetic.rtcm_frame(*fields)


def test_rtcm_gives_the_phase_and_the_second_band():
    legacy = [(1004, 12), (0, 12), (2000, 30), (0, 1), (1, 5), (0, 4), (1, 6), (0, 1), (5, 24)]
    legacy += [(0, 27), (70, 8), (180, 8), (0, 2), (150, 14), (0, 35)]
    for frame in (msm_with_two_bands(3 * NS_PER_M / 1e6), synthetic.rtcm_frame(*legacy)):
        decoder = Decoder(Notes(), synthetic.START_S * 10**9)
        records = [*decoder.read(io.BytesIO(frame).read, ""), *decoder.finish()]
        ((signal,),) = (r.signals for r in records if isinstance(r, Observed))
        assert signal.band_gap_m == pytest.approx(3, abs=0.01)
        assert abs(signal.phase_m - signal.pseudorange_m) < 1


def test_android_gives_the_phase_and_the_second_band():
    head, *rows = synthetic.android(synthetic.observe(2)[1]).splitlines()
    lines = [f"{head},AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters"]
    lines += [f"{row},{(1, 5)[n > 4]},12.5" for n, row in enumerate(rows)]
    first = next(android.read(enumerate(lines), "", notes := Notes(), Dating(notes, None)))
    assert [(s.phase_m, s.lock) for s in first.signals[2:4]] == [(12.5, 1), (12.5, 0)]
    assert first.signals[0].band_gap_m == pytest.approx(900 / NS_PER_M)


def test_rinex_gives_the_phase_and_the_second_band(tmp_path):
    (signals := Signals(200)).take_over(120, 0, 12)
    signals.second_m += 1e5 * (signals.t >= 150)
    types = ("G    4 C1C L1C D1C C5Q", "SYS / # / OBS TYPES")
    text = synthetic.header(
        ("     3.04           OBSERVATION DATA    G", "RINEX VERSION / TYPE"), types
    )
    for epoch in signals.epochs():
        when = synthetic.calendar(epoch.time_ns // 10**9)
        text += f"> {when:%Y %m %d %H %M}{when.second:11.7f}  0{len(epoch.signals):3}\n"
        for s in epoch.signals:
            cycles = np.array([s.phase_m, -s.rate_mps]) / L1_WAVELENGTH_M
            values = s.pseudorange_m, *cycles, s.pseudorange_m + s.band_gap_m
            text += f"G{s.prn:02}" + "".join(f"{value:14.3f}  " for value in values) + "\n"
    (tmp_path / "obs").write_text(text)
    (tmp_path / "nav").write_text(synthetic.rinex_nav(signals.orbits))
    list(Recording([tmp_path / "obs", tmp_path / "nav"], notes := Notes()))
    assert set(notes.signs.sightings) == {"code_minus_carrier", "bands"}


@pytest.mark.parametrize(
    ("bias_m", "steered"), [(20.0, True), (299_800.0, True), (70_000.0, False)]
)
def test_a_good_clock_that_stands_still_away_from_zero_is_not_called_steered(bias_m, steered):
    epochs = Receiver(0, OCXO).observe(np.tile([bias_m, 0.0], (200, 1))).epochs
    assert Summary.of([Tracker().process(epochs)]).steering.likely == steered


def test_tracking_begins_once_the_satellites_agree_with_the_given_position(tmp_path):
    orbits, true = synthetic.observe(200)
    moved = synthetic.observe(200, velocity_mps=10.0)[1][-1]
    off_m = {s.prn: s.pseudorange_m for s in moved.signals}
    off_m = {s.prn: off_m[s.prn] - s.pseudorange_m for s in true[-1].signals}
    for epoch in true[:100]:
        epoch.signals[:] = [
            s._replace(pseudorange_m=s.pseudorange_m + off_m[s.prn]) for s in epoch.signals
        ]
    (tmp_path / "log").write_bytes(synthetic.ubx(orbits, true))
    recording = Recording(
        [tmp_path / "log"], notes := Notes(), InputOptions(position_m=synthetic.ANTENNA)
    )
    rows = Tracker().process(Epochs.join(recording))
    assert "or the signals are spoofed" in notes.warnings["given"]
    assert (rows["satellites"][:100].any(), set(rows["state"][125:])) == (False, {State.NOMINAL})
    assert abs(rows["bias_m"][-1] - (3000 + 60 * 199)) < rows["bound_m"][-1] < 20


def test_texbat_ds2_is_caught_before_300_ns(cli, data, tmp_path):
    """The receiver has an external reference, and its true bias is within 10 ns of 236,273 ns."""
    files = "--out", tmp_path / "out.csv", "--report", tmp_path / "page.html"
    status, out, err = cli("run", *sorted(data.glob("texbat/[bd]*")), "--fail-on-attack", *files)
    rows, page = read_csv(tmp_path / "out.csv")[10:], (tmp_path / "page.html").read_text()
    error_ns = abs(column(rows, "bias_ns") - 236_273)
    print(f"worst error {error_ns.max():.0f} ns")
    assert (status, {row["state"] for row in rows[137:]}) == (3, {"attack"})
    assert error_ns.max() < 300
    assert (error_ns <= column(rows, "worst_case_ns")).all()
    for said in ("the signals became stronger", "the code moved against the carrier"):
        assert (said in out, said in page) == (True, True)
    assert ("rise of C/N0" in page, "steer" in err) == (True, False)


def test_texbat_s_clean_log_is_vouched_for(cli, data, tmp_path):
    paths = sorted(data.glob("texbat/[bc]*"))
    status, _, err = cli("run", *paths, "--fail-on-doubt", "--out", tmp_path / "out.csv")
    assert (status, "steer" in err) == (0, False)
