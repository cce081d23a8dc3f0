"""The real process in real time, with pulses stamped on this machine's clock."""

import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import synthetic
from helpers import read_csv
from serving import free_port, listening, pulse, scrape, serving, wait_for

from tsarm.model.units import GPS_EPOCH_UNIX_S, LIGHT_MPS

S = 10**9


def live(folder, seconds, plan, *options, encode=synthetic.ubx_epoch, start=synthetic.ubx_orbits):
    """`plan` gives, for each second, None for silence or (tag ahead s, bias m, pulse late ns).

    Gives each sample's second and offset, the rows, and the metrics from just before the end.
    """
    port, samples = free_port(), []
    options = [
        "--chrony",
        folder / "sock",
        "--metrics",
        port,
        "--state",
        folder / "state",
        *options,
    ]
    (folder / "state").write_text("")  # its rejection tells when the service is up
    with listening(folder / "sock") as server, serving(folder, "-", *options) as service:
        service.wait_for_log("set aside")
        first_s = int(time.time()) + 2
        gps_s = first_s - GPS_EPOCH_UNIX_S + 18
        service.feed(start(synthetic.constellation(gps_s)))
        for n in range(seconds):
            if (step := plan(n)) is None:
                continue
            ahead_s, bias_m, late_ns = step
            _, (epoch,) = synthetic.observe(
                1, gps_s + n + ahead_s, np.array([60.0 * n + bias_m]), seed=n, orbits_s=gps_s
            )
            time.sleep(max(first_s + n + 0.02 + late_ns / S - time.time(), 0))
            pulse(folder / "assert", (first_s + n) * S + late_ns)
            service.feed(encode(epoch))
            with suppress(BlockingIOError):
                while True:
                    second, _, offset_s, *_ = struct.unpack("=qqdiiii", server.recv(100))
                    samples.append((second - first_s, offset_s))
        wait_for(lambda: scrape(port)["tsarm_last_epoch_age_seconds"] < 1, "the last epoch")
        metrics = scrape(port)
        service.stop()
    return samples, read_csv(service.csv), metrics


def replug(folder):
    def plan(n):
        return None if 15 <= n < 18 else (0, 300e-6 * LIGHT_MPS * (n >= 18), 0)

    samples, rows, _ = live(folder, 33, plan, "--pps", folder / "assert")
    assert max(abs(offset_s) for _, offset_s in samples) < 1e-6
    assert samples[-1][0] > 28
    assert ("attack" in {row["state"] for row in rows}, rows[-1]["state"]) == (False, "nominal")


def second_ahead(folder):
    def plan(n):
        return None if 15 <= n < 18 else (int(18 <= n < 26), 0, 0)

    samples, rows, _ = live(folder, 31, plan, "--pps", folder / "assert")
    assert max(abs(offset_s) for _, offset_s in samples) < 1e-6
    assert [second for second, _ in samples if 15 <= second < 26] == []
    assert samples[-1][0] > 26
    assert [row["cause"] for row in rows].count("time-jump") == 8


def lone_pulse(folder):
    samples, rows, metrics = live(
        folder, 24, lambda n: (0, 0, S // 10 * (n >= 15)), "--pps", folder / "assert"
    )
    assert (max(second for second, _ in samples), max(abs(o) for _, o in samples) < 1e-6) == (
        14,
        True,
    )
    assert (rows[-1]["state"], rows[-1]["cause"]) == ("holdover", "pulse")
    assert metrics['tsarm_withheld{reason="pulse"}'] == metrics['tsarm_cause{cause="pulse"}'] == 1


def rtcm(folder, *options):
    """The first frames are held back, and each epoch ends in a legacy GLONASS message."""

    def encode(epoch):
        last = synthetic.rtcm_frame((1012, 12), (0, 12), (0, 27), (0, 1), (0, 9))
        return synthetic.rtcm_epoch(epoch, more=True) + last

    def start(orbits):
        return b"".join(map(synthetic.rtcm_orbit, orbits))

    today = time.strftime("%Y-%m-%d", time.gmtime())
    samples, *_ = live(
        folder, 26, lambda _: (0, 0, 0), "--date", today, *options, encode=encode, start=start
    )
    assert samples[0][0] >= 16  # nothing from before the frames were released
    return max(abs(offset_s) for _, offset_s in samples)


def rtcm_with_a_pulse(folder):
    assert rtcm(folder, "--pps", folder / "assert") < 1e-6


def rtcm_without(folder):
    assert rtcm(folder) < 0.3


@pytest.mark.slow
def test_faults_in_real_time(folder):
    """They mostly wait, so they run side by side."""
    cases = [replug, second_ahead, lone_pulse, rtcm_with_a_pulse, rtcm_without]
    for case in cases:
        (folder / case.__name__).mkdir()
    with ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(lambda case: case(folder / case.__name__), cases))
