"""A figure for each experiment."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure

from tsarm.evaluation.baselines import kalman
from tsarm.formats import utsa
from tsarm.model.epoch import Epochs
from tsarm.model.oscillator import PAPER
from tsarm.model.units import BIAS, DRIFT
from tsarm.paper import rivals
from tsarm.paper.experiments import LAGS, WINDOW, WINDOWS, Experiments, algorithm_1
from tsarm.report.style import CORRECTED, MUTED, OTHER, SPOOFED, TRUE, label, panels

_TIME = "time (s)"


def all_figures(e: Experiments) -> Iterator[tuple[str, Figure]]:
    """Each with a name for its file."""
    yield "attack-shapes", _attack_shapes(e)
    yield "pseudoranges", _pseudoranges(e)
    yield "position", _position(e)
    yield "ekf-and-particle-filter", _fooled(e)
    yield "clock-signature", _signature(e)
    yield "tsarm-type1", _window(e, e.type1, 0, "Type I")
    yield "tsarm-type2-first-window", _window(e, e.type2, 0, "Type II")
    yield "tsarm-type2-second-window", _window(e, e.type2, 1, "Type II")
    yield "corrected-error", _corrected(e)
    yield "window-and-lag", _grid(e)


def _attack_shapes(e: Experiments) -> Figure:
    figure, axes = panels(2, 2, "The two attacks, as added to every satellite")
    for column, (name, epochs) in enumerate(
        (("Type I", e.type1), ("Type II, the authors'", e.type2))
    ):
        added = e.measured(epochs).z - e.measured(e.clean).z
        axes[column].plot(added[:, BIAS] / 1000, color=SPOOFED)
        axes[2 + column].plot(added[:, DRIFT], color=SPOOFED)
        label(axes[column], f"{name}: pseudorange", "km")
        label(axes[2 + column], f"{name}: pseudorange rate", "m/s", _TIME)
    return figure


def _pseudoranges(e: Experiments) -> Figure:
    figure, axes = panels(
        1, 2, "Satellites under Type II: clean (solid) and spoofed (dashed)", [3.5]
    )
    always = sorted(set.intersection(*(set(table[:, 0]) for table in e.recording.clean)))
    for prn, colour in zip(always, (CORRECTED, SPOOFED, OTHER), strict=False):
        for tables, style in ((e.recording.clean, "-"), (e.recording.attacked, "--")):
            rows = np.array([table[table[:, 0] == prn][0] for table in tables])
            name = f"G{prn:02.0f}" if style == "-" else None
            axes[0].plot(
                (rows[:, utsa.RANGE] - rows[0, utsa.RANGE]) / 1000, style, color=colour, label=name
            )
            axes[1].plot(rows[:, utsa.RATE], style, color=colour)
    label(axes[0], "Change in pseudorange", "km", _TIME)
    label(axes[1], "Pseudorange rate", "m/s", _TIME)
    return figure


def _position(e: Experiments) -> Figure:
    figure, axes = panels(2, 2, "Under Type II the position barely moves, while time is dragged")
    recording = e.recording
    for column, (name, solve) in enumerate(
        (("Least squares", rivals.least_squares), ("5-state EKF", rivals.five_state_ekf))
    ):
        moved = solve(recording.attacked, recording.sigmas) - solve(
            recording.clean, recording.sigmas
        )
        for axis, colour in enumerate((CORRECTED, OTHER, MUTED)):
            axes[column].plot(moved[:, axis], color=colour, label="xyz"[axis])
        axes[2 + column].plot(moved[:, 3] / 1000, color=SPOOFED)
        label(axes[column], f"{name}: position, spoofed less clean", "m")
        label(axes[2 + column], f"{name}: bias, spoofed less clean", "km", _TIME)
    return figure


def _fooled(e: Experiments) -> Figure:
    figure, (bias, drift) = panels(2, 1, "The EKF and the particle filter follow Type II")
    bias.plot(e.truth.bias_m / 1000, color=TRUE, label="clean")
    bias.plot(e.biases["ekf"] / 1000, color=SPOOFED, linewidth=3, label="EKF")
    bias.plot(e.biases["particle_filter"] / 1000, "--", color=CORRECTED, label="particle filter")
    drift.plot(e.truth.drift_mps, color=TRUE, label="clean")
    drift.plot(kalman(e.measured(e.type2), PAPER).drift_mps, color=SPOOFED, label="EKF")
    label(bias, "Clock bias", "km")
    label(drift, "Clock drift, which the particle filter does not estimate", "m/s", _TIME)
    return figure


def _signature(e: Experiments) -> Figure:
    figure, axes = panels(3, 1, "The clock-signature test D(k) misses a consistent attack")
    sigma_m = float(np.sqrt(np.mean(rivals.clock_signature(e.measured(e.clean)) ** 2)))
    cases = (
        ("No attack", e.clean),
        ("Type I on the ranges only: caught", e.inconsistent),
        ("Type I, consistent: missed", e.type1),
    )
    for panel, (name, epochs) in zip(axes, cases, strict=True):
        panel.plot(rivals.clock_signature(e.measured(epochs)), color=SPOOFED, label="D(k)")
        for chance, style in ((1e-1, ":"), (1e-3, "--"), (1e-6, "-")):
            limit_m = NormalDist().inv_cdf(1 - chance / 2) * sigma_m
            panel.axhline(
                limit_m, linestyle=style, color=MUTED, label=f"false-alarm chance {chance:g}"
            )
            panel.axhline(-limit_m, linestyle=style, color=MUTED)
        label(panel, name, "m", _TIME if panel is axes[-1] else "")
        if panel is not axes[1]:
            panel.legend().remove()
    return figure


def _window(e: Experiments, epochs: Epochs, number: int, name: str) -> Figure:
    run = algorithm_1(epochs, printed=False)
    first, s = run.attacks[number]
    t = np.arange(first, first + WINDOW)
    figure, axes = panels(3, 2, f"TSARM under {name}, window from {t[0]} to {t[-1]} s")
    for panel, other_m, what, colour in (
        (axes[0], e.measured(epochs).z[:, BIAS], "spoofed", SPOOFED),
        (axes[1], run.bias_m, "corrected", CORRECTED),
    ):
        panel.plot(t, e.truth.bias_m[t], color=TRUE, label="clean")
        panel.plot(t, other_m[t], "--", color=colour, label=what)
        label(panel, f"Bias, clean and {what}", "m")
    for k, (what, unit) in enumerate((("bias", "m"), ("drift", "m/s"))):
        axes[2 + k].plot(t[1:], s[:, k], ".-", color=SPOOFED)
        axes[4 + k].plot(t[2:], abs(np.diff(s[:, k])), ".-", color=SPOOFED)
        label(axes[2 + k], f"Estimated attack on the {what}", unit)
        label(axes[4 + k], "Its total variation, step by step", unit, _TIME)
    return figure


def _corrected(e: Experiments) -> Figure:
    figure, (panel,) = panels(1, 1, "Error of the bias under Type II", [4.0])
    for method, name, colour in (
        ("ekf", "no protection", SPOOFED),
        ("tsarm_printed", "correction as printed", MUTED),
        ("tsarm_paper", "exact correction (paper profile)", OTHER),
        ("tsarm_robust", "robust profile", CORRECTED),
    ):
        panel.plot(abs(e.biases[method] - e.truth.bias_m), color=colour, label=name)
    panel.set(yscale="log", ylim=(0.5, None))
    label(panel, "", "m", _TIME)
    return figure


def _grid(e: Experiments) -> Figure:
    figure, axes = panels(1, 2, "Error by the paper's formula, over window and lag", [3.5])
    for panel, printed in zip(axes, (True, False), strict=True):
        for lag, errors_m, colour in zip(
            LAGS, e.error_grid(printed), (SPOOFED, OTHER, CORRECTED, TRUE), strict=True
        ):
            panel.plot(WINDOWS, errors_m, "o-", color=colour, label=f"lag {lag}")
        panel.set(xticks=WINDOWS, ylim=(0, 1.2 * panel.get_ylim()[1]))
        label(
            panel,
            "Correction as printed" if printed else "Exact correction: the lines coincide",
            "m",
            "window L",
        )
    return figure
