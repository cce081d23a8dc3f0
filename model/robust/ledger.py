"""The ledger of all that was taken from the satellites without proof, in the last
`longest_attack`. The worst case is the bound plus every entry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tsarm.model.cause import Cause
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.tuning import RETURNED_SHARE
from tsarm.model.units import BIAS, DRIFT

ENTRIES = 4  # that are kept apart


@dataclass
class Entry:
    """One move of the output."""

    time_ns: int
    size_m: float
    """How wrong it may have left the output."""
    growth_mps: float = 0.0
    """And how fast that may grow."""
    step_m: float = 0.0
    """The step that was taken, with its sign, until it is undone."""
    doubt_m: float = 0.0
    """By how much a spoofer's part in it may differ from that, as by the error of coasting."""

    def size_at(self, time_ns: int) -> float:
        """The size at a later time."""
        return self.size_m + self.growth_mps * abs(time_ns - self.time_ns) * 1e-9


class Ledger:
    """When it is full, the smallest entry is added to the next, and so expires later."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._small_moves_m = 0.0  # their signed sum, until it passes the bound and is entered
        self._trusted: Clock | None = None  # the output before the first of the recent alarms
        self._alarm_ns = 0  # the last epoch of an alarm
        self._unreported = Cause.NONE

    @property
    def growth_mps(self) -> float:
        """How far the moves may have left the frequency off."""
        return sum(entry.growth_mps for entry in self.entries)

    def enter(self, entry: Entry, cause: Cause) -> None:
        """`cause` is reported by the next nominal result."""
        entries, self._unreported = self.entries, self._unreported or cause
        entries.append(entry)
        if len(entries) > ENTRIES:
            at = min(range(ENTRIES), key=lambda i: entries[i].size_at(entry.time_ns))
            old, new = entries.pop(at), entries[at]
            new.size_m += old.size_at(new.time_ns)
            new.growth_mps += old.growth_mps
            new.step_m += old.step_m
            new.doubt_m += old.doubt_m

    def note_move(self, coasted: Clock, after: Clock, model: Oscillator, coasts: bool) -> None:
        """The output has moved from `coasted` to `after`. Unless it was coasting, that is a step
        which leaves its frequency as it was."""
        moved = after.x - coasted.x
        self._small_moves_m += float(moved[BIAS])
        if abs(self._small_moves_m) > after.bound(model):
            step_m, self._small_moves_m = self._small_moves_m, 0.0
            doubt_m = coasted.bound(model) * coasts
            growth_mps = (abs(moved[DRIFT]) + coasted.bound(model, DRIFT)) * coasts
            entry = Entry(after.time_ns, abs(step_m) + doubt_m, growth_mps, step_m, doubt_m)
            self.enter(entry, Cause.FOLLOWED)

    def note_alarm(self, time_ns: int, trusted: Clock, apart_m: float) -> None:
        """`trusted` is the output before the alarm's onset, which may be off by `apart_m` more.
        Nothing that a spoofer does later can change it."""
        self._unreported, self._alarm_ns = Cause.NONE, time_ns
        if self._trusted is None or trusted.time_ns < self._trusted.time_ns:
            self._trusted = replace(trusted, systematic_m=trusted.systematic_m + apart_m)

    def expire(self, time_ns: int, longest_s: float) -> None:
        """Drop what is older than `longest_s`."""
        self.entries = [e for e in self.entries if abs(time_ns - e.time_ns) * 1e-9 <= longest_s]
        if abs(time_ns - self._alarm_ns) * 1e-9 > longest_s:
            self._trusted = None

    def undone_by(self, step_m: float, pull_mps: float = 0.0) -> list[Entry]:
        """The moves that a step undoes, if it comes with no larger pull than they let in."""
        for moves, miss_m in self._misses(step_m):
            if miss_m < 0 and pull_mps <= sum(entry.growth_mps for entry in moves):
                return moves
        return []

    def undo(self, step_m: float) -> bool:
        """Whether a step undoes some moves. They may have been the true ones, so their size stays
        in the worst case, and the bound covers a step back."""
        for entry in (undone := self.undone_by(step_m)):
            entry.doubt_m += (1 + RETURNED_SHARE) * abs(entry.step_m)
            entry.step_m = 0.0
        return bool(undone)

    def may_hide(self, step_m: float) -> bool:
        """Whether a step may be the end of an attack that some move let in."""
        return any(
            miss_m <= sum(e.doubt_m for e in moves) for moves, miss_m in self._misses(step_m)
        )

    def report(self) -> Cause:
        """The cause of the first entry since the last call."""
        cause, self._unreported = self._unreported, Cause.NONE
        return cause

    def worst_case_m(self, served: Clock, bound_m: float, model: Oscillator) -> float:
        """On the error of `served`, whose own bound is `bound_m`."""
        if self._trusted is not None:
            trusted = self._trusted.coasted(served.time_ns, model)
            bound_m = max(bound_m, abs(served.x[BIAS] - trusted.x[BIAS]) + trusted.bound(model))
        return bound_m + sum(entry.size_at(served.time_ns) for entry in self.entries)

    def _misses(self, step_m: float) -> Iterator[tuple[list[Entry], float]]:
        """Each move, alone and with all the later ones, and how far a step is from undoing it."""
        for i in range(len(self.entries)):
            for moves in (self.entries[i : i + 1], self.entries[i:]):
                moved_m = sum(entry.step_m for entry in moves)
                yield moves, abs(step_m + moved_m) - RETURNED_SHARE * abs(moved_m)
