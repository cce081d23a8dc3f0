"""A GPSDO in closed loop around tsarm_step_phase."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from tsarm import Epochs, Phase, PhaseTracker, Settings, State, load_oscillator
from tsarm.formats.phase import reader
from tsarm.formats.phase.options import PhaseOptions
from tsarm.gnss.notes import Notes
from tsarm.model.units import LIGHT_MPS


def free_ocxo_s(seconds, seed=0, offset=2e-8):
    """A free OCXO's phase, and a receiver's noise."""
    rng = np.random.default_rng(seed)
    frequency = offset + np.cumsum(rng.normal(0, 4e-13, seconds)) + rng.normal(0, 1e-11, seconds)
    return np.cumsum(frequency), rng.normal(0, 4e-9, seconds)


@cache
def real_ocxo_s(data):
    """The laboratory OCXO's phase, and the GPS noise of the maser's record."""

    def of(pattern, **options):
        found = reader.batches([*data.glob(pattern)], Notes(), PhaseOptions(**options))
        return Epochs.join(found).residuals["bias_m"] / LIGHT_MPS

    free_s = of("oscillators/ocxo_frequency.txt", nominal_hz=1e7)
    noise_s = of("clocks/gps*")[: len(free_s)]
    return free_s, noise_s - noise_s.mean()


def by_the_estimate(time_constant_s=100.0):
    """The example's loop: it asks for the frequency that takes the phase out in that time."""

    def steer(steering, result):
        wrong = (result.drift_mps + result.bias_m / time_constant_s) / LIGHT_MPS
        return steering - wrong * min(4 / time_constant_s, 1.0)

    return steer


def proportional_integral(time_constant_s=100.0):
    """The usual loop, which starts with a jump of the steering."""
    integral = 0.0

    def steer(_, result):
        nonlocal integral
        phase_s = result.bias_m / LIGHT_MPS
        integral += phase_s / time_constant_s**2
        return -2 * phase_s / time_constant_s - integral

    return steer


@dataclass
class Run:
    state: np.ndarray
    true_s: np.ndarray
    error_s: np.ndarray
    bound_s: np.ndarray
    results: list

    @property
    def alarms(self):
        return np.flatnonzero(self.state == State.ATTACK).tolist()

    @property
    def is_covered(self):
        return bool((abs(self.error_s) <= self.bound_s)[self.state != State.WARMUP].all())


@dataclass
class Gpsdo:
    oscillator: object = "ocxo"
    loop: object = field(default_factory=by_the_estimate)
    start_s: float = 50e-6
    gain: object = 1.05
    """What the DAC does over what it is believed to do, or the tuning curve."""
    stated_error: float = 0.05
    steers_from: int = 0
    sigma_s: float = 0.0

    def new_tracker(self):
        named = isinstance(self.oscillator, str)
        oscillator = load_oscillator(self.oscillator) if named else self.oscillator
        return PhaseTracker(Settings(oscillator=oscillator))

    def run(self, free_s, seen_s, edit=lambda n, sample: sample):
        """`seen_s` is the noise and the attack. `edit` may change a sample, or give None."""
        self.tracker, steering, steered_s, rows = self.new_tracker(), 0.0, self.start_s, []
        curve = self.gain if callable(self.gain) else lambda steering: self.gain * steering
        for n, (own_s, added_s) in enumerate(zip(free_s - free_s[0], seen_s, strict=False)):
            steered_s += curve(steering)
            doubt = self.stated_error * abs(steering)
            sample = Phase(n * 10**9, own_s + steered_s + added_s, self.sigma_s, steering, doubt)
            if sample := edit(n, sample):
                result = self.tracker.step_phase(sample)
                if n >= self.steers_from:
                    steering = self.loop(steering, result)
                rows.append((result, own_s + steered_s))
        results, true_s = [row[0] for row in rows], np.array([row[1] for row in rows])
        bias_s, bound_s = np.array([(r.bias_m, r.bound_m) for r in results]).T / LIGHT_MPS
        return Run(np.array([r.state for r in results]), true_s, bias_s - true_s, bound_s, results)
