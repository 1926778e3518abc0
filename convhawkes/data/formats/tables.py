"""A table from any file or DataFrame, whose errors name the file, row and column."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits, suggestion
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.formats.sheets import Sheet, Wanted, frame_sheet
from convhawkes.data.formats.sources import read_sheet
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.text.values import (
    CellError,
    as_text,
    label_key,
    mostly,
    name_key,
    parse_numbers,
    sample,
    text_or_null,
)

log = logging.getLogger(__name__)

Source: TypeAlias = "str | Path | list[str] | pd.DataFrame | Table"


@dataclass(frozen=True)
class Table:
    """Data rows under a header. Titles, tags and empty rows are gone; row 0 is the first left."""

    name: str
    sheet: Sheet
    reread: "Callable[[], Table] | None" = None  # with the columns that were not kept

    def __len__(self) -> int:
        return len(self.sheet.lines)

    @cached_property
    def columns(self) -> list[str]:
        return [name for name in self.sheet.header if name]

    @cached_property
    def kept(self) -> list[str]:
        """The columns whose cells were read and whose name is unique."""
        names = (self.sheet.header[index] for index in self.sheet.columns)
        return [name for name in names if name and len(self._positions[name]) == 1]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for index, name in enumerate(self.sheet.header):
            positions[name].append(index)
        return positions

    def whole(self) -> "Table":
        """The table with the cells of every column."""
        lacking = len(self.sheet.columns) < len(self.sheet.header)
        return self.reread() if self.reread and lacking else self

    def sample(self, column: str) -> pa.Array:
        """A few hundred filled cells as text; none if the column holds no plain values."""
        try:
            return sample(self.cells(column))
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            return pa.array([], pa.large_string())

    def holds(self, column: str, pattern: str) -> bool:
        """Whether over 90% of a column's sample matches a pattern."""
        return mostly(self.sample(column), pattern)

    def find(self, *names: str) -> str | None:
        """The first of these columns that exists, whatever its case, accents and spaces."""
        for name in names:
            if name in self.columns:
                return name
            alike = [column for column in self.columns if name_key(column) == name_key(name)]
            if len(set(alike)) > 1:
                raise InputError(
                    f"{self.name} has the columns {' and '.join(alike)}, and either may be "
                    f"'{name}'. Name one exactly in data.columns."
                )
            if alike and name_key(name):
                return alike[0]
        return None

    def column(self, name: str | None, setting: str, usual: Sequence[str] = ()) -> str:
        """The column that `setting` names or, when it is unset, one with a usual name."""
        found = self.find(*([name] if name else usual))
        if found is not None:
            return found
        listing = f"Its columns are: {', '.join(self.columns[:60])}."
        if name:
            hint = suggestion(name, self.columns)
            raise InputError(f"{setting}={name}: {self.name} has no such column.{hint} {listing}")
        raise InputError(f"Set {setting} to a column of {self.name}. {listing}")

    def cells(self, column: str) -> pa.Array:
        indices = self._positions[column]
        first, *others = (self.sheet.columns[index] for index in indices)
        if not all(first.equals(other) for other in others):
            raise InputError(f"{self.name} has {len(indices)} columns named {column}. Rename one.")
        return first

    def numbers(self, column: str, whole: bool = False) -> Floats:
        """A column as numbers, NaN where empty. With `whole`, an ambiguous 1,234 means 1234."""
        with self.reading(column) as cells:
            return parse_numbers(cells, self.sheet.decimal or ("." if whole else None))

    def missing(self, column: str) -> Bools:
        with self.reading(column) as cells:
            return text_or_null(cells).is_null().to_numpy(zero_copy_only=False)

    def codes(self, column: str) -> Ints:
        """An integer for each row, equal for equal cells. Every empty cell gets a different one."""
        with self.reading(column) as cells:
            codes = as_text(cells).dictionary_encode().indices.to_numpy()
        return np.where(self.missing(column), -1 - np.arange(len(self)), codes)

    def labels(self, column: str) -> tuple[Ints, tuple[str, ...]]:
        """A column as indices into its sorted labels, UNKNOWN_NODE where empty."""
        with self.reading(column) as cells:
            encoded = as_text(cells).dictionary_encode()
        indices = encoded.indices.to_numpy()
        found = [_clean(label) for label in encoded.dictionary.to_pylist()]
        keys = [label_key(label) for label in found]
        ranked = sorted(zip(-np.bincount(indices), found, keys, strict=True), reverse=True)
        usual = {key: label for _, label, key in ranked}  # the commonest spelling comes last
        if others := [
            (a, usual[key]) for a, key in zip(found, keys, strict=True) if a != usual[key]
        ]:
            log.info("%s: other spellings are merged, such as '%s' with '%s'.", column, *others[0])
        names = tuple(sorted(set(usual.values()) - {""}, key=_natural))
        index = {name: position for position, name in enumerate(names)}
        codes = np.array([index.get(usual[key], UNKNOWN_NODE) for key in keys], np.int64)
        return codes[indices], names

    def matching(self, where: Mapping[str, Sequence[Any]] | None) -> Bools:
        """The rows that pass the filter `data.where`."""
        keep = np.ones(len(self), bool)
        for name, values in (where or {}).items():
            column = self.column(name, "data.where")
            codes, labels = self.labels(column)
            keys = [value_key(label) for label in (*labels, "")]  # UNKNOWN_NODE is the last
            asked = {value_key(value) for value in values}
            absent = [str(value) for value in values if value_key(value) not in keys]
            if absent:
                hint = (
                    suggestion(absent[0], list(labels)) or f" It holds: {', '.join(labels[:12])}."
                )
                message = f"data.where: {column} is never {' or '.join(absent)} in {self.name}."
                if len(absent) == len(values):
                    raise InputError(message + hint)
                log.warning("%s%s", message, hint)
            keep &= np.array([key in asked for key in keys])[codes]
        return keep

    def error(self, column: str, row: int, problem: str) -> InputError:
        """An error about one cell; `problem` continues a sentence that starts with its value."""
        value = self.cells(column)[int(row)].as_py()
        shown = "the geometry" if isinstance(value, bytes) else f"'{str(value).strip()[:60]}'"
        name = [self.name, *(source for first, source in self.sheet.sources if first <= row)][-1]
        return InputError(
            f"{name}, row {self.sheet.lines[row]}, column {column}: {shown} {problem}."
        )

    def refuse(self, column: str, bad: Bools, problem: str) -> None:
        """Raise `error` for the first row where `bad` is true, if there is one."""
        if bad.any():
            raise self.error(column, int(bad.argmax()), problem)

    @contextmanager
    def reading(self, column: str) -> Iterator[pa.Array]:
        """Yield a column's cells, and turn a CellError into an InputError that names the row."""
        try:
            yield self.cells(column)
        except CellError as error:
            raise self.error(column, error.position, error.problem) from None
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            raise InputError(
                f"{self.name}, column {column} holds {self.cells(column).type}, not plain values. "
                "Choose another column."
            ) from None


def read_table(
    source: Source,
    setting: str = "data.path",
    data: DataSettings | None = None,
    wanted: Wanted = lambda name: True,
    limits: Limits | None = None,
) -> Table:
    """Read files or a DataFrame. `data` settles the encoding, decimal mark and ignored columns.

    Only the `wanted` columns are kept in memory. A DataFrame may be named by `attrs["name"]`.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        name = str(source.attrs.get("name", "the DataFrame"))
        sheet = frame_sheet(source, wanted)
    else:
        paths = [str(path) for path in (source if isinstance(source, list) else [source])]
        name = Path(paths[0]).name + (f" and {len(paths) - 1} more" if paths[1:] else "")
        encoding = data.encoding if data else None
        sheet = read_sheet(paths, setting, encoding, wanted, limits or Limits())
    if data and data.ignore:
        ignored = set(map(name_key, data.ignore))
        sheet = replace(sheet, header=["" if name_key(n) in ignored else n for n in sheet.header])
    if data and data.decimal:
        sheet = replace(sheet, decimal="," if data.decimal == "comma" else ".")
    return Table(name, sheet, partial(read_table, source, setting, data, lambda _: True, limits))


def _clean(label: str) -> str:
    """Strip padding, and the apostrophe that keeps a spreadsheet from running it as a formula."""
    return re.sub(r"^'(?=[=+\-@])|\0", "", unicodedata.normalize("NFC", label)).strip()


def _natural(label: str) -> tuple[list[str | int], str]:
    """A sort key that puts 2 before 10."""
    pieces = re.split(r"([0-9]{1,18})", label)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], label


def value_key(value: Any) -> float | str:
    """What a filter compares: 1, 1.0 and "01" are equal, and case does not matter."""
    text = "" if value is None else label_key(str(value)).casefold()
    with suppress(ValueError):
        if np.isfinite(number := float(text.replace(",", "."))):
            return number
    return text
