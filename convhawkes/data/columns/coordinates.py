"""Which columns of a table hold the place, and the faults that coordinates are prone to."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.angles import (
    axis_named,
    in_hemisphere,
    is_hemisphere_name,
    is_whole_angle,
    read_angles,
)
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.projection import (
    LONLAT,
    PLANAR,
    checked_crs,
    is_geographic,
    is_near_area_of_use,
)
from convhawkes.data.text.values import matches, name_key, parse_numbers, refuse, text_or_null

log = logging.getLogger(__name__)

_LONGITUDES = ("longitude", "lon", "long", "lng", "longitud", "decimal_longitude", "längengrad")
_LATITUDES = ("latitude", "lat", "latitud", "decimal_latitude", "breitengrad")
_EASTINGS = ("x", "easting", "x_coordinate", "x_coord", "point_x", "x_km")
_NORTHINGS = ("y", "northing", "y_coordinate", "y_coord", "point_y", "y_km")
_POINTS = (
    *("geometry", "geom", "the_geom", "wkt", "point", "geo_point", "geo_point_2d"),
    *("coordinates", "coords", "lat_lon", "lat_long", "lat_lng", "lon_lat", "location"),
)
_KEYS = {name_key(name) for name in (*_EASTINGS, *_NORTHINGS, *_POINTS, *_LONGITUDES, *_LATITUDES)}
_NUMBER = r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"
_PAIR = (
    rf"^[(\[]?\s*(?P<a>{_NUMBER})\s*[,;\s]\s*(?P<b>{_NUMBER})\s*[)\]]?$",
    r"^[(\[]?\s*(?P<a>[-+]?\d+,\d+)(?:\s*;\s*|,?\s+)(?P<b>[-+]?\d+,\d+)\s*[)\]]?$",
)


@dataclass(frozen=True)
class RawCoordinates:
    """Every row's x and y as the file gives them: in its CRS, not yet projected to km."""

    x: Floats  # NaN where empty
    y: Floats
    crs: str
    columns: tuple[str, str]
    helpers: tuple[str, ...] = ()  # columns of minutes, seconds and hemispheres


def may_hold_place(column: str) -> bool:
    key = name_key(column)
    return key in _KEYS or key == "crs" or bool(axis_named(column) or is_hemisphere_name(column))


def has_places(table: Table, data: DataSettings) -> bool:
    return _columns(table, data, required=False) is not None


def read_coordinates(table: Table, data: DataSettings, required: bool) -> RawCoordinates | None:
    """Every row's coordinates, in the file's own CRS."""
    columns = _columns(table, data, required)
    if columns is None:
        return None
    crs = checked_crs(data.crs or _declared_crs(table, columns) or LONLAT, "data.crs")
    geographic = is_geographic(crs)
    sides = data.hemisphere or ""
    helpers: list[str] = []
    if columns[0] == columns[1]:
        latitude_first = geographic and not name_key(columns[0]).startswith(("lon", "lng"))
        with table.reading(columns[0]) as cells:
            x, y = parse_points(cells, latitude_first)
    elif geographic:
        x, across = read_angles(table, columns[0], "x", sides)
        y, up = read_angles(table, columns[1], "y", sides)
        helpers = across + up
    else:
        x, y = map(table.numbers, columns)
    if geographic:
        x, y = in_hemisphere(x, "x", sides), in_hemisphere(y, "y", sides)
    return RawCoordinates(x, y, crs, columns, tuple(helpers))


def check_degrees(raw: RawCoordinates, table: Table, rows: Bools) -> tuple[RawCoordinates, Bools]:
    """Check the chosen `rows` against the CRS. Return the coordinates and the rows to leave out.

    Swapped axes are swapped back where that is unambiguous. Impossible degrees are an error, unless
    they are rare (one row, or up to 1%) or are codes for "unknown", such as -999.
    """
    x, y = raw.x, raw.y
    impossible = rows & ((np.abs(y) > 90) | (x < -180) | (x > 360))
    if not is_geographic(raw.crs) and rows.any():
        _check_projected(raw, rows, like_degrees=not impossible.any())
    if not is_geographic(raw.crs) or not impossible.any():
        return raw, np.zeros(len(x), bool)
    # Codes for "not known", such as -999 or 99.9999 in both columns, are not evidence.
    wrong = impossible & ~((np.abs(x) == np.abs(y)) | np.isin(np.abs(y), (99, 999, 9999, 99999)))
    total = int(rows.sum())
    if int(wrong.sum()) <= max(1, total // 100) < total:
        return raw, impossible
    row = int(wrong.argmax() if wrong.any() else impossible.argmax())
    x_name, y_name = raw.columns
    named = x_name == y_name or name_key(y_name).startswith("lat")
    if (np.abs(x[wrong]) <= 90).all() and (np.abs(y[wrong]) <= 180).all():
        if named and (np.abs(x[rows & ~impossible]) <= 90).all():
            log.warning("The latitudes in %s pass 90, so the axes are swapped back.", y_name)
            return replace(raw, x=y, y=x), impossible & ~wrong
        problem = (
            "cannot be a latitude. The axes seem swapped in some rows only; correct those"
            if named
            else f"cannot be a latitude. If the axes are swapped, set data.columns.x={y_name} "
            f"data.columns.y={x_name}; if these are km, set data.crs=planar"
        )
    else:
        problem = (
            "is not in degrees. If the coordinates are projected, set data.crs to their CRS, as in "
            "data.crs=EPSG:32633, or to planar for km. If a spreadsheet took their decimal marks "
            "for thousands separators, export them again"
        )
    raise table.error(y_name if abs(y[row]) > 90 else x_name, row, problem)


def _check_projected(raw: RawCoordinates, rows: Bools, like_degrees: bool) -> None:
    x, y = (float(np.median(column[rows])) for column in (raw.x, raw.y))
    if raw.crs == PLANAR:
        if max(abs(x), abs(y)) > 50_000:
            log.warning("data.crs=planar means km, but these look like metres; name their CRS.")
    elif like_degrees and "km" not in raw.crs:
        raise InputError(
            f"{' and '.join(dict.fromkeys(raw.columns))} look like degrees, but the CRS "
            f"{raw.crs[:40]} is projected. Set data.crs={LONLAT}."
        )
    elif not is_near_area_of_use(raw.crs, x, y):
        log.warning("The events lie far from where %s is used. Are x and y swapped?", raw.crs)


def far_outliers(x: Floats, y: Floats, geographic: bool) -> Bools:
    """Flag the few points over four times as far from the median point as all the others."""
    if len(x) < 20:
        return np.zeros(len(x), bool)
    if geographic:
        x = (x - np.quantile(x, 0.5, method="lower") + 180) % 360 - 180
        x = x * np.cos(np.radians(np.median(y)))
    distance = np.hypot(x - np.median(x), y - np.median(y))
    few = max(min(5, len(x) // 20), len(x) // 100)
    farthest = np.sort(np.partition(distance, -few - 1)[-few - 1 :])
    gaps = np.flatnonzero((farthest[1:] > 4 * farthest[:-1]) & (farthest[:-1] > 0))
    return distance > (farthest[gaps[0]] if len(gaps) else np.inf)


def lost_signs(values: Floats, other: Floats, longitude: bool) -> Bools:
    """Flag the points whose `values` seem to have the wrong sign; `other` is the other axis.

    They have the rarer sign, lie far from the rest, and would fall among them if it were flipped.
    """
    odd = values > 0 if np.median(values) < 0 else values < 0
    if not odd.any() or len(values) < 20:
        return odd & False
    points = np.c_[np.abs(values), other]
    low, high = np.quantile(points[~odd], [0.005, 0.995], axis=0)
    margin = (high - low) / 4
    mirrored = odd & ((points >= low - margin) & (points <= high + margin)).all(1)
    gap = 2 * min(low[0], 180 - high[0] if longitude else np.inf)
    return mirrored & (gap > high[0] - low[0]) & (mirrored.sum() >= 0.8 * odd.sum())


def parse_points(cells: pa.Array, latitude_first: bool) -> tuple[Floats, Floats]:
    """x and y from WKT, WKB or a pair of numbers."""
    if _is_binary(cells):
        shapes = shapely.from_wkb(cells.to_numpy(zero_copy_only=False), on_invalid="ignore")
        return _shape_coordinates(shapes)
    text = text_or_null(cells)
    filled = text.is_valid().to_numpy(zero_copy_only=False)
    problem = "is neither POINT (x y) nor a pair such as 34.05,-118.24. Correct or empty the cell"
    if matches(text, r"(?i)(SRID=\d+;)?\s*(MULTI)?(POINT|LINESTRING|POLYGON).*").any():
        wkt = pc.replace_substring_regex(text, r"^SRID=\d+;", "").to_numpy(zero_copy_only=False)
        shapes = shapely.from_wkt(wkt, on_invalid="ignore")
        refuse(filled & shapely.is_missing(shapes), problem)
        return _shape_coordinates(shapes)
    pairs = pc.extract_regex(text, _PAIR[0])
    if pairs.null_count > text.null_count:
        pairs = pc.coalesce(pairs, pc.extract_regex(text, _PAIR[1]))
    refuse(filled & pairs.is_null().to_numpy(zero_copy_only=False), problem)
    if latitude_first:
        # In square brackets, as in GeoJSON, the longitude often comes first.
        say = log.warning if matches(text[:100], r"\[.*").any() else log.info
        say("Pairs are read as lat,lon. For the other order, name the column lon_lat.")
    a, b = (parse_numbers(pc.replace_substring(half, ",", ".")) for half in pairs.flatten())
    return (b, a) if latitude_first else (a, b)


def _shape_coordinates(shapes: np.ndarray) -> tuple[Floats, Floats]:
    counts = shapely.get_num_coordinates(shapes)
    refuse(counts > 1, "is not a single point. Give each event one, such as its centroid")
    xy = np.full((2, len(shapes)), np.nan)
    xy[:, counts == 1] = shapely.get_coordinates(shapes).T
    return xy[0], xy[1]


def _columns(table: Table, data: DataSettings, required: bool) -> tuple[str, str] | None:
    """The columns of x and y; the same column twice if it holds whole points."""
    given = data.columns
    if given.point:
        column = table.column(given.point, "data.columns.point")
        return column, column
    pairs = [(_LONGITUDES, _LATITUDES), (_EASTINGS, _NORTHINGS)]
    if data.crs and not is_geographic(checked_crs(data.crs, "data.crs")):
        pairs = [pairs[1], pairs[0]]
    if not (given.x or given.y):
        if table.sheet.crs and not data.crs and (point := table.find("geometry", "geom")):
            return point, point
        for across, up in pairs:
            if (x := table.find(*across)) and (y := table.find(*up)):
                return x, y
        xs, ys = (
            [name for name in table.columns if axis_named(name) == axis and is_whole_angle(name)]
            for axis in "xy"
        )
        if len(xs) == len(ys) == 1:
            return xs[0], ys[0]
        for name in _POINTS:
            if (point := table.find(name)) and _holds_points(table, point):
                return point, point
        if not required:
            return None
    return (
        table.column(given.x, "data.columns.x", (*pairs[0][0], *pairs[1][0])),
        table.column(given.y, "data.columns.y", (*pairs[0][1], *pairs[1][1])),
    )


def _is_binary(cells: pa.Array) -> bool:
    return pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type)


def _holds_points(table: Table, column: str) -> bool:
    cells = table.cells(column)
    if _is_binary(cells):
        return cells.null_count < len(cells)
    some = table.sample(column)
    return bool(matches(some, r"(?i).*POINT.*\(.*|[(\[]?[-+\d.,]+[,; ]+[-+\d.,]+[)\]]?").any())


def _declared_crs(table: Table, columns: tuple[str, str]) -> str | None:
    """The CRS that the file itself gives: for its geometry, in a column, or by a column's name."""
    if columns[0] == columns[1] and table.sheet.crs:
        return table.sheet.crs
    if (column := table.find("crs")) and len(names := table.labels(column)[1]):
        if len(names) > 1:
            raise InputError(
                f"{table.name}, column {column} names several systems ({', '.join(names[:3])}). "
                "Convert the coordinates to one, and set data.crs."
            )
        return checked_crs(names[0], f"{table.name}, column {column}")
    if name_key(columns[0]) == "xkm":
        return PLANAR
    if columns[0] == columns[1] and _is_binary(table.cells(columns[0])):
        log.warning(
            "%s names no CRS, and is taken to be in degrees; if not, set data.crs.", table.name
        )
    if columns[0] != columns[1] and not ("lon" in name_key(columns[0]) or axis_named(columns[0])):
        log.warning(
            "%s and %s are taken as longitude and latitude; if not, set data.crs.", *columns
        )
    return None
