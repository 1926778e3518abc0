"""From a table of events to a catalogue on a grid, and back."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer
from shapely.geometry.base import BaseGeometry

from convhawkes.data import rounding
from convhawkes.data.cells import name_key
from convhawkes.data.clock import Clock
from convhawkes.data.grid import Grid
from convhawkes.data.places import far_outliers
from convhawkes.data.plane import LONLAT, PLANAR, Plane, is_geographic
from convhawkes.data.records import SPLITS, UNKNOWN_NODE, Catalogue, Events, Resolution
from convhawkes.data.regions import (
    area_in_plane,
    checked_box,
    extent,
    in_box,
    lay_grid,
    read_region,
)
from convhawkes.data.rows import Coordinates, Rows, read_event_table, read_rows
from convhawkes.data.splits import align_edges, end_of, given_edges, split_timeline
from convhawkes.data.tables import Source, Table
from convhawkes.errors import InputError
from convhawkes.settings.base import Limits
from convhawkes.settings.data import Box, Columns, DataSettings

log = logging.getLogger(__name__)

_OUTSIDE_REGION = "outside the region"
_OUTSIDE_WINDOW = "outside data.start and data.end"


def read_catalogue(
    data: DataSettings,
    *,
    size: int,
    seed: int,
    limits: Limits,
    table: pd.DataFrame | None = None,
    coordinates: Coordinates = "required",
) -> Catalogue:
    """Read `table`, or else `data.path`, onto a grid with `size` pixels on its longer side."""
    source = data.path if table is None else table
    if source is None:
        raise InputError("data.path is required. Add data.path=FILE.")
    coordinates = "required" if data.bounds or data.region else coordinates
    rows = read_rows(read_event_table(source, data, "data.path"), data, limits, coordinates)
    clock = rows.clock

    days = data.resolution.days
    days = rounding.infer_days(rows.events.t, clock.dated) if days is None else days
    phase, precise = rounding.phase(rows.events.t, days), rounding.is_full_precision(rows.events.t)
    resolution = Resolution(days, 0.0, phase, clock.dated, precise)
    edges = align_edges(given_edges(data, clock), resolution, clock)
    _keep_window(rows, resolution, edges.get("start", -np.inf), edges.get("end", np.inf))

    plane, grid = None, None
    if rows.crs is not None:
        plane, grid, km = _lay_out(rows, rows.crs, data, size, limits)
        resolution = replace(resolution, km=km)
    _keep_used_nodes(rows)
    limits.check("nodes", len(rows.nodes), "Choose a coarser column as data.columns.node")

    timeline = split_timeline(rows.events.t, edges, resolution, clock)
    events = _spread(rows, plane, grid, resolution, seed)
    catalogue = Catalogue(
        *(events, timeline, clock, plane, grid, resolution),
        *(rows.nodes, rows.marked, rows.dropped, rows.name),
    )
    _report(catalogue, rows, data)
    return catalogue


def replace_events(
    catalogue: Catalogue, source: Source, data: DataSettings, *, seed: int
) -> Catalogue:
    """A new history on the same plane, grid, clock, nodes and resolution.

    `source` has the columns of the original file, or those that `event_table` writes.
    """
    plane, grid, resolution = catalogue.plane, catalogue.grid, catalogue.resolution
    table = read_event_table(source, data, "events")
    settings = _settings_for(table, data, catalogue)
    rows = read_rows(table, settings, Limits(), "required" if plane else "ignored")
    if rows.clock.dated != catalogue.clock.dated:
        kind = "dates" if catalogue.clock.dated else "plain numbers"
        raise InputError(f"The model's times are {kind}. Give {kind} in {rows.name} too.")
    bounds = data.bounds
    if rounding.is_full_precision(rows.events.t) and not resolution.full_precision:
        resolution, bounds = Resolution(0.0, 0.0), None  # simulated, or spread before
    start = catalogue.timeline.start if data.start is not None else -np.inf
    _keep_window(rows, resolution, start, np.inf)
    if plane is not None and grid is not None:
        _keep_region(rows, plane, grid, bounds)
    _adopt_nodes(rows, catalogue.nodes)

    end = end_of(rows.events.t, resolution)
    events = _spread(rows, plane, grid, resolution, seed)
    first = float(rounding.interval(rows.events.t.min(keepdims=True), resolution)[0][0])
    old = catalogue.timeline
    timeline = replace(
        old,
        start=min(old.start, first),
        **{
            name: min(getattr(old, name), end)
            for name in ("train_start", "val_start", "test_start")
        },
        end=end,
    )
    log.info("%s: %s events, to %s.", rows.name, f"{len(events):,}", catalogue.clock.label(end))
    if rows.dropped:
        log.warning("Rows left out: %s.", rows.tally())
    return replace(
        catalogue, events=events, timeline=timeline, dropped=rows.dropped, source=rows.name
    )


def event_table(catalogue: Catalogue, events: Events) -> pd.DataFrame:
    """Events in the terms of the user's file, under names that are read back with no setting."""
    clock, plane = catalogue.clock, catalogue.plane
    table = pd.DataFrame({"time": clock.zoned(events.t) if clock.zone else clock.times(events.t)})
    if not clock.dated and clock.form not in (None, "days"):
        table.columns = pd.Index([f"time_{clock.form}"])
    if plane is not None:
        names = ("longitude", "latitude") if is_geographic(plane.crs) else ("x", "y")
        table[names[0]], table[names[1]] = plane.from_km(events.x, events.y)
    if catalogue.marked:
        table["mark"] = events.mark
    if catalogue.nodes:
        table["node"] = np.array([*catalogue.nodes, ""], object)[events.node]
    if plane is not None and plane.crs != LONLAT:
        table["crs"] = plane.crs
    return table


def _keep_window(rows: Rows, resolution: Resolution, start: float, end: float) -> None:
    t = rounding.interval(rows.events.t, resolution)[0]
    span = f"{rows.clock.label(t.min())} to {rows.clock.label(t.max())}"
    rows.drop((t < start) | (t >= end), _OUTSIDE_WINDOW, f"The events run from {span}.")


def _lay_out(
    rows: Rows, crs: str, data: DataSettings, size: int, limits: Limits
) -> tuple[Plane, Grid, float]:
    """Choose the plane and the grid, keep the events on it, and settle the resolution in km."""
    area: BaseGeometry | None = None
    if data.bounds is not None:
        plane = Plane.around(checked_box(data.bounds, crs, "data.bounds"), crs)
        area = area_in_plane(plane, data.bounds, "data.bounds")
    elif data.region is not None:
        region = read_region(data.region, "data.region")
        x, y = shapely.get_coordinates(region.in_crs(crs)).T
        plane = Plane.around(extent(x, y, crs), crs)
        area = region.in_plane(plane)[0]
    else:
        far = far_outliers(rows.events.x, rows.events.y, is_geographic(crs))
        rows.drop(far, "far from all the others (data.bounds would keep them)")
        plane = Plane.around(extent(rows.events.x, rows.events.y, crs), crs)
    plane = replace(plane, past_180=is_geographic(crs) and bool(rows.events.x.max() > 180))
    if area is not None:
        grid = lay_grid(area, size, limits)
        _keep_region(rows, plane, grid, data.bounds)
    km = data.resolution.km
    if km is None or area is None:
        x, y = plane.to_km(rows.events.x, rows.events.y)
    if km is None:
        km = rounding.infer_km(rows.events.t, x, y, _digit_km(rows.events, plane))
    if area is None:
        # Events on one line or at one place still need a region with an area.
        longer = max(np.ptp(x), np.ptp(y)) + km or 1.0
        pad_x, pad_y = (max(km, longer / size - np.ptp(side)) / 2 for side in (x, y))
        area = shapely.box(x.min() - pad_x, y.min() - pad_y, x.max() + pad_x, y.max() + pad_y)
        grid = lay_grid(area, size, limits)
    return plane, grid, km


def _digit_km(events: Events, plane: Plane) -> float:
    digit = min(rounding.last_digit(events.x), rounding.last_digit(events.y))
    middle = np.median(events.y)
    x, y = plane.to_km(np.full(2, np.median(events.x)), np.array([middle, middle - digit]))
    return float(np.hypot(x[1] - x[0], y[1] - y[0]))


def _keep_region(rows: Rows, plane: Plane, grid: Grid, bounds: Box | None) -> None:
    def inside(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        east, north = np.nan_to_num(plane.to_km(x, y), nan=1e9, posinf=1e9)
        near_x, near_y = east.clip(grid.west, grid.east), north.clip(grid.south, grid.north)
        # An event on the very edge may project a hair beyond it.
        kept = (np.hypot(east - near_x, north - near_y) < 1e-3) & grid.contains(near_x, near_y)
        if bounds is None:
            return kept
        return kept & in_box(x, y, checked_box(bounds, plane.crs, "data.bounds"), plane.crs)

    x, y = rows.events.x, rows.events.y
    if rows.crs != plane.crs:
        if PLANAR in (rows.crs, plane.crs):
            raise InputError(f"{rows.name} is in {rows.crs}, but the model is in {plane.crs}.")
        x, y = Transformer.from_crs(rows.crs, plane.crs, always_xy=True).transform(x, y)
        rows.events, rows.crs = replace(rows.events, x=x, y=y), plane.crs
    kept = inside(x, y)
    box = ",".join(f"{edge:.7g}" for edge in extent(x, y, plane.crs))
    remedy = f"The events lie in [{box}]; check data.bounds, data.region and data.crs."
    if not kept.any() and inside(y, x).any():
        remedy = "The axes seem swapped: exchange data.columns.x and .y, or those of the region."
    rows.drop(~kept, _OUTSIDE_REGION, remedy)


def _keep_used_nodes(rows: Rows) -> None:
    used = np.bincount(rows.events.node + 1, minlength=len(rows.nodes) + 1)[1:] > 0
    _adopt_nodes(rows, tuple(name for name, kept in zip(rows.nodes, used, strict=True) if kept))


def _adopt_nodes(rows: Rows, nodes: tuple[str, ...]) -> None:
    """Number the rows' nodes as `nodes` does, and leave out the rows of any other."""
    absent = UNKNOWN_NODE - 1 if nodes else UNKNOWN_NODE
    index = {name: place for place, name in enumerate(nodes)}
    codes = np.array([*(index.get(name, absent) for name in rows.nodes), UNKNOWN_NODE])
    rows.events, rows.nodes = replace(rows.events, node=codes[rows.events.node]), nodes
    rows.drop(rows.events.node < UNKNOWN_NODE, "at a node that the model does not know")


def _spread(
    rows: Rows, plane: Plane | None, grid: Grid | None, resolution: Resolution, seed: int
) -> Events:
    """Events in km and in time order, each spread by a hash of its own record."""
    events = rows.events
    keys = rounding.record_keys(events.t, events.x, events.y)
    order, repeats = rounding.canonical_order(keys, events.mark, events.node)
    if count := np.count_nonzero(repeats):
        what = "time and place" if plane else "time"
        log.info("%s events repeat the %s of another; all are kept.", f"{count:,}", what)
    repeat = np.empty_like(repeats)
    repeat[order] = repeats

    t, x, y = events.t, events.x, events.y
    if resolution.days:
        t = rounding.spread_times(t, resolution, rounding.uniforms(keys, repeat, seed, 0))
    if plane is not None and grid is not None:
        x, y = plane.to_km(x, y)
        x, y = x.clip(grid.west, grid.east), y.clip(grid.south, grid.north)
        if resolution.km:
            u, v = (rounding.uniforms(keys, repeat, seed, stream) for stream in (1, 2))
            x, y = rounding.spread_places(x, y, resolution.km, grid, u, v)
    return replace(events, t=t, x=x, y=y)[order[np.argsort(t[order], kind="stable")]]


def _settings_for(table: Table, data: DataSettings, catalogue: Catalogue) -> DataSettings:
    """The training settings, less those that name columns which a table of ours lacks."""
    clock: Clock = catalogue.clock
    ours = {"time", "longitude", "latitude", "x", "y", "mark", "node", "crs", "path"}
    own = {name_key(name).removesuffix(clock.form or "") for name in table.columns} <= ours
    given = data.columns.model_dump()
    for role, names in given.items():
        if own and names and not all(map(table.find, np.atleast_1d(names).tolist())):
            given[role] = None
    if catalogue.marked and not given["mark"]:
        given["mark"] = table.column(None, "data.columns.mark", ["mark"])
    where = {name: v for name, v in (data.where or {}).items() if not own or table.find(name)}
    declared = table.sheet.crs or table.find("crs") or catalogue.plane is None
    return data.model_copy(
        update={
            "columns": Columns(**given),
            "where": where,
            "crs": data.crs if declared or catalogue.plane is None else catalogue.plane.crs,
            "time_format": clock.form,
            "timezone": clock.zone,
        }
    )


def _report(catalogue: Catalogue, rows: Rows, data: DataSettings) -> None:
    clock, timeline, grid = catalogue.clock, catalogue.timeline, catalogue.grid
    counts = ", ".join(f"{len(catalogue.split(split)):,} {split}" for split in SPLITS)
    span = f"{clock.label(timeline.start)} to {clock.label(timeline.end)}"
    log.info("%s: %s events from %s (%s).", rows.name, f"{len(catalogue.events):,}", span, counts)
    if rows.dropped:
        log.warning("Rows left out: %s.", rows.tally())
    found = {"days": rounding.describe_days(catalogue.resolution.days)}
    if grid is not None:
        size = f"{grid.east - grid.west:,.4g} x {grid.north - grid.south:,.4g} km"
        log.info("Region: %s, in %d x %d pixels.", size, *grid.shape[::-1])
        found["km"] = f"{catalogue.resolution.km:g} km" if catalogue.resolution.km else "exact"
    parts = [
        f"{'times' if unit == 'days' else 'places'} {value}"
        + (f" (inferred; data.resolution.{unit})" if getattr(data.resolution, unit) is None else "")
        for unit, value in found.items()
    ]
    log.info("Resolution: %s.", ", ".join(parts))
