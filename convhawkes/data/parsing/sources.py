"""Every kind of table file, as a header and columns of cells."""

import csv
import json
import logging
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from convhawkes.core.arrays import Ints
from convhawkes.core.errors import InputError
from convhawkes.data.cells import as_text, decimal_mark
from convhawkes.data.parsing.delimited import (
    SAMPLE_ROWS,
    Delimited,
    archive_members,
    even_batches,
    find_header,
    is_units,
)
from convhawkes.data.vectors import VECTOR_SUFFIXES, existing_file, read_features, split_part

log = logging.getLogger(__name__)

GEOMETRY = "geometry"
Wanted = Callable[[str], bool]
_DAMAGE = (OSError, EOFError, ValueError, csv.Error, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_NOTE = re.compile(r"#|\(?\d+ rows?\b|[^\W\d][^\d:]*:|([\W\d]*[^\W\d]{2,}\b){4}")


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    columns: dict[int, pa.Array]  # the wanted ones, by their place in the header
    lines: Ints  # each data row's number as a spreadsheet would show it
    crs: str | None = None
    decimal: str | None = None  # the decimal mark, where the file shows it


def read_sheet(source: str | Path, setting: str, encoding: str | None, wanted: Wanted) -> Sheet:
    path, part = split_part(source)
    path = existing_file(path, setting)
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        members = archive_members(path) if magic == b"PK\3\4" else []
        if magic == b"\xd0\xcf\x11\xe0" or "content.xml" in members:
            raise ValueError("it is an .xls or .ods workbook")
        if "xl/workbook.xml" in members:
            return _workbook(path, part, setting, wanted)
        if magic == b"PAR1":
            return _parquet(path, wanted)
        if any(name.lower().endswith(VECTOR_SUFFIXES) for name in [path.name, *members]):
            features = read_features(source, setting)
            shapes = pa.array(shapely.to_wkb(features.shapes), pa.large_binary())
            return typed_sheet(
                features.fields.append_column(GEOMETRY, shapes), wanted, features.crs
            )
        return _text(path, encoding, wanted)
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(
            f"{setting}={source} is in an unknown encoding. Name it with data.encoding, such as "
            "cp1251 or shift_jis, or save the file as UTF-8."
        ) from error
    except _DAMAGE as error:
        raise InputError(
            f"{setting}={source} cannot be read: {str(error).rstrip('.')}. Give a whole CSV, TSV, "
            "xlsx, Parquet, GeoJSON, GeoPackage or shapefile."
        ) from error


def frame_sheet(frame: pd.DataFrame, wanted: Wanted) -> Sheet:
    """A DataFrame or GeoDataFrame. A named or dated index counts as a column."""
    crs = frame.crs.to_string() if type(frame).__name__ == "GeoDataFrame" and frame.crs else None
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(name).strip() for name in frame.columns]
    columns = {i: _frame_cells(frame.iloc[:, i]) for i, name in enumerate(header) if wanted(name)}
    return Sheet(header, columns, np.arange(len(frame)), crs)


def _frame_cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
        return _whole(pa.array(column, from_pandas=True))
    values = column.to_numpy(object, na_value=None)
    if len(values) and shapely.is_valid_input(values).all() and shapely.is_geometry(values).any():
        return pa.array(shapely.to_wkb(values), pa.large_binary())
    return pa.array([_cell_text(value) for value in values], pa.large_string())


def _whole(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def typed_sheet(table: pa.Table, wanted: Wanted = bool, crs: str | None = None) -> Sheet:
    header = [name.strip() for name in table.column_names]
    columns = {i: _whole(table.column(i)) for i, name in enumerate(header) if wanted(name)}
    return Sheet(header, columns, np.arange(1, len(table) + 1), crs)


def _parquet(path: Path, wanted: Wanted) -> Sheet:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        header = [name.strip() for name in file.schema_arrow.names]
        columns = {
            index: _whole(file.read([name]).column(0))
            for index, name in enumerate(file.schema_arrow.names)
            if wanted(header[index])
        }
        geo = json.loads((file.schema_arrow.metadata or {}).get(b"geo", "{}"))
        crs = geo.get("columns", {}).get(geo.get("primary_column"), {}).get("crs")
        lines = np.arange(1, file.metadata.num_rows + 1)
    return Sheet(header, columns, lines, json.dumps(crs) if isinstance(crs, dict) else crs)


def _workbook(path: Path, name: str | None, setting: str, wanted: Wanted) -> Sheet:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if name is not None and name not in book.sheetnames:
            raise InputError(f"{path.name} has no sheet {name}. It has: {', '.join(titles)}.")
        sheets = {}
        for title in [name] if name else titles:
            book[title].reset_dimensions()  # some programs write wrong ones
            sheets[title] = [[_cell_text(cell) for cell in row] for row in book[title].values]
    # Cover sheets and notes are small beside the data.
    title = max(sheets, key=lambda title: sum(any(row[1:]) for row in sheets[title]))
    if len(sheets) > 1:
        log.warning(
            "Reading the longest sheet, '%s'. For another, use %s=FILE:SHEET.", title, setting
        )
    rows = sheets[title]
    header = _header_row(rows[:SAMPLE_ROWS], path)
    width = max(map(len, rows))
    names = [*rows[header], *[""] * width][:width]
    return _gather(even_batches(rows, header, width, path.name), names, header, wanted)


def _text(path: Path, encoding: str | None, wanted: Wanted) -> Sheet:
    file = Delimited.sniff(path, encoding)
    header = _header_row(file.sample, path)
    names = file.sample[header]
    try:
        sheet = _gather(file.checked(file.batches(header), header), names, header, wanted)
    except pa.ArrowInvalid:
        batches = even_batches(file.rows(), header, len(names), path.name)
        sheet = _gather(file.checked(batches, header), names, header, wanted)
    cells = [cell.strip() for row in file.sample[header + 1 :] for cell in row]
    return replace(sheet, decimal=decimal_mark(pa.array(cells, pa.string())))


def _header_row(rows: list[list[str]], path: Path) -> int:
    header = find_header(rows)
    if header is not None:
        return header
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"{path} is empty. Give a table with a header and rows.")
    raise InputError(f"{path} has no header. Add a first row that names its columns.")


def _gather(
    batches: Iterable[pa.RecordBatch], names: list[str], header: int, wanted: Wanted
) -> Sheet:
    """Keep the wanted columns of the rows that hold data."""
    names = [" ".join(name.split()) for name in names]
    chunks: dict[int, list[pa.Array]] = {i: [] for i, name in enumerate(names) if wanted(name)}
    lines = [np.empty(0, np.int32)]
    line = header + 2
    for batch in batches:
        keep = np.ones(len(batch), bool)
        for row in _suspects(batch, names, first=line == header + 2):
            cells = [" ".join(column[row].as_py().split()) for column in batch.columns]
            keep[row] = _is_data(cells, names, line + row, line + row == header + 2)
        for index, pieces in chunks.items():
            pieces.append(batch.column(index).filter(keep))
        lines.append(line + np.flatnonzero(keep).astype(np.int32))
        line += len(batch)
    columns = {
        index: pa.chunked_array(chunks.pop(index), pa.large_string()).combine_chunks()
        for index in list(chunks)
    }
    return Sheet(names, columns, np.concatenate(lines))


def _suspects(batch: pa.RecordBatch, names: list[str], first: bool) -> list[int]:
    """The few rows that may not be data, found without looking at every cell."""
    lead = batch.column(0)
    odd = pc.or_(pc.equal(lead, names[0]), pc.starts_with(lead, "#"))
    bare = np.arange(len(batch))
    for column in batch.columns[1:] or batch.columns:
        cells = column if len(bare) == len(batch) else column.take(bare)
        bare = bare[pc.equal(as_text(cells), "").to_numpy(zero_copy_only=False)]
        if not len(bare):
            break
    ends = [*range(min(3, len(batch)) if first else 0), *range(len(batch))[-3:]]
    return sorted({*pc.indices_nonzero(odd).to_pylist(), *bare.tolist(), *ends})


def _is_data(cells: list[str], names: list[str], line: int, first: bool) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled:
        return False
    if cells == names:
        kind = "the header again"
    elif all(re.fullmatch(r"#[a-z][\w +]*", cell) for cell in filled):
        kind = "HXL tags"
    elif all(re.fullmatch(r"[-=+`]+", cell) for cell in filled):
        kind = "a line of dashes"
    elif first and is_units(cells):
        kind = "units"
    elif re.fullmatch(r"(grand )?total:?|# .*", cells[0], re.IGNORECASE) or (
        len(filled) == 1 and len(names) > 1 and _NOTE.match(cells[0])
    ):
        kind = f"a note ({filled[0][:40]})"
    else:
        return True
    log.info("Row %d is not data but %s.", line, kind)
    return False
