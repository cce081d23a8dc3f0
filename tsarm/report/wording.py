"""Figures and summaries as people read them."""

import math

from tsarm.formats.output_csv import seconds_text
from tsarm.model.epoch import State
from tsarm.model.units import LIGHT_MPS
from tsarm.tracking.summary import Event, Summary

STEERED = (
    "the receiver's clock appears to be steered to GPS time. Steering follows "
    "a spoofer, so it hides "
    "slow attacks; only sudden ones can be seen. Turn clock steering off in the receiver."
)


def duration(metres: float) -> str:
    """A bias as a time, in the unit that suits it."""
    seconds = metres / LIGHT_MPS
    if not math.isfinite(seconds):
        return "unknown"
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6)):
        if abs(seconds) >= size * 0.9995:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds * 1e9:.1f} ns"


def table(rows: list[list[str]]) -> str:
    """Aligned columns under the first row; the first column to the left, the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def event_cells(event: Event) -> list[str]:
    """Onset, end, kind and size."""
    end = "still on" if event.end_ns is None else seconds_text(event.end_ns)
    size = f"{duration(event.size_m)} ({event.size_m:,.0f} m)"
    return [seconds_text(event.onset_ns), end, event.kind, size]


def summary_text(summary: Summary) -> str:
    """The states, then the events."""
    span_s = (summary.last_ns - summary.first_ns) / 1e9
    states = ", ".join(
        f"{summary.counts[s]:,} {s.name.lower()}" for s in State if summary.counts[s]
    )
    lines = [f"{summary.epochs:,} epochs over {span_s:,.0f} s: {states}"]
    if summary.events:
        rows = [["onset time_s", "end time_s", "kind", "size"], *map(event_cells, summary.events)]
        lines += [f"Events: {len(summary.events)}", table(rows)]
    elif summary.counts[State.NOMINAL]:
        lines.append("No attack seen.")
    else:
        lines.append("No verdict: the tracker never got past warm-up.")
    return "\n".join(lines)
