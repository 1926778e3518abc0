"""How much of each event's spatial kernel falls in each cell, never as an N x H x W tensor."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.kernels.backends.blocked import recomputed
from convhawkes.kernels.backends.compiled import compiled, exp, inlined, threaded
from convhawkes.kernels.tensors import chunk_values

_TAIL = 6.0  # widths beyond which a Gaussian is dropped
_WIDEST_WINDOW = 14  # cells; a wider footprint goes through a lattice
_NODES, _SPACING = 14, 0.58  # that lattice's stencil, and its spacing in widths
_EVENTS_A_TASK = 4000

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
        x, y, (x_edges, y_edges), on_nodes = data
        ctx.weights = np.ascontiguousarray(weights.detach().numpy())
        ctx.places = (x, y)
        ctx.cells = (sigma.detach().numpy(), x_edges, y_edges, on_nodes)
        shape = (len(y_edges) - (not on_nodes), len(x_edges) - (not on_nodes), weights.shape[1])

        def scatter(share: slice) -> Floats:
            image = np.zeros(shape)
            _scatter(x[share], y[share], ctx.weights[share], *ctx.cells, image)
            return image

        return torch.from_numpy(sum(threaded(scatter, _shares(len(x))))).permute(2, 0, 1)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        image = gradients[0].permute(1, 2, 0).contiguous().numpy()
        x, y = ctx.places
        read = np.zeros((len(x), 3, image.shape[2]))
        threaded(lambda s: _gather(x[s], y[s], image, *ctx.cells, read[s]), _shares(len(x)))
        by_sigma = np.einsum("nk,ndk->d", ctx.weights, read[:, 1:]) / ctx.cells[0]
        return torch.from_numpy(read[:, 0]), torch.from_numpy(by_sigma), *(None,) * 4


def _shares(count: int) -> list[slice]:
    """Pieces for threads. They depend on the count alone, so the sum's rounding does too."""
    size = max(_EVENTS_A_TASK, -(-count // 4))
    return [slice(low, low + size) for low in range(0, max(count, 1), size)]


@inlined
def _cell_of(place: float, edges: Floats) -> int:
    """The cell that holds a place, or the nearest. Edges are mostly even: guess, then walk."""
    last = len(edges) - 2
    cell = int(min(max((place - edges[0]) / (edges[-1] - edges[0]) * (last + 1), 0), last))
    while cell > 0 and edges[cell] > place:
        cell -= 1
    while cell < last and edges[cell + 1] <= place:
        cell += 1
    return cell


@inlined
def _window(
    centre: float, sigma: float, edges: Floats, on_nodes: bool, taps: Floats
) -> tuple[int, int]:
    """Fill taps[0] with masses and taps[1] with their slopes in log sigma; return first, count."""
    if on_nodes:
        step = edges[1] - edges[0]
        nearest = math.floor((centre - edges[0]) / step) - (_NODES // 2 - 1)
        first, stop = max(nearest, 0), min(nearest + _NODES, len(edges))
        for k in range(stop - first):
            z = (edges[0] + (first + k) * step - centre) / sigma
            taps[0, k] = exp(-0.5 * z * z) * step / (sigma * math.sqrt(2 * math.pi))
        return first, stop - first
    first = _cell_of(centre - _TAIL * sigma, edges)
    count = -1
    below = 0.0
    below_slope = 0.0
    for edge in range(first, len(edges)):
        z = (edges[edge] - centre) / sigma
        cdf = 1.0 if z > 0 else 0.0
        slope = 0.0
        if abs(z) < _TAIL:
            cdf = 0.5 * math.erfc(-z / math.sqrt(2))
            slope = -z * exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        if count >= 0:
            taps[0, count], taps[1, count] = cdf - below, slope - below_slope
        count = count + 1
        below = cdf
        below_slope = slope
        if z >= _TAIL:
            break
    return first, count


@compiled
def _scatter(
    x: Floats,
    y: Floats,
    weights: Floats,
    sigma: Floats,
    x_edges: Floats,
    y_edges: Floats,
    on_nodes: bool,
    image: Floats,
) -> None:
    across, up = np.zeros((2, len(x_edges))), np.zeros((2, len(y_edges)))
    channels = weights.shape[1]
    flat = image.reshape(len(image), -1)
    line = np.empty(flat.shape[1])
    for j in range(len(x)):
        column, columns = _window(x[j], sigma[0], x_edges, on_nodes, across)
        row, rows = _window(y[j], sigma[1], y_edges, on_nodes, up)
        for q in range(columns):
            for k in range(channels):
                line[np.uint64(q * channels + k)] = across[0, q] * weights[j, k]
        start = np.uint64(column * channels)
        for r in range(rows):
            height = up[0, r]
            for k in range(columns * channels):
                flat[row + r, start + np.uint64(k)] += height * line[k]


@compiled
def _gather(
    x: Floats,
    y: Floats,
    image: Floats,
    sigma: Floats,
    x_edges: Floats,
    y_edges: Floats,
    on_nodes: bool,
    out: Floats,
) -> None:
    across, up = np.zeros((2, len(x_edges))), np.zeros((2, len(y_edges)))
    for j in range(len(x)):
        column, columns = _window(x[j], sigma[0], x_edges, on_nodes, across)
        row, rows = _window(y[j], sigma[1], y_edges, on_nodes, up)
        for k in range(image.shape[2]):
            for r in range(rows):
                value = slope = 0.0
                for q in range(columns):
                    pixel = image[np.uint64(row + r), np.uint64(column + q), k]
                    value += across[0, q] * pixel
                    slope += across[1, q] * pixel
                out[j, 0, k] += up[0, r] * value
                out[j, 1, k] += up[0, r] * slope
                out[j, 2, k] += up[1, r] * value
