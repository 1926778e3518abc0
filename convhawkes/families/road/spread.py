"""Sparse counts times a sparse matrix of weights: the cost is events times neighbours."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.kernels.backends.compiled import compiled
from convhawkes.kernels.tensors import runs_compiled


class Trips(NamedTuple):
    """Compressed sparse rows by source cell, as in `Travel`. Trips of one tick weigh alike."""

    starts: Tensor  # (rows + 1,)
    targets: Tensor  # (trips,)
    ticks: Tensor  # (trips,) each one's index into the weights
    cells: int


class SparseCounts(NamedTuple):
    """The entries above 0 of a (bins, cells) table."""

    bin: Tensor
    cell: Tensor
    count: Tensor  # type: ignore[assignment]
    bins: int
    pairs: int  # trips that leave the entries' cells


def spread(weights: Tensor, trips: Trips, counts: SparseCounts) -> Tensor:
    """(bins, cells): at [t, j], the sum over cells k of weights[tick of k to j] * y[t, k]."""
    if runs_compiled(weights.device):
        return _CompiledSpread.apply(weights, trips, counts)
    return spread_in_torch(weights, trips, counts)


def spread_in_torch(weights: Tensor, trips: Trips, counts: SparseCounts) -> Tensor:
    cells = trips.cells
    degree = trips.starts.diff()[counts.cell]
    entry = torch.repeat_interleave(degree, output_size=counts.pairs)
    shift = trips.starts[counts.cell] - (degree.cumsum(0) - degree)
    trip = torch.arange(counts.pairs, device=weights.device) + shift[entry]
    place = counts.bin[entry] * cells + trips.targets[trip]
    added = counts.count[entry] * weights[trips.ticks[trip]]
    return weights.new_zeros(counts.bins * cells).index_add(0, place, added).view(-1, cells)


class _CompiledSpread(torch.autograd.Function):
    """`spread` by a compiled loop, which needs no array as long as the pairs."""

    @staticmethod
    def forward(context: Any, weights: Tensor, trips: Trips, counts: SparseCounts) -> Tensor:
        context.arrays = [tensor.numpy() for tensor in (*trips[:3], *counts[:3])]
        context.ticks = len(weights)
        table = np.zeros((counts.bins, trips.cells))
        _accumulate(table, weights.detach().numpy(), False, *context.arrays)
        return torch.from_numpy(table)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        by_tick = np.zeros(context.ticks)
        _accumulate(gradient.contiguous().numpy(), by_tick, True, *context.arrays)
        return torch.from_numpy(by_tick), None, None


@compiled
def _accumulate(
    table: Floats,
    weights: Floats,
    transposed: bool,
    starts: Ints,
    targets: Ints,
    ticks: Ints,
    bins: Ints,
    cells: Ints,
    counts: Floats,
) -> None:
    """Add the weights into the table or, transposed, the table into the weights."""
    for entry in range(len(bins)):
        row = table[bins[entry]]
        count = counts[entry]
        for trip in range(starts[cells[entry]], starts[cells[entry] + 1]):
            target, tick = np.uint32(targets[trip]), np.uint32(ticks[trip])  # no wrap-around test
            if transposed:
                weights[tick] += count * row[target]
            else:
                row[target] += count * weights[tick]
