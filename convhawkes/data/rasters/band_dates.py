"""The dates of a raster's files and bands: from names, NetCDF's time axis or GRIB's times."""

import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.data.text.dates import calendar_months, civil_days, month_number

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_DATE = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)"
    r"(?:[-_./]?(?P<month>0[1-9]|1[0-2])(?:[-_./]?(?P<day>0[1-9]|[12]\d|3[01])"
    r"(?:[T_ ](?P<hour>[01]\d|2[0-3])(?:[-:]?(?P<minute>[0-5]\d)(?:[-:]?\d\d)?)?)?)?)?(?!\d)"
)
_DAY_OF_YEAR = re.compile(r"(?:\bA|doy)((?:19|20)\d\d)([0-3]\d\d)(?!\d)")  # as in MODIS names
_UNIT_MONTHS = {
    "month": 1,
    "year": 12,
    "yr": 12,
}
_CALENDARS = {
    "": "standard",
    "360": "360_day",
    "365": "365_day",
    "366": "366_day",
    "no_leap": "noleap",
}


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


def band_axes(raster: "DatasetReader", name: str) -> tuple[Floats | None, list[str]]:
    """Each band's date, if every band has one; and what else tells the bands apart, if anything."""
    tags = raster.tags()
    bands = [raster.tags(band) for band in raster.indexes]
    if all("GRIB_VALID_TIME" in band for band in bands):
        seconds = [float(band["GRIB_VALID_TIME"].split()[0]) for band in bands]
        kinds = [f"{b.get('GRIB_ELEMENT', '')} {b.get('GRIB_SHORT_NAME', '')}" for b in bands]
        return np.array(seconds) / 86_400, kinds
    days = None
    kinds = [""] * len(bands)
    for axis in filter(None, tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(",")):
        steps = [band.get(f"NETCDF_DIM_{axis}", "nan") for band in bands]
        units = tags.get(f"{axis}#units", "")
        if days is None and re.search(r"(?i)\b(since|as %Y)", units):
            calendar = tags.get(f"{axis}#calendar", "standard")
            try:
                days = _axis_days(np.array(steps, float), units, calendar)
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f"{name}: cannot read the axis {axis}, in '{units}' of the calendar "
                    f"'{calendar}' ({error}). Give it units such as 'days since 2000-01-01'."
                ) from error
        elif len(set(steps)) > 1:
            kinds = [
                f"{kind} {axis}={step}".strip() for kind, step in zip(kinds, steps, strict=True)
            ]
    if days is not None or any(kinds):
        return days, kinds
    names, dates = zip(*(split_date(text or "") for text in raster.descriptions), strict=True)
    if None in dates:
        return None, kinds
    return np.array(dates), list(names) if len(set(dates)) < len(dates) else kinds


def _axis_days(steps: Floats, units: str, calendar: str) -> Floats:
    """A CF time axis in days from 1970. Climate models' calendars keep year, month and day."""
    import cftime

    unit, _, origin = " ".join(units.lower().split()).partition(" since ")
    if unit.startswith("day as %y%m%d"):  # CDO's absolute axis
        return np.array(
            [_day(int(s // 1e4), int(s // 100 % 100), int(s % 100)) + s % 1 for s in steps]
        )
    origin = re.sub(
        r"^(\d+(?:-\d+)?)$", lambda date: f"{date[1]}-1-1", origin.replace("/", "-").upper()
    )
    origin = re.sub(r"^(\d+-\d+-\d+)-1$", r"\1", origin)
    origin = re.sub(r"^(\S+[ T]\d\d?)$", r"\1:00", origin)  # cftime would drop an hour alone
    if months := _UNIT_MONTHS.get(unit.removesuffix("s")):
        start = cftime.num2date(
            0, f"days since {origin}", "proleptic_gregorian", has_year_zero=True
        )
        later = np.floor(steps * months + 1e-6).astype(np.int64)
        return np.array([_day(start.year, start.month + count, start.day) for count in later])
    if unit.startswith("week"):
        unit, steps = "days", 7 * steps
    calendar = calendar.lower().strip()
    calendar = _CALENDARS.get(calendar, calendar)
    with warnings.catch_warnings(action="ignore"):  # about year 0, which climatologies use
        early = {"has_year_zero": True} if re.match(r"0+-", origin) else {}
        dates = cftime.num2date(steps, f"{unit} since {origin}", calendar, **early)
        if calendar == "julian":
            dates = [date.change_calendar("proleptic_gregorian") for date in dates]
    # 30 February falls at the very end of the month, still after the 29th.
    return np.array(
        [
            min(
                _day(d.year, d.month, d.day) + (d.hour + (d.minute + d.second / 60) / 60) / 24,
                _day(d.year, d.month + 1, 1) - (32 - d.day - d.hour / 24) * 1e-6,
            )
            for d in dates
        ]
    )


def band_months(raster: "DatasetReader", days: Floats | None) -> Ints | None:
    """Each band's month from 1, if the file says that it is a climatology of twelve."""
    if days is None:
        names = (re.sub(r"(?i)^band.*", "", name or "") for name in raster.descriptions)
        months = [split_month(name)[1] or 0 for name in names]
    elif days.max() < _day(1600, 1, 1) or any("#climatology" in tag for tag in raster.tags()):
        # Months of a mean length start a day or two early.
        months = (calendar_months(days + 3) % 12 + 1).tolist()
    else:
        return None
    return np.array(months) if sorted(months) == list(range(1, 13)) else None


def _day(year: int, month: int, day: int) -> float:
    return float(civil_days(*np.array([[year], [month], [day]]))[0][0])


def _without(name: str, found: re.Match[str]) -> str:
    return (name[: found.start()].rstrip("-_. ") + name[found.end() :]).strip("-_. ")
