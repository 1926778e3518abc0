"""Simulated and past events in one form, which can be counted in any units or polygons."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.catalogue import Catalogue, Events
from convhawkes.data.records.counts import Counts

_PERIODS = 16  # before a forecast, that are shown beside it
_USUAL_DAYS = 365
_USUAL_PERIODS = 4


@dataclass(frozen=True)
class Tally:
    """Each entry is `count` events in a unit: at a known place, or else anywhere in it."""

    when: Floats | Ints  # the day of past events, and the path of simulated ones
    unit: Ints
    count: Floats | Ints
    places: Floats | None = None  # (2, N) km

    @classmethod
    def of_counts(cls, when: Floats | Ints, units: Ints, counts: Floats | Ints) -> Self:
        """From a table with a row for each `when` and a column for each of the `units`."""
        row, column = np.nonzero(counts)
        return cls(when[row], units[column], counts[row, column])

    @classmethod
    def of_events(cls, events: Events, when: Floats | Ints, unit: Ints) -> Self:
        return cls(when, unit, np.ones(len(events), np.int8), np.stack([events.x, events.y]))

    def shares(self, areas: Shapes, unit_shares: csr_array | None) -> coo_array:
        """(entries, areas): how much of each entry lies in each area."""
        if self.places is None:
            assert unit_shares is not None
            return unit_shares[self.unit].tocoo()
        return points_within(self.places, areas)


@dataclass(frozen=True)
class Past:
    """What a forecast is set beside."""

    tally: Tally
    edges: Floats  # of the whole periods on record that are as long as the forecast, in order
    usual_days: float  # back from the last edge: a year or four periods, if the record has them
    days: float  # of the forecast

    @classmethod
    def of_events(
        cls, catalogue: Catalogue, events: Events, unit: Ints, start: float, days: float
    ) -> Self:
        """From some of a catalogue's `events`, each with its `unit`."""
        timeline = catalogue.timeline
        until = min(start, timeline.end)
        on_record = max(until - timeline.start, 0) if len(catalogue.events) else 0
        periods = min(int(on_record / days + 1e-9), _PERIODS)
        edges = until - days * np.arange(periods, -1, -1)
        usual = min(max(_USUAL_DAYS, _USUAL_PERIODS * days), on_record)
        kept = slice(*np.searchsorted(events.t, [min(edges[0], until - usual), until]))
        events = events[kept]
        places = catalogue.recorded_places(events) if catalogue.projection else None
        return cls(Tally(events.t, unit[kept], np.ones(len(events)), places), edges, usual, days)

    @classmethod
    def of_counts(
        cls, counts: Counts, units: Ints, first: int, last: int, shares: Floats | float = 1.0
    ) -> Self:
        """For a forecast of bins `first` to `last - 1`, and of these `shares` of the units."""
        bins = counts.bins
        length = last - first
        until = int(np.clip(first, 0, len(counts))) if counts.values.any() else 0
        edges = until - length * np.arange(min(until // length, _PERIODS), -1, -1)
        since = max(until - max(round(_USUAL_DAYS / bins.days), _USUAL_PERIODS * length), 0)
        kept = np.arange(min(edges[0], since), until)
        middles = (bins.start(kept) + bins.start(kept + 1)) / 2
        tally = Tally.of_counts(middles, units, counts.values[kept] * shares)
        usual = float(bins.start(until) - bins.start(since))
        return cls(tally, bins.start(edges), usual, float(bins.start(last) - bins.start(first)))

    def totals(self) -> Floats:
        """The events between the edges."""
        period = np.searchsorted(self.edges, self.tally.when, "right")
        return np.bincount(period, self.tally.count, len(self.edges) + 1)[1:-1].astype(np.float64)

    def columns(self, shares: coo_array) -> dict[str, Floats]:
        """In the places that take (entries, places) `shares`; NaN if the record is too short.

        `recent` is the count in the last period, and `usual` the mean count in as long a time.
        """
        tally = self.tally
        unknown = np.full(shares.shape[1], np.nan)

        def since(day: float) -> Floats:
            weights = (tally.count * (tally.when >= day))[shares.row] * shares.data
            return np.bincount(shares.col, weights, shares.shape[1]).astype(np.float64)

        usual = since(self.edges[-1] - self.usual_days) * self.days
        return {
            "recent": since(self.edges[-2]) if len(self.edges) > 1 else unknown,
            "usual": usual / self.usual_days if self.usual_days else unknown,
        }


def points_within(places: Floats, areas: Shapes) -> coo_array:
    """(points, areas): 1 where an area holds one of the (2, N) places."""
    order = np.argsort(places[0])
    x, y = places[:, order]
    shapely.prepare(areas)
    held = []
    for area, (west, south, east, north) in zip(areas, shapely.bounds(areas), strict=True):
        near = np.arange(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
        near = near[(y[near] >= south) & (y[near] <= north)]
        held.append(order[near[shapely.intersects_xy(area, x[near], y[near])]])
    points = np.concatenate(held)
    columns = np.repeat(np.arange(len(areas)), list(map(len, held)))
    return coo_array((np.ones(len(points)), (points, columns)), (len(x), len(areas)))


def overlaps(units: Shapes, areas: Shapes) -> csr_array:
    """(units, areas): the share of each unit's polygon that lies in each area."""
    area, unit = shapely.STRtree(units).query(areas, "intersects")
    shapely.prepare(areas)
    shares = np.ones(len(unit))
    cut = ~shapely.contains(areas[area], units[unit])
    pieces = shapely.intersection(units[unit[cut]], areas[area[cut]])
    shares[cut] = shapely.area(pieces) / shapely.area(units[unit[cut]]).clip(1e-300)
    table = csr_array((shares.round(6), (unit, area)), (len(units), len(areas)))
    table.eliminate_zeros()
    return table


def one_hot(columns: Ints, width: int) -> coo_array:
    """The shares of entries that each lie wholly in one place."""
    rows = np.arange(len(columns))
    return coo_array((np.ones(len(rows)), (rows, columns)), (len(rows), width))
