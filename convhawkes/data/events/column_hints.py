"""Warns of unused columns that seem to give a time, place or count, and names their settings."""

import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.quoting import pasteable
from convhawkes.data.columns.angles import axis_named, is_whole_angle
from convhawkes.data.columns.column_names import is_id, magnitude_column, names_event, precision_of
from convhawkes.data.columns.count_columns import (
    count_columns,
    is_panel,
    looks_cumulative,
    may_hold_count,
    repeats,
    varying_counts,
)
from convhawkes.data.columns.time_columns import (
    BOOKKEEPING,
    END,
    REPORT,
    date_columns,
    is_clock,
    part_of_year,
)
from convhawkes.data.events.rows import Rows
from convhawkes.data.formats.tables import Table
from convhawkes.data.text.stamps import YEAR_NAMES
from convhawkes.data.text.values import holds_numbers, name_key, name_words

log = logging.getLogger(__name__)


def report_columns(table: Table, rows: Rows, data: DataSettings, magnitudes: bool = False) -> None:
    """List the columns used and passed over, and warn of those that may matter."""
    filters = [table.column(name, "data.where") for name in data.where or {}]
    roles = rows.used | ({"filter": filters} if filters else {})
    used = {name for names in roles.values() for name in names}
    listing = (f"{', '.join(names)} ({role.replace('_', ' ')})" for role, names in roles.items())
    log.info("Columns used: %s.", "; ".join(listing))
    if others := [name for name in table.columns if name not in used]:
        log.info("Columns passed over: %s.", ", ".join(others))
    spare = [name for name in table.kept if name not in used]
    _hint_at_times(table, rows, spare)
    _hint_at_places(table, rows, spare)
    counted = rows.counts is not None or _hint_at_counts(table, rows, spare)
    if magnitudes and not rows.marked and (column := magnitude_column(table)):
        _hint(column, "magnitudes", "mark")
    if not counted:
        _warn_of_panel(table, rows, used)
    _warn_of_readings(rows, data)


def _hint(column: str, what: str, role: str, columns: Sequence[str] = ()) -> None:
    """Say that a column seems to hold `what`, and could fill a role, alone or among `columns`."""
    setting = pasteable(f"data.columns.{role}", columns or column)
    log.warning("%s is not used, but seems to hold %s. To use it, set %s.", column, what, setting)


def _hint_at_times(table: Table, rows: Rows, spare: list[str]) -> None:
    used = rows.used["time"]
    for name in spare if "time_precision" not in rows.used else ():
        if precision_of(name) == "time" and _varies(table, name):
            what = "how well times are known (days, or codes for data.precision.days)"
            _hint(name, what, "time_precision")
    for name in date_columns(table):
        words = name_words(name)
        if name not in spare or table.cells(name).equals(table.cells(used[0])):
            continue
        if END.search(words) and "until" not in rows.used:
            _hint(name, "the latest time of each event", "until")
        elif REPORT.search(words) and "reported" not in rows.used:
            _hint(name, "when events became known", "reported")
        elif not (END.search(words) or REPORT.search(words)):
            _hint(name, "other times", "time")
    month = table.find("month") if part_of_year(used[-1]) == "week" and len(used) == 2 else None
    if month and month in spare and table.holds(month, r"\d\d?"):
        middle = (rows.events.t + 3).astype("datetime64[D]").astype("datetime64[M]").astype(int)
        if (np.abs(middle % 12 + 1 - table.numbers(month)[rows.events.row]) > 1).any():
            _hint(month, "months that some weeks miss", "time", [used[0], month])
    following = table.columns[table.columns.index(used[-1]) + 1 :][:1]
    for name in following if name_key(used[0]) in YEAR_NAMES and len(used) < 6 else ():
        short = name in spare and len(name_key(name)) <= 3 and not may_hold_count(name)
        if short and table.holds(name, r"[0-5]?\d") and len(table.sample(name).unique()) > 6:
            _hint(name, "the next part of the time", "time", [*used, name])
    daily = not (rows.events.t % 1).any()
    for name in spare:
        if BOOKKEEPING.search(name_words(name)):
            continue
        if rows.clock.dated and daily and is_clock(table, name) and _varies(table, name):
            _hint(name, "the time of day", "time", [*used, name])
        elif not rows.clock.dated and name_key(name).endswith("year") and _varies(table, name):
            _hint(name, "the year", "time", [name, *used])
        elif (
            len(used) == 1
            and name_key(used[0]).endswith("year")
            and (part_of_year(name) or re.search("month", name_key(name)))
        ):
            _hint(name, "a part of the year", "time", [used[0], name])


def _hint_at_places(table: Table, rows: Rows, spare: list[str]) -> None:
    used = rows.used.get("place", [])
    for name in spare if used else ():
        if precision_of(name) == "place" and rows.radius is None and _varies(table, name):
            what = "how well places are known (km, or codes for data.precision.km)"
            _hint(name, what, "place_precision")
        axis = axis_named(name) if is_whole_angle(name) and axis_named(used[0]) else None
        if axis and len(used) > 1 and holds_numbers(table.sample(name)):
            _hint(name, "other coordinates", axis)


def _hint_at_counts(table: Table, rows: Rows, spare: list[str]) -> bool:
    """Hint at columns of counts and of ids. Return whether there was one of counts."""
    counts = [name for name in count_columns(table) if name in spare]
    counts = [name for name in counts if set(table.sample(name).to_pylist()) != {"1"}]
    for name in counts:
        _hint(name, "how many events each row stands for", "count")
    for name in filter(is_id, spare if "id" not in rows.used else ()):
        ids = table.codes(name)[rows.events.row] if len(table.sample(name)) else np.arange(1)
        if len(np.unique(ids)) < len(ids):
            # A village's id also comes again at one place.
            repeated, unlike = repeats(rows.events, ids, by_place=names_event(name))
            if unlike <= repeated.sum() / 5:
                _hint(name, f"an event's number, which {repeated.sum():,} rows repeat", "id")
                break
    return bool(counts)


def _warn_of_panel(table: Table, rows: Rows, used: set[str]) -> None:
    events = rows.events
    place = events.node if rows.nodes else pd.factorize(events.x + 1j * events.y)[0]
    if not is_panel(events.t, place):
        return
    names = [n for n in varying_counts(table, events.row, events.t, place) if n not in used]
    if not names and len(rows.nodes) < 2:
        return
    remedy = "If a column holds counts, set data.columns.count."
    if len(names) == 1:
        remedy = f"If {names[0]} holds counts, set {pasteable('data.columns.count', names[0])}."
    elif names:
        remedy = (
            f"These columns may hold counts: {', '.join(names[:60])}. Set data.columns.count to "
            "one; or if each is a period, use model=district."
        )
    log.warning(
        "%s has a row for each place and period, and each is taken as one event. %s",
        *(table.name, remedy),
    )


def _varies(table: Table, column: str) -> bool:
    return len(table.sample(column)) > 0 and len(table.cells(column).unique()) > 1


def _warn_of_readings(rows: Rows, data: DataSettings) -> None:
    """Warn of columns that are used, but perhaps not in the way that they were meant."""
    events = rows.events
    time = rows.used["time"][0]
    if not rows.clock.dated and data.time_format is None and part_of_year(time) == "week":
        log.warning("%s is read as days. If it counts weeks, set data.time_format=weeks.", time)
    if rows.clock.dated and data.resolution.days is None:
        clocks = events.t[rows.span[events.row] == 0] % 1
        midnight = np.count_nonzero(clocks == 0)
        if midnight > max(10, len(clocks) / 6) and len(np.unique(clocks[:5000].round(6))) > 24:
            log.warning(
                "%s times in %s are exactly midnight. If that stands for no clock, leave those "
                "clocks out, or set data.resolution.days=1.",
                *(f"{midnight:,}", time),
            )
    if rows.counts is not None and data.cumulative is None:
        column = rows.used["count"][0]
        named = re.search(r"\bcum|acumul|kumul|running|ytd", name_words(column))
        if named or looks_cumulative(events, rows.counts[events.row]):
            log.warning(
                "%s looks cumulative, but its counts are being added up. Set data.cumulative=true "
                "if they are running totals, or else false.",
                column,
            )
