"""Times that name a stretch of days: numbered weeks, quarters and ranges of dates."""

import logging
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.text.dates import MICROSECONDS_A_DAY, Stamps, civil_days, parse_dates
from convhawkes.data.text.values import CellError, as_text, mostly, refuse, sample, text_or_null

log = logging.getLogger(__name__)

# The first day of a week, as days after a Thursday. Week 1 is the one that holds 4 January.
WEEK_FORMATS = {"iso_week": 4, "mmwr_week": 3}
WEEK_NAME = re.compile(
    r"week(?!day|end$|ly|s)|wk(?!t)|semana|semaine|woche|settimana|^(kw|se|ew|epiw|mmwr)$"
)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_WEEK = r"(?:W|[EK]W|SE?|Wk|Week)"
_RANGE = re.compile(
    r"(?i)\s+(?:to|until|through|and|bis|au|al?|-|/)\s+|\s*(?:[\u2013\u2014~]|\.\.+|--)\s*"
    r"|(?<=\d{4}-\d\d-\d\d)/|(?<=[/.]\d{4})-(?=\d\d?[/.])"
)
# Ranges that write once what their ends share. The groups: before, first, last and after.
_SHORT_RANGES = (
    r"(?i)(\D*)(\d\d?) ?(?:[-\u2013]|to) ?(\d\d?)(,? (?:\D+ )?\d{4}|[/.]\d\d?[/.]\d{4})",
    r"(\d{4}-\d\d-)(\d\d)(?:/| to )(\d\d)()",
    r"()(\d\d? \w+|\w+ \d\d?) ?(?:[-\u2013]|to) ?(\d\d? \w+|\w+ \d\d?)(,? \d{4})",
)


def parse_periods(cells: pa.Array, form: str | None, name: str) -> tuple[Stamps, str | None] | None:
    """Read weeks or quarters, such as 2021-W05, and give their format; None if they are neither."""
    some = sample(cells)
    weekly = form in WEEK_FORMATS or bool(WEEK_NAME.search(name))
    six = form is None and mostly(some, r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])")
    weekly |= six and "month" not in name and max(n[4:6] for n in some.to_pylist()) > "12"
    if found := _year_and_number(cells, _WEEK + "?" * weekly):
        return week_stamps(*found, form, name + "iso" * mostly(some, r".*\d-?W\d.*"))
    if mostly(some, r"\d{4}-?W\d\d-?[1-7]"):
        text = text_or_null(cells)
        if found := _year_and_number(pc.replace_substring_regex(text, r"-?\d$", ""), _WEEK):
            weeks = week_stamps(*found, "iso_week", name)[0]
            day = pc.utf8_slice_codeunits(text, -1).cast(pa.int64()).fill_null(1).to_numpy()
            return Stamps(weeks.wall + (day - 1) * MICROSECONDS_A_DAY, weeks.known), form
    if found := _year_and_number(cells, "[QT]"):
        return quarter_stamps(*found), form
    return None


def week_stamps(year: Floats, week: Floats, form: str | None, name: str) -> tuple[Stamps, str]:
    """Date numbered weeks as ISO or MMWR: by `form`, the column's `name`, or which fits best."""
    known = ~np.isnan(year + week)
    years, weeks = (
        np.where(known, part, 1).clip(-1, 1e4).astype(np.int64) for part in (year, week)
    )

    def starts(system: str) -> tuple[Ints, Bools]:
        fourth = civil_days(np.stack([years, years + 1]), np.array(1), np.array(4))[0]
        first, following = fourth - (fourth - WEEK_FORMATS[system]) % 7
        days = first + 7 * (weeks - 1)
        return days, known & ((weeks < 1) | (days >= following) | (week % 1 > 0))

    if form is None or form not in WEEK_FORMATS:
        named = (
            "mmwr_week" if re.search("mmwr|cdc", name) else "iso_week" if "iso" in name else None
        )
        form = named or min(WEEK_FORMATS, key=lambda system: starts(system)[1].sum())
        if named is None:
            log.warning(
                "Weeks are read as %s. ISO weeks start on Monday and MMWR weeks on Sunday: set "
                "data.time_format=iso_week or mmwr_week.",
                "ISO weeks" if form == "iso_week" else "MMWR weeks, since only those fit",
            )
    days, bad = starts(form)
    refuse(bad, f"is no week of its year as {form}. Correct it, or set data.time_format")
    return Stamps(days * MICROSECONDS_A_DAY, known, span=np.full(len(days), 7.0)), form


def quarter_stamps(year: Floats, quarter: Floats) -> Stamps:
    known = ~np.isnan(year + quarter)
    refuse(known & ~np.isin(quarter, (1, 2, 3, 4)), "is not a quarter. Correct or empty the cell")
    years, quarters = (np.where(known, part, 1).astype(np.int64) for part in (year, quarter))
    first, following = (civil_days(years, 3 * quarters + m, np.array(1))[0] for m in (-2, 1))
    return Stamps(first * MICROSECONDS_A_DAY, known, span=(following - first).astype(float))


def parse_ranges(text: pa.Array, order: str | None) -> Stamps:
    """Dates, of which some may be ranges such as 2019-03-10 to 2019-03-16, or 10-16 March 2019."""
    try:
        return parse_dates(text, order)
    except CellError:
        cells = as_text(text).to_pylist()
        pairs = [_ends(cell) for cell in cells]
        if all(first == cell for cell, (first, _) in zip(cells, pairs, strict=True)):
            raise
    try:
        both = parse_dates(pa.array([end for pair in pairs for end in pair]), order)
    except CellError as error:
        raise CellError(error.position // 2, error.problem) from None
    assert both.span is not None
    length = (both.wall[1::2] - both.wall[::2]) / MICROSECONDS_A_DAY
    refuse(both.known[::2] & (length < 0), "ends before it starts. Correct or empty the cell")
    offset = None if both.offset is None else both.offset[::2]
    span = length + both.span[1::2]
    return replace(both, wall=both.wall[::2], known=both.known[::2], offset=offset, span=span)


def _ends(cell: str) -> tuple[str, str]:
    for pattern in _SHORT_RANGES:
        if found := re.fullmatch(pattern, cell):
            before, first, last, after = found.groups()
            return before + first + after, before + last + after
    ends = _RANGE.split(re.sub(r"(?i)^(from|between) ", "", cell))
    if len(ends) == 2 and all(re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", end) for end in ends):
        return ends[0], ends[1]
    return cell, cell


def _year_and_number(cells: pa.Array, letters: str) -> tuple[Floats, Floats] | None:
    """The year and number in cells such as 2021-W05 or W5 2021. `letters` matches the W."""
    some = sample(cells)
    for pattern in (
        rf"(?i){_YEAR}[-/_ .]*{letters}[-_ ]?(?P<number>\d\d?)(?:\.0)?",
        rf"(?i){letters}[-_ ]?(?P<number>\d\d?)[-/_ .,]+{_YEAR}",
    ):
        if mostly(some, pattern):
            text = text_or_null(cells)
            found = pc.extract_regex(text, f"^(?:{pattern})$")
            unlike = pc.and_(text.is_valid(), found.is_null()).to_numpy(zero_copy_only=False)
            refuse(unlike, "is unlike the periods in other rows. Correct or empty the cell")
            year, number = (
                pc.struct_field(found, f).cast(pa.float64()) for f in ("year", "number")
            )
            return year.to_numpy(zero_copy_only=False), number.to_numpy(zero_copy_only=False)
    return None
