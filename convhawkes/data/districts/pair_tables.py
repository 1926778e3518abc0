"""Read a table between districts: square, or a row for each origin and destination."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError, listed
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.columns.time_columns import may_hold_time
from convhawkes.data.districts.read_districts import Districts
from convhawkes.data.districts.series import bins_of_rows
from convhawkes.data.formats.tables import Table, read_table
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.regions.node_tables import match_names, naming_column
from convhawkes.data.text.values import as_text, holds_numbers, parse_numbers

log = logging.getLogger(__name__)

PAIR = ["bin", "origin", "destination"]
_ORIGINS = ("origin", "from", "source", "src", "orig", "home")
_DESTINATIONS = ("destination", "to", "target", "dst", "dest", "work")
_VALUES = {
    "seconds": ("seconds", "travel_seconds", "travel_time", "duration", "time"),
    "km": ("km", "distance_km", "distance"),
    "adjacency": ("adjacency", "adjacent", "borders"),
    "flow": ("flow", "people", "trips", "commuters", "count"),
}


def read_pairs(path: str, kind: str, found: Districts, settings: TrainSettings) -> pd.Series:
    """Values above 0, by `PAIR`. Districts are numbers, and an undated table is all in bin 0."""
    table = read_table(path, "roads.matrix", settings.data, limits=settings.limits)
    if not table.sheet.header[0]:  # as pandas and R leave the heading of the rows' names
        header = ["district", *table.sheet.header[1:]]
        table = replace(table, sheet=replace(table.sheet, header=header))
    cells, unused = _square(table, found.names) or _long(table, kind, found.names)
    header = [name if name in unused else "" for name in table.sheet.header]
    rest = replace(table, sheet=replace(table.sheet, header=header))
    index = bins_of_rows(rest, settings.data, found.counts.bins)
    if index is not None and np.isnan(index).any():
        raise InputError(f"{table.name}: {np.isnan(index).sum()} rows have no time. Give each one.")
    cells["bin"] = 0 if index is None else index[cells["row"]].astype(np.int64)
    cells = _matched(cells, found.names, table.name)
    apart = cells["origin"] != cells["destination"]
    if unlinked := int((apart & ~(cells["value"] > 0)).sum()):
        log.info("%s: %d pairs are 0, empty or infinite, and so no links.", table.name, unlinked)
    cells = cells[cells["value"] > 0]
    if index is None and (repeated := int(cells.duplicated(PAIR).sum())):
        how = "added" if kind == "flow" else "averaged"
        log.info("%s: %d rows repeat a pair; their values are %s.", table.name, repeated, how)
    directed = settings.roads.directed
    if directed is None and kind != "flow" and _never_returns(cells, len(found.names)):
        log.info("%s lists each pair once, so links run both ways (roads.directed).", table.name)
        directed = False
    if directed is False:
        reverse = cells.rename(columns={"origin": "destination", "destination": "origin"})
        cells = pd.concat([cells, reverse[reverse["origin"] != reverse["destination"]]])
    return cells.groupby(PAIR)["value"].agg("sum" if kind == "flow" else "mean")


def _square(table: Table, names: tuple[str, ...]) -> tuple[pd.DataFrame, list[str]] | None:
    """The cells, and the unused columns, if columns are named by districts. Rows are origins."""
    known = match_names(table.kept, names) != UNKNOWN_NODE
    if known.sum() < min(len(names), 2):
        return None
    others = [name for name, is_known in zip(table.kept, known, strict=True) if not is_known]
    label = naming_column(table, names, others[:2])
    worded = (
        name for name in others if may_hold_time(name) or not holds_numbers(table.sample(name))
    )
    unused = [name for name in worded if name != label]
    columns = [name for name in table.kept if name not in (label, *unused)]
    if label is None and len(table) != len(columns):
        raise InputError(f"{table.name} needs a first column that names each row's district.")
    origins = np.array(columns) if label is None else _names(table, label)
    values = np.stack([_values(table, name) for name in columns], 1)
    row, column = np.nonzero((values > 0) | (origins[:, None] == np.array(columns)))
    cells = {"origin": origins[row], "destination": np.array(columns)[column], "row": row}
    return pd.DataFrame(cells | {"value": values[row, column]}), unused


def _long(table: Table, kind: str, names: tuple[str, ...]) -> tuple[pd.DataFrame, list[str]]:
    """Likewise, from rows of pairs. Without usual headings, the origin is the first of the two."""
    ends = [table.find(*_ORIGINS), table.find(*_DESTINATIONS)]
    if not all(ends):
        one = naming_column(table, names, table.kept)
        other = naming_column(table, names, [name for name in table.kept if name != one])
        ends = [name for name in table.kept if name in (one, other)]
    if len(ends) < 2:
        raise InputError(
            f"roads.matrix: {table.name} names none of the districts ({listed(names)}), in its "
            f"header ({listed(table.columns)}) or in two columns of origin and destination."
        )
    rest = [name for name in table.kept if name not in ends]
    numeric = [name for name in rest if holds_numbers(table.sample(name))]
    usual = [name for name in map(table.find, _VALUES[kind]) if name in numeric]
    value = usual[:1] or [name for name in numeric if not may_hold_time(name)]
    if len(value) > 1 or not (value or kind == "adjacency"):
        raise InputError(
            f"roads.matrix: {table.name} has the columns {listed(table.columns)}. Name the one "
            f"that holds the values {kind}, or set roads.matrix_kind."
        )
    origin, destination = (_names(table, str(end)) for end in ends)
    cells = {"origin": origin, "destination": destination, "row": np.arange(len(table))}
    values = _values(table, value[0]) if value else 1.0
    return pd.DataFrame(cells | {"value": values}), [name for name in rest if name not in value]


def _names(table: Table, column: str) -> np.ndarray:
    codes, labels = table.labels(column)
    table.refuse(column, codes == UNKNOWN_NODE, "is no district")
    return np.array(labels)[codes]


def _values(table: Table, column: str) -> Floats:
    """Numbers, with NaN for one that is empty or infinite. True and false stand for 1 and 0."""
    with table.reading(column) as cells:
        text = pc.utf8_lower(as_text(cells))
        for word, number in {"true": "1", "false": "0", "inf(inity)?": ""}.items():
            text = pc.replace_substring_regex(text, f"^{word}$", number)
        values = parse_numbers(text, table.sheet.decimal)
    table.refuse(column, values < 0, "is below 0. Leave it empty if there is no link")
    return values


def _matched(cells: pd.DataFrame, names: tuple[str, ...], source: str) -> pd.DataFrame:
    """Number the districts, and list the names that only one side has."""
    given = pd.unique(cells[PAIR[1:]].to_numpy().ravel())
    number = pd.Series(match_names(given, names), given)
    strangers = given[number == UNKNOWN_NODE].tolist()
    cells = cells.assign(**{end: cells[end].map(number) for end in PAIR[1:]})
    cells = cells[(cells[PAIR[1:]] != UNKNOWN_NODE).all(axis=1)]
    if cells.empty:
        raise InputError(
            f"roads.matrix: no pair in {source} ({listed(strangers)}) is of two districts of the "
            f"counts ({listed(names)}). Name them alike in both."
        )
    if strangers:
        log.warning("In %s but not in the counts, so left out: %s.", source, listed(strangers, 30))
    if absent := np.delete(names, number[number != UNKNOWN_NODE]).tolist():
        log.warning("In the counts but not in %s: %s.", source, listed(absent, 30))
    return cells


def _never_returns(cells: pd.DataFrame, districts: int) -> bool:
    """Whether the links have no cycle, as when a list or a triangle gives each pair once."""
    links = coo_array((cells["value"], (cells["origin"], cells["destination"])), (districts,) * 2)
    return connected_components(links, connection="strong")[0] == districts
