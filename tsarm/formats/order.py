"""Joins files into one recording: it drops what they repeat, and refuses them out of order.

Within a file, tags that jump are left for the tracker to check.
"""

from collections import deque
from collections.abc import Iterator

from tsarm.gnss.gps_time import calendar_text
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import REPEATED_EPOCHS, Observed, Record
from tsarm.model.epoch import ClockEvent, Epoch
from tsarm.model.errors import InputError
from tsarm.model.tuning import LONGEST_GAP_S
from tsarm.model.units import NS_PER_S

_LONGEST_OVERLAP = 20_000  # epochs: more than five hours at 1 Hz
_MOST_HELD = 100  # records between two parts of one epoch


class Order:
    """Give it each file's items in turn."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._last: Epoch | Observed | None = None
        self._began_ns = 0  # of the file before
        self._recent: deque[int] = deque(maxlen=_LONGEST_OVERLAP)

    def file(self, items: Iterator[Epoch | Record], name: str) -> Iterator[Epoch | Record]:
        """One file's items, without the epochs that were already given. With no `name`, they are
        the rest of the file before."""
        begun, overlaps = not name, False
        first: Epoch | Observed | None = None
        last = self._last
        for item in _merged(items, self._notes):
            if not isinstance(item, Epoch | Observed):
                yield item
                continue
            first, last = first or item, self._last
            if last is not None and not begun:
                if item.time_ns <= last.time_ns:
                    overlaps = (
                        overlaps or item.time_ns == last.time_ns or item.time_ns in self._recent
                    )
                    if not overlaps:
                        raise InputError(_backwards(item, last.time_ns, name))
                    self._notes.skip(REPEATED_EPOCHS)
                    continue
                if item.time_ns - last.time_ns > LONGEST_GAP_S * NS_PER_S:
                    item = item._replace(clock_event=ClockEvent.RESTART)  # a log of another day
            elif isinstance(item, Observed) and isinstance(last, Observed) and item.repeats(last):
                self._notes.skip(REPEATED_EPOCHS)
                continue
            begun, self._last = True, item
            self._recent.append(item.time_ns)
            yield item
        if first and last and not begun and first.time_ns <= self._began_ns:
            raise InputError(_backwards(first, last.time_ns, name))  # the same file once more
        self._began_ns = first.time_ns if first else self._began_ns


def _merged(items: Iterator[Epoch | Record], notes: Notes) -> Iterator[Epoch | Record]:
    """With each epoch that is split over several records made one. The order is kept."""
    held: list[Epoch | Record] = []  # an epoch, and what has come since
    try:
        for item in items:
            first = held[0] if held else None
            if isinstance(item, Observed) and isinstance(first, Observed) and item.repeats(first):
                known = {signal.prn for signal in first.signals}
                first.signals.extend(more := [s for s in item.signals if s.prn not in known])
                notes.skip(REPEATED_EPOCHS, int(not more))
                continue
            if isinstance(item, Epoch | Observed) or len(held) > _MOST_HELD:
                yield from held
                held = []
            held.append(item)
    except InputError:
        yield from held
        raise
    yield from held


def _backwards(item: Epoch | Observed, last_ns: int, name: str) -> str:
    if isinstance(item, Observed):
        name, times = item.place, f"from {calendar_text(last_ns)} to {calendar_text(item.time_ns)}"
    else:
        times = f"from {last_ns / NS_PER_S:.3f} to {item.time_ns / NS_PER_S:.3f} s"
    return f"{name}: time runs backwards from the file before, {times}; give files in time order"
