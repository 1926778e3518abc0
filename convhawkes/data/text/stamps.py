"""A column of times, as text, numbers or datetimes, on one scale of days."""

import logging
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.text.dates import (
    MICROSECONDS_A_DAY,
    ORDERS,
    Stamps,
    civil_periods,
    month_starts,
    parse_dates,
)
from convhawkes.data.text.east_asian import respelled
from convhawkes.data.text.periods import parse_periods, parse_ranges
from convhawkes.data.text.values import (
    CellError,
    as_text,
    holds_numbers,
    matches,
    parse_numbers,
    refuse,
    text_or_null,
    try_cast,
)

log = logging.getLogger(__name__)

# Plain numbers that count from the user's own origin: units in a day.
DURATIONS = {"weeks": 1 / 7, "days": 1.0, "hours": 24.0, "minutes": 1440.0, "seconds": 86_400.0}
# Numbers that stand for dates: microseconds in a unit.
_UNIX = {"unix_s": 1e6, "unix_ms": 1e3, "unix_us": 1.0, "unix_ns": 1e-3}
YEAR_NAMES = ("year", "iyear", "yr", "yyyy", "yy", "ano", "anio", "annee", "anno", "jahr")
_EXCEL_1970 = 25_569
NUMBER_FORMATS = (*DURATIONS, *_UNIX, "excel", "compact", "years")


def parse_times(
    cells: pa.Array, form: str | None, decimal: str | None = None, name: str = ""
) -> tuple[Stamps | Floats, str | None]:
    """Dates, or days where the cells are plain numbers; and the format, if one was needed.

    `form` is a value of `data.time_format`. It is a hint for cells that leave room for doubt:
    an ISO date is always read as one.
    """
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return _typed(cells), form
    if pa.types.is_duration(cells.type):
        return cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D"), "days"
    if form and "%" in form:
        return _patterned(text_or_null(cells), form), form
    if form not in NUMBER_FORMATS and (periods := parse_periods(cells, form, name)):
        return periods
    if holds_numbers(cells):
        numbers = parse_numbers(cells, decimal)
        form = form if form in NUMBER_FORMATS else _guess_number_format(numbers, name)
        return (numbers / DURATIONS[form] if form in DURATIONS else _counted(numbers, form)), form
    cells = respelled(cells)
    if (iso := try_cast(cells, pa.timestamp("us"))) is not None:
        bare = pc.less(pc.binary_length(cells), 11).fill_null(False).to_numpy(zero_copy_only=False)
        return replace(_typed(iso), span=bare.astype(np.float32) if bare.any() else None), form
    stamps = parse_ranges(as_text(cells), form if form in ORDERS else None)
    return stamps, stamps.order or form


def stamp_days(stamps: Stamps, zone: str | None) -> Floats:
    """Days from 1970, NaN where unknown: in UTC, or in the standard time of `zone`.

    Neither scale jumps when the clocks change. Without a zone, times that give no offset are
    taken as they stand.
    """
    micros = stamps.wall
    local = stamps.known if stamps.offset is None else stamps.known & np.isnan(stamps.offset)
    if stamps.offset is not None:
        if zone is None:
            refuse(
                local & (micros % MICROSECONDS_A_DAY != 0),
                "gives no time zone, though other rows do. Set data.timezone to the zone of such "
                "rows, as in data.timezone=UTC",
            )
        micros = micros - np.nan_to_num(stamps.offset).astype(np.int64) * 60_000_000
    if zone is not None:
        micros = micros.copy()
        micros[local] = _to_utc(micros[local], zone)
        micros += standard_offset(zone)
    return np.where(stamps.known, micros / MICROSECONDS_A_DAY, np.nan)


def standard_offset(zone: str) -> int:
    """Microseconds by which a zone's winter clock is ahead of UTC."""
    offsets = (datetime(2020, month, 1, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7))
    return min(round(offset.total_seconds() * 1e6) if offset else 0 for offset in offsets)


def _to_utc(wall: Ints, zone: str) -> Ints:
    def assume(choice: str) -> Ints:
        naive = pa.array(wall, pa.timestamp("us"))
        zoned = pc.assume_timezone(naive, zone, ambiguous=choice, nonexistent="latest")
        return zoned.cast(pa.int64()).to_numpy()

    earliest = assume("earliest")
    if twice := np.count_nonzero(earliest != assume("latest")):
        log.info("%d times fall in an hour that the clocks repeated; taking the first.", twice)
    return earliest


def _typed(cells: pa.Array) -> Stamps:
    def micros(stamps: pa.Array) -> Ints:
        return stamps.cast(pa.int64()).fill_null(0).to_numpy()

    zone = getattr(cells.type, "tz", None)
    cells = cells.cast(pa.timestamp("us", zone), safe=False)
    known = cells.is_valid().to_numpy(zero_copy_only=False)
    if zone is None:
        return Stamps(micros(cells), known)
    wall = micros(pc.local_timestamp(cells))
    return Stamps(wall, known, (wall - micros(cells)) / 60e6)


def _patterned(text: pa.Array, pattern: str) -> Stamps:
    try:
        zoned = "%z" in pattern.lower()
        parsed = pd.to_datetime(text.to_pandas(), format=pattern, errors="coerce", utc=zoned)
    except ValueError as error:
        raise CellError(0, f"cannot be read with data.time_format={pattern}: {error}") from None
    stamps = _typed(pa.array(parsed))
    unread = text.is_valid().to_numpy(zero_copy_only=False) & ~stamps.known
    if unread.any() and matches(text.drop_null(), r"\d{4}-\d\d-\d\d.*").all():
        return parse_dates(text)
    refuse(unread, f"does not fit data.time_format={pattern}. Correct one or the other")
    return stamps


def _guess_number_format(numbers: Floats, name: str) -> str:
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return "days"
    size = np.median(np.abs(known))
    low = known.min()
    high = known.max()
    dates = "date" in name
    may_be_compact = size > 1e7 or dates or "month" in name or 190_000 < low < high < 210_000
    if (unit := name.removeprefix("time")) in DURATIONS and name != "weeks":
        form = unit
    elif may_be_compact and _compact(known).known.mean() > 0.9:
        form = "compact"
    elif size >= 1e8:  # 1973 in Unix seconds; as days, 270,000 years
        form = list(_UNIX)[min(3, int(np.log10(size) - 8) // 3)]
    elif size > (1e5 if dates else 3e6):  # past every count of days in use, the Julian included
        raise CellError(
            int(np.nanargmax(np.abs(numbers))),
            "is too large to be days. Set data.time_format to seconds, unix_s, days, or a pattern "
            "such as %d%m%Y",
        )
    elif dates and low > _EXCEL_1970 and high < 80_000:
        form = "excel"
    elif (dates or name.endswith("year") or name in YEAR_NAMES) and low > 1500 and high < 2200:
        form = "years"
    elif not name:  # from a setting, where a dated clock is about to refuse it
        return "days"
    else:
        form = "days"
    meaning = {"compact": "YYYYMMDD dates", "excel": "Excel dates"}.get(form, form)
    log.info("Times are numbers, read as %s. If they are not, set data.time_format.", meaning)
    return form


def _compact(numbers: Floats) -> Stamps:
    """Read numbers as YYYYMM[DD[HH[MM[SS]]]]. Those that are no valid date are marked unknown."""
    digits = np.floor(np.log10(np.clip(numbers, 1, 1e15))).astype(np.int64) + 1
    full = np.clip(numbers, 0, 1e15).astype(np.int64) * 10 ** np.clip(14 - digits, 0, 8)
    year = full // 10**10
    month, day, hour, minute, second = (full // 10**power % 100 for power in (8, 6, 4, 2, 0))
    days, length, valid = civil_periods(year, month, day)
    valid &= (month > 0) | (digits == 8)
    valid &= np.isin(digits, (6, 8, 10, 12, 14)) & (numbers % 1 == 0) & (hour < 24) & (minute < 60)
    # Ten digits that start with 1 could be Unix seconds of 2001 to 2033.
    valid &= (year >= np.where(digits == 8, 1000, 1900)) & (year < 2200) & (second < 61)
    wall = days * MICROSECONDS_A_DAY + ((hour * 60 + minute) * 60 + second) * 10**6
    return Stamps(wall, valid & ((day > 0) | (digits <= 8)), span=length * (digits <= 8))


def _years(numbers: Floats) -> Floats:
    year = np.floor(np.clip(numbers, -1e4, 1e5)).astype(np.int64)
    first, following = (month_starts(12 * (y - 1970)) for y in (year, year + 1))
    return ((numbers - year) * (following - first) + first) * MICROSECONDS_A_DAY


def _counted(numbers: Floats, form: str) -> Stamps:
    known = ~np.isnan(numbers)
    numbers = np.nan_to_num(numbers)
    if form == "compact":
        stamps = _compact(numbers)
        refuse(
            known & ~stamps.known, "is not a date of the form YYYYMMDD. Correct or empty the cell"
        )
        return stamps
    if form == "excel":  # exported to about five decimals of a day, which is good to the second
        micros: Floats = np.rint((numbers - _EXCEL_1970) * 86_400) * 1e6
    else:
        micros = _years(numbers) if form == "years" else numbers * _UNIX[form]
    refuse(
        known & ((micros < -6e16) | (micros > 2e17)),
        f"is not a possible date in the format {form}. Correct it, or set data.time_format",
    )
    years = form == "years" and not (numbers % 1).any()
    span = (_years(numbers + 1) - micros) / MICROSECONDS_A_DAY if years else None
    stamps = Stamps(np.rint(micros).astype(np.int64), known, span=span)
    return replace(stamps, offset=np.zeros(len(known), np.float32)) if form in _UNIX else stamps
