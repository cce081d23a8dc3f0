"""The witness that compares the clock with its own past, at horizons from half a minute to over an
hour.

For each `Horizon` a loop follows the output's bias, and its innovation is held to a limit. A named
or calibrated oscillator states its limits. `auto` learns them, between a floor and a ceiling. A
pull of any shape must keep within every limit, and that caps what it can gain.

When a limit fails, the output goes back to its state at the pull's onset, and coasts from there. If
the witness is suspect and then recovers, what the output gained meanwhile goes into the ledger.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status
from tsarm.model.oscillator import HORIZONS_S, Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.refit import SHOWN, Refit
from tsarm.model.robust.witnesses.horizon import HOUR_S, Horizon
from tsarm.model.robust.witnesses.oscillator import Proof
from tsarm.model.tuning import CLEARED_RATIO, WALK_PER_DOUBLING
from tsarm.model.units import BIAS, DRIFT


class Finding(NamedTuple):
    """What the envelope asks of the other stages."""

    onset: Clock | None = None
    """The output has followed a pull, and must coast from this clock."""
    accepted: tuple[float, float] = (0.0, 0.0)
    """What the output gained in a suspicion that has just ended."""


class Envelope:
    """Call `test` for each slot after warm-up, and then `learn` if that is allowed."""

    def __init__(self, oscillator: Oscillator) -> None:
        self._horizons = [Horizon(k, oscillator) for k in range(len(HORIZONS_S))]
        self._start_ns: int | None = None
        self._fed_ns = 0  # the last input of the loops
        self._step_s = 0.0  # to that input, until it has been learnt from
        self._gained = 0.0, 0.0  # by the output, in the present suspicion
        self._suspect = self._failed = False

    @property
    def unseen_gain_m(self) -> float:
        """The most that a pull could gain in the next hour, without failing."""
        age_s = self._age_s(self._fed_ns) + HOUR_S
        return min(horizon.unseen_gain_m(age_s) for horizon in self._horizons)

    def test(
        self, refit: Refit, proof: Proof, corroborated: bool = False
    ) -> tuple[Evidence, Finding]:
        """Once a drag is proven, the output fails as soon as it is unusual; if another witness
        sees a spoofer, as soon as it is suspect."""
        output, attacked = refit.clock, refit.attacked[BIAS]
        if self._start_ns is None:
            self._start_ns = output.time_ns
            self._set_loops(output)
        self._step_s = 0.0
        strict = proof == Proof.DRAGGED or (corroborated and self._suspect)
        ratio, finding = self._test_output(output, strict)
        if finding.onset:
            self._failed = True
        else:
            # The loops get no input while the output coasts through a pull. If the pull is later
            # accepted, they get all of it at once.
            if output.time_ns > self._fed_ns and (not attacked or proof != Proof.UNPROVEN):
                self._feed(output)
            self._failed &= attacked
            if attacked:
                ratio = max(ratio, self._test_shown(refit))
        verdict = (
            (Status.FAILED, Cause.DRAG)
            if self._failed
            else (Status.SUSPECT, Cause.ENVELOPE)
            if self._suspect
            else (Status.OK, Cause.NONE)
        )
        return Evidence(ratio, self._gained[BIAS], *verdict), finding

    def learn(self) -> None:
        """Let the last innovations move the limits."""
        if self._step_s <= 0:
            return
        shorter_m = 0.0
        for horizon in self._horizons:
            rms_m = horizon.learn(self._step_s, self._age_s(self._fed_ns), shorter_m)
            shorter_m = WALK_PER_DOUBLING * max(shorter_m, rms_m)
        self._step_s = 0.0

    def _age_s(self, time_ns: int) -> float:
        return 0.0 if self._start_ns is None else (time_ns - self._start_ns) * 1e-9

    def _set_loops(self, clock: Clock) -> None:
        for horizon in self._horizons:
            horizon.set(clock)
        self._fed_ns = clock.time_ns

    def _feed(self, output: Clock) -> None:
        for horizon in self._horizons:
            horizon.feed(output, self._age_s(output.time_ns))
        self._step_s, self._fed_ns = (output.time_ns - self._fed_ns) * 1e-9, output.time_ns

    def _test_output(self, output: Clock, strict: bool) -> tuple[float, Finding]:
        """Compare the output with every horizon. Gives the largest test ratio."""
        ratio, failed, worst = 0.0, False, None
        for horizon in self._horizons:
            limits = horizon.limits
            size_m = horizon.excess_m(output, self._age_s(output.time_ns), self._fed_ns)
            ratio, failed = (
                max(ratio, size_m / limits.suspect_m),
                failed or size_m > limits.failed_m,
            )
            unusual = size_m > min(limits.usual_m, CLEARED_RATIO * limits.suspect_m)
            if unusual and (
                not worst or horizon.gained(output)[BIAS] >= worst.gained(output)[BIAS]
            ):
                worst = horizon
        onset = self._find_onset(output) if failed or strict else None
        if onset:
            self._set_loops(onset)
        elif worst and ratio > (CLEARED_RATIO if self._suspect else 1.0):
            gained_m, gained_mps = worst.gained(output)
            self._gained, self._suspect = (max(self._gained[BIAS], gained_m), gained_mps), True
            return ratio, Finding()
        accepted, self._gained, self._suspect = self._gained, (0.0, 0.0), False
        return ratio, Finding(onset, accepted)

    def _find_onset(self, output: Clock) -> Clock | None:
        """Go back from the output to the latest onset that none of the longer horizons finds
        unusual. There is none if the output itself is not unusual."""
        onset = output
        for horizon in self._horizons:
            if horizon.is_unusual(onset, self._age_s(onset.time_ns)):
                # An onset's drift is a mean, from which the true one may well differ.
                usual_m = horizon.limits.usual_m
                onset = replace(
                    horizon.onset,
                    covariance=np.diag([0.0, (usual_m / horizon.length_s) ** 2]),
                    systematic_m=output.systematic_m + usual_m,
                )
        return None if onset is output else onset

    def _test_shown(self, refit: Refit) -> float:
        """Compare the clock that the satellites show with every horizon. Gives the test ratio."""
        x = np.array([refit.x[SHOWN + BIAS], refit.clock.x[DRIFT]])
        shown, ratio = replace(refit.clock, time_ns=refit.time_ns, x=x), 0.0
        for horizon in self._horizons:
            size_m = horizon.excess_m(shown, self._age_s(shown.time_ns), refit.onset.time_ns)
            ratio = max(ratio, size_m / horizon.limits.suspect_m)
            self._failed |= size_m > horizon.limits.failed_m
        self._failed &= ratio > 1
        return ratio
