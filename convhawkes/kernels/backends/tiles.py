"""Group events by the tiles of the compiled lattice that they reach."""

import math
from typing import Any, NamedTuple

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.compiled import bare

TILE = 48  # nodes on a side


class Filed(NamedTuple):
    """Events by tile: tile k has order[starts[k] : starts[k + 1]], in time order."""

    t: Floats
    x: Floats
    y: Floats
    order: Ints
    starts: Ints


def by_tile(sources: Events, targets: Events, frame: Any, halo: int) -> tuple[Ints, Filed, Filed]:
    """The column and row of each tile that has targets, and the sources and targets of each.

    `frame`: the lattice's west and south, and its nodes to the km east and north.
    """
    across = np.ptp(targets.x) * frame[2] / TILE + 2, np.ptp(targets.y) * frame[3] / TILE + 2
    slots = 2 << int(min(len(targets), across[0] * across[1])).bit_length()
    table = np.full((slots, 2), -1)
    filed = []
    for events, reach in ((targets, 0), (sources, halo)):
        t, x, y = (np.require(a, np.float64, ["C", "W"]) for a in (events.t, events.x, events.y))
        counts = np.zeros(slots, np.int64)
        _file(x, y, frame, reach, table, counts, counts[:0])
        cursors = counts.cumsum() - counts
        order = np.empty(counts.sum(), np.int64)
        starts = np.r_[cursors[table[:, 0] >= 0], len(order)]
        _file(x, y, frame, reach, table, cursors, order)
        filed.append(Filed(t, x, y, order, starts))
    return table[table[:, 0] >= 0], filed[1], filed[0]


@bare
def _file(
    x: Floats, y: Floats, frame: Any, halo: int, table: Ints, cursors: Ints, order: Ints
) -> None:
    """Count each tile's events, or list them in `order`. Only targets (halo 0) create tiles."""
    last = len(table) - 1
    for j in range(len(x)):
        east = math.floor((x[j] - frame[0]) * frame[2])
        north = math.floor((y[j] - frame[1]) * frame[3])
        for column in range(max(east - halo, 0) // TILE, (east + halo) // TILE + 1):
            for row in range(max(north - halo, 0) // TILE, (north + halo) // TILE + 1):
                slot = (column * 0x1E3779B97F4A7C15 + row * 0x42B2AE3D27D4EB4F) >> 24 & last
                while table[slot, 0] >= 0 and (table[slot, 0] != column or table[slot, 1] != row):
                    slot = (slot + 1) & last
                if not halo:
                    table[slot, 0] = column
                    table[slot, 1] = row
                if table[slot, 0] >= 0:
                    if len(order):
                        order[cursors[slot]] = j
                    cursors[slot] += 1
