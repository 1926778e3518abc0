"""How dated rasters raise and lower the whole region's rate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.surfaces.surface import Surface

_PLACES = 1000


@dataclass(frozen=True)
class MeanRasterFactor:
    """The mean of the fixed factors where events occur, by image. Times are operational."""

    schedule: Schedule
    means: Floats  # (L,), of mean 1 at the events

    @classmethod
    def of(cls, effect: Surface, events: Events) -> Self:
        dated = [factor for factor in effect.factors[1:] if len(factor.schedule.breaks)]
        if not dated:
            return cls(Schedule(), np.ones(1))
        events = events[:: 1 + len(events) // _PLACES]
        schedule = effect.schedule
        starts = np.r_[-np.inf, schedule.breaks][np.unique(schedule.order, return_index=True)[1]]
        moved = (replace(events, t=np.full(len(events), start)) for start in starts)
        means = np.array(
            [np.prod([f.at(each).cpu().numpy() for f in dated], axis=0).mean() for each in moved]
        )
        return cls(schedule, means / means[schedule.at(events.t)].mean() + 1e-12)

    def at(self, t: Floats) -> Floats:
        return self.means[self.schedule.at(t)]

    def days(self, edges: Floats) -> Floats:
        """Its integral between `edges`, along their last axis."""
        if len(self.means) == 1:
            return np.diff(edges)
        cuts, images = self.schedule.cut(np.array([edges.min(), edges.max()]))
        return np.diff(
            np.interp(edges, cuts, np.r_[0, (np.diff(cuts) * self.means[images]).cumsum()])
        )
