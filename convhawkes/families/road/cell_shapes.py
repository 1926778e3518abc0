"""Each cell's intersection with the region, over which its events are taken to be uniform."""

import numpy as np
import shapely

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.overlaps import overlaps
from convhawkes.data.regions.polygons import outline_of
from convhawkes.data.roads.cells import Cells
from convhawkes.plots.context import box_of

_SLIVER = 1e-6  # of a cell; one that only touches the region counts as whole


class CellShapes:
    def __init__(self, cells: Cells, region: Grid) -> None:
        half = cells.grid.pixel_km[0] / 2
        centres = cells.centres()
        squares = shapely.box(*(centres - half).T, *(centres + half).T)
        self._grid = cells.grid
        self._outline = outline_of(region)
        clipped = shapely.intersection(squares, self._outline)
        self.shapes = np.where(shapely.area(clipped) > _SLIVER * (2 * half) ** 2, clipped, squares)
        self.areas = shapely.area(self.shapes)

    def shares(self, area: shapely.Geometry | None) -> Floats:
        """(cells,) the share of each that lies in an area given in km; all, if that is None."""
        if area is None:
            return np.ones(len(self.shapes))
        if not (shares := overlaps(self.shapes, np.array([area])).toarray()[:, 0]).any():
            raise InputError(
                "No cell of the model lies in that area. Give it in the coordinates of the "
                "training file; bounds are [west,south,east,north]."
            )
        return shares

    def clipped(self, area: shapely.Geometry | None) -> tuple[Shapes, shapely.Geometry]:
        """Cut to an area: each pixel's shape (None if it is no cell), and the region's outline."""
        shapes = np.full(self._grid.mask.size, None)
        shapes[self._grid.mask.ravel()] = self.shapes if area is None else self.shapes & area
        mapped = self._outline & shapely.box(*box_of(self._grid))
        return shapes, mapped if area is None else mapped & area

    def density(self, cell: Ints, x: Floats, y: Floats) -> Floats:
        """The uniform density per km² of each given cell at its point; 0 if the index is < 0."""
        known = np.maximum(cell, 0)
        return shapely.intersects_xy(self.shapes[known], x, y) * (cell >= 0) / self.areas[known]

    def scatter(self, counts: Ints, edges: Floats, rng: np.random.Generator) -> Events:
        """Events for (bins, cells) counts, uniform in their bin and cell by rejection sampling."""
        filled = np.nonzero(counts)
        row, cell = (np.repeat(index, counts[filled]) for index in filled)
        t = rng.uniform(edges[row], edges[row + 1])
        boxes = shapely.bounds(self.shapes).T
        places = np.empty((2, len(t)))
        waiting = np.arange(len(t))
        while len(waiting):
            drawn = places[:, waiting] = rng.uniform(*np.split(boxes[:, cell[waiting]], 2))
            waiting = waiting[self.density(cell[waiting], *drawn) == 0]
        return Events.of(t, *places)
