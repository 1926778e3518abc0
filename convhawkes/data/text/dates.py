"""Dates and times of day ("clocks") written as text.

Cells that differ only in their digits share a layout. A column has few layouts, so each is matched
once, and the digits of all its cells are then read at the same offsets.
"""

import datetime
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.text.values import MISSING, CellError, name_key, refuse

log = logging.getLogger(__name__)

MICROSECONDS_A_DAY = 86_400_000_000
# The positions of year, month and day in an ambiguous date such as 01/02/03.
ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}

# In English, Spanish, French, German, Italian, Portuguese and Dutch. Unique prefixes match too.
_MONTHS = (
    "january enero janvier januar janner gennaio janeiro januari",
    "february febrero fevrier februar febbraio fevereiro februari",
    "march marzo mars marz mrz marco maart mrt",
    "april abril avril aprile",
    "may mayo mai maggio maio mei",
    "june junio juin juni giugno junho",
    "july julio juillet juli luglio julho",
    "august agosto aout augustus",
    "september septiembre septembre settembre setembro",
    "october octubre octobre oktober ottobre outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezember dicembre dezembro",
)
_ZONE_HOURS = {
    **{"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_CLOCK = re.compile(
    r"""(?:(?:(?<![0:+])|(?<=[a-z/]0000:))(?P<hour>00?)
           (?:(?::\s?|h)(?P<minute>00?)(?::\s?(?P<second>00?)(?:[.,:](?P<fraction>0+))?)?
             |(?=\s*[ap]\.?m\b))
        |(?:(?<=0t)|(?<=[-/.]00\s)|(?<=[-/.]0000\s))
           (?P<hour_>00)(?P<minute_>00)?(?:(?P<second_>00)(?:\.(?P<fraction_>0+))?)?(?![0:.])
        |(?<=00\s)(?P<hour__>00?)\.(?P<minute__>00)(?:\.(?P<second__>00))?$)
        \s*(?:(?P<half>[ap])\.?\s?m\b\.?)?
        \s*(?P<zone>[a-z]{1,4}\b)?
        \s*(?:(?P<sign>[+-])(?P<zone_hour>00?):?(?P<zone_minute>00)?(?!0))?(?:\s*[(\[].*[)\]])?""",
    re.VERBOSE,
)
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|m|at|of|de|à|um")
_UNKNOWN_PART = re.compile(r"x+|u+|un|unk|na|dd|mm")
_NOT_A_CLOCK = "is not a time of day. Correct or empty the cell"
_NOT_A_DATE = (
    "is not a date or time. Correct or empty the cell, or give its pattern, as in "
    "data.time_format='%d/%m/%Y %H:%M'"
)


@dataclass(frozen=True)
class Stamps:
    wall: Ints  # microseconds from 1970 in local (wall-clock) time
    known: Bools  # false where the cell is empty
    offset: Floats | None = None  # minutes ahead of UTC; NaN where a cell does not say
    order: str | None = None  # a key of ORDERS, if one was needed
    span: Floats | None = None  # days in the period that each cell names; 0 if it has a clock


@dataclass(frozen=True)
class _Layout:
    text: str  # in lower case, with 0 for every digit
    rows: Ints
    starts: Ints  # of those rows' cells in `data`
    data: Ints  # the column's bytes
    written: str  # `text` in its own case, whose bytes line up with the cells'

    def number(self, span: tuple[int, int]) -> Ints:
        first = len(self.written[: span[0]].encode())
        value = np.zeros(len(self.rows), np.int64)
        for place in range(first, first + span[1] - span[0]):
            value = 10 * value + (self.data[self.starts + place] - ord("0"))
        return value


def parse_dates(text: pa.Array, order: str | None = None) -> Stamps:
    """Read dates, with or without clocks. Unless given, `order` is inferred from all of them."""
    size = len(text)
    ymd = np.ones((3, size), np.int32)
    micros = np.zeros(size, np.int64)
    known, unordered, short, timed = (np.zeros(size, bool) for _ in range(4))
    offset = np.full(size, np.nan, np.float32)
    year_may_lead = True
    for layout in _layouts(text):
        rows = layout.rows
        date = layout.text
        if clock := _CLOCK.search(date):
            micros[rows], offset[rows] = _read_clock(layout, clock), _read_offset(layout, clock)
            timed[rows] = True
            date = date[: clock.start()] + " " * len(clock[0]) + date[clock.end() :]
        spans, month, ordered = _date_spans(layout, date)
        for index, span in enumerate(spans):
            ymd[index, rows] = layout.number(span) if span else month if index == 1 else 0
        year = spans[0 if ordered else 2] or (0, 0)
        known[rows], unordered[rows], short[rows] = True, not ordered, year[1] - year[0] <= 2
        year_may_lead &= ordered or year[1] - year[0] <= 2
    known &= ymd.any(axis=0)  # databases write 0000-00-00 for no date
    unordered &= known
    if unordered.any():
        order = order or _decide_order(ymd, unordered, short, year_may_lead)
        ymd[:, unordered] = ymd[:, unordered][list(ORDERS[order])]
        _refuse_half_converted(ymd, unordered, known & ~unordered)
    year_of = np.where(short, full_year(ymd[0]), ymd[0])
    days, length, valid = civil_periods(year_of, ymd[1], ymd[2])
    reading = f" when read {order.replace('_', ' ')}" if order and unordered.any() else ""
    refuse(known & ~valid, f"is not in the calendar{reading}. Correct it, or set data.time_format")
    zoned = None if np.isnan(offset).all() else offset
    wall = days * MICROSECONDS_A_DAY + np.where(length > 1, 0, micros)
    return Stamps(wall, known, zoned, order, np.where(timed & (length == 1), 0, length))


def parse_clocks(text: pa.Array) -> Stamps:
    """Read a column of clocks such as 6:15 PM. A dummy date before the clock is passed over."""
    micros = np.zeros(len(text), np.int64)
    known = np.zeros(len(text), bool)
    offset = np.full(len(text), np.nan, np.float32)
    for layout in _layouts(text):
        clock = _CLOCK.search(layout.text)
        if clock is None or clock.end() < len(layout.text.rstrip()):
            raise CellError(int(layout.rows[0]), _NOT_A_CLOCK)
        micros[layout.rows], known[layout.rows] = _read_clock(layout, clock), True
        offset[layout.rows] = _read_offset(layout, clock)
    return Stamps(micros, known, None if np.isnan(offset).all() else offset)


def civil_days(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Days from 1970, and whether each date exists."""
    months = ((year.astype(np.int64) - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, valid & (year >= 1) & (year <= 9999)


def civil_periods(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Floats, Bools]:
    """Each period's first day, length and validity. Day 0 means a whole month, month 0 a year."""
    days, valid = civil_days(year, np.where(month == 0, 1, month), np.where(day == 0, 1, day))
    length = np.ones(len(days), np.float32)
    vague = (day == 0) | (month == 0)
    following = np.where(month[vague] == 0, 13, month[vague] + 1)
    length[vague] = civil_days(year[vague], following, np.ones_like(following))[0] - days[vague]
    return days, length, valid & ((month != 0) | (day == 0))


def calendar_months(days: Floats | float) -> Ints:
    """The month that holds each time, counted from January 1970."""
    return np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_starts(months: Ints) -> Floats:
    """The first day of each month, both counted from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)


def full_year(year: Ints) -> Ints:
    """Two-digit years, placed in the century that ends ten years from now."""
    last = datetime.date.today().year + 10
    return last - (last - year) % 100


def month_number(word: str) -> int | None:
    key = name_key(word)
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(key) >= 3 and any(name.startswith(key) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _layouts(text: pa.Array) -> Iterator[_Layout]:
    text = text.cast(pa.large_string()).fill_null("")
    _, offsets, buffer = text.buffers()
    starts = np.frombuffer(offsets, np.int64)[text.offset :]
    data = np.frombuffer(buffer or b"", np.uint8)
    zeroed = pa.py_buffer(data.tobytes().translate(bytes.maketrans(b"123456789", b"0" * 9)))
    masked = pa.Array.from_buffers(text.type, len(text), [None, offsets, zeroed], 0, text.offset)
    encoded = masked.dictionary_encode()
    codes = encoded.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for written, rows in zip(encoded.dictionary.to_pylist(), groups, strict=False):
        if written.strip().lower() not in MISSING:
            yield _Layout(written.lower().rstrip(), rows, starts[rows], data, written)


def _clock_field(layout: _Layout, clock: re.Match[str], name: str) -> tuple[Ints, int]:
    """A field's values and number of digits, from whichever form of clock matched."""
    spans = (clock.span(group) for group in clock.re.groupindex if group.rstrip("_") == name)
    start, end = next((span for span in spans if span[0] >= 0), (0, 0))
    digits = min(end - start, 6)
    return layout.number((start, start + digits)), digits


def _read_clock(layout: _Layout, clock: re.Match[str]) -> Ints:
    hour, minute, second = (_clock_field(layout, clock, n)[0] for n in ("hour", "minute", "second"))
    fraction, digits = _clock_field(layout, clock, "fraction")
    if clock["half"]:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (clock["half"] == "p"))
    seconds = (60 * hour + minute) * 60 + second
    impossible = (hour > 24) | (minute > 60) | (second > 60)  # 24 and 60 are carried
    if impossible.any():
        raise CellError(int(layout.rows[impossible.argmax()]), _NOT_A_CLOCK)
    return seconds * 1_000_000 + fraction * 10 ** (6 - digits)


def _read_offset(layout: _Layout, clock: re.Match[str]) -> Floats | float:
    if clock["sign"]:
        hours, minutes = (_clock_field(layout, clock, n)[0] for n in ("zone_hour", "zone_minute"))
        return (60.0 * hours + minutes) * (-1 if clock["sign"] == "-" else 1)
    if clock["zone"] in (None, "h", "hrs", "uhr"):
        return np.nan
    if clock["zone"] not in _ZONE_HOURS:
        problem = "names an unknown time zone. Remove the name, and set data.timezone"
        raise CellError(int(layout.rows[0]), problem)
    return 60.0 * _ZONE_HOURS[clock["zone"]]


def _date_spans(layout: _Layout, date: str) -> tuple[list[tuple[int, int] | None], int, bool]:
    """The character spans of year, month and day; a named month or 0; whether the order is sure."""
    words = [word for word in re.findall(r"[^\W\d_]+", date) if not _FILLER.fullmatch(word)]
    words = [word for word in words if not _UNKNOWN_PART.fullmatch(word)]
    spans = [number.span() for number in re.finditer("0+", date)]
    widths = [end - start for start, end in spans]
    month = month_number(words[0]) if len(words) == 1 else None
    if words and not month:
        raise CellError(int(layout.rows[0]), _NOT_A_DATE)
    match widths, month:
        case [4, 1 | 2], int(month):
            return [spans[0], None, spans[1]], month, True
        case [1 | 2, 2 | 4], int(month):
            return [spans[1], None, spans[0]], month, True
        case [4], _:
            return [spans[0], None, None], month or 0, True
        case [2], int(month) if re.fullmatch(r"\s*\w+-00", date):  # a spreadsheet's Jan-21
            return [spans[0], None, None], month, True
        case [4, 1 | 2, 1 | 2], None:
            return [*spans], 0, True
        case [1 | 2, 1 | 2, 2 | 4], None:
            return [*spans], 0, False
        case [4, 1 | 2] | [1 | 2, 4], None if "." not in date:
            return [*(spans if widths[0] == 4 else spans[::-1]), None], 0, True
        case [8], None:
            start = spans[0][0]
            return [(start, start + 4), (start + 4, start + 6), (start + 6, start + 8)], 0, True
    raise CellError(int(layout.rows[0]), _NOT_A_DATE)


def _refuse_half_converted(ymd: Ints, unordered: Bools, ordered: Bools) -> None:
    """Refuse a column in which a spreadsheet seems to have swapped day and month in some rows.

    One in another locale converts only the dates whose day, 12 or less, can pass for a month.
    """
    converted = ymd[2, ordered & (ymd[2] > 0)]
    if len(np.unique(converted)) > 1 and converted.max() <= 12 < ymd[2, unordered].min():
        refuse(
            unordered,
            "is text while all dates up to the 12th were converted, so a spreadsheet has likely "
            "exchanged their day and month. Use the original file",
        )


def _decide_order(ymd: Ints, unordered: Bools, short: Bools, year_may_lead: bool) -> str:
    rows = np.flatnonzero(unordered)
    faults = {}
    spans = {}
    for order in list(ORDERS)[: 3 if year_may_lead else 2]:
        year, month, day = ymd[:, rows][list(ORDERS[order])]
        days, _, valid = civil_periods(np.where(short[rows], full_year(year), year), month, day)
        faults[order], spans[order] = np.count_nonzero(~valid), np.ptp(days)
    possible = [order for order in faults if not faults[order]]
    # Almost any dd/mm/yy is also a yy/mm/dd, but one that scatters the events over decades.
    if len(possible) > 1 and possible[-1] == "year_first":
        if spans["year_first"] >= spans[possible[0]]:
            possible.pop()
        elif spans["year_first"] < spans[possible[0]] / 3:
            possible = ["year_first"]
    if len(possible) > 1 and (ymd[0, rows] != ymd[1, rows]).any():
        raise CellError(
            int(rows[np.argmax(ymd[0, rows] != ymd[1, rows])]),
            f"may be {' or '.join(possible).replace('_', ' ')}, and no date in the column settles "
            f"it. Set {' or '.join(f'data.time_format={order}' for order in possible)}",
        )
    order = possible[0] if possible else min(faults, key=faults.__getitem__)
    if possible:
        log.info("Dates are read %s.", order.replace("_", " "))
    return order
