"""The served time, with the service, a model of chronyd and the host's clock in a closed loop."""

from itertools import islice

import pytest

from tsarm.sim.chronyd import NETWORKS, Chronyd, Measurement, Peer
from tsarm.sim.loop import Feed, Loop
from tsarm.sim.site import seconds
from tsarm.sim.trials import ONSET_S, TROUBLES, Account, month, worst_error_s

US = 1e-6
BEYOND_THE_PROMISE = ("the push, during a warming", "the push, to and fro")  # as the manual says


def test_a_peer_drops_the_samples_from_before_a_change_of_rate():
    peer = Peer("", 4)
    for n in range(80):
        peer.add(Measurement(4.0 * n, max(n - 60, 0) * 4 * US + (-1) ** n * 1e-8, 1e-7))
    assert peer.line.rate == pytest.approx(US, rel=0.01)


@pytest.mark.parametrize(
    ("network", "pulse_s", "served_s"),
    [("distant", 0.01, 0.01), ("distant", 0.1, 0.0), ("LAN", 0.01, 0.0), ("none", 0.1, 0.1)],
)
def test_servers_outvote_a_pulse_only_beyond_their_own_error(network, pulse_s, served_s):
    chronyd, system_s = Chronyd(NETWORKS[network], 0.0, 0.0), 0.0
    for now_s in range(1200):
        chronyd.pulse(now_s, pulse_s * (now_s > 600))
        system_s += chronyd.tick(now_s, 0.0, system_s)
    assert system_s == pytest.approx(served_s, abs=1e-3)


@pytest.mark.slow
def test_the_model_gives_what_a_real_chronyd_gave_under_texbats_push():
    push, distant = TROUBLES["TEXBAT's push"], NETWORKS["distant"]
    assert worst_error_s(push, Feed.PLAIN, distant) == pytest.approx(2.5 * US, rel=0.15)
    assert 250 * US < worst_error_s(push, Feed.WITHHOLD, distant) < 680 * US


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in TROUBLES if name not in BEYOND_THE_PROMISE])
def test_the_shipped_settings_serve_no_worse_than_a_plain_pulse(name):
    plain_s, shipped_s = (
        worst_error_s(TROUBLES[name], feed, NETWORKS["distant"], seed=2, for_s=ONSET_S + 600)
        for feed in (Feed.PLAIN, Feed.SHIPPED)
    )
    assert shipped_s < 1.01 * plain_s + 0.1 * US  # a few samples more or less change the noise
    assert shipped_s < plain_s / 10 or not name.startswith(("Type", "a spoofer"))


@pytest.mark.slow
def test_a_compressed_month_is_fed_with_nobody_at_hand():
    day_s, days, account = 10_800, 10, Account()
    life = seconds(month(day_s, days), days * day_s)
    played = Loop(Feed.SHIPPED, NETWORKS["distant"]).play(life)
    account.add(islice(played, days * day_s - 1))
    assert account.fed_share > 0.99
    assert account.longest_hole_s < 60
    assert abs(next(played).error_s) < 5 * US
