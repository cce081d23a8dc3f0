"""The report's charts, as inline SVG."""

import io

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsarm.gnss.signs import Signs
from tsarm.model.result import SYSTEM_BIASES
from tsarm.model.units import NS_PER_M, Floats
from tsarm.report.digest import STATE_NAMES, Digest
from tsarm.report.style import CORRECTED, MUTED, OTHER, SPOOFED, TRUE, label, panels
from tsarm.report.thinning import extremes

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

_Curve = tuple[Floats, Floats, str, str | None]  # times, values, colour and name


def plot_times(panel: Axes, title: str, t: Floats, *lines: tuple[Floats, str, str | None]) -> None:
    """Lines in metres, drawn as times in a unit that suits them."""
    kept = [extremes(values) for values, _, _ in lines]
    curves = [(t[at], line[0][at], *line[1:]) for at, line in zip(kept, lines, strict=True)]
    _draw_times(panel, title, *curves)


def _draw_times(panel: Axes, title: str, *curves: _Curve) -> None:
    largest_ns = max(np.nanmax(abs(curve[1]), initial=0) for curve in curves) * NS_PER_M
    unit, size_ns = next(
        u for u in (("ms", 1e6), ("µs", 1e3), ("ns", 1)) if largest_ns >= 2 * u[1] or u[1] == 1
    )
    for t, values, colour, name in curves:
        panel.plot(t, values * NS_PER_M / size_ns, color=colour, label=name, linewidth=1.3)
    label(panel, title, unit)


def _draw_signs(panel: Axes, curves: list[_Curve]) -> None:
    for t, values, colour, name in curves:
        panel.plot(t, np.minimum(values, _TOP_RATIO), color=colour, label=name, linewidth=1.3)
    panel.axhline(1, color=MUTED, linestyle="--", linewidth=0.8)
    label(panel, "Signs of a take-over, each over its limit", "test ratio")


def figure(run: Digest) -> Figure:
    """Panels on one time axis."""
    unit, size_s = ("h", 3600) if run.span_s > 7200 else ("s", 1)

    def curve(line: str, colour: str, name: str | None = None) -> _Curve:
        time_s, values = run.line(line)
        return time_s / size_s, values, colour, name

    def measured(lines: tuple[str, ...], styles: tuple[tuple[str, str], ...]) -> list[_Curve]:
        curves = (curve(n, colour, name) for n, (name, colour) in zip(lines, styles, strict=True))
        return [each for each in curves if np.isfinite(each[1]).any()]

    systems, signs = measured(SYSTEM_BIASES, _SYSTEM_STYLES), measured(Signs._fields, _SIGN_STYLES)
    heights = [2.4, *[1.8] * ((len(systems) > 1) + bool(signs)), 1.6, 1.4, 1.6, 1.3, 1.1]
    made, (bias, *each, attack, drift, bound, states, satellites) = panels(
        len(heights), heights=heights
    )
    if signs:
        _draw_signs(each.pop(), signs)
    for panel in each:
        _draw_times(panel, "Each system against the corrected clock", *systems)

    _draw_times(
        bias,
        "Clock bias, less a straight line through its first epochs",
        curve("measured_bias_m", SPOOFED, "measured"),
        curve("bias_m", CORRECTED, "corrected"),
    )
    _draw_times(attack, "Attack estimate", curve("attack_m", SPOOFED))
    _draw_times(bound, "Bound on the corrected time's error", curve("bound_m", CORRECTED))
    bound.set_ylim(bottom=0)
    for t, values, colour, name in (
        curve("measured_drift_ppb", SPOOFED, "measured"),
        curve("drift_ppb", CORRECTED, "corrected"),
    ):
        drift.plot(t, values, color=colour, label=name, linewidth=1.3)
    label(drift, "Clock drift", "ppb")
    for level, state in enumerate(STATE_NAMES):
        t, shown, colour, _ = curve(state, _STATE_COLOURS[level])
        states.plot(t[shown > 0], shown[shown > 0] * level, "s", markersize=4, color=colour)
    states.set(yticks=range(len(STATE_NAMES)), yticklabels=STATE_NAMES, ylim=(-0.6, 4.6))
    label(states, "State", "")
    t, counts, colour, _ = curve("satellites", TRUE)
    satellites.step(t, counts, where="post", color=colour, linewidth=1)
    satellites.set_ylim(0, counts.max() + 1)
    satellites.locator_params(axis="y", integer=True)
    label(satellites, "Satellites in use", "", f"time since the first epoch ({unit})")
    return made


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
