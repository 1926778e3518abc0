"""Rows that are not one event each: counts, running totals, and several rows for one event."""

import logging
import re

import numpy as np
import pandas as pd

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.catalogue import Events
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.rounding import record_keys
from convhawkes.data.text.values import name_words

log = logging.getLogger(__name__)

_NOUNS = r"counts?|\w*cases|incidents|events|outbreaks|crimes|offen[cs]es|casos|cas|casi|fa?e?lle"
_BESIDE = r"new|n|no|num|number|of|total|cum\w*|daily|weekly|monthly|confirm\w*|reported|case|event"
_SURE = re.compile(rf"(({_BESIDE}) ?)*({_NOUNS})( ({_BESIDE}))*|anzahl( ?fall)?")
_LIKELY = re.compile(rf"\b({_NOUNS}|anzahl)\b|^(n|freq|frequency|total|confirmed|cum\w*)$")


def may_hold_count(column: str) -> bool:
    return bool(_LIKELY.search(name_words(column)) or _SURE.fullmatch(name_words(column)))


def count_columns(table: Table, sure: bool = False) -> list[str]:
    """Columns of whole numbers whose name suggests a count of events; with `sure`, states it."""
    names = [
        name
        for name in table.kept
        if (_SURE.fullmatch(name_words(name)) if sure else may_hold_count(name))
    ]
    return [name for name in names if holds_counts(table, name)]


def is_panel(t: Floats, place: Ints | Floats) -> bool:
    """Whether each place has a row in most periods, and always as many, as events never have.

    Several rows are those of a place's parts, such as its counties or age groups.
    """
    periods, places = (len(pd.unique(values)) for values in (t, place))
    if periods < 3 or len(t) < max(12, 0.7 * periods * places):
        return False
    if len(rows := pd.Series(t).groupby([place, t]).size()) < 0.7 * periods * places:
        return False
    steps = np.diff(np.unique(t))
    regular = places > 1 or steps.max() < 1.11 * steps.min()
    return bool(regular and (rows == rows.groupby(level=0).transform("median")).mean() >= 0.98)


def varying_counts(table: Table, rows: Ints, t: Floats, place: Ints | Floats) -> list[str]:
    """A panel's columns of whole numbers that depend on both its place and its period."""
    whole, found = table.whole(), []
    for name in (name for name in whole.kept if holds_counts(whole, name)):
        values = pd.Series(whole.codes(name)[rows])
        periods = [t] * (len(pd.unique(place)) > 1)
        varies = all(values.groupby(by).nunique().max() > 1 for by in (place, *periods))
        if varies and values.nunique() < len(values):  # or it numbers the rows
            found.append(name)
    return found


def holds_counts(table: Table, column: str) -> bool:
    return table.holds(column, r"\d+([,.\pZ']\d{3})*([.,]0+)?|[\d.]+[eE]\+?\d+")


def read_counts(table: Table, name: str) -> Floats:
    """The column `data.columns.count`: whole numbers from 0, NaN where empty."""
    column = table.column(name, "data.columns.count")
    counts = table.numbers(column, whole=True)
    problem = "is not a count. If points set thousands apart, set data.decimal=comma"
    table.refuse(column, (counts < 0) | (counts % 1 > 0), problem)
    return counts


def looks_cumulative(events: Events, counts: Floats) -> bool:
    """Whether the counts of each node or place rise often and hardly ever fall."""
    order, follows = _in_series(events)
    steps = np.diff(counts[order])[follows[1:] & (np.diff(events.t[order]) > 0)]
    return int(np.sum(steps > 0)) >= 8 * max(1, int(np.sum(steps < 0)))


def increments(table: Table, column: str, events: Events, totals: Floats, clock: Clock) -> Floats:
    """Difference running totals within each node and place. A total may restart in a new year.

    Several totals at every time are those of a node's parts, such as counties, and are added.
    """
    order, follows = _in_series(events)
    firsts = np.flatnonzero(~follows | (events.t[order] != np.roll(events.t[order], 1)))
    parts, follows = np.diff(firsts, append=len(order)), follows[firsts]
    unmatched = follows & (parts < np.roll(parts, 1))  # a part may begin late, but never ends
    last = ~np.roll(follows, -1) & (~follows | (parts > np.roll(parts, 1)))
    if (twice := (parts > 1) & (np.roll(unmatched, -1) | last)).any():
        problem = "is a second running total for its time and place. Keep one, as with data.where"
        raise table.error(column, int(events.row[order[firsts[twice][0] + 1]]), problem)
    if parts.max() > 1:
        log.info("Up to %d running totals share a time and place, and are added.", parts.max())
    totals, order = np.add.reduceat(totals[order], firsts), order[firsts]
    t = events.t[order]
    if clock.dated:
        year = np.floor(t + 3).astype("datetime64[D]").astype("datetime64[Y]")  # as weeks count it
        exact = np.floor(t).astype("datetime64[D]").astype("datetime64[Y]")
        turned = (year != np.roll(year, 1)) | (exact != np.roll(exact, 1))
        follows &= ~(turned & (totals < np.roll(totals, 1) / 2))
    # A later, lower total corrects those before it.
    offset = np.cumsum(~follows) * (totals.max() + 1)
    revised = np.minimum.accumulate((totals + offset)[::-1])[::-1] - offset
    if lowered := np.count_nonzero(revised < totals):
        log.warning("%d totals in %s exceed a later one, and are lowered to it.", lowered, column)
    added = np.zeros(len(events))
    added[order] = revised - np.roll(revised, 1) * follows
    return added


def repeats(events: Events, ids: Ints, by_place: bool = True) -> tuple[Bools, int]:
    """Flag rows that repeat an earlier id at the same time or place; count the other repeats.

    An id that comes again at another time and place has been reused, as from one year to the next.
    """
    order = np.lexsort([events.node, events.mark, events.y, events.x, events.t])
    rows = pd.DataFrame({"id": ids, "t": events.t, "x": events.x, "y": events.y}).iloc[order]
    again = rows.duplicated(["id", "t"])
    if by_place and events.x.any():
        again |= rows.duplicated(["id", "x", "y"])
    return again.sort_index().to_numpy(), int((rows.duplicated("id") & ~again).sum())


def _in_series(events: Events) -> tuple[Ints, Bools]:
    """Sort rows into a time series for each node and place; flag all but each series' first."""
    series = record_keys(events.node.astype(float), events.x, events.y)
    order = np.lexsort([events.t, series])
    return order, np.r_[False, series[order][1:] == series[order][:-1]]
