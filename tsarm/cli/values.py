"""Turns the text of a flag into its value, or says what is wrong with it."""

import argparse
import math
import re
from contextlib import suppress
from datetime import date

_WAIT_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_BYTES = {"k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30, "": 1}
_SMALLEST_RECORD_BYTES = 100_000  # about a minute of a receiver's messages


def triple(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != 3 or not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers with commas between")
    return values


def day(text: str) -> date:
    with suppress(ValueError):
        if date(1980, 1, 6) <= (given := date.fromisoformat(text)) < date(2090, 1, 1):
            return given
    raise argparse.ArgumentTypeError(f"{text!r} is not a YYYY-MM-DD of the GPS era")


def positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def gain(text: str) -> float:
    """A DAC's is negative if a higher code makes the clock slower."""
    return -positive(text[1:]) if text.startswith("-") else positive(text)


def share(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (part := float(text.removesuffix("%")) / (100 if "%" in text else 1)) <= 0.25:
            return part
    raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 0.25, such as 0.05 or 5%")


def endpoint(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", text)
    if not found or not 0 < int(found[2]) < 65_536:
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT or HOST:PORT")
    return found[1] or "127.0.0.1", int(found[2])


def seconds(text: str) -> float:
    number, unit = re.findall(r"(?s)^(.*?) *([mun]?s|)$", text)[0]
    with suppress(ValueError):
        if 0 < float(number) < math.inf:
            return float(number) * {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(unit, 1.0)
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 500ns, 1us or 1e-6")


def wait(text: str) -> float:
    number, unit = re.findall(r"(?s)^(.*?) *(s|min|m|h|d|)$", text)[0]
    with suppress(ValueError):
        if (wait_s := float(number) * _WAIT_UNITS_S[unit]) >= 1:
            return wait_s
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a time of a second or more, such as 90s, 30min, 12h, 7d or inf"
    )


def delay(text: str) -> float:
    if re.fullmatch(r"0(\.0*)? *([mun]?s)?", text):
        return 0.0
    if (size_s := seconds(text.removeprefix("-"))) > 1e-3:
        raise argparse.ArgumentTypeError(f"{text!r} is over a millisecond; give a unit, as in 50ns")
    return -size_s if text.startswith("-") else size_s


def allowance(text: str) -> float:
    if (size_s := delay(text)) < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is negative; it holds for both directions")
    return size_s


def unit(text: str) -> int:
    if not (re.fullmatch("[0-9]{1,3}", text) and int(text) < 256):
        raise argparse.ArgumentTypeError(f"{text!r} is not a unit from 0 to 255")
    return int(text)


def baud(text: str) -> int:
    if not re.fullmatch("[1-9][0-9]{2,6}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a baud rate")
    return int(text)


def size(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) *([kmg]i?|)b?", text.lower())
    if found and (count := round(float(found[1]) * _BYTES[found[2]])) >= _SMALLEST_RECORD_BYTES:
        return count
    raise argparse.ArgumentTypeError(f"{text!r} is not a size of 100kB or more, such as 2GB")
