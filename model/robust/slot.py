"""One epoch of the robust profile's window."""

from dataclasses import dataclass

from tsarm.model.fuse import Fused
from tsarm.model.units import DRIFT


@dataclass
class Slot:
    """A measurement, and the flags of the step that led to it."""

    time_ns: int
    fused: Fused
    gated: int = 0
    """Flags that the step got from its innovation. They are never revised."""
    found: int = 0
    """Flags that the step got from the QP. A later window may revise them."""
    used: int = 0
    """Flags that the refit was given: both of the above, with short holes closed."""
    own_jump: bool = False
    """The receiver moved its clock in that step."""

    @property
    def has_doppler(self) -> bool:
        """Whether the drift was measured."""
        return bool(self.fused.precision[DRIFT])

    def since_s(self, earlier: "Slot") -> float:
        """The time since another slot."""
        return (self.time_ns - earlier.time_ns) * 1e-9
