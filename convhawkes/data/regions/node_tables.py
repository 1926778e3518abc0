"""Tables about a network's nodes: what each costs, and which may trigger which."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits, suggestion
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.formats.tables import Table, read_table
from convhawkes.data.records.catalogue import UNKNOWN_NODE
from convhawkes.data.text.values import name_key

log = logging.getLogger(__name__)

_NODE_COLUMNS = ("node", "nodes", "name", "area", "area name", "district", "label", "id")


def match_names(names: Sequence[str], nodes: Sequence[str]) -> Ints:
    """Each name's node, or UNKNOWN_NODE. Case, accents and leading zeros only break ties."""
    keys = [_key(node) for node in nodes]
    uses = Counter(keys)
    loose = {key: index for index, key in enumerate(keys) if uses[key] == 1}
    exact = {node: index for index, node in enumerate(nodes)}
    return np.array([exact.get(name, loose.get(_key(name), UNKNOWN_NODE)) for name in names], int)


def read_costs(path: str, nodes: tuple[str, ...], data: DataSettings, limits: Limits) -> Floats:
    table = read_table(path, "costs", data, limits=limits)
    node_column, cost_column = _two_columns(table, node=_NODE_COLUMNS, cost=("cost", "costs"))
    node = nodes_in(table, node_column, nodes)
    values = table.numbers(cost_column)
    costs = np.full(len(nodes), np.nan)
    for row in np.flatnonzero(node != UNKNOWN_NODE).tolist():
        if not values[row] >= 0:
            raise table.error(cost_column, row, "is not a cost. Give a number, 0 or more")
        if not np.isnan(costs[node[row]]) and costs[node[row]] != values[row]:
            raise table.error(node_column, row, "already has another cost. Keep one row")
        costs[node[row]] = values[row]
    if missing := [name for name, cost in zip(nodes, costs, strict=True) if np.isnan(cost)]:
        raise InputError(
            f"{table.name} has no cost for {len(missing)} of the nodes: {', '.join(missing[:8])}. "
            "Add a row for each."
        )
    if strangers := np.flatnonzero(node == UNKNOWN_NODE).tolist():
        first = table.error(node_column, strangers[0], "is not a node")
        log.warning("Rows of costs left out: %d. The first: %s", len(strangers), first)
    return costs


def read_links(links: str, nodes: tuple[str, ...], data: DataSettings, limits: Limits) -> Bools:
    """`model.links` as a mask, [target, source]. Self-excitation is always allowed."""
    if links == "all":
        return np.ones((len(nodes), len(nodes)), bool)
    allowed = np.eye(len(nodes), dtype=bool)
    if links == "own":
        return allowed
    table = read_table(links, "model.links", data, limits=limits)
    columns = _two_columns(table, source=("source", "from"), target=("target", "to"))
    source, target = (nodes_in(table, column, nodes) for column in columns)
    for column, node in zip(columns, (source, target), strict=True):
        if node.min(initial=0) == UNKNOWN_NODE:
            row = int(node.argmin())
            hint = suggestion(str(table.cells(column)[row]), list(nodes))
            raise InputError(f"{table.error(column, row, 'is not a node. Mend or drop it')}{hint}")
    allowed[target, source] = True
    return allowed


def _two_columns(table: Table, **roles: Sequence[str]) -> list[str]:
    """Columns by their usual names; in a table of two, one known name settles the other."""
    found = [table.find(*names) for names in roles.values()]
    others = [column for column in table.columns if column not in found]
    if any(found) and len(table.columns) == 2:
        found = [column or others[0] for column in found]
    if not all(found):
        raise InputError(
            f"{table.name} has the columns {', '.join(table.columns[:20])}. "
            f"Give it a header that names two of them {' and '.join(roles)}."
        )
    return [column for column in found if column]


def nodes_in(table: Table, column: str, nodes: tuple[str, ...]) -> Ints:
    codes, labels = table.labels(column)
    return np.r_[match_names(labels, nodes), UNKNOWN_NODE][codes]


def naming_column(table: Table, nodes: tuple[str, ...], among: Sequence[str]) -> str | None:
    """The column that names the most nodes; None if none names any. A usual name breaks a tie."""
    usual = table.find(*_NODE_COLUMNS)
    named = {
        column: (len(set(nodes_in(table, column, nodes)) - {UNKNOWN_NODE}), column == usual)
        for column in among
        if len(table.sample(column))
    }
    return max(
        (column for column in named if named[column][0]), key=named.__getitem__, default=None
    )


def _key(name: str) -> str | float:
    try:
        return float(name) if name.strip()[-1:].isdigit() else name_key(name) or name
    except ValueError:
        return name_key(name)


def node_index(nodes: tuple[str, ...], names: list[str], where: str) -> list[int]:
    """Where each name stands in `nodes`. `where` names the setting or file, for the message."""
    index = {node: position for position, node in enumerate(nodes)}
    for name in names:
        if name not in index:
            hint = suggestion(name, list(nodes)) or f" Nodes include: {', '.join(nodes[:8])}."
            raise InputError(f"{where}: there is no node '{name}'.{hint}")
    return [index[name] for name in names]


def chosen_nodes(nodes: tuple[str, ...], node: Any) -> Ints:
    """The positions meant by a `node` argument: one name, several, or None for all."""
    names = nodes if node is None else np.atleast_1d(node)
    return np.unique(node_index(nodes, list(map(str, names)), "node"))
