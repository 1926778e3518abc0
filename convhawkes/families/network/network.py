"""A network's rates and present state, and the JSON file that holds them."""

import json
import logging
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits, suggestion
from convhawkes.data.formats.json_records import json_values

log = logging.getLogger(__name__)

_REQUIRED = ("nodes", "background", "branching", "decay", "state")
_OPTIONAL = ("cost", "events")


@dataclass(frozen=True)
class Network:
    """A multivariate exponential Hawkes process on K nodes: its parameters and present state."""

    nodes: tuple[str, ...]
    background: Floats  # (K,) events a day
    branching: csr_array  # (K, K); [i, j] is the mean number of children at i of one event at j
    decay: float  # per day
    state: Floats  # (K,) the sum of exp(-decay * age) over each node's past events
    cost: Floats  # (K,) of intervening at each node
    events: Floats | None = None  # (K,) the number of past events, where known


def read_network(path: str, limits: Limits) -> Network:
    content = _read_object(path, limits)
    nodes = _nodes(content["nodes"], path)
    size = len(nodes)
    limits.check("nodes", size, "Merge some nodes")
    per_node = {
        key: _numbers(content[key], (size,), f"{path}: '{key}'")
        for key in ("background", "state", *_OPTIONAL)
        if key in content
    }
    if "cost" not in per_node:
        log.info("%s has no 'cost': each node costs 1 plus its 'events', if given.", path)
        per_node["cost"] = np.ones(size) + per_node.get("events", 0)
    decay = float(_numbers(content["decay"], (), f"{path}: 'decay'"))
    if decay == 0:
        raise InputError(f"{path}: 'decay' is 0. Give a positive rate per day.")
    branching = _branching(content["branching"], size, f"{path}: 'branching'")
    return Network(nodes, branching=branching, decay=decay, **per_node)


def _read_object(path: str, limits: Limits) -> dict[str, Any]:
    try:
        raw = Path(path).expanduser().read_bytes()
        content, *more = json_values(raw.decode(json.detect_encoding(raw)), path, limits) or [None]
        if more:
            raise ValueError("more follows its first value")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read network={path}: {error.strerror}. Check it.") from error
    except ValueError as error:
        raise InputError(
            f"network={path} is not JSON ({error}). Mend it; a fitted model goes in checkpoint=."
        ) from error
    entries = content.items() if isinstance(content, dict) else ()
    given = {key: value for key, value in entries if value is not None}
    for key in _REQUIRED:
        if key not in given:
            raise InputError(f"{path} has no '{key}'. Give an object with {', '.join(_REQUIRED)}.")
    for key in sorted(given.keys() - {*_REQUIRED, *_OPTIONAL}):
        log.warning("%s: '%s' is not used.%s", path, key, suggestion(key, list(_OPTIONAL)))
    return given


def _nodes(values: Any, path: str) -> tuple[str, ...]:
    if not (isinstance(values, list) and values and all(isinstance(v, str | int) for v in values)):
        raise InputError(f"{path}: 'nodes' is not a list of names. Give one name for each node.")
    nodes = tuple(map(str, values))
    name, count = Counter(nodes).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: 'nodes' holds '{name}' {count} times. Name each node once.")
    return nodes


def _numbers(values: Any, shape: tuple[int, ...], where: str) -> Floats:
    wanted = f"{' x '.join(map(str, shape))} numbers" if shape else "one number"
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{where} is uneven or not numeric. Give {wanted}.") from error
    if array.shape != shape:
        raise InputError(f"{where} has shape {list(array.shape)}. Give {wanted}.")
    bad = ~(np.isfinite(array) & (array >= 0))
    if bad.any():
        index = np.unravel_index(bad.argmax(), shape)
        place = "".join(f"[{i}]" for i in index)
        raise InputError(f"{where}{place} is {array[index]:g}. Give a finite number, 0 or more.")
    return array


def _branching(values: Any, size: int, where: str) -> csr_array:
    if not isinstance(values, dict):
        return csr_array(_numbers(values, (size, size), where))
    keys = ("rows", "columns", "values")
    if set(values) != set(keys) or not isinstance(values["values"], list):
        raise InputError(f"{where} is no matrix. Give nested lists, or lists {', '.join(keys)}.")
    shape = (len(values["values"]),)
    *places, weights = (_numbers(values[key], shape, f"{where}.{key}") for key in keys)
    index = np.array(places)
    if (index >= size).any() or (index % 1).any():
        raise InputError(f"{where}: rows and columns must be whole numbers from 0 to {size - 1}.")
    return csr_array((weights, tuple(index.astype(np.int64))), shape=(size, size))
