"""Exponential-times-Gaussian sums over earlier events, compiled, in time linear in their number.

The method is in `stencil.py`. A tile's lattice stays in cache, with one sum per rate at each node.
The latest sources wait in a queue and are summed exactly, until that has cost as much as decaying
("fading") every node would. So sparse tiles never use the lattice, and long histories seldom fade.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.compiled import bare, bare_inlined, threaded, without_subnormals
from convhawkes.kernels.backends.lanes import BYTES, exp_minus, load, prefetch, repeat, store, zeros
from convhawkes.kernels.backends.stencil import FINE, Stencil
from convhawkes.kernels.backends.tiles import TILE, Filed, by_tile

_QUEUE = 512  # the most sources that are summed exactly
_BATCH = 2048  # sources added up separately before they join the lattice, to limit rounding
_TAPS = 16  # room for a stencil's weights (taps) along one axis
_AHEAD = 12  # how many events ahead to prefetch
_TASKS = 8  # the most pieces that a sum is cut into, for threads
_EVENTS_A_TASK = 4000  # events that justify one more piece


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
    lanes = BYTES // stencil.dtype.itemsize
    groups = -(-len(rates) // lanes)

    def padded(values: Floats) -> Floats:
        room = _aligned(stencil, *values.shape[:-1], groups * lanes)
        room[..., : len(rates)] = values
        return room.ravel()

    shape = (3 if slopes else 1, weights.shape[1], groups)
    out = _aligned(stencil, len(targets), *shape[:2], groups * lanes)
    if not len(sources) or not len(targets):
        return out[..., : len(rates)]
    nodes_per_km = 1 / stencil.spacing / sigma
    frame = tuple(map(float, (targets.x.min(), targets.y.min(), *nodes_per_km)))
    tiles, source, target = by_tile(sources, targets, frame, stencil.halo)
    by_rate = np.empty((0, len(rates))) if by_rate is None else by_rate
    loads = np.ascontiguousarray(weights, np.float64).ravel(), padded(by_rate)
    kernel = padded(rates), padded(rates / (2 * math.pi * sigma[0] * sigma[1]))
    nodes = tuple(range(stencil.nodes))  # Numba knows a tuple's length, and unrolls by it
    layout = tiles, source, target, frame, nodes, stencil.spacing, shape

    def sweep(jobs: tuple[int, int]) -> None:
        with without_subnormals():
            _sweep(*jobs, *layout, *loads, *kernel, *_workspace(stencil), out.ravel())

    threaded(sweep, _shares(source, target, shape[1] * groups))
    return out[..., : len(rates)]


def _aligned(stencil: Stencil, *shape: int) -> Floats:
    """Zeros that start on a cache line, as torch's do and NumPy's need not."""
    return torch.zeros(shape, dtype=stencil.dtype, device="cpu").numpy()


def _workspace(stencil: Stencil) -> tuple[Floats, ...]:
    lanes = BYTES // stencil.dtype.itemsize
    side = TILE + stencil.nodes
    lattice, batch = _aligned(stencil, 2, (side + 2) * (side + stencil.nodes) * lanes)
    queue = _aligned(stencil, 2 * _QUEUE * lanes)  # each source's load, and decay since the last
    pairs = _aligned(stencil, 5 * _QUEUE)  # x, y, and a target's three weights
    taps = _aligned(stencil, 5 * _TAPS)  # x, y, their slopes, and the nodes' numbers
    taps[4 * _TAPS :] = np.arange(_TAPS)
    return lattice, batch, queue, pairs, taps


def _shares(source: Filed, target: Filed, jobs_a_tile: int) -> list[tuple[int, int]]:
    """Ranges of jobs with about equal numbers of events. A job is a tile, channel and group."""
    events = source.starts + target.starts
    tasks = min(_TASKS, 1 + events[-1] * jobs_a_tile // _EVENTS_A_TASK)
    cuts = np.interp(np.linspace(0, events[-1], tasks + 1), events, np.arange(len(events)))
    jobs = np.unique((cuts * jobs_a_tile).round().astype(int)).tolist()
    return list(pairwise(jobs))


@bare
def _sweep(
    first_job: int,
    last_job: int,
    tiles: Ints,
    source: Filed,
    target: Filed,
    frame: Any,
    nodes: Any,
    spacing: float,
    shape: Any,
    weights: Floats,
    by_rate: Floats,
    rates: Floats,
    heights: Floats,
    lattice: Floats,
    batch: Floats,
    queue: Floats,
    pairs: Floats,
    taps: Floats,
    out: Floats,
) -> None:
    outputs, channels, groups = shape
    lanes = BYTES // out.itemsize
    patience = (TILE + len(nodes)) ** 2  # pairs that cost about as much as a fade
    for job in range(first_job, last_job):
        tile = job // (channels * groups)
        channel = job // groups % channels
        group = job % groups
        rate = load(rates, group * lanes)
        west = tiles[tile, 0] * TILE
        south = tiles[tile, 1] * TILE
        # The lattice holds the sources before `settled`, and the queue those from there to `seen`.
        settled = source.starts[tile]
        seen = settled
        faded = latest = -np.inf
        queued = spent = np.int64(0)  # not a literal, for which Numba would compile again
        for position in range(target.starts[tile], target.starts[tile + 1]):
            i = target.order[position]
            _fetch(target, position)
            stop = seen
            while stop < source.starts[tile + 1] and source.t[source.order[stop]] < target.t[i]:
                soon = _fetch(source, stop)
                prefetch(weights, soon * channels + channel)
                prefetch(by_rate, (soon * groups + group) * lanes if len(by_rate) else 0)
                stop += 1
            settling = spent > patience or queued + stop - seen > _QUEUE
            if settling:
                seen = settled
                latest = source.t[source.order[stop - 1]]
            for next_one in range(seen, stop):
                j = source.order[next_one]
                weight = weights[j * channels + channel]
                if weight != 0:
                    mass = zeros(out) + weight
                    if len(by_rate):
                        mass = mass * load(by_rate, (j * groups + group) * lanes)
                    x = (source.x[j] - frame[0]) * frame[2] - west
                    y = (source.y[j] - frame[1]) * frame[3] - south
                    decay = exp_minus(rate * abs(source.t[j] - latest))
                    if settling:
                        _deposit(batch, x, y, mass * decay, nodes, spacing, taps)
                    else:
                        pairs[queued] = x
                        pairs[_QUEUE + queued] = y
                        store(queue, 2 * queued * lanes, mass)
                        store(queue, (2 * queued + 1) * lanes, decay)
                        latest = source.t[j]
                        queued += 1
                if settling and (stop - 1 - next_one) % _BATCH == 0:
                    _fade_and_add(lattice, exp_minus(rate * (latest - faded)), batch, nodes)
                    faded = latest
            seen = stop
            if settling:
                settled = stop
                queued = spent = np.int64(0)
            spent += queued

            x = (target.x[i] - frame[0]) * frame[2] - west
            y = (target.y[i] - frame[1]) * frame[3] - south
            _weigh_queue(pairs, queued, x, y, spacing)
            filled = faded > -np.inf
            if filled:
                _fill_taps(taps, x, y, nodes, spacing, outputs > 1)
            height = load(heights, group * lanes) * exp_minus(rate * (target.t[i] - latest))
            for output in range(outputs):
                total = _read(lattice, x, y, nodes, taps, output) if filled else zeros(out)
                for k in range(queued):
                    near = repeat(pairs, (2 + output) * _QUEUE + k)
                    mass = near * load(queue, 2 * k * lanes)
                    total = total * load(queue, (2 * k + 1) * lanes) + mass
                row = (i * outputs + output) * channels + channel
                store(out, (row * groups + group) * lanes, total * height)


@bare_inlined
def _fetch(events: Filed, position: int) -> int:
    """Prefetch an event that will soon be needed, as a tile's events lie scattered in memory."""
    soon = events.order[min(position + _AHEAD, len(events.order) - 1)]
    prefetch(events.t, soon)
    prefetch(events.x, soon)
    prefetch(events.y, soon)
    return soon


@bare_inlined
def _node(column: int, row: int, nodes: Any, lattice: Floats) -> int:
    """A node's flat index. Rows are padded, so that stencils in the halo can overhang."""
    return ((row + 1) * (TILE + 2 * len(nodes)) + column) * (BYTES // lattice.itemsize)


@bare_inlined
def _fill_taps(taps: Floats, x: float, y: float, nodes: Any, spacing: float, slopes: bool) -> None:
    """Write the stencil's weights around (x, y): a Gaussian of half the variance on each axis."""
    scale = math.sqrt(spacing * math.sqrt(2 / math.pi))  # a pair of them sums to exp(-d² / 2)
    for k in range(0, 2 * _TAPS, BYTES // taps.itemsize):
        place = x if k < _TAPS else y
        centre = place - math.floor(place) + (len(nodes) // 2 - 1)
        offset = (load(taps, 4 * _TAPS + k % _TAPS) - centre) * spacing
        tap = exp_minus(offset * offset) * scale
        store(taps, k, tap)
        if slopes:  # by the heat equation, d / d log(sigma) is sigma² times the second derivative
            store(taps, 2 * _TAPS + k, tap * (offset * offset * 4 - 2))


@bare_inlined
def _deposit(
    batch: Floats, x: float, y: float, mass: Any, nodes: Any, spacing: float, taps: Floats
) -> None:
    _fill_taps(taps, x, y, nodes, spacing, np.bool_(False))  # a literal would compile again
    south = math.floor(y)
    for row in range(max(south, 0), min(south + len(nodes), TILE + len(nodes))):
        height = mass * repeat(taps, _TAPS + row - south)
        for k in range(len(nodes)):
            at = _node(math.floor(x) + k, row, nodes, batch)
            store(batch, at, load(batch, at) + height * repeat(taps, k))


@bare_inlined
def _fade_and_add(lattice: Floats, decay: Any, batch: Floats, nodes: Any) -> None:
    for row in range(TILE + len(nodes)):
        for column in range(TILE + len(nodes)):
            at = _node(column, row, nodes, lattice)
            store(lattice, at, load(lattice, at) * decay + load(batch, at))
            store(batch, at, zeros(batch))


@bare_inlined
def _read(lattice: Floats, x: float, y: float, nodes: Any, taps: Floats, output: int) -> Any:
    across = 2 * _TAPS if output == 1 else 0
    up = 3 * _TAPS if output == 2 else _TAPS
    total = zeros(lattice)
    for row in range(len(nodes)):
        line = zeros(lattice)
        for k in range(len(nodes)):
            at = _node(math.floor(x) + k, math.floor(y) + row, nodes, lattice)
            line = line + load(lattice, at) * repeat(taps, across + k)
        total = total + line * repeat(taps, up + row)
    return total


@bare_inlined
def _weigh_queue(pairs: Floats, queued: int, x: float, y: float, spacing: float) -> None:
    """Each queued source's Gaussian at (x, y), and its derivatives in the two log widths."""
    for k in range(0, queued, BYTES // pairs.itemsize):
        dx = (load(pairs, k) - x) * spacing
        dy = (load(pairs, _QUEUE + k) - y) * spacing
        near = exp_minus((dx * dx + dy * dy) * 0.5)
        store(pairs, 2 * _QUEUE + k, near)
        store(pairs, 3 * _QUEUE + k, near * (dx * dx - 1))
        store(pairs, 4 * _QUEUE + k, near * (dy * dy - 1))
