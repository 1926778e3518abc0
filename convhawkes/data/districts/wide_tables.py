"""Melt wide tables of counts (a column for each district, or each period) into long ones."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import Columns, DataSettings
from convhawkes.data.columns.coordinates import has_places
from convhawkes.data.columns.count_columns import count_columns, holds_counts, read_counts
from convhawkes.data.columns.time_columns import may_hold_time, usual_time_columns
from convhawkes.data.formats.headers import PERIOD
from convhawkes.data.formats.sheets import Sheet
from convhawkes.data.formats.tables import Table
from convhawkes.data.text.dates import month_number
from convhawkes.data.text.stamps import YEAR_NAMES
from convhawkes.data.text.values import as_text, name_key

log = logging.getLogger(__name__)

TOTALS = ("total", "totals", "grandtotal", "sum", "all", "citywide")


def long_table(
    table: Table, data: DataSettings, node: str | None, covariates: Sequence[str]
) -> tuple[Table, DataSettings]:
    """The table, melted if it is wide, and the settings that read it. `node` names districts."""
    periods = _period_columns(table)
    placed = node is None and has_places(table, data)
    if data.columns.count or (not periods and (node or placed or count_columns(table, sure=True))):
        return table, data
    whole = table.whole()
    if not whole.sheet.header[0] and (periods or not any(map(may_hold_time, whole.columns))):
        header = ["district" if periods else "date", *whole.sheet.header[1:]]  # as pandas leaves it
        whole = whole if node else replace(whole, sheet=replace(whole.sheet, header=header))
    if periods and (node or is_by_month(periods) or not any(map(may_hold_time, whole.columns[:1]))):
        return _by_period(whole, data, node)
    return _by_district(whole, data, covariates) or (table, data)


def _period_columns(table: Table) -> list[str]:
    """The columns that are named by a period, if they are most of the table."""
    names = [name for name in table.columns if PERIOD.fullmatch(name)]
    if not names and table.find(*YEAR_NAMES):
        names = [name for name in table.columns if month_number(name)]
    return names if len(names) >= max(3, len(table.columns) / 2) else []


def is_by_month(periods: list[str]) -> bool:
    """Whether the columns name only the month, so that each row is a year."""
    return not PERIOD.fullmatch(periods[0])


def _by_period(table: Table, data: DataSettings, node: str | None) -> tuple[Table, DataSettings]:
    """Melt a column for each period. Without `node`, the first other column names the districts."""
    periods = _period_columns(table)
    year = [table.column(None, "data.columns.time", YEAR_NAMES)] if is_by_month(periods) else []
    others = [name for name in table.columns if name not in (*periods, *year)]
    node = table.column(node or next(iter(others), None), "data.columns.node")
    log.info("Each row is a district, named in %s, and %d columns are periods.", node, len(periods))
    times = [name.removeprefix("X") for name in periods]  # R puts an X before a digit
    times = [re.sub(r"^(\d{4})[._ ](\d\d)$", r"\1-\2", time) for time in times]
    numbered = all(re.fullmatch(r"\d{4}\D\d\d?", time) for time in times)
    title = "week" if numbered and max(int(time[5:]) for time in times) > 12 else "date"
    title = "month" if year else title
    columns = Columns(time=[*year, title], node=node, count="count")
    return _melt(table, periods, title, times), data.model_copy(update={"columns": columns})


def _by_district(
    table: Table, data: DataSettings, covariates: Sequence[str]
) -> tuple[Table, DataSettings] | None:
    """Melt a column for each district. None unless the rows are periods and the columns counts."""
    try:
        named = data.columns.time or usual_time_columns(table)
        time = [table.column(name, "data.columns.time") for name in named]
    except InputError:
        return None
    calendar = ("year", "month", "week", "quarter")
    taken = {name_key(name) for name in (*time, *calendar, *covariates, *(data.where or {}))}
    others = [name for name in table.columns if name_key(name) not in taken]
    districts = [n for n in others if holds_counts(table, n) or not len(table.sample(n))]
    times = np.stack([table.codes(name) for name in time], 1)[table.matching(data.where)]
    periods = np.unique(times, axis=0)
    if len(districts) < max(2, 0.6 * len(others)) or len(periods) < 0.9 * len(times):
        return None
    if sums := [name for name in districts if name_key(name) in TOTALS]:
        log.info("%s is a sum, and is passed over.", sums[0])
    if rest := ", ".join(name for name in others if name not in districts):
        log.warning("These columns do not hold counts, so they are no districts: %s.", rest)
    districts = [name for name in districts if name not in sums]
    shown = ", ".join(districts[:20])
    log.info("Each row is a period, and %d columns are districts: %s.", len(districts), shown)
    long = _melt(table, districts, "district", districts)
    columns = Columns(time=time, node="district", count="count")
    return long, data.model_copy(update={"columns": columns})


def _melt(table: Table, wide: list[str], title: str, labels: list[str]) -> Table:
    """Stack the `wide` columns into a column "count", with their `labels` in a column `title`."""
    rows = np.tile(np.arange(len(table)), len(wide))
    kept = [n for n in table.kept if n not in wide and name_key(n) not in (title, "count")]
    counts = np.concatenate([read_counts(table, name) for name in wide])
    cells = [table.cells(name).take(rows) for name in kept]
    cells += [as_text(pa.array(np.repeat(labels, len(table)))), pa.array(counts, from_pandas=True)]
    sheet = Sheet([*kept, title, "count"], dict(enumerate(cells)), table.sheet.lines[rows])
    return Table(table.name, replace(sheet, decimal=table.sheet.decimal))
