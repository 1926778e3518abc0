"""Integrals of each event's spatial kernel over cells, never held as an N x H x W tensor."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.kernels.backends.blocked import recomputed
from convhawkes.kernels.backends.compiled import bare, bare_inlined, threaded
from convhawkes.kernels.tensors import chunk_values

_TAIL = 6.0  # widths beyond which a Gaussian is dropped
_WIDEST_WINDOW = 14  # cells; a wider footprint goes through a lattice
_NODES, _SPACING = 14, 0.58  # that lattice's stencil, and its spacing in widths
_EVENTS_A_TASK = 4000  # the fewest events worth a thread
_ROOT_TWO_PI = math.sqrt(2 * math.pi)

Edges = tuple[Floats, Floats]  # x and y, increasing
# (centres (n,), axis) -> the mass of each centre's kernel in each cell along that axis, (n, cells)
AxisMass = Callable[[Tensor, int], Tensor]


def separable_spread(x: Floats, y: Floats, weights: Tensor, mass: AxisMass, cells: int) -> Tensor:
    """out[k] = rows.T @ diag(weights[:, k]) @ columns, as (K, H, W), in pure torch.

    `cells`, the larger of H and W, sizes the blocks.
    """
    places = torch.as_tensor(np.stack([x, y]), device=weights.device)

    def one_block(place: Tensor, weight: Tensor) -> Tensor:
        return (weight.T[:, None] * mass(place[1], 1).T) @ mass(place[0], 0)

    size = max(1, chunk_values(weights.device) // (cells * weights.shape[1]))
    blocks = zip(places.split(size, dim=1), weights.split(size), strict=True)
    return reduce(torch.add, (recomputed(one_block, *block) for block in blocks))


def gaussian_spread(x: Floats, y: Floats, weights: Tensor, sigma: Tensor, edges: Edges) -> Tensor:
    """Gaussians of width `sigma` (2,) and masses `weights` (N, K) on cells, (K, H, W); CPU only.

    Each event touches a bounded number of cells or nodes. Differentiable in both tensors.
    """
    width = sigma.detach().numpy()
    cells = np.array([len(e) - 1 for e in edges])
    window = np.minimum(2 * _TAIL * width * cells / [e[-1] - e[0] for e in edges], cells)
    if window.min() <= _WIDEST_WINDOW:
        return _Spread.apply(weights, sigma, x, y, edges, False)
    # Half the variance carries each event to nearby nodes; the other half, all that sigma's
    # gradient sees, carries the nodes to the cells.
    step = _SPACING * width
    margin = _TAIL * width
    x_nodes, y_nodes = (
        np.arange(e[0] - margin[axis], e[-1] + margin[axis], step[axis])
        for axis, e in enumerate(edges)
    )
    half = sigma.detach() / math.sqrt(2)
    on_nodes = _Spread.apply(weights, half, x, y, (x_nodes, y_nodes), True)
    rest = (sigma**2 - half**2).sqrt()
    columns, rows = (
        torch.special.ndtr(torch.from_numpy(edges[axis] - nodes[:, None]) / rest[axis]).diff(dim=1)
        for axis, nodes in enumerate((x_nodes, y_nodes))
    )
    return rows.T @ on_nodes @ columns


class _Spread(torch.autograd.Function):
    """Scatter onto cells between `edges`; or, with `on_nodes`, onto evenly spaced nodes."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, sigma: Tensor, *data: Any) -> Tensor:
        x, y, edges, on_nodes = data
        ctx.weights = np.ascontiguousarray(weights.detach().numpy())
        ctx.places = np.ascontiguousarray(x), np.ascontiguousarray(y)
        ctx.cells = (*map(np.ascontiguousarray, (sigma.detach().numpy(), *edges)), on_nodes)
        rows, columns = (len(edges[axis]) - (not on_nodes) for axis in (1, 0))

        def scatter(share: slice) -> Floats:
            image = np.zeros((rows, columns * weights.shape[1]))
            _transfer(ctx, share, image, np.empty((0, 3, 0)))
            return image

        image = sum(threaded(scatter, _shares(len(x))))
        return torch.from_numpy(image).view(rows, columns, weights.shape[1]).permute(2, 0, 1)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        image = gradients[0].permute(1, 2, 0).flatten(1).contiguous().numpy()
        events, channels = ctx.weights.shape
        read = np.zeros((events, 3, channels))
        threaded(lambda share: _transfer(ctx, share, image, read[share]), _shares(events))
        by_sigma = np.einsum("nk,ndk->d", ctx.weights, read[:, 1:]) / ctx.cells[0]
        return torch.from_numpy(read[:, 0]), torch.from_numpy(by_sigma), *(None,) * 4


def _transfer(ctx: Any, share: slice, image: Floats, read: Floats) -> None:
    x, y = ctx.places
    taps = np.zeros((2, 2, max(map(len, ctx.cells[1:3]))))
    line = np.empty(image.shape[1])
    _scatter_or_gather(x[share], y[share], ctx.weights[share], *ctx.cells, image, read, *taps, line)


def _shares(count: int) -> list[slice]:
    """Split events among threads by their number alone, so that rounding is reproducible."""
    size = max(_EVENTS_A_TASK, -(-count // 4))
    return [slice(low, low + size) for low in range(0, max(count, 1), size)]


@bare_inlined
def _window(
    centre: float, sigma: float, edges: Floats, on_nodes: bool, taps: Floats
) -> tuple[int, int]:
    """Fill taps[0] with masses, and taps[1] with their slopes in log sigma.

    Returns the first cell or node, and their number.
    """
    last = len(edges) - 1
    step = (edges[last] - edges[0]) / last
    if on_nodes:
        nearest = math.floor((centre - edges[0]) / step) - (_NODES // 2 - 1)
        first = max(nearest, 0)
        count = min(nearest + _NODES, last + 1) - first
        # A Gaussian's ratios from node to node fall geometrically, which spares the exponentials.
        z = (edges[0] + first * step - centre) / sigma
        pitch = step / sigma
        mass = math.exp(-0.5 * z * z) * pitch / _ROOT_TWO_PI
        ratio = math.exp(-pitch * (z + 0.5 * pitch))
        fall = math.exp(-pitch * pitch)
        for k in range(count):
            taps[0, k] = mass
            mass *= ratio
            ratio *= fall
        return first, count
    # Edges are mostly even: guess the cell where the footprint begins, and walk back if need be.
    begins = centre - _TAIL * sigma
    first = int(min(max((begins - edges[0]) / step, 0.0), last - 1.0))
    while first > 0 and edges[first] > begins:
        first -= 1
    count = -1
    below = 0.0
    below_slope = 0.0
    for edge in range(first, last + 1):
        z = (edges[edge] - centre) / sigma
        cdf = 1.0 if z > 0 else 0.0
        slope = 0.0
        if z <= -_TAIL and edge < last:
            first = edge
            count = -1
        elif abs(z) < _TAIL:
            cdf = 0.5 * math.erfc(-z / math.sqrt(2))
            slope = -z * math.exp(-0.5 * z * z) / _ROOT_TWO_PI
        if count >= 0:
            taps[0, count] = cdf - below
            taps[1, count] = slope - below_slope
        count += 1
        below = cdf
        below_slope = slope
        if z >= _TAIL:
            break
    return first, count


@bare
def _scatter_or_gather(
    x: Floats,
    y: Floats,
    weights: Floats,
    sigma: Floats,
    x_edges: Floats,
    y_edges: Floats,
    on_nodes: bool,
    image: Floats,
    read: Floats,
    across: Floats,
    up: Floats,
    line: Floats,
) -> None:
    """Add the events to `image` (H, W K); or, given `read` (N, 3, K), read it and its slopes."""
    channels = weights.shape[1]
    for j in range(len(x)):
        column, columns = _window(x[j], sigma[0], x_edges, on_nodes, across)
        row, rows = _window(y[j], sigma[1], y_edges, on_nodes, up)
        # Unsigned indices spare the check for negative ones, which would stop vectorisation.
        start = np.uint64(column * channels)
        for k in range(channels):
            if len(read):
                for r in range(rows):
                    value = 0.0
                    slope = 0.0
                    for q in range(columns):
                        pixel = image[row + r, start + np.uint64(q * channels + k)]
                        value += across[0, q] * pixel
                        slope += across[1, q] * pixel
                    read[j, 0, k] += up[0, r] * value
                    read[j, 1, k] += up[0, r] * slope
                    read[j, 2, k] += up[1, r] * value
            else:
                for q in range(columns):
                    line[np.uint64(q * channels + k)] = across[0, q] * weights[j, k]
        for r in range(0 if len(read) else rows):
            height = up[0, r]
            for k in range(columns * channels):
                image[row + r, start + np.uint64(k)] += height * line[k]
