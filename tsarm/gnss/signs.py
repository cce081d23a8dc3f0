"""The signs of a take-over in the signals themselves, as `tsarm_signs.h` computes them."""

from collections.abc import Callable
from typing import NamedTuple

from tsarm.bindings.raw import SignalFields, Watch
from tsarm.gnss.records import UNKNOWN, Observed, ReceiverWarning, Signal
from tsarm.gnss.systems import PER_SYSTEM
from tsarm.model.limits import MAX_TIME_NS


class Signs(NamedTuple):
    """One epoch's test ratios. Each is suspect from 1 on, and NaN if nothing was measured."""

    code_minus_carrier: float = UNKNOWN
    cn0_rise: float = UNKNOWN
    bands: float = UNKNOWN
    spoofing_flag: float = UNKNOWN
    jamming_flag: float = UNKNOWN


def signal_fields(signal: Signal) -> SignalFields:
    """A reader's signal as the C takes it."""
    system, number = divmod(signal.prn, PER_SYSTEM)
    first_m, second_m = signal.pseudorange_m, signal.pseudorange_m + signal.band_gap_m
    return system, number, first_m, second_m, signal.phase_m, signal.cn0_dbhz, signal.lock


class Monitor:
    """Takes one receiver's epochs and warnings in order."""

    def __init__(self) -> None:
        self._watch = Watch()
        self._sources: dict[str, int] = {}  # a number for each kind of message

    def hear(self, warning: ReceiverWarning) -> None:
        """It holds from the next epoch on."""
        source = self._sources.setdefault(warning.message, len(self._sources))
        self._watch.warn(warning.of_spoofing, source, warning.level)

    def signs(self, observed: Observed) -> tuple[Signs, float]:
        """The epoch's signs, and the `signal_test_ratio` that they give."""
        if abs(observed.time_ns) > MAX_TIME_NS:  # the tracker refuses it, and names the epoch
            return Signs(), 0.0
        signals = [*map(signal_fields, observed.signals)]
        *ratios, test_ratio = self._watch.step(observed.time_ns, observed.clock_event, signals)
        return Signs(*ratios), test_ratio


class Sighting(NamedTuple):
    """Of one sign, over a whole run."""

    first_ns: int
    epochs: int
    largest_ratio: float


class History:
    """Which signs were seen."""

    def __init__(self) -> None:
        self.sightings: dict[str, Sighting] = {}
        """By the names of `Signs`."""
        self.listener: Callable[[Signs], None] | None = None
        """Is given every epoch's, for a plot."""

    def add(self, time_ns: int, signs: Signs) -> None:
        """Take the next epoch's."""
        if self.listener:
            self.listener(signs)
        for name, ratio in zip(Signs._fields, signs, strict=True):
            if ratio >= 1:
                first_ns, epochs, largest = self.sightings.get(name, (time_ns, 0, 0.0))
                self.sightings[name] = Sighting(first_ns, epochs + 1, max(largest, ratio))
