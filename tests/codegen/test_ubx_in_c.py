"""The tree's u-blox reader, and the example firmware around it."""

import gzip
import io
import re
import struct
import subprocess

import cffi
import numpy as np
import pytest
import synthetic
from fuzzing import damaged, damaged_inside_frames
from helpers import STRICT, TOP, load, need, read_csv, shell
from pyubx2 import GET, UBXMessage
from serving import wait_for
from synthetic_clock import OTHER_WEEKS, messages, sec_sig

from tsarm import State
from tsarm.bindings.library import PREBUILT
from tsarm.formats import frames
from tsarm.gnss.notes import Notes

TREE = TOP / "generated_c" / PREBUILT.name
BUILD = [
    "cc",
    "-std=c99",
    *STRICT,
    f"-I{TREE}/include",
    f"-I{TREE}/ubx",
    *TREE.glob("src/*.c"),
    TREE / "ubx/tsarm_ubx.c",
]
DATED_BY = ["NAV-TIMEGPS", "NAV-PVT", "NAV-SOL", "NAV-TIMEUTC"]
HZ = 84_000_000


@pytest.fixture(scope="module")
def c(tmp_path_factory):
    """The foreign function interface, and the library."""
    ffi, path = cffi.FFI(), tmp_path_factory.mktemp("ubx") / "ubx.so"
    shell(*BUILD, TREE / "host/tsarm_host.c", "-O1", "-shared", "-fPIC", "-o", path, "-lm")
    for header in ("include/tsarm.h", "host/tsarm_host.h", "ubx/tsarm_ubx.h"):
        ffi.cdef(
            re.findall(
                r"(?s)BEGIN INTERFACE \*/(.*)/\* END INTERFACE", (TREE / header).read_text()
            )[0]
        )
    return ffi, ffi.dlopen(str(path))


def epochs_of(c, items, timer_hz=0):
    """Yields the reader and each epoch, from bytes and captures."""
    ffi, lib = c
    reader, epoch = ffi.new("tsarm_ubx_t *"), ffi.new("tsarm_epoch_t *")
    config = ffi.new("tsarm_ubx_config_t *", lib.tsarm_ubx_default_config())
    config.timer_hz = timer_hz
    assert lib.tsarm_ubx_init(reader, config) == 0
    for item in items:
        if isinstance(item, int):
            lib.tsarm_ubx_capture(reader, item)
        else:
            yield from ((reader, epoch) for byte in item if lib.tsarm_ubx_byte(reader, byte, epoch))


def assert_as_in_python(c, log, tmp_path):
    (tmp_path / "log").write_bytes(log)
    theirs = [
        (e.time_ns, e.leap_s, e.clock_event, e.signal_test_ratio, [tuple(r) for r in e.residuals])
        for e in load(tmp_path / "log", nav_clock=True)
    ]
    for count, (_, e) in enumerate(epochs_of(c, [log]), 1):
        r, (*header, residuals) = e.residuals[0], theirs[count - 1]
        ours = [e.time_ns, e.leap_s, e.clock_event, e.signal_test_ratio, e.count]
        assert ours == [*header, len(residuals)]
        assert not e.count or (
            r.bias_m,
            r.bias_sigma_m,
            r.drift_mps,
            r.drift_sigma_mps,
        ) == pytest.approx(residuals[0], rel=1e-14)
    assert count == len(theirs)


@pytest.mark.parametrize("dated_by", DATED_BY)
def test_it_reads_as_python_does_through_noise(dated_by, c, tmp_path):
    rng, restart = np.random.default_rng(0), synthetic.ubx_frame(b"\x01\x20", bytes(16))
    pieces = [messages(n, dated_by, fix=n % 20 != 7) + restart * (n == 40) for n in range(70)]
    noisy = (piece + rng.bytes(9) + piece[: rng.integers(20)] for piece in pieces)
    assert_as_in_python(c, b"".join(noisy), tmp_path)


@pytest.mark.parametrize("dated_by", DATED_BY + OTHER_WEEKS)
def test_it_finds_the_week_and_the_millisecond_as_python_does(dated_by, c, tmp_path):
    pieces = [messages(n, dated_by, whole_ms=n % 5 - 2) for n in range(40)]
    wrong_week = messages(3 * 604_800, dated_by)[:-28]
    damaged_frame = wrong_week[:-1] + bytes([wrong_week[-1] ^ 1])
    assert_as_in_python(c, b"".join(p[:-28] + damaged_frame + p[-28:] for p in pieces), tmp_path)


def monitor(name, **fields):
    return UBXMessage("MON", name, GET, **fields).serialize()


WARNINGS = [
    *(
        (sec_sig(version, *levels), level)
        for version in (1, 2, 3)
        for levels, level in [((3, 1), 3), ((1, 2), 2), ((None, 1), 1)]
    ),
    (sec_sig(4, 3, 2), 0),
    (monitor("MON-RF", nBlocks=3, jammingState_01=1, jammingState_03=2), 2),
    (monitor("MON-RF", version=9, nBlocks=1, jammingState_01=3), 0),
    (monitor("MON-HW", jammingState=3, rtcCalib=1), 3),
]


@pytest.mark.parametrize(("warning", "level"), WARNINGS, ids=range(len(WARNINGS)))
def test_the_receivers_warning_holds_for_a_minute_as_in_python(warning, level, c, tmp_path):
    broken = warning[:-1] + bytes([warning[-1] ^ 1])
    log = b"".join((warning if n == 10 else broken) + messages(n, "NAV-TIMEGPS") for n in range(75))
    ratios = [epoch.signal_test_ratio for _, epoch in epochs_of(c, [log])]
    assert ratios == [level / 2 * (10 <= n <= 70) for n in range(75)]
    assert_as_in_python(c, log, tmp_path)


@pytest.mark.parametrize("pattern", ["ubx-coldstart/*ubx.gz", "ubx-no-nav/*"])
def test_it_reads_real_logs_as_python_does(pattern, c, data, tmp_path):
    assert_as_in_python(
        c, gzip.decompress(next(data.glob(pattern)).read_bytes())[:1_500_000], tmp_path
    )


@pytest.mark.parametrize("attack_ns", [0, 26_685, -300_000, 700_000, 3_000_000])
def test_the_pulse_gets_its_true_time(attack_ns, c):
    """The bias wraps at the twentieth epoch, and the timer runs 20 ppm fast. TIM-TP for the next
    pulse comes now before the epoch's messages, and now after them."""
    ffi, lib = c
    memory, result, pulse = (
        ffi.new("int64_t[]", lib.tsarm_host_size()),
        ffi.new("tsarm_result_t *"),
        ffi.new("tsarm_ubx_pulse_t *"),
    )
    lib.tsarm_init(
        tracker := ffi.cast("tsarm_t *", memory),
        ffi.new("tsarm_config_t *", lib.tsarm_default_config()),
    )
    items, true_ns = [], [n * 10**9 + attack_ns * (n >= 40) - 7 for n in range(50)]
    for n in range(50):
        told = struct.pack("<IIiHBB", (604_771 + n) % 604_800 * 1000, 0, 7000, 0, 0, 0)
        both = [
            messages(n, "NAV-TIMEGPS", attack_ns * (n >= 40)),
            synthetic.ubx_frame(b"\x0d\x01", told),
        ]
        items.append(round((true_ns[n] * 1e-9 + 5) * HZ * 1.00002))
        items += reversed(both) if n // 5 % 2 else both
    first_ns = (2300 * 604_800 + 604_770 - 18 + 315_964_800) * 10**9
    for n, (reader, epoch) in enumerate(epochs_of(c, items, HZ)):
        assert lib.tsarm_step(tracker, epoch, result) == 0
        assert lib.tsarm_ubx_pulse(reader, result, pulse) == (n >= 10)
        if n >= 10:
            assert (seen := result.state != State.NOMINAL) == (attack_ns != 0 and n >= 40)
            assert abs(pulse.utc_ns - first_ns - true_ns[n]) * 0.3 <= result.bound_m * seen
    assert abs(attack_ns) > 400_000 or result.bound_m < 30


@pytest.mark.slow
def test_damage_under_the_sanitizers(tmp_path):
    sanitized = [
        "-O1",
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
    ]
    shell(*BUILD, TOP / "tests/c/fuzz_ubx.c", *sanitized, "-o", tmp_path / "fuzz", "-lm")
    told = synthetic.ubx_frame(b"\x0d\x01", bytes(16)) + b"".join(w for w, _ in WARNINGS[::3])
    log, rng = (
        b"".join(messages(n, (DATED_BY + OTHER_WEEKS)[n % 12]) + told for n in range(40)),
        np.random.default_rng(0),
    )
    stream = b"".join(damaged(damaged_inside_frames(log, rng), rng) for _ in range(300))
    done = subprocess.run([tmp_path / "fuzz"], input=stream, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert int(done.stdout) > 5000


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    need("arm-none-eabi-gcc", "qemu-system-arm", "cmake")
    out, harness = tmp_path_factory.mktemp("example"), TOP / "firmware_harness"
    shell(
        "cmake",
        "-S",
        harness / "ublox_example",
        "-B",
        out,
        f"-DTSARM_TREE={TREE}",
        "--toolchain",
        harness / "toolchains/stm32f405.cmake",
    )
    shell("cmake", "--build", out)
    return out


def test_the_reader_is_small(example):
    flash_bytes = int(
        shell("arm-none-eabi-size", "-t", example / "tsarm/libtsarm_ubx.a")
        .splitlines()[-1]
        .split()[0]
    )
    (ram_bytes,) = re.findall(
        r"(\w+) b reader\n", shell("arm-none-eabi-nm", "-S", example / "example.elf")
    )
    print(f"{flash_bytes} bytes of flash and {int(ram_bytes, 16)} of RAM")
    assert (flash_bytes < 4096, int(ram_bytes, 16) < 512) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("attack_ns", [0, 26_685])
def test_the_example_firmware_gives_the_time_of_tsarm_run(attack_ns, example, data, cli, tmp_path):
    recorded, log, solutions = (
        gzip.decompress(next(data.glob("ubx-coldstart/*ubx.gz")).read_bytes()),
        b"",
        0,
    )
    for _, frame in frames.frames(io.BytesIO(recorded).read, Notes()):
        if frame[2:4] == b"\x01\x22" and (solutions := solutions + 1) > 150:
            tow, bias_ns, *rest = struct.unpack("<IiiII", frame[6:-2])
            frame = synthetic.ubx_frame(
                frame[2:4], struct.pack("<IiiII", tow, bias_ns + attack_ns, *rest)
            )
        log += frame * (frame[2] in (1, 13) and len(frame) <= 100 and solutions <= 200)
    (tmp_path / "log").write_bytes(log)
    cli("run", tmp_path / "log", "--out", tmp_path / "out.csv")
    rows = read_csv(tmp_path / "out.csv")

    command = [
        "qemu-system-arm",
        "-M",
        "netduinoplus2",
        "-display",
        "none",
        "-monitor",
        "none",
        "-kernel",
        example / "example.bin",
    ]
    command += ["-serial", "stdio", "-serial", f"file:{tmp_path}/printed"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as qemu:
        try:
            wait_for(
                lambda: (tmp_path / "printed").exists() and (tmp_path / "printed").read_text(),
                "the start",
            )
            qemu.stdin.write(log)
            qemu.stdin.flush()
            wait_for(
                lambda: (tmp_path / "printed").read_text().count("\n") > len(rows), "every epoch"
            )
        finally:
            qemu.kill()
    for line, row in zip((tmp_path / "printed").read_text().splitlines()[1:], rows, strict=True):
        said = dict(re.findall(r"(\w+)=(\S+)", line))
        assert said["state"] == row["state"]
        if row["utc"]:
            assert int(said["utc_ns"]) == np.datetime64(row["utc"][:-1], "ns").astype(int)
            assert int(said["bound_ns"]) == pytest.approx(float(row["bound_ns"]), abs=1.001)
    assert rows[-1]["state"] == ("attack" if attack_ns else "nominal")
