"""`convhawkes backtest`."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import torch

from convhawkes.core.errors import InputError
from convhawkes.core.files import write_json
from convhawkes.core.folders import claim_folder
from convhawkes.core.settings.backtest import BacktestSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.counts import Counts
from convhawkes.forecasting.backtest import BASELINES, Backtest, fold_origins, run_backtest
from convhawkes.forecasting.binned import Binned, EventForecaster
from convhawkes.forecasting.counts import CountForecaster
from convhawkes.forecasting.forecaster import Forecaster, untrained
from convhawkes.forecasting.plots import backtest_figure
from convhawkes.forecasting.predictive import Predictive
from convhawkes.plots.style import save_figure

log = logging.getLogger(__name__)


def run(settings: BacktestSettings) -> None:
    if settings.resume is not None:
        raise InputError("A backtest cannot be resumed. Drop resume=.")
    if settings.trainer.devices * settings.trainer.num_nodes > 1:
        raise InputError("A backtest runs in one process. Use trainer=cpu or trainer=gpu.")
    folder = claim_folder(settings.out, "backtest")
    name = settings.model.name
    forecaster = untrained(TrainSettings.parse(settings.model_dump(exclude={"backtest"})))
    whole = as_counts(forecaster)
    result = backtest(whole, settings)
    summary = _summary(result, whole, settings)
    write_json(folder / "backtest.json", summary)
    save_figure(backtest_figure(result, whole.counts, name, whole.source), folder / "backtest.png")
    table = pd.DataFrame(summary["scores"]).T.to_string(float_format="{:.5g}".format)
    log.info("%s\nFiles: %s, %s", table, folder / "backtest.json", folder / "backtest.png")


def as_counts(forecaster: Forecaster) -> CountForecaster | Binned:
    if isinstance(forecaster, EventForecaster):
        return forecaster.binned()
    assert isinstance(forecaster, CountForecaster)
    return forecaster


def backtest(whole: CountForecaster | Binned, settings: BacktestSettings) -> Backtest:
    folds = settings.backtest
    fold_origins(whole.counts, folds)
    size = folds.horizon * whole.counts.values.shape[1] * max(folds.paths, folds.folds)
    settings.limits.check("cell_bins", size, "Lower backtest.paths or backtest.horizon")
    # Lightning takes seconds to import; a mistake in the data is reported before that.
    from convhawkes.training.fit import train

    def refit_and_predict(history: Counts, horizon: int, rng: np.random.Generator) -> Predictive:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            fold = whole.with_counts(history)
        train(fold.forecaster if isinstance(fold, Binned) else fold)
        return fold.predictive(horizon, folds.paths, rng)

    rivals = BASELINES if isinstance(whole, Binned) else BASELINES | whole.baselines()
    predictors = {settings.model.name: refit_and_predict, **rivals}
    return run_backtest(whole.counts, predictors, folds, settings.seed)


def _summary(
    result: Backtest, whole: CountForecaster | Binned, settings: BacktestSettings
) -> dict[str, Any]:
    name = settings.model.name
    counts = whole.counts
    summary = {
        "model": name,
        "data": whole.source,
        "units": counts.values.shape[1],
        "horizon": settings.backtest.horizon,
        "events": int(result.terms[name]["events"].sum()),
        "dropped": counts.dropped,
        "scores": result.scores(),
        "gain_over": {other: result.gain(name, other) for other in result.terms if other != name},
        "folds": [
            {"origin": counts.bins.label(origin), "scores": result.scores(fold)}
            for fold, origin in enumerate(result.origins)
        ],
    }
    if names := whole.unit_names:
        summary["by_unit"] = {unit: result.scores((..., i)) for i, unit in enumerate(names)}
    return summary
