"""Sums over pairs in pure torch, a block at a time: any kernel, any device, no N x N tensor."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.tensors import chunk_values

# (lag, dx, dy, earlier, sources): four (m, n) tensors and the slice of sources -> (m, ...).
# Where `earlier` is false the lag is a harmless 1, and the pair must be left out.
BlockSum = Callable[[Tensor, Tensor, Tensor, Tensor, slice], Tensor]


def recomputed(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function with gradient checkpointing: the backward pass runs it again."""
    if not torch.is_grad_enabled():
        return function(*arguments)
    return checkpoint(function, *arguments, use_reentrant=False, preserve_rng_state=False)


def blocked_sums(
    sources: Events,
    targets: Events,
    block_sum: BlockSum,
    device: torch.device,
    reach: float = np.inf,
) -> Tensor:
    """Apply `block_sum` to the targets and the sources up to `reach` days before them."""
    source, target = (
        torch.as_tensor(np.stack([e.t, e.x, e.y]), device=device) for e in (sources, targets)
    )

    def one_block(rows: slice, columns: slice) -> Tensor:
        lag, dx, dy = target[:, rows, None] - source[:, None, columns]
        return block_sum(lag.where(lag > 0, 1.0), dx, dy, lag > 0, columns)

    if not len(targets):
        return one_block(slice(0), slice(0))
    oldest = np.searchsorted(sources.t, targets.t - reach)
    newest = np.searchsorted(sources.t, targets.t)
    pairs = chunk_values(device) // 4
    size = int(np.clip(pairs // max(1, (newest - oldest).max()), 1, pairs**0.5 // 2))
    blocks = []
    for low in range(0, len(targets), size):
        rows = slice(low, low + size)
        blocks.append(recomputed(one_block, rows, slice(oldest[low], newest[rows][-1])))
    return torch.cat(blocks)
