"""Non-negative functions of time and place: backgrounds and effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.schedule import Schedule
from convhawkes.families.point.surfaces.basis import Basis, PixelBasis, box_edges, on_any_cells
from convhawkes.families.point.surfaces.tiling import TILE, by_tiles
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import to_device


class ImageIntervals:
    """Time intervals cut at image changes. A spell is all the pieces of one interval and image."""

    def __init__(self, schedule: Schedule, times: Floats) -> None:
        self.edges, images = schedule.cut(times)  # (P + 1,) of the pieces
        intervals = np.searchsorted(times, self.edges[:-1], side="right") - 1
        spells, spell = np.unique(np.stack([intervals, images]), axis=1, return_inverse=True)
        self.spell = spell.ravel()  # (P,)
        self.interval, self.image = spells  # each (S,)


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
        """The surface without any detail that is finer than the grid's pixels."""
        return self

    def at(self, points: Events) -> Tensor:
        """The G functions at M points inside the region, (M, G)."""
        return self.basis.read(self.values, self.schedule.at(points.t), points.x, points.y)

    def around(self, parents: Events, kernels: Sequence[SpatialKernel], groups: Ints) -> Tensor:
        """(N, B): the effect on each parent's children by kernel, here its value at the parent."""
        return self.at(parents)[:, to_device(groups, self.values)]

    def integral(self, times: Floats, edges: Edges) -> Tensor:
        """The first function's integral between `times` and on cells: (K, rows, columns)."""
        spells = ImageIntervals(self.schedule, times)
        images, image = np.unique(spells.image, return_inverse=True)
        values = self._images(images, 0)
        a_day = on_any_cells(
            lambda cells: self._scaled(self.basis.integrate(values, cells), images, 0, cells),
            edges,
            self._edges(None),
        )
        days = np.zeros((len(times) - 1, len(images)))
        np.add.at(days, (spells.interval[spells.spell], image[spells.spell]), np.diff(spells.edges))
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
        """(S, rows, columns) integrals of function `group` x the parents' weighted kernels.

        Integral s takes the function in image images[s], and gives parent j the mass weights[j, s].
        """
        values = self._images(images, group)
        needed = self._edges(kernel)

        def integrate(parents: Events, masses: Tensor, images: Ints, within: Edges) -> Tensor:
            def on_cells(cells: Edges) -> Tensor:
                shown = values[: len(images)]
                counts = self.basis.integrate_under(shown, kernel, parents, masses, cells)
                return self._scaled(counts, images, group, cells)

            return on_any_cells(on_cells, within, needed)

        def on_tile(near: Ints, within: Edges) -> Tensor:
            nearby = parents[near]
            many = len(images) > 2 and len(np.unique(images)) == 1
            if torch.is_grad_enabled() or not many or max(map(len, within)) > 2:
                return integrate(nearby, weights[near], images, within)
            # With one image and one cell, all periods share each parent's spatial integral.
            shares = self._by_parent(lambda m: integrate(nearby, m, images[:1], within), nearby)
            return (shares @ weights[near])[:, None, None]

        if max(map(len, needed)) <= 2 * TILE:
            return integrate(parents, weights, images, edges)
        return by_tiles(on_tile, kernel, parents, edges, needed, weights)

    def mean_under(self, kernel: SpatialKernel, parents: Events, image: int, group: int) -> Tensor:
        """A function's integral under each parent's kernel, (N,). Not differentiable."""
        where = np.array([image]), group, box_edges(self.basis.grid)
        return self._by_parent(lambda m: self.integral_under(kernel, parents, m, *where), parents)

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

    def fixed_factor(self, image: int) -> "Surface":
        """The parameter-free factor on `values` during one image, as a surface constant in time."""
        ones = self.values.new_ones(1, self.values.shape[1], 1, 1)
        return Surface(ones, PixelBasis.even(self.basis.grid))

    def _by_parent(self, integrate: Callable[[Tensor], Tensor], parents: Events) -> Tensor:
        """Each parent's own integral: the gradient of their sum, which is linear in the masses."""
        with torch.enable_grad():
            masses = self.values.new_ones(len(parents), 1, requires_grad=True)
            return torch.autograd.grad(integrate(masses).sum(), masses)[0][:, 0]

    def _edges(self, kernel: SpatialKernel | None) -> Edges:
        """The edges by which cells must be refined before they are integrated on."""
        return self.basis.edges

    def _scaled(self, counts: Tensor, images: Ints, group: int, cells: Edges) -> Tensor:
        return counts

    def _images(self, images: Ints, group: int) -> Tensor:
        return self.values[:, group].index_select(0, to_device(images, self.values))
