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
    ones. `by_rate` (N, A) multiplies each source's weight. The sums have the stencil's dtype. They
    are differentiable in both weights and in `sigma`, and with the fine stencil in the rates.
    """
    weights = rates.new_ones(len(sources), 1) if weights is None else to_device(weights, rates)
    if not runs_compiled(rates.device, compiled):
        return tensor_lattice_sums(sources, targets, weights, rates, sigma, stencil, by_rate)
    if not torch.is_grad_enabled():
        rates = rates.detach()
        sigma = sigma.detach()
    return _LatticeSums.apply(rates, sigma, weights, by_rate, sources, targets, stencil)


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
    """The compiled sums, with their derivatives.

    Those in the kernel's rates and widths come out of the forward sweep. Those in the sources'
    weights are the adjoint: the same sweep backward in time, loaded with the targets' gradients.
    """

    @staticmethod
    def forward(
        ctx: Any, rates: Tensor, sigma: Tensor, weights: Tensor, by_rate: Tensor | None, *data: Any
    ) -> Tensor:
        sources, targets, stencil = ctx.data = data
        values, widths = ctx.kernel = rates.detach().numpy(), sigma.detach().numpy()
        ctx.weights = weights.detach().numpy()
        ctx.by_rate = None if by_rate is None else by_rate.detach().numpy()
        in_rates, in_sigma = ctx.needs_input_grad[:2]
        if in_rates:  # central differences: both sides share the lattice's error, so good to 1e-9
            assert stencil.dtype == torch.float64 and by_rate is None
            values = np.r_[values * (1 + _RATE_STEP), values * (1 - _RATE_STEP)]
        sums = lattice_sums(
            sources, targets, ctx.weights, values, widths, stencil, in_sigma, ctx.by_rate
        )
        if in_rates:
            above, below = np.split(sums, 2, axis=3)
            ctx.rate_slopes = (above[:, 0] - below[:, 0]) / (2 * _RATE_STEP * ctx.kernel[0])
            sums = (above + below) / 2
        if in_sigma:
            ctx.sigma_slopes = sums[:, 1:] / widths[:, None, None]
        return torch.from_numpy(sums[:, 0])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gradient = gradients[0].numpy()
        in_rates, in_sigma, in_weights, in_by_rate = ctx.needs_input_grad[:4]
        if in_weights or in_by_rate:
            later = _adjoint(gradient, *ctx.kernel, *ctx.data)
        by_rate = np.ones((1, 1)) if ctx.by_rate is None else ctx.by_rate
        slopes = (
            np.einsum("mca,mca->a", gradient, ctx.rate_slopes) if in_rates else None,
            np.einsum("mca,mdca->d", gradient, ctx.sigma_slopes) if in_sigma else None,
            np.einsum("nca,na->nc", later, by_rate) if in_weights else None,
            np.einsum("nca,nc->na", later, ctx.weights) if in_by_rate else None,
        )
        return *(s if s is None else torch.from_numpy(s) for s in slopes), *(None,) * 3


def _adjoint(
    gradient: Floats,
    rates: Floats,
    sigma: Floats,
    sources: Events,
    targets: Events,
    stencil: Stencil,
) -> Floats:
    """(N, C, A): for each source, the sum over later targets of their gradient times the kernel."""
    later = backwards(targets), backwards(sources), np.ones((len(targets), 1))
    sums = [
        lattice_sums(*later, rates, sigma, stencil, by_rate=channel)[::-1, 0, 0]
        for channel in gradient[::-1].swapaxes(0, 1)
    ]
    return np.stack(sums, axis=1)
