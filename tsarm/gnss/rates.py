"""Gives each signal a sound rate: from the carrier phase if it has no Doppler, and with the right
sign if the log has the wrong one."""

import math
from statistics import median

from tsarm.gnss.notes import Notes
from tsarm.gnss.records import UNKNOWN, Observed, Signal
from tsarm.model.epoch import ClockEvent

_LONGEST_STEP_S = 5.0  # over longer, a mean rate says little of a crystal's drift at the epoch
_EVEN_S = 1e-4  # a step that differs more from the one before may hold a jump of the tags
_SPIKE_MPS = 5.0  # a rate that changes more in one step holds a slip, or a jump of the clock
_LEAST_SATELLITES, _CLEARLY = 4, 10.0  # to check the sign, and how much better one must fit
_SIGN_STEP_S = 60.0
_FIRST_CHECKS, _CHECK_EVERY = 4, 16  # epochs


class Rates:
    """Takes one receiver's epochs in order."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._last: Observed | None = None
        self._step_s = 0.0
        self._phase_rates: dict[int, float] = {}
        self._reversed = False
        self._epochs = self._checks = 0

    def mended(self, observed: Observed) -> Observed:
        """The epoch with the best rates that it and those before it give."""
        last, self._last = self._last, observed
        step_s = (observed.time_ns - last.time_ns) * 1e-9 if last else 0.0
        before = {signal.prn: signal for signal in last.signals} if last else {}
        self._epochs += 1
        due = self._checks < _FIRST_CHECKS or self._epochs % _CHECK_EVERY == 0
        if due and 0 < step_s <= _SIGN_STEP_S:
            self._check_sign(observed, before, step_s)
        signals = observed.signals
        if self._reversed:
            signals = [signal._replace(rate_mps=-signal.rate_mps) for signal in signals]
        unbroken = 0 < step_s <= _LONGEST_STEP_S and observed.clock_event == ClockEvent.NONE
        rates = _phase_rates(signals, before, step_s) if unbroken else {}
        if rates and abs(step_s - self._step_s) <= _EVEN_S:
            signals = [self._with_rate(s, rates.get(s.prn, UNKNOWN), step_s) for s in signals]
        self._step_s, self._phase_rates = step_s, rates
        return observed._replace(signals=signals)

    def _with_rate(self, signal: Signal, rate_mps: float, step_s: float) -> Signal:
        steady = abs(rate_mps - self._phase_rates.get(signal.prn, UNKNOWN)) < _SPIKE_MPS
        return signal._replace(rate_mps=rate_mps, rate_age_s=step_s / 2) if steady else signal

    def _check_sign(self, observed: Observed, before: dict[int, Signal], step_s: float) -> None:
        """Satellites differ in rate by hundreds of metres a second, whatever the clock does."""
        pairs = [
            ((s.pseudorange_m - before[s.prn].pseudorange_m) / step_s, s.rate_mps)
            for s in observed.signals
            if s.prn in before and math.isfinite(s.rate_mps)
        ]
        if len(pairs) < _LEAST_SATELLITES:
            return
        self._checks += 1
        right, wrong = (_spread([slope - sign * rate for slope, rate in pairs]) for sign in (1, -1))
        if max(right, wrong) > _CLEARLY * min(right, wrong):
            self._reversed = wrong < right
        if self._reversed:
            self._notes.warn(
                "doppler-sign",
                f"{observed.place}: the Doppler has the wrong sign for the way that the ranges "
                "move; tsarm reverses it. Check the program that wrote the log.",
            )


def _phase_rates(
    signals: list[Signal], before: dict[int, Signal], step_s: float
) -> dict[int, float]:
    """The mean rate over the step, for each signal that has no Doppler and has kept its lock."""
    return {
        s.prn: (s.phase_m - before[s.prn].phase_m) / step_s
        for s in signals
        if math.isnan(s.rate_mps) and s.prn in before and s.lock >= max(before[s.prn].lock, 1)
    }


def _spread(values: list[float]) -> float:
    middle = median(values)
    return median(abs(value - middle) for value in values)
