"""The residual CSV: a row for each satellite and epoch."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from tsarm.gnss.leap_table import leap_seconds
from tsarm.gnss.notes import Notes
from tsarm.gnss.records import CUT_RECORDS
from tsarm.model.epoch import SYSTEM_LETTERS, Epoch, Residual, System
from tsarm.model.errors import InputError
from tsarm.model.limits import MAX_TIME_NS
from tsarm.model.spec import MAX_SATELLITES
from tsarm.model.units import NS_PER_S

COLUMNS = ("time_s", "sv", "bias_m", "bias_sigma_m", "drift_mps", "drift_sigma_mps")
# Smaller tags (before 1990) are the input's own count, not seconds since the GPS epoch.
FIRST_DATED_NS = 315_000_000 * NS_PER_S
_MAX_TITLE_LINES = 50
_SYSTEMS = dict(zip(SYSTEM_LETTERS, System, strict=True))
_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null")
_DELIMITERS = ",;\t|"


def _name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip(" \t\r\n\"'#\ufeff\u00a0\u200b").lower())


def _header(line: str) -> tuple[str, list[str]] | None:
    for delimiter in _DELIMITERS:
        names = [_name(cell) for cell in line.split(delimiter)]
        if len(set(names) & set(COLUMNS)) >= 2:
            return delimiter, names
    return None


def recognises(head: str) -> bool:
    """Whether a file that starts so is a residual CSV."""
    return any(map(_header, head.splitlines()[:_MAX_TITLE_LINES]))


class _Layout:
    """Where the columns are, and how numbers are written."""

    def __init__(self, delimiter: str, names: list[str]) -> None:
        needed = COLUMNS if set(COLUMNS[4:]) & set(names) else COLUMNS[:4]
        if missing := [column for column in needed if column not in names]:
            raise ValueError(
                f"the header lacks {', '.join(missing)}; it should be {','.join(COLUMNS)}"
            )
        if twice := [column for column in needed if names.count(column) > 1]:
            raise ValueError(f"the header has {twice[0]} twice; remove one")
        self.delimiter, self.names = delimiter, names
        self._places = [names.index(column) for column in needed]
        self.least_cells = max(self._places[:4]) + 1

    def split(self, line: str) -> list[str]:
        """A line's cells."""
        if '"' in line:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(self.delimiter)

    def fields(self, cells: list[str]) -> list[str]:
        """The cells in the order of `COLUMNS`."""
        if len(cells) < self.least_cells or "".join(cells[len(self.names) :]).strip():
            raise ValueError(
                f"{len(cells)} fields where the header has {len(self.names)}; mend the row"
            )
        cells += [""] * (len(self.names) - len(cells))
        return [cells[place].strip() for place in self._places]

    def plain(self, cell: str) -> str:
        """A number with a decimal point and an ASCII minus."""
        cell = cell.replace("\u2212", "-")
        return cell if self.delimiter == "," else cell.replace(",", ".")

    def time_ns(self, cell: str) -> int:
        """Exactly, since a double holds GPS seconds only to 200 ns."""
        try:
            seconds = Decimal(self.plain(cell))
            if seconds.copy_abs() <= MAX_TIME_NS // NS_PER_S:
                return round(seconds * NS_PER_S)
        except InvalidOperation:
            pass
        raise ValueError(f"time_s is {cell[:40]!r}; it must be seconds, within 4e9 of zero")

    def residual(self, cells: list[str]) -> Residual | None:
        """None for a row that only marks an epoch with no signal, or a satellite that is
        missing."""
        if cells[0].lower() in _MISSING:
            return None
        values: list[Any] = []
        for column, cell in zip(
            COLUMNS[2:],
            cells[:2] if "".join(cells[2:3]).lower() in _MISSING else cells,
            strict=False,
        ):
            try:
                values.append(float(self.plain(cell)))
            except ValueError:
                raise ValueError(f"{column} is {cell[:40]!r}; it must be a plain number") from None
        residual = Residual(*values)
        if fault := residual._fault():
            raise ValueError(fault)
        return residual


def read(lines: Iterator[tuple[int, str]], name: str, notes: Notes) -> Iterator[Epoch]:
    """The file's epochs, in order."""
    rows = _rows(lines, name, notes)
    time_ns: int | None = None
    seen: dict[object, Residual] = {}
    for number, tag_ns, sv, residual in rows:
        if time_ns is not None and tag_ns != time_ns:
            yield _epoch(time_ns, seen.values())
            if tag_ns < time_ns:
                raise InputError(
                    f"{name}, line {number}: time runs backwards, from {time_ns / 1e9:.3f} to "
                    f"{tag_ns / 1e9:.3f} s; sort the rows by time_s, or split the file there"
                )
            seen = {}
        time_ns = tag_ns
        if residual is not None and sv in seen:
            notes.skip("repeated rows of a satellite in one epoch")
        elif residual is not None:
            system = _SYSTEMS.get(sv[:1].upper()) if sv[1:].strip().isdigit() else None
            seen[sv or number] = residual._replace(system=system) if system else residual
        if len(seen) > MAX_SATELLITES and _most_of_a_system(seen.values()) > MAX_SATELLITES:
            raise InputError(
                f"{name}, line {number}: over {MAX_SATELLITES} satellites in one epoch"
            )
    if time_ns is not None:
        yield _epoch(time_ns, seen.values())


def _most_of_a_system(residuals: Iterable[Residual]) -> int:
    return max(Counter(residual.system for residual in residuals).values())


def _epoch(time_ns: int, residuals: Iterable[Residual]) -> Epoch:
    return Epoch(time_ns, list(residuals), leap_seconds(time_ns), elapsed_error_s=math.inf)


def _rows(
    lines: Iterator[tuple[int, str]], name: str, notes: Notes
) -> Iterator[tuple[int, int, str, Residual | None]]:
    number, tag, tag_ns = 1, None, 0
    try:
        for number, line in itertools.islice(lines, _MAX_TITLE_LINES):  # noqa: B007
            if found := _header(line):
                layout = _Layout(*found)
                break
        else:
            raise ValueError(f"no header; it should be {','.join(COLUMNS)}")
        for number, line in lines:
            if not line.strip(' \t\n",;|\x1a\0') or line.startswith("#"):
                continue
            cells = layout.split(line)
            if not line.endswith("\n") and _cut_short(layout, cells):
                notes.skip(CUT_RECORDS)
                return
            if "_" in line and _header(line) == found:  # files joined end to end
                continue
            time, sv, *values = layout.fields(cells)
            if time != tag:
                tag, tag_ns = time, layout.time_ns(time)
            yield number, tag_ns, sv, layout.residual(values)
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(f"{name}, line {number}: {error}") from None


def _cut_short(layout: _Layout, cells: list[str]) -> bool:
    """Whether a last line with no newline stops before its row is whole."""
    try:
        layout.residual(layout.fields(cells.copy())[2:])
    except ValueError:
        return len(cells) < len(layout.names) or not cells[-1].strip("0.,+- ")
    return len(cells) < len(layout.names)
