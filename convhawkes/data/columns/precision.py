"""Times and places that are known less well in some rows than in others."""

import logging
import re
from dataclasses import replace

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import Columns, DataSettings
from convhawkes.data.columns.times import Times, read_intervals
from convhawkes.data.formats.tables import Table, value_key
from convhawkes.data.records.catalogue import Resolution
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.rounding import recorded_interval
from convhawkes.data.text.values import name_words

log = logging.getLogger(__name__)


def read_alike(table: Table, data: DataSettings, clock: Clock, role: str, column: str) -> Times:
    """Read another column of times, in the same format and time zone as the events' times."""
    alike = {"columns": Columns(time=[column]), "time_format": clock.form, "timezone": clock.zone}
    times = read_intervals(table, data.model_copy(update=alike))
    if times.clock.dated != clock.dated and not np.isnan(times.t).all():
        raise InputError(
            f"data.columns.{role}: {column} must hold times of the same kind as the events'."
        )
    return times


def read_widened(
    table: Table, data: DataSettings, until: str | None, precision: str | None
) -> Times:
    """The times, widened to the intervals given by the `until` column, or else by `precision`."""
    times = read_intervals(table, data)
    t, span = times.t, times.span
    if precision:
        days = _sizes(table, precision, data.precision.days, "days")
        opens = re.search(r"\b(start|begin)", name_words(times.columns[0]))
        start = t.copy() if opens else t + (span - days) / 2  # else the time is the middle
        length = days.copy()
        for size in np.unique(days[days > 28]).tolist():
            rows = (days == size) & ~np.isnan(t)
            first, following = recorded_interval(
                t[rows], Resolution(size, 0, calendar=times.clock.dated)
            )
            if times.clock.dated and (size <= 31 or 365 <= size <= 366):
                start[rows], length[rows] = first, following - first
        wider = days > span
        t, span = np.where(wider, start, t), np.where(wider, length, span)
    if until:
        ends = read_alike(table, data, times.clock, "until", until)
        length = ends.t + ends.span - times.t
        if backwards := np.count_nonzero(length < 0):
            log.warning(
                "%s comes before the time in %d rows, and is not used there.", until, backwards
            )
        given = length >= 0
        t, span = np.where(given, times.t, t), np.where(given, np.maximum(length, times.span), span)
    return replace(times, t=t, span=span)


def read_radii(table: Table, data: DataSettings, column: str) -> Floats:
    """`data.columns.place_precision` in km; 0 where it is empty."""
    metres = not data.precision.km and re.search(r"\b(m|meters|metres)$", name_words(column))
    return _sizes(table, column, data.precision.km, "km") / (1000 if metres else 1)


def _sizes(table: Table, column: str, meanings: dict[str, float] | None, unit: str) -> Floats:
    if not meanings:
        sizes = np.nan_to_num(table.numbers(column))
        if (sizes < 0).any():
            raise table.error(column, int(sizes.argmin()), f"is no size in {unit}. Correct it")
        return sizes
    codes, labels = table.labels(column)
    known = {value_key(code): size for code, size in meanings.items()}
    sizes = np.array([*(known.get(value_key(label), np.nan) for label in labels), 0.0])[codes]
    sizes[table.missing(column)] = 0
    problem = f"is not among the codes of data.precision.{unit}. Add it there"
    table.refuse(column, np.isnan(sizes), problem)
    return sizes
