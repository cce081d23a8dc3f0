"""The contract of tsarm_signs.h. test_signals.py has what the signs see, and what follows."""

import math
import random

import pytest
import synthetic
from helpers import TOP, need, shell

from tsarm import ClockEvent, InputError
from tsarm.bindings import raw
from tsarm.bindings.interface import ffi
from tsarm.bindings.library import PREBUILT, own_library
from tsarm.gnss.records import Observed, ReceiverWarning, Signal
from tsarm.gnss.signs import Monitor
from tsarm.model import standard
from tsarm.sim.takeover import Signals

TREE = TOP / "generated_c" / PREBUILT.name
ALL = [100 * system + number for system in range(3) for number in range(1, 41)]


def sky(second, prns=ALL[:8], code_m=0.0, cn0_dbhz=45.0, gap_m=3.0):
    signals = [
        Signal(prn, 2e7 + code_m, cn0_dbhz=cn0_dbhz, phase_m=2e7, lock=1, band_gap_m=gap_m)
        for prn in prns
    ]
    return Observed(round(second * 1e9), signals, "")


def watched(epochs):
    monitor = Monitor()
    return [monitor.signs(epoch)[0] for epoch in epochs]


def suspect(signs):
    return {name for each in signs for name, ratio in each._asdict().items() if ratio >= 1}


def test_each_ratio_is_its_measure_over_its_limit():
    after = {"code_m": 10.0, "cn0_dbhz": 46.5, "gap_m": 203.0}
    signs = watched([*map(sky, range(100)), *(sky(t, **after) for t in range(100, 105))])
    assert signs[99][:3] == (0, 0, 0)
    assert signs[-1][:3] == pytest.approx((10 / 5, 1.5 / 0.5, 200 / 50))


def test_the_test_ratio_tells_nothing_checked_from_nothing_seen_and_has_a_top():
    monitor = Monitor()
    epochs = sky(0), sky(1, gap_m=3.0), sky(2, gap_m=1e9), sky(3, gap_m=1e9)
    assert [monitor.signs(epoch)[1] for epoch in epochs] == [0, 0.001, 0.001, 1000]


@pytest.mark.parametrize("gone_s", [1, 20])
def test_satellites_that_come_back_bring_no_sign_from_their_past(gone_s):
    """In some receivers the code leaves the carrier steadily: in TEXBAT's, at 0.06 m/s."""
    epochs = [sky(t, [] if 900 <= t < 900 + gone_s else ALL[:8], 0.06 * t) for t in range(1000)]
    signs = watched(epochs)
    assert (suspect(signs), signs[-1].code_minus_carrier < 1) == (set(), True)


def test_a_lasting_change_between_the_bands_ends_as_the_satellites_set():
    def in_view(t):
        return [prn for prn in range(1, 25) if (t / 1800 + prn) % 24 < 8]

    day_s = 86_400
    times = range(0, 2 * day_s, 30)
    signs = watched(sky(t, in_view(t), gap_m=3.0 + 200 * (t >= day_s)) for t in times)
    seen_s = [t - day_s for t, each in zip(times, signs, strict=True) if each.bands >= 1]
    assert (seen_s[0], 3600 < seen_s[-1] < 4 * 3600) == (30, True)


def test_more_satellites_than_places_in_any_order_still_show_a_take_over():
    rng = random.Random(0)
    signs = watched(
        sky(t, rng.sample(ALL, len(ALL)), 10.0 * (t >= 100), 45.0 + 2 * (t >= 100))
        for t in range(110)
    )
    assert (suspect(signs[:100]), suspect(signs)) == (set(), {"code_minus_carrier", "cn0_rise"})


def test_new_satellites_take_the_places_of_those_that_are_gone_and_not_their_past():
    epochs = [sky(t, ALL[:64], cn0_dbhz=40.0) for t in range(100)]
    epochs += [sky(t, ALL[64:], 9.0, 45.0 + 2 * (t >= 200), 300.0) for t in range(100, 210)]
    signs = watched(epochs)
    assert (suspect(signs[:200]), suspect(signs)) == (set(), {"cn0_rise"})


@pytest.mark.parametrize("prns", [[1, 1, 1, 1, 2, 3], [0, 100, 301, -5, 1, 2, 3]])
def test_repeated_and_unknown_satellites_do_not_count_towards_four(prns):
    assert all(map(math.isnan, watched(sky(t, prns) for t in range(100))[-1]))


@pytest.mark.parametrize("bad", [0.0, math.nan, math.inf, -1e300])
@pytest.mark.parametrize(("field", "lost"), [("phase_m", 0), ("cn0_dbhz", 1)])
def test_a_bad_measurement_costs_only_its_own_sign(field, lost, bad):
    epochs = [sky(t) for t in range(100)]
    for epoch in epochs:
        epoch.signals[:] = [signal._replace(**{field: bad}) for signal in epoch.signals]
    assert [*map(math.isnan, watched(epochs)[-1][:3])] == [k == lost for k in range(3)]


def test_a_restart_between_two_samples_still_breaks_the_code_from_its_past():
    epochs = [sky(n / 5, code_m=10.0 * (n >= 502)) for n in range(600)]
    assert suspect(watched(epochs)) == {"code_minus_carrier"}
    epochs[502] = epochs[502]._replace(clock_event=ClockEvent.RESTART)
    assert suspect(watched(epochs)) == set()


def test_a_warning_holds_for_a_minute_and_only_its_own_message_lowers_it():
    monitor = Monitor()
    monitor.hear(ReceiverWarning("MON-RF", False, 3))
    monitor.hear(ReceiverWarning("MON-HW", False, 1))
    monitor.hear(ReceiverWarning("NAV-STATUS", True, 2))
    assert monitor.signs(sky(1000))[0][3:] == (1.0, 1.5)
    monitor.hear(ReceiverWarning("NAV-STATUS", True, 1))
    assert monitor.signs(sky(1060))[0][3:] == (0.5, 1.5)
    assert math.isnan(monitor.signs(sky(1061))[0].jamming_flag)


def test_bad_calls_are_refused():
    watch, c = raw.Watch(), own_library()._c
    for call in (
        lambda: watch.warn(True, c.TSARM_SIGNS_SOURCES, 1),
        lambda: watch.warn(True, 0, 4),
        lambda: watch.step(4 * 10**18 + 1, 0, []),
        lambda: watch.step(0, 3, []),
    ):
        with pytest.raises(InputError, match="out of range"):
            call()
    zeroed = ffi.new("int64_t[]", len(watch._memory))
    unready, signs, result = ffi.cast("tsarm_signs_t *", zeroed), watch._signs, watch._result
    assert c.tsarm_signs_step(unready, 0, 0, ffi.NULL, 0, result) == c.TSARM_ERROR_CONFIG
    assert c.tsarm_signs_warn(unready, 0, 0, 0) == c.TSARM_ERROR_CONFIG
    assert c.tsarm_signs_step(signs, 0, 0, ffi.NULL, -1, result) == c.TSARM_ERROR_SATELLITES
    assert {
        c.tsarm_signs_init(ffi.NULL),
        c.tsarm_signs_warn(ffi.NULL, 0, 0, 0),
        c.tsarm_signs_step(ffi.NULL, 0, 0, ffi.NULL, 0, result),
        c.tsarm_signs_step(signs, 0, 0, ffi.NULL, 1, result),
        c.tsarm_signs_step(signs, 0, 0, ffi.NULL, 0, ffi.NULL),
    } == {c.TSARM_ERROR_NULL}


def test_the_signs_need_no_compiler_even_with_a_changed_qp(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("TSARM_CACHE", str(tmp_path))
    monkeypatch.setattr(standard, "is_standard", lambda: False)
    own_library.cache_clear()
    (signals := Signals(200)).take_over(150)
    assert suspect(watched(signals.epochs())) == {"code_minus_carrier", "cn0_rise"}


def test_the_python_tracker_gets_the_signs_too(cli, tmp_path):
    (signals := Signals(100)).take_over(80)
    (tmp_path / "log").write_bytes(synthetic.ubx(signals.orbits, signals.epochs()))
    _, out, _ = cli("run", tmp_path / "log", "--solver", "reference", "--out", tmp_path / "out")
    assert "the signals became stronger" in out
    assert ",signals," in (tmp_path / "out").read_text().replace("\n", ",")


@pytest.mark.slow
def test_firmware_that_does_not_use_them_does_not_link_them(tmp_path):
    need("cmake", "nm")
    shell("cmake", "-S", TREE, "-B", tmp_path, "-DCMAKE_C_FLAGS=-O0")
    shell("cmake", "--build", tmp_path)
    for name in ("tsarm_signs", "tsarm_find_motion"):
        assert name in shell("nm", tmp_path / "libtsarm.a")
        assert name not in shell("nm", tmp_path / "tsarm_example")


@pytest.mark.slow
def test_damage_under_the_sanitizers(tmp_path):
    sanitized = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    sources = TOP / "tests/c/fuzz_raw.c", *TREE.glob("src/tsarm_signs*.c")
    sources += TREE / "src/tsarm_motion.c", TREE / "src/tsarm_residual.c"
    shell("cc", "-O1", *sanitized, f"-I{TREE}/include", *sources, "-lm", cwd=tmp_path)
    assert min(map(int, shell(tmp_path / "a.out").split())) > 2000
