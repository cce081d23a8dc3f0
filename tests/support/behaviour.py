"""What the tracker does on every scenario and real recording, as text that a diff can show.

After a change of behaviour that you mean, `python tests/support/behaviour.py` writes the files in
tests/behaviour/ again. They hold figures only, and nothing of the recordings themselves.
"""

import itertools
import textwrap
import warnings
from datetime import date

import numpy as np
from helpers import CLEAN, OUTDOORS, TOP, data_folder, load

from tsarm import Cause, Settings, State, Tracker
from tsarm.model.oscillator import AUTO, PAPER, TCXO
from tsarm.model.units import NS_PER_M
from tsarm.sim import scenarios
from tsarm.sim.injector import Attack
from tsarm.sim.receiver import Receiver

FOLDER = TOP / "tests" / "behaviour"
RECORDINGS = [
    "utsa/SatState.mat",
    *CLEAN,
    *(f"rinex3-outdoors/{name}.*" for name in OUTDOORS),
    *("texbat/[bc]*", "texbat/[bd]*", "rinex3-time-reverses/*"),
    *(
        f"jammertest-2024/{name} jammertest-2024/brdc.rnx"
        for name in ("2_3_5.obs", "2_3_10.obs", "2_3_10_restored.ubx", "2_3_10_late_reset.ubx")
    ),
]
# These are played into each recording that is long enough, from a third of the way in.
ATTACKS = ("step", "accel", "ranges-only")
# A name, the simulated clock, the tracker's setting, and the onset.
CLOCKS = (("a noisy clock", PAPER, AUTO, 30), ("a calm clock", TCXO, AUTO, 600))
CLOCKS += (("a named tcxo", TCXO, TCXO, 30),)


def stretches(rows):
    """Such as `10 nominal, 30 attack step`: the epoch at which each begins."""
    start = 0
    for (state, cause), run in itertools.groupby(rows[["state", "cause"]].tolist()):
        word = "" if cause == Cause.WARMUP else Cause(cause)._word
        yield f"{start} {State(state).name.lower()} {word}".strip().replace(" ", "~")
        start += len(list(run))


def entry(name, rows, error_m):
    error_m = abs(error_m[np.isfinite(error_m) & np.isfinite(rows["bound_m"])])
    figures = {
        "RMS error": np.sqrt(np.mean(error_m**2)),
        "worst error": error_m.max(),
        "last bound": rows["bound_m"][-1],
        "last worst case": rows["worst_case_m"][-1],
    }
    listed = textwrap.fill(", ".join(stretches(rows)), 96, break_on_hyphens=False)
    sizes = ", ".join(f"{what} {size_m:.2e} m" for what, size_m in figures.items())
    return name + "\n" + textwrap.indent(f"{listed.replace('~', ' ')}\n{sizes}", "    ") + "\n"


def of_scenarios():
    """The error is against the simulated clock."""
    for (about, clock, setting, onset_s), name in itertools.product(CLOCKS, scenarios.names()):
        simulated = Receiver(0, clock).take(onset_s + 330)
        epochs, _ = Attack(f"{name}:onset_s={onset_s}").apply(simulated.epochs)
        arrived = np.isin(simulated.epochs.headers["time_ns"], epochs.headers["time_ns"])
        rows = Tracker(Settings(oscillator=setting)).process(epochs)
        yield entry(f"{name} on {about}", rows, rows["bias_m"] - simulated.truth[arrived, 0])


def of_recordings(data):
    """The error is against the measurement, and under an attack against the run without it."""
    for patterns in RECORDINGS:
        paths = [path for pattern in patterns.split() for path in sorted(data.glob(pattern))]
        epochs = load(*paths, day=date(2018, 7, 14) if "rtcm" in patterns else None)
        clean, name = Tracker().process(epochs), patterns.split()[0]
        yield entry(name, clean, clean["bias_m"] - clean["measured_bias_m"])
        if State.ATTACK in clean["state"] or len(clean) < 100 or "poor" in name:
            continue
        onset_s = (clean["time_ns"][len(clean) // 3] - clean["time_ns"][0]) // 10**9
        for attack in ATTACKS:
            rows = Tracker().process(Attack(f"{attack}:onset_s={onset_s}").apply(epochs)[0])
            error_m = (clean["gps_ns"] - rows["gps_ns"]) / NS_PER_M
            yield entry(f"{name} under {attack}", rows, error_m)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "scenarios.txt").write_text("".join(of_scenarios()))
    if data_folder().is_dir():
        (FOLDER / "recordings.txt").write_text("".join(of_recordings(data_folder())))
