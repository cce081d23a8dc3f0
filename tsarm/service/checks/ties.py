"""Keeps the tracker's time tied to the host's raw clock, from one epoch to the next."""

from tsarm.model.epoch import Epoch
from tsarm.model.result import Cause, Result, State
from tsarm.model.tuning import COUNT_RATE_ERROR, RETURNED_SHARE
from tsarm.model.units import LIGHT_MPS, NS_PER_S
from tsarm.service.checks.pace import COUNT_ERROR_S, Pace
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.checks.reference import Anchor

_LATENCY_S = 0.9  # the most by which a message is late, when there is no backlog
_STAMP_S = 20e-6  # and a pulse's stamp
_LEAST_MOVE_M = 100.0  # a smaller one is lost in the stamps' jitter
_RECENT_NS = 3 * NS_PER_S  # a pulse that ties an epoch to the host


def anchor_of(epoch: Epoch, last: Result, pace: Pace, witness: PulseWitness | None) -> Anchor:
    """When an epoch was on the host's clock: by the last pulse, or else by the message's arrival.
    Neither rests on what the satellites say in this epoch."""
    checked = witness.checked if witness and witness.is_paired else None
    if checked and not epoch.clock_event and last.cause != Cause.TIME_JUMP:
        (raw_ns, second_ns), step_ns = checked, epoch.time_ns - last.time_ns
        epoch_ns = last.gps_ns + step_ns - round(last.drift_mps * step_ns / LIGHT_MPS)
        # An uneven step of the tags may be the receiver's own, or a spoofer's. And a pulse is on
        # the satellites' second only if they agree on one.
        error_s = _STAMP_S + pace.uneven_ns / NS_PER_S
        error_s += abs(last.attack_m) / LIGHT_MPS if last.distrusted else 0.0
        if 0 <= epoch_ns - second_ns < _RECENT_NS and error_s < _LATENCY_S / 2:
            return Anchor(raw_ns, epoch_ns - second_ns, error_s, is_best=True)
    # A message that has come late may be from a backlog, or the tags may have lost that time.
    half_s = (_LATENCY_S + pace.late_ns / NS_PER_S) / 2
    arrived_ns = pace.count_ns + pace.late_ns - pace.origin_ns
    return Anchor(arrived_ns, -round(half_s * NS_PER_S), half_s, is_best=not witness)


def follow_corrections(witness: PulseWitness, before: Result, now: Result, pace: Pace) -> None:
    """Tell the witness of any move that the tracker has made in its time. The tracker's ledger
    holds that move, so the witness must not refuse the pulses for it."""
    passed_s = pace.passed_ns / NS_PER_S
    by_count_s = abs((now.gps_ns - before.gps_ns) / NS_PER_S - passed_s)
    if pace.live and by_count_s > COUNT_ERROR_S + COUNT_RATE_ERROR * passed_s:
        # A warm-up starts again on any jump, with no evidence that could overturn the pairing.
        if now.state != State.WARMUP or before.state == State.ATTACK:
            witness.pair_again(on_time=witness.is_paired and pace.passed_ns < _RECENT_NS)
    elif Cause.TIME_JUMP not in (before.cause, now.cause):
        coasted_m = before.bias_m + before.drift_mps * (now.gps_ns - before.gps_ns) / NS_PER_S
        # The bias also has the receiver's own steps, which move no pulse.
        undoes = now.state == State.ATTACK and not now.attack_m
        given_up_m = min(abs(before.attack_m), abs(before.attack_m - now.attack_m))
        most_m = before.worst_case_m if undoes else before.bound_m + given_up_m
        moved_m = now.bias_m - coasted_m
        # Only under a drag can a pulse that follows be mistaken for a true one.
        mistaken_s = given_up_m / LIGHT_MPS if before.attack_drift_mps else 0.0
        witness.note_correction(min(abs(moved_m), most_m) / LIGHT_MPS, mistaken_s)
        # A move of the time alone changes the attack by as much.
        if abs(moved_m) > _LEAST_MOVE_M and now.attack_m and before.attack_m and now.satellites:
            pull_m = now.attack_m - before.attack_m - before.attack_drift_mps * passed_s
            if abs(moved_m + pull_m) < RETURNED_SHARE * abs(moved_m):
                faster = (before.drift_mps - now.drift_mps) / LIGHT_MPS
                witness.relabel(-moved_m / LIGHT_MPS, faster)
