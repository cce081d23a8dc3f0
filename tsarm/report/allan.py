"""The Allan deviation of a calibration."""

from pathlib import Path

from tsarm.model.units import Floats
from tsarm.report.style import CORRECTED, label, panels


def write(path: Path, tau_s: Floats, deviation: Floats) -> None:
    """In the format that the file's name asks for."""
    figure, (panel,) = panels(1, heights=[4.5])
    panel.loglog(tau_s, deviation, "o-", color=CORRECTED, markersize=4)
    title = "Overlapping Allan deviation of the clock against the satellites"
    label(panel, title, "fractional frequency", "averaging time (s)")
    figure.savefig(path)
