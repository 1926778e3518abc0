"""Delimited text in any dialect: its compression, encoding, separator and header."""

import bz2
import codecs
import csv
import gzip
import io
import logging
import lzma
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from convhawkes.core.errors import InputError

log = logging.getLogger(__name__)

SAMPLE_ROWS = 200
_SEPARATORS = "\t;|,"  # commas last: they also occur inside numbers
_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AS_WINDOWS = "convhawkes.cp1252"
_VALUE = re.compile(r"[-+(]?\d[\d\s.,:/+\-TZ)]*")  # a number or a date, never a column's name
_NO_NAME = re.compile(r"#.*|.*\d\W+\d.*|.*\d{4}.*|n/?a|null|-+", re.IGNORECASE)  # tags and data
_UNIT = re.compile(r"[(\[].*[)\]]|[°$€£%-]|deg\w*|utc|k?m|days?|units?", re.IGNORECASE)


@dataclass(frozen=True)
class Delimited:
    path: Path
    encoding: str
    separator: str
    sample: list[list[str]]  # the first rows
    padded_quotes: bool

    @classmethod
    def sniff(cls, path: Path, encoding: str | None) -> "Delimited":
        csv.field_size_limit(max(csv.field_size_limit(), 1 << 26))  # a cell may hold a polygon
        encoding = _encoding(path, encoding)
        with _open_text(path, encoding) as text:
            lines = list(islice(text, SAMPLE_ROWS))
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
        samples = {
            separator: list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            for separator in (declared[1] if declared else _SEPARATORS)
        }
        separator = max(samples, key=lambda separator: _regularity(samples[separator]))
        padded = re.search(f'{re.escape(separator)} +"', "".join(lines))
        return cls(path, encoding, separator, samples[separator], bool(padded))

    def batches(self, header: int) -> Iterator[pa.RecordBatch]:
        """The rows below the header, fast. Raises ArrowInvalid on ragged rows or stray bytes."""
        names = [str(index) for index in range(len(self.sample[header]))]
        above = (cell for row in self.sample[: header + 1] for cell in row)
        if self.padded_quotes or any("\n" in cell for cell in above):
            raise pa.ArrowInvalid("only the tolerant reader follows this quoting")
        with _open(self.path) as stream:
            yield from pyarrow.csv.open_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    column_names=names,
                    skip_rows=header + 1,
                    encoding=self.encoding.removesuffix("-sig"),
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            )

    def checked(self, batches: Iterable[pa.RecordBatch], header: int) -> Iterator[pa.RecordBatch]:
        """The same batches, unless a stray quote has swallowed whole rows into one cell."""
        line = header + 2
        for batch in batches:
            for cells in batch.columns:
                if b"\n" not in (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes():
                    continue
                for index in pc.indices_nonzero(pc.match_substring(cells, "\n")).to_pylist():
                    later = cells[index].as_py().splitlines()[1:]
                    if any(self._is_row(text, batch.num_columns) for text in later):
                        raise InputError(
                            f"{self.path.name}, row {line + index} opens a quote that runs on "
                            "over the rows below. Close it or remove it."
                        )
            line += len(batch)
            yield batch

    def _is_row(self, text: str, width: int) -> bool:
        cells = text.split(self.separator)
        values = sum(bool(_VALUE.fullmatch(cell.strip())) for cell in cells)
        return len(cells) == width and values >= min(2, width - 1)

    def rows(self) -> Iterator[list[str]]:
        """Every row, of whatever length."""
        try:
            with _open_text(self.path, self.encoding, "strict") as text:
                while text.read(1 << 20):
                    pass
        except UnicodeDecodeError:
            log.warning(
                "%s is not UTF-8; reading it as Windows-1252. If names look wrong, set "
                "data.encoding.",
                self.path.name,
            )
        with _open_text(self.path, self.encoding) as text:
            yield from csv.reader(text, delimiter=self.separator, skipinitialspace=True)


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The first row of names that spans the table; titles and notes above it are shorter."""
    extents = [_extent(row) for row in rows]
    named = [index for index, row in enumerate(rows) if _holds_names(row)]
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
            if len(row) > width and _extent(row) > width and not row[0].startswith("#"):
                raise InputError(
                    f"{name}, row {line} has {_extent(row)} cells but the header has {width}. "
                    "Put quotes around cells that hold the separator, as decimal commas may."
                )
        columns = zip(*([*row, *[""] * width][:width] for _, row in chunk), strict=True)
        arrays = [pa.array(column, pa.large_string()) for column in columns]
        yield pa.record_batch(arrays, [str(index) for index in range(width)])


def archive_members(path: Path) -> list[str]:
    """The files in a zip archive, without those that operating systems add."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return [name for name in names if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PK\3\4"):
        members = archive_members(path)
        tables = [name for name in members if name.lower().endswith((".csv", ".tsv"))] or members
        if len(tables) != 1:
            raise InputError(
                f"{path} holds {len(tables)} tables ({', '.join(tables[:5])}). "
                "Unpack it, and name the one to read."
            )
        with zipfile.ZipFile(path) as archive:
            return archive.open(tables[0])
    opener = next((o for start, o in _COMPRESSIONS.items() if magic.startswith(start)), open)
    return opener(path, "rb")


def _encoding(path: Path, given: str | None) -> str:
    with _open(path) as stream:
        head = stream.read(1024)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if given and not head.startswith(codecs.BOM_UTF8):
        return given
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    if b"\0" in head.partition(b"\n")[0]:
        raise ValueError("it is not text")
    return "utf-8-sig"


def _open_text(path: Path, encoding: str, errors: str = _AS_WINDOWS) -> IO[str]:
    lenient = encoding == "utf-8-sig"
    return io.TextIOWrapper(_open(path), encoding, errors if lenient else "strict", newline="")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Take bytes that are not UTF-8 as Windows-1252, so that a file may even mix the two."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _regularity(rows: list[list[str]]) -> tuple[bool, int]:
    """How much the rows look like a table: a header with several names, and rows as long."""
    header = find_header(rows)
    if header is None or _extent(rows[header]) < 2:
        return False, header is None
    width = _extent(rows[header])
    return True, sum(len(row) > 1 and _extent(row) <= width for row in rows[header:])


def _extent(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def _holds_names(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    if not cells or cells[0].startswith(("# ", "sep=")):
        return False
    values = [cell for cell in cells if _VALUE.fullmatch(cell)]
    # A few columns may be named by a year or a number.
    named = 2 * len(values) < len(cells) and all(re.fullmatch(r"\d{1,4}", v) for v in values)
    return named and 2 * len(cells) >= _extent(row)
