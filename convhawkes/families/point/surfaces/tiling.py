"""Integrals on any cells, from those on the cells that a function needs."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.surfaces.basis import merge_edges, middles
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import scatter_sum, to_device

TILE = 256  # cells on a side
_TAILS = np.array([1e-9, 1 - 1e-9])  # of a kernel, which a tile leaves out


def on_any_cells(integrate: Callable[[Edges], Tensor], edges: Edges, needed: Edges) -> Tensor:
    """(K, rows, columns) integrals, from a function whose cells must also have `needed` edges."""
    x, y = map(merge_edges, edges, needed)
    total = integrate((x, y))
    for dim, coarse, fine in ((2, edges[0], x), (1, edges[1], y)):
        cell = np.searchsorted(coarse, middles(fine)) - 1
        total = scatter_sum(total, dim, cell, len(coarse) - 1)
    return total


@torch.no_grad()
def kernel_quantiles(kernel: SpatialKernel, shares: Floats, like: Tensor) -> Floats:
    """Offsets in km, (2, shares): east and north."""
    if like.is_meta:
        return np.tile(ndtri(shares), (2, 1))
    return torch.stack([kernel.quantile(to_device(shares, like), a) for a in (0, 1)]).cpu().numpy()


def by_tiles(
    integrate: Callable[[Ints, Edges], Tensor],
    kernel: SpatialKernel,
    parents: Events,
    edges: Edges,
    needed: Edges,
    like: Tensor,
) -> Tensor:
    """`integrate(parents, cells)` a tile at a time, each with the parents that reach it."""
    reach = kernel_quantiles(kernel, _TAILS, like)
    places = parents.x, parents.y

    def borders(axis: int) -> Floats:
        """Tiles are no narrower than the kernel's reach, or each would take every parent."""
        own = needed[axis]
        spanned = reach[axis, 1] * len(own) / (own[-1] - own[0])
        even = own[:: int(max(TILE, min(spanned, 4 * TILE)))]
        return merge_edges(edges[axis], even) if len(edges[axis]) <= len(even) else even

    def bands(cells: Floats, axis: int) -> list[tuple[Floats, Bools]]:
        cuts = np.unique(np.r_[0, np.searchsorted(middles(cells), borders(axis)), len(cells) - 1])
        low, high = places[axis] + reach[axis][:, None]
        return [
            (cells[first : last + 1], (high > cells[first]) & (low < cells[last]))
            for first, last in pairwise(cuts)
        ]

    def tiled(cells: Edges) -> Tensor:
        columns = bands(cells[0], 0)
        rows = [
            torch.cat(
                [integrate(np.flatnonzero(beside & above), (x, y)) for x, beside in columns], 2
            )
            for y, above in bands(cells[1], 1)
        ]
        return torch.cat(rows, 1)

    return on_any_cells(tiled, edges, (borders(0), borders(1)))
