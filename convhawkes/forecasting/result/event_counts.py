"""Simulated and recorded events in one sparse form, which can be counted by unit or polygon."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.formats.vectors import Shapes
from convhawkes.data.records.catalogue import Catalogue, Events
from convhawkes.data.records.counts import Counts
from convhawkes.data.regions.overlaps import points_within
from convhawkes.forecasting.requests import ForecastRequest

_PAST_HORIZONS = 16  # that are shown beside a forecast
_LEAST_PAST_PERIODS = 24
_USUAL_DAYS = 365
_USUAL_HORIZONS = 4


@dataclass(frozen=True)
class EventCounts:
    """Each of N entries is `count` events in a `unit`: at a known place, or else anywhere in it."""

    unit: Ints
    count: Floats | Ints
    places: Floats | None  # (2, N) km

    def shares(self, areas: Shapes, unit_shares: csr_array | None) -> coo_array:
        """(N, areas): each entry's share in each area, from its place or else from its unit's."""
        if self.places is None:
            assert unit_shares is not None
            return unit_shares[self.unit].tocoo()
        return points_within(self.places, areas)


@dataclass(frozen=True)
class SimulatedCounts(EventCounts):
    """A sparse array of counts by path, period and unit. Entries of the same index add up."""

    path: Ints
    period: Ints
    paths: int

    @classmethod
    def of_events(
        cls, events: Events, path: Ints, unit: Ints, edges: Floats, request: ForecastRequest
    ) -> Self:
        """An entry for each event. Its place is kept only if `request.areas` will need it."""
        places = None if request.areas is None else np.stack([events.x, events.y])
        period = np.searchsorted(edges[1:-1], events.t, "right")
        return cls(unit, np.ones(len(events), np.int32), places, path, period, request.paths)

    @classmethod
    def of_bins(cls, by_bin: Iterable[Ints], periods: Ints, units: Ints) -> Self:
        """From a (paths, len(units)) table for each bin. `periods`: their edges, as bins."""
        tables = iter(by_bin)
        entries = []
        for period, length in enumerate(np.diff(periods)):
            counts = reduce(np.add, islice(tables, length))
            path, column = np.nonzero(counts)
            columns = units[column], counts[path, column], path, np.full(len(path), period)
            entries.append(np.stack(columns))
        unit, count, path, period = np.concatenate(entries, axis=1)
        return cls(unit, count, None, path, period, len(counts))

    def by(self, group: Ints, groups: int) -> csr_array:
        """(paths, groups) counts, given each entry's group: its unit or its period, say."""
        return csr_array((self.count, (self.path, group)), (self.paths, groups))

    def by_period_and_unit(self, periods: int, units: int) -> csr_array:
        """(paths, periods x units) counts, with the unit running fastest."""
        return self.by(self.period * units + self.unit, periods * units)


@dataclass(frozen=True)
class RecentCounts(EventCounts):
    """Observed counts before a forecast's origin, which are shown beside it for comparison."""

    t: Floats  # (N,) days
    edges: Floats  # of the latest whole stretches that are as long as the horizon, in order
    period_edges: Floats  # the same for stretches as long as the forecast's first period
    usual_days: float  # back from the last edge: a year or four horizons, if the record has them
    days: float  # the horizon

    @classmethod
    def of_events(cls, catalogue: Catalogue, events: Events, unit: Ints, periods: Floats) -> Self:
        """From some of a catalogue's `events`, each with its `unit`. `periods`: edges in days."""
        days = periods[-1] - periods[0]
        until = min(periods[0], catalogue.timeline.end)
        on_record = max(until - catalogue.timeline.start, 0) if len(catalogue.events) else 0
        horizons, steps = (until - back for back in _steps_back(periods, on_record))
        usual = min(max(_USUAL_DAYS, _USUAL_HORIZONS * days), on_record)
        earliest = min(horizons[0], steps[0], until - usual)
        kept = slice(*np.searchsorted(events.t, [earliest, until]))
        events = events[kept]
        places = catalogue.recorded_places(events) if catalogue.projection else None
        return cls(unit[kept], np.ones(len(events)), places, events.t, horizons, steps, usual, days)

    @classmethod
    def of_bins(cls, counts: Counts, units: Ints, periods: Ints, shares: Floats | int = 1) -> Self:
        """From these `shares` of the units' counts. `periods`: edges, as numbers of bins."""
        bins = counts.bins
        until = int(np.clip(periods[0], 0, len(counts))) if counts.values.any() else 0
        horizons, steps = (until - back for back in _steps_back(periods, until))
        usual_bins = max(round(_USUAL_DAYS / bins.days), _USUAL_HORIZONS * np.ptp(periods))
        since = max(until - usual_bins, 0)
        kept = np.arange(min(horizons[0], steps[0], since), until)
        values = counts.filled().values[kept] * shares
        row, column = np.nonzero(values)
        middles = (bins.start(kept) + bins.start(kept + 1)) / 2
        entries = units[column], values[row, column], None, middles[row]
        usual, days = (float(np.ptp(bins.start(ends))) for ends in ([since, until], periods))
        return cls(*entries, bins.start(horizons), bins.start(steps), usual, days)

    def totals(self) -> Floats:
        """The count in each stretch between the `edges`."""
        period = np.searchsorted(self.edges, self.t, "right")
        return np.bincount(period, self.count, len(self.edges) + 1)[1:-1].astype(np.float64)

    def columns(self, shares: coo_array) -> dict[str, Floats]:
        """For each column of (N, groups) `shares`; NaN if the record is too short.

        `recent` is the count in the last horizon, and `usual` the mean count in as long a time.
        """
        unknown = np.full(shares.shape[1], np.nan)

        def since(day: float) -> Floats:
            return (self.count * (self.t >= day)).astype(np.float64) @ shares.tocsr()

        usual = since(self.edges[-1] - self.usual_days) * self.days
        return {
            "recent": since(self.edges[-2]) if len(self.edges) > 1 else unknown,
            "usual": usual / self.usual_days if self.usual_days else unknown,
        }

    def by_group(self, group: Ints, groups: int) -> dict[str, Floats]:
        """`columns`, where each entry lies wholly in its `group`."""
        entries = np.arange(len(group))
        return self.columns(
            coo_array((np.ones(len(group)), (entries, group)), (len(group), groups))
        )


def _steps_back(periods: np.ndarray, on_record: float) -> Iterator[np.ndarray]:
    """Falling distances back from the origin, within the record: by horizons, then by periods."""
    shown = _PAST_HORIZONS, max(2 * (len(periods) - 1), _LEAST_PAST_PERIODS)
    for length, most in zip(periods[[-1, 1]] - periods[0], shown, strict=True):
        yield length * np.arange(min(int(on_record / length + 1e-9), most), -1, -1)
