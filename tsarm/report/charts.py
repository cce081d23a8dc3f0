"""The report's charts, as inline SVG."""

import io
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from tsarm.gnss.signs import Signs
from tsarm.model.result import SYSTEM_BIASES, Cause, State
from tsarm.model.units import MS_M, NS_PER_M, Floats, Rows
from tsarm.report.style import CORRECTED, MUTED, OTHER, SPOOFED, TRUE, label, panels

_BUCKETS = 1500  # more than the chart has pixels
_TREND_EPOCHS = 100
_SYSTEM_STYLES = (("GPS", SPOOFED), ("Galileo", CORRECTED), ("BeiDou", OTHER))
_SIGN_STYLES = (
    ("code minus carrier", SPOOFED),
    ("rise of C/N0", CORRECTED),
    ("two bands", OTHER),
    ("spoofing flag", TRUE),
    ("jamming flag", MUTED),
)
_TOP_RATIO = 10.0  # so that the limit stays in sight
_STATE_COLOURS = (MUTED, OTHER, SPOOFED, TRUE, CORRECTED)
_STATE_NAMES = (*(state.name.lower() for state in State), "doubt")


def extremes(values: Floats) -> NDArray[np.intp]:
    """Indices of each bucket's lowest and highest value, so that thinning hides no spike."""
    size = -(-len(values) // _BUCKETS)
    padded = np.r_[values, np.full(-len(values) % size, np.nan)].reshape(-1, size)
    low, high = (
        np.nan_to_num(padded, nan=np.inf).argmin(axis=1),
        np.nan_to_num(padded, nan=-np.inf).argmax(axis=1),
    )
    starts = size * np.arange(len(padded))
    return np.unique(np.r_[starts + low, starts + high])


def _natural_m(time_s: Floats, rows: Rows) -> Floats:
    """A straight line through the bias before the first alarm or doubt, with the receiver's own
    jumps. It does not bend, so a corrected time that goes wrong shows as leaving it."""
    unexplained_m = np.diff(rows["bias_m"]) - rows["drift_mps"][1:] * np.diff(time_s)
    jumps_m = np.r_[0, np.cumsum(np.round(unexplained_m / MS_M))] * MS_M
    calm = np.cumsum((rows["state"] == State.ATTACK) | (rows["cause"] == Cause.DOUBT)) == 0
    calm[: _TREND_EPOCHS // 10] = True
    at = np.flatnonzero(calm)[:_TREND_EPOCHS]
    line = np.polyfit(time_s[at], (rows["bias_m"] - jumps_m)[at], min(len(at) - 1, 1))
    return np.asarray(jumps_m + np.polyval(line, time_s))


def plot_times(panel: Axes, title: str, t: Floats, *lines: tuple[Floats, str, str | None]) -> None:
    """Lines in metres, drawn as times in a unit that suits them."""
    largest_ns = max(np.nanmax(abs(values), initial=0) for values, _, _ in lines) * NS_PER_M
    unit, size_ns = next(
        u for u in (("ms", 1e6), ("µs", 1e3), ("ns", 1)) if largest_ns >= 2 * u[1] or u[1] == 1
    )
    for values, colour, name in lines:
        at = extremes(values)
        panel.plot(t[at], values[at] * NS_PER_M / size_ns, color=colour, label=name, linewidth=1.3)
    label(panel, title, unit)


def _plot_signs(panel: Axes, t: Floats, ratios: Floats) -> None:
    for values, (name, colour) in zip(ratios.T, _SIGN_STYLES, strict=True):
        if np.isfinite(values).any():
            at = extremes(values)
            panel.plot(
                t[at], np.minimum(values[at], _TOP_RATIO), color=colour, label=name, linewidth=1.3
            )
    panel.axhline(1, color=MUTED, linestyle="--", linewidth=0.8)
    label(panel, "Signs of a take-over, each over its limit", "test ratio")


def figure(rows: Rows, signs: Sequence[Signs] = ()) -> Figure:
    """Panels on one time axis."""
    # The tags may jump, so time is the corrected one, kept moving forward.
    steps_s = np.maximum(np.diff(rows["gps_ns"], prepend=rows["gps_ns"][0]) / 1e9, 1e-3)
    time_s, known = np.cumsum(steps_s) - 1e-3, np.isfinite(rows["bound_m"])
    unit, size_s = ("h", 3600) if time_s[-1] > 7200 else ("s", 1)
    t, natural_m = time_s / size_s, np.full(len(rows), np.nan)
    natural_m[known] = _natural_m(time_s[known], rows[known])
    systems = [
        (np.where(np.isfinite(rows[field]), rows[field] - rows["bias_m"], np.nan), colour, name)
        for field, (name, colour) in zip(SYSTEM_BIASES, _SYSTEM_STYLES, strict=True)
        if np.isfinite(rows[field]).any()
    ]
    ratios = np.array(signs if len(signs) == len(rows) else (), float).reshape(
        -1, len(_SIGN_STYLES)
    )
    has_signs = bool(np.isfinite(ratios).any())
    heights = [2.4, *[1.8] * ((len(systems) > 1) + has_signs), 1.6, 1.4, 1.6, 1.3, 1.1]
    made, (bias, *each, attack, drift, bound, states, satellites) = panels(
        len(heights), heights=heights
    )
    if has_signs:
        _plot_signs(each.pop(), t, ratios)
    for panel in each:
        plot_times(panel, "Each system against the corrected clock", t, *systems)

    plot_times(
        bias,
        "Clock bias, less a straight line through its first epochs",
        t,
        (rows["measured_bias_m"] - natural_m, SPOOFED, "measured"),
        (rows["bias_m"] - natural_m, CORRECTED, "corrected"),
    )
    plot_times(attack, "Attack estimate", t, (rows["attack_m"], SPOOFED, None))
    plot_times(
        bound,
        "Bound on the corrected time's error",
        t,
        (np.where(known, rows["bound_m"], np.nan), CORRECTED, None),
    )
    bound.set_ylim(bottom=0)
    corrected_ppb = np.where(known, rows["drift_mps"], np.nan) * NS_PER_M
    shown_ppb = corrected_ppb + rows["attack_drift_mps"] * NS_PER_M
    for values, colour, name in (
        (shown_ppb, SPOOFED, "measured"),
        (corrected_ppb, CORRECTED, "corrected"),
    ):
        at = extremes(values)
        drift.plot(t[at], values[at], color=colour, label=name, linewidth=1.3)
    label(drift, "Clock drift", "ppb")
    shown = np.where(rows["cause"] == Cause.DOUBT, len(State), rows["state"])
    for state, colour in enumerate(_STATE_COLOURS):
        at = extremes((shown == state).astype(float))
        at = at[shown[at] == state]
        states.plot(t[at], np.full(len(at), state), "s", markersize=4, color=colour)
    states.set(yticks=range(len(_STATE_NAMES)), yticklabels=_STATE_NAMES, ylim=(-0.6, 4.6))
    label(states, "State", "")
    at = extremes(rows["satellites"].astype(float))
    satellites.step(t[at], rows["satellites"][at], where="post", color=TRUE, linewidth=1)
    satellites.set_ylim(0, rows["satellites"].max() + 1)
    satellites.locator_params(axis="y", integer=True)
    label(satellites, "Satellites in use", "", f"time since the first epoch ({unit})")
    return made


def svg(rows: Rows, signs: Sequence[Signs] = ()) -> str:
    """The charts of a run."""
    return svg_of(figure(rows, signs))


def svg_of(made: Figure) -> str:
    """The same figure gives the same text."""
    with matplotlib.rc_context(
        {"svg.fonttype": "none", "svg.hashsalt": "tsarm", "path.simplify": False}
    ):
        made.savefig(
            text := io.StringIO(),
            format="svg",
            metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")),
        )
    return text.getvalue()[text.getvalue().index("<svg") :]
