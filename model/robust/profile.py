"""The robust profile: the QP finds where an attack acts, and a Kalman refit how large it is."""

import copy
from dataclasses import dataclass

from tsarm.model.epoch import Epoch, Result, State
from tsarm.model.errors import SolverError
from tsarm.model.fuse import Fused
from tsarm.model.habits import Habits
from tsarm.model.robust import locate
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.jitter import Jitter
from tsarm.model.robust.refit import ON_BOTH, SHOWN, Refit
from tsarm.model.robust.screen import Screen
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


@dataclass
class _Slot:
    time_ns: int
    fused: Fused
    gated: int = 0
    """Flags that the step into this epoch got from its innovation. They are never revised."""
    found: int = 0
    """Flags that the step got from the QP. A later window may revise them."""
    used: int = 0
    """Flags that the refit was given: both of the above, with short holes closed."""


class RobustProfile:
    """Causal, with at most one solve for each epoch."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._screen = Screen()
        self._habits = Habits()
        self._jitter = Jitter(settings.oscillator)
        self._slots: list[_Slot] = []
        self._taken = self._steady = 0  # epochs of warm-up: all, and since the last jump
        self._warmup_ns, self._warmup_divergence = 0, Divergence()
        self.window: Window | None = None
        """The newest QP."""
        self._tail: Refit  # the filter at the oldest slot, whose flags are final
        self._head: Refit  # the filter at the newest slot

    def step(self, epoch: Epoch) -> tuple[Result, list[Result]]:
        """This epoch's result, which is final."""
        fused = self._screen.fuse(epoch.residuals)
        self._habits.follow(epoch, fused)
        if not fused.satellites:
            if self._slots:
                return self._result(epoch, fused, self._head, State.HOLDOVER), []
            return Result(epoch.time_ns)._stamped(epoch.leap_s, self._habits.offset_m), []

        warming = self._steady < STEADY_WARMUP and self._taken < LONGEST_WARMUP
        self._jitter.weigh(epoch.time_ns, fused)
        slot = _Slot(epoch.time_ns, fused)
        if self._slots:
            slot.gated = self._head.gate(epoch.time_ns, fused)
        iterations = 0
        if not self._slots or (warming and slot.gated):
            self._slots, self._steady = [_Slot(epoch.time_ns, fused)], 0
            refit = self._head = Refit(self._settings.oscillator, epoch.time_ns, fused)
            self._tail = copy.deepcopy(refit)
        elif epoch.time_ns - self._slots[-1].time_ns < SLOT_SPACING_NS:
            refit = copy.deepcopy(self._head)
            refit.advance(epoch.time_ns, fused, slot.gated | self._slots[-1].used)
        else:
            self._append(slot)
            if not warming and len(self._slots) >= 3:
                iterations = self._locate()
            refit = self._refit()

        self._jitter.learn(trusted=not refit.attacked[BIAS])
        state = State.ATTACK if refit.attacked[BIAS] else State.NOMINAL
        if warming:
            self._taken, self._steady, state = self._taken + 1, self._steady + 1, State.WARMUP
            self._warmup_ns, self._warmup_divergence = (
                epoch.time_ns,
                copy.deepcopy(refit.divergence),
            )
        result = self._result(epoch, fused, refit, State.HOLDOVER if iterations < 0 else state)
        return result._replace(iterations=iterations), []

    def finish(self) -> list[Result]:
        """Nothing is ever left over."""
        return []

    def _append(self, slot: _Slot) -> None:
        if len(self._slots) == self._settings.window:
            del self._slots[0]
            oldest = self._slots[0]
            self._tail.advance(oldest.time_ns, oldest.fused, oldest.used)
        self._slots.append(slot)

    def _locate(self) -> int:
        """Revise the flags from this window's QP.

        The QP does not know what came before its window, so the oldest flags are left as they are.
        Only a new alarm may revise them, since its onset may lie there.
        """
        slots, head = self._slots, self._head
        # The newest estimate would learn a slow attack on the ranges before the QP could see it.
        divergence = min(
            self._warmup_divergence,
            self._tail.divergence,
            key=lambda d: d.slope_variance,
        )
        window, threshold = locate.make_window(
            [slot.time_ns for slot in slots],
            [slot.fused for slot in slots],
            self._settings.oscillator,
            divergence,
            head.x[SHOWN + DRIFT],
        )
        self.window = window
        try:
            gated = [slot.gated for slot in slots[1:]]
            flags, iterations = locate.locate(
                window, threshold, gated, self._settings.max_iterations
            )
        except SolverError:
            slots[-1].found = ON_BOTH  # distrust the epoch until a solve says otherwise
            return -1
        # Warm-up is trusted by definition: it is all that there is to compare with.
        flags = [
            f * (slot.time_ns > self._warmup_ns) for f, slot in zip(flags, slots[1:], strict=True)
        ]
        first = SETTLED_PERCENT * len(flags) // 100
        if any(flags[first:]) and not any(slot.used for slot in slots):
            first = 0
        for slot, found in zip(slots[1 + first :], flags[first:], strict=True):
            slot.found = found
        return iterations

    def _refit(self) -> Refit:
        """Close short holes between flags, and rerun the filter from the tail if any changed."""
        steps = self._slots[1:]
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
            self._head = copy.deepcopy(self._tail)
        for slot in steps:
            if slot.time_ns > self._head.time_ns:
                self._head.advance(slot.time_ns, slot.fused, slot.used)
        return self._head

    def _result(self, epoch: Epoch, fused: Fused, refit: Refit, state: State) -> Result:
        oscillator = self._settings.oscillator
        clock = refit.clock.coasted(epoch.time_ns, oscillator)
        drift_mps = refit.x[SHOWN + DRIFT] + refit.divergence.applied_mps
        bias_m = refit.x[SHOWN + BIAS] + drift_mps * (epoch.time_ns - refit.time_ns) * 1e-9
        result = Result(
            epoch.time_ns,
            bias_m=clock.x[BIAS],
            drift_mps=clock.x[DRIFT],
            attack_m=bias_m - clock.x[BIAS] if refit.attacked[BIAS] else 0.0,
            attack_drift_mps=drift_mps - clock.x[DRIFT] if refit.attacked[DRIFT] else 0.0,
            bound_m=clock.bound_m(oscillator),
            state=state,
            satellites=fused.satellites,
        )
        if fused.satellites:
            self._habits.pull = result.attack_m, result.attack_drift_mps
            result = result._replace(measured_bias_m=fused.z[BIAS])
        return result._stamped(epoch.leap_s, self._habits.offset_m)
