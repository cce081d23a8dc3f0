"""What a reader passed over or wants the user to know."""

from collections import Counter
from collections.abc import Callable

from tsarm.gnss.leap_table import Leap
from tsarm.gnss.records import DAMAGED_RECORDS, OTHER_SIGNALS
from tsarm.gnss.signs import History
from tsarm.model.epoch import System


class Notes:
    """Counts what was skipped, and keeps each distinct warning once."""

    def __init__(
        self,
        on_warning: Callable[[str], object] = lambda _: None,
        tell: Callable[[str], object] = lambda _: None,
    ) -> None:
        self.tell = tell
        """Says what a reader has made of its input."""
        self.skipped: Counter[str] = Counter()
        self.warnings: dict[str, str] = {}
        self.steered = False
        """The log says that the receiver steers its clock."""
        self.leaps: set[Leap] = set()
        """Those past the end of the table that the log has announced."""
        self.signs = History()
        self.unread: set[System] = set()
        """The systems of which the log has observations that tsarm does not read."""
        self.left_out: list[Counter[str]] = [Counter() for _ in System]
        """For each system and reason, the epochs in which the system did not check the time."""
        self._on_warning, self._first_damage = on_warning, ""

    def skip(self, what: str, count: int = 1) -> None:
        """Count `what`, a plural such as "damaged frames"."""
        if count:
            self.skipped[what] += count

    def skip_signals(self, system: int | None, count: int = 1) -> None:
        """Count observations of signals that tsarm does not read. None is any other system."""
        self.skip(OTHER_SIGNALS, count)
        if count and system is not None:
            self.unread.add(System(system))

    def damaged(self, place: str, fault: Exception | str) -> None:
        """Count a damaged record, and keep what was wrong with the first."""
        self.skip(DAMAGED_RECORDS)
        told = isinstance(fault, str | ValueError) and "negative shift" not in str(fault)
        what = str(fault)[:200] if told else "its fields do not fit its kind or its length"
        self._first_damage = self._first_damage or f" (the first: {place}: {what})"

    def warn(self, topic: str, message: str) -> None:
        """Say `message`, unless something was already said on `topic`."""
        if topic not in self.warnings:
            self.warnings[topic] = message
            self._on_warning(message)

    def skipped_text(self) -> str:
        """One line for everything skipped; empty if nothing was."""
        return "; ".join(
            f"{what}: {count:,}" + self._first_damage * (what == DAMAGED_RECORDS)
            for what, count in self.skipped.most_common()
        )
