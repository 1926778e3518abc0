"""From a table of events to a catalogue on a grid."""

import logging
from dataclasses import replace
from typing import Literal

import numpy as np
import pyarrow as pa

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.column_names import magnitude_column
from convhawkes.data.events.catalogue_summary import report_catalogue
from convhawkes.data.events.choose_grid import keep_region, lay_out
from convhawkes.data.events.column_hints import report_columns
from convhawkes.data.events.descriptions import read_descriptions
from convhawkes.data.events.event_table import settings_like
from convhawkes.data.events.intervals import draw_vague_times, time_resolution, widen_heaped_times
from convhawkes.data.events.rows import (
    Coordinates,
    Rows,
    expanded,
    read_counted_rows,
    read_event_table,
    read_rows,
)
from convhawkes.data.events.splits import align_edges, end_of, given_edges, split_timeline
from convhawkes.data.formats.tables import Source, Table
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import (
    SPLITS,
    UNKNOWN_NODE,
    AsRecorded,
    Catalogue,
    Description,
    Events,
    Resolution,
    Timeline,
)
from convhawkes.data.records.grid import Grid
from convhawkes.data.records.projection import Projection
from convhawkes.data.text.values import label_key

log = logging.getLogger(__name__)

# A column of magnitudes that no setting names is used as the mark, named in a warning, or ignored.
Magnitudes = Literal["used", "named", "ignored"]


def read_catalogue(
    data: DataSettings,
    *,
    size: int,
    seed: int,
    limits: Limits,
    table: "Source | None" = None,
    coordinates: Coordinates = "required",
    report_splits: bool = True,
    magnitudes: Magnitudes = "ignored",
    blanks: bool = False,
    any_nodes: bool = False,
) -> Catalogue:
    """Read `table`, or else `data.path`, onto a grid with `size` pixels on its longer side.

    `blanks` is for a model of counts: see `expanded`. `any_nodes` is for one that ignores nodes.
    """
    source = data.path if table is None else table
    if source is None:
        raise InputError("data.path is required. Add data.path=FILE.")
    coordinates = "required" if data.bounds or data.region else coordinates
    blanks &= data.missing == "unobserved"
    table = read_event_table(source, data, "data.path", limits)
    rows = expanded(_read_rows(table, data, coordinates, magnitudes, any_nodes), limits, blanks)
    if not (data.columns.type or data.columns.features):
        table = None
    pa.default_memory_pool().release_unused()  # the text, which Arrow would hold on to
    clock = rows.clock

    resolution = time_resolution(rows, data.resolution.days)
    if data.resolution.days is None:
        widen_heaped_times(rows, resolution, seed)
    draw_vague_times(rows, resolution, seed)
    edges = align_edges(given_edges(data, clock), resolution, clock)
    _keep_window(rows, resolution, edges.get("start", -np.inf), edges.get("end", np.inf))

    projection = None
    grid = None
    if rows.crs is not None:
        projection, grid, km = lay_out(rows, rows.crs, data, size, limits)
        resolution = replace(resolution, km=km)
    _keep_used_nodes(rows)
    limits.check("nodes", len(rows.nodes), "Choose a coarser column as data.columns.node")

    descriptions: tuple[Description, ...] = ()
    if isinstance(table, Table):
        rows.events, descriptions = read_descriptions(table, data.columns, rows.events)

    timeline = split_timeline(rows.events.t, edges, resolution, clock)
    events = _spread(rows, projection, grid, resolution, seed)
    catalogue = Catalogue(
        events,
        timeline,
        clock,
        projection,
        grid,
        resolution,
        nodes=rows.nodes,
        marked=rows.marked,
        dropped=rows.dropped,
        source=rows.name,
        recorded=_as_recorded(rows, projection, resolution),
        descriptions=descriptions,
    )
    report_catalogue(catalogue, rows, data, report_splits)
    return catalogue


def replace_events(
    catalogue: Catalogue,
    source: Source,
    data: DataSettings,
    *,
    seed: int,
    limits: Limits,
    blanks: bool = False,
    any_nodes: bool = False,
) -> Catalogue:
    """The catalogue with new events, on the same plane, grid, clock, nodes and resolution.

    `source` has the columns of the original file, or those that `event_table` writes.
    `any_nodes` is for a model that only passes nodes on, and so takes new ones.
    """
    projection = catalogue.projection
    grid = catalogue.grid
    resolution = catalogue.resolution
    table = read_event_table(source, data, "events", limits)
    settings = settings_like(table, data, catalogue)
    blanks &= data.missing == "unobserved"
    rows = read_rows(table, settings, limits, "required" if projection else "ignored", blanks)
    if rows.clock.dated != catalogue.clock.dated:
        kind = "dates" if catalogue.clock.dated else "plain numbers"
        raise InputError(f"The model's times are {kind}. Give {kind} in {rows.name} too.")
    bounds = data.bounds
    if rounding.is_full_precision(rows.events.t) and not resolution.full_precision:
        resolution, bounds = Resolution(0.0, 0.0), None  # simulated, or spread before
    if data.resolution.days is None:
        widen_heaped_times(rows, resolution, seed)
    draw_vague_times(rows, resolution, seed)
    start = catalogue.timeline.start if data.start is not None else -np.inf
    _keep_window(rows, resolution, start, np.inf)
    if projection is not None and grid is not None:
        keep_region(rows, projection, grid, bounds)
    if not (any_nodes and catalogue.nodes):
        _adopt_nodes(rows, catalogue.nodes)
    rows.events = read_descriptions(table, settings.columns, rows.events, catalogue.descriptions)[0]

    end = end_of(rows.events.t, resolution)
    events = _spread(rows, projection, grid, resolution, seed)
    first = float(rounding.recorded_interval(rows.events.t.min(keepdims=True), resolution)[0][0])
    old = catalogue.timeline
    train, val, test = (min(old.window(split)[0], end) for split in SPLITS)
    timeline = Timeline(min(old.start, first), train, val, test, end)
    log.info("%s: %s events, to %s.", rows.name, f"{len(events):,}", catalogue.clock.label(end))
    if rows.dropped:
        log.warning("Rows left out: %s.", rows.tally())
    return replace(
        catalogue,
        events=events,
        timeline=timeline,
        nodes=rows.nodes,
        dropped=rows.dropped,
        source=rows.name,
        recorded=_as_recorded(rows, projection, resolution),
    )


def _read_rows(
    table: Table,
    data: DataSettings,
    coordinates: Coordinates,
    magnitudes: Magnitudes,
    any_nodes: bool,
) -> Rows:
    unasked = magnitudes == "used" and not (data.columns.mark or table.find("mark"))
    if unasked and (column := magnitude_column(table)):
        log.info("Magnitudes come from %s (data.columns.mark).", column)
        data = data.model_copy(update={"columns": data.columns.model_copy(update={"mark": column})})
    rows = read_counted_rows(table, data, coordinates)
    if any_nodes and (node := rows.used.pop("node", None)):
        log.warning("This model has no nodes. To use %s as kinds, set data.columns.type.", *node)
    report_columns(table, rows, data, magnitudes == "named")
    return rows


def _keep_window(rows: Rows, resolution: Resolution, start: float, end: float) -> None:
    t = rounding.recorded_interval(rows.events.t, resolution)[0]
    outside = (t < start) | (t >= end)
    span = f"{rows.clock.label(t.min())} to {rows.clock.label(t.max())}"
    rows.drop(outside, "outside data.start and data.end", f"The events run from {span}.")


def _keep_used_nodes(rows: Rows) -> None:
    used = np.bincount(rows.events.node + 1, minlength=len(rows.nodes) + 1)[1:] > 0
    _adopt_nodes(rows, tuple(name for name, kept in zip(rows.nodes, used, strict=True) if kept))


def _adopt_nodes(rows: Rows, nodes: tuple[str, ...]) -> None:
    """Number the rows' nodes as `nodes` does, and leave out the rows of any other."""
    absent = UNKNOWN_NODE - 1 if nodes else UNKNOWN_NODE
    index = {label_key(name): position for position, name in enumerate(nodes)}
    codes = np.array([*(index.get(label_key(name), absent) for name in rows.nodes), UNKNOWN_NODE])
    rows.events = replace(rows.events, node=codes[rows.events.node])
    rows.nodes = nodes
    rows.drop(rows.events.node < UNKNOWN_NODE, "at a node that the model does not know")


def _spread(
    rows: Rows, projection: Projection | None, grid: Grid | None, resolution: Resolution, seed: int
) -> Events:
    """Project events to km, spread them over their resolution, and sort them by time."""
    events = rows.events
    keys = rounding.record_keys(events.t, events.x, events.y)
    order, repeats = rounding.canonical_order(
        keys, *events.features.T, events.type, events.mark, events.node
    )
    if count := np.count_nonzero(repeats):
        what = "time and place" if projection else "time"
        log.info("%s events repeat the %s of another; all are kept.", f"{count:,}", what)

    t, x, y = events.t, events.x, events.y
    if resolution.days:
        t = rounding.spread_times(t, resolution, rounding.uniforms(keys, repeats, seed, 0))
    if projection is not None and grid is not None:
        x, y = projection.to_km(x, y)
        x, y = x.clip(grid.west, grid.east), y.clip(grid.south, grid.north)
        radius = np.zeros(1) if rows.radius is None else rows.radius[events.row]
        wide = np.flatnonzero(radius > resolution.km / 2)
        centres = x[wide], y[wide]
        if resolution.km:
            u, v = (rounding.uniforms(keys, repeats, seed, stream) for stream in (1, 2))
            x, y = rounding.spread_places(x, y, resolution.km, grid, u, v)
        if len(wide):
            x[wide], y[wide] = rounding.spread_discs(
                *centres,
                radius[wide],
                grid,
                lambda stream: rounding.uniforms(keys[wide], repeats[wide], seed, 4 + stream),
            )
            log.warning(
                "%s places (%s) are known only roughly, to within %.3g km at worst. Each is "
                "spread over its own radius, within the region.",
                *(f"{len(wide):,}", rows.used["place_precision"][0], radius.max()),
            )
    return replace(events, t=t, x=x, y=y)[order[np.argsort(t[order], kind="stable")]]


def _as_recorded(
    rows: Rows, projection: Projection | None, resolution: Resolution
) -> AsRecorded | None:
    spread = projection is not None and (resolution.km > 0 or rows.radius is not None)
    if not spread and rows.reported is None:
        return None
    events = rows.events[np.unique(rows.events.row, return_index=True)[1]]
    places = np.stack(projection.to_km(events.x, events.y)) if projection and spread else None
    if rows.reported is None:
        return AsRecorded(events.row, places, None)
    reported = rows.reported[events.row]
    given = ~np.isnan(reported)
    step = rounding.infer_days(reported[given], rows.clock.dated) if given.any() else 0.0
    coarse = replace(resolution, days=step, phase=0.0)
    reported[given] = rounding.recorded_interval(reported[given], coarse)[1]
    reported[reported < events.t] = np.nan
    if count := np.count_nonzero(np.isnan(reported)):
        log.warning(
            "%s rows have no time in data.columns.reported, or one before the event. They count "
            "as known at once, and say nothing of the delay.",
            f"{count:,}",
        )
    return AsRecorded(events.row, places, reported)
