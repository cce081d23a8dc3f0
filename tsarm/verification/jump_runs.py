"""The runs of `verify` in which the receiver's clock or its time tags jump."""

from collections.abc import Iterator

import numpy as np

from tsarm.model.epoch import ClockEvent, Epochs
from tsarm.model.units import LIGHT_MPS, MS_M, NS_PER_M
from tsarm.targets.recording import Run
from tsarm.verification.source import Source, add, attacked

_NONE, _RESET, _RESTART = ClockEvent
_TAG_JUMPS = (
    ("ahead", 0.3, _NONE, [(15, 1.0, 0, 0), (25, 3600, 0, 0), (35, -3601, 0.002, 0.1)]),
    ("behind", 0.3, _RESET, [(15, 0, 2.000001, 0), (20, -2.002, -2.002, 0), (36, 2, 0, 0)]),
    ("late", 0.3, _NONE, [(14, 0, 0, 1.6), (15, 0, 0, -0.8), (16, 0, 0, -0.6), (24, 0, 0, 0.6)]),
    ("creeping", 0.001, _NONE, [(at, -0.0004, 0, 0) for at in range(12, 24)]),
    ("too-far", 0.3, _RESET, [(15, 0, 0.003, 0), (25, 0, 0.5, 0)]),
    ("in-warm-up", 0.3, _NONE, [(4, -50, 0, 0), (30, 9, 0, 9), (31, -1.2, 0, -1.1)]),
    (
        "own-reset",
        np.inf,
        _NONE,
        [(15, 0.008, 0.008, 0), (20, -0.001, 0, 0), (25, 0.021, 0.021, 0)],
    ),
    ("hidden", np.inf, _NONE, [(15, 0, 2.000001, 0), (22, -0.002, -2.002, 0), (28, -3.5, -4, 0)]),
    (
        "undone",
        np.inf,
        _NONE,
        [(15, 0.4, 0, 0), (17, 0.8, 0, 0), (20, 1e3, 0, 0), (27, -1e3, 0, 0)],
    ),
    ("years", np.inf, _NONE, [(15, 1e5, 0, 0), (20, -1e5, 0, 0), (24, -5, 0, 0), (27, 5, 0, 0)]),
    ("long-gap", np.inf, _NONE, [(15, 1.002, 1, 0), (40, 6e4, 0, 0)]),
    ("next-day", np.inf, _RESTART, [(15, 3, 0.0004, 0), (40, 1e5, 0, 0)]),
)
# The bias in metres before and after each step. The last step is just a receiver's own, or just
# not. One that comes before it shows the band in which the receiver keeps its bias.
_ZEROINGS = (
    (-40_000, 200),
    (40_000, 400),
    (20_000, 100),
    (500, 60),
    (-900, 60),
    (2000, 15),
    (2000, -30),
    (200, 70),
    (16, 0),
    (32, 0),
    (500, 0, 9, 0),
    (500, 0, 19, 0),
    (-500, 0, -700, -400),
    (-500, 0, -1000, -600),
    (0.3 * MS_M, -0.3 * MS_M),
    (1.49 * MS_M, 0.49 * MS_M),
)


def receiver_steps(source: Source) -> Iterator[Run]:
    """Jumps of the receiver's clock, each just inside or just outside what is its own."""
    for name, doppler, event, start_ms, jump_ms in (
        ("due-half", True, ClockEvent.NONE, 0.48, -1.0),
        ("early-half", True, ClockEvent.NONE, 0.46, -1.0),
        ("due-whole", False, ClockEvent.NONE, -1.02, 1.0),
        ("late-whole", True, ClockEvent.NONE, -1.04, 1.0),
        ("back-within-half", True, ClockEvent.NONE, -3.45, 3.0),
        ("zeroed", True, ClockEvent.NONE, 0.02, -0.02),
        ("mirrored", True, ClockEvent.NONE, 0.02, -0.04),
        ("reset", True, ClockEvent.RESET, 0.1, 3.0),
        ("uneven-reset", True, ClockEvent.RESET, 0.1, 2.96),
        ("restart", False, ClockEvent.RESTART, 0.1, -140 / MS_M),
        ("small-restart", True, ClockEvent.RESTART, 0.1, 70 / MS_M),
    ):
        epochs, index = source.clean(16, doppler=doppler), np.arange(16)
        to_start_m = start_ms * MS_M - epochs[12:13].residuals["bias_m"][0]
        add(epochs, "bias_m", to_start_m + jump_ms * MS_M * (index >= 13) + 500 * (index >= 5))
        epochs.headers["known_step_m"][5], epochs.headers["clock_event"][13] = 500, event
        yield Run(name, epochs)

    # A steered clock that loses some epochs, and one whose tags step with its ranges.
    for tags_too in (False, True):
        epochs = source.clean(40)
        add(epochs, "drift_mps", 20.0 - epochs.residuals["drift_mps"][0])
        bias_m = epochs._limited(1).residuals["bias_m"]
        free_m = 20.0 * np.arange(40)
        steps_m = -90.0 * np.floor(free_m / 90.0 + 0.5)
        add(
            epochs,
            "bias_m",
            free_m + steps_m - np.polyval(np.polyfit(free_m, bias_m, 1), free_m),
        )
        epochs.headers["time_ns"] += np.rint(steps_m * NS_PER_M).astype(np.int64) * tags_too
        yield Run(f"steered-{tags_too:d}", epochs[(np.arange(40) < 20) | (np.arange(40) > 29)])

    # A fast clock at long intervals, which is due to jump only by its drift, and under a drag
    # only by its bias without the attack.
    for doppler in (True, False):
        epochs, index = source.clean(40, doppler=doppler, interval_s=30.0), np.arange(40)
        bias_m = 1200 * 30.0 * index
        jumps_m = MS_M * np.floor((epochs._limited(1).residuals["bias_m"] + bias_m) / MS_M + 0.5)
        add(epochs, "bias_m", bias_m - jumps_m)
        add(epochs, "drift_mps", 1200.0)
        yield Run(f"fast-{doppler:d}", attacked(epochs, "drag:onset_s=600,speed_mps=-700"))
        for size_m in (-2e5, 2e5):
            step = f"step-release:onset_s=540,at_s=30,size_m={size_m}"
            yield Run(f"fast-{doppler:d}{size_m:+.0e}", attacked(epochs[:30], step))


def tags(source: Source) -> Iterator[Run]:
    """Tags that jump, against a count and against the cadence. Each jump is (epoch, seconds of
    the tags, seconds of the bias, seconds of the count); no count means the cadence."""
    for name, error_s, event, jumps in _TAG_JUMPS:
        epochs, index = source.clean(44), np.arange(44)
        headers = epochs.headers
        headers["elapsed_ns"] = np.round(index * (1 + 1.5e-4) * 1e9) if error_s < np.inf else 0
        headers["elapsed_error_s"] = error_s
        for at, tag_s, bias_s, count_s in jumps:
            headers["time_ns"][at:] += round(tag_s * 1e9)
            headers["elapsed_ns"][at:] += round(count_s * 1e9)
            headers["clock_event"][at] = event
            add(epochs, "bias_m", bias_s * LIGHT_MPS * (index >= at))
        yield Run(name, attacked(epochs, "jam-then-step:onset_s=30,for_s=2,size_m=0"))


def zeroings(source: Source) -> Iterator[Run]:
    """Steps of any size that end near zero, on a clock that hardly drifts."""
    for number, path_m in enumerate(_ZEROINGS):
        epochs = _along(source, path_m)
        if len(path_m) > 2:  # the move between the two steps is declared
            epochs.headers["known_step_m"][14] = path_m[2] - path_m[1]
        yield Run(f"zeroing-{number}", epochs)


def false_zeroings(source: Source) -> Iterator[Run]:
    """Jumps that end at zero, but are better explained by an attack."""
    yield Run("pulled-to-zero", _along(source, (480, 360, 240, 120, 0)))
    yield Run("released-to-zero", _along(source, (5, 2000, 2000, 5)))
    spiked = _along(source, (100, 50))
    add(spiked, "drift_mps", 100.0 * (np.arange(len(spiked)) == 13))
    yield Run("spiked-to-zero", spiked)


def _along(source: Source, path_m: tuple[float, ...]) -> Epochs:
    """One satellite, whose bias follows the path from epoch 12 on. Its sigma of 1 m becomes 3.2 m
    with the tracker's `SHARED_SIGMA`."""
    epochs = source.clean(15 + len(path_m))._limited(1)
    residuals = epochs.residuals
    residuals["bias_m"] = np.interp(epochs._owner, 12 + np.arange(len(path_m)), path_m)
    residuals["bias_sigma_m"], residuals["drift_mps"] = 1.0, 0.01 * np.sign(path_m[0])
    return epochs
