"""Tables with a row for each district and period."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.lengths import YEAR_DAYS
from convhawkes.data.columns.count_columns import is_panel
from convhawkes.data.districts.own_periods import spread_counts
from convhawkes.data.events.rows import Rows, read_counted_rows, with_blanks
from convhawkes.data.events.splits import given_edges
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import PARTIAL_BIN, Bins, Counts, split_bins

log = logging.getLogger(__name__)

_SECOND = 1 / 86_400
_SHORTEST_PERIOD = 1 / 24  # days; rows any closer are events, not periods
_COMPLETE = 0.8  # of the districts have a row in each period, in a table that would list its zeros
_NEARLY_NONE = 3  # events; where counts fall this low, an absent one may well be 0
_USUAL_SHARE = 0.9  # of the periods that a bin usually has, below which it is unobserved


def table_rows(table: Table, data: DataSettings) -> Rows:
    """The usable rows, with a count of NaN where it is missing. Unlike events, zeros are kept."""
    rows = read_counted_rows(table, data, "ignored")
    rows.drop(rows.events.node < 0, "without a district")
    counted = rows.events
    if (blanks := rows.blanks) is not None:  # the table runs from its first count to its last
        within = (blanks.t >= counted.t.min()) & (blanks.t <= counted.t.max())
        rows.blanks = blanks[within & np.isin(blanks.node, counted.node)]
    events = with_blanks(rows).events
    used, node = np.unique(events.node, return_inverse=True)
    rows.events = replace(events, node=node)
    rows.nodes = tuple(rows.nodes[i] for i in used)
    day = np.floor(events.t)
    daily = len(pd.unique(day + 1j * node)) == len(pd.unique(events.t + 1j * node))
    if rows.clock.dated and np.ptp(events.t - day) and daily and is_panel(day, node):
        log.info("Each district reports once a day, so the time of day is passed over.")
        rows.events = replace(rows.events, t=day)
    return rows


def infer_periods(t: Floats, clock: Clock) -> Bins | None:
    """The longest periods on whose starts all these times lie; None if they follow none.

    Any one day of the month stands for a calendar month, and a month's last day for the period
    that ends with it.
    """
    t = np.unique(t)
    if len(t) < 2:
        return None
    if clock.dated and np.diff(t).min() >= 28:
        calendar = Bins(clock, 0.0, YEAR_DAYS / 12, 1)
        month = calendar.index(t)
        closing = bool((calendar.start(month + 1) - t <= 1).all())
        if closing or np.ptp(t - calendar.start(month)) < 1:
            months = int(np.gcd.reduce(np.diff(month)))
            origin = calendar.start(month[0] - closing * (months - 1))
            return Bins(clock, float(origin), months * calendar.days, months)
    seconds = np.gcd.reduce(np.rint(np.diff(t) / _SECOND).astype(np.int64))
    days = float(seconds) / 86_400
    return Bins(clock, float(t[0]), days) if days >= _SHORTEST_PERIOD else None


def count_rows(
    rows: Rows, periods: Bins | Floats, bins: Bins, data: DataSettings, limits: Limits
) -> Counts:
    """Add up the rows' counts in the bins that the table's periods cover whole.

    `periods`: those that the table's rows follow; or each row's own start and end, (2, N).
    """
    assert rows.counts is not None
    amounts = rows.counts[rows.events.row]
    edges = periods
    if isinstance(edges, Bins):
        edges = edges.start(edges.index(rows.events.t) + np.arange(2)[:, None])
    given = given_edges(data, rows.clock)
    start, end = given.get("start", float(edges.min())), given.get("end", float(edges.max()))
    bins = bins.starting_at(int(bins.index(start - _SECOND)) + 1)
    length = int(bins.index(end + _SECOND))
    if length < 1:
        raise InputError(
            f"{rows.name} covers no whole bin from {rows.clock.label(start)} to "
            f"{rows.clock.label(end)}. Choose a shorter data.bin, or move data.start or data.end."
        )
    limits.check("cell_bins", length * len(rows.nodes), "Choose a longer data.bin")
    if isinstance(periods, Bins):
        values = _added(rows, amounts, periods, bins, length, data)
    else:
        values = spread_counts(rows, amounts, periods, bins.edges(0, length))
    outside = (edges[1] <= start) | (edges[0] >= end)
    cut = (bins.index(edges[0]) < 0) | (bins.first_after(edges[1]) > length)
    left_out = {"outside data.start and data.end": outside, PARTIAL_BIN: cut & ~outside}
    counted = ~np.isnan(amounts)
    dropped = {why: n for why, which in left_out.items() if (n := int((which & counted).sum()))}
    unobserved = np.isnan(values)
    if unobserved.any() and data.missing == "zero":
        log.info("%s counts are missing, and taken as zeros.", f"{unobserved.sum():,}")
    mask = unobserved if unobserved.any() and data.missing != "zero" else None
    splits = split_bins(bins, length, data)
    whole = np.nan_to_num(values).astype(np.int64)
    at_once = rows.reported is not None and (rows.reported[rows.events.row] <= edges[1]).all()
    late = np.empty((3, 0), np.int64) if at_once else None
    return Counts(whole, bins, splits, rows.dropped | dropped, late, mask)


def _added(
    rows: Rows, amounts: Floats, periods: Bins, bins: Bins, length: int, data: DataSettings
) -> Floats:
    """(length, districts) sums of whole periods; NaN where a period's count is not known.

    A district without a row in a period has 0. So has a period without any row, if the table lists
    only counts above 0; otherwise no district reported it.
    """
    edges, node, nodes = bins.edges(0, length), rows.events.node, len(rows.nodes)
    if np.abs(periods.start(periods.index(edges)) - edges).max() > _SECOND:
        raise InputError(
            f"Bins of {bins.days:.4g} days from {bins.label(0)} would cut the periods of "
            f"{rows.name}, which are {periods.days:.4g} days from {periods.label(0)}. "
            "Leave data.bin unset, or choose one that holds whole periods."
        )
    period = periods.index(rows.events.t)
    cells = pd.Series(amounts).groupby([period, node]).sum(min_count=1)
    totals = cells.groupby(level=0).sum(min_count=1)
    if repeated := len(node) - len(cells):
        log.info("%s rows repeat a district and period; their counts are added.", f"{repeated:,}")
    if absent := len(totals) * nodes - len(cells):
        log.info("%s pairs of district and period have no row, and are zeros.", f"{absent:,}")
    complete = len(cells) >= _COMPLETE * len(totals) * nodes and totals.min() > _NEARLY_NONE
    lists_zeros = bool((amounts == 0).any())
    if cells.isna().any() and not lists_zeros and cells.min() <= _NEARLY_NONE:
        log.warning(
            "No count in %s is 0. If its empty cells mean 0, set data.missing=zero.", rows.name
        )
    if (spanned := int(np.ptp(period)) + 1) > 2 * len(totals) or absent > len(cells):
        log.warning(
            "%s is mostly empty. Its times lie on a step of %.4g days, but only %s of those %s "
            "periods have a row, and only %.0f%% of the districts in each. Check "
            "data.columns.time and .node, give the periods' ends as .until, or lengthen data.bin.",
            *(rows.name, periods.days, f"{len(totals):,}", f"{spanned:,}"),
            100 * len(cells) / len(totals) / nodes,
        )

    index = bins.index(periods.start(cells.index.get_level_values(0).to_numpy()))
    kept = (index >= 0) & (index < length)
    values = np.zeros((length, nodes))
    np.add.at(values, (index[kept], cells.index.get_level_values(1)[kept]), cells[kept])
    if lists_zeros or complete:
        # A bin may always lack some periods, as a week does its weekend.
        index = bins.index(periods.start(totals.index.to_numpy()))
        reported = np.bincount(index[(index >= 0) & (index < length)], minlength=length)
        shares = reported / np.diff(periods.index(edges))
        usual = np.median(shares[reported > 0]) if reported.any() else 1.0
        values[shares < _USUAL_SHARE * usual] = np.nan
    return values


def moving_average(counts: Counts, window: int) -> Counts:
    """The rounded trailing mean over `window` bins. The first `window - 1` bins are dropped."""
    if window > len(counts):
        raise InputError(
            f"model.moving_average={window} needs that many bins, and there are {len(counts)}. "
            "Lower it, or give a longer history."
        )
    sums = np.lib.stride_tricks.sliding_window_view(counts.filled().values, window, axis=0).sum(-1)
    observed = counts.observed[window - 1 :]
    return replace(
        counts,
        values=np.rint(sums / window).astype(np.int64) * observed,
        unobserved=None if observed.all() else ~observed,
        bins=counts.bins.starting_at(window - 1),
        splits=tuple(max(edge - window + 1, 0) for edge in counts.splits),
        late=counts.late if window == 1 else None,
    )
