"""Runs every check: it turns a receiver's records into results and samples. It has no thread, file
or clock of its own."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from tsarm.bindings.own_witness import OwnWitness
from tsarm.bindings.tracker import Tracker
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import REPEATED_EPOCHS, Arrival, Observed, PulseError, Record
from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.evidence import Evidence
from tsarm.model.result import Cause, Result, State, as_rows
from tsarm.model.units import DAY_S, LIGHT_MPS, NS_PER_S
from tsarm.service.checks import local_clock
from tsarm.service.checks.pace import Pace
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.checks.reference import Anchor, Reference
from tsarm.service.checks.sample_gate import LeapState, Offer, SampleGate
from tsarm.service.checks.ties import anchor_of, follow_corrections
from tsarm.service.fault_log import FaultLog
from tsarm.service.inputs.phase_line import PhaseLine
from tsarm.service.storage.persistence import Persistence
from tsarm.tracking.left_out import LeftOut

log = logging.getLogger("tsarm")
_WAIT_FOR_PULSE = 10  # epochs after a break, before an alarm is raised without the pulse's evidence
_SMEAR_NS = round(DAY_S) * NS_PER_S  # so near a leap second, some servers smear it
_LEAP_JUST_PASSED_NS = 10 * NS_PER_S


@dataclass
class _Break:
    """An interruption of the epochs, across which the receiver's clock may have started again."""

    attack_m: float
    """From before it."""
    line_was_lost: bool = False
    restarted: bool = False
    """The receiver has said so, which makes its bias say nothing of an attack."""
    waited: int = 0


class IntegrityCheck:
    """Give it records with `take`, and collect results with `results` as often as suits."""

    def __init__(
        self,
        converter: Converter,
        tracker: Tracker,
        notes: Notes,
        sample_gate: SampleGate | None,
        persistence: Persistence | None,
        gives_leaps: Callable[[], bool],
        phase_line: PhaseLine | None = None,
    ) -> None:
        """`gives_leaps` tells whether the stream is of a kind that states the leap count."""
        self.converter, self.tracker, self.notes = converter, tracker, notes
        self.sample_gate = sample_gate
        self._persistence, self._gives_leaps = persistence, gives_leaps
        self._witness = sample_gate.witness if sample_gate else None
        self._phase_line = phase_line
        if phase_line and persistence:
            persistence.keep(phase_line)
        self._left_out = LeftOut(notes, converter.systems)
        self.pace = Pace()
        self.phase: Callable[[], Result] | None = None
        """Gives the latest result from the pulse's phase against a local clock, if there is one."""
        self.reference: Reference | None = None
        self.last = Result(0)
        self._observed: Observed | None = None
        self._waiting: deque[tuple[Arrival, LeapState]] = deque()
        self._skip_to_ns = -1
        self._backwards = FaultLog("the receiver's time runs forward again")
        self._attack_m = 0.0  # on the ranges, at the last epoch whose tag was taken
        self._break: _Break | None = None

    def note_lost_line(self) -> None:
        """The receiver was unplugged, or the service was down. No spoofer can cause that."""
        self._note_break().line_was_lost = True
        if self._phase_line:
            self._phase_line.note_lost_line()

    def accept(self) -> None:
        """Take the receiver's present time as true."""
        self.tracker.accept()
        self._break, self._attack_m, self._skip_to_ns, self.last = None, 0.0, -1, Result(0)
        if self.sample_gate:
            self.sample_gate.forget()
        if self._persistence:
            self._persistence.forget()

    def _note_break(self) -> _Break:
        self._break = self._break or _Break(self._attack_m)
        return self._break

    def take(self, record: Record) -> None:
        """Take the next record."""
        if isinstance(record, PulseError) and self.sample_gate:
            self.sample_gate.pulse_errors.append(record)
        if not isinstance(record, Observed):
            self.converter.add(record)
            return
        if self._phase_line:
            record = self._phase_line.placed(record)
        if self._observed and record.repeats(self._observed):
            self.notes.skip(REPEATED_EPOCHS)
            return
        if record.time_ns <= self._skip_to_ns:
            self.notes.skip("epochs that do not move forward in time")
            self._backwards.report(
                "the receiver's time has run backwards; its epochs are passed over"
            )
            return
        assert record.arrival is not None
        self._backwards.clear()
        self.converter.add(record)
        self._observed = record
        if self._persistence:
            self._persistence.solved = record.solution is not None
        self._skip_to_ns = -1 if self.tracker._takes_a_count else record.time_ns
        if (
            self._persistence
            and self._persistence.undecided
            and not self._resume(record, record.arrival)
        ):
            return
        leaps = self.converter.leaps
        near = leaps.next_leap(record.time_ns - _LEAP_JUST_PASSED_NS)
        self._waiting.append((record.arrival, LeapState(leaps.sure, near, self._gives_leaps())))

    def _resume(self, record: Observed, arrival: Arrival) -> bool:
        """Check the snapshot. False if this epoch is one that it already holds."""
        assert self._persistence is not None
        snapshot = self._persistence.meet(record, arrival, self.pace, self._witness)
        if snapshot is None:
            return True
        self._attack_m = snapshot.attack_m
        self.note_lost_line()
        counted = self.pace.live and self.tracker._takes_a_count
        if counted or record.time_ns > snapshot.time_ns:
            return True
        self.converter.take()
        self._skip_to_ns = snapshot.time_ns
        return False

    def results(self) -> list[Result]:
        """Check the epochs since the last call, and feed the time server."""
        results, epochs = [], self.converter.take()
        for epoch in epochs:
            arrival, leap = self._waiting.popleft()
            result = self._check(self.pace.counted(epoch, arrival.raw_ns), arrival, leap)
            barred = self.reference.note(result, arrival.raw_ns) if self.reference else None
            if self.reference and self.reference.refutes_the_second and self._witness:
                self._witness.pair_again()  # the pulses may be paired with the wrong messages
            if self.sample_gate:
                self.sample_gate.offer(Offer(result, arrival, leap, barred), self.pace)
            results.append(result)
        if results:
            self._left_out.add(epochs, as_rows(results))
            self._left_out.warn(finished=False)
            self.save()
        return results

    def save(self, now: bool = False) -> None:
        """Keep the snapshot up to date."""
        if self._persistence:
            self._persistence.save(self.last, self.pace, self._witness, now)

    def _check(self, epoch: Epoch, arrival: Arrival, leap: LeapState) -> Result:
        """Give the tracker the epoch and all the evidence. It alone decides."""
        witness, pace, before = self._witness, self.pace, self.last
        pulse = witness.testify(arrival.raw_ns) if witness else OwnWitness()
        if witness and (pace.skipped or epoch.clock_event or witness.moved_s):
            self._note_break()
        if witness and self._break and not self._phase_line:  # a phase declares its restarts
            epoch, doubt_m = self._after_a_break(epoch, self._break, witness)
            if doubt_m is not None:
                pulse = pulse._replace(vouches=True, unchecked_m=pulse.unchecked_m + doubt_m)
        # Messages that may only be late say nothing of when their epochs were.
        may_be_late = pace.skipped or (before.state, before.cause) == (
            State.HOLDOVER,
            Cause.TIME_JUMP,
        )
        knows_leap = leap.sure or not leap.receiver_can_tell
        if self.reference and pace.live and knows_leap and not may_be_late:
            epoch = self.reference.added_to(epoch, self._anchor(epoch))
        self.last, (move_ended, _) = self.tracker._step_with(epoch, [pulse, self._local_clock()])
        if self.last.cause != Cause.TIME_JUMP:
            self._attack_m = self.last.attack_m
        if witness:
            if move_ended:
                log.warning(
                    "the pulse is taken as true again, %.3g s from where it was", witness.moved_s
                )
                witness.end_move()
            if before.time_ns and not pulse.vouches:
                follow_corrections(witness, before, self.last, pace)
        return self.last

    def _anchor(self, epoch: Epoch) -> Anchor:
        anchor = anchor_of(epoch, self.last, self.pace, self._witness)
        leap = self.converter.leaps.next_leap(epoch.time_ns - _SMEAR_NS)
        smeared = leap is not None and abs(leap.from_ns - epoch.time_ns) < _SMEAR_NS
        return anchor._replace(error_s=anchor.error_s + smeared)

    def _after_a_break(
        self, epoch: Epoch, since: _Break, witness: PulseWitness
    ) -> tuple[Epoch, float | None]:
        """The epoch to take, and to within what the pulse vouches for it, if it does. It does if
        the bias has jumped while the pulse is true: the receiver's clock has then started again."""
        since.restarted |= epoch.clock_event == ClockEvent.RESTART
        trial = self.tracker._copy().step(epoch)
        if not trial.satellites or trial.cause == Cause.TIME_JUMP:
            return epoch, None
        jumped = abs(trial.attack_m - since.attack_m) > (trial.bound_m if since.attack_m else 0)
        if not (jumped or since.restarted or trial.cause == Cause.RESET):
            self._break = since if witness.moved_s else None
            return epoch, None
        if abs(trial.attack_m) > LIGHT_MPS / 2:  # a pulse cannot tell which second it is
            return epoch, None
        witness.pulses.poll()
        if_late, if_true = witness.fits(trial)
        if if_true and (
            since.line_was_lost or since.restarted or not if_late or not trial.attack_m
        ):
            log.info("the receiver's clock has jumped, but its pulse is true; warming up again")
            self._break = None
            return epoch, witness.doubt_m(trial)
        explained = if_late or witness.moved_s or (since.attack_m and not since.restarted)
        if not explained and since.waited < _WAIT_FOR_PULSE:
            since.waited += 1
            return epoch._replace(residuals=()), None
        if if_late and not if_true:
            self._break = None
        return epoch, None

    def evidence(self) -> dict[str, Evidence]:
        """From the service's own witnesses: the host's count, the pulse and a local clock."""
        return {
            "count": self.pace.evidence(),
            "pulse": self._witness.evidence() if self._witness else Evidence(),
            "phase": self._local_clock().evidence,
        }

    def _local_clock(self) -> OwnWitness:
        return local_clock.witness(self.phase(), self.last) if self.phase else OwnWitness()

    def coasted(self, silence_s: float) -> Result:
        """What an epoch with no signal would give after this silence."""
        time_ns = self.last.time_ns + 1 + round(silence_s * NS_PER_S)
        return self.tracker._copy().step(Epoch(time_ns, leap_s=self.last._leap_s))
