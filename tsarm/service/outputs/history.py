"""What the operator needs to know of the past: the alarm's onset, the recent changes, and the mark
that `tsarm accept` leaves. With `--state` it has a small file of its own beside the snapshot."""

import json
import logging
import math
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from tsarm.formats.residual_csv import FIRST_DATED_NS
from tsarm.model.errors import InputError
from tsarm.model.file_version import require_version
from tsarm.model.result import Result, State
from tsarm.model.units import NS_PER_S
from tsarm.report import wording
from tsarm.service.fault_log import FaultLog
from tsarm.service.files import move_aside, write_whole

log = logging.getLogger("tsarm")
_FORMAT, _VERSION = "tsarm-history", 1
_CHANGES = 20  # that are kept
_SAVE_EVERY_S, _SAVE_ONSET_EVERY_S = 300.0, 10.0  # at most, to spare an SD card
_MOST_BYTES = 100_000
_LAST_UNIX_S = 2e11  # a date can be written up to the year 9999


class Change(NamedTuple):
    """One line of the history."""

    unix_s: float
    what: str


@dataclass(frozen=True)
class Mark:
    """Of the last accept."""

    count: int
    """Of all accepts so far."""
    unix_s: float
    """By the host's clock, as are the other times here."""
    what: str
    pull_until_s: float = 0.0
    """Until when a pull that was accepted may still be moving the time."""
    clearing: bool = False
    """The worst case is to be cleared once the warm-up is over."""

    @property
    def pull_is_open(self) -> bool:
        """A pull was accepted while it went on, and nobody has vouched for the time since."""
        return time.time() < self.pull_until_s


def is_alarm(result: Result) -> bool:
    """An alarm goes on through an outage, and a moved pulse is one too."""
    return result.state == State.ATTACK or result.alarm_ends_s > 0


def unix_s(result: Result) -> float:
    """The corrected time, or the host's if the result has no date."""
    return result.utc_ns / NS_PER_S if result.gps_ns >= FIRST_DATED_NS else time.time()


class History:
    """One thread changes it. Others may read it, since its fields are replaced whole."""

    def __init__(self, path: Path | None = None) -> None:
        self.changes: tuple[Change, ...] = ()
        self.onset_s: float | None = None
        self.mark: Mark | None = None
        self._path, self._saved_s = path, -math.inf
        self._fault_log = FaultLog(f"{path} is being written again")
        if path:
            self._load(path)
        self._saved = self._content()
        if self.mark:
            log.warning("at %s, %s", wording.date(self.mark.unix_s), self.mark.what)

    def add(self, result: Result, what: str) -> None:
        """Note a change at the time of this result."""
        self.changes = (*self.changes, Change(unix_s(result), what))[-_CHANGES:]

    def follow(self, result: Result) -> None:
        """Keep the onset up to date."""
        if not is_alarm(result):
            self.onset_s = None
        elif self.onset_s is None:
            self.onset_s = unix_s(result)

    def leave_mark(self, what: str, pull_until_s: float, clearing: bool) -> None:
        """For an accept."""
        count = self.mark.count + 1 if self.mark else 1
        self.mark = Mark(count, time.time(), what, pull_until_s, clearing)
        self.save(now=True)

    def end_clearing(self) -> None:
        """The worst case has been cleared, or must not be any more."""
        self.mark = self.mark and replace(self.mark, clearing=False)
        self.save(now=True)

    def facts(self, now: Result) -> dict[str, Any]:
        """For the status."""
        mark, onset_s = self.mark, self.onset_s if is_alarm(now) else None
        ends = 0 < now.alarm_ends_s < _LAST_UNIX_S / 2
        return {
            "onset_utc": onset_s and wording.date(onset_s),
            "alarm_age_s": onset_s and round(unix_s(now) - onset_s),
            "alarm_ends_utc": wording.date(unix_s(now) + now.alarm_ends_s) if ends else None,
            "changes": [{"utc": wording.date(at_s), "what": what} for at_s, what in self.changes],
            "accepted": mark
            and {
                "count": mark.count,
                "utc": wording.date(mark.unix_s),
                "what": mark.what,
                "pull_open": mark.pull_is_open,
            },
        }

    def save(self, now: bool = False) -> None:
        """If anything has changed, and it is due. A failure leaves the last file whole."""
        waited_s = time.monotonic() - self._saved_s
        if not self._path or not (now or waited_s >= _SAVE_ONSET_EVERY_S):
            return
        content = self._content()
        is_due = now or waited_s >= _SAVE_EVERY_S or content["onset_s"] != self._saved["onset_s"]
        if content == self._saved or not is_due:
            return
        self._saved_s = time.monotonic()
        try:
            write_whole(self._path, json.dumps(content))
        except OSError as error:
            self._fault_log.report(f"cannot write {self._path}: {error.strerror}")
        else:
            self._saved = content
            self._fault_log.clear()

    def _content(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            "version": _VERSION,
            "onset_s": self.onset_s,
            "changes": self.changes,
            "mark": self.mark and asdict(self.mark),
        }

    def _load(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                kept = json.loads(file.read(_MOST_BYTES))
            if kept["format"] != _FORMAT:
                raise ValueError
            require_version(kept["version"], _VERSION)
            changes = tuple(Change(_time(at_s), str(what)) for at_s, what in kept["changes"])
            onset_s = None if kept["onset_s"] is None else _time(kept["onset_s"])
            mark = None
            if (m := kept["mark"]) is not None:
                when_s, until_s = _time(m["unix_s"]), float(m["pull_until_s"])
                mark = Mark(int(m["count"]), when_s, str(m["what"]), until_s, bool(m["clearing"]))
            self.changes, self.onset_s, self.mark = changes, onset_s, mark
        except FileNotFoundError:
            pass
        except InputError as error:
            self._set_aside(path, str(error))
        except (OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
            self._set_aside(path, "it is damaged, or is something else")

    def _set_aside(self, path: Path, reason: str) -> None:
        try:
            outcome = f"it is set aside as {move_aside(path)}"
        except OSError as error:
            self._path, outcome = (
                None,
                f"it cannot be set aside ({error.strerror}), so none is kept",
            )
        log.warning("%s is not a history that this tsarm can read: %s; %s", path, reason, outcome)


def _time(value: float) -> float:
    if not 0 <= value < _LAST_UNIX_S:
        raise ValueError
    return value
