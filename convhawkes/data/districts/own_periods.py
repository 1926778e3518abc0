"""Rows whose periods differ in length or overlap: each count is spread evenly over its period."""

import logging

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.settings.lengths import YEAR_DAYS
from convhawkes.data.events.rows import Rows
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Bins

log = logging.getLogger(__name__)

_LONGER = 1.11  # than the usual period; the longest month is 31 / 28 of the shortest
_LATEST = 0.1  # the share of the periods whose usual length becomes the bin's


def own_periods(rows: Rows, periods: Bins | None, cumulative: bool) -> Floats | None:
    """(2, N) each row's start and end; None if none outlasts one of the table's `periods`."""
    start, node = rows.events.t, rows.events.node
    span = rows.span[rows.events.row].astype(float)
    # A day's grace, as an end date may be the next period's first day.
    if span.max() > _LONGER * (periods.days if periods else 1) + 1:
        end = start + span
        return np.stack([start, end - (np.isin(end - 1, start).mean() > 0.5)])
    if not cumulative or periods is None:
        return None
    # A running total's rise belongs to all the periods since the district's last total.
    index = periods.index(start)
    keys, key = np.unique(np.c_[node, index], axis=0, return_inverse=True)
    since = np.where(np.diff(keys[:, 0], prepend=-1), keys[:, 1], np.roll(keys[:, 1], 1) + 1)[key]
    return periods.start([since, index + 1]) if (since < index).any() else None


def latest_bins(edges: Floats, clock: Clock) -> Bins:
    """Bins like the latest periods, as those are what a forecast continues."""
    start, end = np.unique(edges, axis=1)
    latest = np.flatnonzero(end >= np.quantile(end, 1 - _LATEST))
    row = latest[np.argsort((end - start)[latest])[(len(latest) - 1) // 2]]
    days = end[row] - start[row]
    months = round(days / YEAR_DAYS * 12)
    if clock.dated and months and abs(days - months * YEAR_DAYS / 12) < 2.5:
        calendar = Bins(clock, float(start[row]), months * YEAR_DAYS / 12, months)
        if calendar.start(0) == start[row]:
            return calendar
    return Bins(clock, float(start[row]), float(days))


def spread_counts(rows: Rows, amounts: Floats, edges: Floats, bin_edges: Floats) -> Floats:
    """(bins, districts) whole counts; NaN where a district's periods do not cover the bin.

    Rows of the same period add up. Where periods overlap, a shorter one comes first and a longer
    one spreads only what is left of its count; those of one length are averaged.
    """
    table = pd.DataFrame({"node": rows.events.node, "start": edges[0], "end": edges[1]})
    table = table.assign(length=np.round(edges[1] - edges[0], 6), amount=amounts).dropna()
    totals = table.groupby(["node", "length", "start", "end"])["amount"].sum().reset_index()
    cuts = np.union1d(edges, bin_edges)
    days = np.diff(cuts)
    pieces = np.full((len(rows.nodes), len(days)), np.nan)  # the counts between the cuts
    overlaps = 0
    for (node, _), alike in totals.groupby(["node", "length"]):
        shorter, sums, layers = pieces[node].copy(), np.zeros(len(days)), np.zeros(len(days))
        ranges: Ints = np.searchsorted(cuts, alike[["start", "end"]])
        for (first, last), amount in zip(ranges, alike["amount"], strict=True):
            free = first + np.flatnonzero(np.isnan(shorter[first:last]))
            overlaps += len(free) < last - first or layers[free].any()
            left = max(amount - np.nansum(shorter[first:last]), 0)
            sums[free] += left * days[free] / days[free].sum()
            layers[free] += 1
        np.divide(sums, layers, out=pieces[node], where=layers > 0)
    columns = ", ".join([*rows.used["time"], *rows.used.get("until", [])])
    lengths = totals["length"]
    log.warning(
        "The rows' periods (%s) last from %g to %g days, and %d overlap another. Each count is "
        "spread evenly over its period, so counts look steadier there than they were.",
        *(columns, lengths.min(), lengths.max(), overlaps),
    )
    edge = np.searchsorted(cuts, bin_edges)
    counts = np.add.reduceat(pieces[:, : edge[-1]], edge[:-1], axis=1).T
    rounded = np.diff(np.rint(np.nancumsum(counts, 0)), axis=0, prepend=0)  # keeps each total
    return np.where(np.isnan(counts), np.nan, rounded)
