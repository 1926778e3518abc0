"""Which image of a sequence applies at each time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from convhawkes.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Schedule:
    """Image `order[k]` holds from `breaks[k - 1]` to `breaks[k]`.

    The first also holds before, and the last after. By default one image holds for ever.
    """

    breaks: Floats = field(default_factory=lambda: np.empty(0))  # (K - 1,) days, increasing
    order: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # (K,)

    @classmethod
    def joint(cls, schedules: Sequence["Schedule"]) -> tuple["Schedule", Ints]:
        """Merge schedules into one that has an image for each combination that occurs.

        Also returns (schedules, combinations): each schedule's image in each combination.
        """
        breaks = np.unique(np.concatenate([schedule.breaks for schedule in schedules]))
        held = np.stack([schedule.at(np.r_[-np.inf, breaks]) for schedule in schedules])
        combinations, order = np.unique(held, axis=1, return_inverse=True)
        return cls(breaks, order.ravel()), combinations

    def at(self, t: Floats) -> Ints:
        return self.order[np.searchsorted(self.breaks, t, side="right")]

    def cut(self, times: Floats) -> tuple[Floats, Ints]:
        """Sorted `times` with the breaks among them added, and each resulting interval's image."""
        edges = np.union1d(times, self.breaks[(self.breaks > times[0]) & (self.breaks < times[-1])])
        return edges, self.at(edges[:-1])

    def within(self, start: float, end: float) -> tuple["Schedule", Ints]:
        """The schedule of [start, end], with its images renumbered, and their old numbers."""
        first, last = np.searchsorted(self.breaks, [start, end], side="right")
        used, order = np.unique(self.order[first : last + 1], return_inverse=True)
        return Schedule(self.breaks[first:last], order), used
