"""From a table of events to a catalogue on a grid."""

import logging
from dataclasses import replace
from itertools import compress
from typing import Literal

import numpy as np
import pyarrow as pa

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.column_names import magnitude_column
from convhawkes.data.events import intervals
from convhawkes.data.events.choose_grid import keep_region, lay_out
from convhawkes.data.events.column_hints import report_columns
from convhawkes.data.events.descriptions import read_descriptions
from convhawkes.data.events.event_table import settings_like
from convhawkes.data.events.rows import (
    Coordinates,
    Rows,
    expand,
    read_counted_rows,
    read_event_table,
)
from convhawkes.data.events.splits import align_edges, end_of, given_edges, split_timeline
from convhawkes.data.formats.tables import Source, Table
from convhawkes.data.records import rounding
from convhawkes.data.records.catalogue import (
    SPLITS,
    UNKNOWN_NODE,
    Catalogue,
    Description,
    Resolution,
    Timeline,
)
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

    `blanks` is for a model of counts: see `expand`. `any_nodes` is for one that ignores nodes.
    """
    source = data.path if table is None else table
    if source is None:
        raise InputError("data.path is required. Add data.path=FILE.")
    coordinates = "required" if data.bounds or data.region else coordinates
    table = read_event_table(source, data, "data.path", limits)
    unasked = magnitudes == "used" and not (data.columns.mark or table.find("mark"))
    if unasked and (column := magnitude_column(table)):
        log.info("Magnitudes come from %s (data.columns.mark).", column)
        data = data.model_copy(update={"columns": data.columns.model_copy(update={"mark": column})})
    rows = read_counted_rows(table, data, coordinates)
    if any_nodes and (node := rows.used.pop("node", None)):
        log.warning("This model has no nodes. To use %s as kinds, set data.columns.type.", *node)
    report_columns(table, rows, data, magnitudes == "named")
    expand(rows, data, limits, blanks)
    if not (data.columns.type or data.columns.features):
        table = None
    pa.default_memory_pool().release_unused()  # the text, which Arrow would hold on to
    clock = rows.clock

    resolution = intervals.time_resolution(rows, data.resolution.days)
    if data.resolution.days is None:
        intervals.widen_heaped_times(rows, resolution, seed)
    intervals.draw_vague_times(rows, resolution, seed)
    edges = align_edges(given_edges(data, clock), resolution, clock)
    _keep_window(rows, resolution, edges.get("start", -np.inf), edges.get("end", np.inf))

    projection = None
    grid = None
    if rows.crs is not None:
        projection, grid, km = lay_out(rows, rows.crs, data, size, limits)
        resolution = replace(resolution, km=km)
    used = np.bincount(rows.events.node + 1, minlength=len(rows.nodes) + 1)[1:] > 0
    _adopt_nodes(rows, tuple(compress(rows.nodes, used)))
    limits.check("nodes", len(rows.nodes), "Choose a coarser column as data.columns.node")

    descriptions: tuple[Description, ...] = ()
    if isinstance(table, Table):
        rows.events, descriptions = read_descriptions(table, data.columns, rows.events)

    timeline = split_timeline(rows.events.t, edges, resolution, clock)
    events = intervals.spread_events(rows, projection, grid, resolution, seed)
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
        recorded=intervals.as_recorded(rows, projection, resolution),
        descriptions=descriptions,
    )
    _report(catalogue, rows, data, report_splits)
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
    rows = read_counted_rows(table, settings, "required" if projection else "ignored")
    expand(rows, data, limits, blanks)
    if rows.clock.dated != catalogue.clock.dated:
        kind = "dates" if catalogue.clock.dated else "plain numbers"
        raise InputError(f"The model's times are {kind}. Give {kind} in {rows.name} too.")
    bounds = data.bounds
    if rounding.is_full_precision(rows.events.t) and not resolution.full_precision:
        resolution, bounds = Resolution(0.0, 0.0), None  # simulated, or spread before
    if data.resolution.days is None:
        intervals.widen_heaped_times(rows, resolution, seed)
    intervals.draw_vague_times(rows, resolution, seed)
    start = catalogue.timeline.start if data.start is not None else -np.inf
    _keep_window(rows, resolution, start, np.inf)
    if projection is not None and grid is not None:
        keep_region(rows, projection, grid, bounds)
    if not (any_nodes and catalogue.nodes):
        _adopt_nodes(rows, catalogue.nodes)
    rows.events = read_descriptions(table, settings.columns, rows.events, catalogue.descriptions)[0]

    end = end_of(rows.events.t, resolution)
    events = intervals.spread_events(rows, projection, grid, resolution, seed)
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
        recorded=intervals.as_recorded(rows, projection, resolution),
    )


def _keep_window(rows: Rows, resolution: Resolution, start: float, end: float) -> None:
    t = rounding.recorded_interval(rows.events.t, resolution)[0]
    outside = (t < start) | (t >= end)
    span = f"{rows.clock.label(t.min())} to {rows.clock.label(t.max())}"
    rows.drop(outside, "outside data.start and data.end", f"The events run from {span}.")


def _adopt_nodes(rows: Rows, nodes: tuple[str, ...]) -> None:
    """Number the rows' nodes as `nodes` does, and leave out the rows of any other."""
    absent = UNKNOWN_NODE - 1 if nodes else UNKNOWN_NODE
    index = {label_key(name): position for position, name in enumerate(nodes)}
    codes = np.array([*(index.get(label_key(name), absent) for name in rows.nodes), UNKNOWN_NODE])
    rows.events = replace(rows.events, node=codes[rows.events.node])
    rows.nodes = nodes
    rows.drop(rows.events.node < UNKNOWN_NODE, "at a node that the model does not know")


def _report(catalogue: Catalogue, rows: Rows, data: DataSettings, splits: bool) -> None:
    """Say on the screen what was read."""
    clock = catalogue.clock
    timeline = catalogue.timeline
    grid = catalogue.grid
    counts = ", ".join(f"{len(catalogue.split(split)):,} {split}" for split in SPLITS)
    span = f"{clock.label(timeline.start)} to {clock.label(timeline.end)}"
    span += f" ({counts})" if splits else ""
    log.info(
        "%s: %s events from %s.", rows.name, f"{np.isfinite(catalogue.events.mark).sum():,}", span
    )
    if rows.dropped:
        log.warning("Rows left out: %s.", rows.tally())
    _warn_of_stray_times(catalogue)
    found = {"days": rounding.describe_days(catalogue.resolution.days)}
    if grid is not None:
        size = f"{grid.east - grid.west:,.5g} x {grid.north - grid.south:,.5g} km"
        log.info("Region: %s, in %d x %d pixels.", size, *grid.shape[::-1])
        found["km"] = f"{catalogue.resolution.km:g} km" if catalogue.resolution.km else "exact"
    phrases = [
        f"{'times' if unit == 'days' else 'places'} {value}"
        + (f" (inferred; data.resolution.{unit})" if getattr(data.resolution, unit) is None else "")
        for unit, value in found.items()
    ]
    log.info("Resolution: %s.", ", ".join(phrases))


def _warn_of_stray_times(catalogue: Catalogue) -> None:
    """Warn of outlying times, such as 1900-01-01, which stretch the window and lower all rates."""
    t = catalogue.events.t
    label = catalogue.clock.label
    few = max(1, len(t) // 200)
    if len(t) >= 50 and t[-1] - t[0] > 4 * (t[-1 - few] - t[few]) > 0:
        log.warning(
            "Nearly all events lie between %s and %s. If the others are mistakes, leave them out "
            "with data.start and data.end.",
            *(label(t[few]), label(t[-1 - few])),
        )
