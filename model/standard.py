"""Tells the standard QP from a changed one.

The banded solver and the test for s = 0 are written for the standard QP, and hold for no other.
"""

import hashlib
from functools import cache
from pathlib import Path

from tsarm.model.errors import BuildError
from tsarm.model.parameters import Parameter

STANDARD = "standard"
_SOURCE = Path(__file__).with_name("qp.py")
# Of the released text of qp.py. While it matches, CVXPY need not be imported to look at the QP.
_KNOWN_DIGEST = "4cc28a6d7c736b6d"


def _digest() -> str:
    return hashlib.sha256(_SOURCE.read_text("utf-8").encode()).hexdigest()[:16]


@cache
def declaration() -> str:
    """`STANDARD`, or a checksum that names the changed declaration."""
    if _digest() == _KNOWN_DIGEST:
        return STANDARD
    from tsarm.model import declared

    return STANDARD if declared.matches_the_standard() else _digest()


def is_standard() -> bool:
    """Whether `qp.declare` states the standard QP."""
    return declaration() == STANDARD


def parameters() -> tuple[Parameter, ...]:
    """Those that the declaration lets a tracker's user set."""
    if is_standard():
        return ()
    from tsarm.model import declared

    return declared.own_parameters()


def require_for_banded() -> None:
    """Refuse to use the banded solver for a QP that it does not solve."""
    if not is_standard():
        raise BuildError(
            f"{_SOURCE} no longer declares the standard QP, and the banded solver can solve no "
            "other; choose --solver sparse"
        )
