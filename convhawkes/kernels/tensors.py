"""Helpers for tensors: moving arrays between devices, and choosing how sums are computed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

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
def without_tf32() -> Iterator[None]:
    """Keep cuDNN's convolutions and recurrences in float32, for a forward pass.

    By default they round to TF32, whose 10 bits are those of half precision: enough for a
    gradient, but not for a line search, nor for scores that agree with the CPU's.
    """
    layers: Any = torch.backends.cudnn.conv, torch.backends.cudnn.rnn  # type: ignore[attr-defined]
    before = [layer.fp32_precision for layer in layers]
    for layer in layers:
        layer.fp32_precision = "ieee"
    try:
        yield
    finally:
        for layer, precision in zip(layers, before, strict=True):
            layer.fp32_precision = precision


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Evaluation mode without gradients. Not inference mode: some scores need autograd."""
    training = module.training
    module.eval()
    try:
        with torch.inference_mode(False), torch.no_grad():
            yield
    finally:
        module.train(training)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's generator on the CPU for a while, then give the caller's stream back."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
