"""Which points, and what share of which polygons, lie in each of some areas."""

import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array

from convhawkes.core.arrays import Floats
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.grid import Grid

_STEPS_A_CELL = 8  # along a polygon's ring


def points_within(places: Floats, areas: Shapes) -> coo_array:
    """(points, areas): 1 where an area holds one of the (2, N) places."""
    order = np.argsort(places[0])
    x, y = places[:, order]
    shapely.prepare(areas)
    held = []
    for area, (west, south, east, north) in zip(areas, shapely.bounds(areas), strict=True):
        near = np.arange(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
        near = near[(y[near] >= south) & (y[near] <= north)]
        held.append(order[near[shapely.intersects_xy(area, x[near], y[near])]])
    points = np.concatenate(held)
    columns = np.repeat(np.arange(len(areas)), list(map(len, held)))
    return coo_array((np.ones(len(points)), (points, columns)), (len(x), len(areas)))


def overlaps(units: Shapes, areas: Shapes) -> csr_array:
    """(units, areas): the share of each unit's polygon that lies in each area."""
    area, unit = shapely.STRtree(units).query(areas, "intersects")
    shapely.prepare(areas)
    shares = np.ones(len(unit))
    cut = ~shapely.contains(areas[area], units[unit])
    pieces = shapely.intersection(units[unit[cut]], areas[area[cut]])
    shares[cut] = shapely.area(pieces) / shapely.area(units[unit[cut]]).clip(1e-300)
    table = csr_array((shares.round(6), (unit, area)), (len(units), len(areas)))
    table.eliminate_zeros()
    return table


def polygon_sums(counts: Floats, grid: Grid, polygons: Shapes) -> Floats:
    """The sum over each polygon of (H, W) counts, each spread evenly over its pixel.

    By Green's theorem, a sum is taken round the polygon's rings in short steps. A step adds what
    lies due west of it, which is a difference of the cumulative sum.
    """
    from scipy.ndimage import map_coordinates  # slow to import, and only areas= needs it

    cell = np.array(grid.pixel_km)
    cumulative = np.pad(counts.astype(np.float64).cumsum(0).cumsum(1), (1, 0))
    parts, owner = shapely.get_parts(shapely.orient_polygons(polygons), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    rings = shapely.segmentize(rings, cell.min() / _STEPS_A_CELL)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    column, row = ((points - (grid.west, grid.south)) / cell).T
    before, after = (
        map_coordinates(cumulative, [end, (column[:-1] + column[1:]) / 2], order=1, mode="nearest")
        for end in (row[:-1], row[1:])
    )
    steps = (after - before) * (ring[1:] == ring[:-1])
    return np.bincount(owner[part[ring[1:]]], steps, len(polygons)).clip(0)
