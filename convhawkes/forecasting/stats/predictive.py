"""The predictive distribution of counts: an equal mixture of negative binomials (NB2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import betaln, gammaln, logsumexp, xlogy

from convhawkes.core.arrays import Bools, Floats, Ints

_SUMMED_UP_TO = 100  # counts and rates above this are scored from draws
_DRAWS = 4000  # for each count that is scored from draws
_NEGLIGIBLE_TAIL = 1e-6  # the probability that is left when a sum over counts stops


def count_log_pmf(y: Ints, mean: Floats, dispersion: Floats | float) -> Floats:
    """log P(y) for variance `mean + mean² / dispersion`. Infinite dispersion is Poisson."""
    poisson = np.isinf(dispersion)
    kappa = np.where(poisson, 1.0, dispersion)
    if poisson.all():
        return xlogy(y, mean) - mean - gammaln(y + 1)
    ways = -betaln(kappa, y + 1) - np.log(kappa + y)
    negbin = ways + xlogy(y, mean / (kappa + mean)) - kappa * np.log1p(mean / kappa)
    return np.where(poisson, count_log_pmf(y, mean, np.inf), negbin) if poisson.any() else negbin


@dataclass(frozen=True)
class Predictive:
    """Each of P simulated paths gives the mean of every count, given that path so far.

    Mixing these (Rao-Blackwellisation) is far more exact than a histogram of the paths' counts.
    """

    rates: Floats  # (P, H, U): paths, bins and units
    dispersion: Floats | float = np.inf  # broadcasts to (P, H, U)
    totals: Ints | None = None  # the sums of joint paths, where counts depend on one another

    @classmethod
    def from_moments(cls, mean: Floats, variance: Floats) -> Self:
        """NB2 of a given (H, U) mean and variance; Poisson where the variance is not above it."""
        excess = variance - mean
        over = excess > 1e-9 * mean**2
        return cls(mean[None], np.where(over, mean**2 / np.where(over, excess, 1), np.inf))

    @classmethod
    def from_samples(cls, samples: Floats | Ints) -> Self:
        """Match the moments of (P, H, U) draws. No mean is below half an event in all paths."""
        return cls.from_moments(np.maximum(samples.mean(0), 0.5 / len(samples)), samples.var(0))

    @property
    def mean(self) -> Floats:
        return self.rates.mean(0, dtype=np.float64)

    def where(self, observed: Bools) -> Self:
        """The distribution with every other count fixed at 0, as `Counts.values` has them."""
        return self if observed.all() else replace(self, rates=self.rates * observed, totals=None)

    def log_prob(self, y: Ints) -> Floats:
        """log P(y) of each (H, U) count."""
        by_bin = [
            logsumexp(count_log_pmf(y[h], self.rates[:, h], self._dispersions[:, h]), axis=0)
            for h in range(len(y))
        ]
        return np.stack(by_bin) - np.log(len(self.rates))

    def sample(self, paths: int, rng: np.random.Generator) -> Ints:
        """(paths, H, U) counts, going through the mixture's paths in turn."""
        rates, kappa = (a[np.arange(paths) % len(a)] for a in (self.rates, self._dispersions))
        return draw_counts(rates, kappa, rng)

    def total_draws(self, draws: int, rng: np.random.Generator) -> Ints:
        """`totals`; or else NB2 draws, with the moments of each path's independent counts."""
        if self.totals is not None:
            return self.totals
        mean = self.rates.sum((1, 2), dtype=np.float64)
        excess = (self.rates**2 / self.dispersion).sum((1, 2), dtype=np.float64)
        dispersion = np.divide(mean**2, excess, out=np.full(len(mean), np.inf), where=excess > 0)
        path = np.arange(max(draws, len(mean))) % len(mean)
        return draw_counts(mean[path], dispersion[path], rng)

    def compare(self, y: Ints, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """P(count < y), P(count <= y) and the CRPS, each (H, U)."""
        rates = self.rates.reshape(len(self.rates), -1)
        flat = y.ravel()
        dispersion = self._dispersions.reshape(-1, y.size)
        widest = rates.max(0)
        small = np.maximum(flat, widest + widest / dispersion.max(0)) <= _SUMMED_UP_TO
        result = np.empty((3, y.size))
        result[:, small] = _by_summing(rates[:, small], dispersion[:, small], flat[small])
        for index in np.flatnonzero(~small):
            size = max(_DRAWS, len(rates))
            mean, kappa = (np.resize(values[:, index], size) for values in (rates, dispersion))
            result[:, index] = compare_draws(draw_counts(mean, kappa, rng), flat[index])
        below, up_to, crps = result.reshape(3, *y.shape)
        return below, up_to, crps

    @property
    def _dispersions(self) -> Floats:
        """(P, H, U), or (1, H, U) if all paths share them."""
        shape = np.broadcast_shapes(np.shape(self.dispersion), self.rates[:1].shape)
        return np.broadcast_to(self.dispersion, shape)


def lead_spans(edges: Floats) -> list[int]:
    """Cut bins into spans that at least double in length: a forecast changes fastest at first."""
    cuts = [len(edges) - 1]
    while cuts[-1]:
        halfway = (edges[0] + edges[cuts[-1]]) / 2
        cuts.append(int(np.searchsorted(edges, halfway, side="right")) - 1)
    return cuts[::-1]


def _by_summing(rates: Floats, dispersion: Floats, y: Ints) -> Floats:
    """`compare` by summing the PMF's recurrence from 0: CRPS = sum of (CDF(k) - [y <= k])²."""
    result = np.zeros((3, len(y)))
    live = np.arange(len(y))
    rates = rates.astype(np.float64)
    pmf = np.exp(count_log_pmf(np.zeros_like(y), rates, dispersion))
    odds = rates / (1 + rates / dispersion)
    cdf = np.zeros(len(y))
    k = 0
    while len(live):
        cdf += pmf.mean(0)
        result[0, live] += cdf * (y == k + 1)
        result[1, live] += cdf * (y == k)
        result[2, live] += (cdf - (y <= k)) ** 2
        going = (y > k) | (cdf < 1 - _NEGLIGIBLE_TAIL)
        if not going.all():
            live = live[going]
            y = y[going]
            cdf = cdf[going]
            dispersion = dispersion[:, going]
            pmf = pmf[:, going]
            odds = odds[:, going]
        pmf *= odds * ((1 + k / dispersion) / (k + 1))
        k += 1
    return result


def compare_draws(draws: Ints, y: int) -> Floats:
    """P(count < y), P(count <= y) and the CRPS, E|X - y| - E|X - X'| / 2, from draws of X."""
    count = len(draws)
    half_spread = np.sort(draws) @ np.arange(1.0 - count, count, 2) / max(count * (count - 1), 1)
    crps = np.abs(draws - y).mean() - half_spread
    return np.array([np.mean(draws < y), np.mean(draws <= y), crps])


def draw_counts(mean: Floats, dispersion: Floats | float, rng: np.random.Generator) -> Ints:
    """NB2 counts, of variance `mean + mean² / dispersion`. Infinite dispersion is Poisson."""
    poisson = np.isinf(dispersion)
    if not poisson.all():
        kappa = np.where(poisson, 1.0, dispersion)
        mean = np.where(poisson, mean, rng.gamma(kappa, mean / kappa))
    return rng.poisson(mean)
