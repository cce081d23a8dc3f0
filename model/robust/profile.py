"""The robust profile: the QP finds where an attack acts, and a Kalman refit how large it is."""

import copy
import math

import numpy as np

from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.errors import SolverError
from tsarm.model.fuse import Fused
from tsarm.model.habits import Habits
from tsarm.model.limits import MIN_WINDOW
from tsarm.model.result import SYSTEM_BIASES, Cause, Result, State
from tsarm.model.robust import locate
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.doubt import Doubt
from tsarm.model.robust.jitter import Jitter
from tsarm.model.robust.ranges import Ranges, StepFacts
from tsarm.model.robust.record import Record
from tsarm.model.robust.refit import ON_BIAS, ON_BOTH, SHOWN, STEPPED, Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.systems import Hearing, Systems
from tsarm.model.robust.timeline import Ruling, Timeline
from tsarm.model.spec import Settings
from tsarm.model.tuning import (
    LONGEST_WARMUP,
    LURCHES_OF_A_SPIKE,
    QUIET_EPOCHS,
    SETTLED_PERCENT,
    SLOT_SPACING_NS,
    STEADY_WARMUP,
)
from tsarm.model.units import BIAS, DRIFT, LIGHT_MPS, NS_PER_M
from tsarm.model.window import Window


class RobustProfile:
    """Causal, with at most one solve for each epoch."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._timeline = Timeline()
        self._unchecked_m = 0.0  # by which jumps that nothing could check may have moved the time
        self._habits = Habits()
        self._systems = Systems(self._habits)
        self._jitter = Jitter(settings.oscillator)
        self._record, self._doubt, self._ranges = Record(), Doubt(), Ranges()
        self.oscillator = settings.oscillator
        """As it has been learnt."""
        self._ever_alarmed = False
        self._own_jump = False  # the receiver has moved its clock since the last slot
        self._slots: list[Slot] = []
        self._taken = self._steady = 0  # epochs of warm-up: all, and since the last jump
        self._warmup_ns, self._warmup_divergence = 0, Divergence()
        self.window: Window | None = None
        """The newest QP."""
        self._tail: Refit  # the filter at the oldest slot, whose flags are final
        self._head: Refit  # the filter at the newest slot

    def step(self, epoch: Epoch) -> tuple[Result, list[Result]]:
        """This epoch's result, which is final."""
        timeline = self._timeline
        timeline.advance(epoch)
        self._habits.note(epoch)
        hearing = self._systems.hear(epoch.residuals, timeline.time_ns, self.oscillator)
        if hearing.misled:
            self._go_back()
        fused = hearing.fused
        offset_m, restarted = self._habits.offset_m, self._habits.event == ClockEvent.RESTART
        unheard = Cause.DISAGREEMENT if len(epoch.residuals) > 1 else Cause.NO_SIGNAL
        cause = self._judge_tags(epoch, fused) if fused.satellites else unheard
        self._own_jump |= bool(self._habits.offset_m != offset_m)
        if fused.satellites and not (cause == Cause.TIME_JUMP and self._slots):
            result = self._track(timeline.time_ns, fused, cause, restarted)
            result = self._with_hearing(hearing, result)
        else:
            result = self._coast(fused, cause) if self._slots else Result(0, cause=cause)
        self._ever_alarmed |= result.state == State.ATTACK
        jump_ns = timeline.jump_ns if self._slots else 0
        result = result._replace(
            time_ns=epoch.time_ns,
            satellites=fused.satellites,
            distrusted=sum(1 << system for system in self._systems.distrusted),
            **dict(zip(SYSTEM_BIASES, hearing.said_m, strict=True)),
        )
        return result._stamped(epoch.leap_s, self._habits.offset_m, jump_ns), []

    @property
    def _warming(self) -> bool:
        return self._steady < STEADY_WARMUP and self._taken < LONGEST_WARMUP

    def _judge_tags(self, epoch: Epoch, fused: Fused) -> Cause:
        """Hold a measurement's tag to the count, and take the receiver's own jumps out of it. Gives
        `TIME_JUMP`, or what could not be checked."""
        timeline, habits, cause = self._timeline, self._habits, Cause.NONE
        innovation_m = habits.innovation_m(timeline.counted_ns, fused)
        relabelled_ns, warming = timeline.relabelled_ns, self._warming
        ruling = timeline.rule(innovation_m, habits.pull[BIAS])
        if ruling == Ruling.REFUSE and not warming:
            fused.z[BIAS] -= habits.offset_m
            return Cause.TIME_JUMP
        if ruling != Ruling.TAKE:
            cause = Cause.NONE if warming else Cause.TIME_JUMP
            timeline.accept()
            habits.forget()
            self._slots, self._steady, self._taken = [], 0, self._taken * warming

        own_ns, unchecked_s = timeline.relabelled_ns - relabelled_ns, timeline.unchecked_s
        habits.offset_m += own_ns / NS_PER_M
        count_error_s = epoch.elapsed_error_s or math.inf
        if habits.event and not own_ns:
            unchecked_s = max(unchecked_s, count_error_s)
        if unchecked_s and not warming:
            self._unchecked_m += unchecked_s * LIGHT_MPS
            cause = cause or (Cause.RESET if own_ns or habits.event else Cause.GAP)
        habits.follow(timeline.time_ns, fused, count_error_s * LIGHT_MPS)
        return cause

    def _go_back(self) -> None:
        """Forget what was taken from a system since it last agreed with the others."""
        assert self._systems.agreed is not None
        self._head, slot = copy.deepcopy(self._systems.agreed)
        self._head.oscillator, self._ranges = self.oscillator, Ranges()
        self._start_window(slot)
        self._habits.forget()

    def _with_hearing(self, hearing: Hearing, result: Result) -> Result:
        """Add the word of the other systems. An attack on all that are left is the graver."""
        result = result._replace(
            bound_m=result.bound_m + hearing.other_m,
            worst_case_m=result.worst_case_m + hearing.other_m,
        )
        if hearing.agreed:
            self._systems.mark(self._head, self._slots[-1], hearing, result)
        if not hearing.cause or result.state in (State.WARMUP, State.ATTACK):
            return result
        self._note_alarm()
        return result._replace(
            state=State.ATTACK,
            cause=hearing.cause,
            measured_bias_m=result.measured_bias_m + hearing.pull[BIAS],
            attack_m=result.attack_m + hearing.pull[BIAS],
            attack_drift_mps=result.attack_drift_mps + hearing.pull[DRIFT],
        )

    def _note_alarm(self) -> None:
        """For an alarm that the refit has not raised itself."""
        if self._head.last_trusted is None:
            self._head.last_trusted = self._tail.last_trusted = self._head.clock

    def _coast(self, fused: Fused, cause: Cause) -> Result:
        """For an epoch with no measurement, or with one whose tag has jumped."""
        timeline, head = self._timeline, self._head
        jump_m, attack = timeline.jump_ns / NS_PER_M, bool(fused.satellites) and timeline.certain
        if attack:
            self._note_alarm()
        result = self._estimate(timeline.time_ns, head)._replace(cause=cause)
        if timeline.unbridged:
            result = result._replace(worst_case_m=math.inf)
        if not jump_m:
            return result
        # The messages may only be late, and then the tag is right after all.
        more_m = timeline.error_s * LIGHT_MPS + (0.0 if timeline.certain else abs(jump_m))
        shown_m = fused.z[BIAS] if fused.satellites else result.bias_m + result.attack_m
        return result._replace(
            measured_bias_m=fused.z[BIAS] if fused.satellites else math.nan,
            attack_m=shown_m - result.bias_m - jump_m,
            bound_m=result.bound_m + more_m,
            worst_case_m=result.worst_case_m + more_m,
            state=State.ATTACK if attack else State.HOLDOVER,
            cause=Cause.TIME_JUMP,
        )

    def _track(self, time_ns: int, fused: Fused, unchecked: Cause, restarted: bool) -> Result:
        """For a measurement that is taken."""
        self._jitter.weigh(time_ns, fused)
        slot, gate = Slot(time_ns, fused), 0
        if self._slots:
            if restarted:
                self._head.allow_for_restart(time_ns)
            gate = self._head.gate(time_ns, fused)
            slot.gated = gate & ON_BOTH | (ON_BIAS if self._ranges.pulled else 0)
            self._doubt.firm |= bool(gate & STEPPED) or not self._settings.oscillator._learns
        warming, iterations = self._warming, 0
        if not self._slots or (warming and slot.gated):
            self._steady, self._ranges, self._systems.agreed = 0, Ranges(), None
            refit = self._head = Refit(self.oscillator, time_ns, fused)
            self._start_window(Slot(time_ns, fused))
        elif restarted:  # the window starts again too, or the QP would flag the new frequency
            refit, slot.used = self._head, slot.gated
            refit.advance(time_ns, fused, slot.used)
            self._start_window(slot)
        elif time_ns - self._slots[-1].time_ns < SLOT_SPACING_NS:
            refit = copy.deepcopy(self._head)
            refit.advance(time_ns, fused, slot.gated | self._slots[-1].used)
        else:
            self._append(slot)
            if not warming and len(self._slots) >= MIN_WINDOW:
                iterations = self._locate()
            refit = self._refit()
            self._check_ranges(gate)
        if refit is self._head:
            self._weigh_doubt()

        self._jitter.learn(trusted=not refit.attacked[BIAS])
        if warming:
            self._taken, self._steady = self._taken + 1, self._steady + 1
            self._warmup_ns, self._warmup_divergence = time_ns, copy.deepcopy(refit.divergence)
        result = self._estimate(time_ns, refit)
        self._habits.pull = result.attack_m, result.attack_drift_mps
        state, cause = self._verdict(refit, warming, iterations, unchecked)
        return result._replace(
            measured_bias_m=fused.z[BIAS], state=state, cause=cause, iterations=iterations
        )

    def _verdict(
        self, refit: Refit, warming: bool, iterations: int, unchecked: Cause
    ) -> tuple[State, Cause]:
        """Weighs what the witnesses have said, the gravest first."""
        if unchecked == Cause.TIME_JUMP:
            return State.ATTACK, unchecked
        if iterations < 0:
            return State.HOLDOVER, Cause.UNCONVERGED
        if warming:
            return State.WARMUP, unchecked or Cause.WARMUP
        if refit.attacked[BIAS] and not (self._doubt.firm or self._doubt.alarm):
            return State.HOLDOVER, Cause.DOUBT
        if refit.attacked[BIAS] and self._ranges.pulled:
            return State.ATTACK, Cause.RANGES
        if refit.attacked[BIAS]:
            return State.ATTACK, Cause.DRAG if refit.attacked[DRIFT] else Cause.STEP
        return State.NOMINAL, unchecked or (Cause.UNCHECKED if self._unchecked_m else Cause.NONE)

    def finish(self) -> list[Result]:
        """Nothing is ever left over."""
        return []

    def _append(self, slot: Slot) -> None:
        if len(self._slots) == self._settings.window:
            if self._settings.oscillator._learns and not self._head.attacked[BIAS]:
                self._record.learn(self._slots)
                self._update_model()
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
            self.oscillator,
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

    def _estimate(self, time_ns: int, refit: Refit) -> Result:
        result = refit.result(time_ns, self._doubt.open and not self._doubt.firm)
        return result._replace(worst_case_m=result.worst_case_m + self._unchecked_m)

    def _check_ranges(self, gate: int) -> None:
        """Hold the newest step's ranges to its Doppler, and take out any pull that this shows."""
        before, slot = self._slots[-2:]
        wilder = max(self._settings.oscillator, self.oscillator, key=lambda o: o.h_minus2)
        facts = StepFacts(
            not gate & STEPPED and slot.used != ON_BOTH and not self._own_jump,
            wilder._midstep_variances(np.array(slot.since_s(before)))[BIAS],
            *(self._head.x[SHOWN:] - self._head.x[:SHOWN]),
        )
        self._own_jump = False
        if (side := self._ranges.take(before, slot, facts)) is None:
            return
        self._doubt.firm = True
        if abs(side.attack_m - facts.attack_m) > side.allowed_m / 2 + abs(side.excess_m) / 4:
            self._head.take_out(slot.fused, side)
            self._ranges.attack_m = side.attack_m
            slot.used = slot.gated = slot.gated | ON_BIAS
            self._start_window(slot)

    def _weigh_doubt(self) -> None:
        """Open, weigh and end a doubt, after the refit has taken the newest slot."""
        head, slots, doubt = self._head, self._slots, self._doubt
        slot = slots[-1]
        clocks_own = not (head.attacked[BIAS] or head.last_trusted is None or self._ever_alarmed)
        if head.attacked[BIAS] and not doubt.firm:
            clocks_own = doubt.weigh(slots, head, self._record, self._estimate(slot.time_ns, head))
            if clocks_own and len(slots) > 1 and doubt.lurches <= LURCHES_OF_A_SPIKE:
                self._record.admit(doubt.peak_mps, max(doubt.rise_s, 1.0), slot.since_s(slots[-2]))
                self._update_model()
        if clocks_own:
            head.follow()
            head.last_trusted = head.last_trusted if self._ever_alarmed else None
            self._start_window(Slot(slot.time_ns, slot.fused))
        if not head.attacked[BIAS]:
            self._doubt = Doubt()

    def _start_window(self, slot: Slot) -> None:
        """Start again with one slot, which the head must already have taken."""
        self._slots, self._tail = [slot], copy.deepcopy(self._head)

    def _update_model(self) -> None:
        self.oscillator = self._record.describe(self._settings.oscillator)
        self._head.oscillator = self._tail.oscillator = self._jitter.oscillator = self.oscillator
