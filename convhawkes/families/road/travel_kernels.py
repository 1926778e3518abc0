"""Decay with travel time. A kernel maps seconds to weights; the model scales it so W(0) = 1.

Between districts, the "seconds" may be another distance: km, borders crossed, or that of a flow.
"""

import math

import torch
from torch import Tensor, nn

from convhawkes.core.registry import register

_OUTPUT_SD = 0.2  # of the normal prior on the last layer of a PairNetwork


class TravelKernel(nn.Module):
    """Subclass, write `forward`, and decorate with `@register("travel", NAME)`."""

    def __init__(self, cutoff: float) -> None:
        super().__init__()
        self.cutoff = cutoff

    def forward(self, seconds: Tensor) -> Tensor:
        """Non-negative weights, of the shape of `seconds`, and above 0 at 0."""
        raise NotImplementedError

    def penalty(self) -> Tensor | float:
        """Minus the log prior of the parameters."""
        return 0.0

    def summary(self) -> dict[str, float]:
        """Parameters in natural units."""
        return {}


class _Scaled(TravelKernel):
    """A shape with one learned time scale, which a wide prior keeps finite on weak data."""

    def __init__(self, cutoff: float) -> None:
        super().__init__(cutoff)
        self.log_stretch = nn.Parameter(torch.zeros(()))

    @property
    def scale(self) -> Tensor:
        return self.cutoff / 4 * self.log_stretch.exp()

    def penalty(self) -> Tensor:
        return (self.log_stretch / 3) ** 2 / 2

    def summary(self) -> dict[str, float]:
        return {"scale_seconds": self.scale.item()}


@register("travel", "exponential")
class Exponential(_Scaled):
    """exp(-beta d)."""

    def forward(self, seconds: Tensor) -> Tensor:
        return torch.exp(-seconds / self.scale)

    def summary(self) -> dict[str, float]:
        return {"beta": 1 / self.scale.item(), **super().summary()}


@register("travel", "gaussian")
class Gaussian(_Scaled):
    """exp(-(d / scale)² / 2)."""

    def forward(self, seconds: Tensor) -> Tensor:
        return torch.exp(-((seconds / self.scale) ** 2) / 2)


@register("travel", "power")
class Power(_Scaled):
    """(1 + d / scale)^-exponent."""

    def __init__(self, cutoff: float, exponent: float = 2.0) -> None:
        super().__init__(cutoff)
        self.power = -exponent

    def forward(self, seconds: Tensor) -> Tensor:
        return (1 + seconds / self.scale) ** self.power


@register("travel", "uniform")
class Uniform(TravelKernel):
    """A weight of 1 at every travel time up to the cutoff."""

    def forward(self, seconds: Tensor) -> Tensor:
        return torch.ones_like(seconds)


@register("travel", "neural")
class Neural(_Scaled):
    """exp(-d / scale - sum over units of drop * sigmoid(steepness * (d / cutoff - centre))).

    If `monotone`, the drops are squares, so the kernel cannot rise. Their prior shrinks them to 0,
    and so the kernel toward an exponential.
    """

    def __init__(self, cutoff: float, units: int = 12, monotone: bool = True) -> None:
        super().__init__(cutoff)
        self.monotone = monotone
        self.units = units
        self.shifts = nn.Parameter(torch.zeros(units))
        self.log_sharpening = nn.Parameter(torch.zeros(units))
        self.output = nn.Parameter(torch.full((units,), 0.3 if monotone else 0.0))

    @property
    def drops(self) -> Tensor:
        return self.output**2 if self.monotone else self.output

    def forward(self, seconds: Tensor) -> Tensor:
        centres = torch.arange(self.units, device=seconds.device) + 0.5 + self.shifts
        place = seconds[..., None] / self.cutoff * self.units  # in spacings of the units
        hidden = torch.sigmoid((math.log(3) + self.log_sharpening).exp() * (place - centres))
        return torch.exp(-seconds / self.scale - hidden @ self.drops)

    def penalty(self) -> Tensor:
        weights = torch.cat([self.shifts, self.log_sharpening, self.output])
        return super().penalty() + (weights**2).sum() / 2

    def summary(self) -> dict[str, float]:
        return {}


class PairNetwork(nn.Module):
    """A factor on the kernel, from several facts of a pair: exp of a linear term and a tanh layer.

    It starts at 1, and its prior shrinks it there.
    """

    def __init__(self, facts: int, units: int = 8) -> None:
        super().__init__()
        self.hidden = nn.Linear(facts, units)
        self.output = nn.Parameter(torch.zeros(facts + units))

    def forward(self, facts: Tensor) -> Tensor:
        return (torch.cat([facts, self.hidden(facts).tanh()], -1) @ self.output).exp()

    def penalty(self) -> Tensor:
        weights = [self.hidden.weight.flatten(), self.hidden.bias, self.output / _OUTPUT_SD]
        return (torch.cat(weights) ** 2).sum() / 2
