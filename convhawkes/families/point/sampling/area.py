"""Integrals over any box or polygon, as weighted sums over small cells."""

from dataclasses import dataclass

import numpy as np
import shapely

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.data.records.catalogue import SomeEvents
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.polygons import outline_of
from convhawkes.families.point.surfaces.basis import merge_edges, middles
from convhawkes.kernels.backends.footprints import Edges

CELLS_ACROSS_A_POLYGON = 512
_OUTSIDE = (
    "The bounds or polygon lie outside the model's region. Give an area that overlaps it; bounds "
    "are [west,south,east,north], in the coordinates of the training file."
)


@dataclass(frozen=True)
class Area:
    """A subset of the region. A box is exact; a polygon counts the cells whose centres it holds."""

    grid: Grid
    shape: shapely.Geometry | None  # in km; None for the whole region
    edges: Edges  # each cell lies in one pixel
    covered: Bools

    @classmethod
    def of(cls, grid: Grid, shape: shapely.Geometry | None = None) -> "Area":
        if shape is None:
            return cls(grid, None, (grid.x_edges, grid.y_edges), grid.mask)
        shape = shape.intersection(shapely.box(grid.west, grid.south, grid.east, grid.north))
        if shape.area == 0:
            raise InputError(_OUTSIDE)
        shapely.prepare(shape)
        cells = 1 if shape.area > shape.envelope.area * (1 - 1e-9) else CELLS_ACROSS_A_POLYGON
        west, south, east, north = shape.bounds
        x = merge_edges(np.linspace(west, east, cells + 1), grid.x_edges)
        y = merge_edges(np.linspace(south, north, cells + 1), grid.y_edges)
        centres = middles(x)[None], middles(y)[:, None]
        covered = shapely.intersects_xy(shape, *centres) & grid.contains(*centres)
        if not covered.any():
            raise InputError(_OUTSIDE)
        return cls(grid, shape, (x, y), covered)

    @property
    def outline(self) -> shapely.Geometry:
        whole = outline_of(self.grid)
        return whole if self.shape is None else whole.intersection(self.shape)

    def inside(self, events: SomeEvents) -> SomeEvents:
        if self.shape is None:
            return events
        return events[shapely.intersects_xy(self.shape, events.x, events.y)]

    def on_pixels(self, counts: Floats) -> Floats:
        """Counts on the cells, summed to (H, W); NaN for the pixels wholly outside the area."""
        pixel = self.grid.pixel(middles(self.edges[0])[None], middles(self.edges[1])[:, None])
        sums = np.bincount(pixel[self.covered], counts[self.covered], self.grid.mask.size)
        touched = np.bincount(pixel[self.covered], minlength=self.grid.mask.size) > 0
        return np.where(touched, sums, np.nan).reshape(self.grid.shape)
