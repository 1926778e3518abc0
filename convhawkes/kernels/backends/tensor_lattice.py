"""The lattice sums in tensor operations: linear in the events, differentiable, on any device.

The sources are listed by tile and then by time, and the list is cut into blocks. A target sums the
sources of its own block pair by pair, and reads all earlier ones from the lattice as it stood when
that block began. Only one tile can straddle two blocks, so one lattice is all that is carried.
Each step is a batched matrix product over a chunk of blocks. `stencil.py` explains the lattice.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import threshold

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.blocked import recomputed
from convhawkes.kernels.backends.stencil import Stencil
from convhawkes.kernels.tensors import chunk_values, on_host, to_device

_TILE = 32  # nodes on a side; at least two halos, so that a source reaches four tiles at most
_BLOCK = 128  # sources in a block
_MOST_BLOCKS = 2048  # in a chunk, as carrying the lattice through one is quadratic in them
_FAINTEST = 1e-10  # smaller factors become 0, so that a product of three is never subnormal


class _Blocks(NamedTuple):
    """K blocks of B sources."""

    t: Tensor  # (K, B) days, float64
    place: Tensor  # (K, B, 2) nodes from the corner of the tile's lattice
    tile: Tensor  # (K, B)
    weights: Tensor  # (K, B, C)
    by_rate: Tensor  # (K, B, A), or (K, B, 1)


class _Rows(NamedTuple):
    """R rows of up to W targets that share a block."""

    block: Tensor  # (R,) within the chunk
    t: Tensor  # (R, W)
    place: Tensor  # (R, W, 2)
    span: Tensor  # (R, W, 2) the range of its tile's earlier sources, from the block's start


def tensor_lattice_sums(
    sources: Events,
    targets: Events,
    weights: Tensor,
    rates: Tensor,
    sigma: Tensor,
    stencil: Stencil,
    by_rate: Tensor | None = None,
) -> Tensor:
    """As `pair_sums`. The host reads `sigma` once, and never waits for the device again."""
    channels = weights.shape[1]
    if not len(sources) or not len(targets):
        return rates.new_zeros(len(targets), channels, len(rates), dtype=stencil.dtype)
    step = stencil.spacing * on_host(sigma)
    source, target = (
        (np.c_[events.x, events.y] - [targets.x.min(), targets.y.min()]) / step
        for events in (sources, targets)
    )
    listed, tile, target_tile, corners = _by_tile(source, target, stencil.halo)
    margin = stencil.nodes // 2 - 1
    source = (source[listed] - corners[tile] + margin).astype(np.float32)
    target = (target - corners[target_tile] + margin).astype(np.float32)

    # Ties are settled here: a target's span ends before the sources of its own time.
    earlier = np.searchsorted(sources.t, targets.t)
    order = np.argsort(target_tile, kind="stable")
    bounds = target_tile[order] * len(sources) + np.stack([0 * earlier, earlier[order]])
    span = np.searchsorted(tile * len(sources) + listed, bounds).T
    block, rows, slots = _into_rows(span[:, 1] // _BLOCK)
    span = span[rows] - _BLOCK * block[:, None, None]

    side = _TILE + stencil.nodes
    loads = channels * len(rates)
    largest = max(side * _BLOCK * loads, rows.shape[1] * _BLOCK * len(rates))
    size = int(np.clip(chunk_values(rates.device) // largest, 1, _MOST_BLOCKS))
    block, entries, block_counts, row_counts = _into_chunks(block, size)
    entries = entries.clip(0, len(listed) - 1)
    rows = order[rows]

    on_device = partial(to_device, like=rates)
    index = on_device(listed[entries])
    by_rate = weights.new_ones(len(weights), 1) if by_rate is None else by_rate
    blocks = _Blocks(
        on_device(sources.t[listed[entries]]),
        on_device(source[entries]),
        on_device(tile[entries]),
        weights.float()[index],
        by_rate.float()[index],
    )
    readers = _Rows(*map(on_device, (block, targets.t[rows], target[rows], span.astype(np.int32))))
    slot = np.empty_like(slots)
    slot[order] = slots
    wanted = on_device(slot)
    spacing = on_device(step) / sigma

    lattice = rates.new_zeros(len(rates), side, side * channels, dtype=torch.float32)
    pieces = []
    block_chunks = map(_Blocks, *(column.split(block_counts) for column in blocks))
    row_chunks = map(_Rows, *(column.split(row_counts) for column in readers))
    for chunk in zip(block_chunks, row_chunks, strict=True):
        piece, lattice = recomputed(_one_chunk, lattice, *chunk, rates, spacing)
        pieces.append(piece)
    heights = rates / (2 * math.pi * sigma[0] * sigma[1])
    return torch.cat(pieces)[wanted].to(stencil.dtype) * heights.to(stencil.dtype)


def _by_tile(source: Floats, target: Floats, halo: int) -> tuple[Ints, Ints, Ints, Floats]:
    """The sources that reach targets, and their tiles; the targets' tiles; the tiles' corners."""
    target_cells = (target // _TILE).astype(np.int64)
    low, high = ((source + reach) // _TILE for reach in (-halo, halo))
    rows = target_cells[:, 1].max() + 1
    keys, target_tile = np.unique(target_cells @ [rows, 1], return_inverse=True)
    entries = []
    for shift in ((0, 0), (0, 1), (1, 0), (1, 1)):
        cells = low + shift
        reached = np.flatnonzero(((cells <= high) & (cells >= 0)).all(1) & (cells[:, 1] < rows))
        key = cells[reached].astype(np.int64) @ [rows, 1]
        tile = np.searchsorted(keys, key).clip(max=len(keys) - 1)
        entries.append((tile * len(source) + reached)[keys[tile] == key])
    # One more, in no target's tile, so that the list is never empty.
    entries.append(np.array([len(keys) * len(source)]))
    tile, listed = np.divmod(np.sort(np.concatenate(entries)), len(source))
    corners = np.zeros((len(keys) + 1, 2))
    corners[target_tile] = _TILE * target_cells
    return listed, tile, target_tile, corners


def _into_rows(block: Ints) -> tuple[Ints, Ints, Ints]:
    """Pack targets (sorted by block) in rows: each row's block and targets; each target's slot."""
    blocks, first, counts = np.unique(block, return_index=True, return_counts=True)
    width = int(np.clip(counts.mean() / 2, 1, _BLOCK))
    rows = -(-counts // width)
    slots = np.arange(len(block)) + np.repeat(width * (rows.cumsum() - rows) - first, counts)
    members = np.zeros(rows.sum() * width, np.int64)  # an unused slot's sum is never read
    members[slots] = np.arange(len(block))
    return blocks.repeat(rows), members.reshape(-1, width), slots


def _into_chunks(block: Ints, size: int) -> tuple[Ints, Ints, list[int], list[int]]:
    """Cut the work into chunks of up to `size` blocks and rows together.

    A chunk also lists the block before its first, which gives the time of the incoming lattice,
    and the one that the next chunk begins in. Returns each row's block within its chunk, the
    blocks' entries (K, B), and the numbers of blocks and rows in each chunk.
    """
    position = block + np.arange(len(block))  # of each row, among blocks and rows together
    cuts = np.r_[0 : position[-1] + 1 : size, position[-1] + 1]
    first_rows = np.searchsorted(position, cuts)
    first_blocks = cuts - first_rows
    row_counts = np.diff(first_rows)
    listed = [np.arange(low - 1, high + 1) for low, high in pairwise(first_blocks)]
    entries = np.concatenate(listed)[:, None] * _BLOCK + np.arange(_BLOCK)
    within = block - first_blocks[:-1].repeat(row_counts)
    return within, entries, [len(chunk) for chunk in listed], row_counts.tolist()


def _one_chunk(
    lattice: Tensor, blocks: _Blocks, rows: _Rows, rates: Tensor, spacing: Tensor
) -> tuple[Tensor, Tensor]:
    """The rows' sums (R W, C, A), and the lattice (A, side, side C) for the next chunk."""
    rates = rates.float()
    spacing = spacing.float()
    lattices = _carry(lattice, blocks, rates, spacing)
    sums = _read(lattices, blocks, rows, rates, spacing) + _pairs(blocks, rows, rates, spacing)
    return sums.flatten(1, 2).permute(1, 2, 0), lattices[:, -1].clone()


def _carry(lattice: Tensor, blocks: _Blocks, rates: Tensor, spacing: Tensor) -> Tensor:
    """The lattice as each block but the first begins: (A, K - 1, side, side C)."""
    t, place, tile, weights, by_rate = (column[1:-1] for column in blocks)
    across, up = _taps(place, spacing, lattice.shape[1])
    decay = _decay(t[:, -1:] - t, rates) * (tile == tile[:, -1:]) * by_rate.permute(2, 0, 1)
    lines = (across[..., None] * weights[:, :, None]).flatten(2)
    deposits = (up.mT * decay[:, :, None]).transpose(0, 1).flatten(1, 2) @ lines
    deposits = deposits.unflatten(1, lattice.shape[:2]).transpose(0, 1)

    ends = blocks.t[:-1, -1]
    tiles = blocks.tile[:-1, -1]
    kept = _decay(ends[:, None] - ends, rates) * (tiles[:, None] == tiles).tril()
    lattices = kept @ torch.cat([lattice[:, None], deposits], dim=1).flatten(2)
    values = lattices.detach()  # flushed in place, so that an empty node keeps its gradient
    torch.hardshrink(values, _FAINTEST**2, out=values)
    return lattices.unflatten(2, lattice.shape[1:])


def _read(lattices: Tensor, blocks: _Blocks, rows: _Rows, rates: Tensor, spacing: Tensor) -> Tensor:
    """What the earlier blocks add at each target: (A, R, W, C)."""
    side = lattices.shape[2]
    across, up = _taps(rows.place, spacing, side)
    lines = (up @ lattices.index_select(1, rows.block)).unflatten(3, (side, -1))
    decay = _decay(rows.t - blocks.t[rows.block, -1:], rates) * (rows.span[..., 0] < 0)
    scale = spacing[0] * spacing[1] * (2 / math.pi)  # so that two stencils sum to exp(-d² / 2)
    return (lines * across[..., None]).sum(3) * (scale * decay)[..., None]


def _pairs(blocks: _Blocks, rows: _Rows, rates: Tensor, spacing: Tensor) -> Tensor:
    """What the sources of each target's own block add, pair by pair: (A, R, W, C)."""
    t, place, _, weights, by_rate = (column[1:].index_select(0, rows.block) for column in blocks)
    position = torch.arange(_BLOCK, dtype=rows.span.dtype, device=t.device)
    earlier = (position >= rows.span[..., :1]) & (position < rows.span[..., 1:])
    dx, dy = (rows.place[..., axis, None] - place[:, None, :, axis] for axis in (0, 1))
    near = _faded(dx.square() * (spacing[0] ** 2 / 2) + dy.square() * (spacing[1] ** 2 / 2))
    terms = _decay(rows.t[..., None] - t[:, None], rates) * (near * earlier)
    return terms @ (weights * by_rate.permute(2, 0, 1)[..., None])


def _taps(place: Tensor, spacing: Tensor, side: int) -> tuple[Tensor, ...]:
    """Gaussian weights, of half the variance, at a tile's nodes east and north: two (..., side)."""
    nodes = torch.arange(side, dtype=place.dtype, device=place.device)
    return _faded(((place[..., None] - nodes) * spacing[:, None]).square()).unbind(-2)


def _decay(lag: Tensor, rates: Tensor) -> Tensor:
    """exp(-rate lag), as (A, ...). Lags are rounded to float32 only after the subtraction."""
    return _faded(rates.view(-1, *[1] * lag.ndim) * lag.float().clamp(min=0))


def _faded(exponent: Tensor) -> Tensor:
    """exp(-exponent), and 0 where that is below _FAINTEST."""
    return threshold((-exponent).clamp(min=math.log(_FAINTEST) - 1).exp(), _FAINTEST, 0)
