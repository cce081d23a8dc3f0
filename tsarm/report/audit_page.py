"""One self-contained HTML page about an audit."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tsarm.audit.search import Audit
from tsarm.audit.trial import Harm, Outcome
from tsarm.model.result import State
from tsarm.model.spec import Settings
from tsarm.model.units import DRIFT
from tsarm.report import audit_text, charts, page
from tsarm.report.style import CORRECTED, MUTED, SPOOFED, label, panels
from tsarm.report.thinning import extremes
from tsarm.report.wording import duration

_LISTED_FAMILIES = 8


def _figure(worst: Mapping[Harm, Outcome]) -> Figure:
    """A row for each harm: the attack's rate, and what it did to the time."""
    made, axes = panels(len(worst), 2)
    for (harm, outcome), rate, error in zip(worst.items(), axes[::2], axes[1::2], strict=True):
        seconds, rows, error_m = outcome.seconds, outcome.rows, abs(outcome.error_m)
        at = extremes(outcome.added[:, DRIFT])
        rate.plot(seconds[at], outcome.added[at, DRIFT], color=SPOOFED, linewidth=1.3)
        label(rate, "Rate of the attack", "m/s")
        # The worst case soon outgrows the error, which would then be too flat to see.
        shown_m = np.where(rows["worst_case_m"] < 2 * error_m.max(), rows["worst_case_m"], np.nan)
        nominal = rows["state"] == State.NOMINAL
        charts.plot_times(
            error,
            f"Worst {harm.value}",
            seconds,
            (np.where(nominal, error_m, np.nan), SPOOFED, "error while nominal"),
            (np.where(nominal, np.nan, error_m), CORRECTED, "error in attack or holdover"),
            (shown_m, MUTED, "worst_case_ns"),
        )
    for panel in axes[-2:]:
        panel.set_xlabel("time since the first satellite (s)")
    return made


def write(path: Path, audit: Audit, settings: Settings, about: Mapping[str, str]) -> None:
    """`about` may hold any text; it stays text."""
    worst, nominal = audit.worst(), audit.findings[Harm.NOMINAL]
    tables = {
        harm.value: [
            [duration(found.harm_m), audit_text.family_text(found.family), found.spec]
            for found in findings[:_LISTED_FAMILIES]
        ]
        for harm, findings in audit.findings.items()
    }
    page.render(
        path,
        "audit.html",
        tone="unknown",
        headline=f"Worst {Harm.NOMINAL.value}: "
        + (duration(nominal[0].harm_m) if nominal else "none"),
        verdict=audit_text.remarks(audit),
        chart=charts.svg_of(_figure(worst)) if worst else "",
        tables=tables,
        settings=page.settings_table(settings, {**about, "seed": str(audit.seed)}),
    )
