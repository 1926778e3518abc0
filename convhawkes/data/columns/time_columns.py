"""Which columns of a table hold the time."""

import re

import numpy as np

from convhawkes.data.formats.tables import Table
from convhawkes.data.text.periods import WEEK_NAME
from convhawkes.data.text.stamps import YEAR_NAMES
from convhawkes.data.text.values import CLOCK, DATE, as_text, matches, name_key, name_words

SETTING = "data.columns.time"
# Patterns that are matched against `name_words` of a column.
REPORT = re.compile(r"report|rptd|\brpt|notif|receiv|confirm|publi|melde|declar")
END = re.compile(r"\b(end|ended|to|until|last|latest|stop|fin|bis)\b|enddate|dateend|todate")
BOOKKEEPING = re.compile(r"update|modif|edit|creat|\badded|load|source|birth|\bdob\b|^timestamp$")
PRECISION = re.compile(r"prec(ision)?\b|accura|uncertain|error|quality|approx|specificity")
# In order of preference: a bare timestamp is often when the row was written.
_INSTANTS = (
    *("origin_time", "event_date", "date_start", "observation_date", "date_occ", "occurred_at"),
    *("datetime", "date", "fecha", "datum", "event_time", "time", "timestamp", "t"),
)
_UNIT_NAMES = {
    "year": YEAR_NAMES,
    "month": ("month", "imonth", "mo", "mon", "mth", "mm", "mn", "mes", "mois", "mese", "monat"),
    "day": ("day", "iday", "dayofmonth", "da", "dy", "dd", "dia", "jour", "giorno", "tag"),
    "hour": ("hour", "hours", "ho", "hr", "hrs", "hh", "h", "hora", "heure", "ora", "stunde"),
    "minute": ("minute", "minutes", "mi", "min", "mins", "mn", "mm", "m", "minuto"),
    "second": ("second", "seconds", "se", "sec", "secs", "ss", "sc", "s", "segundo", "sekunde"),
    "quarter": ("quarter", "qtr", "trimestre", "quartal"),
    "day of year": ("doy", "dayofyear", "yday", "jday", "julianday", "yearday"),
}
_CLOCK_WORDS = r"time|hhmm(ss)?|hr ?mn|clock|hour|hora|ora|uhrzeit|zeit|heure|tijd"
_QUALIFIERS = (
    r"local\w*|utc|gmt|ut|origin|event|incident|occ\w*|of|day|start|hh|mm|ss|[a-z]{1,2}[sd]t"
)
_LAST_RESORT = ("days", "day", "week", "month", "quarter", "period", *YEAR_NAMES)
_WORDS = {*_INSTANTS, *_LAST_RESORT, *(name for names in _UNIT_NAMES.values() for name in names)}
_KEYS = set(map(name_key, _WORDS))
_SMALL = r"\d{1,3}([.,]\d*)?"


def may_hold_time(column: str) -> bool:
    key = name_key(column)
    named = re.search(f"date|fecha|datum|year|month|{_CLOCK_WORDS}", key) or WEEK_NAME.search(key)
    return bool(named) or key in _KEYS or not _WORDS.isdisjoint(name_words(column).split())


def part_of_year(column: str) -> str | None:
    """The unit within a year that a column's name gives: "week", "quarter", "day" or None."""
    key = name_key(column)
    if key in (*_UNIT_NAMES["day of year"], "day"):
        return "day"
    if WEEK_NAME.search(key) and "day" not in key:
        return "week"
    return "quarter" if key.endswith(_UNIT_NAMES["quarter"]) else None


def usual_time_columns(table: Table) -> list[str]:
    ymd = _year_columns(table)
    instant = table.find(*_INSTANTS)
    if instant and len(ymd) == 2 and matches(table.sample(instant), r"\d\d?").all():
        return [*ymd, instant, *_clock_beside(table, ymd[0], [*ymd, instant])]
    if instant and name_key(instant) in ("time", "eventtime", "origintime", "t"):
        written = table.holds(instant, CLOCK)
        instant = None if written or (len(ymd) > 2 and is_clock(table, instant)) else instant
    date = instant or _stamp(table, ymd)
    if date is None and len(ymd) > 1:
        daily = len(ymd) > 2 or part_of_year(ymd[1]) == "day"
        return [*ymd, *(_clock_beside(table, ymd[0], ymd) if daily else [])]
    if date is None:
        weeks = [n for n in table.kept if part_of_year(n) == "week" and len(name_key(n)) > 2]
        date = table.column(None, SETTING, [*_LAST_RESORT[:3], *weeks, *_LAST_RESORT[3:]])
    if has_clock(table, date) or name_key(date) in ("time", "t"):
        return [date]
    time = table.find("time") if name_key(date) == "date" else None
    if time and table.holds(time, r".*\d[-/.]\d+[-/.]\d.*\d:\d.*"):
        return [time]
    return [date, *_clock_beside(table, date, [date, *ymd])]


def has_clock(table: Table, date: str) -> bool:
    cells = table.sample(date)
    midnight = matches(cells, r".*[ T](0?0:00|12:00(:00)? ?AM).*")
    return bool((matches(cells, r".*\d:\d\d.*") & ~midnight).any())


def is_clock(table: Table, column: str) -> bool:
    """Whether a column holds times of day. Bare numbers count only under a name such as hour."""
    numbers = r"\d\d?\.[0-5]\d|\d{1,6}(\.0)?|0[.,]\d+|\d\d? ?[AaPp][Mm]"
    named = re.search(rf"({_CLOCK_WORDS}|^h[hor]?|^t)\b", words := name_words(column))
    pattern = rf"\d\d?[:h] ?\d.*|(1899|1900)-.*|{numbers}" if named else CLOCK
    return not PRECISION.search(words) and table.holds(column, pattern)


def date_columns(table: Table) -> list[str]:
    """The columns of whole dates, except bookkeeping ones such as when the row was updated."""
    names = (name for name in table.kept if not BOOKKEEPING.search(name_words(name)))
    compact = r"|(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?"
    return [n for n in names if table.holds(n, DATE + compact * ("date" in name_key(n)))]


def _stamp(table: Table, ymd: list[str]) -> str | None:
    """The one column of whole dates under an unusual name; None if `ymd` is to be preferred."""
    found = [name for name in date_columns(table) if ymd and _agrees(table, name, ymd)]
    if len(ymd) > 2:
        timed = (name for name in found if has_clock(table, name))
        return None if _clock_beside(table, ymd[0], ymd) else next(timed, None)
    if not found and len(ymd) < 2:
        names = [n for n in table.columns if not PRECISION.search(name_words(n))]
        names = [n for n in names if n not in table.kept or not table.holds(n, CLOCK)]
        found = [name for name in names if re.search("date|fecha|datum", name_key(name))]
        found = found or [name for name in names if "time" in name_key(name)]
    for other in (BOOKKEEPING, END, REPORT):
        found = [name for name in found if not other.search(name_words(name))] or found
    return found[0] if len(found) == 1 else None


def _agrees(table: Table, date: str, ymd: list[str]) -> bool:
    """Whether 90% of sampled dates contain the numbers in their row's `ymd` columns."""
    rows = np.arange(0, len(table), max(1, len(table) // 100))
    ymd = [name for name in ymd if name == ymd[0] or len(ymd) > 2 or not part_of_year(name)]
    agreed = []
    for row in zip(
        *(as_text(table.cells(n).take(rows)).to_pylist() for n in (date, *ymd)), strict=True
    ):
        row = (re.sub(r"^(\d{4})(\d\d)(\d\d)", r"\1-\2-\3 ", row[0]), *row[1:])
        in_date, *wanted = ([int(n) % 100 for n in re.findall(r"\d+", cell)[:3]] for cell in row)
        named_month = bool(re.search(r"[^\W\d]{3}", row[0][:8]))
        if in_date:
            numbers = [
                part[0] for i, part in enumerate(wanted) if part and (i != 1 or not named_month)
            ]
            agreed.append(set(numbers) <= set(in_date))
    return sum(agreed) >= 0.9 * len(agreed) > 0


def _year_columns(table: Table) -> list[str]:
    """The columns of the year and of its month (and day), day of the year, week or quarter."""
    letters = [name for key in "ymd" for name in table.kept if name_key(name) == key]
    if len(letters) == 3 and table.holds(letters[0], r"\d{4}"):
        return letters
    years = [name for name in table.kept if re.search(r"\byear\b|year$", name_words(name))]
    years = [name for name in years if not BOOKKEEPING.search(name_words(name))]
    years.sort(key=lambda name: bool(REPORT.search(name_words(name))))
    plain = table.find(*YEAR_NAMES)
    for year in [plain] if plain else years:
        if not table.holds(year, r"(\d\d|\d{4})(\.0)?"):
            continue
        month = _find_unit(table, "month", year, [year], rf"{_SMALL}|\pL+\.?")
        day = _find_unit(table, "day", year, [year], _SMALL)
        if month and day:
            return [year, month, day]
        weeks = (name for name in table.kept if part_of_year(name) == "week")
        week = next((n for n in weeks if table.holds(n, r"\pL*[-_ ]?\d\d?(\.0)?")), None)
        if week and month and table.holds(week, "[1-6]"):
            week = None if len(table.sample(month).unique()) > 2 else week  # the week of the month
        if week and month and name_key(week) in _UNIT_NAMES["second"]:
            week = None
        ordinal = _find_unit(table, "day of year", year, [year], _SMALL)
        quarter = _find_unit(table, "quarter", year, [year], r"[QT]?[1-4]")
        past_a_month = day and matches(table.sample(day), r"[1-3]\d\d").any()
        if second := ordinal or week or month or (day if past_a_month else quarter):
            return [year, second]
    return [plain] if plain else []


def _find_unit(table: Table, unit: str, beside: str, taken: list[str], pattern: str) -> str | None:
    """The column of a unit of time, named plainly or like `beside`: OCC_MONTH by OCC_YEAR."""
    stem = re.sub("year|date", unit, name_key(beside))
    for key in (stem, *_UNIT_NAMES[unit]):
        for name in table.kept:
            if name_key(name) == key and name not in taken and table.holds(name, pattern):
                return name
    return None


def _clock_beside(table: Table, date: str, taken: list[str]) -> list[str]:
    """The columns that hold the time of day: a clock, or hour, minute and perhaps second."""
    hms: list[str] = []
    for unit in ("hour", "minute", "second"):
        if not (name := _find_unit(table, unit, date, [*taken, *hms], r"\d\d?([.,]\d*)?")):
            break
        hms.append(name)
    if len(hms) > 1:
        return hms
    matching = name_key(date).replace("date", "time").replace("fecha", "hora")
    plain = rf"(({_QUALIFIERS}) ?)*({_CLOCK_WORDS})( ?({_QUALIFIERS}))*"
    names = [n for n in table.kept if name_key(n) == matching or re.fullmatch(plain, name_words(n))]
    names.sort(key=lambda name: (name_key(name) != matching, name in hms, len(name)))
    return [name for name in names if name not in taken and is_clock(table, name)][:1] or hms
