"""The part of each cell that lies in the region, over which its events are taken to be even."""

import numpy as np
import shapely

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.polygons import outline_of
from convhawkes.data.roads.cells import Cells

_SLIVER = 1e-6  # of a cell; one that only touches the region counts as whole


class Footprints:
    def __init__(self, cells: Cells, region: Grid) -> None:
        half = cells.grid.pixel_km[0] / 2
        centres = cells.centres()
        squares = shapely.box(*(centres - half).T, *(centres + half).T)
        clipped = shapely.intersection(squares, outline_of(region))
        self.shapes = np.where(shapely.area(clipped) > _SLIVER * (2 * half) ** 2, clipped, squares)
        self.areas = shapely.area(self.shapes)

    def shares(self, area: shapely.Geometry) -> Floats:
        """How much of each footprint lies in an area given in km."""
        return np.round(shapely.area(shapely.intersection(self.shapes, area)) / self.areas, 9)

    def density(self, cell: Ints, x: Floats, y: Floats) -> Floats:
        """Per km², of one event of each cell at each point; 0 for a negative cell."""
        known = np.maximum(cell, 0)
        return shapely.intersects_xy(self.shapes[known], x, y) * (cell >= 0) / self.areas[known]

    def scatter(self, counts: Ints, edges: Floats, rng: np.random.Generator) -> Events:
        """Events for (bins, cells) counts, placed evenly within their bin and footprint."""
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
