"""Temporal kernels: densities of the lag from parent to child."""

import math

import torch
from torch import Tensor, nn

from convhawkes.core.registry import register
from convhawkes.kernels.backends.pairs import LEAST_EXPONENT
from convhawkes.kernels.base import TemporalKernel, log_parameter, positive
from convhawkes.kernels.tensors import with_tail

_LEAST_OFFSET_DAYS = 1e-7  # the smallest offset that the mixture of exponentials covers
_STEEPEST = 5.0  # upper bound on a power law's shape
_LOG_RATE_STEP = 0.5  # of the trapezoid rule in `power_as_exponentials`


@register("temporal", "exponential")
class Exponential(TemporalKernel):
    """decay * exp(-decay * lag)."""

    def __init__(self, days: float) -> None:
        super().__init__()
        self.log_decay = log_parameter(1 / days)

    def density(self, lag: Tensor) -> Tensor:
        decay = positive(self.log_decay)
        return decay * (-decay * lag).clamp(min=LEAST_EXPONENT).exp()

    def cdf(self, lag: Tensor) -> Tensor:
        return -(-positive(self.log_decay) * lag).expm1()

    def summary(self) -> dict[str, float]:
        return {"decay_per_day": positive(self.log_decay).item()}

    def exponentials(self) -> tuple[Tensor, Tensor]:
        rates = positive(self.log_decay)[None]
        return rates, torch.ones_like(rates)


@register("temporal", "power_law")
class PowerLaw(TemporalKernel):
    """The Lomax density, shape * offset^shape / (lag + offset)^(1 + shape), with shape below 5."""

    def __init__(self, days: float) -> None:
        super().__init__()
        self.log_offset = log_parameter(days / 2)
        self.raw_shape = nn.Parameter(torch.tensor(-2.0, dtype=torch.float64))

    @property
    def shape(self) -> Tensor:
        return _STEEPEST * self.raw_shape.clamp(min=-12).sigmoid()

    def density(self, lag: Tensor) -> Tensor:
        offset = positive(self.log_offset)
        return self.shape / offset * (1 + lag / offset) ** -(1 + self.shape)

    def cdf(self, lag: Tensor) -> Tensor:
        return 1 - (1 + lag / positive(self.log_offset)) ** -self.shape

    def summary(self) -> dict[str, float]:
        return {"offset_days": positive(self.log_offset).item(), "shape": self.shape.item()}

    def exponentials(self) -> tuple[Tensor, Tensor]:
        offset = positive(self.log_offset)
        rates, heights = power_as_exponentials(1 + self.shape, offset)
        return rates, heights * self.shape * offset**self.shape / rates


@register("temporal", "rayleigh")
class Rayleigh(TemporalKernel):
    """lag / peak² * exp(-lag² / (2 peak²))."""

    def __init__(self, days: float) -> None:
        super().__init__()
        self.log_peak = log_parameter(days)

    def density(self, lag: Tensor) -> Tensor:
        peak = positive(self.log_peak)
        return lag / peak**2 * (-0.5 * (lag / peak) ** 2).clamp(min=LEAST_EXPONENT).exp()

    def cdf(self, lag: Tensor) -> Tensor:
        return -(-0.5 * (lag / positive(self.log_peak)) ** 2).expm1()

    def summary(self) -> dict[str, float]:
        return {"peak_days": positive(self.log_peak).item()}


def power_as_exponentials(power: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
    """Rates and heights with (lag + offset)^-power = sum of height * exp(-rate * lag).

    This is the trapezoid rule, in log r, on x^-p = integral of r^(p - 1) exp(-r x) dr / Gamma(p).
    """
    span = math.log(1e-11), math.log(50 / _LEAST_OFFSET_DAYS)
    log_rates = torch.arange(*span, _LOG_RATE_STEP, dtype=offset.dtype, device=offset.device)
    exponent = power * log_rates - log_rates.exp() * offset - power.lgamma()
    heights = _LOG_RATE_STEP * exponent.clamp(min=-200).exp()
    return log_rates.exp(), with_tail(heights, power, _LOG_RATE_STEP)
