"""Writes a phase as each instrument and program does, and damages a line of it."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import numpy as np

START = datetime(2026, 3, 1, 10)


class Record(NamedTuple):
    header: list
    lines: list
    options: dict


def clock_s(count=400, ppb=3.0, seed=0, step_s=0.0, interval_s=1.0):
    """With 3 ns of noise, and any step in the middle."""
    n, noise_s = np.arange(count), np.random.default_rng(seed).normal(0, 3e-9, count)
    return 2.5e-7 + ppb * 1e-9 * interval_s * n + noise_s + step_s * (n >= count // 2)


def each(line, *header, **options):
    return lambda phase_s: Record([*header], [line(n, s) for n, s in enumerate(phase_s)], options)


def of_changes(line, *header, **options):
    def write(phase_s):
        changes = np.diff(phase_s, prepend=2 * phase_s[0] - phase_s[1])
        return each(line, *header, **options)(changes)

    return write


def stamp(seconds, phase_s, places=11, wrap_digits=None):
    whole, fraction = divmod(Decimal(seconds) + Decimal(f"{phase_s:.{places}f}"), 1)
    whole = f"{whole % 10**wrap_digits:0{wrap_digits}}" if wrap_digits else f"{whole}"
    return whole + f"{fraction:.{places}f}"[1:]


def date(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def late_s(n):
    """Of a line at the host, which now and then stalls for some seconds."""
    return 0.01 + 0.007 * (n * 7 % 5) + max(3.2 - n % 90, 0) * (n > 80)


def ts2phc(line, first_ns=300_000):
    """linuxptp's PI servo steps the clock at its second sample, and then steers it."""

    def write(phase_s):
        lines, taken_ns, drift = [], -first_ns, 0.0
        for n, free_ns in enumerate(round(s * 1e9) for s in phase_s):
            offset, state = free_ns - taken_ns, min(n, 2)
            drift += 0.3 * offset * (state == 2) + (offset - first_ns - round(phase_s[0] * 1e9)) * (
                n == 1
            )
            ppb = round(0.7 * offset * (state == 2) + drift)
            lines.append(line(500 + n, f"offset {offset:10} s{state} freq {ppb:+7}"))
            taken_ns += ppb + offset * (state == 1)
        return Record([], lines, {})

    return write


def _timelab(n, s):
    a, b = stamp(1000 + n, 0.4), stamp(1000 + n, 0.4 + s)
    return f"{a} chA\n{b} chB\n{stamp(1000 + n, s)} chC (int(B) + (B - A))"


def _chrony(n, s):
    pulse = f"{date(n)} PPS  {n % 16:4} N 1 {-s:13.6e} {-s:13.6e}  1.000e-09"
    message = f"{date(n + 0.1)} NMEA {n % 16:4} N 0 -1.1e-01 -1.1e-01  1.000e-03"
    filtered = f"\n{date(n)} PPS     - N -       -       {-s:13.6e}  1.000e-09" * (n % 16 == 15)
    return f"{message}\n{pulse}{filtered}"


def _shared_log(n, said):
    other = f"Mar  2 05:00:41 host phc2sys: [{n - 0.3}] CLOCK_REALTIME phc offset 44 s2 freq -20925"
    debug = f"Mar  2 05:00:41 host ts2phc: [{n}.000] nmea delay: 147943835 ns"
    return f"{other} delay 6640\n{debug}\nMar  2 05:00:41 host ts2phc: [{n}.000] eth0 master {said}"


LAYOUTS = {
    "column": each(lambda _, s: f"{s:.9e}"),
    "titled": each(lambda _, s: f"{s * 1e9:.3f}", "phase_ns"),
    "stated unit": each(lambda _, s: f"{s * 1e6:.6f}", "# Phase data, unit: microseconds"),
    "decimal comma": each(lambda _, s: f"{s * 1e9:.2f}".replace(".", ","), unit="ns"),
    "seconds": each(lambda n, s: f"{n},{s:.9e}", "# ADEV at tau = 100 s is 2e-12"),
    "spreadsheet": each(lambda n, s: f"{n};{s:.12f}".replace(".", ","), "t;x"),
    "unix ms": each(lambda n, s: f"{1_772_359_200_000 + 1000 * n + n % 7}\t{s:.9e}"),
    "rounded mjd": each(lambda n, s: f"{61_000 + (n + 0.3) / 86_400:.5f} {s:.9e}"),
    "whole seconds": each(
        lambda n, s: f"{date(n + 0.98 + n * 7 % 5 / 100, '%Y-%m-%dT%H:%M:%S')} {s:.9e}"
    ),
    "late lines": each(lambda n, s: f"{date(n + late_s(n))},{s:.9e}"),
    "third column": each(lambda n, s: f"{n} {s:.9e} {23.5 + n / 1000:.1f}"),
    "titles": each(lambda n, s: f"23.5,{s * 1e9:.3f},{n}", "temperature,phase (ns),time (s)"),
    "chosen": each(lambda n, s: f"{s * 1e9:.3f} 23.5 {n}", columns="3,1", unit="ns"),
    "stable32 frequency": of_changes(
        lambda _, y: f"{y:.15e}", "Type: Freq", "Points: 400", "Tau: 1.0", "# Header End"
    ),
    "hertz": of_changes(lambda _, y: f"{1e7 * (1 + y):.6f}", nominal_hz=1e7),
    "timed frequency": of_changes(lambda n, y: f"{n} {y * 1e9:.4f}", "time freq_ppb"),
    "ticc": each(lambda n, s: f"{stamp(1000 + n, 0.4 + s)} chA", "# timestamp (seconds)"),
    "ticc and host": each(lambda n, s: f"{date(n + late_s(n))},{stamp(1 + n, 0.4 + s, 12)}"),
    "ticc wrap 10": each(lambda n, s: f"{stamp(n, 0.4 + s, 11, 1)} ch1", "# Timestamp Wrap: 1"),
    "ticc wrap 100": each(lambda n, s: f"{stamp(n, 0.4 + s, 11, 2)} chA"),
    "ticc period": of_changes(lambda _, y: f"{stamp(1, y)} chA", "# period (seconds)"),
    "ticc interval": each(lambda _, s: f"{s:.11f} TI(A->B)", "#time interval A->B (seconds)"),
    "ticc timelab": each(_timelab, channel="chC"),
    "ticc debug": each(
        lambda n, s: f"001234 000987 000456 001830 036600 {n}4000 0.00004 {stamp(n, 0.4 + s)} chB"
    ),
    "ts2phc": ts2phc(
        lambda n, said: f"ts2phc[{n}.839]: /dev/ptp0 {said}", -1_772_359_236_876_243_199
    ),
    "shared log": ts2phc(_shared_log),
    "ppstest": each(
        lambda n, s: f"source 0 - assert {stamp(1_772_359_200 + n, s, 9)}, sequence: {n} - clear  "
        "0.000000000, sequence: 0",
        'trying PPS source "/dev/pps0"',
        "ok, found 1 source(s), now start fetching data...",
    ),
    "testptp": each(lambda n, s: f"event index 0 at {stamp(1_772_359_200 + n, s, 9)}"),
    "chrony": each(_chrony, "=" * 79, "   Date (UTC) Time         Refid  DP L P  Raw offset"),
}  # fmt: skip

DAMAGES = {
    "cut": lambda line, at: line[:at],
    "begun late": lambda line, at: line[at:],
    "empty": lambda line, at: "",
    "not a number": lambda line, at: "NaN",
    "zero": lambda line, at: "0",
    "repeated": lambda line, at: f"{line}\n{line}",
    "a blank line": lambda line, at: f"\n{line}",
    "a title": lambda line, at: f"phase_s\n{line}",
    "noise": lambda line, at: f"{line[:at]}\x00\x7f{line[at:]}",
    "lost character": lambda line, at: line[:at] + line[at + 1 :],
}


def text(record):
    return "\n".join([*record.header, *record.lines, ""])


def damaged(record, number, damage, share):
    """With the last line of one sample damaged, at that share of its length."""
    *others, line = record.lines[number].split("\n")
    changed = "\n".join([*others, DAMAGES[damage](line, 1 + int(share * (len(line) - 1)))])
    return record._replace(lines=[*record.lines[:number], changed, *record.lines[number + 1 :]])
