"""The A densities of the lag from parent to child that a process mixes."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.catalogue import Events
from convhawkes.kernels.backends.blocked import blocked_sums
from convhawkes.kernels.backends.pairs import LEAST_EXPONENT, decayed_sums
from convhawkes.kernels.base import TemporalKernel, bisect
from convhawkes.kernels.tensors import to_device

_LOG_LAGS = (-30.0, 30.0)  # the range of log days in which modes and quantiles are sought


class Lags(ABC):
    device: torch.device

    def __len__(self) -> int:
        return len(self.short_lived(0.0))

    @property
    def peak(self) -> float:
        """The lag at which the mixture is highest."""
        return 0.0

    @abstractmethod
    def density(self, lag: Tensor) -> Tensor:
        """Each of the A densities at each lag, (..., A)."""

    @abstractmethod
    def survival(self, lag: Tensor) -> Tensor:
        """The share of children still to come, (..., A)."""

    @abstractmethod
    def draw(self, component: Ints, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        """Draw a lag from each given density, truncated to [low, high]."""

    @abstractmethod
    def accumulate(self, parents: Floats, weights: Tensor, times: Floats) -> tuple[Floats, Floats]:
        """At each time, sums over earlier parents of weights (N, A) x density, and x its cdf."""

    def short_lived(self, days: float) -> Tensor:
        """(A,) whether each density has faded to 1/e within `days`."""
        lag = torch.tensor(days, dtype=torch.float64, device=self.device)
        return self.survival(lag) < np.exp(-1)

    def gain(self, t: Floats) -> Floats:
        """The edge correction at the child's time, which never rises: (M, A), or (M, 1)."""
        return np.ones((len(t), 1))

    def lifetime(self, t: Floats) -> Floats:
        """The integral of gain x density over all time, for parents born at each time."""
        return self.gain(t)

    def shares(self, born: Floats, times: Floats) -> Tensor:
        """The integrals of gain x density between `times`, for N parents: (N, K, A)."""
        return -self.survival(self._lags(born, times)).diff(dim=1)

    def _lags(self, born: Floats, times: Floats) -> Tensor:
        return torch.as_tensor(np.maximum(times - born[:, None], 0), device=self.device)


class ExponentialLags(Lags):
    def __init__(self, rates: Tensor) -> None:
        self.rates, self.device = rates, rates.device  # (A,) per day

    def density(self, lag: Tensor) -> Tensor:
        return self.rates * self.survival(lag)

    def survival(self, lag: Tensor) -> Tensor:
        return (lag[..., None] * -self.rates).clamp(min=LEAST_EXPONENT).exp()

    def shares(self, born: Floats, times: Floats) -> Tensor:
        if len(born) > 1 and born.max() < times[0]:  # they differ only in how much they have left
            return self.survival(self._lags(born, times[:1])) * self.shares(times[:1], times)
        return self._shares(born, times)

    def _shares(self, born: Floats, times: Floats) -> Tensor:
        return super().shares(born, times)

    def draw(self, component: Ints, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        rate = self.rates.cpu().numpy()[component]
        return low - np.log1p(rng.random(len(rate)) * np.expm1(rate * (low - high))) / rate

    def accumulate(self, parents: Floats, weights: Tensor, times: Floats) -> tuple[Floats, Floats]:
        productivity = weights.cpu().numpy()
        rates = self.rates.cpu().numpy()
        left = decayed_sums(parents, times, self.rates, weights).cpu().numpy()
        born = np.r_[0, (productivity * self.lifetime(parents)).sum(1).cumsum()]
        integral = born[np.searchsorted(parents, times)] - (left * self.lifetime(times)).sum(1)
        return (left * self.gain(times)) @ rates, integral


class EdgeCorrectedLags(ExponentialLags):
    """Exponentials with an edge correction for the unseen events before the record began.

    The record covers only the fraction 1 - exp(-rate * its age) of a kernel's mass, so each kernel
    is divided by that. Otherwise a slow one's sum would keep rising on stationary data.
    """

    def __init__(self, rates: Tensor, values: Floats, first: float, head_start: float) -> None:
        """`values`: the rates in NumPy. At `first`, the record is `head_start` days old."""
        super().__init__(rates)
        self.values = values
        self.first = first
        self.head_start = head_start

    def gain(self, t: Floats) -> Floats:
        return -1 / np.expm1(-self._memory(t))

    def _shares(self, born: Floats, times: Floats) -> Tensor:
        begun = born[:, None, None] < times[:, None]
        tails = np.where(begun, self.lifetime(times), self.lifetime(born)[:, None])
        return -(self.survival(self._lags(born, times)) * to_device(tails, self.rates)).diff(dim=1)

    def lifetime(self, t: Floats) -> Floats:
        unseen = np.exp(-self._memory(t))
        tail = -np.log1p(-unseen) / unseen
        early = t < self.first  # where the gain is held at its first value
        gain = self.gain(t[early])
        wait = np.outer(self.first - t[early], self.values)
        tail[early] = gain + (tail[early] - gain) * np.exp(-wait)
        return tail

    def _memory(self, t: Floats) -> Floats:
        age = np.maximum(t - self.first, 0) + self.head_start
        return np.minimum(np.outer(age, self.values), 40)


class KernelLags(Lags):
    """A single lag density, from any temporal kernel. Its sums are taken pair by pair."""

    def __init__(self, kernel: TemporalKernel, device: torch.device) -> None:
        self.kernel = kernel
        self.device = device

    @property
    def peak(self) -> float:
        lags = torch.linspace(*_LOG_LAGS, 6000, dtype=torch.float64, device=self.device).exp()
        return float(lags[self.kernel.density(lags).argmax()])

    def density(self, lag: Tensor) -> Tensor:
        return self.kernel.density(lag)[..., None]

    def survival(self, lag: Tensor) -> Tensor:
        return 1 - self.kernel.cdf(lag)[..., None]

    def draw(self, component: Ints, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
        least, most = self.kernel.cdf(torch.as_tensor(np.stack([low, high]), device=self.device))
        share = least + (most - least) * to_device(rng.random(len(low)), least)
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
    """The lag beyond which a kernel has less than 1e-14 of its mass."""
    parameter = next(kernel.parameters(), torch.zeros(()))
    if parameter.is_meta:
        return np.inf
    return float(quantile(kernel, to_device(np.array(1 - 1e-14), parameter)))
