"""Between NumPy arrays and tensors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints


def to_device(array: Any, like: Tensor) -> Tensor:
    """An array as a tensor on another's device."""
    return torch.as_tensor(array, device=like.device)


def on_host(tensor: Tensor) -> Floats:
    """Values that decide a layout, which the device must finish first. On `meta`, ones."""
    return np.ones(tensor.shape) if tensor.is_meta else tensor.detach().cpu().numpy()


def scatter_sum(values: Tensor, dim: int, index: Ints, size: int) -> Tensor:
    """Add up the slices along `dim` that share an index."""
    if len(index) == size and (index == np.arange(size)).all():
        return values
    shape = (*values.shape[:dim], size, *values.shape[dim + 1 :])
    return values.new_zeros(shape).index_add(dim, to_device(index, values), values)


def with_tail(terms: Tensor, power: Tensor, step: float) -> Tensor:
    """Add to the first of a rule's terms the geometric series of those left out before it."""
    return torch.cat([terms[..., :1] / -(-power * step).expm1(), terms[..., 1:]], dim=-1)


def runs_compiled(device: torch.device, allowed: bool = True) -> bool:
    """The one choice of back end: Numba's loops, or tensor operations."""
    return allowed and device.type == "cpu"


def chunk_values(device: torch.device) -> int:
    """The size of a loop's largest tensor: a CPU wants it in cache, a GPU wants few launches."""
    return 1 << (21 if device.type == "cpu" else 25)
