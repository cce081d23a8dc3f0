"""Phase records as instruments write them: none is misread, and one bad line changes nothing."""

import io
import itertools
import math

import numpy as np
import pytest
from helpers import slow
from phase_records import DAMAGES, LAYOUTS, Record, clock_s, damaged, each, of_changes, stamp, text

from tsarm import Epochs, InputError, PhaseTracker, Settings, State
from tsarm.formats.phase import reader
from tsarm.formats.phase.options import PhaseOptions
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival
from tsarm.model.oscillator import OCXO
from tsarm.model.units import LIGHT_MPS

SUMS = ("stable32 frequency", "hertz", "timed frequency", "ticc period")
STEP_S = 500e-9


@pytest.fixture
def read(tmp_path):
    def read(record, notes=None, **options):
        (tmp_path / "record").write_text(text(record))
        options = PhaseOptions(**record.options | options)
        return Epochs.join(reader.batches([tmp_path / "record"], notes or Notes(), options))

    return read


def times_s(epochs):
    return epochs.headers["time_ns"] / 1e9


def moved_s(epochs):
    return (epochs.residuals["bias_m"] - epochs.residuals["bias_m"][0]) / LIGHT_MPS


@pytest.mark.parametrize("ppb", [3, -400])
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_every_sample_from_a_file_and_from_a_stream(name, ppb, read):
    phase_s, told = clock_s(ppb=ppb, step_s=STEP_S), []
    record, notes = LAYOUTS[name](phase_s), Notes(tell=told.append)
    epochs = read(record, notes)
    assert times_s(epochs).tolist() == list(range(400))
    assert moved_s(epochs) == pytest.approx(phase_s - phase_s[0], abs=1.1e-9)
    assert (len(told), "interval: 1 s" in told[0], "damaged" in notes.skipped_text()) == (1, 1, 0)

    live = reader.PhaseReader(PhaseOptions(**record.options), Notes(), lambda: Arrival(10**9, 0))
    stream = io.BytesIO(text(record).replace("\n", "\r\n").encode())
    records = [*live.read(lambda _: stream.read(7), "stream"), *live.finish()]
    numbers = [round((r.time_ns - records[0].time_ns) / 1e9) for r in records]
    live_s = np.array([r.solution[0].bias_m for r in records]) / LIGHT_MPS
    assert len(numbers) > 380
    assert live_s - live_s[0] == pytest.approx((phase_s - phase_s[0])[numbers], abs=1.1e-9)


def fault_of(read, name, seed):
    """What is wrong with the outcome of one damaged record, if anything."""
    rng = np.random.default_rng([seed, *name.encode()])
    ppb, step_s = rng.choice([3, -40, 400, 2000]), rng.choice([0, STEP_S, -STEP_S])
    number = rng.choice([*range(4), 79, 80, 81, 158, 159, *rng.integers(160, size=6)])
    damage = rng.choice([*DAMAGES])
    record = LAYOUTS[name](clock_s(160, ppb, seed, step_s))
    record = damaged(record, number, damage, rng.random())
    about = f"{name}, {seed}: {ppb} ppb, {damage}, {number}: {record.lines[number][-70:]!r}"
    try:
        rows = PhaseTracker(Settings(oscillator=OCXO)).process(read(record))
    except InputError as error:  # a title before the first sample may contradict the header
        is_fair = (damage, number) == ("a title", 0) and "--phase-unit" in str(error)
        return None if is_fair else f"{about} is refused: {error}"
    is_a_sum = name in (*SUMS, "ts2phc", "shared log")
    alarms = rows["time_ns"][rows["state"] == State.ATTACK] / 1e9
    if name in SUMS and damage in ("lost character", "begun late") and len(alarms):
        return None  # a wrong frequency that a clock could give is the same as a step
    if step_s and len(alarms) < 70:
        is_lost = is_a_sum and number == 80 and rows["worst_case_m"][-1] == math.inf
        return None if is_lost else f"{about} hides the step"
    if len(alarms) and (not step_s or alarms[0] < 77):
        return f"{about} raises an alarm at {alarms[0]}"
    span_s, drift_ppb = rows["time_ns"][-1] / 1e9, rows["drift_mps"][-6] / LIGHT_MPS * 1e9
    # A sum restarts at a lost line, and its drift is then known from fewer samples.
    noise_ppb = 3 if is_a_sum else 1
    if abs(span_s - 159) > 2 or abs(drift_ppb - ppb) > noise_ppb or len(rows) < 156:
        return f"{about} gives {len(rows)} rows, {span_s} s and {drift_ppb} ppb"
    return None


@pytest.mark.parametrize("seeds", [range(4), slow(range(4, 60))])
@pytest.mark.parametrize("name", LAYOUTS)
def test_one_bad_line_raises_no_alarm_and_hides_no_step(name, seeds, read):
    assert [fault for seed in seeds if (fault := fault_of(read, name, seed))] == []


@pytest.mark.parametrize(
    ("write", "options", "flag"),
    [
        (of_changes(lambda _, y: f"{y:.9e}"), {}, "--phase-unit ratio"),
        (LAYOUTS["stable32 frequency"], {"unit": "s"}, "--phase-unit ratio"),
        (of_changes(lambda _, y: stamp(1, y)), {}, "period"),
        (each(lambda _, s: f"{s * 1e9:.2f} 23.5"), {"unit": "ns"}, "--columns"),
        (each(lambda n, s: f"{n} {s:.9e} {-s:.9e}"), {}, "--columns"),
        (each(lambda n, s: f"{n},{s:.9e},3", "time,phase,steering"), {}, "--steering"),
        (each(lambda n, _: f"{n},", "time,phase"), {}, "no phase"),
        (LAYOUTS["seconds"], {"columns": "1,3"}, "from 1 to 2"),
        (LAYOUTS["late lines"], {"interval_s": 10}, "--interval"),
        (each(lambda n, s: f"event index 0 at {stamp(n // 2, n % 2 / 10, 9)}"), {}, "one edge"),
    ],
)
@pytest.mark.parametrize("ppb", [3, 400])
def test_a_refusal_shows_the_line_and_names_the_flag(write, options, flag, ppb, read):
    record = write(clock_s(ppb=ppb, step_s=STEP_S))
    with pytest.raises(InputError, match=flag) as refusal:
        read(record, **options)
    assert f"line {len(record.header) + 1}, {record.lines[0]!r}" in str(refusal.value)


@pytest.mark.parametrize(
    ("write", "interval_s"),
    [
        (each(lambda _, s: f"{s:.9e}", "# sample interval: 100 ms"), 0.1),
        (each(lambda _, s: f"{s:.9e}", "# data rate: 5 Hz"), 0.2),
        (each(lambda _, s: f"{s:.9e}", "# phase, tau0 = 2 min"), 120),
        (each(lambda _, s: f"{s:.9e}", "# TDEV at tau = 100 s is 2 ns"), 1),
        (each(lambda n, s: f"{1.5 * n} {s:.9e}"), 1.5),
        (each(lambda n, s: f"{n} {s:.9e}", interval_s=10), 10),
        (each(lambda n, s: f"{61_000 + n * 7 / 86_400:.5f} {s:.9e}"), 7),
        (each(lambda n, s: f"{61_000 + n / 43_200:.5f} {s:.9e}"), 2),
        (each(lambda n, s: f"{1_772_359_200 + n // 10} {s:.9e}"), 0.1),
    ],
)
def test_the_interval(write, interval_s, read):
    epochs = read(write(clock_s(ppb=40, interval_s=interval_s)))
    assert times_s(epochs) == pytest.approx(np.arange(400) * interval_s)


@pytest.mark.parametrize("lost", [1, 3, 25])
@pytest.mark.parametrize(
    "name", ["seconds", "rounded mjd", "whole seconds", "late lines", "ticc wrap 100"]
)
def test_lines_that_are_lost_are_a_gap(name, lost, read):
    record, kept = LAYOUTS[name](clock_s(ppb=400)), [*range(198), *range(198 + lost, 400)]
    assert times_s(read(record._replace(lines=[record.lines[n] for n in kept]))).tolist() == kept


def test_a_period_spans_the_pulses_that_are_missing(read):
    phase_s, kept = clock_s(ppb=400), [*range(100), *range(103, 400)]
    pairs = itertools.pairwise(kept)
    lines = [f"{stamp(b - a, phase_s[b] - phase_s[a])} chA" for a, b in pairs]
    epochs = read(Record([], lines, {}))
    assert (times_s(epochs) + 1).tolist() == kept[1:]
    assert not epochs.headers["clock_event"].any()


def test_a_counter_that_changes_its_mode_is_refused_there(read):
    stamps, periods = (LAYOUTS[name](clock_s(50)) for name in ("ticc", "ticc period"))
    with pytest.raises(InputError, match="line 52: from here on it holds the pulse's period"):
        read(stamps._replace(lines=[*stamps.lines, *periods.header, *periods.lines]))


def test_run_says_what_it_read_and_refuses_a_wrap_that_is_no_time(cli, tmp_path):
    (tmp_path / "log").write_text(text(LAYOUTS["titles"](clock_s())))
    status, _, said = cli("run", tmp_path / "log", "--phase")
    assert (status, "warning" in said) == (0, False)
    assert "time: column 3; value: column 2 of 3" in said
    assert "unit: ns; interval: 1 s" in said
    status, _, said = cli("run", tmp_path / "log", "--phase", "--wrap", "1e-300")
    assert (status, "--wrap must be from" in said) == (2, True)
