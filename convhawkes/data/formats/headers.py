"""Rows of text as a sheet: which row is the header, and which below it hold data."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from convhawkes.core.errors import InputError
from convhawkes.data.formats.sheets import Sheet, Wanted, is_kept
from convhawkes.data.text.values import as_text

log = logging.getLogger(__name__)

SAMPLE_ROWS = 200  # rows in which the header and the dialect are looked for
_TELLING_CELLS = 200  # leading cells that decide whether a row holds names
VALUE = re.compile(r"[-+(]?\d[\d\s.,:/+\-TZ)]*")  # a number or a date, never a column's name
_NO_NAME = re.compile(r"#.*|.*\d\W+\d.*|.*\d{4}.*|n/?a|null|-+", re.IGNORECASE)  # tags and data
_UNIT = re.compile(r"[(\[].*[)\]]|[°$€£%-]|deg\w*|utc|k?m|days?|units?", re.IGNORECASE)
_NOTE = re.compile(r"#|\(?\d+ rows?\b|[^\W\d][^\d:]*:|([\W\d]*[^\W\d]{2,}\b){4}")
PERIOD = re.compile(  # as the name of a column
    r"(?i)X?(?:(?:19|20)\d\d(?:[-/._ ]?[WQM]?\d\d?(?:[-/._]?\d\d?)?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    r"|(?:\d\d?[-/. ])?(?:[^\W\d]{3,9}\.?|[WQ]\d\d?|\d\d?)[-/. ](?:19|20)\d\d"
    r"|(?:\d\d?-)?[^\W\d]{3}-\d\d)(?: 00:00(?::00)?)?"
)


def rows_sheet(
    rows: list[list[str]], name: str, wanted: Wanted, header: int | None = None
) -> Sheet:
    header = header_row(rows[:SAMPLE_ROWS], name) if header is None else header
    width = max(map(len, rows))
    names = [*rows[header], *[""] * width][:width]
    return gather(even_batches(rows, header, width, name), names, header, wanted)


def header_row(rows: list[list[str]], name: str) -> int:
    header = find_header(rows)
    if header is not None:
        return header
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"{name} is empty. Give a table with a header and rows.")
    raise InputError(f"{name} has no header. Add a first row that names its columns.")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The first row of names that spans the table; titles and notes above it are shorter."""
    extents = [extent_of(row) for row in rows]
    named = [index for index, row in enumerate(rows) if _holds_names(row)]
    widest = max([*extents, 3])
    full = [index for index, extent in enumerate(extents) if extent >= widest - 1]
    full = list(islice((index for index in full if not is_units(rows[index])), 3))
    if len(full) > 1 and _heads_counts(*(rows[index] for index in full)):
        return full[0]
    if full and _heads_square(*rows[full[0] : full[0] + 4]):
        return full[0]
    # NumPy writes its header as a comment.
    named = named or [i for i, row in enumerate(rows) if row and row[0].startswith("# ")][-1:]
    if not named:
        return None
    body = [extent for extent in extents[named[0] + 1 :] if extent] or [0]
    usual = max(Counter(body).items(), key=lambda item: item[::-1])[0]
    spanning = [index for index in named if extents[index] >= usual]
    if not spanning:
        return max(named, key=extents.__getitem__)
    # Notes or group titles may be as wide as the table: take the last names above the values.
    below = range(spanning[0], len(rows))
    data = next((i for i in below if extents[i] >= usual and i not in named), 0)
    later = [
        index
        for index in spanning[1:]
        if index < data
        and rows[index] != rows[spanning[0]]
        and not any(_NO_NAME.fullmatch(cell.strip()) for cell in rows[index])
        and not is_units(rows[index])
    ]
    return max([spanning[0], *later])


def _heads_counts(row: Sequence[str], *below: Sequence[str]) -> bool:
    """Whether a row names columns of counts by their periods, or by the codes of districts."""
    cells = [cell.strip() for cell in row[: extent_of(row)]]
    under = [cell.strip() for other in below for cell in other[: len(cells)] if cell.strip()]
    counts = sum(bool(re.fullmatch(r"[\d,.]+|-|NA", cell)) for cell in under)
    if len(cells) < 3 or len(set(cells)) < len(cells) or 2 * counts <= len(under):
        return False

    def periods(row: Sequence[str]) -> int:
        return sum(bool(PERIOD.fullmatch(cell.strip())) for cell in row)

    if 2 * periods(cells) > len(cells):
        return all(2 * periods(other) <= len(cells) for other in below)
    codes = 2 * sum(map(str.isdigit, cells)) >= len(cells)
    return codes and any(
        not re.search(r"\d", name) and periods(times) == len(times)
        for name, *times in zip(cells, *below, strict=False)
    )


def _heads_square(row: Sequence[str], *below: Sequence[str]) -> bool:
    """Whether a row's cells, after its corner, are different codes that name the rows below too."""
    codes = [cell.strip().lstrip("0") for cell in row[1:]]
    labels = {other[0].strip().lstrip("0") for other in below if other}
    distinct = len(set(codes)) == len(codes) and len(labels) == len(below) > 1
    return distinct and labels <= set(codes) and not re.search(r"\d", row[0])


def is_units(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units >= len(cells) and not re.search(r"\d", "".join(cells))


def even_batches(
    rows: Iterable[Sequence[str]], header: int, width: int, name: str
) -> Iterator[pa.RecordBatch]:
    """The rows below the header, padded to its width."""
    numbered = islice(enumerate(rows, 1), header + 1, None)
    while chunk := list(islice(numbered, 50_000)):
        for line, row in chunk:
            if len(row) > width and extent_of(row) > width and not row[0].startswith("#"):
                raise InputError(
                    f"{name}, row {line} has {extent_of(row)} cells but the header has {width}. "
                    "Put quotes around cells that hold the separator, as decimal commas may."
                )
        columns = zip(*([*row, *[""] * width][:width] for _, row in chunk), strict=True)
        arrays = [pa.array(column, pa.large_string()) for column in columns]
        yield pa.record_batch(arrays, [str(index) for index in range(width)])


def gather(
    batches: Iterable[pa.RecordBatch], names: list[str], header: int, wanted: Wanted
) -> Sheet:
    """Keep the wanted columns of the rows that hold data."""
    names = [" ".join(name.split()) for name in names]
    chunks: dict[int, list[pa.Array]] = {i: [] for i, name in enumerate(names) if wanted(name)}
    lines = [np.empty(0, np.int32)]
    line = header + 2
    for batch in batches:
        if line == header + 2:
            chunks = {i: [] for i, name in enumerate(names) if is_kept(name, batch[i], wanted)}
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
    """The rows that may not be data: repeated headers, comments, near-empty rows and the ends."""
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


def extent_of(row: Sequence[str]) -> int:
    return next((index + 1 for index in reversed(range(len(row))) if row[index].strip()), 0)


def _holds_names(row: Sequence[str]) -> bool:
    row = row[:_TELLING_CELLS]
    cells = [cell.strip() for cell in row if cell.strip()]
    if not cells or cells[0].startswith(("# ", "sep=")):
        return False
    values = [cell for cell in cells if VALUE.fullmatch(cell)]
    # A few columns may be named by a year or a number.
    named = 2 * len(values) < len(cells) and all(re.fullmatch(r"\d{1,4}", v) for v in values)
    return named and 2 * len(cells) >= extent_of(row)
