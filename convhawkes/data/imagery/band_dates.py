"""When a raster's files and bands hold: dates in their names, and NetCDF's time axis."""

import re
from typing import TYPE_CHECKING

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.parsing.dates import civil_days, month_number

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_DATE = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)"
    r"(?:[-_./]?(?P<month>0[1-9]|1[0-2])(?:[-_./]?(?P<day>0[1-9]|[12]\d|3[01])"
    r"(?:[T_ ](?P<hour>[01]\d|2[0-3])(?:[-:]?(?P<minute>[0-5]\d)(?:[-:]?\d\d)?)?)?)?)?(?!\d)"
)
_DAY_OF_YEAR = re.compile(r"(?:\bA|doy)((?:19|20)\d\d)([0-3]\d\d)(?!\d)")  # as in MODIS names
_UNIT_DAYS = {"second": 1 / 86_400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0}
_YEAR_DAYS = {"360_day": 360, "365_day": 365, "noleap": 365}


def split_date(name: str) -> tuple[str, float | None]:
    """A name without the date in it, and that date in days from 1970."""
    if found := _DAY_OF_YEAR.search(name):
        day = _day(int(found[1]), 1, 1) + int(found[2]) - 1
    elif found := max(_DATE.finditer(name), key=lambda date: len(date[0]), default=None):
        day = _day(int(found["year"]), int(found["month"] or 1), int(found["day"] or 1))
        day += int(found["hour"] or 0) / 24 + int(found["minute"] or 0) / 1440
    else:
        return name, None
    return _without(name, found), day


def split_month(name: str) -> tuple[str, int | None]:
    """A name without the month at its end, 01 to 12 or a word, and that month from 1."""
    found = re.search(r"(?<!\d)(0[1-9]|1[0-2])$|[^\W\d_]+$", name)
    month = found and (int(found[1]) if found[1] else month_number(found[0]))
    return (_without(name, found), month) if found and month else (name, None)


def band_days(raster: "DatasetReader") -> Floats | None:
    """Each band's date, if every band has one."""
    tags = raster.tags()
    for axis in tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(","):
        units = re.match(
            r"(\w+?)s? since (\d+)-(\d+)-(\d+)[ T]?(\d*)", tags.get(f"{axis}#units", "")
        )
        if units and units[1] in (*_UNIT_DAYS, "month", "year"):
            steps = np.array([float(raster.tags(b)[f"NETCDF_DIM_{axis}"]) for b in raster.indexes])
            year, month, day, hour = (int(part or 0) for part in units.groups()[1:])
            if units[1] not in _UNIT_DAYS:
                months = np.floor(steps * (12 if units[1] == "year" else 1)).astype(np.int64)
                return np.array([_day(year, month + later, day) for later in months])
            stretch = 365.2425 / _YEAR_DAYS.get(tags.get(f"{axis}#calendar", ""), 365.2425)
            return _day(year, month, day) + hour / 24 + steps * _UNIT_DAYS[units[1]] * stretch
    days = [split_date(name or "")[1] for name in raster.descriptions]
    return None if None in days else np.array(days)


def band_months(raster: "DatasetReader", days: Floats | None) -> Ints | None:
    """Each band's month from 1, if the file says that it is a climatology of twelve."""
    if days is None:
        names = (re.sub(r"(?i)^band.*", "", name or "") for name in raster.descriptions)
        months = [split_month(name)[1] or 0 for name in names]
    elif days.max() < _day(1600, 1, 1) or any("#climatology" in tag for tag in raster.tags()):
        # Such early dates are Julian, two days off.
        months = (calendar_months(days + 3) % 12 + 1).tolist()
    else:
        return None
    return np.array(months) if sorted(months) == list(range(1, 13)) else None


def calendar_months(days: Floats) -> Ints:
    """Months from January 1970."""
    return np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _day(year: int, month: int, day: int) -> float:
    return float(civil_days(*np.array([[year], [month], [day]]))[0][0])


def _without(name: str, found: re.Match[str]) -> str:
    return (name[: found.start()].rstrip("-_. ") + name[found.end() :]).strip("-_. ")
