"""`tsarm_save`, `tsarm_restore` and `tsarm_accept`, through the methods of `Tracker`."""

import math
import struct
import zlib

import numpy as np
import pytest
from helpers import attacked

from tsarm import Cause, Epochs, InputError, Library, Settings, State, Tracker, load_oscillator
from tsarm.bindings.interface import ffi
from tsarm.bindings.phase import Phase
from tsarm.model.tracker import ReferenceTracker
from tsarm.model.units import NS_PER_M, NS_PER_S
from tsarm.sim.receiver import Receiver
from tsarm.tracking.phase_tracker import PhaseTracker


def memory(tracker):
    return bytes(ffi.buffer(tracker._memory))


def after(epochs, settings=None):
    tracker = Tracker(settings)
    tracker.process(epochs)
    return tracker


def counted(epochs):
    epochs.headers["elapsed_ns"] = np.arange(len(epochs)) * NS_PER_S
    epochs.headers["elapsed_error_s"] = 0.01
    return epochs


def with_checksum(body):
    return body + struct.pack("<I", zlib.crc32(body))


def with_bytes(block, at, new):
    return with_checksum(block[:at] + new + block[at + len(new) : -4])


@pytest.fixture(scope="module")
def stepped():
    return attacked(Receiver().take(200).epochs, "step:onset_s=80")


@pytest.mark.parametrize(
    ("attack", "systems"),
    [("drag:onset_s=80,until_s=150", 1), ("step:systems=G,until_s=150", 3), ("ranges-only", 1)],
)
def test_a_tracker_that_is_restored_before_every_epoch_gives_the_same_results(attack, systems):
    epochs = counted(attacked(Receiver(systems=systems).take(220).epochs, attack))
    epochs.headers["time_ns"][180:190] += 600 * NS_PER_S
    expected, tracker = Tracker().process(epochs), Tracker()
    for n in range(len(epochs)):  # the first block is from before any epoch
        block, tracker = tracker.save(), Tracker()
        tracker.restore(block)
        row = tracker.process(epochs[n : n + 1])
        for field in set(row.dtype.names) - {"iterations"}:  # the solver starts cold
            np.testing.assert_array_equal(row[field], expected[field][n], field)


def test_a_block_is_as_the_manual_says_and_saving_changes_nothing(stepped):
    tracker = after(stepped)
    before, block = memory(tracker), tracker.save()
    assert memory(tracker) == before
    assert struct.unpack_from("<4sIId", block) == (b"TSRM", 4, len(block), 50.0)
    assert block == with_checksum(block[:-4])
    assert np.frombuffer(block[52:-4], "<f8").tolist() == tracker._snapshot()


def test_a_block_restores_on_another_back_end_over_any_state_and_from_a_whole_page(stepped):
    block, other = after(stepped[:100]).save(), Tracker(library=Library._of("banded", 50))
    other.process(Receiver(1, systems=3).take(300).epochs)
    other.restore(block.ljust(16384, b"\xff"))
    assert other.save() == block
    rows, expected = other.process(stepped[100:]), Tracker().process(stepped)[100:]
    assert rows["gps_ns"].tolist() == expected["gps_ns"].tolist()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda block: b"", "not a saved tracker"),
        (lambda block: b"\xff" * len(block), "not a saved tracker"),
        (lambda block: block[:-1], "cut"),
        (lambda block: block[:4] + b"\5" + block[5:], "damaged"),
        (lambda block: with_bytes(block, 4, b"\5"), "later version"),
        (lambda block: with_bytes(block, 4, b"\3"), "damaged"),
        (lambda block: with_bytes(block, len(block) - 12, struct.pack("<d", math.nan)), "damaged"),
        (
            lambda block: with_bytes(block + bytes(8), 8, struct.pack("<I", len(block) + 8)),
            "damaged",
        ),
        (lambda block: Tracker(Settings(window=20)).save(), "another window"),
        (lambda block: Tracker(Settings(oscillator=load_oscillator("ocxo"))).save(), "oscillator"),
        (lambda block: PhaseTracker().save(), "receiver_steps"),
    ],
)
def test_a_refused_block_changes_no_byte(spoil, reason, stepped):
    tracker = after(stepped[:60])
    before = memory(tracker)
    with pytest.raises(InputError, match=reason):
        tracker.restore(spoil(after(stepped).save()))
    assert memory(tracker) == before


def test_the_waits_of_the_restoring_tracker_hold(stepped):
    tracker = Tracker(Settings(longest_attack_s=1000))
    tracker.restore(after(stepped[:199]).save())
    assert tracker.process(stepped[199:])["alarm_ends_s"] == pytest.approx(1000 - 119, abs=2)


def test_the_paper_profile_is_not_saved_and_starts_again_on_accept(stepped):
    paper = Settings(profile="paper")
    tracker = after(stepped, paper)
    for call in (tracker.save, lambda: tracker.restore(Tracker().save())):
        with pytest.raises(InputError, match="paper profile"):
            call()
    tracker.accept()
    assert memory(tracker) == memory(Tracker(paper))


def attack_of(kind, count=500):
    """Epochs under an attack from epoch 200 on, and the true time of each."""
    simulated = Receiver(systems=3 if kind == "step:systems=G" else 1).take(count)
    epochs = counted(simulated.epochs)
    true_ns = epochs.headers["time_ns"] - np.int64(simulated.truth[:, 0] * NS_PER_M)
    if isinstance(kind, int):
        epochs.headers["time_ns"][200:] += kind * NS_PER_S
        return epochs, true_ns
    return attacked(epochs, f"{kind},onset_s=200"), true_ns


@pytest.mark.parametrize(
    "kind", ["step:size_m=8000", "drag:speed_mps=100", "drag:speed_mps=400", 600, -600]
)
def test_accept_ends_the_alarm_and_the_worst_case_covers_the_spoofer(kind):
    epochs, true_ns = attack_of(kind)
    tracker = Tracker()
    assert tracker.process(epochs[:260])["state"][-1] == State.ATTACK
    tracker.accept()
    once = memory(tracker)
    tracker.accept()
    assert memory(tracker) == once
    rows = tracker.process(epochs[260:])
    error_m = abs(rows["gps_ns"] - true_ns[260:]) / NS_PER_M
    assert (rows["state"][0], {*rows["state"][20:]}) == (State.WARMUP, {State.NOMINAL})
    assert rows["cause"][-1] == Cause.UNCHECKED
    assert abs(rows["bias_m"] - rows["measured_bias_m"]).max() < 20
    assert np.all((error_m > 5000) & (error_m <= rows["worst_case_m"]))


def test_accept_ends_an_alarm_about_one_system():
    epochs, _ = attack_of("step:systems=G")
    tracker = Tracker()
    assert tracker.process(epochs[:260])["cause"][-1] == Cause.GPS
    tracker.accept()
    assert State.ATTACK not in tracker.process(epochs[260:])["state"]


@pytest.mark.parametrize("again", [False, True])
def test_the_mark_lasts_until_the_longest_attack_or_an_accept_with_no_alarm(again):
    epochs, _ = attack_of("step:size_m=8000")
    tracker = after(epochs[:260], Settings(longest_attack_s=200))
    tracker.accept()
    tracker.process(epochs[260:300])
    if again:
        tracker.accept()
    rows = tracker.process(epochs[300:])
    marked = rows["worst_case_m"] > rows["bound_m"]
    assert (marked[:150].tolist(), marked[170:].any()) == ([not again] * 150, False)


def test_the_honest_sky_is_followed_at_once_when_an_accepted_spoofer_leaves():
    epochs, true_ns = attack_of("step:size_m=8000,until_s=400")
    tracker = after(epochs[:260])
    tracker.accept()
    rows = tracker.process(epochs[260:])[160:]
    assert {*rows["state"]} == {State.NOMINAL}
    assert abs(rows["gps_ns"] - true_ns[420:]).max() < 50


def test_accept_keeps_what_was_learnt_and_the_next_attack_is_seen():
    receiver = Receiver(0, load_oscillator("tcxo"))
    hours = Epochs.join(receiver.take(600).epochs for _ in range(18))
    settings = Settings(receiver_steps="declared")
    tracker, untouched = after(hours[:-200], settings), after(hours, settings)
    tracker.accept()
    tracker.process(hours[-200:])
    assert tracker.unseen_gain_m == pytest.approx(untouched.unseen_gain_m, rel=0.1)
    assert tracker.unseen_gain_m < 0.5 * after(hours[-200:], settings).unseen_gain_m
    assert tracker.oscillator.h_minus2 == pytest.approx(
        untouched.oscillator.h_minus2, rel=0.3, abs=0
    )
    rows = tracker.process(attacked(receiver.take(50).epochs, "step:onset_s=10"))
    assert rows["state"][-1] == State.ATTACK


def test_after_accept_the_tags_may_start_again_and_the_state_is_saved(stepped):
    tracker, other = after(stepped), Tracker()
    tracker.accept()
    other.restore(tracker.save())
    assert other.process(stepped[:60])["state"][-1] == State.NOMINAL


def test_a_count_that_starts_again_is_no_jump_of_the_tags_in_either_language():
    whole = counted(Receiver().take(100).epochs)
    whole.headers["elapsed_ns"][70:] -= 69 * NS_PER_S
    epochs = Epochs.join([whole[:60], whole[70:]])
    rows, reference = Tracker().process(epochs), ReferenceTracker(Settings())
    results = [reference.step(epoch) for epoch in epochs]
    assert {*rows["state"][20:]} == {result.state for result in results[20:]} == {State.NOMINAL}
    assert rows["worst_case_m"][-1] == results[-1].worst_case_m == math.inf


def test_a_phase_whose_count_went_from_unix_time_to_zero_is_saved():
    tracker, other = PhaseTracker(), PhaseTracker()
    for second in [*range(1_800_000_000, 1_800_000_050), *range(20)]:
        tracker.step_phase(Phase(time_ns=second * NS_PER_S, phase_s=1e-6, restarted=second == 0))
    other.restore(tracker.save())
    sample = Phase(time_ns=20 * NS_PER_S, phase_s=1e-6)
    assert other.step_phase(sample) == tracker.step_phase(sample)
