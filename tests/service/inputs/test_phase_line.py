"""A live phase whose count starts again, or whose lines come late, on a virtual clock."""

import io
import json
import math
from decimal import Decimal

import numpy as np
import pytest
from helpers import read_csv
from serving import serving

from tsarm import Settings, State
from tsarm.formats.oscillator_file import load_oscillator
from tsarm.formats.phase.options import PhaseOptions
from tsarm.formats.phase.reader import PhaseReader
from tsarm.gnss.converter import Converter
from tsarm.gnss.notes import Notes
from tsarm.model.units import NS_PER_M
from tsarm.service.checks.integrity import IntegrityCheck
from tsarm.service.checks.phase_gate import PhaseGate
from tsarm.service.checks.pulse_witness import PulseWitness
from tsarm.service.checks.withheld import Withheld
from tsarm.service.inputs.phase_line import PhaseLine
from tsarm.service.inputs.pulses import Pulses
from tsarm.service.storage.persistence import Persistence
from tsarm.service.storage.snapshot import StateFile, _digest
from tsarm.sim.host import Host
from tsarm.tracking.phase_tracker import PhaseTracker

S, START_S = 10**9, 1_700_000_000


def ticc(zero_s):
    """Its lines, if it began to count at that time."""
    return lambda n, phase_s: f"{n - Decimal(str(zero_s)) + Decimal(f'{phase_s:.12f}')} chA"


def bare(_, phase_s):
    return f"{phase_s:.12f}"


def timed(zero_s):
    return lambda n, phase_s: f"{n - zero_s} {phase_s - zero_s * 1e-7:.12f}"


class Bench:
    """A clock of 400 ppb, a counter, a host and the service. It takes the time server's place."""

    name = "the bench"

    def __init__(self, folder, attack_s=lambda _: 0.0, max_error_s=1e-6):
        self.folder, self.attack_s, self.n = folder, attack_s, 0
        self.host, self.rng = Host(0, START_S * S, 0), np.random.default_rng(0)
        self.stamp_ns, self.truths, self.errors_ns, self.results = 0, {}, {}, []
        self.max_error_s = max_error_s
        self.start()

    def start(self, boot="boot"):
        now, notes, options = self.host.now, Notes(), PhaseOptions()
        tracker = PhaseTracker(Settings(oscillator=load_oscillator("ocxo")))
        converter, self.reader = Converter(notes, None), PhaseReader(options, notes, now)
        witness = PulseWitness(Pulses(lambda: self.stamp_ns, now))
        self.gate = PhaseGate([self], self.max_error_s, witness, now)
        self.gate.line = PhaseLine(options)
        state = Persistence(StateFile(self.folder / "state"), tracker, converter, None, boot, now)
        self.check = IntegrityCheck(
            converter, tracker, notes, self.gate, state, bool, self.gate.line
        )

    def send(self, system_ns, utc_ns, _):
        n, true_ns = self.truths[system_ns]
        self.errors_ns[n] = (utc_ns - true_ns + S // 2) % S - S // 2
        return True

    def run(self, seconds, line, holds=lambda _: False, loses=lambda _: False):
        held, self.results = [], []
        for n in range(self.n, self.n + seconds):
            self.host.run_to(n * S + round(self.attack_s(n) * S))
            self.stamp_ns = self.host.now().system_ns
            self.truths[self.stamp_ns] = n, self.host.true_ns
            phase_s = 1e-5 + 4e-7 * n + self.attack_s(n) + self.rng.normal(0, 2e-9)
            held += [] if loses(n) else [line(n, phase_s)]
            self.host.run_to(n * S + S // 100)
            self.gate.poll()
            while held and not holds(n):
                self.host.run_to(self.host.true_ns + S // 500)
                for record in self.reader.read(io.BytesIO(f"{held.pop(0)}\r\n".encode()).read, ""):
                    self.check.take(record)
                self.results += self.check.results()
        self.n += seconds

    def interrupt(self, how, seconds):
        self.check.save(now=True)
        self.n += seconds
        self.host.run_to(self.n * S - S // 2)
        if how == "reconnect":
            self.check.note_lost_line()
        else:
            self.start(how)

    def states(self):
        return {result.state for result in self.results}

    def is_right(self, samples):
        """So many of the last 40 pulses were served, and none was ever wrong."""
        served = sum(n >= self.n - 40 for n in self.errors_ns)
        return served >= samples and max(map(abs, self.errors_ns.values())) < 1000


# The counter before and after a break of 300 s that begins at 100 s.
NEW_COUNTS = {
    "ticc backward": (ticc(-5.3), ticc(394.8127)),
    "ticc far backward": (ticc(-900_000.3), ticc(394.8127)),
    "ticc forward": (ticc(-5.3), ticc(120.8127)),
    "ticc far forward": (ticc(-5.3), ticc(-900_000.8127)),
    "time column backward": (timed(-5), timed(398)),
    "time column forward": (timed(-5), timed(120)),
}


@pytest.mark.parametrize("how", ["boot", "reconnect"])
@pytest.mark.parametrize("counts", NEW_COUNTS)
def test_a_count_that_starts_again_goes_on_as_unchecked(counts, how, tmp_path):
    bench, (before, after) = Bench(tmp_path), NEW_COUNTS[counts]
    bench.run(100, before)
    last = bench.results[-1]
    bench.interrupt(how, 300)
    bench.run(70, after)
    assert (len(bench.results), bench.results[0].time_ns - last.time_ns) == (70, 301 * S)
    assert (State.ATTACK in bench.states(), bench.results[-1].state) == (False, State.NOMINAL)
    assert (last.worst_case_m < math.inf, bench.results[-1].worst_case_m) == (True, math.inf)
    assert bench.is_right(38)


@pytest.mark.parametrize("how", ["boot", "another boot", "reconnect"])
@pytest.mark.parametrize("counts", NEW_COUNTS)
def test_an_alarm_outlasts_a_count_that_starts_again(counts, how, tmp_path):
    bench = Bench(tmp_path, lambda n: 40e-6 * (60 <= n < 440))
    bench.run(100, NEW_COUNTS[counts][0])
    bench.interrupt(how, 300)
    bench.run(40, NEW_COUNTS[counts][1])
    assert bench.states() == {State.ATTACK}
    assert bench.results[-1].attack_m * NS_PER_M == pytest.approx(40_000, abs=500)
    assert max(map(abs, bench.errors_ns.values())) < 1000


@pytest.mark.parametrize("how", ["boot", "reconnect"])
@pytest.mark.parametrize("step_s", [0, 40e-6])
@pytest.mark.parametrize("line", [ticc(-5.3), ticc(-5.49993), timed(-5), bare])
def test_a_phase_that_runs_on_is_still_checked_across_a_break(line, step_s, how, tmp_path):
    """The second counter passes half a second, where its phase wraps."""
    bench = Bench(tmp_path, lambda n: step_s * (n >= 210))
    bench.run(200, line)
    bench.interrupt(how, 20)
    bench.run(60, line)
    assert (State.ATTACK in bench.states()) == bool(step_s)
    assert bench.results[-1].attack_m * NS_PER_M == pytest.approx(step_s * S, abs=300)
    assert bench.is_right(38)


@pytest.mark.parametrize("how", ["boot", "reconnect"])
@pytest.mark.parametrize("attacked", [range(60, 105), range(105, 999)])
def test_the_hosts_crystal_still_checks_the_pulse_across_a_reset(attacked, how, tmp_path):
    """The spoofer leaves, or comes, while the counter starts again."""
    bench = Bench(tmp_path, lambda n: 40e-6 * (n in attacked))
    bench.run(100, ticc(-5.3))
    bench.interrupt(how, 10)
    bench.run(60, ticc(104.8127))
    assert bench.is_right(0)


@pytest.mark.parametrize("down_s", [2000, 50_000])
def test_lines_are_paired_rightly_after_a_long_break(down_s, tmp_path):
    """The tracker may take the ramp for the clock's own, so its bound is wide."""
    bench = Bench(tmp_path, lambda n: ramp_s(n - down_s - 90), max_error_s=1e-3)
    bench.run(100, ticc(-5.3))
    bench.interrupt("boot", down_s)
    bench.run(100, ticc(down_s + 94.8127))
    assert bench.is_right(38)


def test_after_one_reset_a_later_restart_of_the_service_is_checked_again(tmp_path):
    bench = Bench(tmp_path, lambda n: 40e-6 * (n >= 210))
    bench.run(100, ticc(-5.3))
    bench.interrupt("boot", 10)
    bench.run(90, ticc(104.8127))
    bench.interrupt("boot", 20)
    bench.run(20, ticc(104.8127))
    assert bench.results[-1].state == State.ATTACK


@pytest.mark.parametrize("after", [ticc(-5.3), ticc(114.8127)])
def test_a_snapshot_of_an_earlier_release_keeps_its_alarm(after, tmp_path):
    bench = Bench(tmp_path, lambda n: 40e-6 * (n >= 60))
    bench.run(100, ticc(-5.3))
    bench.check.save(now=True)
    whole = json.loads((tmp_path / "state").read_text())
    del whole["state"]["phase_line"]
    (tmp_path / "state").write_text(json.dumps(whole | {"sha256": _digest(whole["state"])}))
    bench.n += 20
    bench.start()
    bench.run(20, after)
    assert (len(bench.results), bench.states()) == (20, {State.ATTACK})


def ramp_s(n):
    return 3e-6 * max(n - 80, 0)


@pytest.mark.parametrize(
    ("line", "holds", "samples"),
    [
        (ticc(-5.3), lambda n: n % 2 == 0, 38),  # the firmware of 2025
        (ticc(-5.3), lambda n: n % 2 == 1, 38),
        (ticc(-5.3), lambda n: n % 5 != 4, 15),
        (ticc(-5.3), lambda n: 85 <= n < 92, 30),
        (bare, lambda n: n % 2 == 0, 19),
        (bare, lambda n: 85 <= n < 92, 30),
    ],
)
def test_late_lines_are_paired_rightly_or_withheld_as_late(line, holds, samples, tmp_path):
    bench = Bench(tmp_path, ramp_s)
    bench.run(120, line, holds)
    assert bench.results[-1].state == State.ATTACK
    assert bench.is_right(samples)
    assert samples > 35 or bench.gate.withheld_counts[Withheld.LATE] > 3


@pytest.mark.parametrize("first", [110, 111])
def test_lines_in_pairs_are_paired_rightly_after_a_reset(first, tmp_path):
    bench = Bench(tmp_path, lambda n: ramp_s(n - 90))
    bench.run(100, ticc(-5.3), lambda n: n % 2 == 0)
    bench.interrupt("reconnect", first - 100)
    bench.run(100, ticc(104.8127), lambda n: n % 2 == 0)
    assert bench.is_right(38)


def test_lines_with_no_count_are_served_again_after_one_is_lost(tmp_path):
    bench = Bench(tmp_path)
    bench.run(140, lambda n, phase_s: bare(n, phase_s - 4e-7 * n), loses=lambda n: n == 60)
    assert not set(range(60, 70)) & set(bench.errors_ns)
    assert bench.is_right(38)


def test_the_service_itself_goes_on_after_a_ticc_is_reset(folder):
    for line, first in (ticc(-5.3), 0), (ticc(104.8127), 110):
        rows = (line(n, 4e-8 * n + 5e-6 * (n >= 60)) + "\n" for n in range(first, first + 80))
        with serving(folder, "--phase=-", "--oscillator=ocxo", "--state", folder / "s") as service:
            service.process.communicate("".join(rows).encode(), 60)
    assert "count has started again" in service.log
    assert [row["state"] for row in read_csv(service.csv)[60:]] == ["attack"] * 100
