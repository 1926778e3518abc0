"""The usable rows of an event table, as recorded, with a count of those left out."""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np

from convhawkes.core.arrays import Bools, Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import Columns, DataSettings
from convhawkes.data.cells import MISSING, holds_numbers, name_key
from convhawkes.data.clock import Clock
from convhawkes.data.places import check_degrees, may_hold_place, read_places
from convhawkes.data.projection import PLANAR
from convhawkes.data.records import UNKNOWN_NODE, Events
from convhawkes.data.tables import Source, Table, read_table
from convhawkes.data.times import may_hold_time, read_times

log = logging.getLogger(__name__)

Coordinates = Literal["required", "optional", "ignored"]


@dataclass
class Rows:
    name: str
    events: Events  # in the file's order and coordinates
    clock: Clock
    crs: str | None  # None without coordinates
    nodes: tuple[str, ...]
    marked: bool
    dropped: dict[str, int]
    reported: Floats | None = None  # days, for every row of the table

    def drop(self, unwanted: Bools, reason: str, remedy: str = "Check data.columns.") -> None:
        """Leave rows out and count them. It is an error to leave none."""
        if count := int(np.count_nonzero(unwanted)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            if count == len(self.events):
                raise InputError(f"No events are left in {self.name}: {self.tally()}. {remedy}")
            self.events = self.events[~unwanted]

    def tally(self) -> str:
        return ", ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())


def read_event_table(source: Source, data: DataSettings, setting: str) -> Table:
    """The table, without the columns that cannot matter."""
    given = data.columns
    names = [*(given.time or []), given.x, given.y, given.point, given.mark, given.node]
    names += [given.count, given.reported, "mark", "node", *(data.where or {})]
    keys = {name_key(name) for name in names if name}
    table = read_table(
        source,
        setting,
        data,
        lambda name: name_key(name) in keys or may_hold_time(name) or may_hold_place(name),
    )
    if not len(table):
        raise InputError(f"{table.name} has a header but no events. Give a file with rows.")
    return table


def read_rows(table: Table, data: DataSettings, limits: Limits, coordinates: Coordinates) -> Rows:
    t, clock = read_times(table, data)
    required = coordinates == "required"
    places = None if coordinates == "ignored" else read_places(table, data, required)
    mark, node = (
        table.column(name, f"data.columns.{role}") if name else table.find(role)
        for role, name in (("mark", data.columns.mark), ("node", data.columns.node))
    )
    if mark and not data.columns.mark and not holds_numbers(table.cells(mark)):
        log.info("The column %s does not hold numbers, so it is not used.", mark)
        mark = None
    zeros: Floats = np.zeros(len(table))
    marks = table.numbers(mark) if mark else zeros
    codes, nodes = table.labels(node) if node else (np.full(len(table), UNKNOWN_NODE), ())
    if blanks := [name for name in nodes if name.lower() in MISSING]:
        log.warning("'%s' in %s is kept as a name; only empty cells are unknown.", blanks[0], node)

    chosen = table.matching(data.where)
    faults = {"not selected by data.where": ~chosen, "without a time": np.isnan(t)}
    x, y = zeros, zeros
    if places is not None:
        empty = np.isnan(places.x) | np.isnan(places.y)
        null = (places.x == 0) & (places.y == 0) & (places.crs != PLANAR)
        places, impossible = check_degrees(places, table, chosen & ~empty & ~null)
        faults |= {"without coordinates": empty, "at 0,0": null}
        faults |= {"with impossible coordinates": impossible}
        x, y = places.x, places.y
    faults["without a mark"] = np.isnan(marks)
    if data.columns.count:
        counts = read_counts(table, data.columns.count)
        faults["without a count"] = np.isnan(counts)

    events = Events(t, x, y, marks, codes, np.arange(len(table)))
    rows = Rows(table.name, events, clock, places.crs if places else None, nodes, bool(mark), {})
    if data.columns.reported:
        rows.reported = _read_reported(table, data, clock)
    for reason, unwanted in faults.items():
        rows.drop(unwanted[rows.events.row], reason)
    if data.columns.count:
        repeats = counts[rows.events.row]
        limits.check("table_values", 6 * repeats.sum(), "Use a count model for counts this large")
        if not repeats.any():
            raise InputError(f"Every count in {table.name} is 0. Check data.columns.count.")
        rows.events = rows.events[np.repeat(np.arange(len(repeats)), repeats.astype(np.int64))]
    return rows


def _read_reported(table: Table, data: DataSettings, clock: Clock) -> Floats:
    """Read as the events' own times are."""
    column = table.column(data.columns.reported, "data.columns.reported")
    alike = {"columns": Columns(time=[column]), "time_format": clock.form, "timezone": clock.zone}
    reported, own = read_times(table, data.model_copy(update=alike))
    if own.dated != clock.dated:
        raise InputError(
            f"data.columns.reported: {column} must hold times of the same kind as the events'."
        )
    return reported


def read_counts(table: Table, name: str) -> Floats:
    """The column `data.columns.count`: whole numbers from 0, NaN where empty."""
    column = table.column(name, "data.columns.count")
    counts = table.numbers(column, whole=True)
    if (bad := (counts < 0) | (counts % 1 > 0)).any():
        problem = "is not a count. If points set thousands apart, set data.decimal=comma"
        raise table.error(column, int(bad.argmax()), problem)
    return counts
