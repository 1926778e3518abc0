"""`convhawkes backtest`: score a model and its baselines from rolling origins."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_json
from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.backtest import BacktestSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.records.counts import Counts
from convhawkes.forecasting.backtest.baselines import BASELINES
from convhawkes.forecasting.backtest.hot_spot_map import QUICK_GROWTH, HotSpotMap
from convhawkes.forecasting.backtest.plots import backtest_figure, calibration_figure
from convhawkes.forecasting.backtest.protocol import BinnedModel, Predictor
from convhawkes.forecasting.backtest.rolling_origin import Backtest, fold_origins, run_backtest
from convhawkes.forecasting.forecaster import untrained
from convhawkes.forecasting.stats.predictive import Predictive
from convhawkes.kernels.tensors import seeded
from convhawkes.plots.style import save_figure

log = logging.getLogger(__name__)


def run(settings: BacktestSettings) -> None:
    if settings.resume is not None:
        raise InputError("A backtest cannot be resumed. Drop resume=.")
    if settings.trainer.distributed:
        raise InputError("A backtest runs in one process. Use trainer=cpu or trainer=gpu.")
    folder = claim_folder(settings.out, "backtest")
    name = settings.model.name
    forecaster = untrained(TrainSettings.parse(settings.model_dump(exclude={"backtest"})))
    whole = forecaster.binned()
    model = RollingModel(whole, settings)
    result = backtest(whole, settings, model)
    summary = _summary(result, whole, settings)
    if model.types:
        summary["by_type"] = (by_type := type_scores(pd.DataFrame(model.types))).to_dict("index")
        log.info("%s", by_type.to_string(float_format="{:.3g}".format))
    files = [folder / file for file in ("backtest.json", "backtest.png", "calibration.png")]
    write_json(files[0], summary)
    save_figure(backtest_figure(result, whole.counts, name, whole.forecaster.source), files[1])
    save_figure(calibration_figure(result, whole.counts, name, whole.forecaster.source), files[2])
    table = pd.DataFrame(summary["scores"]).to_string(float_format="{:.5g}".format)
    log.info("%s\nFiles: %s", table, ", ".join(map(str, files)))
    log.info("%s", summary["verdict"]["sentence"])


class RollingModel:
    """The model as a predictor: fitted at every origin, or in quick mode only at the first."""

    def __init__(self, whole: BinnedModel, settings: BacktestSettings) -> None:
        self._whole = whole
        self._settings = settings
        self._fitted: BinnedModel | None = None
        self.types: list[dict[str, Any]] = []  # a row for each fold and type

    def __call__(self, history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
        folds = self._settings.backtest
        if folds.quick and self._fitted is not None:
            fold = self._fitted.with_history(history, self._whole)
        else:
            fold = self._fitted = self._fit(history)
        self.types += fold.by_type(self._whole, horizon, folds.paths)
        return fold.predictive(horizon, folds.paths, rng)

    def _fit(self, history: Counts) -> BinnedModel:
        # Lightning takes seconds to import; a mistake in the data is reported before that.
        from convhawkes.training.fitting import train

        with seeded(self._settings.seed):
            fold = self._whole.with_counts(history)
        train(fold.forecaster)
        return fold


def backtest(
    whole: BinnedModel, settings: BacktestSettings, model: RollingModel | None = None
) -> Backtest:
    folds = settings.backtest
    first = _first_history(whole.counts, settings)
    predictors: dict[str, Predictor] = {settings.model.name: model or RollingModel(whole, settings)}
    predictors |= BASELINES | whole.baselines()
    size = folds.horizon * whole.counts.values.shape[1] * whole.values_a_count(folds.paths)
    settings.limits.check("cell_bins", size, "Lower backtest.paths or backtest.horizon")
    if geometry := whole.geometry(first):
        predictors["hot_spot_map"] = HotSpotMap(geometry, QUICK_GROWTH * folds.quick)
    km2 = geometry.km2 if geometry else None
    return run_backtest(whole.counts, predictors, folds, settings.seed, km2)


def type_scores(folds: pd.DataFrame) -> pd.DataFrame:
    """Means over the folds, of each type's total. Its rivals are the last and the usual count."""
    errors = {"mae": "mean", "mae_last": "recent", "mae_usual": "usual"}
    scores = folds[["type", "observed", "mean"]].assign(
        **{name: (folds[column] - folds.observed).abs() for name, column in errors.items()},
        coverage_90=folds.observed.between(folds.q05, folds.q95),
    )
    return scores.groupby("type", sort=False).mean()


def _first_history(counts: Counts, settings: BacktestSettings) -> Counts:
    origin = fold_origins(counts, settings.backtest)[0]
    if settings.data.columns.reported and counts.late is None:
        raise InputError(
            "data.columns.reported needs counts of single events, not a table of counts or a "
            "model.moving_average. Drop it, or give the events."
        )
    history = counts.known_at(origin)
    if not history.split("train").any():
        raise InputError(
            f"No event to train on was known by the first origin, {counts.bins.label(origin)}. "
            "Lower backtest.folds, or check data.start and data.columns.reported."
        )
    return history


def _summary(result: Backtest, whole: BinnedModel, settings: BacktestSettings) -> dict[str, Any]:
    name = settings.model.name
    counts = whole.counts
    totals = result.whole[name]
    summary = {
        "model": name,
        "data": whole.forecaster.source,
        "units": counts.values.shape[1],
        "horizon": settings.backtest.horizon,
        "quick": settings.backtest.quick,
        "events": int(totals["observed"].sum()),
        "dropped": counts.dropped,
        "verdict": asdict(result.verdict(name)),
        "scores": result.scores(),
        "gain_over": {other: result.gain(name, other) for other in result.terms if other != name},
        "folds": [
            {
                "origin": counts.bins.label(origin),
                "unreported": int((counts.values[:origin] - counts.known_at(origin).values).sum()),
                "total": {key: totals[key][fold] for key in ("observed", "mean", "q05", "q95")},
                "scores": result.scores(fold),
            }
            for fold, origin in enumerate(result.origins)
        ],
    }
    if names := whole.unit_names:
        summary["by_unit"] = {unit: result.unit_scores(i) for i, unit in enumerate(names)}
    return summary
