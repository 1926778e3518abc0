"""Helpers for tensors: moving arrays between devices, and choosing how sums are computed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints


def to_device(array: Any, like: Tensor) -> Tensor:
    """An array as a tensor on another's device."""
    return torch.as_tensor(array, device=like.device)


def on_host(tensor: Tensor) -> Floats:
    """Copy a tensor to NumPy, which waits for its device. A `meta` tensor gives ones."""
    return np.ones(tensor.shape) if tensor.is_meta else tensor.detach().cpu().numpy()


def scatter_sum(values: Tensor, dim: int, index: Ints, size: int) -> Tensor:
    """Add up the slices along `dim` that share an index."""
    if len(index) == size and (index == np.arange(size)).all():
        return values
    shape = (*values.shape[:dim], size, *values.shape[dim + 1 :])
    return values.new_zeros(shape).index_add(dim, to_device(index, values), values)


def with_tail(terms: Tensor, power: Tensor, step: float) -> Tensor:
    """Fold the omitted terms, a geometric series of ratio exp(-power step), into the first."""
    return torch.cat([terms[..., :1] / -(-power * step).expm1(), terms[..., 1:]], dim=-1)


def runs_compiled(device: torch.device, allowed: bool = True) -> bool:
    """Whether sums on this device use Numba's loops, and not tensor operations."""
    return allowed and device.type == "cpu"


def chunk_values(device: torch.device) -> int:
    """How many values a chunk may hold: a CPU wants them in cache, a GPU wants few launches."""
    return 1 << (21 if device.type == "cpu" else 25)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's generator on the CPU for a while, then give the caller's stream back."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
