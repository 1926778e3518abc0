"""Counts by district, from events with a district column, events and polygons, or a table."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings, ResolutionSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.columns.count_columns import count_columns, is_panel, varying_counts
from convhawkes.data.columns.times import read_times
from convhawkes.data.districts.count_tables import count_rows, infer_periods, table_rows
from convhawkes.data.districts.own_periods import latest_bins, own_periods
from convhawkes.data.districts.wide_tables import TOTALS, long_table
from convhawkes.data.events.column_hints import report_columns
from convhawkes.data.events.read_catalogue import read_catalogue
from convhawkes.data.events.rows import read_event_table
from convhawkes.data.formats.tables import Source, Table, read_table
from convhawkes.data.records.catalogue import Catalogue
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Bins, Counts, count_events
from convhawkes.data.regions.node_areas import NodeAreas
from convhawkes.data.regions.node_tables import match_names
from convhawkes.data.regions.polygons import read_polygons
from convhawkes.data.text.values import name_key

log = logging.getLogger(__name__)

DISTRICT_COLUMNS = ("node", "district", "area_name", "area", "zone", "precinct", "region")
_NODE = "data.columns.node"
_TIMES = ("start", "end", "train_start", "val_start", "test_start")
_USUAL_BINS = ("1M", "1W", "1D", "1h")
_ENOUGH_BINS = 24  # the default bin is the longest that gives this many


@dataclass(frozen=True)
class Districts:
    counts: Counts
    names: tuple[str, ...]
    areas: NodeAreas | None
    source: str


def read_districts(
    source: Source,
    settings: TrainSettings,
    known: Districts | None = None,
    covariates: Sequence[str] = (),
) -> Districts:
    """Read counts: in the bins, districts and splits of `known`, if given.

    In a table with a column for each district, the columns of `covariates` are passed over.
    """
    table, data = district_table(source, settings.data, settings.limits, covariates)
    name = table.name
    areas = known.areas if known else None
    found = None
    if data.columns.count and data.columns.node and not (data.bounds or data.region):
        found = _from_table(table, data, settings, known)
    if found is None:
        catalogue = _read_events(table, data, settings)
        if not data.columns.node:
            catalogue, areas = _placed(catalogue, areas, data)
        found = _from_events(catalogue, data, settings, known)
    counts, names = found
    if data.areas is not None and areas is None:
        areas = NodeAreas.of(read_polygons(data.areas, data.area_name, keys=names), names)
    if known is not None:
        splits = counts.bins.index(known.counts.bins.start(known.counts.splits))
        counts = replace(counts, splits=tuple(splits.clip(0, len(counts)).tolist()))
        counts = _in_order(counts, names, known.names)
        names = known.names
    elif not counts.split("train").any():
        raise InputError(
            f"{name} has no events in the {len(counts.split('train'))} whole bins for "
            "training. Choose a shorter data.bin, or move data.val_start."
        )
    _report(name, counts, names)
    return Districts(counts, names, areas, name)


def for_new_history(source: Source, settings: TrainSettings) -> tuple[TrainSettings, bool]:
    """The settings that read a new history, and whether it is a table that `simulate` wrote."""
    data = settings.data.model_copy(update=dict.fromkeys(_TIMES))
    columns = read_table(source, "events", data, lambda name: False, settings.limits).columns
    if simulated := columns[1:] == ["district", "count"] and columns[0].startswith("time"):
        data = DataSettings(timezone=data.timezone)
    return settings.model_copy(update={"data": data}), simulated


def district_table(
    source: Source, data: DataSettings, limits: Limits, covariates: Sequence[str]
) -> tuple[Table, DataSettings]:
    """The table with a row for each event or count, and the settings that read it."""
    table = read_event_table(source, data, "data.path", limits, DISTRICT_COLUMNS)
    node = data.columns.node or table.find(*DISTRICT_COLUMNS)
    return _with_columns(*long_table(table, data, node, covariates))


def _with_columns(header: Table, data: DataSettings) -> tuple[Table, DataSettings]:
    """Name the district and count columns. Polygons and places beat a column not named."""
    node = data.columns.node
    counts = count_columns(header, sure=True)
    count = data.columns.count or header.find("count") or (counts[0] if len(counts) == 1 else None)
    if node is None and (count or data.areas is None or not has_places(header, data)):
        node = header.find(*DISTRICT_COLUMNS)
    if node is None and data.areas is None:
        raise InputError(
            f"This model needs each row's district. Set data.columns.node to a column of "
            f"{header.name} ({', '.join(header.columns[:60])}), or data.areas to a polygon file."
        )
    if node and not count:  # a table of counts has one row for each district and period
        t, district = read_times(header, data)[0], header.codes(header.column(node, _NODE))
        rows = np.flatnonzero(header.matching(data.where) & ~np.isnan(t))
        if is_panel(t[rows], district[rows]):
            found = varying_counts(header := header.whole(), rows, t[rows], district[rows])
            count = found[0] if len(found) == 1 else None
    if count and not data.columns.count:
        log.info("Each row stands for as many events as its column %s says.", count)
    columns = data.columns.model_copy(update={"node": node, "count": count})
    return header, data.model_copy(update={"columns": columns})


def _from_table(
    table: Table, data: DataSettings, settings: TrainSettings, known: Districts | None
) -> tuple[Counts, tuple[str, ...]] | None:
    """Read a table of counts. None if its times are irregular: its rows are then events."""
    rows = table_rows(table, data)
    settings.limits.check("nodes", len(rows.nodes), "Choose a coarser data.columns.node")
    periods = infer_periods(rows.events.t, rows.clock)
    own = own_periods(rows, periods, bool(data.cumulative))
    bins = periods = periods if own is None or data.cumulative else latest_bins(own, rows.clock)
    if known is not None:
        bins = _known_bins(known, rows.clock, rows.name)
        if np.allclose(bins.start(bins.index(rows.events.t)), rows.events.t, rtol=0, atol=1e-6):
            periods = bins
    elif periods is not None and data.bin is not None:
        asked = Bins.parse(data.bin, rows.clock, periods.origin)
        bins = periods if np.isclose(asked.days, periods.days) else asked
    if periods is None or bins is None:
        return None
    report_columns(table, rows, data)
    covered = periods if own is None else own
    return count_rows(rows, covered, bins, data, settings.limits), rows.nodes


def _read_events(table: Table, data: DataSettings, settings: TrainSettings) -> Catalogue:
    # Places are not jittered within their resolution: that could move one across a border.
    exact = ResolutionSettings(days=data.resolution.days, km=0)
    columns = data.columns.model_copy(update={"place_precision": None})
    data = data.model_copy(update={"resolution": exact, "columns": columns})
    return read_catalogue(
        data,
        size=settings.raster.size,
        seed=settings.seed,
        limits=settings.limits,
        table=table,
        coordinates="ignored" if data.columns.node else "required",
        blanks=True,
    )


def _placed(
    catalogue: Catalogue, areas: NodeAreas | None, data: DataSettings
) -> tuple[Catalogue, NodeAreas]:
    """Label each event with its polygon: one of `areas` if given, else of `data.areas`."""
    assert catalogue.projection is not None and data.areas is not None
    events = catalogue.events
    unnamed = replace(catalogue, nodes=())
    if areas is None:
        polygons = read_polygons(data.areas, data.area_name)
        areas = NodeAreas.of(polygons, polygons.names, unnamed)
    x, y = areas.projection.to_km(*catalogue.projection.from_km(events.x, events.y))
    return areas.label(replace(unnamed, events=replace(events, x=x, y=y))), areas


def _from_events(
    catalogue: Catalogue, data: DataSettings, settings: TrainSettings, known: Districts | None
) -> tuple[Counts, tuple[str, ...]]:
    names = catalogue.nodes
    district = catalogue.events.node
    reason = "without a district" if data.columns.node else "outside data.areas"
    if (unplaced := int((district < 0).sum())) == len(district):
        raise InputError(
            f"Every event of {catalogue.source} is {reason}. Check data.columns and data.crs."
        )
    if unplaced:
        catalogue = replace(catalogue, dropped=catalogue.dropped | {reason: unplaced})
    if known is None:
        bins = _event_bins(catalogue, data.bin)
    else:
        bins = _known_bins(known, catalogue.clock, catalogue.source)
    return count_events(catalogue, district, len(names), bins, data, settings.limits), names


def _event_bins(catalogue: Catalogue, text: str | None) -> Bins:
    """`data.bin`, or else the longest usual bin of which there are enough."""
    timeline = catalogue.timeline
    recorded = catalogue.resolution.days
    texts = [text] if text else _USUAL_BINS[not catalogue.clock.dated :]
    offered = {name: Bins.parse(name, catalogue.clock, timeline.start) for name in texts}
    usable = {name: bins for name, bins in offered.items() if bins.days > 0.99 * recorded}
    if not usable:
        raise InputError(
            f"The times of {catalogue.source} are recorded to {recorded:.4g} days. "
            "Set data.bin to that length or more."
        )
    enough = (name for name, bins in usable.items() if bins.index(timeline.end) >= _ENOUGH_BINS)
    chosen = next(enough, list(usable)[-1])
    if not text:
        log.info("Counting in bins of %s (data.bin).", chosen)
    return usable[chosen]


def _known_bins(known: Districts, clock: Clock, name: str) -> Bins:
    if clock.dated != known.counts.bins.clock.dated:
        kind = "plain numbers" if clock.dated else "dates"
        raise InputError(f"The model's times are {kind}. Give {kind} in {name} too.")
    return known.counts.bins


def _in_order(counts: Counts, names: tuple[str, ...], wanted: tuple[str, ...]) -> Counts:
    columns = match_names(wanted, names)
    if absent := [name for name, column in zip(wanted, columns, strict=True) if column < 0]:
        if len(absent) == len(wanted):
            raise InputError(
                f"The new history has none of the model's districts ({', '.join(wanted[:12])}). "
                "Name them as in training."
            )
        log.warning("The new history has no events in %s.", ", ".join(absent))
    values = np.where(columns >= 0, counts.values[:, columns], 0)
    strangers = int(counts.values.sum() - values.sum())
    dropped = {"in a district that the model does not know": strangers} if strangers else {}
    unobserved = (
        None if counts.unobserved is None else counts.unobserved[:, columns] & (columns >= 0)
    )
    if counts.late is not None:
        position = np.full(len(names), -1)
        position[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
        index, unit, known = counts.late
        late = np.stack([index, position[unit], known])
        counts = replace(counts, late=late[:, position[unit] >= 0])
    return replace(counts, values=values, dropped=counts.dropped | dropped, unobserved=unobserved)


def _report(name: str, counts: Counts, names: tuple[str, ...]) -> None:
    span = f"{counts.bins.label(0)} to {counts.bins.label(len(counts))}"
    log.info(
        "%s: %s events in %d districts and %d bins, from %s.",
        *(name, f"{counts.values.sum():,}", len(names), len(counts), span),
    )
    if counts.dropped:
        tally = ", ".join(f"{count:,} {reason}" for reason, count in counts.dropped.items())
        log.warning("Not counted: %s.", tally)
    if counts.unobserved is not None:
        log.warning(
            "%s of the %s counts were not reported. They are left out of the fit and the scores; "
            "if they are zeros, set data.missing=zero.",
            *(f"{counts.unobserved.sum():,}", f"{counts.values.size:,}"),
        )
    if totals := [district for district in names if name_key(district) in TOTALS]:
        log.warning("'%s' is taken as a district. If it is a sum, remove its rows.", totals[0])
