"""Basis functions, pixels or Gaussians, that turn an array of values into a function of place."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from torch import Tensor
from torch.special import ndtr

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.kernels.backends.footprints import Edges, separable_spread
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.spatial import Gaussian, normal_density
from convhawkes.kernels.tensors import scatter_sum, to_device

_TAIL = 5.5  # widths beyond which a Gaussian node is dropped


def middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def box_edges(grid: Grid, cells: int = 1) -> Edges:
    """The grid's box, cut evenly into `cells` by `cells`."""
    x = np.linspace(grid.west, grid.east, cells + 1)
    return x, np.linspace(grid.south, grid.north, cells + 1)


@dataclass(frozen=True)
class Basis(ABC):
    """Nodes `pitch` km apart, east and north, that start at the grid's south-west corner."""

    grid: Grid
    pitch: tuple[float, float]

    @property
    def corner(self) -> tuple[float, float]:
        return self.grid.west, self.grid.south

    @cached_property
    def shape(self) -> tuple[int, int]:
        width, height = self.grid.east - self.grid.west, self.grid.north - self.grid.south
        return math.ceil(height / self.pitch[1] - 1e-6), math.ceil(width / self.pitch[0] - 1e-6)

    @cached_property
    def edges(self) -> Edges:
        """The fewest edges between which the integrals below are exact."""
        grid, mask = self.grid, self.grid.mask
        x_changes = np.r_[True, (mask[:, 1:] != mask[:, :-1]).any(0), True]
        y_changes = np.r_[True, (mask[1:] != mask[:-1]).any(1), True]
        return grid.x_edges[x_changes], grid.y_edges[y_changes]

    def inside(self, edges: Edges) -> Bools:
        return self.grid.contains(middles(edges[0])[None], middles(edges[1])[:, None])

    def node(self, place: Floats, axis: int) -> Ints:
        """The nearest node along an axis."""
        position = (place - self.corner[axis]) / self.pitch[axis]
        return np.clip(position, 0, self.shape[1 - axis] - 1).astype(np.int64)

    @abstractmethod
    def read(self, values: Tensor, images: Ints, x: Floats, y: Floats) -> Tensor:
        """`values` (L, G, h, w) at M places, each in its own image: (M, G)."""

    @abstractmethod
    def integrate(self, values: Tensor, edges: Edges) -> Tensor:
        """`values` (K, h, w) integrated on cells, which must refine `self.edges`."""

    def integrate_on(self, values: Tensor, edges: Edges) -> Tensor:
        """As `integrate`, on any cells."""
        return on_any_cells(partial(self.integrate, values), edges, self.edges)

    @abstractmethod
    def integrate_under(
        self, values: Tensor, kernel: SpatialKernel, at: Events, weights: Tensor, edges: Edges
    ) -> Tensor:
        """As `integrate`, with values[k] multiplied by the sum of weights[j, k] kernel(s - s_j)."""

    @abstractmethod
    def scatter(self, values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw a Poisson process of `values` (h, w) points per km². Some leave the region."""

    def _draw_nodes(self, values: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
        counts = rng.poisson(values * self.pitch[0] * self.pitch[1])
        return np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])


class PixelBasis(Basis):
    """Each value holds over its own rectangle."""

    @classmethod
    def blocks(cls, grid: Grid, pixels: int = 1) -> "PixelBasis":
        return cls(grid, (grid.pixel_km[0] * pixels, grid.pixel_km[1] * pixels))

    @classmethod
    def even(cls, grid: Grid, cells: int = 1) -> "PixelBasis":
        return cls(grid, ((grid.east - grid.west) / cells, (grid.north - grid.south) / cells))

    @cached_property
    def cell_edges(self) -> Edges:
        x, y = (
            np.r_[box[0] + self.pitch[axis] * np.arange(self.shape[1 - axis]), box[1]]
            for axis, box in enumerate(box_edges(self.grid))
        )
        return x, y

    @cached_property
    def edges(self) -> Edges:
        x, y = map(merge_edges, super().edges, self.cell_edges)
        return x, y

    def locate(self, x: Floats, y: Floats, images: Ints | int = 0) -> Ints:
        """Indices into (L, h, w) values, flattened."""
        return (images * self.shape[0] + self.node(y, 1)) * self.shape[1] + self.node(x, 0)

    def read(self, values: Tensor, images: Ints, x: Floats, y: Floats) -> Tensor:
        if values[:, 0].numel() == 1:
            return values.reshape(1, -1).expand(len(x), -1)
        index = (to_device(at, values) for at in (images, self.node(y, 1), self.node(x, 0)))
        return values.movedim(1, 3)[tuple(index)]

    def integrate(self, values: Tensor, edges: Edges) -> Tensor:
        areas = np.outer(np.diff(edges[1]), np.diff(edges[0]))
        return self._in_region(values, edges) * to_device(areas, values)

    def integrate_under(
        self, values: Tensor, kernel: SpatialKernel, at: Events, weights: Tensor, edges: Edges
    ) -> Tensor:
        return self._in_region(values, edges) * kernel.spread(at.x, at.y, weights, edges)

    def scatter(self, values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows, columns = self._draw_nodes(values, rng)
        x = self.corner[0] + (columns + rng.random(len(rows))) * self.pitch[0]
        return x, self.corner[1] + (rows + rng.random(len(rows))) * self.pitch[1]

    def on_cells(self, values: Tensor, edges: Edges) -> Tensor:
        """`values` (..., h, w) on cells that each lie in one rectangle. A side of 1 stays 1."""
        for dim, axis in ((-2, 1), (-1, 0)):
            if values.shape[dim] == 1:
                continue
            nodes = self.node(middles(edges[axis]), axis)
            if (np.diff(nodes) == 1).all():
                values = values.narrow(dim, nodes[0], len(nodes))
            else:
                values = values.index_select(dim, to_device(nodes, values))
        return values

    def _in_region(self, values: Tensor, edges: Edges) -> Tensor:
        cells = self.on_cells(values, edges)
        inside = self.inside(edges)
        return cells if inside.all() else cells * to_device(inside, values)


@dataclass(frozen=True)
class GaussianBasis(Basis):
    """Each value is spread as a Gaussian `width` pitches wide.

    The outermost values repeat beyond the box, so a constant array stays constant up to its edge.
    """

    width: float

    @property
    def _reach(self) -> int:
        return math.ceil(_TAIL * self.width)

    def read(self, values: Tensor, images: Ints, x: Floats, y: Floats) -> Tensor:
        columns, across = self._taps(x, 0)
        rows, up = self._taps(y, 1)
        flat = values.movedim(1, 3).flatten(0, 2)
        starts = (images[:, None] * self.shape[0] + rows) * self.shape[1]
        index = (starts[:, :, None] + columns[:, None]).reshape(len(x), rows.shape[1] ** 2)
        near = flat.index_select(0, to_device(index.ravel(), values)).unflatten(0, index.shape)
        taps = to_device(up, values)[:, :, None] * to_device(across, values)[:, None]
        return (near * taps.flatten(1)[:, :, None]).sum(1)

    def integrate(self, values: Tensor, edges: Edges) -> Tensor:
        def matrix(axis: int) -> Tensor:  # (cells, nodes)
            nodes = np.arange(-self._reach, self.shape[1 - axis] + self._reach)
            z = (edges[axis][:, None] - self._centres(nodes, axis)) / self._sigma(axis)
            masses = ndtr(to_device(z, values)).diff(dim=0) * self.pitch[axis]
            return scatter_sum(masses, 1, self._clip(nodes, axis), self.shape[1 - axis])

        return matrix(1) @ values @ matrix(0).T * to_device(self.inside(edges), values)

    def integrate_under(
        self, values: Tensor, kernel: SpatialKernel, at: Events, weights: Tensor, edges: Edges
    ) -> Tensor:
        """In closed form: the kernel times a node's Gaussian is a multiple of a third Gaussian."""
        assert isinstance(kernel, Gaussian)
        pairs = [self._cells_and_nodes(edges[axis], axis) for axis in (0, 1)]

        def mass(centres: Tensor, axis: int) -> Tensor:
            cells, nodes = pairs[axis]
            node_sigma = self._sigma(axis)
            sigma = kernel.sigma[axis]
            offset = to_device(self._centres(nodes, axis), centres) - centres[:, None]
            both = (sigma**2 + node_sigma**2).sqrt()
            mean = centres[:, None] + offset * (sigma / both) ** 2
            sides = (to_device(edges[axis][cells + k], mean) for k in (0, 1))
            low, high = (ndtr((side - mean) * both / (sigma * node_sigma)) for side in sides)
            return normal_density(offset / both) * (high - low) * (self.pitch[axis] / both)

        masses = separable_spread(at.x, at.y, weights, mass, max(len(p[0]) for p in pairs))
        for dim, axis in ((2, 0), (1, 1)):
            values = values.index_select(dim, to_device(self._clip(pairs[axis][1], axis), values))
        total = masses * values
        for dim, axis in ((2, 0), (1, 1)):
            total = scatter_sum(total, dim, pairs[axis][0], len(edges[axis]) - 1)
        return total * to_device(self.inside(edges), values)

    def scatter(self, values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows, columns = self._draw_nodes(np.pad(values, self._reach, mode="edge"), rng)
        x = rng.normal(self._centres(columns - self._reach, 0), self._sigma(0))
        return x, rng.normal(self._centres(rows - self._reach, 1), self._sigma(1))

    def _sigma(self, axis: int) -> float:
        return self.width * self.pitch[axis]

    def _centres(self, nodes: Ints, axis: int) -> Floats:
        return self.corner[axis] + (nodes + 0.5) * self.pitch[axis]

    def _clip(self, nodes: Ints, axis: int) -> Ints:
        return np.clip(nodes, 0, self.shape[1 - axis] - 1)

    def _taps(self, place: Floats, axis: int) -> tuple[Ints, Floats]:
        below = np.floor((place - self.corner[axis]) / self.pitch[axis] - 0.5).astype(np.int64)
        nodes = below[:, None] + np.arange(1 - self._reach, 1 + self._reach)
        z = (place[:, None] - self._centres(nodes, axis)) / self._sigma(axis)
        return self._clip(nodes, axis), np.exp(-0.5 * z * z) / (self.width * math.sqrt(2 * math.pi))

    def _cells_and_nodes(self, edges: Floats, axis: int) -> tuple[Ints, Ints]:
        nodes = np.arange(-self._reach, self.shape[1 - axis] + self._reach)
        centres = self._centres(nodes, axis)
        tail = _TAIL * self._sigma(axis)
        overlaps = (centres > edges[:-1, None] - tail) & (centres < edges[1:, None] + tail)
        cells, near = np.nonzero(overlaps)
        return cells, nodes[near]


def merge_edges(edges: Floats, more: Floats) -> Floats:
    """`edges`, with those of `more` that lie between them and differ by more than rounding."""
    more = more[(more > edges[0]) & (more < edges[-1])]
    above = np.searchsorted(edges, more)
    gap = np.minimum(edges[above] - more, more - edges[above - 1])
    return np.union1d(edges, more[gap > 1e-10 * (edges[-1] - edges[0])])


def on_any_cells(integrate: Callable[[Edges], Tensor], edges: Edges, needed: Edges) -> Tensor:
    """(K, rows, columns): integrate on `edges` refined by `needed`, then sum back to `edges`."""
    x, y = map(merge_edges, edges, needed)
    total = integrate((x, y))
    for dim, coarse, fine in ((2, edges[0], x), (1, edges[1], y)):
        cell = np.searchsorted(coarse, middles(fine)) - 1
        total = scatter_sum(total, dim, cell, len(coarse) - 1)
    return total
