"""Integrals over any box or polygon, as weighted sums over small cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.polygons import outline_of
from convhawkes.families.point.surfaces.basis import merge_edges, middles
from convhawkes.kernels.backends.footprints import Edges

_CELLS_ACROSS_A_POLYGON = 512
_STEPS_A_CELL = 8
_OUTSIDE = (
    "The bounds or polygon lie outside the model's region. Give an area that overlaps it; bounds "
    "are [west,south,east,north], in the coordinates of the training file."
)


@dataclass(frozen=True)
class Area:
    """Part of a region. A box is exact; a polygon counts the cells whose centres it holds."""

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
        cells = 1 if shape.area > shape.envelope.area * (1 - 1e-9) else _CELLS_ACROSS_A_POLYGON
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

    def integrals(self, counts_on: Callable[[Edges], Floats], polygons: Shapes) -> Floats:
        """Over each polygon's part in this area, of what `counts_on` puts on cells."""
        cells = self.grid.refined(max(_CELLS_ACROSS_A_POLYGON // max(self.grid.shape), 1))
        x, y = cells.x_edges, cells.y_edges
        counts = counts_on((x, y)) * cells.mask
        limit = shapely.box(x[0], y[0], x[-1], y[-1]) if self.shape is None else self.shape
        return polygon_sums(counts, (x, y), shapely.intersection(polygons, limit))

    def holds(self, x: Floats, y: Floats) -> Bools:
        return (
            np.ones(len(x), bool) if self.shape is None else shapely.intersects_xy(self.shape, x, y)
        )

    def on_pixels(self, counts: Floats) -> Floats:
        """Counts on the cells, summed to (H, W); NaN where a pixel has no part in the area."""
        pixel = self.grid.pixel(middles(self.edges[0])[None], middles(self.edges[1])[:, None])
        sums = np.bincount(pixel[self.covered], counts[self.covered], self.grid.mask.size)
        touched = np.bincount(pixel[self.covered], minlength=self.grid.mask.size) > 0
        return np.where(touched, sums, np.nan).reshape(self.grid.shape)


def polygon_sums(counts: Floats, edges: Edges, polygons: Shapes) -> Floats:
    """Of (rows, columns) counts, each even over its cell, on evenly spaced edges.

    By Green's theorem, a sum is taken round the polygon's rings in short steps. A step adds what
    lies due west of it, which is a difference of the cumulative sum.
    """
    from scipy.ndimage import map_coordinates  # slow to import, and only areas= needs it

    x, y = edges
    cell = np.array([x[1] - x[0], y[1] - y[0]])
    cumulative = np.pad(counts.astype(np.float64).cumsum(0).cumsum(1), (1, 0))
    parts, owner = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    rings = shapely.segmentize(rings, cell.min() / _STEPS_A_CELL)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    column, row = ((points - (x[0], y[0])) / cell).T
    before, after = (
        map_coordinates(cumulative, [end, middles(column)], order=1, mode="nearest")
        for end in (row[:-1], row[1:])
    )
    steps = (after - before) * (ring[1:] == ring[:-1])
    return np.bincount(owner[part[ring[1:]]], steps, len(polygons)).clip(0)
