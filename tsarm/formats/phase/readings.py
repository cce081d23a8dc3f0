"""Turns each line into a reading by the record's layout, or finds that it holds none."""

from collections import deque
from decimal import Decimal

from tsarm.formats.phase import lines
from tsarm.formats.phase.columns import FASTEST
from tsarm.formats.phase.header import Header, Kind
from tsarm.formats.phase.layout import Layout
from tsarm.formats.phase.lines import Form, Line
from tsarm.formats.phase.timing import Reading
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import Arrival
from tsarm.model.errors import InputError

_MOST_ODD = 3  # lines in a row; with more, the record itself has changed
_MOST_DOUBTED = 8  # intervals that the phase is asked about
_MOST_CHANNELS = 16


class Readings:
    """Each reading also tells of the lines before it that held none."""

    def __init__(self, layout: Layout, others: list[str], notes: Notes, skips_blanks: bool) -> None:
        self._layout, self._notes, self._skips_blanks = layout, notes, skips_blanks
        self._others = deque(others, maxlen=_MOST_CHANNELS)
        self._last: Reading | None = None
        self._lost = self._fewer = self._more = self._odd = 0

    def of(self, text: str, arrival: Arrival | None, name: str, number: int) -> Reading | None:
        """Raises `InputError` at a header that no longer fits the layout."""
        layout = self._layout
        line = lines.parse(text, layout.decimal_comma)
        if line and line.shape == layout.shape and (found := self._reading(line, text, arrival)):
            self._last, self._lost, self._fewer, self._more = found, 0, 0, 0
            return found
        form, _, channel, _ = layout.shape
        is_another = line is not None and line.channel not in ("", channel) and line.form == form
        if line and is_another and form == Form.COLUMNS and line.channel not in self._others:
            self._others.append(line.channel)  # a name that is seen once may be a damaged one
            is_another = False
        if line and is_another:
            self._notes.skip("samples of other channels", int(not line.is_second_choice))
        elif form == Form.COLUMNS:
            self._hold_none(text, line, f"{name}, line {number:,}")
        elif line and line.form == form and not line.is_second_choice:
            self._notes.damaged(f"{name}, line {number:,}", "it is cut, or far from its neighbours")
        return None

    def _hold_none(self, text: str, line: Line | None, place: str) -> None:
        self._require_the_same(text, place)
        if lines.is_comment(text) or (self._skips_blanks and not text.strip()):
            return
        if self._last is None and not line:  # a title
            return
        if text.strip():
            self._notes.damaged(place, "it holds no sample")
        if lines.marks_a_gap(text) or text.strip() == "0":
            self._lost += 1
        elif text.strip()[:1] in tuple("0123456789+-."):  # a part of one line, or parts of two
            self._lost, self._fewer, self._more = self._lost + 1, self._fewer + 1, self._more + 1
        else:
            self._more += 1

    def _require_the_same(self, text: str, place: str) -> None:
        said, kind = Header(), self._layout.kind
        said.read(text)
        if self._last and said.kind and (said.kind, kind) != (kind, kind):
            raise InputError(
                f"{place}: from here on it holds {said.kind.value}; run each part alone"
            )

    def _reading(self, line: Line, text: str, arrival: Arrival | None) -> Reading | None:
        cells, (time_at, value_at, steering_at) = line.cells, self._layout.columns
        time = None if time_at is None else cells[time_at]
        value, steering = cells[value_at], Decimal(0) if steering_at is None else cells[steering_at]
        if value is None or steering is None or (time is None and time_at is not None):
            return None
        servo = None
        if line.form == Form.SERVO:
            servo = (int(cells[2] or 0), float(cells[3] or 0)) if len(cells) > 2 else (0, 0.0)
        doubted = min(self._fewer, _MOST_DOUBTED), min(self._more, _MOST_DOUBTED)
        found = Reading(value, time, float(steering), servo, arrival, self._lost, doubted)
        if self._is_impossible(found):
            return None
        self._odd = self._odd + 1 if self._is_odd(found, text) else 0
        return None if 0 < self._odd <= _MOST_ODD else found

    def _is_impossible(self, now: Reading) -> bool:
        """A step shows in a frequency as one odd value. So only those are dropped that no clock
        gives, and a 0 among others that are far from it, with which Stable32 marks a gap."""
        layout = self._layout
        if layout.kind == Kind.FREQUENCY:
            is_a_gap = not now.value and not layout.has_zeros
            return is_a_gap or abs((now.value - layout.usual) * layout.scale) > FASTEST
        if layout.kind == Kind.PERIOD:
            periods = float(now.value / layout.usual)
            return not (0.5 < periods < 1e6 and abs(periods - round(periods)) < FASTEST)
        return False

    def _is_odd(self, now: Reading, text: str) -> bool:
        """Whether its last number seems to be cut."""
        last, digits = self._last, self._layout.digits
        if digits is not None:
            return lines.digits(text) < digits
        return last is not None and now.outruns(last, self._layout.interval_s)
