"""Summaries of a fitted cluster process, such as its branching ratio, averaged over events."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.process.cluster import ClusterProcess
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History
from convhawkes.families.point.process.seasonality import Seasonality, unwrap_clock
from convhawkes.families.point.process.triggering import Triggering
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.kernels.tensors import to_device

_SAMPLE = 20_000  # most parents that are averaged over


@dataclass(frozen=True)
class BranchingSummary:
    process: ClusterProcess
    seasonality: Seasonality
    parents: History  # in operational time
    now: float  # when the history ends

    @classmethod
    def of(cls, process: Process, events: History, now: float) -> "BranchingSummary | None":
        """None for a process without a triggering kernel."""
        process, seasonality = unwrap_clock(process)
        if not isinstance(process, ClusterProcess) or not len(events):
            return None
        parents = seasonality.time_changed(events[:: 1 + len(events) // _SAMPLE])
        return cls(process, seasonality, parents, now)

    def background_rate(self, start: float, end: float) -> float:
        """Events per day per km², averaged over the region and a period."""
        grid = self.process.grid
        times = self.seasonality.to_operational(np.array([start, end]))
        count = self.process.immigrants.compensator(self.parents, times, box_edges(grid))
        return float(count.sum()) / (grid.area * (end - start))

    def branching_ratio(self) -> float:
        """The mean number of children, over all time, of an event that occurs at `now`."""
        return float(self.by_lag().sum())

    def short_lived_ratio(self, days: float) -> float:
        """The branching ratio of only those kernels that decay within about `days`."""
        return float(self._by_lag(self.process.triggering.short_lived(days)).sum())

    def by_lag(self) -> Floats:
        """The branching ratio by lag density, (A,)."""
        return self._by_lag(self.process.triggering)

    def masses(self) -> Floats:
        """The branching ratio by lag density and offset density, (A, B)."""
        triggering = self.process.triggering
        effects = self._effects
        productivity = triggering.productivity(self.parents)
        each = torch.eye(effects.shape[1]).to(effects)
        by_offset = [triggering.by_lag(productivity, effects * only).mean(0) for only in each]
        return torch.stack(by_offset, dim=1).cpu().numpy()

    def profiles(self, lags: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """Mean children per day at each lag; and per km² at offsets east and north, (2, n)."""
        triggering = self.process.triggering
        masses = self.masses()
        lag, offset = (to_device(values, self.process.effect.values) for values in (lags, offsets))
        in_time = triggering.lags.density(lag).cpu().numpy() @ masses.sum(1)

        def along(axis: int) -> Tensor:
            return triggering.offset_densities(*(offset * (axis == k) for k in (0, 1)))

        return in_time, torch.stack([along(0), along(1)]).cpu().numpy() @ masses.sum(0)

    def effect_maps(self, t: float) -> Floats:
        """The effect's G functions at time `t` on the grid's pixels, (G, H, W)."""
        x, y = self.process.grid.centres()
        points = self.seasonality.time_changed(Events.of(np.full(x.size, t), x.ravel(), y.ravel()))
        return self.process.effect.coarse.at(points).T.reshape(-1, *x.shape).cpu().numpy()

    def _by_lag(self, triggering: Triggering) -> Floats:
        masses = triggering.by_lag(triggering.productivity(self.parents), self._effects).mean(0)
        return masses.cpu().numpy() * triggering.lags.lifetime(np.array([self.now]))[0]

    @cached_property
    def _effects(self) -> Tensor:
        """(N, B): the effect on each parent's children from each offset density."""
        triggering = self.process.triggering
        return self.process.effect.around(self.parents, triggering.offsets, triggering.groups)
