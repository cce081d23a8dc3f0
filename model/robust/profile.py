"""The robust profile. Each epoch goes one way:

    measurements -> estimator -> witnesses -> decide -> action -> ledger -> result

Only this module passes anything from one of them to another.
"""

import copy
import math
from dataclasses import replace

from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.evidence import Status, Witness
from tsarm.model.fuse import Fused
from tsarm.model.receiver_steps import ReceiverSteps
from tsarm.model.result import SYSTEM_BIASES, Cause, Result, State
from tsarm.model.robust.decision import Decision, Situation, decide
from tsarm.model.robust.divergence import Divergence
from tsarm.model.robust.estimator import Estimator, Taken
from tsarm.model.robust.jitter import Jitter
from tsarm.model.robust.ledger import Entry, Ledger
from tsarm.model.robust.refit import ON_BIAS
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.stability import Stability
from tsarm.model.robust.witnesses import Action, Check, Finding, Size, View
from tsarm.model.robust.witnesses.envelope import Envelope
from tsarm.model.robust.witnesses.oscillator import Disagreement
from tsarm.model.robust.witnesses.ranges import Ranges
from tsarm.model.robust.witnesses.reference import Reference
from tsarm.model.robust.witnesses.signals import Signals
from tsarm.model.robust.witnesses.systems import Systems
from tsarm.model.robust.witnesses.timeline import Timeline
from tsarm.model.spec import Settings
from tsarm.model.tuning import COUNT_RATE_ERROR, LARGEST_RATIO, NEAR_MS
from tsarm.model.units import BIAS, DAY_S, DRIFT, LIGHT_MPS, NS_PER_M, NS_PER_MS


class RobustProfile:
    """Causal, with at most one solve for each epoch."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.oscillator = settings.oscillator
        """As it has been learnt."""
        self._steps = ReceiverSteps(settings.receiver_steps)
        self._own_jump = False  # the receiver has moved its clock since the last slot
        self.estimator, self._stability, self._jitter = Estimator(settings), Stability(), Jitter()
        self._timeline, self._ranges, self._systems = Timeline(), Ranges(), Systems()
        self._signals, self._reference = Signals(), Reference()
        self._envelope = Envelope(settings.oscillator)
        self._findings = [Finding()] * len(Witness)
        self._disagreement, self._ledger = Disagreement(), Ledger()

    def unseen_gain_m(self, span_s: float) -> float:
        """The most that an attack on all systems could gain in its first `span_s`."""
        return self._envelope.horizons.unseen_gain_m(span_s) + self._steps.unseen_gain_m(span_s)

    def step(self, epoch: Epoch) -> tuple[Result, list[Result]]:
        """This epoch's result, which is final."""
        timeline, estimator = self._timeline, self.estimator
        steps, systems = self._steps, self._systems
        timeline.advance(epoch)
        steps.note(epoch)
        view = View(
            epoch, timeline.time_ns, self._settings, self.oscillator, self._stability, self._ledger,
            self._disagreement, self._findings, estimator.slots, estimator.head.clock,
            Taken(estimator.head, estimator.warming),
        )  # fmt: skip
        coasted = view.before.time_ns < estimator.head.time_ns or timeline.has_lapsed
        fused = systems.select(view, steps.offset_m)
        view.shown_m = float(fused.z[BIAS]) if fused.satellites else None
        if systems.asks:
            steps.forget()
        if fused.satellites and self._check_tag(epoch, fused) and not systems.asks:
            view.taken = self._take(epoch, fused)
        if not (taken := view.taken).refit.attacked[BIAS]:
            view.disagreement = self._disagreement = Disagreement()
        view.time_ns = timeline.time_ns
        view.offset_m = steps.offset_m - steps.doubted_m + timeline.jump_ns / NS_PER_M
        self._ask(view)

        why_none = Cause.DISAGREEMENT if len(epoch.residuals) > 1 else Cause.NO_SIGNAL
        no_update = Cause.NONE if fused.satellites else why_none
        no_update = Cause.UNCONVERGED if taken.iterations < 0 else no_update
        can_follow = taken.is_slot and self._disagreement.steady
        decision = decide(self._findings, Situation(no_update, taken.warming, can_follow))
        self._act(decision.action, view, fused)
        measured_m = math.nan if view.shown_m is None else view.shown_m - steps.offset_m
        resumed = coasted and estimator.head.clock.time_ns == view.time_ns
        if resumed and taken.is_slot and not (taken.warming or decision.action):
            self._note_move(view)
        self._account(decision, view)
        self._learn(decision, view)

        result = self._estimate(view) if estimator.slots else Result(0)
        result = result._replace(
            time_ns=epoch.time_ns,
            measured_bias_m=measured_m,
            state=decision.state,
            cause=self._cause_with_ledger(decision),
            satellites=fused.satellites,
            iterations=taken.iterations,
            distrusted=sum(1 << solution.system for solution in systems.left_out),
            evidence=tuple(
                e._replace(test_ratio=min(e.test_ratio, LARGEST_RATIO)) for e, *_ in self._findings
            ),
            **dict(zip(SYSTEM_BIASES, systems.bias_m, strict=True)),
        )
        jump_ns = timeline.jump_ns if estimator.slots else 0
        result = self._with_refused(result, jump_ns)
        return result._stamped(epoch.leap_s, steps.offset_m, jump_ns), []

    def finish(self) -> list[Result]:
        """Nothing is ever left over."""
        return []

    def _check_tag(self, epoch: Epoch, fused: Fused) -> bool:
        """Whether a measurement's tag fits the count. Takes out a jump of the tag and the ranges
        together."""
        timeline, steps = self._timeline, self._steps
        innovation_m = steps.innovation_m(timeline.counted_ns, fused)
        last_ns = self.estimator.head.time_ns
        checked = timeline.check_tag(innovation_m, fused.precision[BIAS], steps.pull[BIAS])
        if checked is None:
            return False
        own_ns, unchecked_s, cause = checked
        relabelled = abs(own_ns) > NEAR_MS * NS_PER_MS
        if steps.event and not relabelled:  # only the count has bridged the time since then
            gap_error_s = COUNT_RATE_ERROR * (timeline.time_ns - last_ns) * 1e-9
            unchecked_s = max(unchecked_s, (epoch.elapsed_error_s or math.inf) + gap_error_s)
        self._enter(unchecked_s * LIGHT_MPS, Cause.RESET if steps.event else cause)
        steps.offset_m += own_ns / NS_PER_M
        self._own_jump |= relabelled
        return True

    def _take(self, epoch: Epoch, fused: Fused) -> Taken:
        """Take the receiver's own step out of a measurement, and give it to the estimator."""
        steps, time_ns = self._steps, self._timeline.time_ns
        event, alarm = steps.event, self._disagreement.size > Size.USUAL
        step = steps.follow(time_ns, fused, (epoch.elapsed_error_s or math.inf) * LIGHT_MPS, alarm)
        self._enter(abs(step.unchecked_m), step.cause, 0.0 if event else step.unchecked_m)
        gated = ON_BIAS if self._ranges.pulled else 0
        slot = Slot(time_ns, fused, gated, own_jump=self._own_jump or bool(step.size_m))
        self._jitter.weigh(slot, self.oscillator)
        taken = self.estimator.take(slot, self.oscillator, event == ClockEvent.RESTART)
        self._own_jump = slot.own_jump and not taken.is_slot
        if taken.started or event == ClockEvent.RESTART:
            self._envelope, self._stability.known_s = Envelope(self._settings.oscillator), 0.0
        if taken.started:
            self._systems.checkpoint, self._ranges = None, Ranges()
            for witness in (Witness.RANGES, Witness.OSCILLATOR, Witness.ENVELOPE):
                self._findings[witness] = Finding()
        return taken

    def _enter(self, size_m: float, cause: Cause, step_m: float = 0.0) -> None:
        """Put a move into the ledger. A warm-up is trusted."""
        if size_m and not self.estimator.warming:
            self._ledger.enter(Entry(self._timeline.time_ns, size_m, step_m=step_m), cause)

    def _ask(self, view: View) -> None:
        """Ask every witness, each after those whose findings it reads."""
        witnesses: dict[Witness, Check] = {
            Witness.TIME: self._timeline,
            Witness.SIGNALS: self._signals,
            Witness.REFERENCE: self._reference,
            Witness.RANGES: self._ranges,
            Witness.ENVELOPE: self._envelope,
            Witness.OSCILLATOR: self._disagreement,
            Witness.SYSTEMS: self._systems,
        }
        for name, witness in witnesses.items():
            self._findings[name] = witness.test(view)

    def _act(self, action: Action, view: View, fused: Fused) -> None:
        """Do what was decided. Nothing else moves the output."""
        estimator, timeline, findings = self.estimator, self._timeline, self._findings
        if action == Action.RETURN:
            checkpoint = next(finding.checkpoint for finding in findings if finding.checkpoint)
            left_m = estimator.head.clock.bias_at(view.time_ns)
            estimator.head, slot = copy.deepcopy(checkpoint)
            estimator.restart_window(slot)
            if findings[Witness.ENVELOPE].asks:
                self._disagreement.widen(left_m - estimator.head.clock.bias_at(view.time_ns))
            if not view.taken.measured:  # the time now comes from another system
                self._ranges = Ranges()
            view.taken = view.taken._replace(refit=estimator.head)
        elif action == Action.RESTART:
            self._enter(abs(self._systems.overturned_m), Cause.FOLLOWED)
            self._enter(timeline.give_in() * LIGHT_MPS, Cause.GAP)
            estimator.forget()
            self._steps.forget()
            view.time_ns, findings[Witness.TIME] = timeline.time_ns, timeline.test(view)
            view.taken = self._take(view.epoch, fused)
        elif action == Action.FOLLOW and timeline.jump_ns:
            self._enter(timeline.give_in() * LIGHT_MPS, Cause.FOLLOWED)
        elif action == Action.FOLLOW:
            self._follow(view)
        elif self._disagreement.size == Size.DISPUTED:  # the QP may not end an alarm
            estimator.keep_flags()

    def _follow(self, view: View) -> None:
        """Move the output onto the satellites."""
        head, ended = self.estimator.head, self._disagreement
        if ended.size == Size.DISPUTED and self._settings.hold_s < math.inf:
            self._stability.teach(ended.jump_mps, ended.rate_mps2, self.oscillator)
        if self._ranges.pulled:  # what the ranges gain on the Doppler is learnt again
            self._ranges = Ranges()
            head.divergence, self.estimator.warmup_divergence = Divergence(), Divergence()
        head.follow()
        self.estimator.restart_window()
        if ended.size == Size.REFUTED:  # the loops have followed the output's error meanwhile
            self._envelope.horizons.shift(ended.bias_m)
        if self._findings[Witness.OSCILLATOR].holds:  # it has not come back to the clock's past
            self._envelope.horizons.set(head.clock, afresh=True)
            if self._stability.is_out_of_range(head, self.oscillator):
                self._stability.known_s = 0.0
        if not (ended.stepped and self._ledger.undo(ended.bias_m)):
            self._note_move(view)
        self._disagreement = Disagreement()

    def _note_move(self, view: View) -> None:
        coasted = view.before.coasted(view.time_ns, self.oscillator)
        self._ledger.note_move(coasted, self.estimator.head.clock, self.oscillator, coasts=True)

    def _account(self, decision: Decision, view: View) -> None:
        """Keep the ledger. Under an alarm the worst case coasts from before its onset, and from
        before any take-over, and nothing expires."""
        ledger, refit, steps = self._ledger, view.taken.refit, self._steps
        if self._envelope.accepted[BIAS]:
            ledger.enter(Entry(view.time_ns, *self._envelope.accepted), Cause.FOLLOWED)
        if self._disagreement.size <= Size.USUAL:
            self._enter(abs(steps.doubted_m), Cause.RESET, steps.doubted_m)
            steps.doubted_m = 0.0
        if decision.state == State.ATTACK and decision.action in (Action.NONE, Action.RETURN):
            onset = refit.onset if refit.attacked[BIAS] else refit.clock
            apart_m = self._findings[Witness.SYSTEMS].evidence.apart_m
            for trusted in filter(None, (onset, self._signals.before)):
                ledger.note_alarm(view.time_ns, trusted, apart_m)
        elif decision.state == State.NOMINAL:
            ledger.expire(view.time_ns, self._settings.longest_attack_s)

    def _learn(self, decision: Decision, view: View) -> None:
        """Let the epoch count toward what is normal, as far as that is allowed."""
        taken, slots = view.taken, view.slots
        model, given = self.oscillator, view.settings.oscillator
        served = taken.refit.clock.coasted(view.time_ns, model)
        if taken.measured:
            self._jitter.learn(decision.learn)
            self._steps.pull = taken.refit.attack(view.time_ns)
        if taken.measured and self._systems.agree:
            served_m = served.x[BIAS] + self._steps.offset_m
            self._systems.mark(self.estimator.head, slots[-1], served_m)
        # In a warm-up, a third system may join to settle a dispute between the other two.
        if decision.learn or decision.state == State.WARMUP:
            self._systems.learn(new_only=not decision.learn)
            self._steps.offset_m += self._systems.moved_m
            if self._systems.moved_m and not taken.warming:
                moved = replace(served, x=served.x + [self._systems.moved_m, 0.0])
                self._ledger.note_move(served, moved, model, coasts=False)
        if decision.learn and taken.is_slot and len(slots) > 1:
            self._ranges.learn()
            self._envelope.learn(self._settings.hold_s)
            if not taken.warming:
                self._stability.remember(served.x[DRIFT], slots[-1].since_s(slots[-2]))
            if given._learns and len(slots) == self._settings.window:
                self._stability.learn(slots)
        self.oscillator = self._stability.describe(given)

    def _estimate(self, view: View) -> Result:
        """The clock, the attack and the bounds. The bound covers wherever a witness puts the true
        clock. The envelope and the signals are often suspect with no attack, so only the worst case
        covers those."""
        refit, model, steps = view.taken.refit, self.oscillator, self._steps
        served, attack = refit.clock.coasted(view.time_ns, model), refit.attack(view.time_ns)
        time, _, oscillator, envelope, systems, signals, reference = (f[0] for f in self._findings)
        # A follow or a restart leaves the oscillator's finding behind, and a return runs ahead.
        own_m = oscillator.apart_m * refit.attacked[BIAS]
        own_m += envelope.apart_m * bool(self._findings[Witness.ENVELOPE].asks)
        bound_m = served.bound(model) + own_m + systems.apart_m + abs(self._systems.moved_m)
        bound_m += steps.error_m(refit.range_error_m, attack[BIAS])
        worst_m = self._ledger.worst_case_m(served, bound_m, model)
        worst_m += envelope.apart_m + signals.apart_m + time.apart_m
        # What looks like an attack may be the end of one that was too gentle to be seen.
        if abs(attack[BIAS]) <= model._reach_m(DAY_S):
            error_m = 2 * refit.range_error_m * refit.attacked[BIAS]
            worst_m = max(worst_m, abs(attack[BIAS]) + error_m)
        bound_m, worst_m = bound_m + time.apart_m, math.inf if self._timeline.unbridged else worst_m
        entries = self._ledger.entries
        if reference.status == Status.FAILED and not self._findings[Witness.REFERENCE].sees_spoofer:
            bound_m = worst_m = max(bound_m, reference.apart_m)
        elif reference.status and not (entries and entries[-1].time_ns > self._reference.time_ns):
            worst_m = min(worst_m, reference.apart_m)
        waits_s = [f.wait_s for f in self._findings if f.evidence.status == Status.FAILED]
        return Result(
            view.time_ns,
            bias_m=served.x[BIAS] - steps.doubted_m,
            drift_mps=served.x[DRIFT],
            attack_m=attack[BIAS] + steps.doubted_m,
            attack_drift_mps=attack[DRIFT],
            bound_m=min(bound_m, worst_m),
            worst_case_m=worst_m,
            alarm_ends_s=max(*waits_s, 1.0) if waits_s else 0.0,
        )

    def _with_refused(self, result: Result, jump_ns: int) -> Result:
        """Add to the attack what the refit never saw: a jump of the tags, or a system's pull."""
        if jump_ns:
            shown_m = result.measured_bias_m - result.bias_m
            attack_m = shown_m if result.satellites else result.attack_m
            return result._replace(attack_m=attack_m - jump_ns / NS_PER_M)
        if result.state == State.ATTACK and result.cause == result.evidence[Witness.SYSTEMS].cause:
            pull_m, pull_mps = self._systems.pull
            return result._replace(
                measured_bias_m=result.measured_bias_m + pull_m,
                attack_m=result.attack_m + pull_m,
                attack_drift_mps=result.attack_drift_mps + pull_mps,
            )
        return result

    def _cause_with_ledger(self, decision: Decision) -> Cause:
        """A nominal time says what the ledger has just taken in, and later that it is not empty."""
        if decision.state != State.NOMINAL:
            return decision.cause
        earlier = Cause.UNCHECKED if self._ledger.entries else Cause.NONE
        return self._ledger.report() or decision.cause or earlier
