import os
import re

import numpy as np
import pytest
from helpers import attacked, need, residual_text, shell

from tsarm import Settings, Tracker
from tsarm.model.units import MS_M
from tsarm.report import charts, page
from tsarm.report.digest import Digest
from tsarm.sim.receiver import Receiver

NAME = "<img src=x onerror=alert(1)>&amp;{{7*7}}$x.csv"


def report(cli, folder, count, *options):
    (folder / NAME).write_text(residual_text(Receiver().take(count).epochs))
    assert cli("run", folder / NAME, "--report", folder / "report.html", *options)[0] == 0
    return (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("count", "attack", "verdict"),
    [
        (1, "clean", "No verdict"),
        (40, "clean", "No attack seen"),
        (60, "step", "Attack seen"),
        (250, "two-attacks", "2 attacks seen"),
    ],
)
def test_the_verdict_comes_first_and_nothing_is_fetched(count, attack, verdict, cli, tmp_path):
    text = report(cli, tmp_path, count, "--attack", attack)
    assert re.match(rf"\s*<header[^>]*>\s*<h1>{verdict}</h1>", text.split("<body>")[1])
    assert not re.search(r'<script|<link|<img|href="[^#]|url\([^#]', text)
    assert "drift rate up to 0.1 m/s" in text


def test_it_opens_in_chromium_with_the_file_name_as_text(cli, tmp_path):
    need("chromium")
    report(cli, tmp_path, 80, "--attack", "step")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    browser = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    dom = shell(*browser, "--dump-dom", (tmp_path / "report.html").as_uri(), timeout=120)
    assert "<h1>Attack seen</h1>" in dom
    assert "pulled by up to 26." in dom
    assert "&lt;img src=x onerror=alert(1)&gt;&amp;amp;{{7*7}}$x.csv" in dom
    assert "<img" not in dom
    assert all(
        f">{title}<" in dom for title in ("Attack estimate", "State", "Satellites in use", "Events")
    )


def test_a_day_stays_small_and_keeps_a_one_epoch_spike(tmp_path):
    epochs = Receiver().take(86_400).epochs
    epochs.residuals["bias_m"][epochs._owner == 50_001] += 3000
    run = Digest.of(Tracker().process(epochs))
    page.write(tmp_path / "day.html", run, Settings(), {})
    assert (tmp_path / "day.html").stat().st_size < 5e6
    for panel in charts.figure(run).axes[1:2]:
        assert (np.nanmax(panel.lines[0].get_ydata()), panel.get_ylabel()) == (
            pytest.approx(10, abs=0.5),
            "µs",
        )


def test_the_receivers_own_jumps_do_not_swamp_the_chart():
    epochs = attacked(Receiver().take(200).epochs, "step:size_m=300")
    epochs.headers["clock_event"][150] = 1
    epochs.residuals["bias_m"][epochs._owner >= 150] -= MS_M
    panel = charts.figure(Digest.of(Tracker().process(epochs))).axes[0]
    assert (panel.get_ylabel(), panel.get_ylim()[1] > 800) == ("ns", True)


def test_an_injected_attack_is_named_in_the_verdict_and_a_wrong_time_is_not_drawn_flat(
    cli, tmp_path
):
    text = report(cli, tmp_path, 100, "--attack", "accel")
    assert re.search(
        r"(?s)<header.*accel was injected.*may have been.*</header>.*>Clock drift<.*>doubt<",
        text,
    )
    clean = Receiver().take(400).epochs
    ends_us = [
        charts.figure(Digest.of(Tracker().process(epochs))).axes[0].lines[1].get_ydata()[-1]
        for epochs in (
            attacked(clean, "gentle:onset_s=120"),
            attacked(clean, "gentle:onset_s=120,accel_mps2=-0.1"),
        )
    ]
    assert ends_us[0] - ends_us[1] == pytest.approx(26, abs=1)
