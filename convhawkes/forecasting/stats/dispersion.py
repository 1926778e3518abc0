"""Maximum likelihood for the NB2 dispersion kappa, given means: variance = mean + mean² / kappa."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.stats.predictive import count_log_pmf

_LOG_STEP = 0.01  # log means are rounded to multiples of this, called rungs
_LEAST_POSITIVE_COUNTS = 300  # in each range of means
_MOST_GROUPS = 32  # ranges of means


def fit_dispersion(y: Ints, mean: Floats) -> float:
    """The dispersion of greatest likelihood; infinite if Poisson does as well."""
    # Sparse counts repeat few (count, mean) pairs.
    pairs, repeats = np.unique(y + 1j * mean, return_counts=True)
    return _likeliest(pairs.real, pairs.imag, repeats)


@dataclass(frozen=True)
class DispersionByMean:
    """A dispersion that depends on the mean: one is fitted to each range of means."""

    cuts: Ints  # the lowest rung of each range but the first
    dispersions: Floats

    @classmethod
    def fit(cls, y: Ints, mean: Floats, repeats: Ints | None = None) -> Self:
        base = int(y.max()) + 1
        keys = (_rung(mean) * base + y).ravel()
        if repeats is None:
            keys, repeats = np.unique(keys, return_counts=True)
        else:
            keys, inverse = np.unique(keys, return_inverse=True)
            repeats = np.bincount(inverse, repeats)
        rung, y = np.divmod(keys, base)
        positive = np.cumsum(repeats * (y > 0))
        groups = int(min(positive[-1] // _LEAST_POSITIVE_COUNTS, _MOST_GROUPS))
        cuts = rung[np.searchsorted(positive, positive[-1] * np.arange(1, groups) / groups)]
        cuts = np.unique(cuts[cuts > rung[0]])
        columns = np.stack([y, np.exp(rung * _LOG_STEP), repeats])
        ranges = np.split(columns, np.searchsorted(rung, cuts), axis=1)
        return cls(cuts, np.array([_likeliest(*each) for each in ranges]))

    def __call__(self, mean: Floats) -> Floats:
        return self.dispersions[np.searchsorted(self.cuts, _rung(mean), side="right")]


def _rung(mean: Floats) -> Ints:
    return np.rint(np.log(mean) / _LOG_STEP).astype(np.int64)


def _likeliest(y: Ints, mean: Floats, repeats: Ints) -> float:
    if not y.any():  # zeros alone would favour a spread without limit
        return np.inf

    def nll(log_dispersion: float) -> float:
        return -float(np.dot(repeats, count_log_pmf(y, mean, np.exp(log_dispersion))))

    best = minimize_scalar(nll, bounds=(-7, 14), method="bounded", options={"xatol": 1e-3})
    return float(np.exp(best.x)) if best.fun < nll(np.inf) else np.inf
