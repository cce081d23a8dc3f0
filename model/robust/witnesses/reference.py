"""The witness of a time from outside the receiver, such as an RTC's or an NTP server's.

The true time lies within the stated error of it. So satellites outside that interval are an alarm,
and an output outside it is given up if the satellites are inside.
"""

import math

from tsarm.model.cause import Cause
from tsarm.model.evidence import Evidence, Status, Witness
from tsarm.model.robust.witnesses import Action, Finding, View
from tsarm.model.units import BIAS, LIGHT_MPS, NS_PER_M


class Reference:
    """Between two references it keeps its verdict, for up to `longest_attack`."""

    def __init__(self) -> None:
        self.time_ns = 0
        """Of the last reference."""
        self._last = Finding()

    def test(self, view: View) -> Finding:
        """`apart_m` is the distance from the output to the far end of the interval."""
        jumped = view.findings[Witness.TIME].evidence.cause == Cause.TIME_JUMP
        if view.slots and view.epoch.reference_ns and view.epoch.reference_error_s:
            self.time_ns, self._last = view.time_ns, self._compare(view)
        age_s = abs(view.time_ns - self.time_ns) * 1e-9
        if age_s > view.settings.longest_attack_s:
            self._last = Finding()
        if not (jumped or view.taken.refit.attacked[BIAS]):
            self._last = self._last._replace(asks=Action.NONE)
        last = self._last
        if not last.evidence.status:
            return last
        # The output and the true clock may each be at one end of the class's range.
        apart_m = last.evidence.apart_m + 2 * view.model._range_mps * age_s
        return last._replace(
            evidence=last.evidence._replace(apart_m=apart_m),
            wait_s=view.settings.longest_attack_s - age_s if age_s else math.inf,
            asks=Action.RESTART if last.asks and jumped else last.asks,
        )

    def _compare(self, view: View) -> Finding:
        epoch, refit, last = view.epoch, view.taken.refit, self._last
        true_m = (epoch.time_ns - epoch.reference_ns) / NS_PER_M
        error_m = epoch.reference_error_s * LIGHT_MPS
        output_m = abs(refit.clock.bias_at(view.time_ns) + view.offset_m - true_m)
        if view.shown_m is None:
            status = last.evidence.status or Status.OK
            return last._replace(
                evidence=last.evidence._replace(apart_m=output_m + error_m, status=status)
            )
        shown_m, limit_m = abs(view.shown_m - true_m), error_m + 2 * refit.range_error_m
        if shown_m <= limit_m:
            asks = Action.FOLLOW if output_m > limit_m else Action.NONE
            return Finding(Evidence(shown_m / limit_m, output_m + error_m, Status.OK), asks=asks)
        evidence = Evidence(shown_m / limit_m, output_m + error_m, Status.FAILED, Cause.REFERENCE)
        return Finding(evidence, holds=output_m < shown_m, sees_spoofer=output_m <= limit_m)
