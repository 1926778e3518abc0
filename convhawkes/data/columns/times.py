"""Combines the columns that hold the time into one time, or interval, for each row."""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.time_columns import SETTING, part_of_year, usual_time_columns
from convhawkes.data.formats.tables import Table
from convhawkes.data.records.clock import Clock
from convhawkes.data.text.dates import (
    MICROSECONDS_A_DAY,
    Stamps,
    civil_periods,
    full_year,
    month_number,
    parse_clocks,
)
from convhawkes.data.text.periods import WEEK_FORMATS, quarter_stamps, week_stamps
from convhawkes.data.text.stamps import YEAR_NAMES, parse_times, stamp_days
from convhawkes.data.text.values import as_text, matches, name_key, parse_numbers, refuse

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Times:
    t: Floats  # days; NaN where empty
    span: Floats  # days: the event lies between t and t + span; 0 for a time of day
    clock: Clock
    columns: list[str]


def read_times(table: Table, data: DataSettings) -> tuple[Floats, Clock]:
    """Every row's time in days, NaN where it is empty; and the clock that converts days back."""
    times = read_intervals(table, data)
    return times.t, times.clock


def read_intervals(table: Table, data: DataSettings) -> Times:
    columns = [
        table.column(name, SETTING) for name in data.columns.time or usual_time_columns(table)
    ]
    if len(columns) == 2 and name_key(columns[1]) in YEAR_NAMES:
        columns.reverse()
    form = data.time_format
    spelled = re.search(r"(?i)(dd|mm)\W*(?:dd|mm)\W*yy", columns[0])
    if form is None and spelled:
        form = "day_first" if spelled[1].lower() == "dd" else "month_first"
    stamps: Stamps | Floats
    years = name_key(columns[0]) in YEAR_NAMES or table.holds(columns[0], r"\d{4}(\.0)?")
    short = len(columns) > 2 and table.holds(columns[0], r"\d\d?(\.0)?")
    if len(columns) > 1 and (years or short):
        stamps, form, rest = _from_year_columns(table, columns, form)
    else:
        rest = columns[1:]
        with table.reading(columns[0]) as cells:
            name = (name_key(columns[0]) or "unnamed") + ("date" if rest else "")
            stamps, form = parse_times(cells, form, table.sheet.decimal, name)
    if rest:
        stamps = _add_clock(table, stamps, rest)
    nothing = np.broadcast_to(0.0, len(table))
    if not isinstance(stamps, Stamps):
        return Times(stamps, nothing, Clock(False, form), columns)
    span = nothing if stamps.span is None else stamps.span
    zone = data.timezone
    if not (stamps.wall[stamps.known] % MICROSECONDS_A_DAY).any():
        # Midnight throughout means dates, which no time zone moves.
        stamps = replace(stamps, offset=None)
        span = np.maximum(span, 1)
        zone = None
    elif zone is None and stamps.offset is not None and np.nan_to_num(stamps.offset).any():
        log.info("Times are converted to UTC. For local times, set data.timezone.")
    with table.reading(columns[-1]):
        t = stamp_days(stamps, zone)
    closing = re.search("we?e?k.*end|end.*week", name_key(columns[0]))
    if closing and (span == 1).all() and len(np.unique(t[stamps.known] % 7)) == 1:
        log.info("%s is the last day of each week.", columns[0])
        t, span = t - 6, span + 6
    return Times(t, span, Clock(True, form, zone), columns)


def _add_clock(table: Table, dates: Stamps | Floats, columns: list[str]) -> Stamps:
    """Add the time of day, from a clock or hour, minute and second. Without one, span is a day."""
    if not isinstance(dates, Stamps):
        raise InputError(
            f"{SETTING}: the column before {columns[0]} holds plain numbers, not dates. "
            "Give [date,clock] or [year,month,day], or set data.time_format."
        )
    clocks = _read_clocks(table, columns[0]) if len(columns) == 1 else _hours(table, columns)
    whole = np.ones(len(table)) if dates.span is None else np.maximum(dates.span, 1)
    timed = clocks.known & (whole == 1)
    wall = dates.wall - dates.wall % MICROSECONDS_A_DAY + clocks.wall * timed
    span = np.where(timed, 0 if clocks.span is None else clocks.span, whole)
    return Stamps(wall, dates.known, clocks.offset, span=span)


def _hours(table: Table, columns: list[str]) -> Stamps:
    wall = np.zeros(len(table), np.int64)
    span = np.zeros(len(table))
    above = 86_400
    for column, top, unit in zip(columns, (24, 60, 61), (3600, 60, 1), strict=False):
        values = table.numbers(column)
        bad = (values < 0) | (values > top)
        table.refuse(column, bad, f"is not between 0 and {top}. Correct the cell")
        span[np.isnan(values) & (span == 0)] = above / 86_400
        wall += np.rint(np.where(span == 0, values, 0) * unit * 1e6).astype(np.int64)
        above = unit
    return Stamps(wall, span < 1, span=span)


def _read_clocks(table: Table, column: str) -> Stamps:
    some = table.sample(column)
    with table.reading(column) as cells:
        if not matches(some, r"[\d.,]+").all():
            return parse_clocks(as_text(cells))
        numbers = parse_numbers(cells, table.sheet.decimal)
        known = ~np.isnan(numbers)
        numbers = np.nan_to_num(numbers)
        top = np.quantile(numbers, 0.95) if len(numbers) else 0
        if (numbers % 1).any() and numbers.max() > 1:  # 10.15 is a quarter past; 10.75 cannot be
            hour, fraction = np.divmod(np.round(numbers, 6), 1)
            minutes = fraction.max() < 0.595 and not matches(some, r".*[.,]\d{3,}").any()
            seconds = np.rint(hour * 3600 + fraction * (6000 if minutes else 3600))
            valid = known
        elif (numbers % 1).any():  # a spreadsheet's fraction of a day
            seconds = np.rint(numbers * 86_400)
            valid = numbers <= 1
        elif numbers.max(initial=0) <= 24 and not matches(some, r"\d{3,}").any():
            seconds = numbers * 3600
            valid = known
        else:
            full = numbers if top > 9999 or matches(some, r"\d{6}").any() else numbers * 100
            hour, minute, second = full // 10_000, full // 100 % 100, full % 100
            seconds = (hour * 60 + minute) * 60 + second
            valid = (minute <= 60) & (second <= 60)
        refuse(
            known & ~(valid & (seconds >= 0) & (seconds < 90_000)),
            "is not a time of day such as 0615 or 06:15. Correct or empty the cell",
        )
    return Stamps(seconds.astype(np.int64) * 1_000_000, known)


def _from_year_columns(
    table: Table, columns: list[str], form: str | None
) -> tuple[Stamps, str | None, list[str]]:
    """Read a year column with those that subdivide it. Also return the format and the rest."""
    year = table.numbers(columns[0])
    if np.nanmax(year, initial=0) < 100:
        year = np.where(np.isnan(year), np.nan, full_year(np.nan_to_num(year).astype(np.int64)))
    kind = "week" if form in WEEK_FORMATS else part_of_year(columns[1]) or "month"
    if kind in ("week", "quarter"):
        with table.reading(columns[1]) as cells:
            number = parse_numbers(
                pc.replace_substring_regex(as_text(cells), r"^\pL+[-_ ]?(\d)", r"\1")
            )
            if kind == "quarter":
                return quarter_stamps(year, number), form, columns[2:]
            return *week_stamps(year, number, form, name_key(" ".join(columns))), columns[2:]
    ones = np.ones(len(table))
    ymd = [year, ones, ones] if kind == "day" else [year, _months(table, columns[1]), 0 * ones]
    if kind == "month" and len(columns) > 2:
        ymd[2] = table.numbers(columns[2])
    # A month or day that is 0 or empty is not known.
    known = ~np.isnan(year)
    years, month, day = (np.nan_to_num(values).clip(-1, 1e5).astype(np.int64) for values in ymd)
    days, span, valid = civil_periods(years, month, day * (month != 0))
    faults = [(years < 1) | (years > 9999), (month < 0) | (month > 12), ~valid]
    if kind == "day":
        ymd[1] = table.numbers(columns[1])
        known &= ~np.isnan(ymd[1])
        faults[1:] = [(ymd[1] < 1) | (ymd[1] > civil_periods(years, 0 * day, 0 * day)[1])]
        days += np.nan_to_num(ymd[1]).clip(0, 366).astype(np.int64) - 1
    problem = f"is not in the calendar. Correct it, or give {SETTING} as [year,month,day]"
    for column, values, bad in zip(columns, ymd, faults, strict=False):
        table.refuse(column, known & (bad | (values % 1 > 0)), problem)
    return Stamps(days * MICROSECONDS_A_DAY, known, span=span), form, columns[len(faults) :]


def _months(table: Table, column: str) -> Floats:
    if not matches(table.sample(column), r"\pL+\.?").any():
        return table.numbers(column)
    codes, names = table.labels(column)
    months = np.array([*(month_number(name) or -1 for name in names), np.nan])
    return months[codes]
