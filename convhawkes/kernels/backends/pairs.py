"""Differentiable sums of kernels over earlier events, in time linear in their number."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.lattice import lattice_sums
from convhawkes.kernels.backends.stencil import FINE, Stencil
from convhawkes.kernels.backends.tensor_lattice import tensor_lattice_sums
from convhawkes.kernels.tensors import runs_compiled, to_device

LEAST_EXPONENT = -80.0  # keeps exp() clear of subnormals, which are slow
_RATE_STEP = 1e-5


def pair_sums(
    sources: Events,
    targets: Events,
    rates: Tensor,
    sigma: Tensor,
    weights: Floats | Tensor | None = None,
    *,
    by_rate: Tensor | None = None,
    compiled: bool = True,
    stencil: Stencil = FINE,
) -> Tensor:
    """out[i, c, a] = sum over t_j < t_i of weights[j, c] Exp(rates[a])(lag) Normal(sigma)(offset).

    Both kernels integrate to 1. rates: (A,) per day. sigma: (2,) km. weights: (N, C), default
    ones. `by_rate` (N, A) weights each source further. The sums have the stencil's dtype, and are
    differentiable in the weights and `sigma`, and with the fine stencil in the rates.
    """
    weights = rates.new_ones(len(sources), 1) if weights is None else to_device(weights, rates)
    if not runs_compiled(rates.device, compiled):
        return tensor_lattice_sums(sources, targets, weights, rates, sigma, stencil, by_rate)
    if not torch.is_grad_enabled():
        rates = rates.detach()
        sigma = sigma.detach()
    further = None if by_rate is None else by_rate.numpy()
    return _LatticeSums.apply(rates, sigma, weights, sources, targets, stencil, further)


def decayed_sums(sources: Floats, targets: Floats, rates: Tensor, weights: Tensor) -> Tensor:
    """The sum over t_j < t_i of weights[j, a] exp(-rates[a] lag), (M, A), for sorted sources.

    The weights of each rate share a sign.
    """
    if not len(sources):
        return rates.new_zeros(len(targets), len(rates))
    before = to_device(np.searchsorted(sources, targets), rates)
    source, target = (rates[:, None] * to_device(t - sources[0], rates) for t in (sources, targets))
    running = (source + weights.T.abs().log()).logcumsumexp(1)
    exponent = (running[:, before - 1] - target).where(before > 0, 0).clamp(min=2 * LEAST_EXPONENT)
    return (exponent.exp() * (before > 0)).T * weights.sum(0).sign()


def backwards(events: Events) -> Events:
    """With time reversed, so that sums over earlier events run over the later ones."""
    return replace(events, t=-events.t)[::-1]


class _LatticeSums(torch.autograd.Function):
    """Derivatives in the kernel come out of the value's sweep; in the weights, of one backwards."""

    @staticmethod
    def forward(ctx: Any, rates: Tensor, sigma: Tensor, weights: Tensor, *data: Any) -> Tensor:
        sources, targets, stencil, further = ctx.data = data
        values, widths = ctx.kernel = rates.detach().numpy(), sigma.detach().numpy()
        by_rate, by_sigma = ctx.needs_input_grad[:2]
        if by_rate:  # both sides share the lattice's error, so their difference is exact to 1e-9
            assert stencil.dtype == torch.float64 and further is None
            values = np.r_[values * (1 + _RATE_STEP), values * (1 - _RATE_STEP)]
        loads = weights.detach().numpy()
        sums = lattice_sums(sources, targets, loads, values, widths, stencil, by_sigma, further)
        if by_rate:
            above, below = np.split(sums, 2, axis=3)
            ctx.by_rate = (above[:, 0] - below[:, 0]) / (2 * _RATE_STEP * ctx.kernel[0])
            sums = (above + below) / 2
        if by_sigma:
            ctx.by_sigma = sums[:, 1:] / widths[:, None, None]
        return torch.from_numpy(sums[:, 0])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gradient = gradients[0].numpy()
        by_rate, by_sigma, by_weight = ctx.needs_input_grad[:3]
        slopes = (
            np.einsum("mca,mca->a", gradient, ctx.by_rate) if by_rate else None,
            np.einsum("mca,mdca->d", gradient, ctx.by_sigma) if by_sigma else None,
            _by_weight(gradient, *ctx.kernel, *ctx.data) if by_weight else None,
        )
        return *(s if s is None else torch.from_numpy(s) for s in slopes), *(None,) * 4


def _by_weight(
    gradient: Floats,
    rates: Floats,
    sigma: Floats,
    sources: Events,
    targets: Events,
    stencil: Stencil,
    further: Floats | None,
) -> Floats:
    """(N, C): the targets' gradients, summed over those later than each source."""
    later = backwards(targets), backwards(sources), np.ones((len(targets), 1))
    slopes = []
    for own in gradient[::-1].swapaxes(0, 1):
        sums = lattice_sums(*later, rates, sigma, stencil, by_rate=own)[::-1, 0, 0]
        slopes.append(np.einsum("na->n", sums if further is None else sums * further))
    return np.stack(slopes, axis=1, dtype=np.float64)
