"""Integrals of kernels on a large grid, a tile at a time, skipping the parents out of reach."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from convhawkes.core.arrays import Bools, Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.surfaces.basis import merge_edges, middles, on_any_cells
from convhawkes.kernels.backends.footprints import Edges
from convhawkes.kernels.base import SpatialKernel
from convhawkes.kernels.tensors import to_device

TILE = 256  # cells on a side
_TAILS = np.array([1e-9, 1 - 1e-9])  # quantiles of a kernel, beyond which it is taken as 0


@torch.no_grad()
def kernel_quantiles(kernel: SpatialKernel, shares: Floats, like: Tensor) -> Floats:
    """A kernel's quantiles in km, (2, shares): east and north."""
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
        fine = needed[axis]
        spanned = reach[axis, 1] * len(fine) / (fine[-1] - fine[0])
        even = fine[:: int(max(TILE, min(spanned, 4 * TILE)))]
        return merge_edges(edges[axis], even) if len(edges[axis]) <= len(even) else even

    def bands(cells: Floats, axis: int) -> list[tuple[Floats, Bools]]:
        cuts = np.unique(np.r_[0, np.searchsorted(middles(cells), borders(axis)), len(cells) - 1])
        low, high = places[axis] + reach[axis][:, None]
        return [
            (cells[first : last + 1], (high > cells[first]) & (low < cells[last]))
            for first, last in pairwise(cuts)
        ]

    def tiled(cells: Edges) -> Tensor:
        columns, rows = bands(cells[0], 0), []
        for y, above in bands(cells[1], 1):
            tiles = [integrate(np.flatnonzero(beside & above), (x, y)) for x, beside in columns]
            rows.append(torch.cat(tiles, 2))
        return torch.cat(rows, 1)

    return on_any_cells(tiled, edges, (borders(0), borders(1)))
