"""A map for each window of the horizon, on cells finer than pixels, and places drawn from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.grid import Grid
from convhawkes.families.point.horizon.fitted_record import FittedRecord
from convhawkes.families.point.surfaces.basis import PixelBasis
from convhawkes.families.point.surfaces.surface import Surface
from convhawkes.kernels.backends.footprints import Edges

_FINE_SIDE = 512
_PRIOR_EVENTS = np.geomspace(1000, 0.1, 9)
_EARLY = 0.75  # of the events, from which the others are predicted


@dataclass(frozen=True)
class WindowMaps:
    """share(window, cell) = the window's share of the cell's pixel * the cell's share of that."""

    cells: Grid
    by_pixel: Floats  # (L, rows, columns) of the networks' grid
    within: Floats  # (rows, k, columns, k); any cells past the grid's edge have 0

    @classmethod
    def of(cls, fitted: FittedRecord, by_pixel: Floats) -> Self:
        """Split each pixel as its past events fell, with some more spread as the background.

        Their number is the one that best predicts the late events from the early ones.
        """
        known, domain = fitted.known, fitted.model.domain
        factors = domain.covariates is not None and domain.covariates.has_factor
        finest = domain.covariates.split(domain.grid) if factors else 1  # type: ignore[union-attr]
        split = finest * max(_FINE_SIDE // max(domain.grid.shape) // finest, 1)
        cells, side = domain.grid.refined(split), split * fitted.block
        background = cells.mask
        if factors:
            edges = cells.x_edges, cells.y_edges
            background = fitted.background(known.now, fitted.end, edges).numpy()

        def nested(image: np.ndarray) -> Floats:
            padded = np.pad(image.reshape(cells.shape), [(0, -size % side) for size in cells.shape])
            return padded.reshape(-1, side, by_pixel.shape[2], side)

        prior, cell = _normalised(nested(background * 1.0), (1, 3)), cells.pixel(*known.places)
        early, late = (
            nested(np.bincount(some, None, cells.mask.size)) * (prior > 0)
            for some in np.split(cell, [int(_EARLY * len(cell))])
        )
        at = np.nonzero(late)
        chances = early[at] + _PRIOR_EVENTS[:, None] * prior[at]
        chances /= early.sum((1, 3))[at[0], at[2]] + _PRIOR_EVENTS[:, None]
        weight = _PRIOR_EVENTS[(np.log(chances) @ late[at]).argmax()]
        within = _normalised(early + late + weight * prior, (1, 3))
        return cls(cells, _normalised(by_pixel * within.any((1, 3)), (1, 2)), within)

    def integral(self, counts: Floats, edges: Edges) -> Floats:
        """Expected events between `edges`, if the windows have these `counts`."""
        by_cell = np.tensordot(counts, self.by_pixel, 1)[:, None, :, None] * self.within
        rows, columns = self.cells.shape
        density = by_cell.reshape(-1, by_cell[0, 0].size)[:rows, :columns] / self.cells.pixel_area
        basis = PixelBasis.blocks(replace(self.cells, mask=density > 0))
        surface = Surface(torch.from_numpy(density)[None, None], basis)
        return surface.integral(np.array([0.0, 1.0]), edges)[0].numpy()

    def quantile(self, window: Ints, shares: Floats, rng: np.random.Generator) -> Ints:
        """The cells that lie these `shares` of the way along the Z-order curve of each map."""
        order, side = z_order(*self.by_pixel.shape[1:]), self.within.shape[1]
        pixel = order[pick(self.by_pixel.reshape(-1, len(order))[:, order], window, shares)]
        inner = pick(self._by_cell, pixel, rng.random(len(pixel)))
        row, column = side * np.array(np.divmod(pixel, self.by_pixel.shape[2])) + np.divmod(
            inner, side
        )
        return row * self.cells.shape[1] + column

    def step(
        self, window: Ints, cell: Ints, places: Floats, km: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """A Metropolis step from `places` (2, N), so that children follow the map as parents do."""
        proposed = rng.normal(places, km)
        there = self.cells.pixel(*proposed)
        share = self._share(window, there) * self.cells.contains(*proposed)
        refused = rng.random(len(cell)) * self._share(window, cell) >= share
        proposed[:, refused] = self.scatter(cell[refused], rng)
        return np.where(refused, cell, there), proposed

    def scatter(self, cell: Ints, rng: np.random.Generator) -> Floats:
        """(2, N) places drawn evenly within cells."""
        cells = self.cells
        row, column = np.divmod(cell, cells.shape[1]) + rng.random((2, len(cell)))
        return np.stack(
            [cells.west + column * cells.pixel_km[0], cells.south + row * cells.pixel_km[1]]
        )

    def _share(self, window: Ints, cell: Ints) -> Floats:
        (row, column), (up, across) = np.divmod(
            np.divmod(cell, self.cells.shape[1]), self.within.shape[1]
        )
        return self.by_pixel[window, row, column] * self.within[row, up, column, across]

    @cached_property
    def _by_cell(self) -> Floats:
        return self.within.swapaxes(1, 2).reshape(self.by_pixel[0].size, -1)


def z_order(rows: int, columns: int) -> Ints:
    """Pixels along Morton's space-filling curve, so that any run of them lies close together."""
    bits = np.arange(max(rows, columns).bit_length())
    north, east = ((np.arange(size)[:, None] >> bits & 1) @ 4**bits for size in (rows, columns))
    return np.argsort(np.add.outer(2 * north, east), None)


def pick(weights: Floats, row: Ints, shares: Floats) -> Ints:
    """The column at which each `row` of `weights` reaches that share of its sum."""
    cumulative = weights.cumsum()
    ends = np.r_[0, cumulative[weights.shape[1] - 1 :: weights.shape[1]]]
    wanted = (ends[row] + shares * np.diff(ends)[row]).clip(max=np.nextafter(ends, 0)[row + 1])
    return np.searchsorted(cumulative, wanted, "right") % weights.shape[1]


def _normalised(weights: Floats, axes: tuple[int, ...]) -> Floats:
    return weights / np.maximum(weights.sum(axes, keepdims=True), 1e-300)
