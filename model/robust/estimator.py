"""The window of slots, and the refit that runs through it.

The QP finds where an attack acts, and the refit how large it is.
"""

import copy
from typing import NamedTuple

import numpy as np

from tsarm.model.errors import SolverError
from tsarm.model.fuse import Fused
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust import locate
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.refit import ON_BOTH, SHOWN, Gate, Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.spec import Settings
from tsarm.model.tuning import (
    LONGEST_WARMUP,
    QUIET_EPOCHS,
    SETTLED_PERCENT,
    SLOT_SPACING_NS,
    STEADY_WARMUP,
)
from tsarm.model.units import BIAS, DRIFT
from tsarm.model.window import Window


class Taken(NamedTuple):
    """What the estimator has made of an epoch."""

    refit: Refit
    warming: bool = False
    measured: bool = False
    """It has taken a measurement."""
    is_slot: bool = False
    """And kept it, as the newest slot."""
    gate: Gate = Gate()
    iterations: int = 0
    """Of the solve: 0 if none ran, -1 if it did not converge."""
    started: bool = False
    """The refit has started afresh from it."""


class Estimator:
    """Takes one measurement after another."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.slots: list[Slot] = []
        """The window, oldest first. It is always the same list."""
        self.head = Refit(Slot(0, Fused(np.zeros(2), np.ones(2), 0)))
        """The filter at the newest slot. It knows nothing while there is none."""
        self._tail = self.head  # the filter at the oldest slot, whose flags are final
        self._taken = self._steady = 0  # epochs of warm-up: all, and since the last jump
        self._warmup_ns, self.warmup_divergence = 0, Divergence()
        self.window: Window | None = None
        """The newest QP."""

    @property
    def warming(self) -> bool:
        """Whether the next measurement is accepted without a check."""
        return self._steady < STEADY_WARMUP and self._taken < LONGEST_WARMUP

    def take(self, slot: Slot, model: Oscillator, restarted: bool) -> Taken:
        """An epoch that comes too soon to be a slot is checked on a copy of the refit."""
        warming, gate, iterations, between = self.warming, Gate(), 0, None
        if self.slots:
            if restarted:
                self.head.allow_for_restart(slot.time_ns)
            gate = self.head.gate(slot, model)
            slot.gated |= gate.flags
        started = not self.slots or (warming and bool(slot.gated))
        if started:
            self._steady, self.head = 0, Refit(slot)
            self.restart_window(slot)
        elif restarted or self._ends_a_long_gap(slot):  # the QP would flag the new frequency
            self.head.advance(slot, slot.gated, model)
            self.restart_window(slot)
        elif slot.time_ns - self.head.time_ns < SLOT_SPACING_NS:
            between = copy.deepcopy(self.head)
            between.advance(slot, slot.gated | self.slots[-1].used, model)
        else:
            if len(self.slots) == self._settings.window:
                del self.slots[0]
                self._tail.advance(self.slots[0], self.slots[0].used, model)
            self.slots.append(slot)
            if not warming and len(self.slots) >= MIN_WINDOW:
                iterations = self._locate(model)
            self._refit(model)
        refit = between or self.head
        if warming:
            self._taken, self._steady = self._taken + 1, self._steady + 1
            self._warmup_ns, self.warmup_divergence = slot.time_ns, copy.deepcopy(refit.divergence)
        return Taken(refit, warming, True, not between, gate, iterations, started)

    def restart_window(self, slot: Slot | None = None) -> None:
        """Start again with one slot, by default the newest, which the head has already taken."""
        slot = slot or self.slots[-1]
        self.slots[:] = [Slot(slot.time_ns, slot.fused)]
        self._tail = copy.deepcopy(self.head)

    def keep_flags(self) -> None:
        """No later window may take back the flags that are in use."""
        for slot in self.slots:
            slot.gated |= slot.used

    def forget(self) -> None:
        """Let the next measurement begin a warm-up."""
        if not self.warming:
            self._taken = 0
        self._steady = 0
        self.slots.clear()

    def _ends_a_long_gap(self, slot: Slot) -> bool:
        """Without Doppler, the QP would carry a slope in the window's noise across such a gap."""
        span_s = self.slots[-1].since_s(self.slots[0])
        return not slot.has_doppler and 0 < 2 * span_s < slot.since_s(self.slots[-1])

    def _locate(self, model: Oscillator) -> int:
        """Revise the flags from this window's QP.

        The QP does not know what came before its window, so the oldest flags are left as they are.
        Only a new alarm may revise them, since its onset may lie there.
        """
        slots, steps = self.slots, self.slots[1:]
        gated = [slot.gated for slot in steps]
        # The newest estimate would learn a slow attack on the ranges before the QP could see it.
        divergence = min(
            self.warmup_divergence, self._tail.divergence, key=lambda d: d.slope_variance
        )
        self.window, threshold = locate.make_window(
            [slot.time_ns for slot in slots],
            [slot.fused for slot in slots],
            model,
            divergence,
            self.head.x[SHOWN + DRIFT],
        )
        try:
            flags, iterations = locate.locate(self.window, threshold, gated, self._settings)
        except SolverError:
            slots[-1].found = ON_BOTH  # distrust the epoch until a solve says otherwise
            return -1
        # Warm-up is trusted, because there is no earlier clock to compare it with.
        flags = [f * (slot.time_ns > self._warmup_ns) for f, slot in zip(flags, steps, strict=True)]
        first = SETTLED_PERCENT * len(flags) // 100
        if any(flags[first:]) and not any(slot.used for slot in slots):
            first = 0
        for slot, found in zip(steps[first:], flags[first:], strict=True):
            slot.found = found
        return iterations

    def _refit(self, model: Oscillator) -> None:
        """Close short holes between flags, and rerun the filter from the tail if any changed."""
        steps = self.slots[1:]
        before = [slot.used for slot in steps]
        for slot in steps:
            slot.used = slot.gated | slot.found
        for k in (BIAS, DRIFT):
            last = -1 - self._tail.quiet[k]
            for i in [i for i, slot in enumerate(steps) if slot.used >> k & 1]:
                if i - last <= QUIET_EPOCHS:
                    for hole in steps[max(last + 1, 0) : i]:
                        hole.used |= 1 << k
                last = i
        if [slot.used for slot in steps[:-1]] != before[:-1]:
            self.head = copy.deepcopy(self._tail)
        for slot in steps:
            if slot.time_ns > self.head.time_ns:
                self.head.advance(slot, slot.used, model)
