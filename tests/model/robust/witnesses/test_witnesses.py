"""Each witness alone, on inputs that are written out by hand."""

import itertools

import numpy as np
import pytest

from tsarm import Cause, Epoch, Residual, Settings, Status, System, Witness
from tsarm.model.fuse import Fused
from tsarm.model.oscillator import AUTO, OCXO, PAPER, TCXO
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.estimator import Taken
from tsarm.model.robust.ledger import Ledger
from tsarm.model.robust.refit import ON_BOTH, Gate, Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.stability import Stability
from tsarm.model.robust.witnesses import Action, Finding, Size, View
from tsarm.model.robust.witnesses.envelope import Envelope
from tsarm.model.robust.witnesses.oscillator import Disagreement
from tsarm.model.robust.witnesses.ranges import Ranges
from tsarm.model.robust.witnesses.systems import Systems
from tsarm.model.robust.witnesses.timeline import Timeline
from tsarm.model.units import HOUR_S, LIGHT_MPS

S = 10**9


def slot(time_s, bias_m, drift_mps=0.0, doppler=True):
    precision = np.array([1 / 9, 400.0 * doppler])
    return Slot(time_s * S, Fused(np.array([bias_m, drift_mps], float), precision, 8))


def view(slots, oscillator=TCXO, refit=None, epoch=None, stepped=False):
    """Of an epoch that has become the newest slot."""
    refit, time_ns = refit or Refit(slots[-1]), slots[-1].time_ns
    return View(
        epoch or Epoch(time_ns), time_ns, Settings(oscillator=oscillator), oscillator, Stability(),
        Ledger(), Disagreement(), [Finding()] * len(Witness), slots, refit.clock,
        Taken(refit, measured=True, is_slot=True, gate=Gate(stepped=stepped)),
    )  # fmt: skip


def timeline_on(tags_s, jumps_s=None):
    """Against a true count that is good to 10 ms. `jumps_s` are those of the bias."""
    timeline = Timeline()
    for n, tag_s in enumerate(tags_s):
        timeline.advance(epoch := Epoch(round(tag_s * S), elapsed_ns=n * S, elapsed_error_s=0.01))
        checked = timeline.check_tag((jumps_s or {}).get(n, 0.0) * LIGHT_MPS, 0.1, 0.0)
        yield checked, timeline.test(view([slot(n, 0)], epoch=epoch)).evidence


def test_time_fails_while_the_tags_have_jumped():
    checked, evidence = zip(*timeline_on([0, 1, 2, 5, 6, 5, 6]), strict=True)
    assert [e.status.name for e in evidence] == ["OK"] * 3 + ["FAILED"] * 2 + ["OK"] * 2
    assert (checked[3], evidence[3].cause) == (None, Cause.TIME_JUMP)
    assert evidence[3].test_ratio == pytest.approx(2 / 0.01, 0.05)


def test_time_takes_tags_that_jump_with_the_ranges_as_a_reset():
    (own_ns, _, cause), evidence = [*timeline_on([0, 1, 2, 5], {3: 2.0})][-1]
    assert (own_ns, cause, evidence.status) == (2 * S, Cause.RESET, Status.OK)


def test_time_is_unavailable_without_a_count():
    (timeline := Timeline()).advance(Epoch(0))
    assert timeline.test(view([slot(0, 0)])).evidence.status == Status.UNAVAILABLE


def ranges_on(slots):
    witness = Ranges()
    for pair in itertools.pairwise(slots):
        finding = witness.test(view(pair))
        if finding.evidence.status == Status.OK:
            witness.learn()
        yield finding


def test_ranges_fail_when_they_leave_the_doppler_and_say_by_how_much():
    found = [*ranges_on([slot(t, 0.5 * t + max(t - 600, 0)) for t in range(700)])]
    first = next(n for n, finding in enumerate(found) if finding.evidence.status != Status.OK)
    evidence, (corrected, _) = found[first].evidence, found[first].checkpoint
    assert 620 < first < 660
    assert (evidence.cause, found[first].asks) == (Cause.RANGES, Action.RETURN)
    assert evidence.test_ratio > 1
    assert corrected.attack(corrected.time_ns)[0] == pytest.approx(first + 1 - 600, abs=2)
    assert corrected.divergence.slope_mps == pytest.approx(0.5, abs=0.01)


def test_ranges_keep_their_last_word_when_the_doppler_goes():
    slots = [slot(t, 3.0 * max(t - 300, 0), doppler=t < 350) for t in range(400)]
    assert [*ranges_on(slots)][-1].evidence.status == Status.FAILED
    assert [*ranges_on(slots[360:])][-1].evidence.status == Status.UNAVAILABLE


def oscillator_on(rates_mps, given=AUTO, stepped=False):
    """The size and the evidence after a pull from a clock at rest. Each change of the rate is
    flagged."""
    witness, slots = Disagreement(), [slot(0, 0)]
    refit = Refit(slots[0])
    for t, rate_mps in enumerate([0] * 20 + rates_mps, 1):
        before = slots[-1].fused.z
        slots.append(slot(t, before[0] + rate_mps, rate_mps))
        slots[-1].used = ON_BOTH * (rate_mps != before[1])
        refit.advance(slots[-1], slots[-1].used, given)
        finding = witness.test(view(slots, given, refit, stepped=stepped and t == 21))
    return witness.size, finding.evidence


@pytest.mark.parametrize(
    ("rates_mps", "size", "status"),
    [
        ([1, 2, 3, 4], Size.USUAL, Status.SUSPECT),
        ([1, 2, 3, 4, 3, 2, 1] + [0] * 12, Size.USUAL, Status.OK),  # a gust
        ([7, 7, 7], Size.DISPUTED, Status.FAILED),  # a jump that a crystal can make
        ([*range(1, 30)], Size.REFUTED, Status.FAILED),  # faster than any crystal goes so far
        ([12, 12, 12], Size.REFUTED, Status.FAILED),  # a larger jump than any crystal makes
        ([t + 6 * (t % 8 < 4) for t in range(40)], Size.REFUTED, Status.FAILED),  # with turns
    ],
)
def test_the_oscillator_judges_a_pull_by_its_size(rates_mps, size, status):
    found_size, evidence = oscillator_on(rates_mps)
    assert (found_size, evidence.status) == (size, status)


def test_the_oscillator_has_no_doubt_about_a_step_or_a_named_clock():
    for size, found in (
        (Size.REFUTED, oscillator_on([1], stepped=True)),
        (Size.DISPUTED, oscillator_on([1], PAPER)),
    ):
        assert (found[0], found[1].status) == (size, Status.FAILED)


def test_the_oscillator_s_ratio_grows_with_the_pull():
    ratios = [oscillator_on([rate_mps] * 10)[1].test_ratio for rate_mps in (10, 20, 40)]
    assert ratios == pytest.approx(np.array([1, 2, 4]) * ratios[0], rel=0.01)
    assert ratios[0] > 1


def envelope_on(drift_mps, oscillator=AUTO, step_s=4):
    """Up to the first failure, for an output that follows this drift. Learns when allowed."""
    witness, refit = Envelope(oscillator), Refit(slot(0, 0))
    for n, x in enumerate(np.c_[np.cumsum(drift_mps) * step_s, drift_mps]):
        refit.clock = Clock(n * step_s * S, x)
        finding = witness.test(view([slot(n * step_s, *x)], oscillator, refit))
        if finding.evidence.status == Status.OK:
            witness.learn(HOUR_S)
        yield finding.evidence, finding, witness
        if finding.evidence.status == Status.FAILED:
            return


T = np.arange(0, 7200, 4.0)


@pytest.mark.parametrize(
    "drift_mps",
    [30_000 + 0 * T, 0.05 * T, 90 * (1 - np.exp(-T / 600))],
    ids=["off", "line", "warm"],
)
def test_the_envelope_allows_any_offset_and_a_trend_from_the_start(drift_mps):
    assert {evidence.status for evidence, *_ in envelope_on(drift_mps)} == {Status.OK}


def test_the_envelope_fails_a_gentle_ramp_and_finds_its_onset():
    found = [*envelope_on(0.02 * np.maximum(T - 3600, 0) + 0.01 * np.sin(T / 40))]
    evidence, finding, _ = found[-1]
    assert (evidence.status, evidence.cause) == (Status.FAILED, Cause.DRAG)
    assert found[-2][0].status == Status.SUSPECT
    onset = finding.checkpoint[0].onset
    assert (finding.asks, onset.time_ns / S) == (Action.RETURN, pytest.approx(3600, abs=200))
    assert onset.x == pytest.approx([0, 0], abs=2)


def test_what_a_suspicion_gained_is_handed_over_when_it_ends():
    pulled = envelope_on(8.0 * ((T > 3000) & (T < 3600)))
    statuses, accepted_m = zip(*((e.status, w.accepted[0]) for e, _, w in pulled), strict=True)
    assert Status.FAILED not in statuses
    assert sum(accepted_m) >= 8 * 590


@pytest.mark.parametrize("oscillator", [AUTO, TCXO, OCXO], ids=["auto", "tcxo", "ocxo"])
def test_no_pull_that_passes_the_envelope_beats_the_stated_gain(oscillator):
    rng, best = np.random.default_rng(0), 0.0
    stated_m = [*envelope_on(np.zeros(225), oscillator, 16)][-1][2].horizons.unseen_gain_m(HOUR_S)
    for _ in range(30):
        shape = np.r_[np.zeros(225), np.linspace(0, 1, 225) ** rng.uniform(0.2, 2)]
        drift_mps = shape * stated_m / (16 * shape.sum()) * rng.uniform(0.2, 1.5)
        passed = len([*envelope_on(drift_mps, oscillator, 16)]) - 1
        best = max(best, 16 * drift_mps[:passed].sum() / stated_m)
    assert 0.25 < best < 1


def systems_on(biases_m):
    """Each epoch has a bias for each system, or None where that is not heard."""
    witness = Systems()
    for n, epoch in enumerate(biases_m):
        residuals = [
            Residual(bias_m, 2.0, system=system)
            for system, bias_m in zip(System, epoch, strict=False)
            if bias_m is not None
        ]
        seen = view([slot(n, 0)], epoch=Epoch(n * S, residuals * 5))
        fused, evidence = witness.select(seen, 0.0), witness.test(seen).evidence
        if evidence.status <= Status.OK:
            witness.learn(new_only=False)
        yield evidence, fused.z[0]


def test_two_systems_outvote_a_third_once_the_offsets_are_learnt():
    found = [*systems_on([(0, 20, -40)] * 30 + [(100, 20, -40)])]
    assert [found[n][0].status.name for n in (0, 29, 30)] == ["UNAVAILABLE", "OK", "FAILED"]
    assert (found[30][0].cause, found[30][1]) == (Cause.GPS, pytest.approx(0, abs=1e-9))


def test_a_dispute_ends_when_the_systems_agree_and_not_when_one_goes():
    parted = [(0, 0)] * 30 + [(100, 0)] * 3 + [(100, None)] * 50
    evidence = [*systems_on(parted)][-1][0]
    assert (evidence.status, evidence.cause) == (Status.FAILED, Cause.SYSTEMS)
    assert evidence.apart_m > 100
    assert [*systems_on(parted + [(0, 0)] * 10)][-1][0].status == Status.OK
