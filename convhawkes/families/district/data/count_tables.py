"""Tables with a row for each district and period."""

import logging
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.events.rows import Rows, read_counted_rows
from convhawkes.data.events.splits import given_edges
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import PARTIAL_BIN, YEAR_DAYS, Bins, Counts, split_bins

log = logging.getLogger(__name__)

_SECOND = 1 / 86_400
_SHORTEST_PERIOD = 1 / 24  # days; rows any closer are events, not periods


def table_rows(table: Table, data: DataSettings) -> tuple[Rows, Ints]:
    """The usable rows and their counts. Unlike events, rows that count 0 are kept."""
    rows = read_counted_rows(table, data, "ignored")
    assert rows.counts is not None
    rows.drop(rows.events.node < 0, "without a district")
    used, node = np.unique(rows.events.node, return_inverse=True)
    rows.events = replace(rows.events, node=node)
    rows.nodes = tuple(rows.nodes[i] for i in used)
    return rows, rows.counts[rows.events.row].astype(np.int64)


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
    rows: Rows, amounts: Ints, periods: Bins, bins: Bins, data: DataSettings, limits: Limits
) -> Counts:
    """Add up the rows' amounts in the bins that the table's periods cover whole."""
    period = periods.index(rows.events.t)
    node = rows.events.node
    given = given_edges(data, rows.clock)
    start = given.get("start", float(periods.start(period.min())))
    end = given.get("end", float(periods.start(period.max() + 1)))
    first = int(bins.index(start - _SECOND)) + 1
    bins = bins.starting_at(first)
    length = int(bins.index(end + _SECOND))
    if length < 1:
        raise InputError(
            f"{rows.name} covers no whole bin from {rows.clock.label(start)} to "
            f"{rows.clock.label(end)}. Choose a shorter data.bin, or move data.start or data.end."
        )
    limits.check("cell_bins", length * len(rows.nodes), "Choose a longer data.bin")
    edges = bins.edges(0, length)
    if np.abs(periods.start(periods.index(edges)) - edges).max() > _SECOND:
        raise InputError(
            f"Bins of {bins.days:.4g} days from {bins.label(0)} would cut the periods of "
            f"{rows.name}, which are {periods.days:.4g} days from {periods.label(0)}. "
            "Leave data.bin unset, or choose one that holds whole periods."
        )

    filled = len(np.unique(period * len(rows.nodes) + node))
    if repeated := len(node) - filled:
        log.info("%s rows repeat a district and period; their counts are added.", f"{repeated:,}")
    if absent := (int(np.ptp(period)) + 1) * len(rows.nodes) - filled:
        log.info("%s pairs of district and period have no count, and are zeros.", f"{absent:,}")
    t = periods.start(period)
    index = bins.index(t)
    kept = (index >= 0) & (index < length)
    outside = (t < start) | (t >= end)
    left_out = {"outside data.start and data.end": outside, PARTIAL_BIN: ~kept & ~outside}
    dropped = {reason: int(which.sum()) for reason, which in left_out.items() if which.any()}
    values = np.zeros((length, len(rows.nodes)), np.int64)
    np.add.at(values, (index[kept], node[kept]), amounts[kept])
    return Counts(values, bins, split_bins(bins, length, data), rows.dropped | dropped)


def moving_average(counts: Counts, window: int) -> Counts:
    """The rounded trailing mean over `window` bins. The first `window - 1` bins are dropped."""
    if window > len(counts):
        raise InputError(
            f"model.moving_average={window} needs that many bins, and there are {len(counts)}. "
            "Lower it, or give a longer history."
        )
    sums = np.lib.stride_tricks.sliding_window_view(counts.values, window, axis=0).sum(-1)
    return replace(
        counts,
        values=np.rint(sums / window).astype(np.int64),
        bins=counts.bins.starting_at(window - 1),
        splits=tuple(max(edge - window + 1, 0) for edge in counts.splits),
        late=counts.late if window == 1 else None,
    )
