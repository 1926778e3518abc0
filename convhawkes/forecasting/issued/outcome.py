"""What happened in a forecast's period and region, each row with its unit."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import rasterio
import shapely
from pyproj import Transformer
from scipy.spatial import KDTree

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError, listed
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.districts.count_tables import infer_periods
from convhawkes.data.districts.read_districts import district_table
from convhawkes.data.events.event_table import settings_for
from convhawkes.data.events.rows import Rows, read_counted_rows, read_event_table, with_blanks
from convhawkes.data.formats.tables import Source, Table
from convhawkes.data.records.projection import PLANAR
from convhawkes.data.regions.node_tables import match_names
from convhawkes.data.regions.overlaps import points_within
from convhawkes.data.regions.polygons import in_box
from convhawkes.forecasting.issued.folder import Issued

log = logging.getLogger(__name__)

_CHANCE_GAPS = 5  # mean gaps between events, for which a record's end may be empty by chance
_MOST_SLACK = 0.1  # but no more than this share of the horizon


@dataclass(frozen=True)
class Outcome:
    rows: Rows
    edges: Floats  # of the forecast's periods, in the days of the rows' clock
    covered: tuple[float, float]  # the time that the file covers
    # t, x, y, count (NaN if not reported), type, and unit: a row of the forecast's table
    events: pd.DataFrame
    outside: int  # events of the period that lie in no unit

    @classmethod
    def read(cls, issued: Issued, source: Source, given: DataSettings, limits: Limits) -> Self:
        table, rows, data = _read_rows(issued, source, issued.data(given), limits)
        labels = [period["start"] for period in issued.summary.get("periods", [issued.summary])]
        times = issued.reading.get("edges") or [*labels, issued.summary["end"]]
        edges = rows.clock.days(times, "the forecast's start")
        found = with_blanks(rows).events
        counts = np.ones(len(found)) if rows.counts is None else rows.counts[found.row]
        events = pd.DataFrame({"t": found.t, "x": found.x, "y": found.y, "count": counts})
        events["count"] = events["count"].where(~np.isnan(found.mark))
        events["unit"] = _units(issued, rows, found.node, events, data)
        if data.columns.type:
            codes, types = table.labels(table.column(data.columns.type, "data.columns.type"))
            events["type"] = np.array([*types, ""])[codes[found.row]]
        events = events[(events["t"] >= edges[0]) & (events["t"] < edges[-1])]
        outside = int(events["count"][events["unit"] < 0].sum())
        covered = _covered(rows, given, edges[-1] - edges[0])
        return cls(rows, edges, covered, events[events["unit"] >= 0], outside)

    def covers(self, start: float, end: float) -> bool:
        return bool(self.covered[0] <= start + 1e-6 and self.covered[1] >= end - 1e-6)

    def by(self, group: Ints, groups: int) -> Floats:
        """Counts, given each event's group, or -1. NaN for a group with a count not reported."""
        return np.bincount(group + 1, self.events["count"], groups + 1)[1:].astype(np.float64)


def _read_rows(
    issued: Issued, source: Source, data: DataSettings, limits: Limits
) -> tuple[Table, Rows, DataSettings]:
    table = read_event_table(source, data, "events", limits, ("district",))
    data = settings_for(table, data)
    coordinates = issued.noun is None or has_places(table, data)
    if issued.noun is not None:
        # As in training, polygons come before a column that no setting names.
        mapped = issued.polygons("forecast.geojson", issued.noun) and issued.reading.get(
            "mapped", 1
        )
        data = data.model_copy(update={"areas": "forecast" if mapped and coordinates else None})
        table, data = district_table(table, data, limits, issued.reading.get("covariates", ()))
    unmarked = data.model_copy(update={"columns": data.columns.model_copy(update={"mark": None})})
    rows = read_counted_rows(table, unmarked, "required" if coordinates else "ignored")
    if rows.dropped:
        log.warning("Rows left out: %s.", rows.tally())
    return table, rows, data


def _units(
    issued: Issued, rows: Rows, node: Ints, events: pd.DataFrame, data: DataSettings
) -> Ints:
    places = events[["x", "y"]].to_numpy().T
    if issued.noun is None:
        unit = _pixels(issued, places, rows.crs or PLANAR)
    else:
        names = issued.named(f"{issued.noun}s").index.tolist()
        if data.columns.node:
            unit = np.r_[match_names(rows.nodes, names), -1][node]
        else:
            polygons = issued.polygons("forecast.geojson", issued.noun)
            assert polygons is not None
            held = points_within(places, polygons.in_crs(rows.crs or PLANAR))
            unit = np.full(len(events), -1)
            unit[held.row] = match_names(polygons.names, names)[held.col]
    if data.bounds and rows.crs:
        unit[~in_box(places[0], places[1], data.bounds, rows.crs)] = -1
    if (unit < 0).all():
        where = f"{issued.noun}s ({listed(names)})" if issued.noun else "region"
        raise InputError(
            f"No row of {rows.name} lies in the {where} of {issued.folder}. Check events, "
            "data.columns and data.crs."
        )
    return unit


def _pixels(issued: Issued, places: Floats, crs: str) -> Ints:
    """The row of forecast.csv whose pixel holds each place, by the grid of forecast.tif."""
    with rasterio.open(issued.folder / "forecast.tif") as raster:
        plane, size = raster.crs and raster.crs.to_wkt(), np.array(raster.res)
    scale = 1000 if plane else 1  # the raster's units in a km

    def in_pixels(xy: Floats, crs: str) -> Floats:
        moved = Transformer.from_crs(crs, plane, always_xy=True).transform(*xy) if plane else xy
        return np.nan_to_num(np.transpose(moved), nan=1e12, posinf=1e12) / size

    own = issued.reading.get("data", {}).get("crs") or crs
    centres = KDTree(in_pixels(issued.table("forecast.csv")[["x", "y"]].to_numpy().T, own))
    points = in_pixels(places, crs)
    apart, pixel = centres.query(points, p=np.inf)
    # Roads take in the events beside them. Centres are rounded, hence the margin.
    inside = apart <= 0.505 + issued.reading.get("snap_km", 0) * scale / size.min()
    if region := issued.reading.get("region"):
        inside &= shapely.intersects_xy(shapely.from_wkt(region), *(points * size / scale).T)
    return np.where(inside, pixel, -1)


def _covered(rows: Rows, given: DataSettings, horizon: float) -> tuple[float, float]:
    """`data.start` and `data.end`; else the rows' own span, and what may be empty by chance."""
    t = rows.events.t
    first, last = t.min(), (t + rows.span[rows.events.row]).max()
    slack = min(_CHANCE_GAPS * (last - first) / len(t), _MOST_SLACK * horizon)
    if rows.counts is not None and (periods := infer_periods(t, rows.clock)):
        first, last, slack = *periods.start(periods.index([first, t.max()]) + np.arange(2)), 0
    start, end = (
        default if time is None else rows.clock.days(time, "data.start or data.end")[0]
        for time, default in ((given.start, first - slack), (given.end, last + slack))
    )
    return float(start), float(end)
