"""A tree's example/raw_timing.c, which the manual shows, against `tsarm run`."""

import shutil
import subprocess

import numpy as np
import pytest
import synthetic
from helpers import STRICT, TOP, column, need, read_csv, shell
from raw_recording import encoded, records_of
from synthetic import ANTENNA, observe

from tsarm import Cause, ClockEvent, Spec, State, generate
from tsarm.bindings.library import PREBUILT
from tsarm.codegen.names import renamed
from tsarm.gnss.records import ReceiverWarning
from tsarm.model.units import MS_M, NS_PER_M
from tsarm.targets.processors import TARGETS

pytestmark = pytest.mark.slow

TREE, HARNESS = TOP / "generated_c" / PREBUILT.name, TOP / "firmware_harness"
LINE = np.dtype([(name, np.int64) for name in ("good", "state", "cause", "utc_ns", "cost")])
# The navigation file, the antenna and GPS minus UTC.
SITES = {
    "texbat": ("brdc2580.12n", (-741990.3, -5462227.0, 3198021.5), 16),
    "jammertest-2024": ("brdc.rnx", (2176402.6, 622732.4, 5942948.8), 18),
}
JAMMERTEST = [
    f"jammertest-2024/2_3_10{variant}"
    for variant in (".obs", "_restored.obs", "_restored.ubx", "_late_reset.ubx")
]
DS2, CLEAN = "texbat/ds2.obs.gz", "texbat/cleanStatic.obs.gz"
GPS_EPOCH_UNIX_NS = 315_964_800 * 10**9


def built(folder, *options):
    need("cmake")
    shell("cmake", "-S", HARNESS / "timing_example", "-B", folder, f"-DTSARM_TREE={TREE}", *options)
    shell("cmake", "--build", folder)
    return folder / "play"


def parsed(text):
    *lines, stack = text.splitlines()
    return np.array([tuple(map(int, line.split())) for line in lines], LINE), int(stack)


def played(program, recording, folder):
    (folder / "recording").write_bytes(recording)
    return parsed(shell(program, folder / "recording"))[0]


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    folder = tmp_path_factory.mktemp("play")
    program = built(folder, "-DCMAKE_C_FLAGS=-fsanitize=undefined -fno-sanitize-recover=all")
    return lambda recording: played(program, recording, folder)


def real(data, log):
    """A log's paths, its antenna, and its recording for the program."""
    nav, antenna_m, leap_s = SITES[log.partition("/")[0]]
    paths = (data / log).with_name(nav), data / log
    return paths, antenna_m, encoded(records_of(*paths), antenna_m, leap_s)


def error_ns(lines, epochs, bias_m):
    """Against a simulated receiver's true time."""
    tags_ns = np.array([epoch.time_ns for epoch in epochs])
    return lines["utc_ns"] - (tags_ns + GPS_EPOCH_UNIX_NS - 18 * 10**9) + bias_m * NS_PER_M


def steady_m(count):
    return 3000.0 + 60 * np.arange(count)


def lengthened(epochs, by_m):
    """`by_m` takes the epoch's index and the satellite."""
    for n, epoch in enumerate(epochs):
        epoch.signals[:] = [
            s._replace(pseudorange_m=s.pseudorange_m + by_m(n, s.prn)) for s in epoch.signals
        ]
    return epochs


@pytest.mark.parametrize("log", [DS2, CLEAN, *JAMMERTEST, "jammertest-2024/2_3_5.obs"])
def test_it_gives_the_alarms_and_the_time_of_tsarm_run(log, play, data, cli, tmp_path):
    paths, antenna_m, recording = real(data, log)
    position = "--position=" + ",".join(map(str, antenna_m))
    assert cli("run", *paths, position, "--out", tmp_path / "out.csv")[0] == 0
    rows, lines = read_csv(tmp_path / "out.csv"), play(recording)
    assert [State(s).name.lower() for s in lines["state"]] == [row["state"] for row in rows]
    assert [Cause(c)._word for c in lines["cause"]] == [row["cause"] for row in rows]
    utc_ns = np.array([row["utc"].rstrip("Z") for row in rows], "datetime64[ns]").astype(np.int64)
    apart_ns = abs(lines["utc_ns"] - utc_ns).max()
    print(f"{log}: {apart_ns} ns apart; {lines['good'].sum()} of {len(lines)} epochs are good")
    assert apart_ns <= 10
    assert (column(rows, "worst_case_ns")[lines["good"] == 1] <= 1000).all()


def test_texbat_s_push_is_taken_out_and_its_clean_log_is_served(play, data):
    """The receiver's true bias is within 10 ns of 236,273 ns."""
    paths, _, recording = real(data, DS2)
    tags_ns = np.array([r.time_ns for r in records_of(*paths) if hasattr(r, "signals")])
    lines = play(recording)
    wrong_ns = abs(tags_ns + GPS_EPOCH_UNIX_NS - 16 * 10**9 - lines["utc_ns"] - 236_273)[10:]
    print(f"worst error {wrong_ns.max()} ns, and {wrong_ns[-1]} ns at the end")
    assert (wrong_ns.max() < 300, set(lines["state"][150:])) == (True, {State.ATTACK})
    assert play(real(data, CLEAN)[2])["good"][10:].all()


@pytest.mark.parametrize("log", JAMMERTEST)
def test_no_time_is_passed_once_jammertest_s_spoofer_has_the_receiver(log, play, data):
    """Its time is 2 s off, and it has the receiver soon after 13:57:40 UTC."""
    lines = play(real(data, log)[2])
    captured = lines["utc_ns"] // 10**9 % 86_400 >= 13 * 3600 + 57 * 60 + 40
    assert captured.sum() > 20
    assert (lines["good"][captured].any(), lines["good"][~captured].any()) == (False, True)


def test_bad_satellites_and_an_outage_cost_only_themselves(play):
    orbits, epochs = observe(120)
    unhealthy, unknown, wild = (signal.prn for signal in epochs[0].signals[:3])
    orbits = [e._replace(healthy=e.prn != unhealthy) for e in orbits if e.prn != unknown]
    wrong_m = {unhealthy: 900.0, unknown: 900.0, wild: np.nan}
    epochs = lengthened(epochs, lambda _, prn: wrong_m.get(prn, 0))
    for epoch in epochs:
        epoch.signals.append(epoch.signals[0]._replace(prn=301))
    for epoch in epochs[60:65]:
        epoch.signals.clear()
    lines = play(encoded([*orbits, *epochs], ANTENNA))
    assert (lines["good"][:10].any(), lines["good"][10:].all()) == (False, True)
    assert set(lines["cause"][60:65]) == {Cause.NO_SIGNAL}
    assert abs(error_ns(lines, epochs, steady_m(120)))[10:].max() < 30


@pytest.mark.parametrize("declared", [True, False])
def test_a_step_is_followed_only_if_a_receiver_that_declares_them_does_so(declared, play):
    bias_m = 0.49 * MS_M + 60 * np.arange(100) - MS_M * (np.arange(100) >= 50)
    orbits, epochs = observe(100, bias_m=bias_m)
    epochs = [epoch._replace(declares_steps=True) for epoch in epochs]
    epochs[50] = epochs[50]._replace(clock_event=ClockEvent.RESET * declared)
    lines = play(encoded([*orbits, *epochs], ANTENNA))
    assert (State.ATTACK in lines["state"]) != declared


@pytest.mark.parametrize("timer_ns", [None, range(0, 100 * 10**9, 10**9)], ids=["rate", "timer"])
@pytest.mark.parametrize("jump_s", [-2, -1, 3600])
def test_a_jump_of_the_tags_passes_no_wrong_time(jump_s, timer_ns, play):
    orbits, true = observe(100)
    forged = observe(100, start_s=synthetic.START_S + jump_s, orbits_s=synthetic.START_S)[1]
    lines = play(encoded([*orbits, *true[:50], *forged[50:]], ANTENNA, 18, timer_ns))
    assert lines["good"][10:50].all()
    assert abs(error_ns(lines, true, steady_m(100)))[lines["good"] == 1].max() < 1000


@pytest.mark.parametrize("has_timer", [True, False])
def test_after_missing_epochs_the_time_is_passed_only_with_a_timer(has_timer, play):
    orbits, epochs = observe(100)
    del epochs[50:53]
    timer_ns = [epoch.time_ns - epochs[0].time_ns for epoch in epochs] * has_timer
    assert set(play(encoded([*orbits, *epochs], ANTENNA, 18, timer_ns))["good"][50:]) == {has_timer}


@pytest.mark.parametrize("speed_mps", [0.3, 3.0, 30.0])
def test_a_spoofer_who_moves_the_position_passes_no_wrong_time(speed_mps, play):
    orbits, epochs = observe(400, velocity_mps=speed_mps)
    lines = play(encoded([*orbits, *epochs], ANTENNA))
    assert abs(error_ns(lines, epochs, steady_m(400)))[lines["good"] == 1].max(initial=0) < 1000


@pytest.mark.parametrize("off_m", [100.0, 500.0, 1000.0, 5000.0, 1e6])
def test_a_wrong_height_of_the_antenna_passes_no_wrong_time(off_m, play):
    """The height is the worst case, since it changes all ranges the same way."""
    orbits, epochs = observe(60)
    lines = play(encoded([*orbits, *epochs], ANTENNA * (1 + off_m / np.linalg.norm(ANTENNA))))
    assert abs(error_ns(lines, epochs, steady_m(60)))[lines["good"] == 1].max(initial=0) < 1000


def test_another_count_of_leap_seconds_is_neither_taken_nor_passed(play):
    orbits, epochs = observe(60)
    said = [None] * 20 + [18] * 20 + [19] * 20
    epochs = [epoch._replace(leap_s=leap_s) for epoch, leap_s in zip(epochs, said, strict=True)]
    lines = play(encoded([*orbits, *epochs], ANTENNA))
    assert lines["good"][10:].tolist() == [1] * 30 + [0] * 20
    assert abs(error_ns(lines, epochs, steady_m(60)))[10:].max() < 30


@pytest.mark.parametrize("of_spoofing", [True, False])
def test_the_receivers_flags_reach_the_tracker(of_spoofing, play):
    orbits, epochs = observe(60)
    records = [*orbits, *epochs[:40], ReceiverWarning("", of_spoofing, 2), *epochs[40:]]
    assert play(encoded(records, ANTENNA))["cause"][39:41].tolist() == [Cause.NONE, Cause.SIGNALS]


def test_a_small_tree_of_another_prefix_keeps_every_system(tmp_path):
    """The satellites come system by system, so the first 12 would hold none of BeiDou."""
    generate(Spec(20, 12, "banded", prefix="timing"), tree := tmp_path / "tree")
    shutil.copy(HARNESS / "replay.h", tmp_path)
    (tree / "play.c").write_text(renamed((HARNESS / "timing_example/play.c").read_text(), "timing"))
    sources = tree / "play.c", tree / "example/raw_timing.c", *tree.glob("src/*.c")
    options = f"-I{tree}/include", f"-I{tree}/example", "-fsanitize=address", "-std=c99", *STRICT
    shell("cc", *options, *sources, HARNESS / "linux/main.c", "-pthread", "-lm", cwd=tmp_path)
    orbits, epochs = observe(200, systems=3)
    assert sum(signal.prn < 200 for signal in epochs[0].signals) > 12
    epochs = lengthened(epochs, lambda n, prn: 500 * (n >= 150 and prn > 200))
    lines = played(tmp_path / "a.out", encoded([*orbits, *epochs], ANTENNA), tmp_path)
    assert (lines["state"][149], lines["cause"][-1]) == (State.NOMINAL, Cause.BEIDOU)
    assert abs(error_ns(lines, epochs, steady_m(200)))[10:].max() < 30


def test_it_gives_the_same_on_an_stm32f405(play, data, tmp_path):
    """With -s, this prints the cost that the manual gives."""
    need("arm-none-eabi-gcc", "qemu-system-arm")
    (chip,), path = TARGETS["stm32f405"], tmp_path / "recording"
    for log in (DS2, CLEAN, *JAMMERTEST):
        path.write_bytes(recording := real(data, log)[2])
        image = built(tmp_path, f"-DTSARM_RECORDING={path}", "--toolchain", chip.toolchain_file)
        done = subprocess.run(
            [*chip.launcher(), image], stdin=subprocess.DEVNULL, capture_output=True, timeout=300
        )
        assert done.returncode == 0
        (lines, stack), on_host = parsed(done.stdout + done.stderr), play(recording)
        assert (lines[["good", "state", "cause"]] == on_host[["good", "state", "cause"]]).all()
        assert abs(lines["utc_ns"] - on_host["utc_ns"]).max() <= 1
        mean, worst = lines["cost"].mean() / 1e6, lines["cost"].max() / 1e6
        print(f"{log}: mean {mean:.2f} M, worst {worst:.2f} M instructions; stack {stack} bytes")

    sizes = shell("arm-none-eabi-size", image).splitlines()[1].split()
    flash, ram = int(sizes[0]) + int(sizes[1]) - len(recording), int(sizes[1]) + int(sizes[2])
    members = shell("arm-none-eabi-size", tmp_path / "tsarm/libtsarm.a").splitlines()
    signs_flash, motion_flash = (
        sum(int(line.split()[0]) for line in members if name in line)
        for name in ("tsarm_signs", "tsarm_motion")
    )
    symbols = shell("arm-none-eabi-nm", "-S", image).splitlines()
    (signs_ram,) = (int(line.split()[1], 16) for line in symbols if line.endswith(" b signs"))
    print(f"flash {flash} and static RAM {ram} bytes; the signs' are {signs_flash} and {signs_ram}")
    print(f"the check of motion takes {motion_flash} bytes of flash")
    assert (0 < signs_flash < 5 * 1024, signs_ram < 13 * 1024) == (True, True)
