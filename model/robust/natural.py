"""The part of the attack estimate that jumps of the crystal's own frequency could have made.

Such a jump looks just like a steady drag, so the bound has to cover it.
"""

from dataclasses import dataclass


@dataclass
class Natural:
    """An episode is one run of flags on the drift."""

    bias_m: float = 0.0
    """From the episodes that are over."""
    drift_mps: float = 0.0
    episode_m: float = 0.0
    """From the present episode."""
    attack_m: float = 0.0
    """The attack estimate at the epoch before."""
    settled_mps: float = 0.0
    """The attack's drift before the present episode."""
    beyond: bool = False
    """The present episode is more than any natural jump."""

    def advance(self, dt_s: float, attack_m: float) -> float:
        """Take the next estimate, and give what the present episode has added to it."""
        gained_m = attack_m - self.attack_m - self.settled_mps * dt_s
        self.attack_m = attack_m
        self.bias_m += self.drift_mps * dt_s
        return gained_m

    def extend_episode(self, gained_m: float, beyond: bool) -> None:
        """For an epoch within an episode."""
        self.beyond |= beyond
        self.episode_m = 0.0 if self.beyond else self.episode_m + gained_m

    def settle(self, pull_mps: float, max_jump_mps: float, attacked: list[bool]) -> None:
        """For an epoch outside one. `attacked` says if the attack has a bias and a drift."""
        change_mps = pull_mps - self.settled_mps
        if not self.beyond and abs(change_mps) <= max_jump_mps:
            self.drift_mps += change_mps
        self.bias_m = self.bias_m + self.episode_m if attacked[0] else 0.0
        self.drift_mps = self.drift_mps if attacked[1] else 0.0
        self.settled_mps, self.episode_m, self.beyond = pull_mps, 0.0, False

    def size_m(self, later_s: float) -> float:
        """Its size, some time after the last epoch."""
        return abs(self.bias_m + self.episode_m + self.drift_mps * later_s)
