"""What a reader passed over or wants the user to know."""

from collections import Counter
from collections.abc import Callable


class Notes:
    """Counts what was skipped, and keeps each distinct warning once."""

    def __init__(self, on_warning: Callable[[str], object] = lambda _: None) -> None:
        self.skipped: Counter[str] = Counter()
        self.warnings: dict[str, str] = {}
        self.steered = False
        """The log says that the receiver steers its clock."""
        self._on_warning = on_warning

    def skip(self, what: str, count: int = 1) -> None:
        """Count `what`, a plural such as "damaged frames"."""
        if count:
            self.skipped[what] += count

    def warn(self, topic: str, message: str) -> None:
        """Say `message`, unless something was already said on `topic`."""
        if topic not in self.warnings:
            self.warnings[topic] = message
            self._on_warning(message)

    def skipped_text(self) -> str:
        """One line for everything skipped; empty if nothing was."""
        return "; ".join(f"{what}: {count:,}" for what, count in self.skipped.most_common())
