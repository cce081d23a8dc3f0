"""The witnesses, and the one interface that they share.

Each reads a `View` of the epoch and gives a `Finding`. It changes nothing outside itself: what it
wants done to the output, it asks of `decide`.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, Protocol

from tsarm.model.epoch import Epoch
from tsarm.model.evidence import Evidence
from tsarm.model.oscillator import Oscillator
from tsarm.model.robust.clock import Clock
from tsarm.model.robust.estimator import Taken
from tsarm.model.robust.ledger import Ledger
from tsarm.model.robust.refit import Refit
from tsarm.model.robust.slot import Slot
from tsarm.model.robust.stability import Stability
from tsarm.model.spec import Settings

if TYPE_CHECKING:
    from tsarm.model.robust.witnesses.oscillator import Disagreement

Size = IntEnum("Size", ["NONE", "USUAL", "DISPUTED", "REFUTED"], start=0)
"""Of a disagreement. It only grows."""


class Action(IntEnum):
    """What is done to the output. Of several that are asked for, the last in this list wins."""

    NONE = 0
    FOLLOW = 1
    """It moves onto the satellites."""
    RETURN = 2
    """It goes back to a checkpoint."""
    RESTART = 3
    """It is forgotten, and a warm-up begins."""


class Finding(NamedTuple):
    """What a witness says about an epoch."""

    evidence: Evidence = Evidence()
    wait_s: float = 0.0
    """Until its objection ends by waiting. Infinite while there is present evidence."""
    holds: bool = False
    """Until then the output may not follow the satellites."""
    sees_spoofer: bool = False
    """So no pull can be put down to the clock."""
    asks: Action = Action.NONE
    checkpoint: tuple[Refit, Slot] | None = None
    """To return to."""


@dataclass
class View:
    """What a witness may read."""

    epoch: Epoch
    time_ns: int
    """The epoch's place on the timeline."""
    settings: Settings
    model: Oscillator
    """The oscillator as it has been learnt."""
    stability: Stability
    ledger: Ledger
    disagreement: "Disagreement"
    findings: list[Finding]
    """The latest of each witness."""
    slots: list[Slot]
    before: Clock
    """The output before this epoch."""
    taken: Taken
    shown_m: float | None = None
    """The bias that the satellites show against the epoch's tag, if they show one."""
    offset_m: float = 0.0
    """What to add to the output's bias to have it against that tag."""


class Check(Protocol):
    """A witness."""

    def test(self, view: View) -> Finding:
        """Called for every epoch, with or without a measurement."""
