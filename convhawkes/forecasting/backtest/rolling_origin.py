"""Rolling-origin backtests of anything that forecasts counts."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.core.errors import InputError
from convhawkes.core.settings.backtest import FoldSettings
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.protocol import Predictor
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.forecasting.scoring.gain import Gain, Verdict
from convhawkes.forecasting.scoring.horizon_scores import horizon_scores, horizon_terms

log = logging.getLogger(__name__)

Terms = dict[str, dict[str, Floats]]  # by predictor, then by term

_LEAST_TRAINING_BINS = 3  # before the first origin
_MEAN_EDGES = np.geomspace(1e-9, 1e9, 18 * 12 + 1)  # of ranges of a unit's total forecast


@dataclass(frozen=True)
class Backtest:
    origins: list[int]  # each fold's first forecast bin
    terms: Terms  # `score_terms`, as (folds, horizon) means over the units
    by_unit: Terms = field(default_factory=dict)  # the same, as (units,) means
    whole: Terms = field(default_factory=dict)  # `horizon_terms`, as (folds,)
    by_mean: Terms = field(default_factory=dict)  # units, forecast and observed, by range

    def scores(self, folds: int | slice = slice(None)) -> dict[str, dict[str, float]]:
        scores = {name: mean_scores(_at(terms, folds)) for name, terms in self.terms.items()}
        for name, terms in self.whole.items():
            scores[name] |= horizon_scores(_at(terms, folds))
        return scores

    def unit_scores(self, unit: int) -> dict[str, dict[str, float]]:
        return {name: mean_scores(_at(terms, unit)) for name, terms in self.by_unit.items()}

    def gain(self, name: str, over: str) -> dict[str, float]:
        """How much lower one predictor's NLL is than another's, with its error across folds."""
        gain = self._gain(name, over)
        return {"nll": gain.mean, "standard_error": gain.standard_error}

    def verdict(self, name: str) -> Verdict:
        """Compare one predictor with the rival of lowest NLL."""
        best = self.best_rival(name)
        return Verdict.of(name, best, self.gain_an_event(name, best))

    def best_rival(self, name: str) -> str:
        rivals = [other for other in self.terms if other != name]
        return min(rivals, key=lambda other: self.terms[other]["nll"].mean())

    def gain_an_event(self, name: str, over: str) -> Gain:
        """In nats per event; NaN if the folds hold none."""
        gain, terms = self._gain(name, over), self.terms[name]
        events = float(terms["events"].sum() / terms["scored"].sum()) or np.nan
        return Gain(gain.mean / events, gain.standard_error / events, gain.degrees_of_freedom)

    def _gain(self, name: str, over: str) -> Gain:
        gains = self.terms[over]["nll"] - self.terms[name]["nll"]
        step = self.origins[1] - self.origins[0] if len(self.origins) > 1 else 1
        scored = self.terms[name]["scored"].mean()
        return Gain.of(gains.mean(1) / scored, gains.shape[1] / step)


def run_backtest(
    counts: Counts,
    predictors: Mapping[str, Predictor],
    settings: FoldSettings,
    seed: int,
    km2: Floats | None = None,
    quiet: bool = False,
) -> Backtest:
    """Forecast the last `folds` stretches of `horizon` bins, each from what was known before it.

    PAI and PEI* need `km2`, the units' areas.
    """
    origins = fold_origins(counts, settings)
    share = _hot_spot_share(settings, km2)
    by_lead: dict[str, list[dict[str, Floats]]] = {name: [] for name in predictors}
    whole: dict[str, list[dict[str, float]]] = {name: [] for name in predictors}
    by_unit: Terms = {name: {} for name in predictors}
    by_mean: Terms = {name: {} for name in predictors}
    for fold, origin in enumerate(origins):
        if not quiet:
            log.info("Fold %d of %d: from %s", fold + 1, len(origins), counts.bins.label(origin))
        history = counts.known_at(origin)
        ahead = slice(origin, origin + settings.horizon)
        observed, known = counts.values[ahead], counts.observed[ahead]
        for name, predict in predictors.items():
            rng = np.random.default_rng([seed, origin])
            predictive = predict(history, settings.horizon, rng).where(known)
            terms = score_terms(predictive, observed, rng, settings.hot_spot_share, known)
            by_lead[name].append({key: values.mean(1) for key, values in terms.items()})
            whole[name].append(horizon_terms(predictive, observed, rng, km2, share))
            _add(by_unit[name], {key: v.mean(0) / len(origins) for key, v in terms.items()})
            _add(by_mean[name], _by_mean(predictive.mean.sum(0), observed.sum(0)))
    return Backtest(origins, _stacked(by_lead), by_unit, _stacked(whole), by_mean)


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
    origins = list(range(first, last + 1, step))
    if not any(counts.observed[origin : origin + settings.horizon].any() for origin in origins):
        raise InputError("No count was reported in the periods held out. Raise backtest.folds.")
    return origins


def _hot_spot_share(settings: FoldSettings, km2: Floats | None) -> float:
    """The share of the units' area at which PAI and PEI* are taken."""
    if settings.hot_spot_km2 is None:
        return settings.hot_spot_share
    if km2 is None:
        raise InputError(
            "backtest.hot_spot_km2 needs the area of every node or district. Give their polygons "
            "as data.areas, or drop it."
        )
    if settings.hot_spot_km2 > km2.sum():
        raise InputError(
            f"backtest.hot_spot_km2={settings.hot_spot_km2:g} is more than the {km2.sum():.4g} "
            "km² that are scored. Lower it."
        )
    return float(settings.hot_spot_km2 / km2.sum())


def _by_mean(mean: Floats, seen: Ints) -> dict[str, Floats]:
    group = np.searchsorted(_MEAN_EDGES, mean)
    columns = {"units": None, "forecast": mean, "observed": seen}
    return {
        key: np.bincount(group, values, len(_MEAN_EDGES) + 1).astype(np.float64)
        for key, values in columns.items()
    }


def _add(sums: dict[str, Floats], terms: dict[str, Floats]) -> None:
    sums |= {key: sums.get(key, 0) + values for key, values in terms.items()}


def _stacked(folds: Mapping[str, Sequence[Mapping[str, Floats | float]]]) -> Terms:
    return {
        name: {key: np.array([fold[key] for fold in scored]) for key in scored[0]}
        for name, scored in folds.items()
    }


def _at(terms: dict[str, Floats], index: int | slice) -> dict[str, Floats]:
    return {key: values[index] for key, values in terms.items()}
