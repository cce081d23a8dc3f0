"""What is fixed when C is generated (`Spec`) and what is chosen when it runs (`Settings`)."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath

from tsarm.model.errors import InputError, require_flag, require_integer, require_number
from tsarm.model.limits import LEAST_WAIT_S, MIN_WINDOW, PAPER_LAMBDA_RANGE
from tsarm.model.oscillator import AUTO, Oscillator
from tsarm.model.tuning import HOLD_S, LONGEST_ATTACK_S, PAPER_LAG, PAPER_LAMBDA

MAX_SATELLITES = 64
# Largest window for each back end. QOCOGEN unrolls its factorisation, and compilers give up first.
MAX_WINDOW = {"osqp": 200, "qocogen": 100, "banded": 1000, "sparse": 200}
PROFILES = ("robust", "paper")  # in the order of tsarm_profile_t
RECEIVER_STEPS = ("auto", "declared", "any")  # in the order of tsarm_receiver_steps_t
DEFAULT_PREFIX = "tsarm"
_PREFIX = r"[A-Za-z][A-Za-z0-9_]{0,30}(?<!_)"


def _require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _require_oscillator(value: object) -> None:
    if not isinstance(value, Oscillator):
        name = str(value) if isinstance(value, str | PurePath) else "tcxo"
        raise InputError(
            f"oscillator must be an Oscillator, such as tsarm.load_oscillator({name!r}), "
            f"not {value!r}"
        )


def _require_waits(hold_s: object, longest_attack_s: object) -> None:
    for name, value in (("hold_s", hold_s), ("longest_attack_s", longest_attack_s)):
        if not (isinstance(value, Real) and value == math.inf):
            require_number(name, value, LEAST_WAIT_S, math.inf)


@dataclass(frozen=True)
class Spec:
    """The size and back end of a generated C library."""

    window: int = 50
    satellites: int = 32
    solver: str = "osqp"
    unfused: bool = False
    """Give the solver every satellite instead of their weighted mean."""
    oscillator: Oscillator = AUTO
    """The oscillator of `tsarm_default_config()`."""
    prefix: str = DEFAULT_PREFIX
    """Takes the place of `tsarm` in every C name, so that two trees can share one program."""
    hold_s: float = HOLD_S
    longest_attack_s: float = LONGEST_ATTACK_S
    """The waits of `tsarm_default_config()`."""

    def __post_init__(self) -> None:
        _require_waits(self.hold_s, self.longest_attack_s)
        _require_oscillator(self.oscillator)
        _require_choice("solver", self.solver, MAX_WINDOW)
        require_flag("unfused", self.unfused)
        require_integer(
            f"window for {self.solver}", self.window, MIN_WINDOW, MAX_WINDOW[self.solver]
        )
        require_integer("satellites", self.satellites, 1, MAX_SATELLITES)
        if self.unfused and self.solver == "banded":
            raise InputError("the banded solver always fuses; --unfused needs another solver")
        if not isinstance(self.prefix, str) or not re.fullmatch(_PREFIX, self.prefix):
            raise InputError(
                "prefix must be a letter and up to 30 more letters, digits or underscores, and not "
                f"end in an underscore; {self.prefix!r} is not"
            )

    @property
    def name(self) -> str:
        """A folder name, such as `osqp_L50_N32`."""
        size = f"{self.solver}_L{self.window}_N{self.satellites}" + "_unfused" * self.unfused
        return size if self.prefix == DEFAULT_PREFIX else f"{self.prefix}_{size}"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a tracker runs."""

    profile: str = "robust"
    window: int = 50
    lag: int | None = None
    """Paper profile: epochs between solves. By default 10, or 1 in a window of 10 or fewer."""
    oscillator: Oscillator = AUTO
    paper_lambda: float = PAPER_LAMBDA
    max_iterations: int = 0
    """Cap on one try at a solve; 0 for the back end's own."""
    hold_s: float = HOLD_S
    """A disputed alarm ends after this long. It may be infinite."""
    longest_attack_s: float = LONGEST_ATTACK_S
    """A refuted one after this long, once it is within the clock's reach. It may be infinite."""
    receiver_steps: str = "auto"
    """Which undeclared steps count as the receiver's own, as `tsarm_receiver_steps_t` describes."""

    def __post_init__(self) -> None:
        _require_waits(self.hold_s, self.longest_attack_s)
        _require_oscillator(self.oscillator)
        _require_choice("receiver_steps", self.receiver_steps, RECEIVER_STEPS)
        _require_choice("profile", self.profile, PROFILES)
        require_integer("window", self.window, MIN_WINDOW, max(MAX_WINDOW.values()))
        require_integer("lag", self._paper_lag, 1, self.window - 1)
        require_number("paper_lambda", self.paper_lambda, *PAPER_LAMBDA_RANGE)
        require_integer("max_iterations", self.max_iterations, 0, 2**31 - 1)

    @property
    def _paper_lag(self) -> int:
        """`lag` with its default filled in."""
        default = PAPER_LAG if self.window > PAPER_LAG else 1
        return default if self.lag is None else self.lag


def require_settings(settings: object) -> None:
    """Refuse anything but `Settings` or None."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings must be a tsarm.Settings, not {settings!r}")
