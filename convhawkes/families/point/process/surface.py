"""Non-negative functions of time and place: backgrounds and effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records import Events
from convhawkes.data.schedule import Schedule
from convhawkes.families.point.process.basis import (
    Basis,
    PixelBasis,
    box_edges,
    merge_edges,
    middles,
)
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import scatter_sum, to_device

_TILE = 256  # cells on the side of a tile
_TAILS = np.array([1e-9, 1 - 1e-9])  # of a kernel, which a tile leaves out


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

        def integrate(near: Ints | slice, within: Edges) -> Tensor:
            def on_cells(cells: Edges) -> Tensor:
                counts = self.basis.integrate_under(
                    values, kernel, parents[near], weights[near], cells
                )
                return self._scaled(counts, images, group, cells)

            return on_any_cells(on_cells, within, needed)

        if max(map(len, needed)) <= 2 * _TILE:
            return integrate(slice(None), edges)
        return _by_tiles(integrate, kernel, parents, edges, needed, values)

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

    def fixed_part(self, image: int) -> "Surface":
        """What multiplies `values` in an image, for all time. No parameter enters it."""
        ones = self.values.new_ones(1, self.values.shape[1], 1, 1)
        return Surface(ones, PixelBasis.even(self.basis.grid))

    def _edges(self, kernel: SpatialKernel | None) -> Edges:
        """Those that the cells of an integral must have."""
        return self.basis.edges

    def _scaled(self, counts: Tensor, images: Ints, group: int, cells: Edges) -> Tensor:
        return counts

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


@torch.no_grad()
def kernel_quantiles(kernel: SpatialKernel, shares: Floats, like: Tensor) -> Floats:
    """Offsets in km, (2, shares): east and north."""
    if like.is_meta:
        return np.tile(ndtri(shares), (2, 1))
    return torch.stack([kernel.quantile(to_device(shares, like), a) for a in (0, 1)]).cpu().numpy()


def _by_tiles(
    integrate: Callable[[Ints, Edges], Tensor],
    kernel: SpatialKernel,
    parents: Events,
    edges: Edges,
    needed: Edges,
    like: Tensor,
) -> Tensor:
    """`integrate(parents, cells)` a tile at a time, each with the parents that reach it."""
    reach = kernel_quantiles(kernel, _TAILS, like)
    places = parents.x, parents.y

    def borders(axis: int) -> Floats:
        """Tiles are no narrower than the kernel's reach, or each would take every parent."""
        own = needed[axis]
        spanned = reach[axis, 1] * len(own) / (own[-1] - own[0])
        return own[:: int(max(_TILE, min(spanned, 4 * _TILE)))]

    def bands(cells: Floats, axis: int) -> list[tuple[Floats, Bools]]:
        cuts = np.unique(np.r_[0, np.searchsorted(middles(cells), borders(axis)), len(cells) - 1])
        low, high = places[axis] + reach[axis][:, None]
        return [
            (cells[first : last + 1], (high > cells[first]) & (low < cells[last]))
            for first, last in pairwise(cuts)
        ]

    def tiled(cells: Edges) -> Tensor:
        columns = bands(cells[0], 0)
        rows = [
            torch.cat(
                [integrate(np.flatnonzero(beside & above), (x, y)) for x, beside in columns], 2
            )
            for y, above in bands(cells[1], 1)
        ]
        return torch.cat(rows, 1)

    return on_any_cells(tiled, edges, (borders(0), borders(1)))
