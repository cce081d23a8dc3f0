"""The runs of `verify` in which alarms end: by waiting, by a step back, or by a reference time."""

import math
from collections.abc import Iterator

import numpy as np

from tsarm.model.epoch import Epochs
from tsarm.model.units import MS_M, NS_PER_M, NS_PER_S
from tsarm.targets.recording import Run
from tsarm.tracking.measured import Measured
from tsarm.verification.source import Source, add, attacked

# A run outlasts these. They end between two epochs, where no rounding can move the end.
_WAITS_S = 25.5, 45.5
_NUDGE = "jam-then-step:onset_s=20,for_s=40,at_s=40,size_m=150"
# A name, the epochs, and the attacks.
_WAITED = (
    ("waited-step", 130, "step:onset_s=15"),
    ("out-of-reach", 120, "step:onset_s=15,size_m=-25000"),
    ("never-ends", 80, "drag:onset_s=15,speed_mps=350"),
    ("taught", 170, "drag:onset_s=40,speed_mps=7", "drag:onset_s=110,speed_mps=-7"),
    ("halved", 90, "drag:onset_s=15,speed_mps=8", "drag:onset_s=25,speed_mps=-4.5"),
    ("withdrawn", 90, "step:onset_s=15,size_m=900", "step:onset_s=30,size_m=-800"),
    ("undone", 150, f"{_NUDGE},until_s=85"),
    ("half-undone", 110, _NUDGE, "step:onset_s=85,size_m=-90"),
    ("waited-and-gone", 110, "step:onset_s=15,until_s=80"),
)
# A name, the attack, the epochs that have a reference, and its stated and true errors in seconds.
_REFERRED = (
    ("referred-start", "step-1ms:onset_s=0,until_s=30", slice(0, None, 7), 2e-4, 1e-4),
    ("referred-late", "step:size_m=6.1e7,onset_s=0,until_s=25", slice(40, None), 0.01, -0.009),
    ("referred-step", "step:onset_s=15", slice(0, 65), 1e-5, 0.0),
    ("referred-wrong", "jam-then-step:onset_s=16,for_s=9,size_m=0", slice(15, 20), 1e-3, 2e-3),
    ("referred-cap", _NUDGE, slice(0, None, 5), 1e-6, 5e-7),
)


def waits(source: Source) -> Iterator[Run]:
    """Disagreements of each size, and what follows them."""
    for name, count, *attacks in _WAITED:
        yield Run(name, attacked(source.clean(count, 0.01)._limited(3), *attacks), waits_s=_WAITS_S)
    for name, waits_s in (("waited-tags", _WAITS_S), ("endless", (math.inf, math.inf))):
        seconds = np.r_[0:40, 40:400:10]
        epochs = source.clean(400, 0.01)._limited(3)[np.isin(np.arange(400), seconds)]
        epochs.headers["elapsed_ns"] = seconds * NS_PER_S
        epochs.headers["elapsed_error_s"] = 1e-6
        epochs.headers["time_ns"][30:] += 300_000
        yield Run(name, attacked(epochs, "step:onset_s=12,until_s=16"), waits_s=waits_s)


def references(source: Source) -> Iterator[Run]:
    """References that side with the output, with the satellites, and with neither."""
    for name, attack, when, error_s, off_s in _REFERRED:
        epochs = source.clean(80, 0.01)._limited(3)
        _refer(epochs, when, error_s, off_s)
        yield Run(name, attacked(epochs, attack), waits_s=_WAITS_S)


def forged_steps(source: Source) -> Iterator[Run]:
    """Steps like the receiver's own: as it starts, once it has run free, in an alarm, and of one
    that declares its steps."""
    for name, interval_s, declares, attack in (
        ("forged-early", 1.0, False, "forged-reset:onset_s=15,every_s=5,until_s=32"),
        ("forged-free", 16.0, False, "forged-reset:onset_s=400,every_s=64,until_s=500"),
        ("forged-in-alarm", 1.0, False, "step:onset_s=15,until_s=30+forged-reset:onset_s=20"),
        ("forged-declared", 1.0, True, "forged-reset:onset_s=15,until_s=30"),
    ):
        epochs = source.clean(50, 0.01, interval_s=interval_s)._limited(3)
        add(epochs, "bias_m", 4 * MS_M)
        epochs.headers["declares_steps"] = declares
        yield Run(name, attacked(epochs, attack))


def _refer(epochs: Epochs, when: slice, error_s: float, off_s: float) -> None:
    """Give some clean epochs a reference that is `off_s` from the time that they show."""
    ahead_ns = np.rint(Measured.of(epochs).z[:, 0] * NS_PER_M - off_s * NS_PER_S).astype(np.int64)
    epochs.headers["reference_ns"][when] = (epochs.headers["time_ns"] - ahead_ns)[when]
    epochs.headers["reference_error_s"][when] = error_s
