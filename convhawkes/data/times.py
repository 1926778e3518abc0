"""Which columns of a table hold the time, and what they say together."""

import logging
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.cells import (
    as_text,
    matches,
    name_key,
    parse_numbers,
    refuse,
    sample,
)
from convhawkes.data.clock import Clock
from convhawkes.data.parsing.dates import (
    MICROSECONDS_A_DAY,
    Stamps,
    civil_days,
    full_year,
    month_number,
    parse_clocks,
)
from convhawkes.data.parsing.stamps import parse_times, stamp_days
from convhawkes.data.tables import Table

log = logging.getLogger(__name__)

_SETTING = "data.columns.time"
# The most telling first: a bare timestamp is often when the row was written.
_INSTANTS = (
    *("origin_time", "event_date", "date_start", "observation_date", "date_occ", "occurred_at"),
    *("datetime", "date", "fecha", "datum", "event_time", "time", "timestamp", "t"),
)
_PARTS = (("year", "iyear"), ("month", "imonth"), ("day", "iday"), ("hour",), ("minute",))
_LAST_RESORT = ("days", "day", "week", "month", "period", "year")
_CLOCKS = ("time", "hhmm", "clock", "hour", "hora", "uhrzeit", "heure")
_KEYS = {name_key(name) for name in (*_INSTANTS, *sum(_PARTS, ()), *_LAST_RESORT, *_CLOCKS)}


def may_hold_time(column: str) -> bool:
    key = name_key(column)
    return key in _KEYS or "date" in key or "time" in key or key == "second"


def read_times(table: Table, data: DataSettings) -> tuple[Floats, Clock]:
    """Every row's time in days, NaN where it is empty; and the clock that says it again."""
    columns = [table.column(name, _SETTING) for name in data.columns.time or _usual_columns(table)]
    form = data.time_format
    decimal = table.sheet.decimal
    spelled = re.search(r"(?i)(dd|mm)\W*(?:dd|mm)\W*yy", columns[0])
    if form is None and spelled:
        form = "day_first" if spelled[1].lower() == "dd" else "month_first"
    stamps: Stamps | Floats
    if len(columns) > 2 or (len(columns) == 2 and name_key(columns[0]) in _PARTS[0]):
        stamps = _from_parts(table, columns)
    else:
        with table.reading(columns[0]) as cells:
            name = (name_key(columns[0]) or "unnamed") + ("date" if len(columns) == 2 else "")
            stamps, form = parse_times(cells, form, decimal, name)
        if len(columns) == 2:
            stamps = _add_clock(table, stamps, columns[1])
    if not isinstance(stamps, Stamps):
        return stamps, Clock(False, form)
    zone = data.timezone
    if not (stamps.wall[stamps.known] % MICROSECONDS_A_DAY).any():
        # Midnight throughout means dates, which no time zone moves.
        stamps = replace(stamps, offset=None)
        zone = None
        if len(columns) == 1 and (clock := _clock_beside(table, columns[0])):
            log.warning(
                "%s has no time of day, but %s has. To use it, set '%s=[%s,%s]'.",
                *(columns[0], clock, _SETTING, columns[0], clock),
            )
    elif zone is None and stamps.offset is not None and np.nan_to_num(stamps.offset).any():
        log.info("Times are converted to UTC. For local times, set data.timezone.")
    with table.reading(columns[-1]):
        return stamp_days(stamps, zone), Clock(True, form, zone)


def _usual_columns(table: Table) -> list[str]:
    parts = [table.find(*names) for names in (*_PARTS, ("second",))]
    columns = [part for part in parts[: [*parts, None].index(None)] if part]
    instant = table.find(*_INSTANTS)
    if instant and len(columns) == 2 and matches(_sample(table, instant), r"\d\d?").all():
        columns.append(instant)  # the day of the month
    elif instant is None or (len(columns) >= 3 and name_key(instant) in (*_CLOCKS, "t")):
        alike = [name for name in table.columns if "date" in name_key(name)] or [
            name for name in table.columns if "time" in name_key(name)
        ]
        if instant and not _is_clock(table, instant):
            columns = [instant]
        elif instant and len(columns) == 3:
            columns.append(instant)
        elif len(columns) < 2:
            columns = alike if len(alike) == 1 else [table.column(None, _SETTING, _LAST_RESORT)]
    else:
        columns = [instant]
    if len(columns) == 1:
        if clock := _clock_beside(table, columns[0]):
            columns.append(clock)
        elif name_key(columns[0]) == "date" and (time := table.find("time")):
            full = matches(_sample(table, time), r".*\d[-/.]\d+[-/.]\d.*\d:\d.*")
            columns = [time] if len(full) and full.all() else columns
    if columns != ["time"]:
        log.info("Times come from %s.", " and ".join(columns))
    return columns


def _sample(table: Table, column: str) -> pa.Array:
    with table.reading(column) as cells:
        return sample(cells)


def _is_clock(table: Table, column: str) -> bool:
    clock = (
        r"\d\d?[:h]\d\d.*|\d\d?\.[0-5]\d|\d{1,6}(\.0)?|0[.,]\d+|\d\d? ?[AaPp][Mm]|(1899|1900)-.*"
    )
    found = matches(_sample(table, column), clock)
    return len(found) > 0 and bool(found.mean() > 0.9)


def _clock_beside(table: Table, date: str) -> str | None:
    """The column that holds the time of day for a column of bare dates."""
    dates = _sample(table, date)
    timed = matches(dates, r".*\d:\d\d.*") & ~matches(dates, r".*[ T](0?0:00|12:00(:00)? ?AM).*")
    if timed.any() or name_key(date) in ("time", "t"):
        return None
    found = (table.find(name) for name in (name_key(date).replace("date", "time"), *_CLOCKS))
    return next((name for name in found if name and name != date and _is_clock(table, name)), None)


def _add_clock(table: Table, dates: Stamps | Floats, column: str) -> Stamps:
    if not isinstance(dates, Stamps):
        raise InputError(
            f"{_SETTING}: the column before {column} holds plain numbers, not dates. "
            "Give [date,clock] or [year,month,day], or set data.time_format."
        )
    clocks = _read_clocks(table, column)
    wall = dates.wall - dates.wall % MICROSECONDS_A_DAY + clocks.wall
    return Stamps(wall, dates.known & clocks.known, clocks.offset)


def _read_clocks(table: Table, column: str) -> Stamps:
    some = _sample(table, column)
    with table.reading(column) as cells:
        if not matches(some, r"[\d.,]+").all():
            return parse_clocks(as_text(cells))
        numbers = parse_numbers(cells, table.sheet.decimal)
        known = ~np.isnan(numbers)
        numbers = np.nan_to_num(numbers)
        top = np.quantile(numbers, 0.95) if len(numbers) else 0
        if (numbers % 1).any() and numbers.max() > 1:  # 10.15 is a quarter past; 10.75 cannot be
            hour, part = np.divmod(np.round(numbers, 6), 1)
            minutes = part.max() < 0.595 and not matches(some, r".*[.,]\d{3,}").any()
            seconds = np.rint(hour * 3600 + part * (6000 if minutes else 3600))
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
            valid = (minute < 60) & (second < 60)
        refuse(
            known & ~(valid & (seconds >= 0) & (seconds <= 86_400)),
            "is not a time of day such as 0615 or 06:15. Correct or empty the cell",
        )
    return Stamps(seconds.astype(np.int64) * 1_000_000, known)


def _from_parts(table: Table, columns: list[str]) -> Stamps:
    """Year, month and perhaps day; then a clock, or hour, minute and second."""
    parts = [table.numbers(columns[0]), _months(table, columns[1])]
    parts.append(table.numbers(columns[2]) if len(columns) > 2 else np.ones(len(table)))
    # Some catalogues write 0 for a month or day that is not known.
    known = ~np.isnan(parts).any(axis=0) & (parts[1] != 0) & (parts[2] != 0)
    year, month, day = (np.where(known, part, 1).clip(-1, 1e5).astype(np.int64) for part in parts)
    if year.max(initial=0) < 100:
        year[:] = full_year(year)
    days, valid = civil_days(year, month, day)
    for column, part, bad in zip(
        columns,
        parts,
        ((year < 1) | (year > 9999), (month < 1) | (month > 12), ~valid),
        strict=False,
    ):
        with table.reading(column):
            refuse(
                known & (bad | (part % 1 != 0)),
                f"is not in the calendar. Correct it, or give {_SETTING} as [year,month,day]",
            )
    dates = Stamps(days * MICROSECONDS_A_DAY, known)
    if len(columns) == 4:
        return _add_clock(table, dates, columns[3])
    wall: Ints = dates.wall
    for column, top, unit in zip(columns[3:], (24, 59, 61), (3600e6, 60e6, 1e6), strict=False):
        values = table.numbers(column)
        with table.reading(column):
            refuse((values < 0) | (values > top), f"is not between 0 and {top}. Correct the cell")
        known = known & ~np.isnan(values)
        wall = wall + np.rint(np.nan_to_num(values) * unit).astype(np.int64)
    return Stamps(wall, known)


def _months(table: Table, column: str) -> Floats:
    if not matches(_sample(table, column), r"\pL+\.?").any():
        return table.numbers(column)
    codes, names = table.labels(column)
    months = np.array([*(month_number(name) or -1 for name in names), np.nan])
    return months[codes]
