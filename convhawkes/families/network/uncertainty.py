"""Laplace's approximation for a network: over its kernels, and three factors at each node."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from convhawkes.core.arrays import Floats
from convhawkes.families.network.batches import Batch
from convhawkes.families.network.model import NetworkHawkes, NetworkRates
from convhawkes.forecasting.model import Model
from convhawkes.forecasting.stats.laplace import Laplace, fit_laplace
from convhawkes.forecasting.stats.stability import is_stable

_FURTHEST = 0.99  # a factor's greatest change, the same up as down so as to keep its mean
_CLEAR_LINK = 2.0  # standard errors from 0, at which a link counts as more than noise


class Rescaled(Model):
    """A fit with three free factors at each node: on its background, self-link and other links.

    Most of the K² links are at 0, where no normal describes them. These sums of them are what
    counts depend on, and cost three gradients whatever K.
    """

    def __init__(self, fit: NetworkHawkes) -> None:
        super().__init__()
        self.fit = fit
        self.changes = nn.Parameter(fit.root_flat.new_zeros(len(fit.root_flat), 3))

    def rates(self) -> NetworkRates:
        rates = self.fit.rates()
        background, at_home, others = (1 + self.changes.clamp(-_FURTHEST, _FURTHEST)).unbind(1)
        branching = rates.branching * others[:, None]
        return replace(
            rates,
            flat=rates.flat * background,
            dense=rates.dense * background[:, None],
            branching=branching.diagonal_scatter(rates.branching.diagonal() * at_home),
        )

    def forward(self, batch: Batch) -> Tensor:
        return self.fit(batch, self.rates())

    def neg_log_prior(self) -> Tensor:
        return self.fit.neg_log_prior(self.rates())

    def summary(self) -> dict[str, Any]:
        rates = self.rates()
        return self.fit.summary(rates) | {"background": rates.background.tolist()}


def network_laplace(model: NetworkHawkes, batch: Batch) -> Laplace:
    learned = (name for name, weight in model.named_parameters() if weight.requires_grad)
    kernels = [f"fit.{name}" for name in learned if not name.startswith("root_")]
    return fit_laplace(Rescaled(model), batch, kernels, ["changes"])


def network_intervals(model: NetworkHawkes, laplace: Laplace) -> dict[str, Any]:
    """90% intervals of the named parameters and of each node's background.

    No link can be negative, so noise in the many that are 0 only ever adds triggering. Places
    rule most of that out. Without them, the intervals also reach to where the links that are
    within noise of 0 are taken as background.
    """
    intervals = laplace.intervals(Rescaled(model))
    if model.offsets is None:
        doubtful = _doubtful_children(model)
        low, high = intervals["branching_ratio"]
        intervals["branching_ratio"] = [max(low - float(doubtful.sum()) / model.events, 0.0), high]
        per_day = (doubtful / model.layout.days).tolist()
        intervals["background_rate"][1] += sum(per_day)
        for interval, more in zip(intervals["background"], per_day, strict=True):
            interval[1] += more
    return intervals


@torch.no_grad()
def _doubtful_children(model: NetworkHawkes) -> Floats:
    """(K,) training events at each node that unclear links explain, in a model of time alone."""
    rates = model.rates().cpu()
    counts = model.layout.counts
    branching = rates.branching.numpy()
    # Fisher's information on a link at 0: a parent's squared kernel over the child's rate.
    information = counts * float(rates.decay) / 2 * model.layout.days / counts.clip(1)[:, None]
    return (branching * (branching**2 * information < _CLEAR_LINK**2)) @ counts


@torch.no_grad()
def drawn_rates(
    model: NetworkHawkes, laplace: Laplace | None, count: int, rng: np.random.Generator
) -> Iterator[NetworkRates]:
    """Posterior draws on the CPU, or the fit without `laplace`. A stable fit has stable draws."""
    fitted = model.rates().cpu()
    if laplace is None:
        yield from [fitted] * count
        return
    rescaled = Rescaled(model)
    stable = is_stable(fitted.branching.numpy())
    for offset in laplace.sample(count, rng):
        with laplace.applied(rescaled, offset):
            rates = rescaled.rates().cpu()
        yield fitted if stable and not is_stable(rates.branching.numpy()) else rates
