"""Spatial kernels: densities of the offset from parent to child."""

import math
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.core.registry import register
from convhawkes.kernels.backends.footprints import Edges, gaussian_spread
from convhawkes.kernels.backends.pairs import LEAST_EXPONENT
from convhawkes.kernels.base import SpatialKernel, log_parameter, positive
from convhawkes.kernels.tensors import runs_compiled


def normal_density(z: Tensor) -> Tensor:
    return (-0.5 * z * z).clamp(min=LEAST_EXPONENT).exp() / math.sqrt(2 * math.pi)


@register("spatial", "gaussian")
class Gaussian(SpatialKernel):
    """A normal density with one width east and another north."""

    compiled = True

    def __init__(self, km: float) -> None:
        super().__init__()
        self.log_sigma = log_parameter([km, km])

    @property
    def sigma(self) -> Tensor:
        return positive(self.log_sigma)

    def density(self, offset: Tensor, axis: int) -> Tensor:
        return normal_density(offset / self.sigma[axis]) / self.sigma[axis]

    def cdf(self, offset: Tensor, axis: int) -> Tensor:
        return torch.special.ndtr(offset / self.sigma[axis])

    def quantile(self, share: Tensor, axis: int) -> Tensor:
        return torch.special.ndtri(share) * self.sigma[axis]

    def summary(self) -> dict[str, list[float]]:
        return {"sigma_km": self.sigma.tolist()}

    def spread(self, x: Floats, y: Floats, weights: Tensor, edges: Edges) -> Tensor:
        if runs_compiled(weights.device, self.compiled):
            return gaussian_spread(x, y, weights, self.sigma, edges)
        return super().spread(x, y, weights, edges)


def fixed_gaussians(widths: Floats, compiled: bool) -> Sequence[Gaussian]:
    """Isotropic Gaussians whose widths are neither trained nor saved."""
    kernels = nn.ModuleList()
    for width in widths:
        kernel = Gaussian(width)
        log_sigma = kernel.log_sigma.detach()
        kernel.compiled = compiled
        del kernel.log_sigma
        kernel.register_buffer("log_sigma", log_sigma, persistent=False)
        kernels.append(kernel)
    return cast(Sequence[Gaussian], kernels)


@register("spatial", "uniform")
class Uniform(SpatialKernel):
    """Flat over a box, whose sides are logistic steps `softness` half-widths across.

    With hard sides the likelihood would jump at every event, and its gradient could only ever
    shrink the box.
    """

    def __init__(self, km: float, softness: float = 0.05) -> None:
        super().__init__()
        self.log_half_width = log_parameter([km * math.sqrt(3)] * 2)
        self.softness = softness

    def density(self, offset: Tensor, axis: int) -> Tensor:
        half = positive(self.log_half_width)[axis]
        z = (offset.abs() / half).clamp(max=1 - LEAST_EXPONENT * self.softness)
        inner = (1 - z) / self.softness
        outer = (-1 - z) / self.softness
        return (inner.sigmoid() - outer.sigmoid()) / (2 * half)

    def cdf(self, offset: Tensor, axis: int) -> Tensor:
        z = offset / positive(self.log_half_width)[axis]
        rise, fall = (
            torch.nn.functional.softplus(z + side, beta=1 / self.softness, threshold=40)
            for side in (1, -1)
        )
        return (rise - fall) / 2

    def summary(self) -> dict[str, list[float]]:
        return {"half_width_km": positive(self.log_half_width).tolist()}
