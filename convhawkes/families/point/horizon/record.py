"""All that the horizon's networks read, whether it comes from a fitted model or a simulation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import Resolution
from convhawkes.forecasting.stats.delays import Delays

WIDTHS = np.array([0.2, 0.8, 2.0, 5.0, 14.0])  # pixels; the first reaches the event's own alone
FAST = 4.0  # horizons: a kernel that decays sooner is a burst, and a slower one a level


@dataclass(frozen=True)
class Record:
    """N events in time order, between `first` and `now`, on a grid of pixels."""

    t: Floats
    places: Floats  # (2, N) row and column, with their fractions
    shape: tuple[int, int]  # rows and columns
    first: float
    now: float
    resolution: Resolution
    clock: Callable[[Floats], Floats]  # days of exposure so far: cycles and dated rasters weigh in
    rates: Floats  # (A,) decay rates of the fitted triggering, per day
    offspring: Tensor  # (N, A, widths): each event's expected children by rate and width
    # (2, rows, columns) for a period: the fitted background, and how apt a pixel is for offspring
    maps: Callable[[float, float], Tensor]
    reported: Floats | None = None  # when each became known; NaN if at once
    delays: Delays = field(default_factory=Delays)

    @cached_property
    def pixel(self) -> Ints:
        return np.ravel_multi_index(self.places.astype(int), self.shape)

    @cached_property
    def ends(self) -> Floats:
        """The end of each event's recorded interval, before which no forecast can know of it."""
        return rounding.recorded_interval(self.t, self.resolution)[1]

    def origin_before(self, t: Floats) -> Floats:
        """Past forecasts start where a recorded interval does, so none splits a day's records."""
        return rounding.recorded_interval(t, self.resolution)[0]

    def whole_intervals(self, days: Floats | float) -> Floats:
        step = self.resolution.days
        return np.maximum(np.rint(days / step), 1) * step if step else np.asarray(days)

    def observed(self, edges: Floats) -> tuple[Floats, Floats]:
        """The known events between `edges`, along their last axis, and the exposure to them.

        An interval's events count evenly over it, as their times within it are only drawn.
        """
        edges = edges.clip(self.first, self.now)
        low, high = rounding.recorded_interval(edges, self.resolution)
        below, above = np.searchsorted(self.t, [low, high])
        share = (edges - low) / np.maximum(high.clip(max=self.now) - low, 1e-12)
        counts = np.diff(below + share.clip(0, 1) * (above - below))
        return counts, np.diff(self.clock(edges)) * self.delays.mean_known(self.now - edges)

    def scales(self, origins: Floats, horizons: Floats | float) -> Floats:
        """(O, 2): the horizon beside the record's age, and the resolution beside the horizon."""
        age = np.log(horizons / (origins - self.first)) / 4
        return np.c_[age, np.broadcast_to(np.tanh(self.resolution.days / horizons), age.shape)]
