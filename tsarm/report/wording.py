"""Figures and summaries as people read them."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from tsarm.formats.output_csv import seconds_text
from tsarm.formats.residual_csv import FIRST_DATED_NS
from tsarm.gnss.leap_table import leap_seconds
from tsarm.gnss.signs import Sighting
from tsarm.model.oscillator import Oscillator
from tsarm.model.result import Cause, State
from tsarm.model.units import DAY_S, GPS_EPOCH_UNIX_S, HOUR_S, LIGHT_MPS, NS_PER_M, NS_PER_S
from tsarm.tracking.summary import Event, Moment, Stretch, Summary

STEERED = (
    "the receiver's clock is either steered to GPS time, or a very good clock that was set once, "
    "such as an external reference. Steering follows a spoofer and hides slow attacks, so turn it "
    "off if it is on."
)
SIGNS = {
    "code_minus_carrier": "the code moved against the carrier",
    "cn0_rise": "the signals became stronger",
    "bands": "two bands' ranges moved apart",
    "spoofing_flag": "the receiver reported spoofing",
    "jamming_flag": "the receiver reported jamming",
}
_HAPPENED = {
    Cause.NO_SIGNAL: "no signal up to the end",
    Cause.DISAGREEMENT: "the satellites disagreed",
    Cause.TIME_JUMP: "the time tags jumped",
    Cause.GAP: "a gap in the epochs",
    Cause.RESET: "the receiver reset its clock",
    Cause.DOUBT: "the frequency was still moving suspiciously at the end",
    Cause.PULSE: "the pulse moved",
    Cause.ENVELOPE: "the clock left its usual range",
    Cause.SIGNALS: "the signals showed signs of a take-over",
    Cause.FOLLOWED: "the time moved onto the satellites without proof",
}
_MOST_OF_A_KIND = 4


def duration(metres: float) -> str:
    """A bias as a time, in the unit that suits it."""
    seconds = metres / LIGHT_MPS
    if not math.isfinite(seconds):
        return "unknown"
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6)):
        if abs(seconds) >= size * 0.9995:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds * 1e9:.1f} ns"


def nanoseconds(metres: float) -> float | None:
    """A bias for JSON, which has no infinity."""
    return round(metres * NS_PER_M, 3) if math.isfinite(metres) else None


def nanoseconds_text(size_ns: float | None) -> str:
    """The same for people again."""
    return duration(math.inf if size_ns is None else size_ns / NS_PER_M)


def date(unix_s: float) -> str:
    """In UTC to the second."""
    return f"{datetime.fromtimestamp(round(unix_s), UTC):%Y-%m-%dT%H:%M:%SZ}"


def table(rows: list[list[str]]) -> str:
    """Aligned columns under the first row; the first column to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def when(moment: Moment) -> str:
    """In UTC to the second; for a recording with no date, its own time tag."""
    if moment.gps_ns < FIRST_DATED_NS:
        return f"time_s {seconds_text(moment.time_ns)}"
    return date(moment.utc_ns / NS_PER_S)


def event_cells(event: Event) -> list[str]:
    """Onset, end, kind and size."""
    end = "still on" if event.end is None else when(event.end)
    size = f"{duration(event.size_m)} ({event.size_m:,.0f} m)"
    return [when(event.onset), end, event.kind, size]


def stretch_rows(stretches: Sequence[Stretch]) -> list[list[str]]:
    """Start, end and what happened. Many stretches of one kind are summed up in one row."""
    kinds: dict[tuple[Cause, ...], list[Stretch]] = {}
    for stretch in stretches:
        kinds.setdefault(tuple(stretch.causes), []).append(stretch)
    rows = []
    for stretch in stretches:
        alike = kinds[tuple(stretch.causes)]
        why = "; ".join(_HAPPENED.get(cause, cause._word) for cause in stretch.causes)
        if len(alike) <= _MOST_OF_A_KIND:
            rows.append([when(stretch.start), when(stretch.end), why])
        elif stretch is alike[0]:
            rows.append([when(stretch.start), when(alike[-1].end), f"{why}, {len(alike):,} times"])
    return rows


def states_text(summary: Summary) -> str:
    """How many epochs were in each state."""
    span_s = (summary.last.gps_ns - summary.first.gps_ns) / 1e9
    states = ", ".join(
        f"{summary.counts[s]:,} {s.name.lower()}" for s in State if summary.counts[s]
    )
    return f"{summary.epochs:,} epochs over {span_s:,.0f} s: {states}"


def unchecked_text(count: int) -> str:
    """For a run with this many stretches that could not be checked."""
    stretches = "1 stretch" if count == 1 else f"{count:,} stretches"
    return f"{stretches} could not be checked, and an attack may have begun there"


def signs_text(sightings: Mapping[str, Sighting]) -> list[str]:
    """A sentence on each sign of a take-over that was seen."""
    sentences = []
    for name, (tag_ns, epochs, largest) in sightings.items():
        utc_ns = tag_ns + (GPS_EPOCH_UNIX_S - leap_seconds(tag_ns)) * NS_PER_S
        size = "" if name.endswith("flag") else f", by up to {largest:,.1f} times the limit"
        first = when(Moment(tag_ns, tag_ns, utc_ns))
        sentences.append(f"In {epochs:,} epochs from {first}, {SIGNS[name]}{size}.")
    return sentences


def unseen_text(hour_m: float, day_m: float) -> list[str]:
    """A sentence on a tracker's unseen gains, as far as it has such figures."""
    hour = f"An attack on all systems could gain up to {duration(hour_m)} in an hour unseen"
    day = f", and {duration(day_m)} in a day" * math.isfinite(day_m)
    return [f"{hour}{day}."] * math.isfinite(hour_m)


def wait(seconds: float) -> str:
    """A span of time, in the unit that suits it."""
    for unit, size in (("days", DAY_S), ("h", HOUR_S), ("min", 60)):
        if 2 * size <= seconds < math.inf:
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{seconds:.0f} s" if seconds < math.inf else "for ever"


def ending_text(alarm_ends_s: float) -> str:
    """What a result's `alarm_ends_s` says of an alarm."""
    if alarm_ends_s == math.inf:
        return "will not end by waiting"
    return f"ends by itself in {wait(alarm_ends_s)}, if all goes on as it is"


def summary_text(summary: Summary, remarks: Sequence[str] = ()) -> str:
    """The states, the events, what could not be checked, and then the `remarks`."""
    lines, stretches = [states_text(summary)], summary.stretches
    if summary.events:
        rows = [["onset", "end", "kind", "size"], *map(event_cells, summary.events)]
        lines += [f"Events: {len(summary.events)}", table(rows)]
    if stretches:
        rows = [["from", "to", "what happened"], *stretch_rows(stretches)]
        lines += [f"{unchecked_text(len(stretches))}:", table(rows)]
        lines += ["The CSV's cause column shows each one."] * (len(rows) <= len(stretches))
    elif not summary.events:
        past_warmup = summary.counts[State.NOMINAL]
        lines.append(
            "No attack seen." if past_warmup else "No verdict: the tracker never got past warm-up."
        )
    return "\n".join([*lines, *remarks])


def oscillator_text(oscillator: Oscillator) -> str:
    """An oscillator's settings."""
    return (
        f"h0 {oscillator.h0:.3g}, h-2 {oscillator.h_minus2:.3g}, drift rate up to "
        f"{oscillator.max_drift_rate_mps2:.3g} m/s², jumps up to {oscillator.max_jump_mps:.3g} m/s"
    )
