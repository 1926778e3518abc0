"""Base classes of the decay kernels. Each kernel is a probability density."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.kernels.backends.footprints import Edges, separable_spread

_LOG_RANGE = (math.log(1e-7), math.log(1e7))  # bounds on the log of a positive parameter


def log_parameter(value: float | list[float]) -> nn.Parameter:
    return nn.Parameter(torch.tensor(value, dtype=torch.float64).log())


def positive(raw: Tensor) -> Tensor:
    """exp(raw), bounded so that no trial of a line search overflows."""
    return raw.clamp(*_LOG_RANGE).exp()


class TemporalKernel(nn.Module):
    """A density over the lag from parent to child, in days.

    Subclasses take a typical lag as their first argument and write `density` and `cdf`.
    """

    def density(self, lag: Tensor) -> Tensor:
        """The density, per day, at each `lag` in days. The result has the shape of `lag`."""
        raise NotImplementedError

    def cdf(self, lag: Tensor) -> Tensor:
        """The share of children born within each `lag`, in days."""
        raise NotImplementedError

    def summary(self) -> dict[str, float]:
        """Parameters in natural units, for metrics.json and TensorBoard."""
        return {}

    def exponentials(self) -> tuple[Tensor, Tensor] | None:
        """Rates and weights, if this is a mixture of exponentials: those have linear-time sums."""
        return None


class SpatialKernel(nn.Module):
    """A product of two densities over the offset from parent to child, in km.

    Subclasses take a typical offset as their first argument and write `density` and `cdf`;
    `axis` is 0 for east and 1 for north.
    """

    def density(self, offset: Tensor, axis: int) -> Tensor:
        """The density, per km, at each `offset` in km along `axis`, in the shape of `offset`."""
        raise NotImplementedError

    def cdf(self, offset: Tensor, axis: int) -> Tensor:
        """The share of children below each `offset`, in km along `axis`."""
        raise NotImplementedError

    def summary(self) -> dict[str, list[float]]:
        """Parameters in natural units, for metrics.json and TensorBoard."""
        return {}

    def quantile(self, share: Tensor, axis: int) -> Tensor:
        """The inverse of `cdf`, for simulation."""
        low, high = torch.full_like(share, -30), torch.full_like(share, 30)
        return bisect(lambda z: self.cdf(z.sinh(), axis), share, low, high).sinh()

    def spread(self, x: Floats, y: Floats, weights: Tensor, edges: Edges) -> Tensor:
        """Integrate N events' kernels over cells, and sum with `weights` (N, K): (K, H, W)."""
        borders = [torch.as_tensor(e, device=weights.device) for e in edges]

        def mass(centres: Tensor, axis: int) -> Tensor:
            return self.cdf(borders[axis] - centres[:, None], axis).diff(dim=1)

        return separable_spread(x, y, weights, mass, max(map(len, edges)))


def bisect(rising: Callable[[Tensor], Tensor], value: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Solve rising(x) = value for x in [low, high] by bisection, element by element."""
    for _ in range(48):
        middle = (low + high) / 2
        above = rising(middle) > value
        low, high = low.where(above, middle), middle.where(above, high)
    return (low + high) / 2
