"""Two classical baselines for the district model: an AR(1) and a random forest."""

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import import_extra
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.stats.predictive import Predictive

_TREES = 200
_MOST_ROWS = 20_000  # the most rows that one tree learns from
_MOST_LAGS = 24
_PATHS = 200  # futures that the forest simulates


def ar1_baseline(history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
    """y[t] = intercept + slope * y[t - 1] + noise, by least squares for each unit separately."""
    y = history.filled().values[history.splits[0] :].astype(np.float64)
    before, after = y[:-1] - y[:-1].mean(0), y[1:] - y[1:].mean(0)
    slope = ((before * after).sum(0) / np.maximum((before**2).sum(0), 1e-12)).clip(-1, 1)
    intercept = y[1:].mean(0) - slope * y[:-1].mean(0)
    noise = ((after - slope * before) ** 2).sum(0) / max(len(y) - 3, 1)
    powers = slope ** np.arange(horizon)[:, None]
    mean = intercept * powers.cumsum(0) + slope * powers * y[-1]
    # A forecast of exactly 0 would make one event an infinite loss.
    return Predictive.from_moments(np.maximum(mean, 0.5 / len(y)), noise * (powers**2).cumsum(0))


def forest_baseline(history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
    """One forest for all units, forecast recursively with resampled out-of-bag errors as noise.

    It works on square roots, which stabilise the variance of counts, and on departures from the
    recent mean, so that it can follow a unit beyond the range that it was trained on.
    """
    ensemble = import_extra("sklearn.ensemble", "district")
    roots = np.sqrt(history.filled().values)
    bins = history.bins
    end = len(history)
    lags = min(max(bins.period, 3), _MOST_LAGS, end // 2)

    def features(recent: Floats, index: int) -> Floats:
        """From (..., units, lags) to (rows, features)."""
        mean = recent.mean(-1, keepdims=True)
        angle = 2 * np.pi * bins.season(index)
        city = (recent[..., -1:] - mean).mean(-2, keepdims=True)
        calendar = (np.cos(angle), np.sin(angle), index % bins.period)
        shared = [np.broadcast_to(value, mean.shape) for value in (city, *calendar)]
        return np.concatenate([recent - mean, mean, *shared], -1).reshape(-1, lags + 5)

    windows = np.lib.stride_tricks.sliding_window_view(roots, lags, axis=0)
    rows = np.concatenate([features(past, index) for index, past in enumerate(windows[:-1], lags)])
    targets = roots[lags:] - windows[:-1].mean(-1)
    forest = ensemble.RandomForestRegressor(
        _TREES,
        min_samples_leaf=5,
        max_features=1 / 3,
        max_samples=_MOST_ROWS if len(rows) > _MOST_ROWS else None,
        oob_score=True,
        random_state=int(rng.integers(2**32)),
    ).fit(rows, targets.ravel())
    errors = targets - forest.oob_prediction_.reshape(targets.shape)

    recent = np.tile(windows[-1], (_PATHS, 1, 1))
    paths = []
    for index in range(end, end + horizon):
        expected = recent.mean(-1) + forest.predict(features(recent, index)).reshape(_PATHS, -1)
        noise = errors[rng.integers(len(errors), size=_PATHS)]
        drawn = np.maximum(expected + noise - noise.mean(0), 0)
        recent = np.concatenate([recent[..., 1:], drawn[..., None]], -1)
        paths.append(drawn**2)
    return Predictive.from_samples(np.stack(paths, 1))
