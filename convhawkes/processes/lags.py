"""The A densities of the lag from parent to child that a process mixes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from convhawkes.arrays import Floats, Ints
from convhawkes.data.records import Events
from convhawkes.kernels.base import TemporalKernel, bisect
from convhawkes.kernels.blocked import blocked_sums
from convhawkes.kernels.compiled import compiled, exp
from convhawkes.kernels.pairs import LEAST_EXPONENT
from convhawkes.processes.basis import beside

_LOG_LAGS = (-30.0, 30.0)


class Lags(ABC):
    peak: float = 0.0  # the lag at which the mixture is highest

    @abstractmethod
    def density(self, lag: Tensor) -> Tensor:
        """(..., A)"""

    @abstractmethod
    def survival(self, lag: Tensor) -> Tensor:
        """The share of children still to come, (..., A)."""

    @abstractmethod
    def draw(self, component: Ints, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """A lag from each given density, cut to [low, high]."""

    @abstractmethod
    def accumulate(self, parents: Floats, weights: Tensor, times: Floats) -> tuple[Floats, Floats]:
        """Over parents before each time: the sums of weights (N, A) x density, and x cdf."""


@dataclass(frozen=True)
class ExponentialLags(Lags):
    rates: Tensor  # (A,) per day

    def density(self, lag: Tensor) -> Tensor:
        return self.rates * self.survival(lag)

    def survival(self, lag: Tensor) -> Tensor:
        return (lag[..., None] * -self.rates).clamp(min=LEAST_EXPONENT).exp()

    def draw(self, component: Ints, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        rate = self.rates.cpu().numpy()[component]
        return low - np.log1p(rng.random(len(rate)) * np.expm1(rate * (low - high))) / rate

    def accumulate(self, parents: Floats, weights: Tensor, times: Floats) -> tuple[Floats, Floats]:
        loads = np.ascontiguousarray(weights.cpu().numpy())
        return _recurse(parents, loads, self.rates.cpu().numpy(), times)


@compiled
def _recurse(
    parents: Floats, weights: Floats, rates: Floats, times: Floats
) -> tuple[Floats, Floats]:
    rate, spent = np.zeros(len(times)), np.zeros(len(times))
    left, total, now, j = np.zeros(len(rates)), 0.0, -np.inf, 0
    for i in range(len(times)):
        while j < len(parents) and parents[j] < times[i]:
            for a in range(len(rates)):
                kept = left[a] * exp(rates[a] * (now - parents[j]))
                total += left[a] - kept
                left[a] = kept + weights[j, a] + 1e-150  # the floor keeps subnormals out
            now, j = parents[j], j + 1
        spent[i] = total
        for a in range(len(rates)):
            kept = left[a] * exp(rates[a] * (now - times[i]))
            rate[i] += rates[a] * kept
            spent[i] += left[a] - kept
    return rate, spent


@dataclass(frozen=True)
class KernelLags(Lags):
    """One density of any shape."""

    kernel: TemporalKernel
    device: torch.device

    @property
    def peak(self) -> float:  # type: ignore[override]
        lags = torch.linspace(*_LOG_LAGS, 6000, dtype=torch.float64, device=self.device).exp()
        return float(lags[self.kernel.density(lags).argmax()])

    def density(self, lag: Tensor) -> Tensor:
        return self.kernel.density(lag)[..., None]

    def survival(self, lag: Tensor) -> Tensor:
        return 1 - self.kernel.cdf(lag)[..., None]

    def draw(self, component: Ints, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        least, most = self.kernel.cdf(torch.as_tensor(np.stack([low, high]), device=self.device))
        share = least + (most - least) * beside(least, rng.random(len(low)))
        return quantile(self.kernel, share).cpu().numpy().clip(low, high)

    def accumulate(self, parents: Floats, weights: Tensor, times: Floats) -> tuple[Floats, Floats]:
        def block_sum(lag: Tensor, _x: Tensor, _y: Tensor, earlier: Tensor, among: slice) -> Tensor:
            terms = torch.stack([self.kernel.density(lag), 1 - self.kernel.cdf(lag)], dim=1)
            return (terms * earlier[:, None]) @ weights[among, 0]

        sums = blocked_sums(
            Events.of(parents), Events.of(times), block_sum, self.device, reach(self.kernel)
        )
        rate, left = sums.cpu().numpy().T
        born = np.r_[0, weights[:, 0].cpu().numpy().cumsum()][np.searchsorted(parents, times)]
        return rate, born - left


def quantile(kernel: TemporalKernel, share: Tensor) -> Tensor:
    low, high = (torch.full_like(share, bound) for bound in _LOG_LAGS)
    return bisect(lambda log_lag: kernel.cdf(log_lag.exp()), share, low, high).exp()


@torch.no_grad()
def reach(kernel: TemporalKernel) -> float:
    """The lag past which a kernel has nothing left, to rounding."""
    parameter = next(kernel.parameters(), torch.zeros(()))
    if parameter.is_meta:
        return np.inf
    return float(quantile(kernel, beside(parameter, np.array(1 - 1e-14))))
