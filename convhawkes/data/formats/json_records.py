"""JSON and JSON Lines: records in a list or one a line, or columns as pandas and R write them."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from convhawkes.core.settings.base import Limits
from convhawkes.data.formats.sheets import Sheet, Wanted, cell_text, is_kept

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_BETWEEN = re.compile(r"[\s,\x1e\x1a]*")


def json_values(text: str, name: str, limits: Limits) -> list[Any]:
    """The one or more JSON values in a text. Raises ValueError if it is not JSON."""
    brackets = _STRING.sub(b"", text.encode(errors="replace")).translate(None, _NOT_BRACKETS)
    opens = np.isin(np.frombuffer(brackets, np.uint8), tuple(b"[{"))
    depth = np.cumsum(np.where(opens, np.int8(1), np.int8(-1)), dtype=np.int32).max(initial=0)
    limits.check("nested_levels", depth, f"Flatten {name}")
    decoder = json.JSONDecoder()
    values = []
    place = 0
    try:
        while (gap := _BETWEEN.match(text, place)) and gap.end() < len(text):
            value, place = decoder.raw_decode(text, gap.end())
            values.append(value)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return values


def read_json(text: str, name: str, limits: Limits, wanted: Wanted) -> Sheet:
    values = json_values(text, name, limits)
    tables = sorted(_tables(values[0]), key=len) if len(values) == 1 else []
    if len(tables) > 1 and len(tables[-2]) > 1 and tables[-2][0].keys() == tables[-1][0].keys():
        tables = [[row for t in tables if t[0].keys() == tables[-1][0].keys() for row in t]]
    records = tables[-1] if tables else [value for value in values if value is not None]
    if not all(isinstance(record, dict) for record in records):
        raise ValueError("it holds no list of records")
    rows = [dict(_fields(record, ())) for record in records]
    paths = list(dict.fromkeys(path for row in rows for path in row))
    leaves = Counter(path[-1] for path in paths)
    header = [path[-1] if leaves[path[-1]] == 1 else ".".join(path) for path in paths]

    def cells(path: tuple[str, ...], count: int | None = None) -> pa.Array:
        return pa.array([cell_text(row.get(path)) for row in rows[:count]], pa.large_string())

    columns = {
        index: cells(path)
        for index, path in enumerate(paths)
        if is_kept(header[index], cells(path, 100), wanted)
    }
    return Sheet(header, columns, np.arange(1, len(rows) + 1))


def _tables(value: Any) -> Iterator[list[dict[str, Any]]]:
    """Every list of records in a JSON value, at any depth, since services wrap them in metadata."""
    if isinstance(value, list) and value:
        if all(isinstance(item, dict) for item in value):
            yield value
        elif all(isinstance(item, list) and len(item) == len(value[0]) for item in value):
            yield from _tables(
                [dict(zip(map(str, value[0]), row, strict=True)) for row in value[1:]]
            )
    elif isinstance(value, dict) and value:
        items = list(value.values())
        if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
            yield from _tables([value["columns"], *value["data"]])
        elif len(items) > 1 and all(
            _is_column(item) and len(item) == len(items[0]) for item in items
        ):
            columns = (item.values() if isinstance(item, dict) else item for item in items)
            yield from _tables([list(value), *map(list, zip(*columns, strict=True))])
        elif len(items) > 1 and all(
            isinstance(item, dict) and item.keys() == items[0].keys() for item in items
        ):
            yield items
        else:
            for item in items:
                yield from _tables(item)


def _is_column(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(str.isdigit, value))
    return isinstance(value, list) and not any(isinstance(item, dict) for item in value)


def _fields(record: dict[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield (*path, key.strip()), value
        elif value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            yield (*path, key), f"POINT ({' '.join(map(str, value['coordinates'][:2]))})"
        else:
            yield from _fields(value, (*path, key))
