"""The geography behind a map (shores, borders and towns), and helpers for boxes and rings."""

from dataclasses import dataclass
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

_DETAIL = 1 / 1000  # the tolerance for simplifying lines, as a share of the map's side
_MARGINS_KM = 10, 3000  # the least and the most that is loaded beyond each edge of a map
_LEAST_COAST = 20  # a map smaller than this many times the coast's error shows no coast or border


@dataclass(frozen=True)
class Context:
    """Geography in km on the model's plane. It is empty for data with no place on the globe."""

    shores: list[Floats]  # rings with land on their left
    sea: bool  # whether all that the shores do not enclose is water
    borders: list[Floats]
    state_borders: list[Floats]
    towns: Towns

    @classmethod
    @lru_cache(maxsize=4)
    def around(cls, box: Box, projection: Projection | None) -> Self:
        """The context of a box in km, with a margin as wide as the box for a reader to pan to."""
        if projection is None or projection.plane_crs is None:
            return cls([], False, [], [], Towns(np.empty(0, object), np.empty((0, 2)), np.empty(0)))
        globe = Projection(LONLAT, projection.plane_crs)
        side = max(box[2] - box[0], box[3] - box[1])
        margin = np.clip(side, *_MARGINS_KM)
        window = _in_degrees(padded(box, margin), globe)
        near = Towns.within(window)
        places = np.stack(globe.to_km(*near.places.T), 1)
        shown = np.isfinite(places).all(1)
        near = Towns(near.names[shown], places[shown], near.people[shown])
        if side < _LEAST_COAST * coasts.ACCURACY_KM:
            return cls([], False, [], [], near)

        degrees = (window[3] - window[1]) * side / (side + 2 * margin)
        lines = partial(_in_plane, globe=globe, degrees=degrees)
        land, lakes = coasts.shores(window, 4 * _DETAIL * degrees)
        oriented = shapely.orient_polygons(land), shapely.orient_polygons(lakes, exterior_cw=True)
        return cls(
            shores=lines(shapely.get_exterior_ring(np.concatenate(oriented))),
            sea=True,
            borders=lines(coasts.borders("countries", window)),
            state_borders=lines(coasts.borders("states", window)),
            towns=near,
        )

    def towns_within(self, box: Box | Floats) -> Bools:
        return np.all((self.towns.places > box[:2]) & (self.towns.places < box[2:]), axis=1)

    @property
    def credits(self) -> list[str]:
        return [coasts.CREDIT] * self.sea + [towns.CREDIT] * bool(len(self.towns))


def box_of(grid: Grid) -> Box:
    return grid.west, grid.south, grid.east, grid.north


def bounds_of(shapes: Shapes) -> Box:
    """The shapes' bounding box with a margin, which is wider for points so that their dots fit."""
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    share = 0.03 if shapely.area(shapes).any() else 0.15
    return padded((west, south, east, north), share * max(east - west, north - south) or 1.0)


def rings_of(shape: shapely.Geometry | None) -> list[Floats]:
    """The (points, 2) rings of a shape's polygons, each running with the inside on its left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return [shapely.get_coordinates(ring) for ring in rings]


def padded(box: Box, margin: float) -> Box:
    return box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin


def lattice(globe: Projection, box: Box) -> tuple[Floats, Floats]:
    """Longitudes and latitudes at 33 x 33 even points of a box in km; NaN off the globe."""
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
    """Project lines or rings from degrees to km, simplified for a map `degrees` across."""
    lines = shapely.simplify(lines, _DETAIL * degrees, preserve_topology=False)
    lines = shapely.segmentize(lines[shapely.length(lines) > 0], degrees / 20)  # they bend in km
    points, line = shapely.get_coordinates(lines, return_index=True)
    km = np.stack(globe.to_km(*points.T), 1)
    finite = np.isfinite(km).all(1)
    return np.split(km[finite], np.flatnonzero(np.diff(line[finite])) + 1) if finite.any() else []
