"""The usable rows of an event table, as recorded, with a count of those left out."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.column_names import may_matter
from convhawkes.data.columns.coordinates import check_degrees, read_coordinates
from convhawkes.data.columns.count_columns import increments, is_panel, read_counts, repeats
from convhawkes.data.columns.precision import read_alike, read_radii, read_widened
from convhawkes.data.formats.tables import Source, Table, read_table
from convhawkes.data.records.catalogue import UNKNOWN_NODE, Events
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.projection import PLANAR
from convhawkes.data.records.rounding import record_keys
from convhawkes.data.text.values import MISSING, as_text, holds_numbers, matches, name_key

log = logging.getLogger(__name__)

Coordinates = Literal["required", "optional", "ignored"]
_KINDS = ("type", "eventtype")  # columns in which an earthquake catalogue withdraws an event


@dataclass
class Rows:
    name: str
    events: Events  # in the file's order and coordinates
    clock: Clock
    crs: str | None  # None without coordinates
    nodes: tuple[str, ...]
    marked: bool
    used: dict[str, list[str]]  # columns, by role
    # These four have a value for every row of the table; index them with `events.row`.
    span: Floats  # days: the length of the interval that each time is known to lie in
    reported: Floats | None = None  # days
    radius: Floats | None = None  # km
    counts: Floats | None = None
    blanks: Events | None = None  # the rows that were left out only for lack of a count
    dropped: dict[str, int] = field(default_factory=dict)  # rows left out, by reason

    def drop(self, unwanted: Bools, reason: str, remedy: str = "Check data.columns.") -> None:
        """Leave rows out and count them. It is an error to leave none."""
        if count := int(np.count_nonzero(unwanted)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            if count == len(self.events):
                raise InputError(f"No events are left in {self.name}: {self.tally()}. {remedy}")
            self.events = self.events[~unwanted]

    def tally(self) -> str:
        return ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())


def read_event_table(
    source: Source,
    data: DataSettings,
    setting: str,
    limits: Limits,
    also: Sequence[str] = (),
) -> Table:
    """Read the table, keeping only the columns that are named or that may be useful."""
    given = data.columns.model_dump(exclude={"time", "features"}).values()
    names = [*(data.columns.time or []), *(data.columns.features or []), *given]
    names += ["mark", "node", *_KINDS]
    names += [*(data.where or {}), *also]
    keys = {name_key(name) for name in names if name}
    table = read_table(
        source, setting, data, lambda name: name_key(name) in keys or may_matter(name), limits
    )
    if not len(table):
        raise InputError(f"{table.name} has a header but no events. Give a file with rows.")
    return table


def expand(rows: Rows, data: DataSettings, limits: Limits, blanks: bool = False) -> None:
    """Make one row for each event: a row with a count is repeated that often.

    With `blanks`, a row without its count stays once, with NaN as its mark, for `count_events`.
    """
    if rows.counts is None:
        return
    times = rows.counts[rows.events.row]
    unobserved = blanks and data.missing == "unobserved"
    rows.blanks = _with_absent_periods(rows, times) if unobserved else None
    limits.check("table_values", 6 * times.sum(), "Use a count model for counts this large")
    if not times.any():
        raise InputError(f"Every count in {rows.name} is 0. Check data.columns.count.")
    rows.events = rows.events[np.repeat(np.arange(len(times)), times.astype(np.int64))]
    with_blanks(rows)


def _with_absent_periods(rows: Rows, counts: Floats) -> Events | None:
    """The blanks, and one at each place in each period that a table with zeros has no row for."""
    events, listed = rows.events, [] if rows.blanks is None else [rows.blanks]
    place = record_keys(events.node.astype(float), events.x, events.y)
    if counts.all() or not is_panel(events.t, place):
        return rows.blanks
    times, places = np.unique(events.t), events[np.unique(place, return_index=True)[1]]
    steps = np.rint(np.diff(times) / np.median(np.diff(times))).clip(1)
    numbers = np.r_[0, steps.cumsum()]
    for absent in np.setdiff1d(np.arange(numbers[-1]), numbers):
        middle = np.interp(absent + 0.5, numbers, times)  # as months differ in length
        listed.append(replace(places, t=np.full(len(places), middle)))
    return Events.joined(listed) if listed else None


def with_blanks(rows: Rows) -> Rows:
    if rows.blanks is not None:
        blanks = replace(rows.blanks, mark=np.full(len(rows.blanks), np.nan))
        rows.events = Events.joined([rows.events, blanks])
    return rows


def read_counted_rows(table: Table, data: DataSettings, coordinates: Coordinates) -> Rows:
    """The usable rows, each once whatever its count, including those whose count is 0."""
    named = _named_columns(table, data)
    times = read_widened(table, data, named.get("until"), named.get("time_precision"))
    required = coordinates == "required"
    places = None if coordinates == "ignored" else read_coordinates(table, data, required)
    mark = named.get("mark")
    node = named.get("node")
    zeros: Floats = np.zeros(len(table))
    marks = table.numbers(mark) if mark else zeros
    codes, nodes = table.labels(node) if node else (np.full(len(table), UNKNOWN_NODE), ())
    if blanks := [name for name in nodes if name.lower() in MISSING]:
        log.warning("'%s' in %s is kept as a name; only empty cells are unknown.", blanks[0], node)

    chosen = table.matching(data.where)
    faults = {"not selected by data.where": ~chosen, "without a time": np.isnan(times.t)}
    for kind in (name for name in table.kept if name_key(name) in _KINDS):
        withdrawn = matches(as_text(table.cells(kind)), "(?i)not[ _]existing")
        faults[f"withdrawn ({kind} is 'not existing')"] = withdrawn
    used = {"time": times.columns}
    x, y = zeros, zeros
    if places is not None:
        empty = np.isnan(places.x) | np.isnan(places.y)
        null = (places.x == 0) & (places.y == 0) & (places.crs != PLANAR)
        places, impossible = check_degrees(places, table, chosen & ~empty & ~null)
        faults |= {"without coordinates": empty, "at 0,0": null}
        faults |= {"with impossible coordinates": impossible}
        used["place"] = [*dict.fromkeys(places.columns), *places.helpers]
        x, y = places.x, places.y
    faults["without a mark"] = np.isnan(marks)

    events = Events(times.t, x, y, marks, codes, np.arange(len(table)))
    used |= {role: [column] for role, column in named.items()}
    if features := data.columns.features:
        used["features"] = [table.column(name, "data.columns.features") for name in features]
    crs = places.crs if places else None
    rows = Rows(table.name, events, times.clock, crs, nodes, bool(mark), used, times.span)
    if places is not None and "place_precision" in named:
        rows.radius = read_radii(table, data, named["place_precision"])
    if "reported" in named:
        rows.reported = read_alike(table, data, times.clock, "reported", named["reported"]).t
    if "count" in named:
        rows.counts = read_counts(table, named["count"]).copy()
        if data.missing == "zero" and not data.cumulative:
            rows.counts = np.nan_to_num(rows.counts)
    elif data.cumulative:
        raise InputError("data.cumulative=true needs the column of totals. Set data.columns.count.")
    for reason, unwanted in faults.items():
        rows.drop(unwanted[rows.events.row], reason)
    if rows.counts is not None and (blank := np.isnan(rows.counts[rows.events.row])).any():
        rows.blanks = None if data.cumulative else rows.events[blank]
        rows.drop(blank, "without a count")
    if "id" in named:
        _merge(rows, table, named["id"])
    if rows.counts is not None and data.cumulative:
        kept = rows.events.row
        rows.counts[kept] = increments(
            table, named["count"], rows.events, rows.counts[kept], rows.clock
        )
    return rows


def _named_columns(table: Table, data: DataSettings) -> dict[str, str]:
    """The column for each role but time and place. Columns named mark or node need no setting."""
    named = {}
    others = {"time", "x", "y", "point", "features"}
    for role, name in data.columns.model_dump(exclude=others).items():
        if name in data.optional and not table.find(name):
            log.info("%s has no column %s for data.columns.%s.", table.name, name, role)
        elif name:
            named[role] = table.column(name, f"data.columns.{role}")
        elif role in ("mark", "node") and (column := table.find(role)):
            if role == "node" or holds_numbers(table.cells(column)):
                named[role] = column
            else:
                log.info("The column %s does not hold numbers, so it is not used.", column)
    return named


def _merge(rows: Rows, table: Table, column: str) -> None:
    repeated, unlike = repeats(rows.events, table.codes(column)[rows.events.row])
    if unlike:
        log.warning(
            "%d rows share their %s with one at another time and place, and are kept.",
            *(unlike, column),
        )
    rows.drop(repeated, f"that repeat the {column} of another")
