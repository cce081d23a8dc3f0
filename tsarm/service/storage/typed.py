"""Builds a record from JSON, and holds each field to the type that the record declares."""

import inspect
import reprlib
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from tsarm.model.errors import InputError

_LARGEST = 2**63  # no time, count or length that the service keeps is this large
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def damaged(place: str, wanted: str, value: object) -> InputError:
    """For a field that holds something else."""
    return InputError(f"it is damaged: {place} must be {wanted}, not {reprlib.repr(value)}")


def typed(kind: Any, value: Any, place: str) -> Any:
    """`value` as a `kind`, which is a plain type, a list, a tuple of one type, a dict, a dataclass
    or a named tuple, or one of those or None. `place` names it in an `InputError`."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union):
        (present,) = set(inner) - {NoneType}
        return None if value is None else typed(present, value, place)
    if origin in (list, tuple):
        if not isinstance(value, list):
            raise damaged(place, "a list", value)
        return origin(typed(inner[0], item, f"{place}[{n}]") for n, item in enumerate(value))
    if origin is dict:
        if not isinstance(value, dict):
            raise damaged(place, "a table", value)
        return value
    if kind not in _WORDS:
        return _record(kind, value, place)
    if not _is_plain(kind, value):
        raise damaged(place, _WORDS[kind], value)
    return kind(value)


def _is_plain(kind: type, value: Any) -> bool:
    if kind is str:
        return isinstance(value, str)
    if kind is bool:
        return value in (False, True)
    number = type(value) in (int, float) and abs(value) < _LARGEST
    return number and (kind is float or value == int(value))


def _record(kind: type, value: Any, place: str) -> Any:
    """JSON has a record's fields by name, or for a named tuple also in order."""
    signature, hints = inspect.signature(kind), get_type_hints(kind)
    in_order = isinstance(value, list) and issubclass(kind, tuple)
    if not (in_order or isinstance(value, dict)):
        raise damaged(place, "a table", value)
    try:
        given = signature.bind(*value) if in_order else signature.bind(**value)
    except TypeError as error:
        raise InputError(f"it is damaged: {place} has the wrong fields ({error})") from None
    return kind(**{n: typed(hints[n], v, f"{place}.{n}") for n, v in given.arguments.items()})
