"""Non-negative functions of time and place: backgrounds and effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.surfaces.basis import (
    Basis,
    PixelBasis,
    box_edges,
)
from convhawkes.families.point.surfaces.tiling import TILE, by_tiles, on_any_cells
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import to_device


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

    @property
    def factors(self) -> tuple["Surface", ...]:
        """The plain surfaces whose product this is."""
        return (self,)

    @property
    def coarse(self) -> "Surface":
        """Without the detail that is finer than the grid's pixels."""
        return self

    def at(self, points: Events) -> Tensor:
        """(M, G), for points inside the region."""
        return self.basis.read(self.values, self.schedule.at(points.t), points.x, points.y)

    def around(self, parents: Events, kernels: Sequence[SpatialKernel], groups: Ints) -> Tensor:
        """What the children from each of B kernels meet, (N, B): the value at the parent."""
        return self.at(parents)[:, to_device(groups, self.values)]

    def integral(self, times: Floats, edges: Edges) -> Tensor:
        """The first function's integral between `times` and on cells: (K, rows, columns)."""
        spells = ImageIntervals.of(self.schedule, times)
        images, image = np.unique(spells.image, return_inverse=True)
        values = self._images(images, 0)
        a_day = on_any_cells(
            lambda cells: self._scaled(self.basis.integrate(values, cells), images, 0, cells),
            edges,
            self._edges(None),
        )
        days = np.zeros((len(times) - 1, len(images)))
        days[spells.interval, image] = spells.days
        return torch.tensordot(to_device(days, a_day), a_day, 1)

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
        needed = self._edges(kernel)

        def integrate(parents: Events, masses: Tensor, images: Ints, within: Edges) -> Tensor:
            def on_cells(cells: Edges) -> Tensor:
                counts = self.basis.integrate_under(
                    values[: len(images)], kernel, parents, masses, cells
                )
                return self._scaled(counts, images, group, cells)

            return on_any_cells(on_cells, within, needed)

        def on_tile(near: Ints, within: Edges) -> Tensor:
            own = parents[near]
            many = len(images) > 2 and len(np.unique(images)) == 1
            if torch.is_grad_enabled() or not many or max(map(len, within)) > 2:
                return integrate(own, weights[near], images, within)
            # Periods of one image on one cell need one integral between them.
            shares = self._by_parent(lambda m: integrate(own, m, images[:1], within), len(own))
            return (shares @ weights[near])[:, None, None]

        if max(map(len, needed)) <= 2 * TILE:
            return integrate(parents, weights, images, edges)
        return by_tiles(on_tile, kernel, parents, edges, needed, weights)

    def mean_under(self, kernel: SpatialKernel, parents: Events, image: int, group: int) -> Tensor:
        """A function's integral under each parent's kernel, (N,). Not differentiable."""
        where = np.array([image]), group, box_edges(self.basis.grid)
        return self._by_parent(
            lambda m: self.integral_under(kernel, parents, m, *where), len(parents)
        )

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

    def fixed_part(self, image: int) -> "Surface":
        """What multiplies `values` in an image, for all time. No parameter enters it."""
        ones = self.values.new_ones(1, self.values.shape[1], 1, 1)
        return Surface(ones, PixelBasis.even(self.basis.grid))

    def _by_parent(self, integrate: Callable[[Tensor], Tensor], parents: int) -> Tensor:
        """An integral is linear in the kernels' masses, so its gradient is each one's share."""
        with torch.enable_grad():
            masses = self.values.new_ones(parents, 1, requires_grad=True)
            return torch.autograd.grad(integrate(masses).sum(), masses)[0][:, 0]

    def _edges(self, kernel: SpatialKernel | None) -> Edges:
        """Those that the cells of an integral must have."""
        return self.basis.edges

    def _scaled(self, counts: Tensor, images: Ints, group: int, cells: Edges) -> Tensor:
        return counts

    def _images(self, images: Ints, group: int) -> Tensor:
        return self.values[:, group].index_select(0, to_device(images, self.values))
