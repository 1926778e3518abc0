"""Differentiable sums of exponential-times-Gaussian kernels over earlier events."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records import Events
from convhawkes.kernels.backends.blocked import blocked_sums
from convhawkes.kernels.backends.lattice import FINE, Stencil, lattice_sums
from convhawkes.kernels.tensors import runs_compiled

LEAST_EXPONENT = -80.0  # keeps exp() clear of subnormals, which are slow
_RATE_STEP = 1e-5


def pair_sums(
    sources: Events,
    targets: Events,
    rates: Tensor,
    sigma: Tensor,
    weights: Floats | None = None,
    *,
    compiled: bool = True,
    stencil: Stencil = FINE,
) -> Tensor:
    """out[i, c, a] = sum over t_j < t_i of weights[j, c] Exp(rates[a])(lag) Normal(sigma)(offset).

    Both kernels integrate to 1. rates: (A,) per day. sigma: (2,) km. weights: (N, C), default
    ones. Differentiable in `rates` and `sigma`. Linear in the events on the CPU; elsewhere, or
    unless `compiled`, blocked and quadratic.
    """
    weights = np.ones((len(sources), 1)) if weights is None else weights
    if not runs_compiled(rates.device, compiled):
        return _portable_sums(sources, targets, rates, sigma, weights)
    if not torch.is_grad_enabled():
        rates = rates.detach()
        sigma = sigma.detach()
    return _LatticeSums.apply(rates, sigma, sources, targets, weights, stencil)


def _portable_sums(
    sources: Events, targets: Events, rates: Tensor, sigma: Tensor, weights: Floats
) -> Tensor:
    loads = torch.as_tensor(weights, dtype=rates.dtype, device=rates.device)

    def block_sum(lag: Tensor, dx: Tensor, dy: Tensor, earlier: Tensor, among: slice) -> Tensor:
        distance = 0.5 * ((dx / sigma[0]) ** 2 + (dy / sigma[1]) ** 2)
        exponents = ((-rate * lag - distance).clamp(min=LEAST_EXPONENT) for rate in rates)
        return torch.stack([(e.exp() * earlier) @ loads[among] for e in exponents], dim=2)

    sums = blocked_sums(sources, targets, block_sum, rates.device)
    return sums * rates / (2 * math.pi * sigma[0] * sigma[1])


class _LatticeSums(torch.autograd.Function):
    """The derivatives come out of the same sweep as the value."""

    @staticmethod
    def forward(ctx: Any, rates: Tensor, sigma: Tensor, *data: Any) -> Tensor:
        sources, targets, weights, stencil = data
        by_rate, by_sigma = ctx.needs_input_grad[:2]
        values = rates.detach().numpy()
        if by_rate:  # both sides share the lattice's error, so their difference is exact to 1e-9
            values = np.r_[values * (1 + _RATE_STEP), values * (1 - _RATE_STEP)]
        sums = lattice_sums(
            sources, targets, weights, values, sigma.detach().numpy(), stencil, slopes=by_sigma
        )
        if by_rate:
            above, below = np.split(sums, 2, axis=3)
            ctx.by_rate = (above[:, 0] - below[:, 0]) / (2 * _RATE_STEP * rates.detach().numpy())
            sums = (above + below) / 2
        if by_sigma:
            ctx.by_sigma = sums[:, 1:] / sigma.detach().numpy()[:, None, None]
        return torch.from_numpy(np.ascontiguousarray(sums[:, 0]))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gradient = gradients[0].numpy()
        by_rate, by_sigma = ctx.needs_input_grad[:2]
        return (
            torch.from_numpy(np.einsum("mca,mca->a", gradient, ctx.by_rate)) if by_rate else None,
            torch.from_numpy(np.einsum("mca,mdca->d", gradient, ctx.by_sigma))
            if by_sigma
            else None,
            *(None,) * 4,
        )
