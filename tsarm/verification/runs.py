"""The seeded runs on which a C tracker must give the Python tracker's results.

Between them they bring most thresholds of `tsarm.model.tuning` into play, from both sides.
`benchmarks/mutation.py` measures how well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsarm.model.conditioning import prices_the_size
from tsarm.model.epoch import ClockEvent, Epochs
from tsarm.model.oscillator import Oscillator
from tsarm.model.spec import Spec
from tsarm.model.standard import is_standard
from tsarm.model.units import LIGHT_MPS, MS_M, NS_PER_M
from tsarm.sim.injector import Injector
from tsarm.sim.receiver import Receiver
from tsarm.sim.scenarios import parse
from tsarm.targets.recording import Run
from tsarm.tracking.measured import Measured

_SATELLITES = 6  # enough to outvote a wild one, and few enough for a microcontroller's flash
_MIXED_RUNS = 16
_NONE, _RESET, _RESTART = ClockEvent
# A name, the epochs, and the corners (epoch, m/s) of a pull on the drift.
_PULLS = (
    ("gust", 190, [(90, 0), (105, 9), (130, 7), (150, 0), (165, 0), (172, -12), (185, -6)]),
    ("held", 290, [(120, 0), (121, 4), (280, 4), (281, 0)]),
    ("swinging", 130, [(70, 0), (78, 8), (84, 5), (92, 9), (100, 9), (104, 11)]),
    ("lurching", 60, [(20 + n, n + 3 * (n % 2)) for n in range(14)]),
)
# The same at 16 s, for the envelope: a ramp, a swell that is accepted, a warm-up with a later ramp,
# and a ramp that turns into a drag.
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
)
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


def runs(spec: Spec) -> list[Run]:
    """The runs for a tree of `spec`, on its own oscillator."""
    groups = (
        _Maker.attacks,
        _Maker.receivers,
        _Maker.receiver_steps,
        _Maker.skies,
        _Maker.paper,
        _Maker.mixed,
        _Maker.learning,
        _Maker.systems,
        _Maker.envelope,
        _Maker.signals,
        _Maker.tags,
    )
    made = (
        run for seed, group in enumerate(groups) for run in group(_Maker(spec.oscillator, seed))
    )
    if not (is_standard() or prices_the_size()):  # flags can be compared only where they are unique
        made = (run for run in made if run.epochs.residuals["has_drift"].all())
    return [run._replace(epochs=run.epochs._limited(spec.satellites)) for run in made]


def _attacked(epochs: Epochs, *attacks: str) -> Epochs:
    for attack in attacks:
        epochs = Injector(parse(attack)).apply(epochs)[0]
    return epochs


def _add(epochs: Epochs, field: str, values: ArrayLike) -> None:
    """Add each epoch's value to all its satellites."""
    epochs.residuals[field] += np.broadcast_to(values, len(epochs))[epochs._owner]


def _pulled(epochs: Epochs, corners: Sequence[tuple[int, int]], interval_s: float) -> Epochs:
    """Three of the satellites, with a rate added that goes through the corners."""
    epochs, rate_mps = epochs._limited(3), np.interp(np.arange(len(epochs)), *np.transpose(corners))
    _add(epochs, "drift_mps", rate_mps)
    _add(epochs, "bias_m", (np.cumsum(rate_mps) - rate_mps / 2) * interval_s)
    return epochs


class _Maker:
    def __init__(self, oscillator: Oscillator, seed: int) -> None:
        self._oscillator, self._rng = oscillator, np.random.default_rng(seed)

    def _clean(self, count: int, calm: float = 1.0, **receiver: Any) -> Epochs:
        """`stable` is the clock's variance over that of its model."""
        model = self._oscillator
        noise = max(model.h0 * calm, 1e-26), max(model.h_minus2 * calm, 1e-30)
        made = Receiver(int(self._rng.integers(2**31)), Oscillator(*noise, 0.0), **receiver)
        return made.take(count).epochs._limited(_SATELLITES)

    def attacks(self) -> Iterator[Run]:
        yield Run("step-release", _attacked(self._clean(75), "step-release:at_s=25,size_m=60"))
        yield Run("step-1s", _attacked(self._clean(45), "step-back-1s"))
        yield Run("ramp", _attacked(self._clean(90), "ramp-release:for_s=20,at_s=20"))
        yield Run("ranges-only", _attacked(self._clean(80), "ranges-only:speed_mps=4,onset_s=45"))
        yield Run("jam-then-step", _attacked(self._clean(65), "jam-then-step:for_s=20,at_s=20"))
        # Near the limit of what is seen, where every allowance decides an epoch.
        slow = (
            0.25 * self._oscillator._drift_density_m2ps3**0.5 + self._oscillator.max_drift_rate_mps2
        )
        for calm, times in ((1.0, 4), (0.25, 3), (0.1, 2)):
            accel = f"accel:accel_mps2={slow * times:.9f}"
            yield Run(f"slow-{calm}", _attacked(self._clean(70, calm), accel))
        yield Run("early", _attacked(self._clean(35), f"accel:accel_mps2={4 * slow:.9f},onset_s=7"))

        # Small pulls, which are at first seen and then pass or fail the test for a release.
        step_mps = self._oscillator._drift_density_m2ps3**0.5
        for size in (1.5, 3.0, 6.0):
            epochs = _attacked(self._clean(55, 0.1), "type1:onset_s=25,size_m=-15")
            pull = f"drag:onset_s=25,speed_mps={-size * step_mps:.9f}"
            yield Run(f"small-drag-{size}", _attacked(epochs, pull))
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
            epochs, index = self._clean(onset + 18, 0.1), np.arange(onset + 18)
            rate_mps = np.cumsum(
                np.minimum(0.5 * step_mps * growth ** (index - onset), 5) * (index >= onset)
            )
            _add(epochs, "drift_mps", rate_mps)
            _add(epochs, "bias_m", np.cumsum(rate_mps))
            yield Run(f"soft-{onset}", epochs)

    def learning(self) -> Iterator[Run]:
        """Pulls on a stable clock that is known by then: some its own, and some not."""
        for name, count, shape in _PULLS:
            yield Run(name, _pulled(self._clean(count, 0.01, drift_rate_mps2=0.01), shape, 1.0))
        pulled = _attacked(self._clean(190, 0.01), "slow-ranges:speed_mps=-1.1,onset_s=100")
        yield Run("slow-ranges", pulled._limited(3))
        sawtooth = self._clean(40)
        sawtooth.residuals["bias_m"] -= sawtooth.residuals["bias_m"][0]
        _add(sawtooth, "bias_m", -np.round(Measured.of(sawtooth).z[:, 0] / 200) * 200)
        yield Run("sawtooth", sawtooth)

    def envelope(self) -> Iterator[Run]:
        """Pulls that are too gentle for one window, over an hour."""
        for name, count, shape in _SLOW_PULLS:
            yield Run(name, _pulled(self._clean(count, 0.01, interval_s=16.0), shape, 16.0))

    def signals(self) -> Iterator[Run]:
        """A sign of a take-over before a thermal transient: just in time, too long ago, and since
        warm-up."""
        for name, first, last in (("sign", 18, 21), ("old-sign", 12, 14), ("lasting-sign", 0, 70)):
            corners = [(56, 0), (58, 16), (60, 0)]
            epochs = _pulled(self._clean(70, 0.01, interval_s=16.0), corners, 16.0)
            epochs.headers["signal_test_ratio"] = 0.5
            epochs.headers["signal_test_ratio"][first:last] = 1.0
            yield Run(name, epochs)

    def systems(self) -> Iterator[Run]:
        """Some of two or three systems are pulled or jammed."""
        for number, (systems, *attacks) in enumerate(_ON_SOME_SYSTEMS):
            model = replace(self._oscillator, max_drift_rate_mps2=0.0)
            receiver = Receiver(number, model, systems=systems, doppler=number != 1)
            yield Run(
                f"systems-{number}",
                _attacked(receiver.take(60).epochs._best(4 * systems), *attacks),
            )

    def receivers(self) -> Iterator[Run]:
        yield Run("no-doppler", _attacked(self._clean(70, doppler=False), "step-release:at_s=15"))
        yield Run("5-hz", _attacked(self._clean(100, interval_s=0.2), "type2:onset_s=14"))
        yield Run("30-s", _attacked(self._clean(40, interval_s=30.0), "step:onset_s=900"))
        diverging = self._clean(130)
        _add(diverging, "drift_mps", 0.45)
        yield Run("divergence", _attacked(diverging, "step-100m:onset_s=115"))
        # Shared Doppler noise with one spike, uneven intervals, and a few epochs without Doppler.
        noisy = self._clean(140)
        _add(noisy, "drift_mps", self._rng.normal(size=140) + 5 * (np.arange(140) == 40))
        noisy.headers["time_ns"] += self._rng.integers(9 * 10**7, size=140) * (
            1 + 3 * (np.arange(140) % 9 == 0)
        )
        noisy.residuals["has_drift"] &= noisy._owner % 30 != 25
        yield Run("jitter", _attacked(noisy, "step:onset_s=130"))
        spiked = self._clean(40)
        _add(spiked, "drift_mps", self._rng.normal(0, 3, 40))
        yield Run("loud-jitter", spiked)
        coarse = self._clean(70, interval_s=3.0, doppler=False)
        yield Run("slow-ranges", _attacked(coarse, "accel:onset_s=60,accel_mps2=0.3"))
        vague = self._clean(60, 0.1)
        vague.residuals["drift_sigma_mps"] *= 60
        yield Run("vague-doppler", _attacked(vague, "accel:onset_s=15,accel_mps2=0.4"))
        long = self._clean(130, 0.01, interval_s=4.0)
        yield Run("long-ranges", _attacked(long, "ranges-only:onset_s=490"))
        restless = self._clean(30)
        _add(restless, "bias_m", 1000.0 * (np.arange(30) // 4 % 2))
        yield Run("restless-start", restless)
        late = _attacked(self._clean(30), "step:onset_s=20")
        late.residuals["has_drift"] &= late._owner >= 19
        yield Run("late-doppler", late)
        yield Run(
            "30-s-ranges", _attacked(self._clean(40, interval_s=30.0), "ranges-only:onset_s=1000")
        )

    def receiver_steps(self) -> Iterator[Run]:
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
            epochs, index = self._clean(16, doppler=doppler), np.arange(16)
            to_start_m = start_ms * MS_M - epochs[12:13].residuals["bias_m"][0]
            _add(epochs, "bias_m", to_start_m + jump_ms * MS_M * (index >= 13) + 500 * (index >= 5))
            epochs.headers["known_step_m"][5], epochs.headers["clock_event"][13] = 500, event
            yield Run(name, epochs)

        # A steered clock that loses some epochs, and one whose tags step with its ranges.
        for tags_too in (False, True):
            epochs = self._clean(40)
            _add(epochs, "drift_mps", 20.0 - epochs.residuals["drift_mps"][0])
            bias_m = epochs._limited(1).residuals["bias_m"]
            free_m = 20.0 * np.arange(40)
            steps_m = -90.0 * np.floor(free_m / 90.0 + 0.5)
            _add(
                epochs,
                "bias_m",
                free_m + steps_m - np.polyval(np.polyfit(free_m, bias_m, 1), free_m),
            )
            epochs.headers["time_ns"] += np.rint(steps_m * NS_PER_M).astype(np.int64) * tags_too
            yield Run(f"steered-{tags_too:d}", epochs[(np.arange(40) < 20) | (np.arange(40) > 29)])

        # A fast clock at long intervals, which is due to jump only by its drift, and under a drag
        # only by its own course.
        for doppler in (True, False):
            epochs, index = self._clean(40, doppler=doppler, interval_s=30.0), np.arange(40)
            bias_m = 1200 * 30.0 * index
            jumps_m = MS_M * np.floor(
                (epochs._limited(1).residuals["bias_m"] + bias_m) / MS_M + 0.5
            )
            _add(epochs, "bias_m", bias_m - jumps_m)
            _add(epochs, "drift_mps", 1200.0)
            yield Run(f"fast-{doppler:d}", _attacked(epochs, "drag:onset_s=600,speed_mps=-700"))
            for size_m in (-2e5, 2e5):
                step = f"step-release:onset_s=540,at_s=30,size_m={size_m}"
                yield Run(f"fast-{doppler:d}{size_m:+.0e}", _attacked(epochs[:30], step))

    def tags(self) -> Iterator[Run]:
        """Tags that jump, against a count and against the cadence. Each jump is (epoch, seconds of
        the tags, seconds of the bias, seconds of the count); no count means the cadence."""
        for name, error_s, event, jumps in _TAG_JUMPS:
            epochs, index = self._clean(44), np.arange(44)
            headers = epochs.headers
            headers["elapsed_ns"] = np.round(index * (1 + 1.5e-4) * 1e9) if error_s < np.inf else 0
            headers["elapsed_error_s"] = error_s
            for at, tag_s, bias_s, count_s in jumps:
                headers["time_ns"][at:] += round(tag_s * 1e9)
                headers["elapsed_ns"][at:] += round(count_s * 1e9)
                headers["clock_event"][at] = event
                _add(epochs, "bias_m", bias_s * LIGHT_MPS * (index >= at))
            yield Run(name, _attacked(epochs, "jam-then-step:onset_s=30,for_s=2,size_m=0"))

    def skies(self) -> Iterator[Run]:
        """Few satellites, wild ones, and sigmas that understate the scatter."""
        epochs, rng = self._clean(150), self._rng
        residuals, owner = epochs.residuals, epochs._owner
        poor = (owner >= 20) & (rng.random(150) < 0.5)[owner]
        for field, sigma in (("bias_m", "bias_sigma_m"), ("drift_mps", "drift_sigma_mps")):
            residuals[sigma] *= np.where(poor, 10 ** rng.uniform(0, 1.7, 150)[owner], 1)
            spread = 10 ** rng.uniform(-0.3, 1.2, 150)[owner] * rng.standard_t(2, len(owner))
            residuals[field] += poor * spread * residuals[sigma]
        counts = np.where(np.arange(150) < 20, _SATELLITES, rng.integers(_SATELLITES + 2, size=150))
        thinned = (
            e._replace(residuals=e.residuals[:n]) for e, n in zip(epochs, counts, strict=True)
        )
        yield Run("poor-sky", Epochs.of(thinned))
        # One satellite walks away from the rest, each way, and then all of them scatter more.
        walking = self._clean(60)
        first = np.diff(walking._owner, prepend=-1) > 0
        walking.residuals["bias_m"][first] += 6.0 * (np.arange(60) - 30)
        walking.residuals["drift_mps"][first] += 0.08 * (np.arange(60) - 30)
        walking.residuals["bias_m"] += (walking._owner % 7 == 6) * rng.normal(0, 20, len(first))
        yield Run("walking", walking)
        scattered = self._clean(45)  # past what the sigmas say, and in the end past use
        sizes = 1.17**scattered._owner * (-1) ** np.arange(len(scattered.residuals))
        scattered.residuals["bias_m"] += 0.5 * sizes * (scattered._owner % 2)
        scattered.residuals["drift_mps"] += 0.05 * sizes * (1 - scattered._owner % 2)
        yield Run("scattered", scattered)
        few = self._clean(24)._limited(3)
        few.residuals["bias_m"][3 * 20] += 500
        yield Run("three-satellites", few)
        yield Run("one-satellite", _attacked(self._clean(30), "step:onset_s=20")._limited(1))

    def paper(self) -> Iterator[Run]:
        attacks = "jam-then-step:onset_s=20,for_s=4,at_s=4,size_m=-300", "accel:onset_s=45"
        yield Run("paper", _attacked(self._clean(66), *attacks), "paper")
        ranges = _attacked(self._clean(24, doppler=False), "step-100m:onset_s=9")
        yield Run("paper-ranges", ranges, "paper")
        attacks = "jam-then-step:onset_s=104,for_s=8,at_s=8,size_m=300", "accel:onset_s=30"
        priced = _attacked(self._clean(75, interval_s=2.0), *attacks)
        yield Run("paper-priced", priced, "paper", paper_lambda=10.0)

    def mixed(self) -> Iterator[Run]:
        return map(self._drawn, range(_MIXED_RUNS))

    def _drawn(self, number: int) -> Run:
        """A receiver, two attacks and some losses, all drawn at random."""
        rng, interval_s = self._rng, (1.0, 2.0, 1.0, 0.5)[number % 4]
        epochs = self._clean(
            80,
            10 ** rng.uniform(-1.5, 0.3),
            interval_s=interval_s,
            drift_rate_mps2=rng.uniform(-1, 1) * self._oscillator.max_drift_rate_mps2,
        )
        _add(epochs, "drift_mps", rng.choice([0.0, 0.0, -2.0]))
        epochs.residuals["has_drift"] &= (rng.random(80) > rng.choice([0, 0, 0.2, 1]))[
            epochs._owner
        ]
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
            epochs = _attacked(epochs, f"{rng.choice(attacks)},onset_s={onset_s}")
        return Run(f"mixed-{number}", epochs)
