"""Rolling-origin backtests of anything that forecasts counts."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from convhawkes.core.arrays import Floats
from convhawkes.core.errors import InputError
from convhawkes.core.settings.backtest import FoldSettings
from convhawkes.data.counts import Counts
from convhawkes.forecasting.baselines import last_baseline, mean_baseline, seasonal_baseline
from convhawkes.forecasting.count_scores import mean_scores, score_terms
from convhawkes.forecasting.predictive import Predictive

log = logging.getLogger(__name__)

# From the past alone, the number of bins to forecast and a generator.
Predictor = Callable[[Counts, int, np.random.Generator], Predictive]

BASELINES: dict[str, Predictor] = {
    "mean": mean_baseline,
    "last": last_baseline,
    "seasonal": seasonal_baseline,
}
_LEAST_TRAINING_BINS = 3


@dataclass(frozen=True)
class Backtest:
    origins: list[int]  # each fold's first forecast bin
    terms: dict[str, dict[str, Floats]]  # by predictor, `score_terms` as (folds, horizon, units)

    def scores(self, index: object = ...) -> dict[str, dict[str, float]]:
        """Every predictor's scores, over an index into (folds, horizon, units)."""
        return {
            name: mean_scores({key: values[index] for key, values in terms.items()})  # type: ignore[call-overload]
            for name, terms in self.terms.items()
        }

    def gain(self, name: str, over: str) -> dict[str, float]:
        """How much lower one predictor's NLL is than another's, with its error across folds."""
        by_fold = (self.terms[over]["nll"] - self.terms[name]["nll"]).mean((1, 2))
        error = by_fold.std(ddof=1) / np.sqrt(len(by_fold)) if len(by_fold) > 1 else np.nan
        return {"nll": float(by_fold.mean()), "standard_error": float(error)}


def run_backtest(
    counts: Counts, predictors: Mapping[str, Predictor], settings: FoldSettings, seed: int
) -> Backtest:
    """Forecast the last `folds` stretches of `horizon` bins, each from the bins before it."""
    origins = fold_origins(counts, settings)
    folds: dict[str, list[dict[str, Floats]]] = {name: [] for name in predictors}
    for fold, origin in enumerate(origins):
        log.info("Fold %d of %d: from %s", fold + 1, len(origins), counts.bins.label(origin))
        observed = counts.values[origin : origin + settings.horizon]
        for name, predict in predictors.items():
            rng = np.random.default_rng([seed, origin])
            predictive = predict(counts.before(origin), settings.horizon, rng)
            folds[name].append(score_terms(predictive, observed, rng, settings.hot_spot_share))
    terms = {
        name: {key: np.stack([fold[key] for fold in scored]) for key in scored[0]}
        for name, scored in folds.items()
    }
    return Backtest(origins, terms)


def fold_origins(counts: Counts, settings: FoldSettings) -> list[int]:
    step = settings.step or settings.horizon
    last = len(counts) - settings.horizon
    first = last - (settings.folds - 1) * step
    if first < counts.splits[0] + _LEAST_TRAINING_BINS:
        raise InputError(
            f"backtest.folds={settings.folds} with backtest.horizon={settings.horizon} holds out "
            f"{len(counts) - first} bins, but there are only {len(counts) - counts.splits[0]} and "
            f"the first fit needs {_LEAST_TRAINING_BINS}. Lower either, or choose a shorter "
            "data.bin."
        )
    return list(range(first, last + 1, step))
