"""The Poisson cluster (Hawkes) process: background + effect * sum of kernels of earlier events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.process import ancestry
from convhawkes.families.point.process.branching import Branching
from convhawkes.families.point.process.contract import Process
from convhawkes.families.point.process.history import History, Paths, SampleRequest
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.process.triggering import Triggering
from convhawkes.families.point.surfaces.basis import box_edges
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.tensors import to_device


@dataclass(frozen=True)
class PoissonProcess(Process):
    """An inhomogeneous Poisson process, whose intensity is the sum of some surfaces."""

    backgrounds: Sequence[Surface]  # events per day per km²
    marks: MarkDistribution | None

    @property
    def grid(self) -> Grid:
        return self.backgrounds[0].basis.grid

    def intensity(self, history: History, points: Events) -> Tensor:
        background = torch.stack([surface.at(points) for surface in self.backgrounds]).sum(0)
        return torch.cat([background, torch.zeros_like(background)], dim=1)

    def compensator(
        self, history: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        return torch.stack([surface.integral(times, edges) for surface in self.backgrounds]).sum(0)

    def ground_intensity(self, history: History, times: Floats) -> tuple[Floats, Floats]:
        rate = np.zeros(len(times))
        integral = np.zeros(len(times))
        for surface in self.backgrounds:
            edges, _ = surface.schedule.cut(np.array([times[0], times[-1] + 1]))
            masses = surface.integral(edges, box_edges(self.grid)).flatten().cpu().numpy()
            rate += (masses / np.diff(edges))[np.searchsorted(edges, times, side="right") - 1]
            integral += np.interp(times, edges, np.r_[0, masses.cumsum()])
        return rate, integral

    def sample(self, history: History, draw: SampleRequest) -> Paths:
        pieces = []
        for surface in self.backgrounds:
            new = surface.scatter(draw.start, draw.end, draw.paths, draw.rng)
            mark = new.mark if self.marks is None else self.marks.draw(len(new), draw.rng)
            path = draw.rng.integers(draw.paths, size=len(new))
            pieces.append(Paths.drawn(new.t, new.x, new.y, mark, path))
        return Paths.joined(pieces)

    def mean_counts(
        self, history: History, draw: SampleRequest, futures: Paths, edges: Edges
    ) -> Tensor:
        return self.compensator(history, np.array([draw.start, draw.end]), edges)[0]

    def unbounded(self) -> Process:
        return self


@dataclass(frozen=True)
class ClusterProcess(Process):
    immigrants: PoissonProcess
    effect: Surface  # taken at the child
    triggering: Triggering
    bounded: bool = True  # when false, `ground_intensity` counts the children that leave the region
    sources: Sequence[PoissonProcess] = ()  # the immigrants of each type, if there are types

    @property
    def grid(self) -> Grid:
        return self.immigrants.grid

    def intensity(self, history: History, points: Events) -> Tensor:
        triggered = (self.effect.at(points) * self.triggering.sums(history, points)).sum(1)
        return torch.stack([self.immigrants.intensity(history, points)[:, 0], triggered], dim=1)

    def compensator(
        self, history: History, times: Floats, edges: Edges, ahead: bool = False
    ) -> Tensor:
        parents = history.before(times[-1])
        children = self.triggering.integral(self.effect, parents, times, edges, ahead)
        return self.immigrants.compensator(history, times, edges) + children

    def ground_intensity(self, history: History, times: Floats) -> tuple[Floats, Floats]:
        rate, integral = self.immigrants.ground_intensity(history, times)
        edges, images = self.effect.schedule.cut(np.array([times[0], times[-1] + 1]))
        first = np.searchsorted(times, edges)
        for k, image in enumerate(images):
            parents = history.before(edges[k + 1])
            inner = slice(first[k], first[k + 1])
            blocks = self.triggering.blocks(parents)
            weights = torch.cat([self._by_lag(block, image) for block in blocks])
            asked = np.r_[edges[k], times[inner], edges[k + 1]]
            now, total = self.triggering.lags.accumulate(parents.t, weights, asked)
            rate[inner] += now[1:-1]
            integral[inner] += total[1:-1] - total[0]
            integral[inner.stop :] += total[-1] - total[0]
        return rate, integral

    def sample(self, history: History, draw: SampleRequest) -> Paths:
        history = history.before(draw.start)
        branching = Branching(self.triggering, self.effect, self.immigrants.marks, draw)
        drawn = [source.sample(history, draw) for source in self.sources or [self.immigrants]]
        types = np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
        immigrants = self.triggering.described(Paths.joined(drawn), types, draw.rng)
        children = map(branching.seed, self.triggering.blocks(history))
        return self._descend(branching, history, Paths.joined([immigrants, *children]))

    def mean_counts(
        self, history: History, draw: SampleRequest, futures: Paths, edges: Edges
    ) -> Tensor:
        """Rao-Blackwellisation: average the futures' compensators, not their noisier counts."""
        times = np.array([draw.start, draw.end])
        parents = futures[futures.t < draw.end]
        later = self.triggering.integral(self.effect, parents, times, edges) / draw.paths
        return (self.compensator(history.before(draw.start), times, edges) + later)[0]

    def likeliest_parents(self, history: History, points: Events) -> tuple[Ints, Floats]:
        return ancestry.likeliest_parents(self.triggering, history, points, self.effect.at(points))

    def by_type(self) -> list[Process]:
        return [
            replace(self, immigrants=source, triggering=self.triggering.of_type(k), sources=())
            for k, source in enumerate(self.sources)
        ]

    def unbounded(self) -> Process | None:
        uniform = all(factor.values.shape[2:] == (1, 1) for factor in self.effect.factors)
        return replace(self, bounded=False) if uniform else None

    def short_lived(self, days: float) -> Process:
        return replace(self, triggering=self.triggering.short_lived(days))

    def _descend(self, branching: Branching, history: History, first: Paths) -> Paths:
        return branching.descend(first)

    def _by_lag(self, parents: History, image: int) -> Tensor:
        """Each parent's children from each lag density, if one image held for ever: (N, A)."""
        productivity = self.triggering.productivity(parents)
        groups = self.triggering.groups
        if not self.bounded:
            effects = self.effect.values[image, to_device(groups, productivity), 0, 0]
            return self.triggering.by_lag(productivity, effects.expand(len(parents), -1))
        kept = [
            self.effect.mean_under(kernel, parents, image, group)
            for kernel, group in zip(self.triggering.offsets, groups, strict=True)
        ]
        return self.triggering.by_lag(productivity, torch.stack(kept, dim=1))
