"""The output CSV: a row for each epoch."""

import itertools
import math
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Self, TextIO

import numpy as np

from tsarm.formats.residual_csv import FIRST_DATED_NS
from tsarm.gnss.leap_table import Leap, table
from tsarm.model.result import Cause, State
from tsarm.model.units import GPS_EPOCH_UNIX_S, NS_PER_M, NS_PER_S, Rows

FIRST_HEADER = "time_s,utc,satellites,state,measured_bias_ns,bias_ns,drift_ppb,attack_ns,bound_ns\n"
HEADER = FIRST_HEADER.replace("\n", ",cause,worst_case_ns\n")
_NEAR_LEAP_NS = 10 * NS_PER_S
_CAUSES = [cause._word for cause in Cause]
_STATES = [state.name.lower() for state in State]


def seconds_text(time_ns: int) -> str:
    """A time tag in seconds, exactly and without trailing zeros."""
    whole, fraction = divmod(abs(time_ns), NS_PER_S)
    return f"{'-' * (time_ns < 0)}{whole}.{fraction:09d}".rstrip("0").rstrip(".")


def utc_texts(rows: Rows, announced: Iterable[Leap] = ()) -> list[str]:
    """Each row's corrected time in ISO 8601; empty without a date or before any measurement."""
    known = (rows["gps_ns"] >= FIRST_DATED_NS) & np.isfinite(rows["bound_m"])
    gps_ns, utc_ns, inserted = rows["gps_ns"], rows["utc_ns"].copy(), np.zeros(len(rows), bool)
    # An epoch's count goes by its tag, which near a leap second may lie on the other side of it.
    leaps = sorted({*table().leaps, *announced})
    for before, leap in itertools.pairwise(leaps):
        if (near := abs(gps_ns - leap.from_ns) < _NEAR_LEAP_NS).any():
            after = gps_ns >= leap.from_ns - NS_PER_S * (leap.leap_s > before.leap_s)
            leap_s = np.where(after, leap.leap_s, before.leap_s)
            utc_ns = np.where(near, gps_ns + (GPS_EPOCH_UNIX_S - leap_s) * NS_PER_S, utc_ns)
            inserted |= after & (gps_ns < leap.from_ns)
    stamps = np.datetime_as_string(utc_ns.astype("datetime64[ns]"), timezone="UTC")
    texts: list[str] = np.where(known, stamps, "").tolist()
    for at in np.flatnonzero(inserted):
        texts[at] = texts[at].replace("T23:59:59", "T23:59:60")
    return texts


def format_rows(rows: Rows, announced: Iterable[Leap] = ()) -> str:
    """Result rows as CSV lines. What is not known is left empty."""
    names = ("measured_bias_m", "bias_m", "drift_mps", "attack_m", "bound_m", "worst_case_m")
    values = np.stack([rows[name] for name in names], axis=1) * NS_PER_M
    lines = []
    for (time_ns, satellites, state, cause), utc, (
        measured,
        bias,
        drift,
        attack,
        bound,
        worst,
    ) in zip(
        rows[["time_ns", "satellites", "state", "cause"]].tolist(),
        utc_texts(rows, announced),
        values.tolist(),
        strict=True,
    ):
        said = "" if math.isnan(measured) else f"{measured:.3f}"
        made = ",,," if math.isinf(bound) else f"{bias:.3f},{drift:z.4f},{attack:z.3f},{bound:.3f}"
        why = f"{_CAUSES[cause]},{'' if math.isinf(bound) else f'{worst:.3f}'}"
        start = f"{seconds_text(time_ns)},{utc},{satellites},{_STATES[state]}"
        lines.append(f"{start},{said},{made},{why}\n")
    return "".join(lines)


class Writer:
    """Opens its file at the first row with a time in it, so a run that produces nothing
    destroys nothing."""

    def __init__(self, path: Path | None, announced: Collection[Leap] = ()) -> None:
        self._path, self._announced = path, announced
        self._file: TextIO | None = None
        self._held: list[Rows] = []

    def write(self, rows: Rows) -> None:
        """Append rows; the path `-` is standard output."""
        if self._path is None or not len(rows):
            return
        self._held.append(rows)
        if self._file is None:
            if not np.isfinite(rows["bound_m"]).any():
                return
            to_terminal = str(self._path) == "-"
            self._file = (
                sys.stdout if to_terminal else self._path.open("w", encoding="ascii", newline="")
            )
            self._file.write(HEADER)
        held, self._held = self._held, []
        self._file.writelines(format_rows(part, self._announced) for part in held)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file not in (None, sys.stdout):
            self._file.close()
