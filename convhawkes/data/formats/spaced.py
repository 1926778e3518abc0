"""Text whose columns are separated, or aligned, by spaces."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np
import pyarrow as pa

from convhawkes.core.errors import InputError
from convhawkes.data.formats.headers import SAMPLE_ROWS, VALUE, is_units, rows_sheet
from convhawkes.data.formats.sheets import Sheet, Wanted
from convhawkes.data.text.values import decimal_mark

_CELL = r'"[^"]*"|\d\d?: ?\d\d?: ?\d\S*|\S+'
_VALUE_START = r'(?<!\S)"?[-+]?\d'
_STAMP = r"\d+[-/.]\d+[-/.]\d+ +\d\d?: ?\d(?:\S|(?<=:) )*(?: [AP]M\b)?"


def read_spaced(lines: list[str], name: str, wanted: Wanted) -> Sheet | None:
    """Read space-separated lines; None if there is no header above lines of several values."""
    lines = [line.rstrip().expandtabs() for line in lines]
    header = _header(lines[:SAMPLE_ROWS])
    if header is None:
        return None
    lines[header] = re.sub(r"^\s*[#%]", lambda mark: " " * len(mark[0]), lines[header])
    below = range(header + 1, len(lines))
    body = [i for i in below if re.search(r"\d", lines[i]) and not _is_note(lines[i])]
    uneven = []
    for names, *cells in _splits([lines[i] for i in (header, *body)]):
        odd = [i for i, row in zip(body, cells, strict=True) if len(row) != len(names)]
        if not odd and len(names) > 1:
            break
        uneven.append(odd or body)
    else:
        raise InputError(
            f"{name}, row {min(uneven, key=len)[0] + 1} does not have one value for each name in "
            f"row {header + 1}. Write NA for empty cells, and put quotes around text with spaces."
        )
    rows = [line.split() for line in lines]
    rows = [[" ".join(r)] if len(r) != len(names) or _is_note(" ".join(r)) else r for r in rows]
    for index, row in zip((header, *body), (names, *cells), strict=True):
        rows[index] = [cell.strip().strip('"') for cell in row]
    some = pa.array([cell for row in cells[:SAMPLE_ROWS] for cell in row], pa.string())
    return replace(rows_sheet(rows, name, wanted, header), decimal=decimal_mark(some))


def _header(lines: list[str]) -> int | None:
    values = [0 if _is_note(line) else len(re.findall(_VALUE_START, line)) for line in lines]
    usual = median([count for count in values if count > 1] or [0])
    full = [count >= max(2, usual - 1) for count in values]
    first = next((i for i, pair in enumerate(pairwise([*full, True])) if all(pair)), len(full))
    # Rows with empty cells may come before the first full ones.
    while 0 < first < len(full) and (values[first - 1] > 1 or not lines[first - 1]):
        first -= 1
    if not any(full):
        return None
    first = min(first, full.index(True)) if first == len(full) else first
    for index in reversed(range(first)):
        words = lines[index].lstrip("#% ").split()
        if re.search(r"[^\W\d_]", lines[index]) and not is_units(words):
            stamps_alone = len(words) == 2 and re.fullmatch(_STAMP, lines[full.index(True)].strip())
            return index if len(words) > 1 and not stamps_alone else None
    return None


def _is_note(line: str) -> bool:
    return bool(re.match(r"(?i)\s*([#%]|(grand )?total\b|[^\W\d]+: )", line))


def _splits(lines: list[str]) -> Iterator[list[list[str]]]:
    """The ways to cut a header and its rows into cells, the plainest first."""
    words = [re.findall(_CELL, line) for line in lines]
    yield words
    yield [re.split(r" {2,}", line.strip()) for line in lines]
    stamped = [re.findall(f"{_STAMP}|{_CELL}", line) for line in lines]
    yield stamped
    if all(row[0].strip('"').isdigit() for row in words[1:]) and lines[0].startswith('"'):
        yield [["", *stamped[0]], *stamped[1:]]  # R does not name its column of row numbers
    if aligned := _aligned(lines):
        yield aligned
    for rows in (words, stamped):  # the last column may be free text
        last = len(rows[0]) - 1
        if all(len(row) > last and not VALUE.fullmatch(row[last]) for row in rows):
            yield [[*row[:last], " ".join(row[last:])] for row in rows]


def _aligned(lines: list[str]) -> list[list[str]] | None:
    """Cut fixed-width text where all lines are blank, into columns that have a name and values."""
    width = max(map(len, lines))
    blank = np.isin(np.array(lines, f"U{width}").view(np.uint32).reshape(-1, width), (0, 32))
    edges = np.flatnonzero(np.diff(np.r_[True, blank.all(0), True])).reshape(-1, 2)
    starts = [a for a, b in edges if not (blank[0, a:b].all() or blank[1:, a:b].all())]
    indexed = blank[0, slice(*edges[0])].all() and lines[1][: edges[0, 1]].strip().isdigit()
    cuts = list(pairwise([0, *([edges[0, 1]] if indexed else []), *starts[1:], width]))
    rows = [[line[a:b] for a, b in cuts] for line in lines]
    merged = any(re.search(r"\d\.\d+ +[-+]?\d+\.\d", cell) for row in rows for cell in row)
    return rows if len(cuts) > 1 and not merged else None
