"""Numbers the readings of a phase record on one even time base."""

from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from tsarm.formats.phase.header import Kind
from tsarm.formats.phase.layout import Layout
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival

_REPEATS = 60  # samples back that may be a buffer which is sent again
_REMEMBERED = 4096  # lines, by which two files may overlap
_SAME_COURSE = 1e-4  # s/s, within which a timestamp's fraction has run on
_LONGEST_GAP_S = 30 * 86_400.0  # a time that jumps further is damaged, or was set
_AHEAD = 64  # lines of a file that are asked whether a time was only late
_FEW = 8  # with fewer lines ahead, a rough time shows no single lost line
_HOST_DRIFT = 2e-4  # of a column's clock against the pulse
STEPPED, LOCKED = 1, 2
"""States of linuxptp's servo."""
_SERVO_GAIN, _SERVO_NOISE_PPB = 2.0, 20.0  # more than a locked servo moves for its offsets


class Reading(NamedTuple):
    """One line that fits the layout."""

    value: Decimal
    time: Decimal | None
    steering: float
    servo: tuple[int, float] | None
    """Of ts2phc: the servo's state, and the frequency in ppb that it then takes off the clock."""
    arrival: Arrival | None
    lost: int = 0
    """The lines before it that probably stood for a sample, but held none."""
    doubted: tuple[int, int] = (0, 0)
    """How many fewer samples they may have stood for, and how many more."""

    def outruns(self, last: "Reading", interval_s: float) -> bool:
        """Whether a locked servo's frequency has moved by more than the two offsets explain."""
        if not (self.servo and last.servo and self.servo[0] == last.servo[0] == LOCKED):
            return False
        offsets_ppb = float(abs(self.value) + abs(last.value)) / interval_s
        return abs(self.servo[1] - last.servo[1]) > _SERVO_GAIN * offsets_ppb + _SERVO_NOISE_PPB


class Placed(NamedTuple):
    """A reading, and the intervals since the one before."""

    reading: Reading
    steps: int
    restarted: bool = False
    """The source's count has started again."""
    others: tuple[int, ...] = ()
    """By how much `steps` may be wrong. The phase has to tell."""
    count_s: float | None = None
    """The source's own count."""
    is_bridged: bool = False
    """A sum has gone on across a short gap, by a guess."""


class Timing:
    """For a record with no times: each line is one interval."""

    def __init__(self, layout: Layout, notes: Notes, is_live: bool) -> None:
        self._layout, self._notes, self._is_live = layout, notes, is_live
        self._last: Reading | None = None

    @staticmethod
    def of(layout: Layout, notes: Notes, is_live: bool) -> "Timing":
        """The kind that suits the layout."""
        kind = Timing if layout.columns.time is None else _ByTimes
        return (_ByTimestamps if layout.kind == Kind.TIMESTAMPS else kind)(layout, notes, is_live)

    def add(self, now: Reading) -> Iterator[Placed]:
        """The readings that this one settles."""
        layout, last, (fewer, more) = self._layout, self._last, now.doubted
        same = layout.kind == Kind.PHASE and last is not None and now.value == last.value
        if same and layout.never_repeats:
            self._notes.skip("repeated samples")
            return
        self._last = now
        yield Placed(now, 1 + now.lost, others=(*range(-fewer - same, 0), *range(1, more + 1)))

    def finish(self) -> Iterator[Placed]:
        """Those that still wait."""
        return iter(())

    def correct(self, steps: int) -> None:
        """The phase has shown that the last reading was so many intervals later."""


class _Stamped(Timing):
    """A stamp that does not follow the one before waits for the next, which tells a gap or a
    restart from a damaged line."""

    def __init__(self, layout: Layout, notes: Notes, is_live: bool) -> None:
        super().__init__(layout, notes, is_live)
        self._waiting: deque[Reading] = deque()
        self._ahead = 0  # lines that are always waited for

    def add(self, now: Reading) -> Iterator[Placed]:
        self._waiting.append(now)
        while self._waiting and len(self._waiting) > max(self._ahead, not self._follows()):
            if len(self._waiting) <= _AHEAD and not self._follows() and self._is_catching_up():
                return
            yield from self._next()

    def finish(self) -> Iterator[Placed]:
        while self._waiting:
            yield from self._next()

    def _between(self, earlier: Reading, later: Reading) -> float:
        """In intervals, by their stamps."""
        raise NotImplementedError

    def _place(self, now: Reading) -> Placed | None:
        """None for a repeat."""
        raise NotImplementedError

    def _follows(self) -> bool:
        slack = 1.5 if self._layout.is_rough and self._layout.kind != Kind.TIMESTAMPS else 0.5
        return (
            self._last is not None and abs(self._between(self._last, self._waiting[0]) - 1) < slack
        )

    def _is_catching_up(self) -> bool:
        """Whether the newest line came in a bunch, which may go on."""
        return 0 <= self._between(self._waiting[-2], self._waiting[-1]) + 0.05 < 0.5

    def _next(self) -> Iterator[Placed]:
        follows, now = self._follows(), self._waiting.popleft()
        if not follows and self._is_astray(now):
            self._notes.skip("lines whose time is far from their neighbours'")
            if self._waiting:
                self._waiting[0] = self._waiting[0]._replace(lost=self._waiting[0].lost + 1)
        elif placed := self._place(now):
            self._last = now
            yield placed
        else:
            self._notes.skip("repeated samples")

    def _is_astray(self, now: Reading) -> bool:
        last, then = self._last, [*islice(self._waiting, 2)]
        if last is None:  # a capture may begin in the middle of a line
            apart = [self._between(a, b) for a, b in zip([now, *then], then, strict=False)]
            return bool(apart) and not -_FEW < apart[0] < _FEW * max(
                apart[-1] * (len(apart) > 1), 1
            )
        before = self._between(last, now)
        if not then:
            return abs(before) > _REPEATS
        after, across = self._between(now, then[0]), self._between(last, then[0])
        in_order = before > -0.5 and after > -0.5 and before + after < across + 0.5
        return not in_order and across > -0.5 and abs(after - 1) > abs(across - 2)


class _ByTimes(_Stamped):
    """A host's times may be rounded or late, but are never early. So the promptest of the next
    lines says when a line was due."""

    def __init__(self, layout: Layout, notes: Notes, is_live: bool) -> None:
        super().__init__(layout, notes, is_live)
        self._ahead = 0 if is_live else _AHEAD
        self._seen: dict[tuple[Decimal | None, Decimal], None] = {}
        self._due = 0.0  # of the last reading, in intervals after its own stamp

    def add(self, now: Reading) -> Iterator[Placed]:
        key = now.time, now.value
        if key in self._seen and not (self._layout.is_rough and not self._layout.never_repeats):
            self._notes.skip("repeated samples")
            return
        self._seen[key] = None
        if len(self._seen) > _REMEMBERED:
            self._seen = dict.fromkeys([*self._seen][-_REMEMBERED // 2 :])
        yield from super().add(now)

    def correct(self, steps: int) -> None:
        self._due += steps

    def _between(self, earlier: Reading, later: Reading) -> float:
        assert earlier.time is not None
        assert later.time is not None
        return float(later.time - earlier.time) * self._layout.time_unit_s / self._layout.interval_s

    def _lateness(self, now: Reading) -> float:
        late = before = 0.0
        for count, then in enumerate(self._waiting, 1):
            if (apart := self._between(now, then)) < before - 0.5 or apart > count + 2 * _AHEAD:
                break
            late, before = max(late, count - apart), apart
        return late

    def _place(self, now: Reading) -> Placed | None:
        layout, last = self._layout, self._last
        count_s = float(now.time or 0) * layout.time_unit_s
        stamped = self._between(last, now) if last else 0.0
        if last and abs(stamped - self._due - 1) < 0.25:  # the usual case
            self._due += 1 - stamped
            self._due -= min(max(self._due, -_HOST_DRIFT), _HOST_DRIFT)
            return Placed(now, 1, count_s=count_s)
        late = self._lateness(now)
        if last is None or not -_REPEATS < stamped < _LONGEST_GAP_S / layout.interval_s:
            self._due = -late
            return Placed(now, 1, restarted=last is not None, count_s=count_s)
        passed = stamped - late - self._due
        steps, others = max(round(passed), 1), tuple[int, ...]()
        if layout.is_rough:
            steps -= steps == 2 and len(self._waiting) < _FEW and not now.lost
            others = tuple(k for k in (-1, 1) if steps + k > 0 and abs(steps + k - passed) < 1.25)
        self._due += steps - stamped
        if not layout.is_rough or passed < -0.5:
            self._due = -late
        return Placed(now, steps, False, others, count_s)


class _ByTimestamps(_Stamped):
    """The value's own seconds count the pulses. A TICC's may wrap at a power of ten."""

    def __init__(self, layout: Layout, notes: Notes, is_live: bool) -> None:
        super().__init__(layout, notes, is_live)
        self._modulus_s, self._wrapped_s = layout.modulus_s, 0.0

    def _between(self, earlier: Reading, later: Reading) -> float:
        interval_s, passed_s = self._layout.interval_s, float(later.value - earlier.value)
        if passed_s > -interval_s / 2 or later.value < 0:
            return passed_s / interval_s
        modulus_s = self._modulus_s or 10 ** len(str(int(earlier.value)))
        forward_s = passed_s + modulus_s
        steps = round(forward_s / interval_s)
        runs_on = abs(forward_s - steps * interval_s) < _SAME_COURSE * (1 + forward_s)
        is_near = forward_s < (modulus_s - 1.5 if self._modulus_s else min(modulus_s / 2, _REPEATS))
        wraps = steps == 1 or (steps > 0 and runs_on and is_near)
        return (forward_s if wraps else passed_s) / interval_s

    def _place(self, now: Reading) -> Placed | None:
        layout, last = self._layout, self._last
        if last is None:
            return Placed(now, 1, count_s=float(now.value))
        passed = self._between(last, now)
        steps, restarted = round(passed), False
        if 0 < steps < _LONGEST_GAP_S / layout.interval_s:
            if now.value < last.value:
                self._modulus_s = round(passed * layout.interval_s - float(now.value - last.value))
                self._wrapped_s += self._modulus_s
        elif steps == 0 or (-_REPEATS < steps < 0 and abs(passed - steps) < _SAME_COURSE * -steps):
            return None
        else:
            by_host_s = float((now.time or 0) - (last.time or 0)) * layout.time_unit_s
            steps = round(by_host_s / layout.interval_s) if 0 < by_host_s < _LONGEST_GAP_S else 1
            restarted, self._wrapped_s = True, 0.0
        return Placed(now, max(steps, 1), restarted, count_s=float(now.value) + self._wrapped_s)
