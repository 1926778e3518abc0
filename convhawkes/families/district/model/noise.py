"""The likelihood of a count, and its Gauss-Hermite integrals over a Gaussian log rate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from convhawkes.families.district.model.field import Sites

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_NEWTON_STEPS = 8  # to find the mode of a log rate's posterior
_LEAST_PRECISION = 1e-10  # keeps a site's variance finite


@dataclass(frozen=True)
class CountNoise:
    """Poisson; or, with a dispersion, negative binomial of variance mean + mean² / dispersion.

    A count that was not observed is NaN. Its likelihood is 1 at any rate.
    """

    counts: Tensor
    dispersion: Tensor | None = None

    def log_probability(self, log_rate: Tensor) -> Tensor:
        counts, size = self.counts.nan_to_num(), self.dispersion
        if size is None:
            return self._observed(counts * log_rate - log_rate.exp() - (counts + 1).lgamma())
        ways = (counts + size).lgamma() - size.lgamma() - (counts + 1).lgamma()
        odds = log_rate - size.log()
        return self._observed(ways + counts * odds - (counts + size) * softplus(odds))

    def derivatives(self, log_rate: Tensor) -> tuple[Tensor, Tensor]:
        """The slope of the log probability in the log rate, and minus its curvature."""
        if self.dispersion is None:
            expected = curvature = log_rate.exp()
        else:
            share = torch.sigmoid(log_rate - self.dispersion.log())
            expected = (self.counts + self.dispersion) * share
            curvature = expected * (1 - share)
        return self._observed(self.counts - expected), self._observed(curvature)

    def expected(self, mean: Tensor, variance: Tensor) -> Tensor:
        """The log probability, averaged over a Gaussian log rate."""
        points, weights = _quadrature(mean, variance)
        return self._at_nodes().log_probability(points) @ weights

    def sites(self, mean: Tensor, variance: Tensor) -> Sites:
        """The natural-gradient target: sites that match the expected slope and curvature."""
        points, weights = _quadrature(mean, variance)
        slope, precision = (d @ weights for d in self._at_nodes().derivatives(points))
        return Sites(slope + precision * mean, precision)

    def observe(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Sites]:
        """The counts' log marginal probability, and sites for (log rate - `mean`).

        The sites match the posterior's mean and variance. The quadrature is adaptive, centred on
        the posterior's mode, as a large count's likelihood is far narrower than the prior.
        """
        counts = self.counts.nan_to_num()
        weight = variance * counts
        mode = (mean + weight * (counts + 0.5).log()) / (1 + weight)
        # After a burst, a count of 0 is too many steps below that. So start under a bound: at the
        # mode, the expected count is count + (mean - mode) / variance.
        bound = (counts + 1 + mean.relu() / variance).log()
        if self.dispersion is not None:  # whose slope is never below -dispersion
            bound = bound.maximum(mean - variance * self.dispersion)
        mode = mode.minimum(bound)
        for _ in range(_NEWTON_STEPS):
            slope, curvature = self.derivatives(mode)
            width = 1 / (curvature + 1 / variance)
            mode = mode + (width * (slope - (mode - mean) / variance)).clamp(-2, 2)
        points, weights = _quadrature(mode, width)
        away = points - mean[..., None]
        ratio = (points - mode[..., None]) ** 2 / width[..., None] - away**2 / variance[..., None]
        terms = self._at_nodes().log_probability(points) + ratio / 2 + weights.log()
        shares = terms.softmax(-1)
        moved = (shares * away).sum(-1)
        narrowed = (shares * (away - moved[..., None]) ** 2).sum(-1)
        precision = (1 / narrowed - 1 / variance).clamp(min=_LEAST_PRECISION)
        log_probability = terms.logsumexp(-1) + (width / variance).log() / 2
        shift = moved * (precision + 1 / variance)
        return self._observed(log_probability), Sites(self._observed(shift), precision)

    def _observed(self, values: Tensor) -> Tensor:
        return values.where(~self.counts.isnan(), 0)

    def _at_nodes(self) -> Self:
        dispersion = None if self.dispersion is None else self.dispersion[..., None]
        return type(self)(self.counts[..., None], dispersion)


def _quadrature(mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    points = mean[..., None] + variance.sqrt()[..., None] * mean.new_tensor(_NODES)
    return points, mean.new_tensor(_WEIGHTS)
