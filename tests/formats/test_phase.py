"""A pulse's phase against a local clock: every format, and what a good clock buys."""

import json
import socket
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
import synthetic
from helpers import column, read_csv
from serving import serving, wait_for

from tsarm import ClockEvent, Epochs, InputError
from tsarm.formats.phase import reader
from tsarm.formats.phase.options import PhaseOptions
from tsarm.gnss.notes import Notes
from tsarm.model.units import LIGHT_MPS
from tsarm.service.outputs import control

N = np.arange(60)
PHASE_S = np.round(2.5e-7 + 4e-8 * N + np.random.default_rng(0).normal(0, 2e-9, len(N)), 12)
START = datetime(2025, 8, 2, 14, 43, 8, 10_200)


def stamp(n, phase_s):
    return f"{Decimal(1_000_000 + int(n)) + Decimal(f'{phase_s:.12f}')}"


def lines(line):
    return "".join(f"{line(n, phase_s)}\n" for n, phase_s in zip(N.tolist(), PHASE_S, strict=True))


def read(tmp_path, text, **options):
    (tmp_path / "record").write_text(text)
    notes = Notes()
    return Epochs.join(reader.batches([tmp_path / "record"], notes, PhaseOptions(**options))), notes


def phase_s(epochs):
    return epochs.residuals["bias_m"] / LIGHT_MPS


FORMATS = {
    "column": ("# phase in s\n" + lines(lambda _, s: f"{s:+.14E}"), {}),
    "nanoseconds": (lines(lambda _, s: f"{-s * 1e9:.3f}"), {"unit": "ns", "reverse_sign": True}),
    "stable32": (lines(lambda n, s: f"{60_000 + n / 86_400:.8f} {s:.12e}"), {}),
    "timelab": ('DBL "Sample Interval" 1.0\nTIC 60\n' + lines(lambda _, s: f"{s:.12e}"), {}),
    "spreadsheet": ("t;x\n" + lines(lambda n, s: f"{n};{s:.12f}".replace(".", ",")), {}),
    "wrapped": (lines(lambda _, s: f"{s % 1e-6:.12e}"), {"wrap_s": 1e-6}),
    "ticc": (lines(lambda n, s: f"{stamp(n, s)} chA\n{n}.5 chB"), {}),
    "ticc and host": (lines(lambda n, s: f"{START + timedelta(seconds=n)},{stamp(n, s)}"), {}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_keeps_its_picoseconds(name, tmp_path):
    text, options = FORMATS[name]
    epochs, _ = read(tmp_path, text, **options)
    assert phase_s(epochs) == pytest.approx(PHASE_S, abs=1e-13)
    assert epochs.headers["time_ns"].tolist() == (N * 10**9).tolist()


def test_a_frequency_is_summed(tmp_path):
    hertz = (10**7 * (1 + Decimal(f"{step:.12f}")) for step in np.diff(PHASE_S, prepend=PHASE_S[0]))
    epochs, _ = read(tmp_path, "".join(f"{hz}\n" for hz in hertz), nominal_hz=1e7)
    assert phase_s(epochs) == pytest.approx(PHASE_S - PHASE_S[0], abs=1e-13)


def test_a_servos_own_corrections_are_added_back(tmp_path):
    """It steps the clock once, and then steers it as linuxptp's PI servo does."""
    text, taken_ns, drift = "", 0.0, 0.0
    for n, free_ns in enumerate(np.round(PHASE_S * 1e9)):
        offset, state = round(free_ns - taken_ns), min(n, 2)
        drift += 0.3 * offset * (state == 2)
        ppb = round(0.7 * offset * (state == 2) + drift)
        text += f"ts2phc[{n + 7}.839]: eth0 master offset {offset:10} s{state} freq {ppb:+7}\n"
        taken_ns += ppb + offset * (state == 1)
    assert abs(offset) < 20
    assert phase_s(read(tmp_path, text)[0]) == pytest.approx(PHASE_S, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (lines(lambda _, s: f"{s * 1e9:.3f}"), "--phase-unit"),
        (lines(lambda _, s: f"{1e7 + s:.9f}"), "--nominal"),
        (lines(lambda n, s: f"{n * 1e-4:.4f} {s:.12e}"), "--interval"),
        ("nothing here\n", "--phase"),
    ],
)
def test_what_is_ambiguous_names_its_flag(text, flag, tmp_path):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, text)


def test_gaps_glitches_repeats_and_a_restart(tmp_path):
    rows = [stamp(n, s + 5e-6 * (n == 20)) for n, s in zip(N, PHASE_S, strict=True)]
    again = [f"{n + 1.3 + 4e-8 * n:.12f}" for n in range(10)]
    epochs, notes = read(tmp_path, "\n".join([*rows[:30], *rows[27:40], "#?", *rows[50:], *again]))
    kept = [*range(20), *range(21, 40), *range(50, 60)]
    assert (epochs.headers["time_ns"] // 10**9).tolist() == [*kept, *range(60, 70)]
    assert phase_s(epochs)[:-10] == pytest.approx(PHASE_S[kept], abs=1e-13)
    assert np.flatnonzero(epochs.headers["clock_event"] == ClockEvent.RESTART).tolist() == [49]
    assert notes.skipped == {"single glitches": 1, "repeated samples": 3}


def test_a_value_that_is_missing_from_a_bare_column_is_a_gap(tmp_path):
    epochs, _ = read(tmp_path, lines(lambda n, s: "NaN" if n == 30 else f"{s:.12e}"))
    assert (epochs.headers["time_ns"] // 10**9).tolist() == [*range(30), *range(31, 60)]


def maser(path, seconds, seed=0, added_s=0.0):
    noise_s = np.random.default_rng(seed).normal(2.7e-7, 4e-9, seconds)
    np.savetxt(path, noise_s + added_s, "%.12e")
    return path


@pytest.mark.parametrize("step_s", [150e-9, -150e-9, -2.7e-7, 1e-3, -0.4])
def test_a_step_is_seen_at_once_even_if_it_ends_at_zero(step_s, cli, tmp_path):
    record = maser(tmp_path / "record", 1500, added_s=step_s * (np.arange(1500) >= 900))
    cli("run", record, "--phase", "--oscillator", "caesium", "--out", tmp_path / "out.csv")
    rows = read_csv(tmp_path / "out.csv")
    assert [row["state"] for row in rows[10:]] == ["nominal"] * 890 + ["attack"] * 600
    assert (abs(column(rows, "bias_ns") - 270) <= column(rows, "bound_ns"))[10:].all()


def test_under_a_gentle_pull_the_time_coasts_from_its_onset(cli, tmp_path):
    pull_s = 3e-14 * np.maximum(np.arange(12_000) - 5000, 0) ** 2.0
    record = maser(tmp_path / "record", 12_000, added_s=pull_s)
    cli("run", record, "--phase", "--oscillator", "caesium", "--out", tmp_path / "out.csv")
    last = read_csv(tmp_path / "out.csv")[-1]
    assert (last["state"], pull_s[-1] > 1e-6) == ("attack", True)
    assert abs(float(last["bias_ns"]) - 270) < float(last["bound_ns"]) < 1000


def test_calibrate_leaves_a_warm_up_out_and_draws_the_deviation(cli, tmp_path):
    record = maser(tmp_path / "record", 8000, added_s=2e-5 * np.exp(-np.arange(8000) / 250))
    files = "--out", tmp_path / "clock.toml", "--plot", tmp_path / "allan.svg"
    status, out, _ = cli("calibrate", record, "--phase", *files)
    assert (status, "after a warm-up" in out, "[30.0, 30.0, 30.0" in out) == (0, True, True)
    assert "Allan deviation" in (tmp_path / "allan.svg").read_text()


def real_record(data, name):
    """The free oscillators get the GPS noise of the maser's record."""

    def of(pattern, **options):
        found = Epochs.join(reader.batches([*data.glob(pattern)], Notes(), PhaseOptions(**options)))
        return phase_s(found)

    if name == "laboratory":
        free_s = of("oscillators/ocxo_frequency.txt", nominal_hz=1e7)
    elif name == "locke1":
        free_s = of("clocks/locke1*")[2:] - 0.33  # from after its restart
    else:
        return of(f"clocks/{name}*")
    return free_s + of("clocks/gps*")[: len(free_s)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_ns"),
    [("gps", 400), ("laboratory", 1100), ("locke1", 10_000), ("5071A", None), ("f9t", None)],
)
def test_real_clocks_raise_no_alarm_and_leave_a_spoofer_little(name, most_ns, cli, data, tmp_path):
    record_s, clock = real_record(data, name), ("--oscillator", tmp_path / "clock.toml")
    np.savetxt(tmp_path / "first", record_s[:14_400], "%.12e")
    np.savetxt(tmp_path / "rest", record_s[14_400:], "%.12e")
    assert cli("calibrate", tmp_path / "first", "--phase", "--out", clock[1])[0] == 0
    assert cli("run", tmp_path / "rest", "--phase", *clock, "--fail-on-doubt")[0] == 0
    if most_ns:
        out = cli("audit", tmp_path / "rest", "--phase", *clock, "--trials", 200, "--json")[1]
        print(name, found_ns := json.loads(out)["nominal"]["error_ns"])
        assert 50 < found_ns < most_ns


def ticc(first, count, step_from=10**9):
    rows = (stamp(n, 4e-8 * n + 5e-6 * (n >= step_from)) for n in range(first, first + count))
    return "".join(f"{row} chA\n" for row in rows).encode()


def test_the_service_keeps_an_alarm_across_a_restart_until_it_is_accepted(folder):
    options = ["--oscillator", "ocxo", "--state", folder / "state", "--control", folder / "control"]
    with serving(folder, "--phase=-", *options) as service:
        service.process.communicate(ticc(0, 100, step_from=60), 60)
    with serving(folder, "--phase=-", *options) as service:
        service.feed(ticc(105, 20, step_from=60))
        service.wait_for_rows(120)
        assert control.ask(folder / "control", "status")["attack_ns"] == pytest.approx(5000, abs=20)
        control.ask(folder / "control", "accept")
        service.feed(ticc(125, 20, step_from=60))
        service.wait_for_rows(140)
        service.stop()
    rows = read_csv(service.csv)
    assert [rows[n]["state"] for n in (59, 60, 119, -1)] == ["nominal", *["attack"] * 2, "nominal"]
    assert {row["utc"] for row in rows} == {""}


def test_beside_a_receiver_the_phase_is_one_more_witness(folder):
    orbits, epochs = synthetic.observe(40)

    def status():
        return control.ask(folder / "control", "status")

    with socket.create_server(("127.0.0.1", 0)) as server:
        options = ["--phase", f"tcp://127.0.0.1:{server.getsockname()[1]}", "--oscillator", "ocxo"]
        server.settimeout(60)
        with serving(folder, "-", *options, "--control", folder / "control") as service:
            line = server.accept()[0]
            line.sendall(ticc(0, 50))
            service.wait_for_log("state nominal")
            service.feed(synthetic.ubx(orbits, epochs[:30]))
            service.wait_for_rows(30)
            before = status()
            line.sendall(ticc(50, 10, step_from=50))
            service.wait_for_log("state attack")
            service.feed(b"".join(map(synthetic.ubx_epoch, epochs[30:])))
            wait_for(lambda: status()["state"] == "attack", "the alarm")
            after = status()
            service.stop()
            line.close()
    assert [s["witnesses"]["phase"]["status"] for s in (before, after)] == ["ok", "failed"]
    assert (before["state"], after["bound_ns"] > 5000) == ("nominal", True)
    assert (before["alarm_ends_s"], after["alarm_ends_s"]) == (0, pytest.approx(86_400, abs=10))
