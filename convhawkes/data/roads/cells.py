"""Square cells over the roads, and which cell an event counts in."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.settings.base import Limits
from convhawkes.data.records.grid import Grid
from convhawkes.data.roads.street_network import RoadNetwork

OFF_MAP = -1
FAR_FROM_ROADS = -2
REASONS = {OFF_MAP: "beyond the road map", FAR_FROM_ROADS: "far from any road (roads.snap_km)"}
_MARGIN_KM = 0.025  # events stand beside the outermost road, not on it
_PIECES_A_CELL = 8  # roads are cut into pieces shorter than a cell's side divided by this


@dataclass(frozen=True)
class Cells:
    """The cells are the pixels in `grid.mask`, numbered row by row from the south-west."""

    grid: Grid
    streets: Floats  # (segments, 2, 2) km; none for a plain grid
    snap_km: float

    def __len__(self) -> int:
        return int(self.grid.mask.sum())

    def centres(self) -> Floats:
        """(cells, 2) km."""
        return np.stack(self.grid.centres(), -1)[self.grid.mask]

    def image(self, values: Floats | Ints, empty: float = np.nan) -> Floats:
        """Lay out (..., cells) values as (..., H, W) images, with `empty` outside the cells."""
        image = np.full((*values.shape[:-1], *self.grid.shape), empty)
        image[..., self.grid.mask] = values
        return image

    def holding(self, x: Floats, y: Floats) -> Ints:
        """The cell under each point, else OFF_MAP or FAR_FROM_ROADS."""
        grid = self.grid
        boxed = (x >= grid.west) & (x <= grid.east) & (y >= grid.south) & (y <= grid.north)
        cell = np.full(len(x), OFF_MAP)
        cell[boxed] = self._numbers[grid.pixel(x[boxed], y[boxed])]
        return cell

    def snap(self, x: Floats, y: Floats) -> Ints:
        """Like `holding`, but a point in no cell takes the nearest road's, within `snap_km`."""
        cell = self.holding(x, y)
        stray = np.flatnonzero(cell == FAR_FROM_ROADS)
        if len(stray) and len(self.streets):
            tree, road_cell = self._road_points
            km, nearest = tree.query(np.c_[x[stray], y[stray]], distance_upper_bound=self.snap_km)
            cell[stray[np.isfinite(km)]] = road_cell[nearest[np.isfinite(km)]]
        return cell

    def road_km(self) -> Floats:
        """The length of road in each cell."""
        middles, _, _, km = _pieces(self.streets, self.grid)
        cell = self.holding(*middles.T)
        return np.bincount(cell[cell >= 0], km[cell >= 0], len(self)).astype(np.float64)

    @cached_property
    def _numbers(self) -> Ints:
        return self.image(np.arange(len(self)), FAR_FROM_ROADS).astype(np.int64).ravel()

    @cached_property
    def _road_points(self) -> tuple[KDTree, Ints]:
        middles = _pieces(self.streets, self.grid)[0]
        cell = self.holding(*middles.T)
        return KDTree(middles[cell >= 0]), cell[cell >= 0]


def plain_cells(region: Grid, cell_km: float, limits: Limits) -> Cells:
    """Every cell that touches the region."""
    low, high = np.array([region.west, region.south]), np.array([region.east, region.north])
    return Cells(_lay(low, high, region, cell_km, limits), np.empty((0, 2, 2)), 0.0)


def road_cells(
    network: RoadNetwork, region: Grid, cell_km: float, snap_km: float, limits: Limits
) -> Cells:
    """The region's cells that a road runs through."""
    low, high = network.points.min(0) - _MARGIN_KM, network.points.max(0) + _MARGIN_KM
    grid = _lay(low, high, region, cell_km, limits)
    streets = network.points[network.ends]
    middles, segment, _, _ = _pieces(streets, grid)
    inside = grid.contains(*middles.T)
    mask = _under(grid, *middles[inside].T)
    return Cells(replace(grid, mask=mask), streets[np.unique(segment[inside])], snap_km)


def anchor_cells(network: RoadNetwork, cells: Cells) -> tuple[RoadNetwork, Ints]:
    """Add a node for each cell at the road point nearest its centre, preferring through roads."""
    middles, segment, span, _ = _pieces(network.points[network.ends], cells.grid)
    cell = cells.holding(*middles.T)
    segment = segment[cell >= 0]
    span = span[cell >= 0]
    cell = cell[cell >= 0]
    centres = cells.centres()[cell]
    share = network.nearest_share(segment, centres).clip(*span.T)
    stray = ~network.through_roads()[segment]
    order = np.lexsort((np.hypot(*(network.at(segment, share) - centres).T), stray, cell))
    best = order[np.unique(cell[order], return_index=True)[1]]
    return network.split(segment[best], share[best])


def _lay(low: Floats, high: Floats, region: Grid, cell_km: float, limits: Limits) -> Grid:
    """Cells centred on a box, cut down to those that touch the region; one at least."""
    across = np.maximum(np.ceil((high - low) / cell_km - 1e-9), 1)
    corner = (low + high - across * cell_km) / 2
    first = np.floor(((region.west, region.south) - corner) / cell_km).clip(0, across - 1)
    last = np.ceil(((region.east, region.north) - corner) / cell_km).clip(first + 1, across)
    shape = [int(side) for side in (last - first)[::-1]]
    limits.check("grid_pixels", math.prod(shape), "Raise roads.cell_km")
    edges = np.r_[corner + first * cell_km, corner + last * cell_km].tolist()
    grid = Grid(edges[0], edges[1], edges[2], edges[3], np.ones(shape, bool))
    if region.mask.all():
        return grid
    x, y = grid.centres()
    touching = _under(grid, *(side[region.mask] for side in region.centres()))
    for east, north in cell_km / 2 * np.array([(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]):
        touching |= region.contains(x + east, y + north)
    return replace(grid, mask=touching)


def _under(grid: Grid, x: Floats, y: Floats) -> Bools:
    """(H, W): the pixels of the grid's mask that hold any of the points."""
    pixels = grid.pixel(x, y)[grid.contains(x, y)]
    return np.bincount(pixels, minlength=grid.mask.size).reshape(grid.shape) > 0


def _pieces(streets: Floats, grid: Grid) -> tuple[Floats, Ints, Floats, Floats]:
    """Cut segments into short pieces; give each one's middle, segment, (from, to) share and km."""
    step = streets[:, 1] - streets[:, 0]
    km = np.hypot(*step.T)
    count = (km / grid.pixel_km[0] * _PIECES_A_CELL).astype(np.int64) + 1
    segment = np.repeat(np.arange(len(streets)), count)
    place = np.arange(len(segment)) - (np.cumsum(count) - count)[segment]
    span = np.c_[place, place + 1] / count[segment, None]
    middles = streets[segment, 0] + span.mean(1, keepdims=True) * step[segment]
    return middles, segment, span, (km / count)[segment]
