"""The robust profile. Each epoch goes one way:

    measurements -> estimator -> witnesses -> decide -> ledger -> result

Only this module passes anything from one of them to another.
"""

import copy
import math

from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.evidence import NO_EVIDENCE, Evidence, Status, Witness
from tsarm.model.fuse import Fused
from tsarm.model.receiver_steps import ReceiverSteps
from tsarm.model.result import SYSTEM_BIASES, Cause, Result, State
from tsarm.model.robust.decision import Decision, Situation, decide
from tsarm.model.robust.estimator import Estimator, View
from tsarm.model.robust.jitter import Jitter
from tsarm.model.robust.ledger import Ledger
from tsarm.model.robust.refit import ON_BIAS, Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.stability import Stability
from tsarm.model.robust.witnesses.envelope import Envelope
from tsarm.model.robust.witnesses.oscillator import OscillatorWitness, Proof
from tsarm.model.robust.witnesses.ranges import Ranges
from tsarm.model.robust.witnesses.signals import Signals
from tsarm.model.robust.witnesses.systems import Selection, Systems
from tsarm.model.robust.witnesses.timeline import Action, Timeline
from tsarm.model.spec import Settings
from tsarm.model.tuning import LARGEST_RATIO, NEAR_MS, OFFSET_SAMPLES
from tsarm.model.units import BIAS, DRIFT, LIGHT_MPS, NS_PER_M, NS_PER_MS

_OF_THE_CLOCK = (Witness.RANGES, Witness.OSCILLATOR, Witness.ENVELOPE)


class RobustProfile:
    """Causal, with at most one solve for each epoch."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.oscillator = settings.oscillator
        """As it has been learnt."""
        self._receiver_steps, self._stability, self._jitter = ReceiverSteps(), Stability(), Jitter()
        self._own_jump = False  # the receiver has moved its clock since the last slot
        self.estimator = Estimator(settings)
        self._timeline, self._ranges, self._systems = Timeline(), Ranges(), Systems()
        self._oscillator, self._signals = OscillatorWitness(), Signals()
        self._envelope = Envelope(settings.oscillator)
        self._evidence = list(NO_EVIDENCE)  # the latest evidence of each witness
        self._ledger = Ledger()

    @property
    def unseen_gain_m(self) -> float:
        """The most that an attack on all systems could gain in the next hour."""
        return self._envelope.unseen_gain_m

    def step(self, epoch: Epoch) -> tuple[Result, list[Result]]:
        """This epoch's result, which is final."""
        timeline, estimator, evidence = self._timeline, self.estimator, self._evidence
        timeline.advance(epoch)
        self._receiver_steps.note(epoch)
        evidence[Witness.SYSTEMS], selection = self._systems.test(
            epoch.residuals, timeline.time_ns, self.oscillator, self._receiver_steps.offset_m
        )
        if selection.misled:
            self._return_to_agreement()
        # A warm-up that rests on one system alone would keep that system's faults.
        late = selection.joined and estimator.warming and len(estimator.slots) > OFFSET_SAMPLES
        if selection.overturned_m or late:
            self._start_again(selection.overturned_m)
        before = estimator.head.clock
        was_apart = estimator.head.attacked[BIAS] or timeline.has_lapsed
        restarted, fused = self._receiver_steps.event == ClockEvent.RESTART, selection.fused
        measured = fused.satellites > 0
        action = self._take_tag(epoch, fused) if measured else Action.REFUSE
        taken = action != Action.REFUSE
        view = View(estimator.head, estimator.slots, self._settings.oscillator, self.oscillator)
        evidence[Witness.SIGNALS] = self._signals.test(
            epoch.signal_test_ratio, None if estimator.warming else before, timeline.time_ns
        )
        if taken:
            view = self._track(Slot(timeline.time_ns, fused), restarted)
        if estimator.slots:
            evidence[Witness.TIME] = timeline.evidence(action == Action.START_AGAIN)

        why_none = Cause.DISAGREEMENT if len(epoch.residuals) > 1 else Cause.NO_SIGNAL
        no_update = (
            Cause.UNCONVERGED if view.iterations < 0 else Cause.NONE if measured else why_none
        )
        now = Situation(measured, no_update, view.warming, view.refit.attacked[BIAS])
        decision = decide(evidence, now)

        if decision.follow:
            estimator.head.follow()
            estimator.restart_window()
            self._oscillator.forget()
        if was_apart and view.is_slot and not view.warming and not estimator.head.attacked[BIAS]:
            self._ledger.note_move(before, estimator.head.clock, self.oscillator)
        if decision.state == State.ATTACK:
            self._note_alarm(view.refit)
        if taken:
            self._jitter.learn(decision.learn)
            if selection.agreed:
                self._note_agreement(selection, view.refit)
        # In a warm-up, a third system may join to settle a dispute between the other two.
        if decision.learn or decision.state == State.WARMUP:
            self._learn_offsets(view, selection, new_only=not decision.learn)
        if decision.learn and view.is_slot:
            self._learn_clock(view)

        result = self._estimate(view.refit) if estimator.slots else Result(0)
        if taken:
            self._receiver_steps.pull = result.attack_m, result.attack_drift_mps
        result = result._replace(
            time_ns=epoch.time_ns,
            measured_bias_m=fused.z[BIAS] if measured else math.nan,
            state=decision.state,
            cause=self._cause_with_ledger(decision),
            satellites=fused.satellites,
            iterations=view.iterations,
            distrusted=sum(1 << system for system in self._systems.left_out),
            evidence=tuple(
                e._replace(test_ratio=min(e.test_ratio, LARGEST_RATIO)) for e in evidence
            ),
            **dict(zip(SYSTEM_BIASES, selection.bias_m, strict=True)),
        )
        jump_ns = timeline.jump_ns if estimator.slots else 0
        result = self._with_refused(result, selection, jump_ns)
        return result._stamped(epoch.leap_s, self._receiver_steps.offset_m, jump_ns), []

    def finish(self) -> list[Result]:
        """Nothing is ever left over."""
        return []

    def _note_agreement(self, selection: Selection, refit: Refit) -> None:
        """Note the tracker's state, after an epoch in which the systems agreed."""
        served = refit.clock.coasted(refit.time_ns, self.oscillator)
        head, slot = self.estimator.head, self.estimator.slots[-1]
        self._systems.mark(selection, head, slot, served.x[BIAS] + self._receiver_steps.offset_m)

    def _return_to_agreement(self) -> None:
        """Forget what was taken from a system since it last agreed with the others."""
        assert self._systems.agreed is not None
        self.estimator.head, slot = copy.deepcopy(self._systems.agreed)
        self.estimator.restart_window(slot)
        self._ranges = Ranges()
        self._receiver_steps.forget()

    def _start_again(self, moved_m: float) -> None:
        """Forget the clock, which was taken from a system that no other had checked."""
        if not self.estimator.warming:
            self._ledger.enter(self._timeline.time_ns, abs(moved_m), 0.0, Cause.FOLLOWED)
        self.estimator.forget()
        self._receiver_steps.forget()

    def _take_tag(self, epoch: Epoch, fused: Fused) -> Action:
        """Compare a measurement's tag with the count, and take the receiver's own jumps out of
        it."""
        timeline, receiver_steps = self._timeline, self._receiver_steps
        warming = self.estimator.warming
        count_error_s = epoch.elapsed_error_s or math.inf
        action, own_ns, unchecked_s, cause = timeline.check_tag(
            receiver_steps.innovation_m(timeline.counted_ns, fused),
            fused.precision[BIAS],
            receiver_steps.pull[BIAS],
        )
        if action == Action.REFUSE and not warming:
            fused.z[BIAS] -= receiver_steps.offset_m
            return action
        if action != Action.TAKE:
            action = Action.TAKE if warming else Action.START_AGAIN
            timeline.accept()
            self.estimator.forget()
            receiver_steps.forget()

        relabelled = abs(own_ns) > NEAR_MS * NS_PER_MS
        if receiver_steps.event and not relabelled:
            unchecked_s = max(unchecked_s, count_error_s)
        if unchecked_s and not warming:
            cause = Cause.RESET if receiver_steps.event else cause
            self._ledger.enter(timeline.time_ns, unchecked_s * LIGHT_MPS, 0.0, cause)
        receiver_steps.offset_m += own_ns / NS_PER_M
        step = receiver_steps.follow(timeline.time_ns, fused, count_error_s * LIGHT_MPS)
        # A spoofer who is already at work can also make a step that was foreseen.
        could_hide = not step.foreseen or self.estimator.head.attacked[BIAS]
        if step.size_m and could_hide and not warming:
            self._ledger.enter(timeline.time_ns, abs(step.size_m), 0.0, Cause.RESET)
        self._own_jump |= relabelled or bool(step.size_m)
        return action

    def _track(self, slot: Slot, restarted: bool) -> View:
        """Give a measurement to the estimator, and ask the witnesses of the clock about it."""
        self._jitter.weigh(slot, self.oscillator)
        slot.gated = ON_BIAS if self._ranges.pulled else 0
        view = self.estimator.take(slot, self.oscillator, restarted)
        if view.started or restarted:
            self._envelope = Envelope(self._settings.oscillator)
        if view.started:
            self._systems.agreed, self._ranges = None, Ranges()
            for witness in _OF_THE_CLOCK:
                self._evidence[witness] = Evidence()
        if view.is_slot and len(view.slots) > 1:
            self._test_ranges(view)
        if view.warming:
            return view
        if view.is_slot:
            self._test_envelope(view)
        corroborated = self._ranges.pulled or bool(self._signals.before)
        evidence = self._oscillator.test(view, self._stability, corroborated)
        self._evidence[Witness.OSCILLATOR] = evidence
        # Rule 2: an alarm that rests on the QP's flags must not end because the QP takes them back.
        if evidence.status == Status.FAILED and self._oscillator.proof(view) == Proof.UNPROVEN:
            self.estimator.keep_flags()
        return view

    def _test_ranges(self, view: View) -> None:
        """Compare the newest step's ranges with its Doppler, and take out any pull that this
        shows."""
        self._evidence[Witness.RANGES], correction = self._ranges.test(view, self._own_jump)
        self._own_jump = False
        if correction:
            self.estimator.head.take_out(view.slots[-1].fused, correction)
            self.estimator.restart_window()

    def _test_envelope(self, view: View) -> None:
        """Compare the clock with its past, and go back to the onset of any pull that this shows."""
        head, proof = self.estimator.head, self._oscillator.proof(view)
        self._evidence[Witness.ENVELOPE], finding = self._envelope.test(
            head, proof, bool(self._signals.before)
        )
        if finding.onset:
            head.go_back(finding.onset)
            self.estimator.restart_window()
        elif finding.accepted[BIAS] > 0:
            self._ledger.enter(head.time_ns, *finding.accepted, Cause.FOLLOWED)

    def _note_alarm(self, refit: Refit) -> None:
        """The worst case coasts from before the alarm's onset, and from before any take-over."""
        onset = refit.onset if refit.attacked[BIAS] else refit.clock
        for trusted in filter(None, (onset, self._signals.before)):
            self._ledger.note_alarm(trusted, self._evidence[Witness.SYSTEMS].apart_m)

    def _learn_offsets(self, view: View, selection: Selection, new_only: bool) -> None:
        """Learn the offsets between the systems, and account for any move of the time."""
        moved_m = self._systems.learn(selection, new_only)
        self._receiver_steps.offset_m += moved_m
        systems = self._evidence[Witness.SYSTEMS]  # it was asked before the move
        self._evidence[Witness.SYSTEMS] = systems._replace(apart_m=systems.apart_m + abs(moved_m))
        if moved_m and not view.warming:
            bound_m = view.refit.clock.bound(self.oscillator)
            self._ledger.note_step(view.refit.time_ns, moved_m, bound_m)

    def _learn_clock(self, view: View) -> None:
        """Let the newest slot count toward what is normal for this clock."""
        if len(view.slots) > 1:
            self._ranges.learn()
        self._envelope.learn()
        if view.given._learns and len(view.slots) == self._settings.window:
            self._stability.learn(view.slots)
            self.oscillator = self._stability.describe(view.given)

    def _estimate(self, refit: Refit) -> Result:
        """The clock, the attack and the bounds. The bound covers wherever a witness puts the true
        clock. The envelope and the signals are often suspect with no attack, so only the worst case
        covers those."""
        time_ns, evidence = self._timeline.time_ns, self._evidence
        served, attack = refit.clock.coasted(time_ns, self.oscillator), refit.attack(time_ns)
        own_m = self._oscillator.apart_m(self._settings.oscillator, refit, time_ns)
        evidence[Witness.OSCILLATOR] = evidence[Witness.OSCILLATOR]._replace(apart_m=own_m)
        bound_m = served.bound(self.oscillator) + own_m + evidence[Witness.SYSTEMS].apart_m
        # What looks like an attack may be the return of a system that the tracker has followed.
        bound_m += min(self._systems.disputed_m, abs(attack[BIAS]))
        # The size of each steering step is measured, and has a range's error.
        if self._receiver_steps.steers:
            bound_m += math.sqrt(refit.common_variance)
        worst_case_m = self._ledger.worst_case_m(served, bound_m, self.oscillator)
        worst_case_m += sum(
            evidence[w].apart_m for w in (Witness.ENVELOPE, Witness.SIGNALS, Witness.TIME)
        )
        return Result(
            time_ns,
            bias_m=served.x[BIAS],
            drift_mps=served.x[DRIFT],
            attack_m=attack[BIAS],
            attack_drift_mps=attack[DRIFT],
            bound_m=bound_m + evidence[Witness.TIME].apart_m,
            worst_case_m=math.inf if self._timeline.unbridged else worst_case_m,
        )

    def _with_refused(self, result: Result, selection: Selection, jump_ns: int) -> Result:
        """Add to the attack what the refit never saw: a jump of the tags, or a system's pull."""
        if jump_ns:
            shown_m = result.measured_bias_m - result.bias_m
            attack_m = shown_m if result.satellites else result.attack_m
            return result._replace(attack_m=attack_m - jump_ns / NS_PER_M)
        if result.state == State.ATTACK and result.cause == self._evidence[Witness.SYSTEMS].cause:
            return result._replace(
                measured_bias_m=result.measured_bias_m + selection.pull[BIAS],
                attack_m=result.attack_m + selection.pull[BIAS],
                attack_drift_mps=result.attack_drift_mps + selection.pull[DRIFT],
            )
        return result

    def _cause_with_ledger(self, decision: Decision) -> Cause:
        """A nominal time says what the ledger has just taken in, and later that it is not empty."""
        if decision.state != State.NOMINAL:
            return decision.cause
        earlier = Cause.UNCHECKED if self._ledger.has_entries else Cause.NONE
        return self._ledger.report() or decision.cause or earlier
