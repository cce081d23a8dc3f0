"""The seeded runs on which a C tracker must give the Python tracker's results.

Between them they bring most thresholds of `tsarm.model.tuning` into play, from both sides.
`benchmarks/mutation.py` measures how well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tsarm.model.conditioning import prices_the_size
from tsarm.model.epoch import Epochs
from tsarm.model.spec import Spec
from tsarm.model.standard import is_standard
from tsarm.sim.receiver import Receiver
from tsarm.targets.recording import Run
from tsarm.tracking.measured import Measured
from tsarm.verification import jump_runs, return_runs
from tsarm.verification.source import SATELLITES, Source, add, attacked

_MIXED_RUNS = 16
# A name, the epochs, and the corners (epoch, m/s) of a pull on the drift.
_PULLS = (
    ("gust", 190, [(90, 0), (105, 9), (130, 7), (150, 0), (165, 0), (172, -12), (185, -6)]),
    ("held", 290, [(120, 0), (121, 4), (280, 4), (281, 0)]),
    ("swinging", 130, [(70, 0), (78, 8), (84, 5), (92, 9), (100, 9), (104, 11)]),
    ("lurching", 60, [(20 + n, n + 3 * (n % 2)) for n in range(14)]),
)
# The same at 16 s, for the envelope: a ramp, a thermal transient that is accepted, a warm-up with a
# later ramp, and a ramp that turns into a drag.
_SLOW_PULLS = (
    ("ramp-and-back", 260, [(120, 0), (190, 22), (230, 0)]),
    ("swell", 250, [(130, 0), (150, 9), (170, 9), (190, 0)]),
    ("warming", 220, [(0, 0), (30, 30), (60, 45), (150, 50), (220, 20)]),
    ("ramp-and-drag", 150, [(90, 0), (120, -6), (121, -40)]),
)
_ON_SOME_SYSTEMS: Sequence[tuple[int, *tuple[str, ...]]] = (
    (3, "slow-ranges:speed_mps=1.3,onset_s=12,systems=G", "step:onset_s=55,systems=C"),
    (
        2,
        "step-release:size_m=90,onset_s=15,at_s=10,systems=E",
        "drag:speed_mps=3,onset_s=40,systems=G",
    ),
    (2, "jam-then-step:size_m=0,for_s=8,onset_s=0,systems=G", "accel:accel_mps2=0.6,systems=G"),
    (
        3,
        "step:size_m=500,onset_s=0,systems=E",
        "jam-then-step:size_m=0,for_s=15,onset_s=0,systems=GC",
    ),
    (3, "step-release:size_m=150,onset_s=0,at_s=30,systems=G"),
    (3, "step:size_m=200,onset_s=20,systems=GE", "jam-then-step:for_s=6,at_s=15,systems=C"),
    # Systems that are wrong from their first epoch, join late, or return from a dispute.
    (3, "step:size_m=-400,onset_s=0,systems=E", "step:size_m=400,onset_s=0,systems=C"),
    (3, "step:size_m=400,onset_s=0,systems=E", "step:size_m=-400,onset_s=0,systems=C"),
    (2, "step:size_m=-70,onset_s=0,systems=E", "drag:speed_mps=-2,onset_s=0,systems=E"),
    (2, "jam-then-step:size_m=-60,for_s=20,onset_s=0,systems=G"),
    (2, "ramp-release:accel_mps2=-0.15,onset_s=12,for_s=30,at_s=30,systems=G"),
    (
        3,
        "step:size_m=-80,onset_s=11,systems=E",
        "jam-then-step:size_m=0,for_s=12,onset_s=0,systems=C",
    ),
)


def runs(spec: Spec) -> list[Run]:
    """The runs for a tree of `spec`, on its own oscillator."""
    groups = (
        _attacks,
        _receivers,
        jump_runs.receiver_steps,
        _skies,
        _paper,
        _mixed,
        _learning,
        _systems,
        _envelope,
        _signals,
        jump_runs.tags,
        jump_runs.zeroings,
        jump_runs.false_zeroings,
        return_runs.waits,
        return_runs.references,
        return_runs.forged_steps,
    )
    made = (
        run for seed, group in enumerate(groups) for run in group(Source(spec.oscillator, seed))
    )
    if not (is_standard() or prices_the_size()):  # flags can be compared only where they are unique
        made = (run for run in made if run.epochs.residuals["has_drift"].all())
    return [run._replace(epochs=run.epochs._limited(spec.satellites)) for run in made]


def _pulled(epochs: Epochs, corners: Sequence[tuple[int, int]], interval_s: float) -> Epochs:
    """Three of the satellites, with a rate added that goes through the corners."""
    epochs, rate_mps = epochs._limited(3), np.interp(np.arange(len(epochs)), *np.transpose(corners))
    add(epochs, "drift_mps", rate_mps)
    add(epochs, "bias_m", (np.cumsum(rate_mps) - rate_mps / 2) * interval_s)
    return epochs


def _attacks(source: Source) -> Iterator[Run]:
    yield Run("step-release", attacked(source.clean(75), "step-release:at_s=25,size_m=60"))
    yield Run("step-1s", attacked(source.clean(45), "step-back-1s"))
    yield Run("ramp", attacked(source.clean(90), "ramp-release:for_s=20,at_s=20"))
    yield Run("ranges-only", attacked(source.clean(80), "ranges-only:speed_mps=4,onset_s=45"))
    yield Run("jam-then-step", attacked(source.clean(65), "jam-then-step:for_s=20,at_s=20"))
    # Near the limit of what is seen, where every allowance decides an epoch.
    slow = (
        0.25 * source.oscillator._drift_density_m2ps3**0.5 + source.oscillator.max_drift_rate_mps2
    )
    for calm, times in ((1.0, 4), (0.25, 3), (0.1, 2)):
        accel = f"accel:accel_mps2={slow * times:.9f}"
        yield Run(f"slow-{calm}", attacked(source.clean(70, calm), accel))
    yield Run("early", attacked(source.clean(35), f"accel:accel_mps2={4 * slow:.9f},onset_s=7"))

    # Small pulls, which are at first seen and then pass or fail the test for a release.
    step_mps = source.oscillator._drift_density_m2ps3**0.5
    for size in (1.5, 3.0, 6.0):
        epochs = attacked(source.clean(55, 0.1), "type1:onset_s=25,size_m=-15")
        pull = f"drag:onset_s=25,speed_mps={-size * step_mps:.9f}"
        yield Run(f"small-drag-{size}", attacked(epochs, pull))
    # A drag that starts softly, early enough for its precursors to have a short history.
    for onset, growth in (
        (10, 2.5),
        (13, 2.0),
        (15, 1.7),
        (19, 1.5),
        (24, 1.6),
        (30, 1.8),
        (40, 1.3),
    ):
        epochs, index = source.clean(onset + 18, 0.1), np.arange(onset + 18)
        rate_mps = np.cumsum(
            np.minimum(0.5 * step_mps * growth ** (index - onset), 5) * (index >= onset)
        )
        add(epochs, "drift_mps", rate_mps)
        add(epochs, "bias_m", np.cumsum(rate_mps))
        yield Run(f"soft-{onset}", epochs)


def _learning(source: Source) -> Iterator[Run]:
    """Pulls on a stable clock that is known by then: some its own, and some not."""
    for name, count, shape in _PULLS:
        yield Run(name, _pulled(source.clean(count, 0.01, drift_rate_mps2=0.01), shape, 1.0))
    pulled = attacked(source.clean(190, 0.01), "slow-ranges:speed_mps=-1.1,onset_s=100")
    yield Run("slow-ranges", pulled._limited(3))
    sawtooth = source.clean(40)
    sawtooth.residuals["bias_m"] -= sawtooth.residuals["bias_m"][0]
    add(sawtooth, "bias_m", -np.round(Measured.of(sawtooth).z[:, 0] / 200) * 200)
    yield Run("sawtooth", sawtooth)


def _envelope(source: Source) -> Iterator[Run]:
    """Pulls that are too gentle for one window, over an hour."""
    for name, count, shape in _SLOW_PULLS:
        yield Run(name, _pulled(source.clean(count, 0.01, interval_s=16.0), shape, 16.0))


def _signals(source: Source) -> Iterator[Run]:
    """A sign of a take-over before a thermal transient: just in time, too long ago, and since
    warm-up."""
    for name, first, last in (("sign", 18, 21), ("old-sign", 12, 14), ("lasting-sign", 0, 70)):
        corners = [(56, 0), (58, 16), (60, 0)]
        epochs = _pulled(source.clean(70, 0.01, interval_s=16.0), corners, 16.0)
        epochs.headers["signal_test_ratio"] = 0.5
        epochs.headers["signal_test_ratio"][first:last] = 1.0
        yield Run(name, epochs)


def _systems(source: Source) -> Iterator[Run]:
    """Some of two or three systems are pulled or jammed."""
    for number, (systems, *attacks) in enumerate(_ON_SOME_SYSTEMS):
        model = replace(source.oscillator, max_drift_rate_mps2=0.0)
        receiver = Receiver(number, model, systems=systems, doppler=number != 1)
        yield Run(
            f"systems-{number}",
            attacked(receiver.take(60).epochs._best(4 * systems), *attacks),
        )


def _receivers(source: Source) -> Iterator[Run]:
    yield Run("no-doppler", attacked(source.clean(70, doppler=False), "step-release:at_s=15"))
    yield Run("5-hz", attacked(source.clean(100, interval_s=0.2), "type2:onset_s=14"))
    yield Run("30-s", attacked(source.clean(40, interval_s=30.0), "step:onset_s=900"))
    diverging = source.clean(130)
    add(diverging, "drift_mps", 0.45)
    yield Run("divergence", attacked(diverging, "step-100m:onset_s=115"))
    # Shared Doppler noise with one spike, uneven intervals, and a few epochs without Doppler.
    noisy = source.clean(140)
    add(noisy, "drift_mps", source.rng.normal(size=140) + 5 * (np.arange(140) == 40))
    noisy.headers["time_ns"] += source.rng.integers(9 * 10**7, size=140) * (
        1 + 3 * (np.arange(140) % 9 == 0)
    )
    noisy.residuals["has_drift"] &= noisy._owner % 30 != 25
    yield Run("jitter", attacked(noisy, "step:onset_s=130"))
    spiked = source.clean(40)
    add(spiked, "drift_mps", source.rng.normal(0, 3, 40))
    yield Run("loud-jitter", spiked)
    coarse = source.clean(70, interval_s=3.0, doppler=False)
    yield Run("3-s-no-doppler", attacked(coarse, "accel:onset_s=60,accel_mps2=0.3"))
    vague = source.clean(60, 0.1)
    vague.residuals["drift_sigma_mps"] *= 60
    yield Run("vague-doppler", attacked(vague, "accel:onset_s=15,accel_mps2=0.4"))
    long = source.clean(130, 0.01, interval_s=4.0)
    yield Run("long-ranges", attacked(long, "ranges-only:onset_s=490"))
    restless = source.clean(30)
    add(restless, "bias_m", 1000.0 * (np.arange(30) // 4 % 2))
    yield Run("restless-start", restless)
    late = attacked(source.clean(30), "step:onset_s=20")
    late.residuals["has_drift"] &= late._owner >= 19
    yield Run("late-doppler", late)
    yield Run(
        "30-s-ranges", attacked(source.clean(40, interval_s=30.0), "ranges-only:onset_s=1000")
    )


def _skies(source: Source) -> Iterator[Run]:
    """Few satellites, wild ones, and sigmas that understate the scatter."""
    epochs, rng = source.clean(150), source.rng
    residuals, owner = epochs.residuals, epochs._owner
    poor = (owner >= 20) & (rng.random(150) < 0.5)[owner]
    for field, sigma in (("bias_m", "bias_sigma_m"), ("drift_mps", "drift_sigma_mps")):
        residuals[sigma] *= np.where(poor, 10 ** rng.uniform(0, 1.7, 150)[owner], 1)
        spread = 10 ** rng.uniform(-0.3, 1.2, 150)[owner] * rng.standard_t(2, len(owner))
        residuals[field] += poor * spread * residuals[sigma]
    counts = np.where(np.arange(150) < 20, SATELLITES, rng.integers(SATELLITES + 2, size=150))
    thinned = (e._replace(residuals=e.residuals[:n]) for e, n in zip(epochs, counts, strict=True))
    yield Run("poor-sky", Epochs.of(thinned))
    # One satellite walks away from the rest, each way, and then all of them scatter more.
    walking = source.clean(60)
    first = np.diff(walking._owner, prepend=-1) > 0
    walking.residuals["bias_m"][first] += 6.0 * (np.arange(60) - 30)
    walking.residuals["drift_mps"][first] += 0.08 * (np.arange(60) - 30)
    walking.residuals["bias_m"] += (walking._owner % 7 == 6) * rng.normal(0, 20, len(first))
    yield Run("walking", walking)
    scattered = source.clean(45)  # past what the sigmas say, and in the end past use
    sizes = 1.17**scattered._owner * (-1) ** np.arange(len(scattered.residuals))
    scattered.residuals["bias_m"] += 0.5 * sizes * (scattered._owner % 2)
    scattered.residuals["drift_mps"] += 0.05 * sizes * (1 - scattered._owner % 2)
    yield Run("scattered", scattered)
    few = source.clean(24)._limited(3)
    few.residuals["bias_m"][3 * 20] += 500
    yield Run("three-satellites", few)
    yield Run("one-satellite", attacked(source.clean(30), "step:onset_s=20")._limited(1))


def _paper(source: Source) -> Iterator[Run]:
    attacks = "jam-then-step:onset_s=20,for_s=4,at_s=4,size_m=-300", "accel:onset_s=45"
    yield Run("paper", attacked(source.clean(66), *attacks), "paper")
    ranges = attacked(source.clean(24, doppler=False), "step-100m:onset_s=9")
    yield Run("paper-ranges", ranges, "paper")
    attacks = "jam-then-step:onset_s=104,for_s=8,at_s=8,size_m=300", "accel:onset_s=30"
    priced = attacked(source.clean(75, interval_s=2.0), *attacks)
    yield Run("paper-priced", priced, "paper", paper_lambda=10.0)


def _mixed(source: Source) -> Iterator[Run]:
    return (_drawn(source, number) for number in range(_MIXED_RUNS))


def _drawn(source: Source, number: int) -> Run:
    """A receiver, two attacks and some losses, all drawn at random."""
    rng, interval_s = source.rng, (1.0, 2.0, 1.0, 0.5)[number % 4]
    epochs = source.clean(
        80,
        10 ** rng.uniform(-1.5, 0.3),
        interval_s=interval_s,
        drift_rate_mps2=rng.uniform(-1, 1) * source.oscillator.max_drift_rate_mps2,
    )
    add(epochs, "drift_mps", rng.choice([0.0, 0.0, -2.0]))
    epochs.residuals["has_drift"] &= (rng.random(80) > rng.choice([0, 0, 0.2, 1]))[epochs._owner]
    for _ in range(2):
        size, lasts_s = (
            rng.choice([-1, 1]) * 10 ** rng.uniform(0, 1),
            rng.integers(3, 25) * interval_s,
        )
        attacks = (
            f"step-release:size_m={15 * size},at_s={lasts_s}",
            f"ramp-release:accel_mps2={0.2 * size},for_s={lasts_s},at_s={lasts_s}",
            f"accel:accel_mps2={0.08 * size}",
            f"drag:speed_mps={0.8 * size}",
            f"ranges-only:speed_mps={1.5 * size}",
            f"jam-then-step:size_m={30 * size},for_s={lasts_s},at_s={lasts_s}",
        )
        onset_s = rng.integers(12, 60) * interval_s
        epochs = attacked(epochs, f"{rng.choice(attacks)},onset_s={onset_s}")
    return Run(f"mixed-{number}", epochs)
