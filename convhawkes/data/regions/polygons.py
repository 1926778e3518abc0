"""Bounds and polygons, in the plane and as pixels."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import shapely
from pyproj import Transformer
from shapely.geometry.base import BaseGeometry

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import Box
from convhawkes.data.formats.sheets import typed_sheet
from convhawkes.data.formats.tables import Table
from convhawkes.data.formats.vectors import Shapes, read_features
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import (
    LONLAT,
    PLANAR,
    Projection,
    checked_crs,
    is_geographic,
)
from convhawkes.data.regions.node_tables import naming_column

log = logging.getLogger(__name__)

Area: TypeAlias = Box | list[float] | str | Path | BaseGeometry
_USUAL_NAMES = ("name", "area_name", "area", "district", "node", "label", "id")


@dataclass(frozen=True)
class Polygons:
    names: tuple[str, ...]
    shapes: Shapes  # one polygon or multipolygon for each name
    crs: str | None  # None if the file does not say
    titles: tuple[str, ...] = ()  # names to show, if `names` are keys such as 08336

    def in_plane(self, projection: Projection) -> Shapes:
        """The shapes in km."""
        return shapely.make_valid(shapes_in_plane(self.shapes, self.crs, projection))

    def in_crs(self, crs: str) -> Shapes:
        if crs == PLANAR or self.crs in (None, crs):
            return self.shapes
        transformer = Transformer.from_crs(self.crs, crs, always_xy=True)
        return shapely.transform(_densified(self.shapes), transformer.transform, interleaved=False)


def read_polygons(
    path: str | Path,
    name: str | None = None,
    setting: str = "data.areas",
    keys: tuple[str, ...] = (),
) -> Polygons:
    """Polygons, merged by name.

    The names are in the field `name`, else in the one that matches most `keys`, else in a usual
    one. Failing those, polygons are numbered.
    """
    shapes, table, crs = _read_polygons(path, setting)
    naming = setting.removesuffix("s") + "_name"
    column = table.column(name, naming) if name else table.find(*_USUAL_NAMES)
    if name is None and keys and (matching := naming_column(table, keys, table.kept)):
        log.info("%s: the field %s matches the table's names (%s).", table.name, matching, naming)
        column = matching
    if name is None and setting == "areas":  # these names are only shown, so a guess is safe
        column = _likeliest_names(table, column)
        chosen = f"named by {column}" if column else "numbered"
        choice = f" Choose among {', '.join(table.columns[:12])} with {naming}."
        log.info("The areas are %s.%s", chosen, choice * (len(table.columns) > bool(column)))
    codes: Ints
    if column is None:
        codes = np.arange(len(shapes))
        names = tuple(str(i + 1) for i in range(len(shapes)))
    else:
        codes, names = table.labels(column)
        table.refuse(column, codes < 0, f"is no name. Set {naming}")
    if len(names) < len(shapes):
        log.info("%s: %d polygons are joined by name into %d.", table.name, len(shapes), len(names))
    merged = [shapely.union_all(shapes[codes == code]) for code in range(len(names))]
    titles: tuple[str, ...] = ()
    worded = _likeliest_names(table, table.find("name"), column) if keys else None
    if worded and all(re.search(r"\d", key) for key in names):
        index, labels = table.labels(worded)
        first = np.unique(codes, return_index=True)[1]
        titles = tuple(labels[i] if i >= 0 else names[k] for k, i in enumerate(index[first]))
    return Polygons(names, np.array(merged, object), crs, titles)


def plane_around(polygons: Polygons) -> Projection:
    return Projection.around(tuple(shapely.total_bounds(polygons.shapes)), polygons.crs or PLANAR)


def read_region(path: str | Path, setting: str) -> Polygons:
    """All the polygons of a file as one."""
    shapes, table, crs = _read_polygons(path, setting)
    return Polygons((table.name,), np.array([shapely.union_all(shapes)], object), crs)


def area_in_plane(projection: Projection, area: Area, setting: str = "bounds") -> BaseGeometry:
    """A polygon file, or bounds or a geometry in the events' coordinates, as a geometry in km."""
    if isinstance(area, str | Path):
        return read_region(area, setting).in_plane(projection)[0]
    if not isinstance(area, BaseGeometry):
        area = shapely.box(*checked_box(area, projection.crs, setting))
    shape = shapes_in_plane(np.array([area], object), None, projection)[0]
    if not np.isfinite(shape.bounds).all():
        raise InputError(f"{setting} lies far from the region. Give it in the events' coordinates.")
    # Sides that stayed straight lose their added vertices, so a box is still a box.
    return shapely.make_valid(shape.simplify(1e-7))


def shapes_in_plane(shapes: Shapes, crs: str | None, projection: Projection) -> Shapes:
    """Geometries in km. Without a CRS of their own they are in the events'."""
    if projection.plane_crs is None:
        return shapes
    source = projection if crs is None else Projection(crs, projection.plane_crs)
    return shapely.transform(_densified(shapes), source.to_km, interleaved=False)


def checked_box(bounds: Box | list[float], crs: str, setting: str) -> Box:
    """Validate [west, south, east, north]. East gains 360 if the box crosses the antimeridian."""
    if len(bounds) != 4 or not np.isfinite(bounds).all():
        raise InputError(f"{setting}={list(bounds)}: give four numbers, [west,south,east,north].")
    west, south, east, north = map(float, bounds)
    geographic = is_geographic(crs)
    if geographic and east < west and west - east > 180:
        east += 360
    if west >= east or south >= north or (geographic and max(-south, north) > 90):
        raise InputError(
            f"{setting}={list(bounds)} is not a box. Give [west,south,east,north] in the events' "
            f"coordinates ({crs[:40]})."
        )
    return west, south, east, north


def in_box(x: Floats, y: Floats, box: Box, crs: str) -> Bools:
    west, south, east, north = box
    across = (x >= west) & (x <= east)
    if is_geographic(crs):
        across |= (x - west) % 360 <= east - west
    return across & (y >= south) & (y <= north)


def extent(x: Floats, y: Floats, crs: str) -> Box:
    """The smallest box around points, the short way round the globe."""
    if is_geographic(crs) and np.ptp(x) > 180:
        x = min(x, x % 360, (x + 180) % 360 - 180, key=np.ptp)
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def lay_grid(area: BaseGeometry, size: int, limits: Limits) -> Grid:
    """The pixels that an area in km touches, `size` of them along its longer side."""
    west, south, east, north = area.bounds
    longer = max(east - west, north - south)
    shape = [max(1, round(size * side / longer)) for side in (north - south, east - west)]
    limits.check("grid_pixels", shape[0] * shape[1], "Lower raster.size")
    grid = Grid(west, south, east, north, np.ones(shape, bool))
    if area.area >= (1 - 1e-9) * grid.area:
        return grid
    from rasterio.features import rasterize  # slow to import, and a box needs none
    from rasterio.transform import from_bounds

    transform = from_bounds(west, south, east, north, shape[1], shape[0])
    touched = rasterize([area], shape, transform=transform, all_touched=True, dtype="uint8")
    return Grid(west, south, east, north, touched[::-1].astype(bool))


def outline_of(grid: Grid) -> BaseGeometry:
    """The union of the region's pixels, from their runs along each row."""
    row, column = np.nonzero(np.diff(grid.mask, prepend=False, append=False))
    x, y = grid.x_edges[column], grid.y_edges
    return shapely.union_all(shapely.box(x[::2], y[row[::2]], x[1::2], y[row[::2] + 1])).simplify(0)


def _likeliest_names(table: Table, usual: str | None, keys: str | None = None) -> str | None:
    """The field of names: `usual` if text, else any unique text, else `usual` unless floats."""
    try:
        for name in table.kept:
            table.cells(name).validate(full=True)
    except pa.ArrowInvalid:
        raise InputError(f"{table.name}, column {name} is not UTF-8. Save the file so.") from None
    worded = [name for name in table.kept if "string" in str(table.cells(name).type)]
    worded = [name for name in worded if name != keys]
    if usual in worded:
        return usual
    for name in worded:
        if not table.missing(name).any() and len(table.cells(name).unique()) == len(table):
            return name
    return usual if usual and not pa.types.is_floating(table.cells(usual).type) else None


def _read_polygons(path: str | Path, setting: str) -> tuple[Shapes, Table, str | None]:
    features = read_features(path, setting)
    polygonal = (shapely.get_dimensions(features.shapes) == 2) & ~shapely.is_empty(features.shapes)
    if not polygonal.any():
        raise InputError(f"{setting}={path} holds no polygons. Give a file of areas.")
    if not polygonal.all():
        log.warning("%s: left out %d features that are not polygons.", path, (~polygonal).sum())
    if invalid := int((~shapely.is_valid(features.shapes[polygonal])).sum()):
        log.warning("%s: mended %d polygons that cross themselves or are broken.", path, invalid)
    shapes = shapely.make_valid(shapely.force_2d(features.shapes[polygonal]), method="structure")
    table = Table(Path(path).name, typed_sheet(features.fields.filter(polygonal)))
    crs = checked_crs(features.crs, setting) if features.crs else None
    # GeoJSON claims to be in degrees even when it is not.
    if crs == LONLAT and np.abs(shapely.total_bounds(shapes)).max() > 360:
        crs = None
    return shapes, table, crs


def _densified(shapes: Shapes) -> Shapes:
    """Add vertices along long edges, so that they can bend under a projection."""
    west, south, east, north = shapely.total_bounds(shapes)
    longer = max(east - west, north - south)
    return shapely.segmentize(shapes, longer / 256) if longer > 0 else shapes
