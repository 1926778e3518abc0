"""Non-negative functions of time and place: backgrounds and effects."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records import Events
from convhawkes.data.schedule import Schedule
from convhawkes.families.point.process.basis import Basis, box_edges, merge_edges, middles
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import scatter_sum, to_device


@dataclass(frozen=True)
class ImageIntervals:
    """Time intervals, cut where the image changes. Pieces of one interval and image are a spell."""

    edges: Floats  # (P + 1,) of the pieces
    spell: Ints  # (P,)
    interval: Ints  # (S,)
    image: Ints  # (S,)

    @classmethod
    def of(cls, schedule: Schedule, times: Floats) -> "ImageIntervals":
        edges, images = schedule.cut(times)
        intervals = np.searchsorted(times, edges[:-1], side="right") - 1
        spells, spell = np.unique(np.stack([intervals, images]), axis=1, return_inverse=True)
        return cls(edges, spell.ravel(), *spells)

    @property
    def days(self) -> Floats:
        return np.bincount(self.spell, np.diff(self.edges), len(self.image)).astype(np.float64)


@dataclass(frozen=True)
class Surface:
    """G functions that change with the image, and are zero outside the region."""

    values: Tensor  # (L, G, h, w), float64
    basis: Basis
    schedule: Schedule = field(default_factory=Schedule)

    def at(self, points: Events) -> Tensor:
        """(M, G), for points inside the region."""
        return self.basis.read(self.values, self.schedule.at(points.t), points.x, points.y)

    def integral(self, times: Floats, edges: Edges) -> Tensor:
        """The first function's integral between `times` and on cells: (K, rows, columns)."""
        spells = ImageIntervals.of(self.schedule, times)
        values = self._images(spells.image, 0) * to_device(spells.days, self.values)[:, None, None]
        values = scatter_sum(values, 0, spells.interval, len(times) - 1)
        return on_any_cells(
            lambda fine: self.basis.integrate(values, fine), edges, self.basis.edges
        )

    def integral_under(
        self,
        kernel: SpatialKernel,
        parents: Events,
        weights: Tensor,
        images: Ints,
        group: int,
        edges: Edges,
    ) -> Tensor:
        """A function in each of S `images`, under kernels of masses `weights` (N, S), on cells."""
        values = self._images(images, group)
        return on_any_cells(
            lambda fine: self.basis.integrate_under(values, kernel, parents, weights, fine),
            edges,
            self.basis.edges,
        )

    def mean_under(self, kernel: SpatialKernel, parents: Events, image: int, group: int) -> Tensor:
        """A function's integral under each parent's kernel, (N,). Not differentiable."""
        # The region's total is linear in the kernels' masses, so its gradient is each one's share.
        with torch.enable_grad():
            masses = self.values.new_ones(len(parents), 1, requires_grad=True)
            edges = box_edges(self.basis.grid)
            total = self.integral_under(kernel, parents, masses, np.array([image]), group, edges)
            return torch.autograd.grad(total.sum(), masses)[0][:, 0]

    def scatter(self, start: float, end: float, copies: int, rng: np.random.Generator) -> Events:
        """The union of `copies` Poisson processes that have the first function as intensity."""
        edges, images = self.schedule.cut(np.array([start, end]))
        values = self.values[:, 0].cpu().numpy()
        pieces = []
        for low, high, image in zip(edges[:-1], edges[1:], images, strict=True):
            x, y = self.basis.scatter(values[image] * (high - low) * copies, rng)
            pieces.append((rng.uniform(low, high, len(x)), x, y))
        t, x, y = np.concatenate(pieces, axis=1)
        inside = self.basis.grid.contains(x, y)
        return Events.of(t[inside], x[inside], y[inside])

    def _images(self, images: Ints, group: int) -> Tensor:
        return self.values[:, group].index_select(0, to_device(images, self.values))


def on_any_cells(integrate: Callable[[Edges], Tensor], edges: Edges, needed: Edges) -> Tensor:
    """(K, rows, columns) integrals, from a function whose cells must also have `needed` edges."""
    x, y = map(merge_edges, edges, needed)
    total = integrate((x, y))
    for dim, coarse, fine in ((2, edges[0], x), (1, edges[1], y)):
        cell = np.searchsorted(coarse, middles(fine)) - 1
        total = scatter_sum(total, dim, cell, len(coarse) - 1)
    return total
