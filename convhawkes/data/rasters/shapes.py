"""Points, lines and polygons as channels."""

import logging
from pathlib import Path

import numpy as np
import shapely
from rasterio.features import rasterize
from rasterio.transform import from_bounds
from scipy.ndimage import binary_dilation, distance_transform_edt

from convhawkes.core.arrays import Floats
from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.formats.vectors import VECTOR_SUFFIXES, Shapes, read_features, split_part
from convhawkes.data.rasters.layers import footprint, lacks_crs, misses_region
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import PLANAR, Projection, checked_crs, is_geographic
from convhawkes.data.regions.polygons import shapes_in_plane

log = logging.getLogger(__name__)


def is_vector(path: str) -> bool:
    return split_part(path)[0].suffix.lower() in (*VECTOR_SUFFIXES, ".zip")


def rasterise(
    path: str, settings: RasterSettings, projection: Projection, grid: Grid
) -> dict[str, Floats]:
    """Per pixel: the points, the km of line and the share covered by polygons; each (H, W)."""
    features = read_features(path, "raster.paths")
    shapes = _readable(features.shapes, Path(path).name)
    crs = features.crs or settings.crs
    if crs is None and projection.plane_crs is not None:
        raise lacks_crs(Path(path).name)
    crs = PLANAR if crs is None or projection.plane_crs is None else checked_crs(crs, "raster.crs")
    west, south, east, north = footprint(Projection(crs, projection.plane_crs), grid)
    turns = (-360, 0, 360) if is_geographic(crs) else (0,)
    margin = (east - west + north - south) / 50
    boxes = [(west + t - margin, south - margin, east + t + margin, north + margin) for t in turns]
    near = np.concatenate([shapely.clip_by_rect(shapes, *box) for box in boxes])
    pieces = shapely.get_parts(shapely.get_parts(near))  # collections may hold multi-parts
    if not len(pieces):
        raise misses_region(Path(path).name, projection, grid)
    pieces = shapes_in_plane(pieces, crs, projection)
    present = np.unique(shapely.get_dimensions(shapes))
    painters = {"points": _count_points, "lines": _measure_lines, "cover": _cover}
    channels = {
        name: paint(pieces[shapely.get_dimensions(pieces) == dimension], grid).astype(np.float32)
        for dimension, (name, paint) in enumerate(painters.items())
        if dimension in present
    }
    if not any(values[grid.mask].any() for values in channels.values()):
        raise misses_region(Path(path).name, projection, grid)
    return channels


def _readable(shapes: Shapes, name: str) -> Shapes:
    broken = shapely.is_missing(shapes)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    broken[owner[~np.isfinite(points).all(1)]] = True
    if broken.any():
        log.warning(
            "%s: %d of %d features have no readable geometry, and are left out.",
            *(name, broken.sum(), len(shapes)),
        )
    return shapes[~broken]


def with_distances(amounts: dict[str, Floats], grid: Grid) -> dict[str, Floats]:
    """Turn the output of `rasterise` into presence, density and the km to the nearest feature.

    For polygons that is the distance to their outline, such as a coast.
    """
    channels = {}
    for name, amount in amounts.items():
        present = amount > 0
        if name == "cover":
            features = present & binary_dilation(amount < 1)
            channels["cover"] = amount
            name = "outline"
        else:
            features = present
            channels[f"presence of {name}"] = present.astype(np.float32)
            channels[f"density of {name}"] = amount / grid.pixel_area
        km = distance_transform_edt(~features, grid.pixel_km[::-1])
        channels[f"km to {name}"] = km * features.any()
    return {name: values.astype(np.float32) for name, values in channels.items()}


def _histogram(xy: Floats, weights: Floats | None, grid: Grid) -> Floats:
    edges = (grid.y_edges, grid.x_edges)
    return np.histogram2d(xy[:, 1], xy[:, 0], edges, weights=weights)[0]


def _count_points(points: np.ndarray, grid: Grid) -> Floats:
    return _histogram(shapely.get_coordinates(points), None, grid)


def _measure_lines(lines: np.ndarray, grid: Grid) -> Floats:
    short = shapely.segmentize(lines, min(grid.pixel_km) / 8)
    xy, line = shapely.get_coordinates(short, return_index=True)
    lengths = np.hypot(*np.diff(xy, axis=0).T) * (np.diff(line) == 0)
    return _histogram((xy[1:] + xy[:-1]) / 2, lengths, grid)


def _cover(polygons: np.ndarray, grid: Grid) -> Floats:
    rows, columns = grid.shape
    fine = max(1, min(8, 4096 // max(grid.shape)))
    shape = (rows * fine, columns * fine)
    transform = from_bounds(grid.west, grid.south, grid.east, grid.north, *shape[::-1])
    covered = rasterize(polygons, shape, transform=transform, dtype="uint8")
    return covered[::-1].reshape(rows, fine, columns, fine).mean((1, 3))
