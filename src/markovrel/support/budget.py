"""Limits on work, in estimated seconds. No clock is read, so no answer depends on the machine."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Budget:
    """The seconds that are left. What a share of it spends is taken from the whole too."""

    seconds: float
    whole: Budget | None = None

    def share(self, fraction: float) -> Budget:
        return Budget(fraction * self.seconds, self)

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.whole is not None:
            self.whole.spend(seconds)

    def affords(self, seconds: float) -> bool:
        """Spend that much if it is there."""
        if enough := seconds <= self.seconds:
            self.spend(seconds)
        return enough
