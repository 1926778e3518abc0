"""The forecasts that any count model should beat. Each has an NB2 spread fitted to its errors."""

import logging

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.protocol import Predictor
from convhawkes.forecasting.stats.dispersion import fit_dispersion
from convhawkes.forecasting.stats.predictive import Predictive

log = logging.getLogger(__name__)

_RECENT_VALUES = 100_000  # counts that a spread is fitted to


def mean_baseline(history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
    """Each unit's smoothed mean rate, times the length of each bin."""
    first, end = history.splits[0], len(history)
    days = np.diff(history.bins.edges(first, end + horizon))[:, None]
    y, observed = history.values[first:], history.observed[first:]
    totals = y.sum(0)
    if history.unobserved is not None:  # scaled up to the whole period; with no count, the mean
        shares = (days[: len(y)] * observed).sum(0) / days[: len(y)].sum()
        usual = np.full(len(totals), totals.sum() / max(shares.sum(), 1e-9))
        totals = np.rint(np.divide(totals, shares, out=usual, where=shares > 0)).astype(np.int64)
    means = days * (smoothed_totals(totals) / days[: len(y)].sum())
    recent = slice(max(len(y) - _recent_bins(y), 0), len(y))
    spread = fit_dispersion(y[recent][observed[recent]], means[recent][observed[recent]])
    return Predictive(means[None, len(y) :], spread)


def last_baseline(history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
    """The last bin's counts."""
    return _repeat(history, horizon, 1)


def seasonal_baseline(history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
    """The counts one day, week or year earlier, according to the bin."""
    period = history.bins.period
    if len(history) < period:
        log.warning(
            "The seasonal baseline repeats the last bin: a cycle is %d bins, and there are %d.",
            *(period, len(history)),
        )
        period = 1
    return _repeat(history, horizon, period)


BASELINES: dict[str, Predictor] = {
    "mean": mean_baseline,
    "last": last_baseline,
    "seasonal": seasonal_baseline,
}


def smoothed_totals(totals: Ints) -> Floats:
    """Empirical Bayes: the posterior means of the totals under a fitted gamma prior; never 0."""
    overall = max(totals.mean(), 0.5 / len(totals))
    shape = min(fit_dispersion(totals, np.full(len(totals), overall)), 1e9)
    return (totals + shape) / (1 + shape / overall)


def _repeat(history: Counts, horizon: int, period: int) -> Predictive:
    y, observed = history.filled().values, history.observed
    # A forecast of exactly 0 would make one event an infinite loss.
    floor = np.minimum(smoothed_totals(y.sum(0)) / len(y), 0.5)
    lags = period * (np.arange(horizon) // period + 1)
    dispersions = {}
    for lag in np.unique(lags):
        judged = np.arange(lag, len(y))[-_recent_bins(y) :]
        both = observed[judged] & observed[judged - lag]
        dispersions[lag] = fit_dispersion(y[judged][both], np.maximum(y[judged - lag], floor)[both])
    means = np.maximum(y[len(y) + np.arange(horizon) - lags], floor)
    return Predictive(means[None], np.array([[dispersions[lag]] for lag in lags]))


def _recent_bins(y: Ints) -> int:
    return max(_RECENT_VALUES // y.shape[1], 30)
