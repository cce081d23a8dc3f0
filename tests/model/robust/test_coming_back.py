"""Each alarm ends by itself, at the time that it states and no sooner."""

import math

import mixes
import numpy as np
import pytest
from helpers import attacked, load, slow
from lives import ONSET_S, Life

from tsarm import Cause, Settings, State, System, Tracker
from tsarm.model.oscillator import CRYSTAL, OCXO, TCXO
from tsarm.model.units import DAY_S, HOUR_S, LIGHT_MPS
from tsarm.sim import clocks
from tsarm.sim.clocks import PPB_MPS
from tsarm.sim.life import Outage, Spoofer
from tsarm.sim.receiver import Receiver
from tsarm.sim.tally import RIGHT_M

FOR_EVER = {"hold_s": math.inf, "longest_attack_s": math.inf}
US_M = LIGHT_MPS * 1e-6


def moving(ppb, tau_s, at_s=ONSET_S):
    return lambda t: ppb * PPB_MPS * -np.expm1(-np.maximum(t - at_s, 0) / tau_s)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("ppb", "tau_s"), [(3, 0.1), (40, 120), (80, 1800), (160, 120)])
def test_a_clock_that_moves_its_frequency_is_followed_after_the_hold(ppb, tau_s, sign):
    life = Life(ONSET_S + 3 * HOUR_S, own_mps=moving(sign * ppb, tau_s)).track()
    assert len(life.alarm_starts_s) <= 1
    assert life.alarm.sum() <= HOUR_S + 5
    assert life.back_s < ONSET_S + 2 * HOUR_S
    assert not life.confidently_wrong.any()


@pytest.mark.parametrize("hold_s", [600, HOUR_S])
def test_a_dispute_says_when_it_ends_and_its_bound_covers_both_times(hold_s):
    life = Life(ONSET_S + 2 * HOUR_S, own_mps=moving(20, 0.1)).track(hold_s=hold_s)
    ends_s = (life.t + life.rows["alarm_ends_s"])[life.alarm]
    assert ends_s == pytest.approx(life.back_s, abs=2)
    assert life.back_s == pytest.approx(ONSET_S + hold_s, abs=2)
    assert not life.rows["alarm_ends_s"][life.served].any()
    assert (life.error_m <= life.rows["bound_m"]).all()
    assert life.rows["worst_case_m"][-1] > 20 * PPB_MPS * hold_s


@pytest.mark.parametrize("size_m", [8000, -8000])
def test_a_step_is_held_for_a_day_and_then_followed_on_record(size_m):
    life = Life(ONSET_S + DAY_S + 100, Spoofer(ONSET_S, math.inf, size_m)).track()
    held = slice(ONSET_S, ONSET_S + DAY_S)
    assert life.alarm[held].all()
    assert life.error_m[held].max() < 30
    assert (life.t + life.rows["alarm_ends_s"])[held] == pytest.approx(held.stop, abs=2)
    assert (life.rows["state"][-1], life.rows["cause"][-1]) == (State.NOMINAL, Cause.UNCHECKED)
    assert life.rows["worst_case_m"][-1] >= life.error_m[-1] > 7900


@pytest.mark.slow
def test_a_forged_half_second_is_held_until_the_clock_could_have_got_there():
    life = Life(ONSET_S + 6 * DAY_S, Spoofer(ONSET_S, math.inf, LIGHT_MPS / 2)).track()
    reach_s = int(LIGHT_MPS / 2 / 300)
    assert life.alarm[ONSET_S : ONSET_S + reach_s - 10].all()
    assert life.error_m[: ONSET_S + reach_s - 10].max() < 30
    assert life.rows["alarm_ends_s"][ONSET_S + 60] == pytest.approx(reach_s, rel=0.01)
    assert life.alarm.sum() == pytest.approx(reach_s, abs=10)


def test_a_pull_that_no_clock_can_catch_up_with_says_that_it_will_not_end():
    life = Life(5000, Spoofer(1000, math.inf, speed_mps=400)).track(longest_attack_s=600)
    assert life.alarm[1000:].all()
    assert np.isinf(life.rows["alarm_ends_s"][1010:]).all()


@pytest.mark.parametrize(
    "pull", [{"step_m": 8000}, {"speed_mps": 6}, {"speed_mps": 40}, {"step_m": 90, "jam_s": 5}]
)
def test_with_both_times_infinite_no_alarm_ends_by_waiting(pull):
    life = Life(30 * HOUR_S, Spoofer(HOUR_S, math.inf, **pull)).track(**FOR_EVER)
    assert life.alarm[HOUR_S + 60 :].all()
    assert np.isinf(life.rows["alarm_ends_s"][HOUR_S + 60 :]).all()


@pytest.mark.parametrize(
    "spoofer",
    [
        Spoofer(ONSET_S, 400, 8000),
        Spoofer(ONSET_S, 400, speed_mps=-40),
        Spoofer(ONSET_S, 2000, accel_mps2=2, ramp_s=100),
        Spoofer(ONSET_S, 400, 50 * US_M, jam_s=HOUR_S),
        Spoofer(ONSET_S, 400, -2 * LIGHT_MPS, jam_s=HOUR_S),
    ],
    ids=["step", "drag", "ramp", "unchecked step", "two seconds"],
)
def test_the_time_is_back_within_a_minute_of_the_spoofer_s_leaving(spoofer):
    life = Life(spoofer.end_s + 600, spoofer).track()
    assert life.back_s <= spoofer.end_s + 60
    assert (life.error_m <= life.rows["worst_case_m"]).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("for_s", [800, 1400, 2600])
def test_the_error_of_coasting_raises_no_second_alarm(for_s, seed):
    spoofer = Spoofer(23_000, for_s, accel_mps2=-1.4, ramp_s=1000)
    life = Life(spoofer.end_s + 300, spoofer, clock=clocks.SHELTERED, seed=seed).track()
    assert life.back_s <= spoofer.end_s + 60


def test_what_the_envelope_took_back_of_a_warming_waits_only_for_the_hold():
    """A fast pull casts doubt on the slow change before it, which here was the clock's own."""
    spoofer = Spoofer(ONSET_S + 900, 30, 5000, -350)
    life = Life(spoofer.end_s + HOUR_S + 60, spoofer, own_mps=moving(25, 1800)).track()
    assert life.error_m[spoofer.end_s] > RIGHT_M
    assert (life.served[-1], life.confidently_wrong.any()) == (True, False)


@pytest.mark.parametrize("window", [20, 50])
def test_ranges_that_leave_the_doppler_for_good_are_followed_in_the_end(window):
    life = Life(3000)
    life.epochs = attacked(life.epochs, "ranges-only:speed_mps=3,onset_s=120")
    life.track(window=window, hold_s=600, longest_attack_s=1200)
    assert life.alarm[150:1300].all()
    assert set(life.rows["state"][1400:]) == {State.NOMINAL}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("pull", ["drag:speed_mps=1.2", "accel:accel_mps2=0.004"])
def test_without_doppler_a_slow_pull_on_a_young_ocxo_stays_an_alarm(pull, seed):
    simulated = Receiver(seed, OCXO, doppler=False).take(1500)
    epochs = attacked(simulated.epochs, f"{pull},onset_s=150")
    rows = Tracker(Settings(oscillator=OCXO)).process(epochs)
    assert set(rows["state"][500:]) == {State.ATTACK}
    assert abs(rows["bias_m"] - simulated.truth[:, 0])[-1] < 400


def test_a_step_back_may_be_the_attack_so_the_undone_move_stays_in_the_worst_case():
    """The clock really moves in an outage, and the spoofer then forges its old course."""

    def in_the_outage(t):
        return 4.0 * ((t >= ONSET_S) & (t < ONSET_S + HOUR_S))

    events = Outage(ONSET_S, HOUR_S), Spoofer(ONSET_S + 4000, math.inf, -4.0 * HOUR_S)
    life = Life(ONSET_S + 6000, *events, own_mps=in_the_outage).track()
    assert life.alarm[ONSET_S + 4000]
    assert (life.error_m <= life.rows["worst_case_m"])[ONSET_S + HOUR_S :].all()


def test_a_pull_that_passes_through_an_unchecked_move_does_not_undo_it():
    def in_the_outage(t):
        return 4.0 * ((t >= ONSET_S) & (t < ONSET_S + HOUR_S))

    spoofer = Spoofer(ONSET_S + 4000, math.inf, -6000, accel_mps2=-0.12, ramp_s=100)
    life = Life(ONSET_S + 6000, Outage(ONSET_S, HOUR_S), spoofer, own_mps=in_the_outage).track()
    assert life.alarm[ONSET_S + 4000 :].all()
    assert life.error_m[-1] < 2000


@pytest.mark.parametrize("sign", [1, -1])
def test_the_end_of_an_unseen_pull_is_never_wrong_with_confidence(sign):
    spoofer = Spoofer(ONSET_S, HOUR_S, accel_mps2=sign * 0.003, ramp_s=1000)
    life = Life(spoofer.end_s + DAY_S + 200, spoofer).track()
    assert not life.alarm[: spoofer.end_s].any()
    assert not life.confidently_wrong[spoofer.end_s :].any()
    assert life.served[-1]


def test_two_systems_that_return_overrule_one_that_was_pulled_alone():
    others = Outage(ONSET_S, 3000, (System.GALILEO, System.BEIDOU))
    pull = Spoofer(ONSET_S, math.inf, accel_mps2=0.0012, systems=(System.GPS,))
    life = Life(others.end_s + 300, others, pull, systems=3).track()
    assert life.error_m[others.end_s - 1] > 15 * US_M
    assert life.error_m[others.end_s + 30 :].max() < 30
    assert life.rows["cause"][-1] == Cause.GPS
    assert not life.confidently_wrong[others.end_s :].any()


def test_two_forged_systems_that_rise_cannot_overturn_the_first():
    others = (System.GALILEO, System.BEIDOU)
    spoofer = Spoofer(0, 600, LIGHT_MPS, jam_s=ONSET_S, systems=others)
    life = Life(spoofer.end_s + 300, spoofer, systems=3).track()
    assert life.error_m[20:].max() < 30
    assert life.alarm[ONSET_S + 5 : spoofer.end_s].all()
    assert life.back_s < spoofer.end_s + 60


def test_a_pull_that_has_halved_has_not_ended(data):
    epochs = load(*(data / "rinex3-ublox-46min").iterdir())
    pull = "drag:speed_mps=8,onset_s=900+drag:speed_mps=-4.5,onset_s=960"
    clean, rows = Tracker().process(epochs), Tracker().process(attacked(epochs, pull))
    later = (rows["time_ns"] - rows["time_ns"][0] > 940e9) & (rows["satellites"] > 0)
    assert set(rows["state"][later]) == {State.ATTACK}
    assert (abs(rows["bias_m"] - clean["bias_m"]) <= rows["bound_m"])[later].all()


@pytest.mark.parametrize("longest_attack_s", [HOUR_S, DAY_S])
@pytest.mark.parametrize(
    "event", [Outage(ONSET_S, 600), Spoofer(ONSET_S, 600, speed_mps=50)], ids=["outage", "alarm"]
)
def test_the_worst_case_forgets_after_the_longest_attack(event, longest_attack_s):
    seconds = event.end_s + longest_attack_s + 100
    life = Life(seconds, event, clock=clocks.SHELTERED).track(longest_attack_s=longest_attack_s)
    assert life.rows["worst_case_m"][-200] > RIGHT_M
    assert life.rows["worst_case_m"][-1] == life.rows["bound_m"][-1] < RIGHT_M
    assert life.track(**FOR_EVER).rows["worst_case_m"][-1] > RIGHT_M


def test_a_missing_epoch_makes_the_worst_case_infinite_for_a_while_only():
    epochs = Life(3000).epochs
    epochs.headers["elapsed_error_s"] = np.inf
    rows = Tracker(Settings(longest_attack_s=600)).process(epochs[np.arange(3000) != 1000])
    assert np.flatnonzero(np.isinf(rows["worst_case_m"][20:]))[[0, -1]] + 20 == pytest.approx(
        [1000, 1600], abs=1
    )


def jumping(t):
    """By 5 ppb every three hours, up and down in turn."""
    return 5 * PPB_MPS * (t // ONSET_S % 2)


@pytest.mark.parametrize("settings", [{}, {"oscillator": TCXO}], ids=["auto", "named"])
def test_a_dispute_that_ends_teaches(settings):
    life = Life(10 * ONSET_S, own_mps=jumping).track(**settings)
    assert 1 <= len(life.alarm_starts_s) <= 3
    assert not life.alarm[5 * ONSET_S :].any()


def test_a_lesson_shows_in_the_stated_gain_and_a_refuted_alarm_teaches_nothing():
    def stated_m(*events, own_mps=None):
        life = Life(ONSET_S + 4 * HOUR_S, *events, own_mps=own_mps)
        return life.track(receiver_steps="declared").tracker.unseen_gain_m

    untaught_m = stated_m()
    assert 1.2 * untaught_m < stated_m(own_mps=moving(160, 120)) < 3 * untaught_m
    assert stated_m(Spoofer(ONSET_S, 1000, speed_mps=48)) < 1.05 * untaught_m


@pytest.mark.slow
def test_a_lesson_fades():
    def again_after(days):
        at_s = ONSET_S + days * DAY_S
        own_mps = lambda t: moving(4, 0.1)(t) - moving(4, 0.1, at_s)(t)  # noqa: E731
        return Life(at_s + 600, own_mps=own_mps).track().alarm_starts_s

    assert (len(again_after(2)), len(again_after(35))) == (1, 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*clocks.TCXOS, "plain crystal"])
def test_a_week_of_an_honest_clock(name):
    settings = {} if name in clocks.TCXOS else {"oscillator": CRYSTAL}
    life = Life(7 * DAY_S, clock=clocks.TCXOS.get(name, clocks.CRYSTAL), seed=7).track(**settings)
    assert len(life.alarm_starts_s) <= (0 if name == "sheltered" else 6)
    assert life.served.mean() > 0.96
    assert not life.confidently_wrong.any()


@pytest.mark.parametrize("first", [0, *map(slow, range(10, 100, 10))])
def test_the_time_comes_back_after_any_mix(first):
    for seed in range(first, first + 10):
        outcome = mixes.mix(seed)
        assert not mixes.broken_promise(outcome), (seed, outcome.about)


@pytest.mark.parametrize("seed", [1362, 1826, 2313, 2365, 2792])
def test_a_spoofer_of_a_second_or_two_does_not_cost_the_longest_wait(seed):
    assert not mixes.broken_promise(mixes.mix(seed))


def test_the_mixes_catch_a_tracker_that_waits_too_long():
    patient = Settings(hold_s=DAY_S, longest_attack_s=DAY_S)
    assert any(mixes.broken_promise(mixes.mix(seed, patient)) for seed in range(40))
