"""What every format is read into: a header, and columns of cells."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from convhawkes.core.arrays import Ints
from convhawkes.core.errors import InputError
from convhawkes.data.text.values import CLOCK, DATE, MISSING, as_text, name_key

log = logging.getLogger(__name__)

Wanted = Callable[[str], bool]
_TIMELY = re.compile(f"{DATE}|{CLOCK}")


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    columns: dict[int, pa.Array]  # those that were kept, by their position in the header
    lines: Ints  # each data row's number as a spreadsheet would show it
    crs: str | None = None
    decimal: str | None = None  # the decimal mark, where the file shows it
    sources: tuple[tuple[int, str], ...] = ()  # first row and name of each joined file or sheet

    def positions(self) -> dict[str, int]:
        """Each named column's position in the header, by `name_key`, to match it across sheets."""
        found: dict[str, int] = {}
        for position, name in enumerate(self.header):
            key = name_key(name)
            while key in found:
                key += " "
            if name:
                found[key] = position
        return found

    def is_like(self, other: "Sheet") -> bool:
        """Whether the sheets share more than two thirds of the wider one's columns."""
        ours, theirs = self.positions().keys(), other.positions().keys()
        return 3 * len(ours & theirs) > 2 * max(len(ours), len(theirs))


def is_kept(name: str, first: pa.Array, wanted: Wanted) -> bool:
    """Whether a column is wanted, or its first cells are dates or clocks under any name."""
    if wanted(name) or pa.types.is_temporal(first.type):
        return True
    if not (pa.types.is_string(first.type) or pa.types.is_large_string(first.type)):
        return False
    cells = [
        cell
        for cell in map(str.strip, filter(None, first[:100].to_pylist()))
        if cell.lower() not in MISSING
    ]
    return sum(map(bool, map(_TIMELY.fullmatch, cells))) > 0.9 * len(cells)


def frame_sheet(frame: pd.DataFrame, wanted: Wanted) -> Sheet:
    """A DataFrame or GeoDataFrame. A named or dated index counts as a column."""
    crs = frame.crs.to_string() if type(frame).__name__ == "GeoDataFrame" and frame.crs else None
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(name).strip() for name in frame.columns]
    columns = {
        index: _frame_cells(frame.iloc[:, index])
        for index, name in enumerate(header)
        if is_kept(name, pa.array(frame.iloc[:100, index].dropna().map(str).tolist()), wanted)
    }
    return Sheet(header, columns, np.arange(len(frame)), crs)


def _frame_cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
        return whole(pa.array(column, from_pandas=True))
    values = column.to_numpy(object, na_value=None)
    if len(values) and shapely.is_valid_input(values).all() and shapely.is_geometry(values).any():
        return pa.array(shapely.to_wkb(values), pa.large_binary())
    return pa.array([cell_text(value) for value in values], pa.large_string())


def whole(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def typed_sheet(table: pa.Table, wanted: Wanted = bool, crs: str | None = None) -> Sheet:
    header = [name.strip() for name in table.column_names]
    columns = {
        index: whole(table.column(index))
        for index, name in enumerate(header)
        if is_kept(name, whole(table.column(index)[:100]), wanted)
    }
    return Sheet(header, columns, np.arange(1, len(table) + 1), crs)


def join(sheets: dict[str, Sheet]) -> Sheet:
    """Concatenate the rows of sheets whose columns are alike, though perhaps in another order."""
    (first_name, first), *others = sheets.items()
    if not others:
        return first
    positions = {name: sheet.positions() for name, sheet in sheets.items()}
    header = {key: sheets[n].header[i] for n in sheets for key, i in positions[n].items()}
    for name, sheet in sheets.items():
        if not sheet.is_like(first) or sheet.crs != first.crs:
            raise InputError(
                f"{name} ({', '.join(sheet.header[:8])}) is unlike {first_name} "
                f"({', '.join(first.header[:8])}). Give files with the same columns and CRS."
            )
        if lacking := [header[key] for key in header if key not in positions[name]]:
            log.warning("%s has no column %s; it is empty there.", name, ", ".join(lacking))
    sizes = [len(sheet.lines) for sheet in sheets.values()]
    columns = {}
    for index, key in enumerate(header):
        found = [sheet.columns.get(positions[name].get(key, -1)) for name, sheet in sheets.items()]
        if kinds := {cells.type for cells in found if cells is not None}:
            kind = next(iter(kinds))
            pieces = [
                pa.nulls(n, kind) if c is None else c for c, n in zip(found, sizes, strict=True)
            ]
            columns[index] = pa.concat_arrays(
                pieces if len(kinds) == 1 else [*map(as_text, pieces)]
            )
    log.info("Joined %d tables: %s.", len(sheets), ", ".join(sheets))
    _warn_of_overlap(columns, sizes)
    marks = {sheet.decimal for sheet in sheets.values()} - {None}
    return Sheet(
        list(header.values()),
        columns,
        np.concatenate([sheet.lines for sheet in sheets.values()]),
        first.crs,
        marks.pop() if len(marks) == 1 else None,
        tuple(zip(np.cumsum([0, *sizes[:-1]]).tolist(), sheets, strict=True)),
    )


def _warn_of_overlap(columns: dict[int, pa.Array], sizes: list[int]) -> None:
    plain = {str(i): cells for i, cells in columns.items() if not pa.types.is_nested(cells.type)}
    if len(plain) < 2:
        return
    rows = pa.table(plain | {"part": np.repeat(np.arange(len(sizes)), sizes)})
    groups = rows.group_by(list(plain), use_threads=False).aggregate([("part", "count_distinct")])
    if shared := np.count_nonzero(groups["part_count_distinct"].to_numpy() > 1):
        log.warning(
            "%s rows are in more than one of the tables, and count each time. If the tables "
            "overlap, set data.columns.id, or read one, as in FILE:SHEET.",
            f"{shared:,}",
        )
