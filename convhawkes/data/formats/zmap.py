"""ZMAP earthquake catalogues: nine to thirteen numbers a line, and no header."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from convhawkes.data.formats.headers import rows_sheet
from convhawkes.data.formats.sheets import Sheet

_NAMES = (
    *("longitude", "latitude", "year", "month", "day", "magnitude", "depth", "hour", "minute"),
    *("second", "horizontal_error", "depth_error", "magnitude_error"),
)
_NUMBER = re.compile(r"(?i)[-+]?\d*\.?\d+(e[-+]?\d+)?|nan|")


def is_zmap(lines: Iterable[str]) -> bool:
    """Whether most lines are nine or more numbers, with year, month and day in ZMAP's columns."""
    rows = [row for row in map(_cells, lines) if row]
    numeric = [row for row in rows if len(row) >= 9 and all(map(_NUMBER.fullmatch, row))]
    if not numeric or any(len(row) >= 9 for row in rows[: rows.index(numeric[0])]):
        return False
    dates = np.array([[cell or "nan" for cell in row[2:5]] for row in numeric], float)
    return bool(((dates >= (1000, 0, 0)) & (dates <= (2200, 12, 31))).all(1).sum() > len(rows) / 2)


def read_zmap(lines: Iterable[str], name: str) -> Sheet:
    rows = [row if len(row := _cells(line)) >= 9 else [line.strip(' \t\r\n,;"')] for line in lines]
    first = next(index for index, row in enumerate(rows) if len(row) > 1)
    sheet = rows_sheet([list(_NAMES), *rows[first:]], name, bool, header=0)
    width = min(max(map(len, rows)), len(_NAMES))
    columns = {index: sheet.columns[index] for index in range(width)}
    numbers = {
        i: pd.to_numeric(columns[i].to_numpy(False), errors="coerce")
        for i in range(2, min(width, 10))
    }
    columns |= {i: pa.array(values) for i, values in numbers.items() if not np.isnan(values).any()}
    year = numbers[2]
    month = numbers[3]
    # A decimal year is rounded, and so may pass into the next on the last days of December. One
    # that is whole has passed only if it has decimals, and they are too few to tell the day.
    decimals = np.array([len(cell.partition(".")[2]) for cell in sheet.columns[2].to_pylist()])
    days_left = 31 - numbers[4] + (24 - numbers[7]) / 24
    rounded_up = (decimals > 0) & (days_left - 1 / 24 < 183 * 0.1 ** decimals.max())
    passed = (
        (month == 12) & (year % 1 < 0.01) & (year % 1 > 0).any() & (rounded_up | (year % 1 > 0))
    )
    columns[2] = pa.array(np.floor(year) - passed)
    places = sheet.lines + first - 1
    return replace(sheet, header=list(_NAMES[:width]), columns=columns, lines=places, decimal=".")


def _cells(line: str) -> list[str]:
    line = line.strip(" \r\n").replace('"', "")
    if line.startswith(("#", "%")) or not line.strip("\t,;"):
        return []
    separator = next((mark for mark in "\t;|" if mark in line), None)
    separator = separator or (
        "," if len(line.split()) <= line.count(",") - 7 or ", " in line else None
    )
    return [cell.strip().replace(",", ".") for cell in line.split(separator)]
