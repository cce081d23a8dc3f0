"""Notices what has changed, and tells the log, the history and the command of `--on-change`."""

import logging
import math
from typing import Any

from tsarm.model.result import Result, State
from tsarm.model.units import NS_PER_M
from tsarm.report import wording
from tsarm.service.checks.sample_gate import SampleGate
from tsarm.service.outputs import status
from tsarm.service.outputs.history import History
from tsarm.service.outputs.hook import Hook
from tsarm.tracking.summary import Moment

log = logging.getLogger("tsarm")
# Feeding has stopped when both have passed with no sample. A lost pulse or a new pairing is over
# sooner, and chronyd keeps a reference clock for eight polls.
_STOPPED_S, _STOPPED_INTERVALS = 10.0, 2.5
_RESUMED_SAMPLES = 3  # with no such gap between them; a stray sample is no recovery
_STEPS_NS = [size * 10**power for power in range(1, 11) for size in (1, 2.5)][1:]  # PTP's


class Changes:
    """Times are on any steady clock, in seconds."""

    def __init__(
        self,
        gate: SampleGate | None,
        history: History,
        hook: Hook | None = None,
        every_s: float | None = None,
    ) -> None:
        """With `every_s`, the hook also runs that often, as the bound grows, and at the exit."""
        self._gate, self.history, self._hook, self._every_s = gate, history, hook, every_s
        self.fed = False
        """Whether the time server is being fed, with passing reasons left out."""
        self._told_fed = False  # as the hook last heard it, which may be for a passing reason
        self._sent, self._in_a_row, self._sample_s = 0, 0, -math.inf
        self._told_s, self._told_steps = -math.inf, (0, 0)
        self._now_s = 0.0

    def note(self, before: Result, result: Result) -> None:
        """Take the next result."""
        self.history.follow(result)
        alarm_changed = result.state == State.ATTACK and result.distrusted != before.distrusted
        if result.state == before.state and not alarm_changed:
            return
        self._tell("state", result, before)
        state = result.state.name.lower()
        cause = f" ({result.cause._word})" if result.state != State.WARMUP and result.cause else ""
        pull = f", pulled by {wording.duration(result.attack_m)}" if result.attack_m else ""
        self.history.add(result, f"{state}{cause}{pull}")
        log.log(
            logging.INFO if result.state in (State.WARMUP, State.NOMINAL) else logging.WARNING,
            "state %s at %s%s%s, bound %s",
            state,
            wording.when(Moment(*result[:3])) if result.time_ns else "once",
            cause,
            pull,
            wording.duration(result.bound_m),
        )

    def tick(self, now: Result, now_s: float, interval_s: float) -> None:
        """Call it several times a second. `interval_s` is that of the epochs."""
        self._now_s = now_s
        if self._gate:
            self._watch_feeding(self._gate, now, max(_STOPPED_S, _STOPPED_INTERVALS * interval_s))
        if self._every_s and self._hook and self._hook.is_idle:
            has_grown = any(a > b for a, b in zip(_steps(now), self._told_steps, strict=True))
            if has_grown or now_s - self._told_s >= self._every_s:
                self._tell("refresh", now)
        self.history.save()

    def finish(self, now: Result) -> None:
        """The service stops, and so does the feeding."""
        self.history.add(now, "the service stopped")
        self.history.save(now=True)
        if self._told_fed or self._every_s:
            self._tell("exit", now, feeding=False, withheld="", why="the service has stopped")
        if self._hook:
            self._hook.finish()

    def _watch_feeding(self, gate: SampleGate, now: Result, longest_gap_s: float) -> None:
        is_flowing = not gate.withheld
        if self._now_s - self._sample_s > longest_gap_s:
            self._in_a_row = 0
        if is_flowing and gate.sent > self._sent:
            self._in_a_row, self._sample_s = self._in_a_row + gate.sent - self._sent, self._now_s
        self._sent = gate.sent
        is_settled = self._in_a_row >= _RESUMED_SAMPLES if is_flowing else not self._in_a_row
        if not is_settled or is_flowing == self.fed == self._told_fed:
            return
        if is_flowing != self.fed:
            self.fed = is_flowing
            why = f"feeding stopped: {gate.withheld.value}" if gate.withheld else "feeding"
            self.history.add(now, why)
        self._tell("feeding", now)

    def _tell(self, event: str, now: Result, before: Result | None = None, **more: Any) -> None:
        if not self._hook:
            return
        facts = status.of(now, self._gate) | more
        if event == "refresh":  # it may fall on one lost pulse, which is no change
            facts["feeding"] = self._told_fed
        self._told_fed, self._told_s, self._told_steps = facts["feeding"], self._now_s, _steps(now)
        previous = (now if before is None else before).state.name.lower()
        self._hook.tell(
            facts | {"event": event, "previous_state": previous, "every_s": self._every_s or 0}
        )


def _steps(result: Result) -> tuple[int, int]:
    """How many steps the error may have passed: that of the corrected time, and the receiver's."""
    corrected_ns, receivers_ns = (
        (result.bound_m + more_m) * NS_PER_M for more_m in (0.0, abs(result.attack_m))
    )
    return sum(s < corrected_ns for s in _STEPS_NS), sum(s < receivers_ns for s in _STEPS_NS)
