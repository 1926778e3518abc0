"""Where the units of a backtest lie, and how large they are."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.roads.cells import Cells

log = logging.getLogger(__name__)

_SLIVER = 1e-6  # of a cell; the area of one that only touches the region


@dataclass(frozen=True)
class UnitGeometry:
    centres: Floats  # (U, 2) km
    km2: Floats | None  # None for units that are only points

    @classmethod
    def of_cells(cls, cells: Cells, region: Grid) -> Self:
        """A cell on the border has only the area that lies in the region."""
        grid = cells.grid
        rows = _overlaps(grid.y_edges, region.y_edges)
        columns = _overlaps(grid.x_edges, region.x_edges)
        km2 = (rows @ region.mask @ columns.T)[grid.mask]
        return cls(cells.centres(), np.maximum(km2, _SLIVER * grid.pixel_area))

    @classmethod
    def of_polygons(cls, areas: NodeAreas | None, names: Sequence[str]) -> Self | None:
        """None unless every unit has a polygon."""
        if areas is None:
            return None
        shapes = areas.shapes()
        if lacking := [name for name in names if name not in shapes]:
            log.warning("The polygons are not used in scoring: %s has none.", lacking[0])
            return None
        ordered = [shapes[name] for name in names]
        return cls(shapely.get_coordinates(shapely.centroid(ordered)), shapely.area(ordered))

    @classmethod
    def of_nodes(cls, events: Events, nodes: int) -> Self:
        """Each node at the mean of its events; one that has none, at the mean of all."""
        counts = np.bincount(events.node, minlength=nodes)
        sides = [
            np.where(counts, np.bincount(events.node, km, nodes) / counts.clip(1), km.mean())
            for km in (events.x, events.y)
        ]
        return cls(np.stack(sides, 1), None)


def _overlaps(edges: Floats, others: Floats) -> Floats:
    """The length that each interval shares with each of the others."""
    return np.diff(others.clip(edges[:-1, None], edges[1:, None]), axis=1)
