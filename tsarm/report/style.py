"""The look that every figure shares. The colours stay apart under colour blindness."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

TRUE, SPOOFED, CORRECTED, OTHER, MUTED = "#222222", "#d55e00", "#0072b2", "#009e73", "#999999"


def panels(
    rows: int,
    columns: int = 1,
    title: str = "",
    heights: list[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes row by row."""
    heights = heights or [2.2] * rows
    figure = Figure(figsize=(10, 0.7 + sum(heights)), layout="constrained")
    axes = list(
        figure.subplots(rows, columns, sharex=True, squeeze=False, height_ratios=heights).ravel()
    )
    if title:
        figure.suptitle(title, fontweight="bold")
    for panel in axes:
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(useOffset=False)
    return figure, axes


def label(panel: Axes, title: str, unit: str, x: str = "") -> None:
    """Name a panel and its axes, with a legend if its lines have labels."""
    panel.set_title(title, loc="left", fontsize=10)
    panel.set(ylabel=unit, xlabel=x)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize=8, framealpha=0.9)
