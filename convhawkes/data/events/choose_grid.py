"""Chooses the projection and the grid for a table's rows, and leaves out the rows off the grid."""

import logging
from dataclasses import replace

import numpy as np
import shapely
from pyproj import Transformer
from shapely.geometry.base import BaseGeometry

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import Box, DataSettings
from convhawkes.data.columns.coordinates import far_outliers, lost_signs
from convhawkes.data.events.rows import Rows
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import PLANAR, Projection, is_geographic
from convhawkes.data.regions.polygons import (
    area_in_plane,
    checked_box,
    extent,
    in_box,
    lay_grid,
    read_region,
)

log = logging.getLogger(__name__)

_MOST_LOST_SIGNS = 0.25  # of the events; more may well be a second region


def lay_out(
    rows: Rows, crs: str, data: DataSettings, size: int, limits: Limits
) -> tuple[Projection, Grid, float]:
    """Choose the plane and the grid, keep the events on it, and settle the resolution in km."""
    area: BaseGeometry | None = None
    if data.bounds is not None:
        projection = Projection.around(checked_box(data.bounds, crs, "data.bounds"), crs)
        area = area_in_plane(projection, data.bounds, "data.bounds")
    elif data.region is not None:
        region = read_region(data.region, "data.region")
        x, y = shapely.get_coordinates(region.in_crs(crs)).T
        projection = Projection.around(extent(x, y, crs), crs)
        area = region.in_plane(projection)[0]
    else:
        if is_geographic(crs):
            _drop_lost_signs(rows)
        far = far_outliers(rows.events.x, rows.events.y, is_geographic(crs))
        rows.drop(far, "far from all the others (data.bounds would keep them)")
        projection = Projection.around(extent(rows.events.x, rows.events.y, crs), crs)
    projection = replace(
        projection, past_180=is_geographic(crs) and bool(rows.events.x.max() > 180)
    )
    if area is not None:
        grid = lay_grid(area, size, limits)
        keep_region(rows, projection, grid, data.bounds)
    km = data.resolution.km
    if km is None or area is None:
        x, y = projection.to_km(rows.events.x, rows.events.y)
    if km is None:
        radius = None if rows.radius is None else rows.radius[rows.events.row]
        sharp = slice(None) if radius is None else radius <= np.median(radius)
        events = rows.events[sharp]
        km = rounding.infer_km(events.t, x[sharp], y[sharp], _digit_km(events, projection))
    if area is None:
        # Events on one line or at one place still need a region with an area.
        longer = max(np.ptp(x), np.ptp(y)) + km or 1.0
        pad_x, pad_y = (max(km, longer / size - np.ptp(side)) / 2 for side in (x, y))
        area = shapely.box(x.min() - pad_x, y.min() - pad_y, x.max() + pad_x, y.max() + pad_y)
        grid = lay_grid(area, size, limits)
    return projection, grid, km


def _drop_lost_signs(rows: Rows) -> None:
    for name, letters in (("longitude", "EW"), ("latitude", "NS")):
        x, y = rows.events.x, rows.events.y
        values, other = (x, y) if name == "longitude" else (y, x)
        lost = lost_signs(values, other, name == "longitude")
        remedy = f"data.hemisphere={letters[int(np.median(values) < 0)]} would mend them"
        if lost.mean() > _MOST_LOST_SIGNS:
            log.warning(
                "%d events mirror the others' %s. If by mistake, %s.", lost.sum(), name, remedy
            )
        else:
            rows.drop(lost, f"whose {name} seems to have the wrong sign ({remedy})")


def _digit_km(events: Events, projection: Projection) -> float:
    digit = min(rounding.last_digit(events.x), rounding.last_digit(events.y))
    middle = np.median(events.y)
    x, y = projection.to_km(np.full(2, np.median(events.x)), np.array([middle, middle - digit]))
    return float(np.hypot(x[1] - x[0], y[1] - y[0]))


def keep_region(rows: Rows, projection: Projection, grid: Grid, bounds: Box | None) -> None:
    """Leave out the rows that are off the grid's mask, or outside `bounds`."""

    def inside(x: Floats, y: Floats) -> Bools:
        east, north = np.nan_to_num(projection.to_km(x, y), nan=1e9, posinf=1e9)
        near_x = east.clip(grid.west, grid.east)
        near_y = north.clip(grid.south, grid.north)
        # An event on the very edge may project a hair beyond it.
        kept = (np.hypot(east - near_x, north - near_y) < 1e-3) & grid.contains(near_x, near_y)
        if bounds is None:
            return kept
        return kept & in_box(
            x, y, checked_box(bounds, projection.crs, "data.bounds"), projection.crs
        )

    x, y = rows.events.x, rows.events.y
    if rows.crs != projection.crs:
        if PLANAR in (rows.crs, projection.crs):
            raise InputError(f"{rows.name} is in {rows.crs}, but the model is in {projection.crs}.")
        x, y = Transformer.from_crs(rows.crs, projection.crs, always_xy=True).transform(x, y)
        rows.events = replace(rows.events, x=x, y=y)
        rows.crs = projection.crs
    kept = inside(x, y)
    box = ",".join(f"{edge:.7g}" for edge in extent(x, y, projection.crs))
    remedy = f"The events lie in [{box}]; check data.bounds, data.region and data.crs."
    if not kept.any() and inside(y, x).any():
        remedy = "The axes seem swapped: exchange data.columns.x and .y, or those of the region."
    rows.drop(~kept, "outside the region", remedy)
