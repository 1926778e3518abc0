"""What every map shows beside its values: land, borders, towns and streets."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Self

import numpy as np
import shapely

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.settings.data import Box
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import LONLAT, Projection
from convhawkes.data.regions import coasts, towns
from convhawkes.data.regions.towns import Towns

_DETAIL = 1 / 1000  # of the map's side
_WIDEST_MARGIN_KM = 3000
_LEAST_COAST = 20  # sides of a map, in units of the coast's accuracy, below which it misleads
_LEAST_TOWN_MARGIN_KM = 10


@dataclass(frozen=True)
class Context:
    """In the km of the model's plane. Planar data have nothing but what is added to them."""

    shores: list[Floats]  # rings with land on their left
    sea: bool  # whether all that the shores do not enclose is water
    borders: list[Floats]
    state_borders: list[Floats]
    towns: Towns

    @classmethod
    @lru_cache(maxsize=4)
    def around(cls, box: Box, projection: Projection | None) -> Self:
        """Of a box and as much again on each side, which a reader may pan to."""
        if projection is None or projection.plane_crs is None:
            nobody = Towns(np.empty(0, object), np.empty((0, 2)))
            return cls([], False, [], [], nobody)
        globe = Projection(LONLAT, projection.plane_crs)
        side = max(box[2] - box[0], box[3] - box[1])
        margin = np.clip(side, _LEAST_TOWN_MARGIN_KM, _WIDEST_MARGIN_KM)
        window = _in_degrees(padded(box, margin), globe)
        near = Towns.within(window)
        places = np.stack(globe.to_km(*near.places.T), 1)
        shown = np.isfinite(places).all(1)
        near = Towns(near.names[shown], places[shown])
        context = cls([], False, [], [], near)
        if side < _LEAST_COAST * coasts.ACCURACY_KM:
            return context

        degrees = (window[3] - window[1]) * side / (side + 2 * margin)

        lines = partial(_in_plane, globe=globe, degrees=degrees)
        land, lakes = coasts.shores(window, 4 * _DETAIL * degrees)
        oriented = shapely.orient_polygons(land), shapely.orient_polygons(lakes, exterior_cw=True)
        return replace(
            context,
            shores=lines(shapely.get_exterior_ring(np.concatenate(oriented))),
            sea=True,
            borders=lines(coasts.borders("countries", window)),
            state_borders=lines(coasts.borders("states", window)),
        )

    def towns_within(self, box: Box | Floats) -> Bools:
        return np.all((self.towns.places > box[:2]) & (self.towns.places < box[2:]), axis=1)

    @property
    def credits(self) -> list[str]:
        return [coasts.CREDIT] * self.sea + [towns.CREDIT] * bool(len(self.towns))


def box_of(grid: Grid) -> Box:
    return grid.west, grid.south, grid.east, grid.north


def bounds_of(shapes: Shapes) -> Box:
    """With a margin, which is wider about points."""
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    share = 0.03 if shapely.area(shapes).any() else 0.15
    return padded((west, south, east, north), share * max(east - west, north - south) or 1.0)


def rings_of(shape: shapely.Geometry | None) -> list[Floats]:
    """Of a shape's polygons, with the inside on their left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return [shapely.get_coordinates(ring) for ring in rings]


def padded(box: Box, margin: float) -> Box:
    return box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin


def lattice(globe: Projection, box: Box) -> tuple[Floats, Floats]:
    """Longitudes and latitudes at points spread over a box in km; NaN off the globe."""
    x, y = np.meshgrid(np.linspace(box[0], box[2], 33), np.linspace(box[1], box[3], 33))
    lon, lat = (np.where(np.isfinite(side), side, np.nan) for side in globe.from_km(x, y))
    return unwrapped(lon, lon[16, 16]), lat


def unwrapped(lon: Floats, centre: float) -> Floats:
    """Longitudes within 180 degrees of `centre`, so that no map is torn at the antimeridian."""
    return (lon - centre + 180) % 360 + centre - 180


def _in_degrees(box: Box, globe: Projection) -> Box:
    lon, lat = lattice(globe, box)
    west, south = map(float, np.nanmin([lon, lat], axis=(1, 2)))
    east, north = map(float, np.nanmax([lon, lat], axis=(1, 2)))
    if east - west < 330:
        return west, south, east, north
    return (-180, south, 180, 90) if north > -south else (-180, -90, 180, north)  # round a pole


def _in_plane(lines: Shapes, globe: Projection, degrees: float) -> list[Floats]:
    """Lines or rings in degrees as points in km, in the detail of a map `degrees` across."""
    lines = shapely.simplify(lines, _DETAIL * degrees, preserve_topology=False)
    lines = shapely.segmentize(lines[shapely.length(lines) > 0], degrees / 20)  # long sides bend
    points, line = shapely.get_coordinates(lines, return_index=True)
    km = np.stack(globe.to_km(*points.T), 1)
    finite = np.isfinite(km).all(1)
    return np.split(km[finite], np.flatnonzero(np.diff(line[finite])) + 1) if finite.any() else []
