"""Draws docs/demo.png from simulated data: python benchmarks/readme_picture.py"""

from tsarm import Library
from tsarm.evaluation import demo
from tsarm.model.units import NS_PER_M
from tsarm.report.style import CORRECTED, SPOOFED, label, panels

if __name__ == "__main__":
    figure, axes = panels(1, 2, heights=[2.6])
    for panel, (title, name) in zip(axes, demo.ATTACKS.items(), strict=True):
        outcome = demo.run(Library.default(), name)
        rows, seconds = outcome.rows, range(len(outcome.rows))
        measured_us, corrected_us = (
            (rows[k] - outcome.true_bias_m) * NS_PER_M / 1000 for k in ("measured_bias_m", "bias_m")
        )
        bound_us = rows["bound_m"] * NS_PER_M / 1000
        panel.plot(measured_us, color=SPOOFED, label="unprotected")
        panel.plot(corrected_us, color=CORRECTED, label="with tsarm")
        panel.fill_between(
            seconds, -bound_us, bound_us, color=CORRECTED, alpha=0.2, linewidth=0, label="its bound"
        )
        label(panel, f"{title}, simulated", "time error (µs)", "time (s)")
    figure.savefig("docs/demo.png", dpi=90, metadata={"Software": None})
