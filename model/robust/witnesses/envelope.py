"""The witness that compares the clock with its own past, at horizons from half a minute to over an
hour.

A pull of any shape must keep within the limit of every horizon, and that caps what it can gain.
When a limit fails, the output goes back to its state at the pull's onset, and coasts from there.
"""

import copy
from dataclasses import replace

import numpy as np

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.refit import SHOWN
from tsarm.model.robust.witnesses import Action, Finding, Size, View
from tsarm.model.robust.witnesses.horizons import Horizons
from tsarm.model.tuning import CLEARED_RATIO, FAILED_RATIO
from tsarm.model.units import BIAS, DRIFT


class Envelope:
    """Call `learn` after `test`, if that is allowed."""

    def __init__(self, oscillator: Oscillator) -> None:
        self.horizons, self._started = Horizons(oscillator), False
        self._step_s = 0.0  # to the loops' last input, until it has been learnt from
        self._lesson_ns, self._disputed = 0, False  # the start of the next lesson, and its kind
        self._gained = self.accepted = 0.0, 0.0
        """What the output's bias and drift gained in a suspicion that has just ended."""

    def test(self, view: View) -> Finding:
        """Asks to return to the onset of a pull that the output has followed."""
        refit, now, horizons = view.taken.refit, view.disagreement, self.horizons
        output, was = refit.clock, view.findings[Witness.ENVELOPE].evidence
        self._step_s, self.accepted = 0.0, (0.0, 0.0)
        if not view.taken.is_slot or view.taken.warming:
            return Finding(was)
        if not self._started:
            self._started, horizons.start_ns, self._lesson_ns = True, output.time_ns, output.time_ns
            horizons.set(output, afresh=True)
        if now.size == Size.DISPUTED and not self._disputed:
            self._lesson_ns, self._disputed = now.began_ns, True
        ratio, to_failure = self._test(output, horizons.fed_ns)
        suspect = ratio > (CLEARED_RATIO if self._gained[BIAS] else 1.0)
        # An unusual output fails sooner in an alarm about a fast pull, or after a take-over.
        far = not now.size and view.stability.is_out_of_range(refit, view.model)
        fast = now.size >= Size.DISPUTED and now.peak_mps > view.model.max_jump_mps
        fast &= not (now.withdrawn or view.taken.gate.stepped)  # the spoofer may have left
        taken_over = suspect and view.findings[Witness.SIGNALS].sees_spoofer
        corrected = view.findings[Witness.RANGES].asks
        fails = (to_failure > 1 or far or fast or taken_over) and not corrected
        if onset := horizons.onset(output, longest=far) if fails or suspect else None:
            gained_m = abs(output.bias_at(view.time_ns) - onset.bias_at(view.time_ns))
            self._gained = max(self._gained[BIAS], gained_m), abs(output.x[DRIFT] - onset.x[DRIFT])
        if onset and fails:
            (returned := copy.deepcopy(refit)).go_back(onset)
            horizons.set(onset, afresh=False)
            self._gained = 0.0, 0.0
            evidence = Evidence(ratio, gained_m, Status.FAILED, Cause.DRAG)
            return Finding(evidence, asks=Action.RETURN, checkpoint=(returned, view.slots[-1]))
        if not suspect:
            self.accepted, self._gained = self._gained, (0.0, 0.0)
        # The loops get no input while the output coasts through a pull. If the pull is later
        # accepted, they get all of it at once.
        attacked = refit.attacked[BIAS]
        if output.time_ns > horizons.fed_ns and (not attacked or now.size == Size.REFUTED):
            self._step_s = (output.time_ns - horizons.fed_ns) * 1e-9
            horizons.feed(output)
        if attacked:
            x = np.array([refit.x[SHOWN + BIAS], output.x[DRIFT]])
            shown = replace(output, time_ns=refit.time_ns, x=x)
            shown_ratio, to_failure = self._test(shown, refit.onset.time_ns)
            ratio = max(ratio, shown_ratio)
        if now.size == Size.REFUTED or view.taken.gate.stepped:  # nothing refuted teaches
            self._disputed, horizons.seen_m[:] = False, 0.0
        if attacked and to_failure > (1 / FAILED_RATIO if was.status == Status.FAILED else 1):
            return Finding(Evidence(ratio, self._gained[BIAS], Status.FAILED, Cause.DRAG))
        verdict = (Status.SUSPECT, Cause.ENVELOPE) if suspect else (Status.OK, Cause.NONE)
        return Finding(Evidence(ratio, self._gained[BIAS], *verdict))

    def learn(self, hold_s: float) -> None:
        """Let the last innovations move the limits. A lesson takes `hold_s`, so that raising alarms
        is no quicker way to gain time than waiting one out."""
        if self._step_s > 0:
            self.horizons.learn(self._step_s)
            if (lesson_s := (self.horizons.fed_ns - self._lesson_ns) * 1e-9) >= hold_s:
                self.horizons.teach(lesson_s, self._disputed)
                self._lesson_ns, self._disputed = self.horizons.fed_ns, False

    def _test(self, clock: Clock, since_ns: int) -> tuple[float, float]:
        """Compare a clock with every horizon. Gives the largest ratios to the two limits."""
        size_m, limits_m = self.horizons.excess_m(clock, since_ns), self.horizons.limits()
        self.horizons.seen_m = np.maximum(self.horizons.seen_m, size_m)
        return float(max(size_m / limits_m[1])), float(max(size_m / limits_m[2]))
