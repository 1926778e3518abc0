"""Delimited text in any dialect."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from convhawkes.core.errors import InputError
from convhawkes.data.formats.headers import (
    PERIOD,
    SAMPLE_ROWS,
    VALUE,
    even_batches,
    extent_of,
    find_header,
    gather,
    header_row,
)
from convhawkes.data.formats.sheets import Sheet, Wanted
from convhawkes.data.text.encoding import open_text, open_whole
from convhawkes.data.text.values import decimal_mark

_SEPARATORS = "\t;|,"  # commas last: they also occur inside numbers
_LONGEST_LINE = 1 << 26  # characters; a cell may hold a polygon


@dataclass(frozen=True)
class Delimited:
    path: Path
    encoding: str
    separator: str
    sample: list[list[str]]  # the first rows
    padded_quotes: bool

    @classmethod
    def sniff(cls, path: Path, encoding: str) -> list["Delimited"]:
        """The likeliest dialect, then any other under which most rows fit a header."""
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_LINE))
        lines = []
        with open_text(path, encoding) as text:
            for line in islice(iter(lambda: text.readline(_LONGEST_LINE), ""), SAMPLE_ROWS):
                if len(line) == _LONGEST_LINE:
                    raise ValueError(f"a line runs past {_LONGEST_LINE:,} characters")
                lines.append(line)
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
        samples = {
            separator: list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            for separator in (declared[1] if declared else _SEPARATORS)
        }
        scores = {separator: _regularity(rows) for separator, rows in samples.items()}
        best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
        head = "".join(lines)
        return [
            cls(path, encoding, mark, samples[mark], bool(re.search(f'{re.escape(mark)} +"', head)))
            for mark in (best, *(other for other in others if scores[other] > (True, 0.5)))
        ]

    @property
    def is_delimited(self) -> bool:
        """Whether most rows are split by the separator, rather than by spaces."""
        header = find_header(self.sample)
        if header is None or extent_of(self.sample[header]) < 2:
            return False
        # A row of spaced values, cut at a comma in its text, may pass for a header.
        names = [cell for cell in self.sample[header] if not PERIOD.fullmatch(cell.strip())]
        if any(re.search(r"\d:\d\d|\d\.\d.* -?\d+\.\d", cell) for cell in names):
            return False
        rows = [row for row in self.sample[header:] if row and not row[0].startswith("#")]
        return 2 * sum(len(row) > 1 for row in rows) >= len(rows)

    def read(self, wanted: Wanted) -> Sheet:
        header = header_row(self.sample, self.path.name)
        names = self.sample[header]
        try:
            sheet = gather(self.checked(self.batches(header), header), names, header, wanted)
        except pa.ArrowInvalid:  # the tolerant reader takes rows of any length
            with open_whole(self.path, self.encoding) as text:
                rows = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
                batches = even_batches(rows, header, len(names), self.path.name)
                sheet = gather(self.checked(batches, header), names, header, wanted)
        cells = [cell.strip() for row in self.sample[header + 1 :] for cell in row]
        return replace(sheet, decimal=decimal_mark(pa.array(list(set(cells)), pa.string())))

    def batches(self, header: int) -> Iterator[pa.RecordBatch]:
        """The rows below the header, fast. Raises ArrowInvalid on ragged rows or stray bytes."""
        names = [str(index) for index in range(len(self.sample[header]))]
        above = (cell for row in self.sample[: header + 1] for cell in row)
        if self.padded_quotes or any("\n" in cell for cell in above):
            raise pa.ArrowInvalid("only the tolerant reader follows this quoting")
        with self.path.open("rb") as stream:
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
        """Pass the batches on, but refuse a cell in which an unclosed quote has taken in rows."""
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
        values = sum(bool(VALUE.fullmatch(cell.strip())) for cell in cells)
        return len(cells) == width and values >= min(2, width - 1)


def _regularity(rows: list[list[str]]) -> tuple[bool, float]:
    """A separator's score: whether it gives a header of several names, and the share that fit it.

    A share and not a count of rows, as the right separator joins the lines of a quoted note.
    """
    header = find_header(rows)
    if header is None or extent_of(rows[header]) < 2:
        return False, header is None
    width = extent_of(rows[header])
    fitting = sum(len(row) > 1 and extent_of(row) <= width for row in rows[header:])
    return True, fitting / sum(map(bool, rows))
