"""`tsarm accept`, on the service's side: what is accepted, and what the worst case then covers."""

import logging
import time

from tsarm.model.result import Result, State
from tsarm.report import wording
from tsarm.service.checks.integrity import IntegrityCheck
from tsarm.service.outputs.history import History, is_alarm

log = logging.getLogger("tsarm")
UNCHANGED = (
    "nothing was changed: there is no alarm, and the worst case covers a pull that was accepted "
    "while it went on. If you know that the time is right and stays so, use tsarm accept --vouch"
)


class Acceptance:
    """The tracker's first accept leaves the move in the worst case, and a second one with no alarm
    clears it. Where the operator's word should count at once, the service makes the second."""

    def __init__(self, integrity: IntegrityCheck, history: History, gates_on_worst_case: bool):
        self._integrity, self._history = integrity, history
        self._gates_on_worst_case = gates_on_worst_case

    @property
    def is_clearing(self) -> bool:
        """Whether `after` has a second accept to make."""
        return bool(self._history.mark and self._history.mark.clearing)

    def accept(self, now: Result, pull_mps: float, why: str, vouch: bool) -> str:
        """Take the receiver's time as true, and say what that means; or give `UNCHANGED`."""
        tracker, mark = self._integrity.tracker, self._history.mark
        pull_until_s = mark.pull_until_s if mark and mark.pull_is_open and not vouch else 0.0
        was_calm = self._integrity.last.state == State.NOMINAL and not is_alarm(now)
        if pull_until_s and was_calm:
            log.warning("%s, %s", why, UNCHANGED)
            return UNCHANGED
        what = (
            f"accepted the receiver's time as true, {why}; the state was {now.state.name.lower()}"
        )
        what += f", pulled by {wording.duration(now.attack_m)}"
        what += f" and still moving by {wording.duration(pull_mps)} a second" * bool(pull_mps)
        if pull_mps and not vouch:
            pull_until_s = time.time() + tracker.settings.longest_attack_s
        clears = vouch or (self._gates_on_worst_case and not pull_until_s)
        message = what
        if not was_calm and tracker.library._revision > 3:
            message += ". If a spoofer is still there, the time is now his"
            if not clears:
                message += (
                    ": the worst case covers this move until the longest attack has passed, or "
                    "you run tsarm accept --vouch"
                )
        log.warning("%s", message)
        self._history.add(now, f"accepted, {why}")
        self._history.leave_mark(what, pull_until_s, clears and not was_calm)
        self._integrity.accept()
        return message

    def after(self, result: Result) -> bool:
        """Take the newest result. True if the tracker now warms up once more."""
        if not self.is_clearing or not (result.state == State.NOMINAL or is_alarm(result)):
            return False
        if not is_alarm(result):  # a new alarm is not what the operator accepted
            log.info("clearing the worst case, as was accepted")
            self._integrity.accept()
        self._history.end_clearing()
        return not is_alarm(result)
