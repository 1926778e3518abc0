"""How long events take to be reported."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats


@dataclass(frozen=True)
class Delays:
    """The distribution of the delay. By default there is none."""

    days: Floats = field(default_factory=lambda: np.empty(0))  # increasing
    shares: Floats = field(default_factory=lambda: np.ones(1))  # before, between and after them

    @classmethod
    def of(cls, t: Floats, reported: Floats | None, now: float) -> Self:
        """Lynden-Bell's estimate, which allows for the long delays that have yet to end."""
        if reported is None:
            return cls()
        known = reported <= now
        days = np.sort((reported - t)[known].clip(0))
        too_young = np.searchsorted(np.sort(now - t[known]), days)
        # The half keeps one early report with no peers from ruling out all shorter delays.
        at_risk = np.maximum(np.arange(1, len(days) + 1) - too_young, 1) + 0.5
        return cls(days, np.r_[np.cumprod(1 - 1 / at_risk[::-1])[::-1], 1])

    def known(self, age: Floats) -> Floats:
        """The share of events that have been reported at each age, in days."""
        return self.shares[np.searchsorted(self.days, age, side="right")]
