"""The witness of elapsed time: it compares the receiver's time tags with a count that no spoofer
sets.

The count is the caller's own, or else the steady cadence of the epochs. The other stages work on
the timeline, which is the tags without their jumps.
"""

import math

from tsarm.model.cause import Cause
from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.evidence import Evidence, Status
from tsarm.model.limits import MAX_RELABEL_NS, MAX_TIME_NS
from tsarm.model.robust.witnesses import Action, Finding, View
from tsarm.model.tuning import (
    COUNT_RATE_ERROR,
    GAP_INTERVALS,
    LATE_S,
    LONGEST_GAP_S,
    NEAR_MS,
    TAG_GRID_NS,
    TICK_SLACK_NS,
    TOGETHER_ODDS,
    TOGETHER_SHARE,
)
from tsarm.model.units import LIGHT_MPS, MS_M, NS_PER_M, NS_PER_MS


def _clipped(time_ns: int) -> int:
    return min(max(time_ns, -MAX_TIME_NS), MAX_TIME_NS)


class Timeline:
    """Call `advance` for every epoch, and then `check_tag` if it has a measurement."""

    def __init__(self) -> None:
        self._last: Epoch | None = None
        self._counted_ns = 0  # the last epoch's place on the timeline, by the count
        self._measured_ns = 0  # the place of the last measurement that was taken
        self._steps_ns = [0, 0, 0]  # the last steps forward, whose median is the cadence
        self._slip_s = 0.0  # of the tags against the caller's count, too small so far to be a jump
        self._jumped_ns = 0  # where the present jump began
        self._last_gap_ns = 0
        self._relabelled_ns = 0  # the sum of the receiver's own jumps of its tags
        self._error_s = 0.0  # how far the count may be off on the present jump
        self._by_count = False  # the caller's count found the present jump, and not the cadence
        self._certain = False  # late messages cannot explain the present jump
        self._together_odds = 0.0  # the log of the odds that small shifts move the ranges too

    @property
    def _excess_ns(self) -> int:
        """How far the last tag is ahead of the count."""
        assert self._last is not None
        return self._last.time_ns - self._relabelled_ns - self._counted_ns

    @property
    def jump_ns(self) -> int:
        """The excess, unless it is within the count's error or may be epochs that were lost."""
        excess_s = self._excess_ns * 1e-9
        may_be_gap = not self._by_count and 0 < excess_s <= LONGEST_GAP_S
        ahead = self._counted_ns + self._excess_ns > self._measured_ns
        return 0 if (may_be_gap or abs(excess_s) <= self._error_s) and ahead else self._excess_ns

    @property
    def unbridged(self) -> bool:
        """Whether the tags have skipped since the last measurement, with only the cadence to go
        by."""
        return self._excess_ns != 0 and not self._by_count

    @property
    def time_ns(self) -> int:
        """The last epoch's place on the timeline."""
        return self._counted_ns + self._excess_ns - self.jump_ns

    @property
    def counted_ns(self) -> int:
        """The same if no epoch was lost."""
        return self._counted_ns

    @property
    def has_lapsed(self) -> bool:
        """Whether measurements have been missing since the last one. Ask before `check_tag`."""
        usual_s = max(self._interval_ns * 1e-9, 1.0)
        return (self.time_ns - self._measured_ns) * 1e-9 > GAP_INTERVALS * usual_s

    @property
    def _interval_ns(self) -> int:
        """The cadence."""
        return sorted(self._steps_ns)[1]

    @property
    def _by_cadence_alone(self) -> bool:
        return self._last is not None and math.isinf(self._last.elapsed_error_s)

    @property
    def _has_grid(self) -> bool:
        """Whether the epochs keep to a grid, so that a shift from it means something."""
        off_ns = abs(self._off_grid_ns(self._interval_ns))
        return self._interval_ns > 0 and off_ns <= NEAR_MS * NS_PER_MS

    def advance(self, epoch: Epoch) -> None:
        """Count the time since the epoch before."""
        last = self._last
        if last is None:
            self._last, self._counted_ns, self._measured_ns = epoch, epoch.time_ns, -MAX_TIME_NS - 1
            return
        step_ns, had_excess = epoch.time_ns - last.time_ns, self._excess_ns != 0
        counted = 0 < epoch.elapsed_error_s < math.inf and 0 < last.elapsed_error_s < math.inf
        if counted and epoch.elapsed_ns >= last.elapsed_ns:  # else the count has started again
            passed_ns = self._by_the_count(epoch, last, step_ns)
        elif epoch.elapsed_error_s:
            passed_ns = self._by_the_cadence(epoch, step_ns)
        else:
            passed_ns = step_ns
        if step_ns > 0:
            self._steps_ns = [*self._steps_ns[1:], step_ns] if self._steps_ns[0] else [step_ns] * 3
        self._last, self._counted_ns = epoch, _clipped(self._counted_ns + passed_ns)
        if not had_excess:
            self._jumped_ns = self._counted_ns
        lasting = (self._counted_ns - self._jumped_ns) * 1e-9 >= LATE_S
        self._certain |= bool(self.jump_ns) and (
            self.jump_ns > 0 or step_ns <= 0 or lasting or not self._by_count
        )

    def _by_the_count(self, epoch: Epoch, last: Epoch, step_ns: int) -> int:
        """A CUSUM test, which allows for the two crystals' frequency offset."""
        passed_ns = min(epoch.elapsed_ns - last.elapsed_ns, MAX_TIME_NS)
        slip_s = self._slip_s + (step_ns * 1e-9 - passed_ns * 1e-9)
        rate_error_s = COUNT_RATE_ERROR * passed_ns * 1e-9
        returns = (
            abs(self._excess_ns * 1e-9 + slip_s) <= self._error_s < abs(self._excess_ns * 1e-9)
        )
        if step_ns > 0 and abs(slip_s) <= epoch.elapsed_error_s + rate_error_s and not returns:
            self._slip_s = math.copysign(max(abs(slip_s) - rate_error_s, 0.0), slip_s)
            return step_ns
        passed_ns -= math.floor(self._slip_s * 1e9 + 0.5)
        self._error_s = max(self._error_s, epoch.elapsed_error_s) + rate_error_s
        self._slip_s, self._by_count = 0.0, True
        return max(passed_ns, 0)

    def _by_the_cadence(self, epoch: Epoch, step_ns: int) -> int:
        """At least one interval has passed. After a declared restart, any longer time may have."""
        interval_ns = self._interval_ns
        if step_ns > 0 and (step_ns <= GAP_INTERVALS * interval_ns or not interval_ns):
            return step_ns
        self._error_s = max(self._error_s, interval_ns * 0.5e-9)
        if epoch.clock_event == ClockEvent.RESTART and step_ns * 1e-9 > LONGEST_GAP_S:
            return step_ns - 2 * interval_ns
        return interval_ns

    def give_in(self) -> float:
        """Accept a tag that was refused. Gives the seconds by which that may move the time."""
        moved_s = abs(self.jump_ns) * 1e-9 if self._by_count or not self.jump_ns else math.inf
        self._last_gap_ns = 0 if self.jump_ns else self._last_gap_ns
        self._accept(0)
        return moved_s

    def _accept(self, own_ns: int) -> None:
        """Take the last tag as right, but for the receiver's own jump `own_ns`."""
        self._counted_ns = self._measured_ns = self._counted_ns + self._excess_ns - own_ns
        self._relabelled_ns += own_ns
        self._error_s, self._certain, self._by_count = 0.0, False, False

    def check_tag(
        self, innovation_m: float, precision: float, pull_m: float
    ) -> tuple[int, float, Cause] | None:
        """Check the tag of a measurement whose bias has jumped by `innovation_m`, under an attack's
        `pull_m`. Unless it is refused, gives the receiver's own jump of its tag and ranges, the
        seconds by which time may have been moved unseen since the last measurement, and why.

        A jump of the tags is the receiver's own if the bias has jumped by as much, either from the
        time that the satellites last showed or from the true one.
        """
        excess_ns, jump_ns = self._excess_ns, self.jump_ns
        shown_ns, true_ns = (_whole_ms_ns(m) for m in (innovation_m, innovation_m + pull_m))
        if not pull_m:
            self._weigh_small_shift(innovation_m, precision)
        together_ns = self._moved_together_ns(innovation_m)
        explanations = (shown_ns, true_ns, 0) if excess_ns else ()
        fitting = (own_ns for own_ns in explanations if self._fits(own_ns))
        own_ns = together_ns or next(fitting, None if jump_ns else 0)
        if own_ns is None:
            return None

        unchecked_s, cause = 0.0, Cause.RESET if own_ns else Cause.GAP
        if self._by_count:
            unchecked_s = self._error_s if own_ns or self._certain else 0.0
            self._slip_s += (excess_ns - own_ns) * 1e-9
        elif excess_ns or own_ns:
            lost_ns = (excess_ns or self._shift_ns) - own_ns
            unchecked_s = math.inf if abs(lost_ns) > TICK_SLACK_NS else 0.0
            self._last_gap_ns = lost_ns if lost_ns > TICK_SLACK_NS else self._last_gap_ns
        elif self._by_cadence_alone and self._has_grid and abs(self._shift_ns) > TICK_SLACK_NS:
            # The tags alone have left their grid: either way, if the step is short.
            is_short = self._steps_ns[-1] < self._interval_ns // 2
            unchecked_s = (self._interval_ns if is_short else abs(self._shift_ns)) * 1e-9
            cause = Cause.RESET
        elif self._both_jumped(innovation_m):  # a reset may lie under an attack
            unchecked_s, cause = abs(self._shift_ns) * 1e-9, Cause.RESET
        self._accept(own_ns)
        return own_ns, unchecked_s, cause

    def test(self, view: View) -> Finding:
        """A jump waits as any refuted disagreement does."""
        jump_s, count_error_s = abs(self.jump_ns) * 1e-9, view.epoch.elapsed_error_s
        if not (view.slots or view.shown_m is not None) or not (jump_s or count_error_s):
            return Finding()
        if not jump_s:
            # Only a measurement can tell whether the receiver moved its clock with the tags.
            apart_s = abs(self._shift_ns) * 1e-9 if self._has_grid else 0.0
            status = Status.SUSPECT if apart_s > NEAR_MS * 1e-3 else Status.OK
            return Finding(Evidence(abs(self._slip_s) / count_error_s, apart_s * LIGHT_MPS, status))
        # Until the jump is certain the messages may only be late, and the tag right after all.
        apart_m = (self._error_s + (0.0 if self._certain else jump_s)) * LIGHT_MPS
        status = Status.FAILED if self._certain else Status.SUSPECT
        ratio = jump_s / max(self._error_s, 1e-9)
        wait_s = max(view.settings.longest_attack_s, jump_s * LIGHT_MPS / view.model._range_mps)
        wait_s -= (self._counted_ns - self._jumped_ns) * 1e-9
        # Tags that come back by the size of the last gap show that it was a jump. What was learnt
        # since then is the spoofer's.
        undone = self._last_gap_ns / 2 < -self.jump_ns <= self._last_gap_ns + self._error_s * 1e9
        asks = Action.RESTART if undone and not self._by_count else Action.NONE
        return Finding(Evidence(ratio, apart_m, status, Cause.TIME_JUMP), wait_s, True, asks=asks)

    def _both_jumped(self, innovation_m: float) -> bool:
        """Whether the tags have left their grid, and the bias its prediction."""
        assert self._last is not None
        least_ns = min(abs(innovation_m) * NS_PER_M, abs(self._shift_ns))
        return self._last.elapsed_error_s > 0 and self._has_grid and least_ns > NEAR_MS * NS_PER_MS

    def _fits(self, own_ns: int) -> bool:
        lost_s = (self._excess_ns - own_ns) * 1e-9
        # The cadence gives only the least time that has passed.
        open_ended = not self._by_count and self.jump_ns < 0 < lost_s
        return self._can_relabel(own_ns) and (abs(lost_s) <= self._error_s or open_ended)

    def _can_relabel(self, own_ns: int) -> bool:
        later = self._counted_ns + self._excess_ns - own_ns > self._measured_ns
        return later and abs(self._relabelled_ns + own_ns) <= MAX_RELABEL_NS

    def _off_grid_ns(self, time_ns: int) -> int:
        """The distance to the nearest multiple of the cadence."""
        grid_ns = max((self._interval_ns + TAG_GRID_NS // 2) // TAG_GRID_NS, 1) * TAG_GRID_NS
        return (time_ns + grid_ns // 2) % grid_ns - grid_ns // 2

    @property
    def _shift_ns(self) -> int:
        """How far the tags have left their grid since the last measurement."""
        return self._off_grid_ns(self._counted_ns + self._excess_ns - self._measured_ns)

    def _moved_together_ns(self, innovation_m: float) -> int:
        """By how much the tags have left their grid, if the bias has jumped by as much; else 0.
        Whole intervals more may be hidden by epochs that a log lacks."""
        shift_ns, whole_ns = self._shift_ns, _whole_ms_ns(innovation_m)
        may_hide = self._by_cadence_alone and whole_ns < shift_ns + self._excess_ns
        own_ns = whole_ns if may_hide and self._off_grid_ns(whole_ns) == shift_ns else shift_ns
        near_ns = NEAR_MS * NS_PER_MS
        if not shift_ns or self.jump_ns:
            return 0
        if abs(shift_ns) > near_ns:
            miss_ns = abs(innovation_m * NS_PER_M - own_ns)
            alike = miss_ns < min(near_ns, TOGETHER_SHARE * abs(shift_ns))
        else:
            own_ns = shift_ns
            alike = self._has_grid and self._together_odds > 0
        return own_ns if alike and self._can_relabel(own_ns) else 0

    def _weigh_small_shift(self, innovation_m: float, precision: float) -> None:
        """Noise can hide a small shift in one epoch's ranges. But a receiver moves its ranges with
        all such shifts or with none, so the evidence of each is added to that of those before."""
        shift_m = self._shift_ns / NS_PER_M
        if abs(shift_m) <= NEAR_MS * MS_M and self._has_grid:
            # The log of the likelihood ratio, for an innovation with the noise of two measurements.
            odds = shift_m * (innovation_m - shift_m / 2) * precision / 2
            odds = self._together_odds + min(max(odds, -TOGETHER_ODDS / 3), TOGETHER_ODDS / 3)
            self._together_odds = min(max(odds, -TOGETHER_ODDS), TOGETHER_ODDS)


def _whole_ms_ns(length_m: float) -> int:
    return math.floor(min(max(length_m / MS_M, -1e10), 1e10) + 0.5) * NS_PER_MS
