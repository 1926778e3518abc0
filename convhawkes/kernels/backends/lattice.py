"""Exponential-times-Gaussian sums over earlier events, in time linear in their number.

A Gaussian of width w is the convolution of two of width w / sqrt(2), and the trapezoid rule on a
lattice does that convolution. A source adds its stencil to the lattice; a target reads the lattice
through its own. Space is cut into tiles, each swept in time order on one small lattice that stays
in cache. The latest sources wait in a queue and are summed exactly, so the lattice decays once a
queue, not once an event, and sparse tiles never touch it.
"""

import math
from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records import Events
from convhawkes.kernels.backends.compiled import compiled, exp, inlined, threaded

_TILE = 48  # nodes on a side
_HALO = 13  # nodes beyond which a source adds under 1e-11 of its peak
_QUEUE = 64
_NEGLIGIBLE = 1e-100
_TASKS = 8
_SOURCES_A_TASK = 4000


@dataclass(frozen=True)
class Stencil:
    nodes: int  # on a side; a multiple of 4
    spacing: float  # between nodes, in widths


# A lone kernel needs its far tail and its slopes; in a mixture, wider kernels cover the tail.
FINE = Stencil(16, 0.52)
COARSE = Stencil(12, 0.6)


def lattice_sums(
    sources: Events,
    targets: Events,
    weights: Floats,
    rates: Floats,
    sigma: Floats,
    stencil: Stencil = FINE,
    slopes: bool = False,
    by_rate: Floats | None = None,
) -> Floats:
    """Sum of weights[j, c] Exponential(rates[a])(lag) Gaussian(sigma)(offset), as (M, D, C, A).

    D is 1; or with `slopes` 3: the sum, and its derivatives in log sigma_x and log sigma_y.
    `by_rate` (N, A) weights each source further.
    """
    out = np.zeros((len(targets), 3 if slopes else 1, weights.shape[1], len(rates)))
    if not len(sources) or not len(targets):
        return out
    # In units of nodes, from a corner that keeps every coordinate above the halo.
    step = sigma * stencil.spacing
    west, south = min(sources.x.min(), targets.x.min()), min(sources.y.min(), targets.y.min())
    source, target = (
        np.stack([e.t, (e.x - west) / step[0] + _HALO, (e.y - south) / step[1] + _HALO], axis=1)
        for e in (sources, targets)
    )
    rows = int(max(source[:, 2].max(), target[:, 2].max()) + _HALO) // _TILE + 1
    source_keys, source_order = _by_tile(source, rows, _HALO)
    target_keys, target_order = _by_tile(target, rows, 0)
    first = np.flatnonzero(np.diff(target_keys, prepend=-1))
    keys = target_keys[first]
    source_span = [np.searchsorted(source_keys, keys, side) for side in ("left", "right")]
    tiles = np.stack(
        [*np.divmod(keys, rows), *source_span, first, np.r_[first[1:], len(target)]], 1
    )
    tiles = tiles[np.argsort(source_span[0] - source_span[1])]  # busiest first, to balance threads
    weights = np.ascontiguousarray(weights, np.float64)
    rates = np.asarray(rates, np.float64)
    by_rate = np.ones((0, len(rates))) if by_rate is None else np.ascontiguousarray(by_rate)
    ordered = (source, source_order, weights, by_rate, target, target_order)
    tasks = min(_TASKS, 1 + len(sources) // _SOURCES_A_TASK)
    threaded(
        lambda share: _sweep(share, *ordered, rates, stencil.nodes, stencil.spacing, out),
        (tiles[task::tasks].copy() for task in range(tasks)),
    )
    out *= rates / (2 * math.pi * sigma[0] * sigma[1])
    return out


def _by_tile(points: Floats, rows: int, halo: int) -> tuple[Ints, Ints]:
    """Sorted keys of the tiles that each point reaches, and its index; in time order in a tile."""
    keys, index = _tile_keys(points, rows, halo)
    # NumPy's stable sort is a radix sort for 16-bit keys.
    order = np.argsort(keys.astype(np.uint16) if keys.max() < 2**16 else keys, kind="stable")
    return keys[order], index[order]


@compiled
def _tile_keys(points: Floats, rows: int, halo: int) -> tuple[Ints, Ints]:
    keys = np.empty(len(points) * (4 if halo else 1), np.int64)
    index = np.empty_like(keys)
    count = 0
    for j in range(len(points)):
        x, y = int(points[j, 1]), int(points[j, 2])
        for column in range((x - halo) // _TILE, (x + halo) // _TILE + 1):
            for row in range((y - halo) // _TILE, (y + halo) // _TILE + 1):
                keys[count], index[count] = column * rows + row, j
                count += 1
    return keys[:count], index[:count]


@compiled
def _sweep(
    tiles: Ints,
    source: Floats,
    source_order: Ints,
    weights: Floats,
    by_rate: Floats,
    target: Floats,
    target_order: Ints,
    rates: Floats,
    nodes: int,
    spacing: float,
    out: Floats,
) -> None:
    channels = weights.shape[1]
    side = _TILE + nodes
    lattice = np.empty((channels, side, side * len(rates)))  # a row holds (column, rate)
    places = np.empty((2, _QUEUE))  # of the queue, in the lattice's own coordinates
    loads = np.empty((channels, _QUEUE))
    decay = np.empty((len(rates), _QUEUE))
    lattice_decay = np.empty(len(rates))
    factor = np.empty(len(rates))
    taps = np.empty((4, nodes))
    line = np.empty((2, side * len(rates)))
    pairs = np.empty((3, _QUEUE))
    for tile in tiles:
        west, south = tile[0] * _TILE - (nodes // 2 - 1), tile[1] * _TILE - (nodes // 2 - 1)
        cursor = tile[2]
        queued = 0
        filled = False
        now = -np.inf
        for i in target_order[tile[4] : tile[5]]:
            while cursor < tile[3] and source[source_order[cursor], 0] < target[i, 0]:
                j = source_order[cursor]
                now = _advance(now, source[j, 0], rates, factor, decay, queued, lattice_decay)
                if queued == _QUEUE:
                    _fade(lattice, lattice_decay, filled, line[0])
                    _deposit(lattice, places, loads, decay, spacing, taps, line[0])
                    queued = 0
                    filled = True
                places[0, queued], places[1, queued] = source[j, 1] - west, source[j, 2] - south
                for c in range(channels):
                    loads[c, queued] = weights[j, c]
                for a in range(len(rates)):
                    decay[a, queued] = by_rate[j, a] if len(by_rate) else 1.0
                cursor = cursor + 1
                queued = queued + 1
            now = _advance(now, target[i, 0], rates, factor, decay, queued, lattice_decay)
            x, y = target[i, 1] - west, target[i, 2] - south
            _read_queue(out[i], x, y, places, loads, decay, queued, spacing, pairs)
            if filled:
                _read_lattice(out[i], x, y, lattice, lattice_decay, spacing, taps, line)


@inlined
def _advance(
    now: float, then: float, rates: Floats, factor: Floats, decay: Floats, queued: int, rest: Floats
) -> float:
    if queued and then > now:
        for a in range(len(rates)):
            factor[a] = exp(rates[a] * (now - then))
            rest[a] = _flushed(rest[a] * factor[a])
        for a in range(len(rates)):
            step = factor[a]
            for j in range(queued):
                decay[a, j] = _flushed(decay[a, j] * step)
    return then


@inlined
def _flushed(value: float) -> float:
    return value if abs(value) > _NEGLIGIBLE else 0.0


@inlined
def _fade(lattice: Floats, lattice_decay: Floats, filled: bool, line: Floats) -> None:
    """Apply the decay that the lattice has put off; or clear it, for a new tile."""
    if filled:
        for k in range(len(line)):
            line[k] = lattice_decay[k % len(lattice_decay)]
        for c in range(lattice.shape[0]):
            for row in range(lattice.shape[1]):
                for k in range(len(line)):
                    lattice[c, row, k] = _flushed(lattice[c, row, k] * line[k])
    else:
        lattice.fill(0.0)
    lattice_decay.fill(1.0)


@inlined
def _fill_taps(taps: Floats, axis: int, place: float, spacing: float) -> int:
    """Half-Gaussian weights of the nodes around `place`; returns the first node."""
    first = math.floor(place) - (taps.shape[1] // 2 - 1)
    scale = math.sqrt(spacing * math.sqrt(2 / math.pi))  # a pair of them sums to exp(-d² / 2)
    for k in range(taps.shape[1]):
        taps[axis, k] = scale * exp(-(((first + k - place) * spacing) ** 2))
    return first


@inlined
def _deposit(
    lattice: Floats,
    places: Floats,
    loads: Floats,
    decay: Floats,
    spacing: float,
    taps: Floats,
    line: Floats,
) -> None:
    nodes = taps.shape[1]
    side = lattice.shape[1]
    rates = len(decay)
    for j in range(_QUEUE):
        column = _fill_taps(taps, 0, places[0, j], spacing)
        row = _fill_taps(taps, 1, places[1, j], spacing)
        low, high = max(0, -column), min(nodes, side - column)  # halo sources overhang
        for k in range(high - low):
            for a in range(rates):
                line[np.uint64(k * rates + a)] = taps[0, np.uint64(low + k)] * decay[a, j]
        # Unsigned indices spare the check for negative ones, which would stop vectorisation.
        start = np.uint64((column + low) * rates)
        for c in range(len(loads)):
            if loads[c, j] != 0:
                for r in range(max(0, row), min(side, row + nodes)):
                    height = taps[1, r - row] * loads[c, j]
                    for k in range((high - low) * rates):
                        lattice[c, r, start + np.uint64(k)] += height * line[k]


@inlined
def _read_queue(
    out: Floats,
    x: float,
    y: float,
    places: Floats,
    loads: Floats,
    decay: Floats,
    queued: int,
    spacing: float,
    pairs: Floats,
) -> None:
    for j in range(queued):
        dx2 = ((places[0, j] - x) * spacing) ** 2
        dy2 = ((places[1, j] - y) * spacing) ** 2
        near = exp(-0.5 * (dx2 + dy2))
        pairs[0, j], pairs[1, j], pairs[2, j] = near, near * (dx2 - 1), near * (dy2 - 1)
    for d in range(len(out)):
        for c in range(len(loads)):
            for a in range(len(decay)):
                total = 0.0
                for j in range(queued):
                    total += pairs[d, j] * loads[c, j] * decay[a, j]
                out[d, c, a] = total


@inlined
def _read_lattice(
    out: Floats,
    x: float,
    y: float,
    lattice: Floats,
    lattice_decay: Floats,
    spacing: float,
    taps: Floats,
    line: Floats,
) -> None:
    nodes = taps.shape[1]
    rates = len(lattice_decay)
    slopes = len(out) > 1
    column, row = _fill_taps(taps, 0, x, spacing), _fill_taps(taps, 1, y, spacing)
    if slopes:  # by the heat equation, d / d log(sigma) is sigma² times the second derivative
        for k in range(nodes):
            taps[2, k] = taps[0, k] * (4 * ((column + k - x) * spacing) ** 2 - 2)
            taps[3, k] = taps[1, k] * (4 * ((row + k - y) * spacing) ** 2 - 2)
    start = np.uint64(column * rates)
    for c in range(len(lattice)):
        for d in range(2 if slopes else 1):
            line[d, : nodes * rates] = 0.0
            for r in range(0, nodes, 4):
                w0 = taps[1 + 2 * d, r]
                w1 = taps[1 + 2 * d, r + 1]
                w2 = taps[1 + 2 * d, r + 2]
                w3 = taps[1 + 2 * d, r + 3]
                for k in range(nodes * rates):
                    at = start + np.uint64(k)
                    low = w0 * lattice[c, row + r, at] + w1 * lattice[c, row + r + 1, at]
                    high = w2 * lattice[c, row + r + 2, at] + w3 * lattice[c, row + r + 3, at]
                    line[d, k] += low + high
        for a in range(rates):
            value = slope_x = slope_y = 0.0
            for k in range(nodes):
                at = np.uint64(k * rates + a)
                value += taps[0, k] * line[0, at]
                if slopes:
                    slope_x += taps[2, k] * line[0, at]
                    slope_y += taps[0, k] * line[1, at]
            out[0, c, a] += value * lattice_decay[a]
            if slopes:
                out[1, c, a] += slope_x * lattice_decay[a]
                out[2, c, a] += slope_y * lattice_decay[a]
